import pickle
import subprocess
import sys
from datetime import date, timedelta
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from pytest import approx

from sunbid.battery.physics import BatteryModel, State
from sunbid.common.errors import MissingDataError
from sunbid.common.periods import DAY, day_periods, days_between
from sunbid.models.calendar import refit_day
from sunbid.models.prices.expected import imbalance_given
from sunbid.models.prices.forecaster import PriceForecaster
from sunbid.optimize.optimise import optimise
from sunbid.optimize.problem import battery_alone
from sunbid.settlement.rules import IMBALANCE_RULES, imbalance_prices
from sunbid.site import load_site
from sunbid.site.history import History, Values, published_at
from tests.helpers import SHARED, make_site, needs_shared
from tests.models.made_up import assert_same, known_by, market, scrambled

SITE, WEDNESDAY = make_site(), date(2025, 6, 11)


def forecaster(site=SITE, **more):
    return PriceForecaster(site, partial(imbalance_prices, site), **more)


def forecast(frame, day=WEDNESDAY, site=SITE, minutes=60, by=None):
    return (by or forecaster(site)).forecast(
        History.from_frame(site, frame, minutes).as_of(site.gate_closure(day)), day
    )


def on(day, frame, column="dam_price", minutes=60):
    return frame[column][day_periods(day, SITE.timezone, minutes)].to_numpy()


def warnings(result):
    return [str(note) for note in result.notes if note.warning]


def test_what_came_after_gate_closure_moves_nothing_and_what_came_before_does():
    frame = market(SITE, WEDNESDAY, 160)
    in_time, usual = known_by(SITE, frame, SITE.gate_closure(WEDNESDAY)), forecast(frame)
    assert usual.model.startswith("ridge")
    spoilt = History.from_frame(SITE, scrambled(frame, in_time))
    assert_same(forecaster().forecast(spoilt.hindsight(), WEDNESDAY), usual)
    earlier = known_by(SITE, frame, SITE.gate_closure(WEDNESDAY - DAY))
    assert not np.allclose(forecast(scrambled(frame, earlier)).dam, usual.dam)


def test_a_live_run_with_saved_models_gives_the_numbers_of_a_walk():
    refit, saved, trained = refit_day(WEDNESDAY, 56), {}, []

    def cache(key, train):
        if key not in saved:
            saved[key] = pickle.dumps(train())
            trained.append(day)
        return pickle.loads(saved[key])

    frame, walker = market(SITE, refit + DAY, 150), forecaster()
    for day in days_between(refit - DAY, refit + DAY):
        live = frame.where(known_by(SITE, frame, SITE.gate_closure(day)))
        assert_same(forecast(live, day, by=forecaster(cache=cache)), forecast(frame, day, by=walker))
    assert set(trained) == {refit - DAY, refit}


@pytest.mark.parametrize("minutes", [60, 15])
def test_a_batch_gives_each_day_its_own_forecast_though_a_price_comes_late_and_a_cap_rises(minutes):
    days = days_between(WEDNESDAY - 5 * DAY, WEDNESDAY)
    site = make_site(
        prices={"caps": [{"from_day": date(2025, 1, 1), "by_hour": 7000}, {"from_day": days[4], "by_hour": 9000}]}
    )
    frame = market(site, WEDNESDAY, 110, minutes)[["dam_price", "ghi_wm2"]].clip(upper=7000)
    frame["system_load_forecast_mw"] = np.random.default_rng(5).uniform(9000, 11000, len(frame))
    late = frame.index.isin(day_periods(days[0], site.timezone, minutes))
    published = {name: published_at(site, name, frame.index, minutes) for name in frame}
    published["dam_price"] = published["dam_price"].where(~late, site.gate_closure(days[2]))
    history = History([Values(name, frame.index, frame[name].to_numpy(), published[name]) for name in frame], minutes)
    views = {day: history.as_of(site.gate_closure(day)) for day in days}
    alone = forecaster(site)
    for day, in_batch in zip(days, forecaster(site).forecast_days(views), strict=True):
        assert_same(in_batch, alone.forecast(views[day], day))


