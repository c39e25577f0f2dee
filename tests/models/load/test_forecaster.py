from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sunbid.common.errors import MissingDataError
from sunbid.common.periods import DAY, days_between, span_periods
from sunbid.models.calendar import public_holidays
from sunbid.models.load.forecaster import LoadForecaster
from sunbid.models.load.revise import revise_load
from sunbid.site import load_site
from sunbid.site.history import History
from tests.helpers import SHARED, make_site, needs_shared
from tests.models.made_up import assert_same, known_by, scrambled, timeline

SITE, FRIDAY = make_site("consumer"), date(2025, 10, 3)


def works(day=FRIDAY, days_before=70, minutes=60, rest=(5, 6), closed=()):
    """A works that draws 1 MW from 08:00 to 18:00 on its working days, and 0.1 MW otherwise."""
    starts, local = timeline(SITE, day, days_before, minutes)
    busy = (local.hour >= 8) & (local.hour < 18) & ~local.day_of_week.isin(rest) & ~pd.Index(local.date).isin(closed)
    power = np.where(busy, 1.0, 0.1) * np.random.default_rng(1).normal(1, 0.03, len(starts))
    return pd.DataFrame({"load_mwh": power * minutes / 60}, index=starts)


def forecast(frame, day=FRIDAY, site=SITE, minutes=60):
    return LoadForecaster(site).forecast(History.from_frame(site, frame, minutes).as_of(site.gate_closure(day)), day)


def readings(*values):
    return np.r_[values, np.full(48 - len(values), np.nan)]


@pytest.mark.parametrize(("rest", "noons"), [((5, 6), [1, 0.1]), ((4,), [0.1, 1])])
def test_it_learns_the_sites_own_week(rest, noons):
    result = forecast(works(rest=rest))
    assert result.point[[12, 36]] == approx(noons, abs=0.08)
    assert result.benchmarks["last-week"][[12, 36]] == approx(noons, abs=0.1)
    assert result.benchmarks["arima"][[12, 36]] == approx(noons, abs=0.3)
    assert result.notes == ()


@pytest.mark.parametrize(("closes", "noon"), [(True, 0.1), (False, 1.0)])
def test_it_learns_whether_holidays_matter(closes, noon):
    site, first = make_site("consumer", prices={"holiday_country": "DE"}), FRIDAY - 300 * DAY
    holidays = np.array(days_between(first, FRIDAY))[public_holidays(site, first, 301)]
    assert FRIDAY in holidays
    result = forecast(works(days_before=300, closed=holidays if closes else ()), site=site)
    assert result.point[12] == approx(noon, abs=0.12)


def test_it_follows_the_temperature():
    frame = works(days_before=120)
    frame["temp_c"] = np.random.default_rng(4).uniform(-10, 10, 122).repeat(24)[: len(frame)]
    frame["load_mwh"] *= 1 + 0.02 * (15 - frame["temp_c"])
    noons = []
    for temp_c in (-10.0, 10.0):
        frame.iloc[-48:, 1] = temp_c
        noons.append(forecast(frame).point[12])
    assert noons == approx([1.5, 1.1], abs=0.1)


@pytest.mark.parametrize("silent_days", [0, 5])
def test_nothing_after_the_cutoff_is_read(silent_days):
    frame, cutoff = works(), SITE.readings_cutoff(FRIDAY)
    frame[(frame.index >= cutoff - silent_days * DAY) & (frame.index < cutoff)] = np.nan
    in_time, usual = known_by(SITE, frame, cutoff), forecast(frame)
    assert_same(forecast(frame.where(in_time)), usual)
    assert_same(
        LoadForecaster(SITE).forecast(History.from_frame(SITE, scrambled(frame, in_time)).hindsight(), FRIDAY), usual
    )
    assert not np.allclose(forecast(scrambled(frame, known_by(SITE, frame, cutoff - DAY / 24))).point, usual.point)


