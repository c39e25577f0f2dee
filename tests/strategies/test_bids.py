"""What each strategy bids, on days simple enough to work out by hand."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from pytest import approx

from sunbid.battery.physics import State
from sunbid.common.errors import SettingsError
from sunbid.common.periods import day_periods
from sunbid.engine.plan import plan_day
from sunbid.models.forecasts import LEVELS, DayForecast, EnergyForecast, ImbalanceModel, PriceForecast, certain
from sunbid.models.prices.expected import best_level
from sunbid.strategies.combined import _quantile_at
from sunbid.strategies.registry import suitable
from tests.helpers import make_site

DAY = date(2025, 5, 14)
EMPTY = State(0.0)


def hours(base, **changes):
    values = np.full(24, float(base))
    for name, value in changes.items():
        values[int(name[1:])] = value
    return values


def forecast(dam, pv=None, surplus_share=0.5, deficit_share=1.5):
    """PV is uniform from half of `pv` to one and a half times it."""
    pv = hours(0) if pv is None else pv
    quantiles = pv * (0.5 + LEVELS[:, None])
    forecast = EnergyForecast(pv, quantiles, quantiles[[1, 3, 5, 7, 9]], "test")
    prices = PriceForecast(dam, dam - (1 - surplus_share) * abs(dam), dam + (deficit_share - 1) * abs(dam), "test")
    return DayForecast(DAY, day_periods(DAY, "Europe/Kyiv", 60), 60, forecast, certain(np.zeros(48)), prices)


def test_arbitrage_bids_the_pv_and_what_the_battery_buys_and_sells():
    plan = plan_day(make_site(), "arbitrage", forecast(hours(150, h12=135, h20=160), hours(0, h12=4)), EMPTY)
    assert plan.bid_mwh == approx(hours(0, h12=3, h20=0.938**2))


def test_combined_bids_the_quantile_that_the_imbalance_prices_call_for():
    # A surplus loses 10 and a deficit 40, so a deficit should happen one time in five.
    forecasts = forecast(hours(100), hours(0, h12=4), surplus_share=0.9, deficit_share=1.4)
    assert plan_day(make_site(), "combined", forecasts, EMPTY).bid_mwh[12] == approx(4 * (0.5 + 0.2))


@pytest.mark.parametrize(
    ("setting", "level"), [({}, 0.425), ({"quantile_trust": 0}, 0.5), ({"quantile_trust": 1}, 0.2)]
)
def test_the_bid_leaves_the_forecast_by_the_trust_earned_unless_the_site_sets_one(setting, level):
    forecasts = forecast(hours(100), hours(0, h12=4), surplus_share=0.9, deficit_share=1.4)
    model = ImbalanceModel(np.zeros((2, 2, 24)), earned_trust=0.25)
    forecasts = replace(forecasts, prices=replace(forecasts.prices, imbalance=model))
    assert plan_day(make_site(strategy=setting), "combined", forecasts, EMPTY).bid_mwh[12] == approx(4 * (0.5 + level))


def test_the_quantile_stays_in_the_band_under_a_single_imbalance_price():
    single = np.array([50.0, 100.0, 150.0])
    assert best_level(np.full(3, 100.0), single, single) == approx([0.95, 0.5, 0.05])


def test_each_period_has_its_own_quantile_between_the_forecast_levels():
    random = np.random.default_rng(0)
    quantiles = np.sort(random.uniform(0, 5, (len(LEVELS), 24)), axis=0)
    levels = np.append(LEVELS, random.uniform(0.05, 0.95, 24 - len(LEVELS)))
    interpolated = [np.interp(level, LEVELS, column) for level, column in zip(levels, quantiles.T, strict=True)]
    assert _quantile_at(levels, quantiles) == approx(interpolated, abs=1e-12)


def test_balancing_buys_day_ahead_and_sells_nothing_there_but_pv():
    pv = hours(0, h12=4)
    plan = plan_day(make_site(), "balancing", forecast(hours(100, h3=10, h20=400), pv), EMPTY)
    assert plan.bid_mwh[3] == approx(-1)
    assert (plan.bid_mwh <= pv).all()


@pytest.mark.parametrize("name", ["no-battery", "arbitrage", "balancing", "combined"])
def test_pv_is_not_sold_at_a_loss_or_past_the_export_limit(name):
    site = make_site(grid={"export_limit_mw": 5})
    bid = plan_day(site, name, forecast(hours(100, h11=-50), hours(0, h11=4, h12=9)), EMPTY).bid_mwh
    assert bid[11] <= 0
    assert 4 <= bid[12] <= 5


@pytest.mark.parametrize("name", ["no-battery", "arbitrage", "balancing", "combined"])
def test_bids_are_whole_lots_inside_the_grid_limits(name):
    site = make_site(market={"lot_mwh": 0.1}, grid={"export_limit_mw": 5.07, "import_limit_mw": 0.76})
    bid = plan_day(site, name, forecast(hours(100, h3=10, h20=400), hours(0, h11=3.14, h12=9)), EMPTY).bid_mwh
    assert bid * 10 == approx((bid * 10).round())
    assert bid.min() >= -0.7 and bid.max() == approx(5.0)


def test_a_battery_below_the_required_level_is_charged_by_dawn_even_at_a_loss():
    site = make_site(strategy={"required_soc": 0.5})
    plan = plan_day(site, "best-of-two", forecast(hours(100)), EMPTY)
    assert plan.schedule.stored_mwh[5] == approx(1.0)
    assert plan_day(make_site(), "best-of-two", forecast(hours(100)), EMPTY).schedule.stored_mwh.max() == 0


def test_the_balancing_reserve_is_kept_out_of_the_bid():
    site = make_site(strategy={"balancing_reserve": 0.25})
    plan = plan_day(site, "combined", forecast(hours(100, h20=900, h21=900)), State(2.0))
    assert plan.schedule.stored_mwh[5:].min() == approx(0.5)
    assert plan.bid_mwh[20:22].sum() == approx(1.5 * 0.938)


def test_the_choice_goes_to_balancing_where_deficits_are_dear_and_prices_flat():
    forecasts = forecast(hours(100), hours(0, h11=2, h12=2), deficit_share=20)
    plan = plan_day(make_site(), "best-of-two", forecasts, EMPTY)
    assert plan.choice == "balancing"
    assert plan.expected_net == max(plan.expected_nets.values())


def test_the_choice_goes_to_arbitrage_where_prices_swing():
    assert (
        plan_day(make_site(), "best-of-two", forecast(hours(100, h20=900), hours(0, h12=2)), EMPTY).choice
        == "arbitrage"
    )


def test_the_expected_net_counts_imbalances():
    # The five scenarios miss 4 MWh by -1.6, -0.8, 0, 0.8 and 1.6, and each MWh of that costs 50.
    plan = plan_day(make_site(), "no-battery", forecast(hours(100), hours(0, h12=4)), EMPTY)
    assert plan.expected_net == approx(400 - 50 * 4.8 / 5)


def test_a_solver_time_out_gives_the_safe_plan_and_says_so():
    site = make_site(strategy={"solver_seconds": 1e-12})
    plan = plan_day(site, "daily-choice", forecast(hours(100, h20=900), hours(0, h12=4)), EMPTY)
    assert plan.choice == "no-battery"
    assert plan.bid_mwh == approx(hours(0, h12=4))
    assert "safe plan" in str(plan.notes[-1])


def test_an_unreachable_final_charge_gives_the_nearest_plan_and_says_so():
    site = make_site(battery={"power_mw": 0.05, "soc_final": 1.0})
    plan = plan_day(site, "arbitrage", forecast(hours(100)), EMPTY)
    assert plan.schedule.stored_mwh[-1] == approx(24 * 0.05 * 0.938)
    assert "cannot reach soc_final" in str(plan.notes[0])


def test_a_strategy_that_does_not_suit_the_site_is_refused_with_those_that_do():
    with pytest.raises(
        SettingsError, match=r"'mpc' is not open to a producer site\. Choose from no-battery, arbitrage"
    ):
        suitable(make_site(), ["mpc"])
    with pytest.raises(SettingsError, match=r"strategy\.candidates: 'perfect'"):
        suitable(make_site(strategy={"candidates": ["perfect"]}))