def test_it_learns_the_sun_and_the_weekday():
    frame, by = market(SITE, WEDNESDAY, 80), forecaster()
    for day in (WEDNESDAY - 3 * DAY, WEDNESDAY - 2 * DAY):
        result, actual = forecast(frame, day, by=by), on(day, frame)
        assert abs(result.dam - actual).mean() < abs(result.benchmarks["yesterday"] - actual).mean() / 3


def test_a_public_holiday_is_priced_like_a_sunday():
    unity_day = date(2025, 10, 3)
    frame, german = market(SITE, unity_day, 60), make_site(prices={"holiday_country": "DE"})
    assert forecast(frame, unity_day, german).dam.mean() < forecast(frame, unity_day).dam.mean() - 600


@pytest.mark.parametrize(
    ("before", "after", "days", "short_by"), [(7500, 6000, 4, 0), (6000, 7500, 4, 750), (6000, 7500, 10, 300)]
)
def test_a_cap_that_moves_is_followed_within_days(before, after, days, short_by):
    frame = market(SITE, WEDNESDAY)
    moved = frame.index >= day_periods(WEDNESDAY - days * DAY, SITE.timezone, 60)[0]
    frame["dam_price"] = np.minimum(frame["dam_price"] + 600, np.where(moved, after, before))
    evening = forecast(frame).dam[17:22]
    assert evening.max() <= after
    assert evening == approx(after, abs=short_by)


def test_a_run_of_prices_on_the_floor_is_no_cap():
    frame = market(SITE, WEDNESDAY)
    lately = frame.index >= day_periods(WEDNESDAY - 4 * DAY, SITE.timezone, 60)[0]
    frame.loc[lately & (frame.index.hour == 9), "dam_price"] = 10.0
    frame.loc[day_periods(WEDNESDAY, SITE.timezone, 60), "ghi_wm2"] = 0.0
    assert forecast(frame).dam[12] > 100


def test_declared_caps_hold_from_their_day():
    caps = [{"from_day": WEDNESDAY, "by_hour": [9000] * 18 + [7000] * 6}, {"from_day": WEDNESDAY + DAY, "by_hour": [1]}]
    frame, site = market(SITE, WEDNESDAY, minutes=15), make_site(prices={"caps": caps})
    assert forecast(frame, WEDNESDAY - DAY, site, 15).dam[72] > 7000
    capped = forecast(frame, WEDNESDAY, site, 15).dam
    assert capped[71] > capped[72] == 7000


@pytest.mark.parametrize("old_cap_declared", [True, False])
def test_a_declared_rise_of_the_cap_acts_on_its_first_day(old_cap_declared):
    frame = market(SITE, WEDNESDAY)
    frame["dam_price"] = frame["dam_price"].clip(upper=6400)
    caps = [{"from_day": date(2025, 1, 1), "by_hour": 6400}] * old_cap_declared
    site = make_site(prices={"caps": [*caps, {"from_day": WEDNESDAY, "by_hour": 10_000}]})
    assert forecast(frame, WEDNESDAY - DAY, site).dam[19] == approx(6400, abs=100)
    raised = forecast(frame, WEDNESDAY, site).dam
    assert raised[19] == approx(8000, abs=300)  # The geometric mean of the two caps.
    assert raised[2] == approx(forecast(frame).dam[2], abs=200)


def test_the_declared_floor_holds():
    assert forecast(market(SITE, WEDNESDAY), site=make_site(market={"floor_price": 4900})).dam.min() == 4900


def test_one_wild_price_does_not_throw_the_next_day():
    frame = market(SITE, WEDNESDAY, 60)
    usual = forecast(frame).dam
    frame.loc[day_periods(WEDNESDAY - DAY, SITE.timezone, 60)[3], "dam_price"] = 999_999
    assert forecast(frame).dam.mean() == approx(usual.mean(), rel=0.05)


def windy_market(days):
    """Each 1,000 MW of forecast wind takes 1,000 off the price."""
    frame = market(SITE, WEDNESDAY, days)
    wind = np.random.default_rng(5).uniform(0, 2000, days + 2).repeat(24)[-len(frame) :]
    return frame.assign(dam_price=frame.dam_price - wind, system_renewables_forecast_mw=wind)


