"""Priced orders: how a strategy's bid should change if the auction's price is not the forecast one.

Each period's curve is its bid, plus three changes that all rise with the price: the PV quantile, curtailing instead of
selling at a loss, and the battery standing still beyond its break-even price. At the forecast price all are zero.

The limits of priced orders:

- PV: not below the fee and tariff on selling it, since curtailing costs nothing. Under `combined` and `intraday`, the
  quantile on offer rises with the price.
- A charge: what its energy is expected to fetch, first in and first out, after losses, wear, fees and tariffs.
- A discharge: what the energy is worth if it is kept: the surplus price of the next charge that it would displace, or
  else the next night's cheapest hour.
- The site's load, a purchase for a contract, and a flow that loses money even as forecast, such as one that `soc_final`
  forces: any price, which is the cap or the floor.

No price makes the site buy more than its bid. Every purchase in a period has a lower limit than every sale, so a site's
orders never cross. Each period clears by itself: a sale can be filled although the purchase behind it was not. Block
orders are not made.

Without a declared floor, no limit is below zero or the day's lowest forecast. Without a cap, none is above twice the
highest.
"""

from typing import NamedTuple

import numpy as np

from sunbid.battery.physics import Schedule, State
from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.market.orders import Order, limit_in_ticks, orders_for, price_range, whole_lots
from sunbid.strategies.context import DayContext, Proposal
from sunbid.strategies.offers import cost_of_selling
from sunbid.strategies.order_merging import Curve, merged_orders
from sunbid.strategies.single_price import imbalance_prices_to_plan_on
from sunbid.strategies.strategy import Strategy

_ROUNDING_MWH = 1e-9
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
    curves = []
    for number, period in enumerate(_periods(strategy, context, proposal, opening, shared)):
        prices, net_mwh = _curve(period, shared, market.lot_mwh or _FINEST_MWH)
        if not market.buy_and_sell_in_a_period and period.bid_mwh < 0:
            net_mwh = net_mwh.clip(max=0)
        steps = orders_for(number, prices, net_mwh, period.highest, market.price_step)
        last_charging_price = round(period.battery_from - market.price_step, 6)
        firm = (period.lowest, period.highest, period.pv_from, period.battery_from, last_charging_price)
        curves.append(Curve(steps, period.expected_price, firm))
    return merged_orders(context, curves, shared)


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
    most_sold = np.maximum(bid, context.grid_limits[0] - context.contracted_mwh)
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


class BreakEven(NamedTuple):
    """The battery's break-even prices in each period. Each is NaN where the battery does not run that way."""

    charge: Floats
    """The highest price at which its charge still pays."""
    discharge: Floats
    """The lowest price at which its discharge still pays."""


def break_even(context: DayContext, schedule: Schedule, opening: State) -> BreakEven:
    """A charge may cost what its energy will fetch, and a discharge must fetch what its energy is worth if it is kept.

    Both are at the forecast prices, after losses, wear, fees and tariffs. What the energy once cost does not bear on a
    discharge: the auction fills each period by itself, so that money is spent either way.
    """
    physics, prices = context.physics, context.forecast.prices
    on_charge, on_discharge = _costs_per_mwh(context, schedule)
    fetches = _proceeds(context, schedule, opening, (prices.dam - on_discharge) * physics.discharge_efficiency)
    # Energy that is kept takes the place of the next charge, which is then left over as a surplus.
    surplus_price, _ = imbalance_prices_to_plan_on(context.site, prices)
    kept = np.full(context.periods, context.closing_value)
    for period in np.flatnonzero(schedule.charge_mwh > _ROUNDING_MWH)[::-1]:
        kept[:period] = max(surplus_price[period], 0.0) / physics.charge_efficiency
    discharging = schedule.discharge_mwh > _ROUNDING_MWH
    return BreakEven(
        charge=_per_mwh(fetches, schedule.charge_mwh) - on_charge,
        discharge=np.where(discharging, kept / physics.discharge_efficiency + on_discharge, np.nan),
    )


def _proceeds(context: DayContext, schedule: Schedule, opening: State, revenue_per_stored_mwh: Floats) -> Floats:
    """What each period's charge fetches, if the first energy in is the first out."""
    physics = context.physics
    put_in = schedule.charge_mwh * physics.charge_efficiency
    taken_out = schedule.discharge_mwh / physics.discharge_efficiency
    # On one running scale of energy, a charge meets the discharges whose stretch overlaps its own.
    in_ends = max(opening.stored_mwh - physics.lowest, 0.0) + put_in.cumsum()[:, None]
    out_ends = taken_out.cumsum()
    shared = (np.minimum(in_ends, out_ends) - np.maximum(in_ends - put_in[:, None], out_ends - taken_out)).clip(min=0)
    return shared @ revenue_per_stored_mwh + (put_in - shared.sum(axis=1)) * context.closing_value


def _costs_per_mwh(context: DayContext, schedule: Schedule) -> tuple[Floats, Floats]:
    """What each MWh charged costs beside its price, and each MWh discharged. The optimiser's own figures are used."""
    pv, fee = context.forecast.pv.point, context.site.market.trading_fee_per_mwh
    problem = context.problem(State(0.0), pv, context.load_mwh)  # A company's batteries count as one here.
    meter = problem.connection
    assert meter is not None
    from_grid = _per_mwh(np.maximum(schedule.charge_mwh - np.maximum(pv - context.load_mwh, 0), 0), schedule.charge_mwh)
    from_grid = np.nan_to_num(from_grid, nan=1.0)
    # A charge from the plant's own PV is a sale forgone, which saves that sale's fee and tariff.
    at_meter = from_grid * (fee + meter.import_cost) + (1 - from_grid) * (meter.export_value - fee)
    return problem.charge_cost + at_meter, np.full(context.periods, problem.discharge_cost - meter.export_value + fee)


def _per_mwh(amount: Floats, mwh: Floats) -> Floats:
    return np.divide(amount, mwh, out=np.full(len(mwh), np.nan), where=mwh > _ROUNDING_MWH)
