"""Steps that the strategies' bids share: the day-ahead schedule, its floors, and lots."""

from dataclasses import replace

import numpy as np

from sunbid.battery.physics import Schedule, State, Target
from sunbid.common.members import by_member
from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.market.orders import whole_lots
from sunbid.optimize.problem import Exposure, Problem, with_position
from sunbid.site.market import Market
from sunbid.strategies.context import DayContext, Proposal
from sunbid.strategies.single_price import prohibitive_penalty


def day_problem(context: DayContext, opening: State, pv_mwh: Floats, reserve_share: float = 0.0) -> Problem:
    """The whole day's problem, with no price on energy yet.

    A battery below `required_soc` must reach it by `night_end` (Kulyk et al., section 5.4, step 4). From then on, it
    must keep `reserve_share` of its usable capacity.
    """
    states = context.split(opening)
    outputs = context.split_pv(pv_mwh)
    members = by_member(context).items()
    return Problem.together({key: _site_problem(own, states[key], outputs[key], reserve_share) for key, own in members})


def _site_problem(context: DayContext, opening: State, pv_mwh: Floats, reserve_share: float) -> Problem:
    physics, settings = context.physics, context.site.strategy
    floor = np.zeros(context.periods)
    dawn = max(context.before(settings.night_end), 1) - 1
    if reserve_share:
        floor[dawn:] = physics.lowest + reserve_share * (physics.highest - physics.lowest)
    if opening.stored_mwh < settings.required_soc * physics.capacity:
        floor[dawn] = max(floor[dawn], settings.required_soc * physics.capacity)
    return replace(context.problem(opening, pv_mwh, context.load_mwh), floor_mwh=floor)


def delivering(
    context: DayContext, problem: Problem, position_mwh: Floats, dam: Floats, surplus: Floats, deficit: Floats
) -> Problem:
    """The problem of delivering a position at the least cost. No imbalance may pay better than the day-ahead price.

    `dam`, `surplus` and `deficit` are the day-ahead and the imbalance prices per MWh, for the problem's periods.
    """
    fee = context.site.market.trading_fee_per_mwh
    if context.single_price:
        beyond = prohibitive_penalty(context.site, dam)
        surplus = dam - beyond
        deficit = dam + beyond
    return with_position(
        problem, Exposure(position_mwh, np.minimum(surplus, dam - fee), np.maximum(deficit, dam + fee))
    )


def cost_of_selling(market: Market) -> float:
    """The fee and the tariff on a MWh of PV that is sold. Below this price, curtailing is better."""
    return market.trading_fee_per_mwh + (0.0 if market.tariff_at_battery else market.tariff_out_per_mwh)


def rest_battery(context: DayContext, opening: State, pv_mwh: Floats | None = None) -> Proposal:
    """Bids the PV forecast alone, or else `pv_mwh`. It needs no solver, so it is also the safe plan."""
    pv = context.forecast.pv.point if pv_mwh is None else pv_mwh
    states = context.split(opening)
    outputs = context.split_pv(pv)
    schedule = Schedule.total(
        {key: _at_rest(own, states[key], outputs[key]) for key, own in by_member(context).items()}
    )
    return Proposal(in_lots(context, pv - context.load_mwh - schedule.curtailed_mwh), schedule)


def _at_rest(context: DayContext, opening: State, pv: Floats) -> Schedule:
    """One site's day with its battery at rest. PV that would be sold at a loss is curtailed."""
    market, load = context.site.market, context.load_mwh
    losing = (context.forecast.prices.dam < cost_of_selling(market)) & context.forecast.complete
    unsold = np.where(losing, np.maximum(pv - load, 0.0), 0.0).tolist()
    return context.physics.follow(
        opening, lambda period, _: Target(0.0, unsold[period]), pv, load, 0 * pv, context.headrooms
    )


def in_lots(context: DayContext, mwh: Floats) -> Floats:
    """The bid for delivering `mwh`: what contracts leave of it, in whole lots within the grid's limits.

    A consumer bids nothing.
    """
    if context.site.market.role == "consumer":
        return np.zeros_like(mwh)
    sold = context.contracted_mwh
    export_limit, import_limit = context.grid_limits
    return whole_lots(mwh - sold, context.site.market.lot_mwh, import_limit + sold, export_limit - sold)


def coarse_lots(context: DayContext) -> list[Note]:
    """A warning for a site that cannot fill two lots in a period, so that rounding outweighs any strategy."""
    site, physics = context.site, context.physics
    most = min(physics.max_discharge + (site.pv.capacity_mw * physics.hours if site.pv else 0.0), physics.export_limit)
    if site.market.role == "consumer" or most >= 2 * site.market.lot_mwh:
        return []
    return [
        Note(
            "The site is small for lots of {lot} MWh (market.lot_mwh), so much of its energy settles as imbalance.",
            {"lot": site.market.lot_mwh},
        )
    ]
