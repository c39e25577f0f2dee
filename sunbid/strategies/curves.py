"""Priced orders: how a strategy's bid should change if the auction's price is not the forecast one.

Each period's curve is its bid, plus three changes that all rise with the price: the PV quantile, curtailing instead of
selling at a loss, and the battery standing still beyond its break-even price. At the forecast price all are zero.
"""

from typing import NamedTuple

import numpy as np

from sunbid.battery.physics import State
from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.market.lots import whole_lots
from sunbid.market.orders import Order, limit_in_ticks, price_range
from sunbid.market.steps import fewer_steps, orders_for
from sunbid.strategies.break_even import break_even
from sunbid.strategies.context import DayContext, Proposal
from sunbid.strategies.offers import cost_of_selling
from sunbid.strategies.strategy import Strategy

_PV_PRICES = 40
"""How many prices the PV quantile is worked out at. All periods share them, which keeps Nord Pool's sheet narrow."""
_FINEST_MWH = 0.001
"""The smallest step where the market has no lots."""


class _Period(NamedTuple):
    """What one period's curve is made from."""

    bid_mwh: float
    expected_price: float
    lowest: float
    highest: float
    battery_mwh: float
    """The part of the bid that is the battery's: discharge if positive."""
    battery_from: float
    """The price from which a discharge is offered, or a charge is given up."""
    pv_mwh: float
    """The part of the bid that is PV."""
    curtailed_mwh: float
    pv_from: float
    """Below this price, selling PV brings less than curtailing it."""
    pv_changes: Floats
    """How much more PV to offer from each of the shared prices on."""
    most_sold_mwh: float


def priced_orders(
    strategy: Strategy, context: DayContext, proposal: Proposal, opening: State
) -> tuple[Order, ...] | None:
    """The orders for a proposal, or None at a site that bids volumes alone."""
    market = context.site.market
    if market.orders != "priced" or market.role == "consumer" or context.green:
        return None
    lowest, highest = price_range(context.site, context.forecast.starts, context.forecast.prices.dam)
    shared = limit_in_ticks(np.linspace(lowest.min(), highest.max(), _PV_PRICES + 1)[:-1], "sell", market.price_step)
    orders = []
    for number, period in enumerate(_periods(strategy, context, proposal, opening, shared)):
        prices, net_mwh = _curve(period, shared, market.lot_mwh or _FINEST_MWH)
        if not market.buy_and_sell_in_a_period and period.bid_mwh < 0:
            net_mwh = net_mwh.clip(max=0)
        steps = orders_for(number, prices, net_mwh, period.highest, market.price_step)
        last_charging_price = round(period.battery_from - market.price_step, 6)
        firm = (period.lowest, period.highest, period.pv_from, period.battery_from, last_charging_price)
        orders += fewer_steps(steps, market.order_steps, period.expected_price, firm)
    return tuple(orders)


def undeclared_limits(context: DayContext) -> list[Note]:
    """A remark for a site whose orders cannot be checked against the floor or the cap."""
    if np.isfinite(context.site.price_limits(context.forecast.starts)).all():
        return []
    return [Note("The price floor or cap is not declared, so check that the orders lie within them.", warning=False)]


