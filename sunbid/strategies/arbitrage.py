"""Kulyk et al., scenario 1: sell the battery's schedule day-ahead, and follow it."""

from dataclasses import replace
from functools import partial

from sunbid.battery.physics import State
from sunbid.common.periods import Floats
from sunbid.optimize.formulation import Expression, Variables
from sunbid.optimize.objective import operating_costs, worth
from sunbid.optimize.optimise import optimise
from sunbid.optimize.problem import Problem
from sunbid.strategies.context import DayContext, Proposal
from sunbid.strategies.offers import day_problem, delivering, in_lots
from sunbid.strategies.strategy import Strategy


def day_ahead_profit(dam_price: Floats, fee_per_mwh: float, problem: Problem, variables: Variables) -> Expression:
    """The objective of scenario 1: the nomination's worth at the day-ahead price, less fees, tariffs and wear.

    The nomination is E_plan(t) = E_PV(t) - E_ch(t) + E_dis(t) (equation 11), which is all that passes the meter.
    The battery keeps to equation 9. A company nominates the sum over its members.
    """
    profit = -operating_costs(problem, variables)
    for site in variables.sites:
        profit += worth(dam_price - fee_per_mwh, site.exported)
        profit -= worth(dam_price + fee_per_mwh, site.imported)
    return profit


def arbitrage_problem(context: DayContext, opening: State, pv_mwh: Floats, reserve_share: float = 0.0) -> Problem:
    """The MILP of scenario 1, at the forecast prices. The arguments are those of `sell_day_ahead`."""
    objective = partial(day_ahead_profit, context.forecast.prices.dam, context.site.market.trading_fee_per_mwh)
    return replace(day_problem(context, opening, pv_mwh, reserve_share), objective=objective)


def sell_day_ahead(context: DayContext, opening: State, pv_mwh: Floats, reserve_share: float = 0.0) -> Proposal:
    """Bids the PV together with the battery schedule that earns most.

    Args:
        context: The day's settings and forecasts.
        opening: The battery as expected at midnight.
        pv_mwh: The PV output to offer in each period.
        reserve_share: The share of the usable capacity to keep out of the bid from `night_end` on.
    """
    problem = arbitrage_problem(context, opening, pv_mwh, reserve_share)
    best = optimise(problem)
    bid = in_lots(context, pv_mwh - context.load_mwh - best.schedule.curtailed_mwh + best.schedule.flow_mwh)
    if not context.site.market.lot_mwh:
        return Proposal(bid, best.schedule, best.notes)
    # The battery takes up the rounding to lots where it can.
    prices = context.forecast.prices
    position = bid + context.contracted_mwh
    unpriced = replace(problem, objective=None)
    rounded = optimise(delivering(context, unpriced, position, prices.dam, prices.surplus, prices.deficit))
    notes = {note.kind: note for note in (*best.notes, *rounded.notes)}
    return Proposal(bid, rounded.schedule, tuple(notes.values()))


def _bid(context: DayContext, opening: State) -> Proposal:
    return sell_day_ahead(context, opening, context.forecast.pv.point)


ARBITRAGE = Strategy(("producer", "storage"), _bid)
