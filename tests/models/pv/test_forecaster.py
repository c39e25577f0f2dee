import json
import pickle
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sunbid.common.periods import DAY, days_between, span_periods
from sunbid.models.accuracy import coverage_pct, pinball_loss
from sunbid.models.fitting import no_cache
from sunbid.models.forecasts import LEVELS
from sunbid.models.nowcast import revise
from sunbid.models.pv.forecaster import PvForecaster
from sunbid.models.pv.model import Refit
from sunbid.models.pv.record import read_record
from sunbid.models.pv.sun import daylight
from sunbid.models.pv.weather import WeatherReader
from sunbid.site.history import History, Values, published_at
from tests.helpers import make_site
from tests.models.pv.plants import (
    DAY_AHEAD,
    SITE,
    assert_sound,
    forecast,
    known,
    numbers,
    periods,
    said,
    shared_cache,
    simulate,
    walk,
)

FRAME = simulate()


def walked(frame, count):
    """The forecasts of the last days, with the outcomes and the daylight of each."""
    days = days_between(DAY_AHEAD - (count - 1) * DAY, DAY_AHEAD)
    outcomes = np.array([frame.pv_mwh[periods(day)] for day in days])
    lit = np.array([daylight(SITE, periods(day), 60) for day in days])
    return walk(History.from_frame(SITE, frame), days), outcomes, lit


@pytest.fixture(scope="module")
def month():
    return walked(FRAME, 28)


def test_every_forecast_beats_the_naive_one(month):
    forecasts, outcomes, _ = month
    errors = {
        name: np.abs([f.benchmarks[name] for f in forecasts] - outcomes).mean() for name in forecasts[0].benchmarks
    }
    errors["point"] = np.abs([f.point for f in forecasts] - outcomes).mean()
    naive = errors.pop("naive")
    assert set(errors) == {"point", "ensemble", "random-forest", "xgboost", "lightgbm"}
    assert max(errors.values()) < 0.6 * naive


def test_each_level_has_its_share_of_outcomes_below_it():
    # A day's errors hang together, so it takes two months to tell a share to within a tenth.
    forecasts, outcomes, lit = walked(simulate(days=108), 66)
    quantiles, actual = np.hstack([f.quantiles for f in forecasts])[:, lit.ravel()], outcomes[lit]
    assert (actual < quantiles).mean(axis=1) == approx(LEVELS, abs=0.12)
    assert 70 < coverage_pct(quantiles, actual) < 90


def test_readings_until_noon_sharpen_the_forecast_two_hours_on(month):
    forecasts, outcomes, _ = month
    mornings = np.where(np.arange(24) < 12, outcomes, np.nan)
    before = np.array([f.quantiles[:, 13] for f in forecasts]).T
    after = np.array([revise(f, read).quantiles[:, 13] for f, read in zip(forecasts, mornings, strict=True)]).T
    assert pinball_loss(after, outcomes[:, 13]) < 0.9 * pinball_loss(before, outcomes[:, 13])


def test_a_fresh_forecaster_with_saved_models_and_no_later_data_repeats_the_walk(month):
    saved = {}

    def on_disk(key, train):
        if key not in saved:
            saved[key] = pickle.dumps(train())
        return pickle.loads(saved[key])

    day = DAY_AHEAD - 5 * DAY
    live = FRAME[FRAME.index <= periods(day)[-1]].copy()
    live.loc[live.index >= SITE.readings_cutoff(day), "pv_mwh"] = np.nan
    facts = PvForecaster(SITE, on_disk).train(known(live, day), day)
    trained = set(saved)
    assert numbers(forecast(live, day, cache=on_disk)) == numbers(month[0][-6])
    assert set(saved) == trained != set()
    assert json.loads(json.dumps(facts)) == facts
    assert sum(facts["weights"].values()) == approx(1)
    assert (facts["tries"], facts["passed"], facts["readings_left_out"]) == (1, True, 0)


def test_the_order_of_calls_and_a_changed_history_leave_no_trace(month):
    forecaster, days = PvForecaster(SITE, shared_cache), [DAY_AHEAD, DAY_AHEAD - 9 * DAY, DAY_AHEAD - DAY]
    other = FRAME.copy()
    other.loc[periods(DAY_AHEAD - 2 * DAY), ["pv_mwh", "ghi_wm2"]] *= 0.5
    assert numbers(forecaster.forecast(known(other), DAY_AHEAD)) != numbers(month[0][-1])
    for day in days:
        assert numbers(forecaster.forecast(known(FRAME, day), day)) == numbers(month[0][(day - DAY_AHEAD).days - 1])


def test_a_batch_gives_each_day_its_own_forecast_though_readings_come_late_or_are_revised():
    days = days_between(DAY_AHEAD - 8 * DAY, DAY_AHEAD - 3 * DAY)
    late, revised = periods(days[0]), periods(days[0] - 2 * DAY)
    frame = FRAME.copy()
    frame.loc[late, "pv_mwh"] = np.nan
    sources = [
        Values(name, frame.index, frame[name].to_numpy(), published_at(SITE, name, frame.index, 60)) for name in frame
    ]
    for starts, day in ((late, days[3]), (revised, days[5])):
        arrival = pd.DatetimeIndex([SITE.gate_closure(day) - pd.Timedelta(hours=2)] * 24)
        sources.append(Values("pv_mwh", starts, 0.5 * FRAME.pv_mwh[starts].to_numpy(), arrival))
    history = History(sources, 60)
    assert list(map(numbers, walk(history, days))) == [numbers(*walk(history, [day])) for day in days]