@pytest.mark.parametrize(
    ("day", "minutes"), [(date(2025, 3, 29), 60), (date(2025, 3, 31), 30), (date(2025, 10, 26), 15)]
)
def test_two_days_of_any_length(day, minutes):
    frame = works(day, minutes=minutes, rest=())
    result, actual = (
        forecast(frame, day, minutes=minutes),
        frame["load_mwh"][span_periods(day, day + DAY, SITE.timezone, minutes)],
    )
    assert result.point == approx(actual.to_numpy(), rel=0.15)
    assert result.scenarios.shape == (8, len(actual))
    for count in (0, 1, len(actual) // 2, len(actual) - 1, len(actual)):
        revised = revise_load(result, np.where(np.arange(len(actual)) < count, actual, np.nan))
        assert revised.point == approx(actual.to_numpy(), rel=0.2)
        assert (np.diff(revised.quantiles, axis=0) >= 0).all()


def test_a_quiet_morning_tells_of_a_shutdown():
    result = forecast(works(closed=[FRIDAY - 15 * DAY, FRIDAY - 23 * DAY]))
    shut, working = (revise_load(result, readings(*[0.1] * 8, power, power)) for power in (0.1, 1.0))
    assert shut.point[10:18] == approx(0.1, abs=0.1) and working.point[10:18] == approx(1, abs=0.1)
    assert shut.point[8:10].tolist() == [0.1, 0.1] and (shut.quantiles[:, 9] == 0.1).all()
    assert shut.quantiles[-2, 12] < 0.3 < result.quantiles[-2, 12]


def test_a_surprise_like_no_past_day_is_carried_on_and_fades():
    point = revise_load(forecast(works()), readings(*[0.1] * 8, np.nan, 2.0)).point
    assert 2 > point[10] > point[15] > 1 and point[10] > 1.3
    assert np.isfinite(point).all()


@pytest.mark.parametrize("days", [1, 2, 5, 10])
def test_a_short_history_gives_a_rough_forecast_that_says_so(days):
    result = forecast(works(days_before=days))
    assert [str(note) for note in result.notes] == [f"The load forecast is rough. Whole days of readings: {days - 1}."]
    assert result.point[2] == approx(0.1, abs=0.02) and result.quantiles[0, 2] < result.quantiles[-1, 2]
    assert np.isfinite([result.point, *result.benchmarks.values(), revise_load(result, readings(0.3)).point]).all()


@pytest.mark.parametrize("missing_days", [3, 40, 1000])
def test_stale_readings_still_give_the_week(missing_days):
    last = FRIDAY - missing_days * DAY
    result = forecast(works(last - DAY))
    assert [str(note) for note in result.notes] == [f"Load readings end on {last}, so the load forecast is less sure."]
    assert result.point[[12, 36]] == approx([1, 0.1], abs=0.1)


def test_gaps_and_impossible_readings_are_passed_over():
    frame = works()
    frame[np.random.default_rng(5).random(len(frame)) < 0.1] = np.nan
    frame.iloc[[-48 - 7 * 24 + 12, -48 - 14 * 24 + 12], 0] = [9999.0, -50.0]
    assert forecast(frame).point[12] == approx(1, abs=0.1)


def test_a_site_that_draws_nothing_is_forecast_to_draw_nothing():
    result = forecast(works() * 0)
    assert not result.quantiles.any() and np.isfinite(revise_load(result, readings(0.5)).quantiles).all()


def test_no_reading_at_all_is_a_clear_error():
    with pytest.raises(MissingDataError, match="No load reading before 2025-10-03"):
        forecast(works(days_before=0))


@needs_shared
def test_on_a_real_works_it_beats_both_benchmarks_and_readings_help():
    site = load_site(SHARED / "cases" / "factory")
    frame = pd.read_csv(site.folder / "inbox" / "meter.csv", index_col=0)
    frame.index = pd.to_datetime(frame.index, utc=True)
    errors, covered = [], []
    for day in days_between(date(2025, 4, 1), date(2025, 6, 29)):
        result, actual = (
            forecast(frame, day, site),
            frame["load_mwh"][span_periods(day, day, site.timezone, 60)].to_numpy(),
        )
        next_hour = [revise_load(result, readings(*actual[:hour])).point[hour] for hour in range(24)]
        errors.append([guess[:24] - actual for guess in (next_hour, result.point, *result.benchmarks.values())])
        covered.append((result.quantiles[1, :24] <= actual) & (actual <= result.quantiles[-2, :24]))
    next_hour, day_ahead, *benchmarks = np.sqrt(np.square(errors).mean(axis=(0, 2)))
    assert next_hour < 0.75 * day_ahead and day_ahead < 0.9 * min(benchmarks)
    assert 0.7 < np.mean(covered) < 0.9