def test_it_learns_from_the_systems_forecasts_and_only_from_those_known_in_time():
    frame = windy_market(130)
    usual = forecast(frame)
    assert "kernel ridge" in usual.model
    windier = frame.copy()
    windier.loc[day_periods(WEDNESDAY, SITE.timezone, 60), "system_renewables_forecast_mw"] += 500
    assert (usual.dam - forecast(windier).dam).mean() == approx(500, abs=100)
    assert_same(forecast(scrambled(frame, known_by(SITE, frame, SITE.gate_closure(WEDNESDAY)))), usual)


def test_a_system_forecast_that_fails_is_done_without():
    frame = windy_market(60)
    frame.loc[day_periods(WEDNESDAY, SITE.timezone, 60), "system_renewables_forecast_mw"] = np.nan
    result = forecast(frame)
    assert warnings(result) == ["A forecast of the power system is missing, so the price forecast is less sure."]
    assert result.dam.tolist() == forecast(frame.drop(columns="system_renewables_forecast_mw")).dam.tolist()


def test_system_forecasts_that_began_late_and_have_gaps_still_help():
    frame = windy_market(130)
    frame.loc[frame.index[: 70 * 24].union(frame.index[-200:-150]), "system_renewables_forecast_mw"] = np.nan
    windier = frame.copy()
    windier.loc[day_periods(WEDNESDAY, SITE.timezone, 60), "system_renewables_forecast_mw"] += 500
    assert 250 < (forecast(frame).dam - forecast(windier).dam).mean() < 600


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"holiday_country": "Ukraine"}, "two-letter code"),
        ({"caps": [{"from_day": WEDNESDAY, "by_hour": [1, 2]}]}, "one cap or 24"),
        ({"caps": [{"from_day": WEDNESDAY, "by_hour": [1]}] * 2}, "later than"),
    ],
)
def test_bad_settings_are_refused(settings, complaint):
    with pytest.raises(ValidationError, match=complaint):
        make_site(prices=settings)


@pytest.mark.parametrize(("day", "hours"), [(date(2025, 3, 30), 23), (date(2025, 3, 31), 24), (date(2025, 10, 26), 25)])
def test_quarter_hours_and_negative_prices_around_a_clock_change(day, hours):
    frame = market(SITE, day, minutes=15)
    frame["dam_price"] += np.resize([300, 100, -100, -300], len(frame)) - 6000
    result = forecast(frame, day, minutes=15)
    assert abs(result.dam - on(day, frame, minutes=15)).mean() < 350
    assert (result.dam[::4] - result.dam[3::4]).mean() == approx(600, abs=100)
    for prices in (result.surplus, result.deficit, *imbalance_given(result, result.dam)):
        assert prices.shape == (4 * hours,) and np.isfinite(prices).all()


@pytest.mark.parametrize("days", [1, 2, 4, 9])
def test_a_few_days_give_a_rough_forecast_that_says_so(days):
    result = forecast(market(SITE, WEDNESDAY, days))
    assert warnings(result) == [f"The price forecast is rough. Days with known prices: {days}."]
    assert result.dam[19] - result.dam[2] == approx(3000, abs=400)


@pytest.mark.parametrize("price", [0.0, 50.0])
def test_a_price_that_never_moves_is_forecast_as_it_is(price):
    result = forecast(market(SITE, WEDNESDAY, 150).assign(dam_price=price))
    assert result.dam == approx(price, abs=1e-3)
    assert np.isfinite([result.surplus, result.deficit]).all()


def test_scattered_gaps_do_little_harm():
    frame = market(SITE, WEDNESDAY, 60)
    holed = frame.mask(np.random.default_rng(3).random(frame.shape) < 0.2)
    assert abs(forecast(holed).dam - on(WEDNESDAY, frame)).mean() < 350


@pytest.mark.parametrize("missing_days", [1, 30, 1200])
def test_stale_prices_still_give_the_days_shape(missing_days):
    last = WEDNESDAY - (1 + missing_days) * DAY
    result = forecast(market(SITE, last - DAY))
    assert warnings(result) == [f"Day-ahead prices end on {last}, so the price forecast is less sure."]
    assert result.dam[19] - result.dam[2] == approx(3000, abs=400)
    assert (result.surplus < result.dam).all() and (result.dam < result.deficit).all()