def with_revisions(frame, revised_at):
    """The history of `frame`, and of random revisions to all of it at the times that `revised_at` gives."""
    starts, rng, sources = frame.index, np.random.default_rng(0), []
    for name in frame:
        values, published = frame[name].to_numpy(), published_at(SITE, name, starts, 60)
        sources.append(Values(name, starts, values, published))
        sources.append(Values(name, starts, values * rng.random(len(starts)), revised_at(name, published)))
    return History(sources, 60)


@pytest.mark.parametrize(("seconds_after_gate", "moves"), [(1, False), (0, True)])
def test_only_what_was_known_at_gate_closure_moves_the_forecast(seconds_after_gate, moves):
    day, frame = DAY_AHEAD - 3 * DAY, FRAME.copy()
    moment = SITE.gate_closure(day) + pd.Timedelta(seconds=seconds_after_gate)
    frame.loc[frame.index >= SITE.readings_cutoff(day), "pv_mwh"] *= 0.3
    history = with_revisions(frame, lambda _, published: published.where(published > moment, moment))
    scrambled = PvForecaster(SITE, shared_cache).forecast(history.hindsight(), day)
    assert (numbers(scrambled) != numbers(forecast(FRAME, day))) == moves


def test_past_weather_counts_as_it_stood_at_its_own_gate_closure():
    history = with_revisions(
        FRAME, lambda name, published: published + pd.Timedelta(days=99 if name == "pv_mwh" else 1)
    )
    assert numbers(*walk(history, [DAY_AHEAD])) == numbers(forecast(FRAME))


def test_a_plant_that_loses_half_its_output_is_followed_within_days():
    day, frame = DAY_AHEAD - 4 * DAY, FRAME.copy()
    frame.loc[periods(day - 4 * DAY)[0] :, "pv_mwh"] *= 0.5
    halved = forecast(frame, day)
    assert halved.point.sum() == approx(0.5 * forecast(FRAME, day).point.sum(), rel=0.25)
    assert "has lately been about" in said(halved)


@pytest.mark.parametrize(("days", "last_day"), [(45, "2025-05-31"), (200, "2025-05-24"), (400, "2025-04-26")])
def test_a_history_that_has_grown_by_15_percent_brings_a_refit_forward(days, last_day):
    record = read_record(SITE, known(simulate(days=days)), date.min, DAY_AHEAD, WeatherReader(SITE))
    refit = Refit.due(SITE, record)
    assert str(record.first + refit.last_row * DAY) == last_day
    assert refit.reason == ("calendar" if days == 400 else "growth")


def test_a_declared_outage_scales_the_forecast():
    noon = {"part": "pv", "start": datetime(2025, 6, 4, 11), "end": datetime(2025, 6, 4, 13, 30)}
    whole, cut = forecast(FRAME), forecast(FRAME, site=make_site(outages=[noon]))
    share = np.r_[np.ones(11), 0, 0, 0.5, np.ones(10)]
    assert cut.point == approx(whole.point * share)
    assert cut.quantiles == approx(whole.quantiles * share)
    assert whole.whole_plant is None and cut.whole_plant.quantiles.tolist() == whole.quantiles.tolist()


@pytest.mark.parametrize(("declared_hour", "share"), [(11, 0), (13, 1)])
def test_an_outage_counts_only_if_it_was_declared_by_gate_closure(declared_hour, share):
    trip = {"part": "pv", "start": datetime(2025, 6, 4, 10), "end": datetime(2025, 6, 4, 15)}
    site = make_site(outages=[trip | {"declared_at": datetime(2025, 6, 3, declared_hour)}])
    assert forecast(FRAME, site=site).point[10:15] == approx(share * forecast(FRAME).point[10:15])


@pytest.mark.parametrize("share", [0.0, 0.5])
def test_a_past_outage_teaches_nothing_wrong(share):
    start, end = periods(DAY_AHEAD - 14 * DAY)[0], periods()[0]
    site = make_site(outages=[{"part": "pv", "start": start, "end": end, "available_share": share}])
    frame = FRAME.assign(pv_mwh=FRAME.pv_mwh * site.availability("pv", FRAME.index, 60))
    after = forecast(frame, site=site)
    assert after.point.sum() == approx(forecast(FRAME).point.sum(), rel=0.08)
    assert not after.notes


def test_a_setting_makes_the_plain_ensemble_the_point_forecast():
    plain = forecast(FRAME, site=make_site(forecast={"point": "ensemble"}))
    assert plain.point.tolist() == plain.benchmarks["ensemble"].tolist() != forecast(FRAME).point.tolist()


@pytest.mark.parametrize(
    ("day", "minutes", "count"),
    [(date(2025, 3, 30), 60, 23), (date(2025, 3, 30), 30, 46), (date(2025, 10, 26), 15, 100)],
)
def test_clock_change_days_and_short_periods(day, minutes, count):
    frame = simulate(day, 30, minutes, error=0.1)
    result, actual = (
        forecast(frame, day, minutes=minutes, cache=no_cache),
        frame.pv_mwh[periods(day, minutes)].to_numpy(),
    )
    assert_sound(result, day, minutes)
    assert len(result.point) == count and result.model.startswith("ensemble")
    assert np.abs(result.point - actual).sum() < 0.2 * actual.sum()
    dimmed = revise(result, np.where(np.arange(count) < count // 2, result.point / 2, np.nan))
    assert dimmed.point[count // 2] < 0.85 * result.point[count // 2]


def test_the_polar_night_gives_nothing():
    site, day = make_site(pv={"latitude": 78.0}), date(2025, 12, 20)
    starts = span_periods(day - 5 * DAY, day, site.timezone, 60)
    result = forecast(pd.DataFrame({"pv_mwh": 0.0, "ghi_wm2": 0.0}, starts), day, site)
    assert_sound(result, day)
    assert not result.quantiles.any()