def _periods(
    strategy: Strategy, context: DayContext, proposal: Proposal, opening: State, shared: Floats
) -> list[_Period]:
    market = context.site.market
    forecast = context.forecast
    schedule = proposal.schedule
    bid = proposal.bid_mwh
    tick = market.price_step
    lowest, highest = price_range(context.site, forecast.starts, forecast.prices.dam)
    selling_costs = cost_of_selling(market)
    pv_from = limit_in_ticks(np.clip(selling_costs, lowest, highest), "sell", tick)
    expected = forecast.prices.dam.clip(lowest if forecast.complete else pv_from, highest)
    # A forecast between two ticks counts as the one on the side that keeps the bid's PV as it is.
    expected = limit_in_ticks(expected, "buy", tick)
    expected = np.where(forecast.prices.dam >= selling_costs, np.maximum(expected, pv_from), expected)

    battery = schedule.flow_mwh if strategy.sells_battery else -schedule.charge_mwh
    # What is left of a bid beside the battery's flow may be no more than the rounding to lots.
    whole = bid + context.contracted_mwh
    battery = np.where((battery != 0) & (np.abs(whole - battery) < max(market.lot_mwh, _FINEST_MWH)), whole, battery)
    limits = break_even(context, schedule, opening)
    sells_from = limit_in_ticks(limits.discharge, "sell", tick)
    stops_from = (limit_in_ticks(limits.charge, "buy", tick) + tick).round(6)
    # A flow that loses money even at the forecast price is there for a required charge, so it takes any price.
    sells_from = np.where(sells_from <= expected, sells_from, -np.inf)
    stops_from = np.where(stops_from > expected, stops_from, np.inf)

    pv_changes = _pv_changes(strategy, context, shared, expected)
    pv = np.maximum(whole - battery + context.load_mwh, 0.0)
    most_sold = np.maximum(bid, context.physics.export_limit - context.contracted_mwh)
    battery_from = np.where(battery > 0, sells_from, stops_from)
    return [
        _Period(
            bid_mwh=float(bid[i]),
            expected_price=float(expected[i]),
            lowest=float(lowest[i]),
            highest=float(highest[i]),
            battery_mwh=float(battery[i]),
            battery_from=float(battery_from[i]),
            pv_mwh=float(pv[i]),
            curtailed_mwh=float(schedule.curtailed_mwh[i]),
            pv_from=float(pv_from[i]),
            pv_changes=pv_changes[:, i],
            most_sold_mwh=float(most_sold[i]),
        )
        for i in range(context.periods)
    ]


def _pv_changes(strategy: Strategy, context: DayContext, shared: Floats, expected: Floats) -> Floats:
    """A row for each shared price: the best PV quantile midway to the next, less that at the expected price.

    It is made to rise with the price, outwards from the expected one.
    """
    forecast = context.forecast
    if strategy.pv_at is None or context.site.pv is None or not (forecast.complete and forecast.prices.imbalance):
        return np.zeros((len(shared), context.periods))
    midway = shared + (shared[1] - shared[0]) / 2
    offers = np.array([strategy.pv_at(context, np.full(context.periods, price)) for price in midway])
    changes = offers - strategy.pv_at(context, expected)
    beyond = np.arange(len(shared))[:, None] - (shared.searchsorted(expected, side="right") - 1)
    above = np.maximum.accumulate(np.where(beyond > 0, changes, 0.0))
    below = np.minimum.accumulate(np.where(beyond < 0, changes, 0.0)[::-1])[::-1]
    return above + below


def _curve(period: _Period, shared: Floats, lot_mwh: float) -> tuple[Floats, Floats]:
    """The prices at which a period's volume may change, and the volume from each on. Purchases are negative."""
    prices = np.unique([period.lowest, period.pv_from, period.battery_from, *shared])
    prices = prices[(prices >= period.lowest) & (prices <= period.highest)]
    more_pv = np.maximum(period.pv_changes[shared.searchsorted(prices, side="right").clip(min=1) - 1], -period.pv_mwh)
    if period.expected_price < period.pv_from:
        more_pv = np.where(prices >= period.pv_from, more_pv + period.curtailed_mwh, 0.0)
    stands_still = prices < period.battery_from if period.battery_mwh > 0 else prices >= period.battery_from
    net = period.bid_mwh + more_pv - period.battery_mwh * stands_still
    if period.expected_price >= period.pv_from:
        net -= np.clip(net, 0.0, period.pv_mwh + more_pv) * (prices < period.pv_from)
    # No price makes the site buy more than it planned to.
    most_bought = max(-period.bid_mwh, 0.0)
    rounded = whole_lots(net.clip(-most_bought, period.most_sold_mwh), lot_mwh, most_bought, period.most_sold_mwh)
    unchanged = np.abs(net.clip(-most_bought, period.most_sold_mwh) - period.bid_mwh) < lot_mwh / 2
    net = np.where(unchanged, period.bid_mwh, rounded)
    return prices, np.maximum.accumulate(net)
