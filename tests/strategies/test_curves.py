"""Priced orders, and the day that follows from them, on prices simple enough to work out by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from sunbid.engine.clear import day_before, intraday_opening
from sunbid.engine.day_state import DayState
from sunbid.engine.loop import run_day
from sunbid.engine.plan import plan_day
from sunbid.engine.record import DayRecord
from sunbid.engine.settle import CarryOver
from sunbid.market.orders import Order, volume_at
from sunbid.models.forecasts import ImbalanceModel
from sunbid.site.history import History
from sunbid.strategies.intraday import limit_prices
from tests.helpers import make_site
from tests.strategies.test_bids import DAY, EMPTY, forecast, hours

ROUND_TRIP = 0.938**2
NIGHT_AND_EVENING = hours(3000, h3=2800, h20=3300)
"""Only one trade pays: buying at 03:00 and selling at 20:00."""


def priced_site(role="producer", battery=None, **market):
    caps = [{"from_day": "2025-01-01", "by_hour": 9000}]
    market = {"orders": "priced", "floor_price": 10.0, **market}
    return make_site(role, market=market, prices={"caps": caps}, battery=battery or {})


def steps(plan, period):
    return [order for order in plan.orders if order.period == period]


def learning(forecasts):
    """A surplus is paid half the price, and a deficit costs 2,000 more than it."""
    assumed = np.array([[[0.0], [2000.0]], [[-0.5], [0.0]]])
    prices = forecasts.prices
    learnt = ImbalanceModel(assumed, earned_trust=1.0)
    return replace(forecasts, prices=replace(prices, deficit=prices.dam + 2000, imbalance=learnt))


def reality(site, plan, dam):
    columns = {"dam_price": dam, "imbalance_price": dam / 2, "pv_mwh": plan.forecast.pv.point}
    return History.from_frame(site, pd.DataFrame(columns, index=plan.forecast.starts)).hindsight()


def lived(site, plan, dam):
    return run_day(site, plan, DayRecord.of(plan), reality(site, plan, dam), CarryOver.first(site))


def test_a_site_that_asks_for_no_prices_gets_no_orders():
    assert plan_day(make_site(), "combined", forecast(NIGHT_AND_EVENING), EMPTY).orders is None


def test_a_charge_may_cost_what_its_energy_will_fetch_and_a_discharge_must_fetch_what_keeping_it_is_worth():
    site = priced_site(battery={"wear_cost_per_mwh": 20}, fee_per_mwh=5)
    plan = plan_day(site, "arbitrage", forecast(NIGHT_AND_EVENING), EMPTY)
    [buy], [sell] = steps(plan, 3), steps(plan, 20)
    assert (buy.side, buy.mwh, buy.limit_price) == ("buy", 1, approx((3300 - 20 - 5) * ROUND_TRIP - 5, abs=0.01))
    # Kept, it would be sold in the next night's cheapest hour.
    assert (sell.side, sell.mwh, sell.limit_price) == ("sell", approx(ROUND_TRIP), approx(2800 + 5, abs=0.01))


def test_a_charge_that_is_required_takes_any_price():
    site = priced_site(battery={"soc_final": 0.4})
    plan = plan_day(site, "arbitrage", forecast(hours(3000, h3=2900)), EMPTY)
    assert [order.limit_price for order in plan.orders] == [9000]


@pytest.mark.parametrize("strategy", ["no-battery", "arbitrage", "balancing", "combined"])
def test_pv_is_not_sold_below_what_selling_it_costs(strategy):
    plan = plan_day(priced_site(fee_per_mwh=40), strategy, forecast(hours(3000), hours(0, h12=4)), EMPTY)
    assert volume_at(steps(plan, 12), 39.99) <= 0 < volume_at(steps(plan, 12), 40)


def test_pv_that_the_plan_curtails_is_offered_in_case_the_price_is_better():
    site = priced_site(floor_price=-500.0)
    plan = plan_day(site, "no-battery", forecast(hours(3000, h12=-50), hours(0, h12=4)), EMPTY)
    assert plan.bid_mwh[12] == 0
    assert steps(plan, 12) == [Order(12, "sell", 4.0, 0.0)]


def test_the_quantile_on_offer_rises_with_the_price():
    plan = plan_day(
        priced_site(order_steps=40, order_gain_share=1),
        "combined",
        learning(forecast(hours(3000), hours(0, h12=4))),
        EMPTY,
    )
    prices = np.array([1000, 3000, 8000])
    levels = prices / 2 / (prices / 2 + 2000)
    assert [volume_at(steps(plan, 12), price) for price in prices] == approx(4 * (0.5 + levels), abs=0.1)


@settings(max_examples=60)
@given(
    strategy=st.sampled_from(["no-battery", "arbitrage", "balancing", "combined"]),
    lot=st.sampled_from([0.0, 0.1, 0.5]),
    most=st.integers(1, 6),
    both_sides=st.booleans(),
    floor=st.sampled_from([10.0, -500.0]),
    fee=st.sampled_from([0.0, 6.88, 300.0]),
    seed=st.integers(0, 1000),
)
def test_orders_keep_the_exchanges_rules_and_give_the_bid_at_the_forecast_price(
    strategy, lot, most, both_sides, floor, fee, seed
):
    random = np.random.default_rng(seed)
    dam = random.uniform(floor - 1000, 10000, 24).clip(floor, 9000).round(2)
    pv = random.uniform(-4, 6, 24).clip(min=0)
    rules = {"lot_mwh": lot, "order_steps": most, "buy_and_sell_in_a_period": both_sides, "fee_per_mwh": fee}
    plan = plan_day(
        priced_site(floor_price=floor, **rules), strategy, learning(forecast(dam, pv)), EMPTY, evaluate=False
    )
    for period, price in enumerate(dam):
        orders = steps(plan, period)
        buys, sells = ([order.limit_price for order in orders if order.side == side] for side in ("buy", "sell"))
        assert volume_at(orders, price) == approx(plan.bid_mwh[period], abs=1e-5)
        assert len(orders) <= most
        assert not (buys and sells) or (both_sides and max(buys) < min(sells))
        assert all(floor <= limit <= 9000 and limit == round(limit, 2) for limit in buys + sells)
        assert all(order.mwh > 0 and (not lot or order.mwh / lot == approx(round(order.mwh / lot))) for order in orders)


@pytest.mark.parametrize("strategy", ["arbitrage", "combined"])
def test_a_spike_buys_nothing_and_the_battery_is_planned_again(strategy):
    spike = hours(3000, h3=8000, h20=3300)
    site, plain = priced_site(), make_site()
    forecasts = learning(forecast(NIGHT_AND_EVENING))
    day = lived(site, plan_day(site, strategy, forecasts, EMPTY), spike)
    unpriced = lived(plain, plan_day(plain, strategy, forecasts, EMPTY), spike)
    assert (day.plan.bid_mwh[3], day.position_mwh[3], day.dispatch.schedule.charge_mwh[3]) == (-1, 0, 0)
    assert unpriced.net == approx(3300 * ROUND_TRIP - 8000, abs=0.1)
    # The evening's sale still clears, and its deficit costs 5% of the price.
    assert day.net == approx(-0.05 * 3300 * ROUND_TRIP, abs=0.1)


def test_the_manuals_day():
    site = priced_site()
    plan = plan_day(site, "arbitrage", learning(forecast(NIGHT_AND_EVENING, hours(0, h12=4))), EMPTY)
    assert plan.orders == (Order(3, "buy", 1, 2903.48), Order(12, "sell", 4, 10), Order(20, "sell", 0.879844, 2800))
    afternoon = reality(site, plan, hours(3000, h3=8000, h20=3300)).earlier(intraday_opening(site, DAY))
    state = DayState(site, plan, DayRecord.of(plan), afternoon, lambda: CarryOver.first(site))
    assert not state.batteries[0].expected.flow_mwh.any()
    assert state.open.mwh.tolist() == hours(0, h20=-0.88).tolist()
    assert (state.actions[3], state.actions[20], state.open.limit_price[20]) == ("battery", "buy", 3300 + 2000)


def test_pv_that_is_not_filled_at_the_floor_is_stored_for_a_sale_that_lacks_energy():
    site = priced_site(fill_share_at_limit=0.5)
    plan = plan_day(site, "arbitrage", forecast(NIGHT_AND_EVENING, hours(0, h12=4)), EMPTY)
    day = lived(site, plan, hours(3000, h3=8000, h12=10, h20=3300))
    assert day.position_mwh[12] == 2
    assert day.dispatch.schedule.charge_mwh[12] == approx(1)
    assert day.money["imbalance_mwh"][20] == approx(0, abs=1e-5)


def test_intraday_trading_reaches_the_first_hour_whose_gate_closes_before_midnight():
    site = make_site()
    plan = plan_day(site, "intraday", forecast(hours(3000), hours(0, h12=1)), EMPTY)
    day = lived(site, plan, hours(3000, h0=100, h1=6000))
    assert day.dispatch.intraday_mwh[:2] == approx([-1, ROUND_TRIP], abs=1e-5)
    assert day.money["imbalance_mwh"][:2] == approx([0, 0], abs=1e-5)


def test_an_intraday_limit_is_the_price_at_which_the_trade_gains_nothing():
    site = make_site(market={"fee_per_mwh": 10})
    plan = plan_day(site, "intraday", learning(forecast(hours(3000))), EMPTY)
    known = reality(site, plan, hours(3000, h5=1000))
    # Sold for midnight with an empty battery: the only other way is a deficit, at 5,000.
    short = day_before(site, plan, hours(0, h0=1), known, intraday_opening(site, DAY))
    assert limit_prices(short, hours(0, h0=-1))[0] == approx(5000 - 10, abs=0.02)
    # The cheap hour's energy is kept for the next night, where it is worth 3,000.
    flat = short._replace(position_mwh=hours(0))
    limits = limit_prices(flat, hours(0, h5=-1))
    assert limits[5] == approx(3000 * ROUND_TRIP - 10, abs=0.02)
    assert np.isnan(np.delete(limits, 5)).all()
