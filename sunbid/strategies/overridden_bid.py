"""A strategy's offer, with the periods that a trader has overridden."""

from dataclasses import replace

import numpy as np

from sunbid.battery.physics import State
from sunbid.common.notes import Note
from sunbid.market.orders import Order, price_range
from sunbid.optimize.optimise import optimise
from sunbid.strategies.context import DayContext, Proposal
from sunbid.strategies.offers import day_problem, delivering


def with_overridden_bid(context: DayContext, proposal: Proposal, opening: State, uses_battery: bool) -> Proposal:
    """The proposal with the trader's bid volumes, and the battery scheduled again to deliver them.

    Overrides of the battery's power need nothing here, since every problem has them already.
    """
    if context.overrides is None:
        return proposal
    note = Note("A trader has overridden some periods: {count}.", {"count": len(context.overrides.fixed)}, False)
    fixed, forecast = context.overrides.bid_mwh, context.forecast
    bid = np.where(np.isnan(fixed), proposal.bid_mwh, fixed)
    schedule = proposal.schedule
    if uses_battery and not np.array_equal(bid, proposal.bid_mwh):
        problem = day_problem(context, opening, forecast.pv.point)
        prices = forecast.prices
        position = bid + context.contracted_mwh
        schedule = optimise(delivering(context, problem, position, prices.dam, prices.surplus, prices.deficit)).schedule
    return replace(proposal, bid_mwh=bid, schedule=schedule, notes=(*proposal.notes, note))


def with_firm_orders(context: DayContext, proposal: Proposal, orders: tuple[Order, ...]) -> tuple[Order, ...]:
    """The orders, with a single price-taking order in each period that the trader has overridden."""
    if context.overrides is None:
        return orders
    fixed = context.overrides.fixed
    lowest, highest = price_range(context.site, context.forecast.starts, context.forecast.prices.dam)
    kept = [order for order in orders if order.period not in fixed]
    for period in fixed:
        if (mwh := round(float(proposal.bid_mwh[period]), 6)) > 0:
            kept.append(Order(period, "sell", mwh, float(lowest[period])))
        elif mwh < 0:
            kept.append(Order(period, "buy", -mwh, float(highest[period])))
    return tuple(sorted(kept, key=lambda order: order.period))