def test_prices_that_are_not_yet_due_are_not_stale():
    known = History.from_frame(SITE, market(SITE, WEDNESDAY)).as_of(SITE.gate_closure(WEDNESDAY) - timedelta(days=1))
    assert warnings(forecaster().forecast(known, WEDNESDAY)) == []


def test_no_price_at_all_is_a_clear_error():
    with pytest.raises(MissingDataError, match="No day-ahead price before 2025-06-11"):
        forecast(market(SITE, WEDNESDAY, 0))


@pytest.mark.parametrize(
    ("changes", "surplus", "deficit"),
    [
        ({}, [55, -145], [1105, 905]),
        ({"currency": "EUR"}, [55, -145], [125, -75]),
        ({"prices": {"surplus_share": 1, "deficit_share": 1, "deficit_premium_per_mwh": 7}}, [100, -100], [107, -93]),
        ({"market": {"imbalance_rule": "single"}}, [100, -100], [100, -100]),
    ],
)
def test_imbalance_prices_are_assumed_until_the_site_has_some(changes, surplus, deficit):
    result = forecast(market(SITE, WEDNESDAY, 20).assign(dam_price=100.0), site=make_site(**changes))
    assert [(note.warning, "assumed" in str(note)) for note in result.notes] == [(False, True)]
    given = imbalance_given(result, np.resize([100.0, -100.0], 24))
    assert given[0][:2] == approx(surplus) and given[1][:2] == approx(deficit)


@pytest.mark.parametrize("rule", IMBALANCE_RULES)
def test_imbalance_prices_are_learnt_under_every_rule(rule):
    site, frame = make_site(market={"imbalance_rule": rule}), market(SITE, WEDNESDAY, 100)
    result = forecast(frame, site=site)
    settled = np.array(imbalance_prices(site, History.from_frame(site, frame).hindsight(), frame.index))
    assert result.notes == ()
    for hour in (2, 19):
        usual = settled[:, frame.index.tz_convert(site.timezone).hour == hour].mean(axis=1)
        assert [result.surplus[hour], result.deficit[hour]] == approx(usual, abs=900)
    assert rule != "single" or result.surplus == approx(result.deficit)


def test_published_prices_move_the_expected_ones_within_the_rule():
    result = forecast(market(SITE, WEDNESDAY, 100))
    for price in (10.0, 3000.0, 20_000.0):
        surplus, deficit = imbalance_given(result, np.full(24, price))
        assert (surplus >= 0).all() and (surplus <= price).all() and (deficit >= price).all()
    np.testing.assert_equal(imbalance_given(result, np.full(24, np.nan)), (result.surplus, result.deficit))


def test_a_consumer_has_no_imbalance_prices():
    result = forecast(market(SITE, WEDNESDAY), site=make_site("consumer"))
    assert result.notes == () and result.surplus is result.dam is result.deficit
    np.testing.assert_equal(imbalance_given(result, np.ones(24)), (np.ones(24), np.ones(24)))


def test_control_loads_no_learner():
    program = "import sys, sunbid.models.prices.expected, sunbid.models.load.revise; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert not {"scipy", "lightgbm", "holidays"} & set(loaded)


@needs_shared
def test_on_real_prices_across_a_new_cap_it_beats_yesterday_in_error_and_in_money():
    site, inbox = load_site(SHARED / "cases" / "fleet"), SHARED / "cases" / "fleet" / "inbox"
    frame = pd.concat(
        [pd.read_csv(inbox / name, index_col=0) for name in ("prices.csv", "vendor_forecast.csv")], axis=1
    )
    frame.index = pd.to_datetime(frame.index, utc=True)
    history, by, physics = History.from_frame(site, frame), forecaster(site), BatteryModel.of(site, 60)

    def judged(guess, actual):
        flow = optimise(battery_alone(site, physics, State(0.0), (24,), guess, 0.0)).schedule.flow_mwh
        return abs(guess - actual).mean(), flow @ actual

    scores = []
    for day in days_between(date(2025, 7, 25), date(2025, 9, 12)):
        result = by.forecast(history.as_of(site.gate_closure(day)), day)
        scores.append([judged(guess, on(day, frame)) for guess in (result.dam, result.benchmarks["yesterday"])])
    (error, net), (naive_error, naive_net) = np.sum(scores, axis=0)
    assert error < naive_error and net > naive_net
