"""Steps that the strategies' bids share: the day-ahead schedule, its floors, and lots."""

import numpy as np

from sunbid.battery.physics import State, Target
from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.market.lots import whole_lots
from sunbid.optimize.objectives import against, at_price
from sunbid.optimize.optimise import optimise
from sunbid.optimize.problem import Exposure, Problem
from sunbid.site.market import Market
from sunbid.strategies.context import DayContext, Proposal
from sunbid.strategies.single_price import deterrent


def day_problem(context: DayContext, opening: State, pv_mwh: Floats, reserve_share: float = 0.0) -> Problem:
    """The whole day, with the night's required charge (Kulyk et al., section 5.4, step 4) and a reserve after it."""
    physics, settings = context.physics, context.site.strategy
    floor = np.zeros(context.periods)
    dawn = max(context.before(settings.night_end), 1) - 1
    if reserve_share:
        floor[dawn:] = physics.lowest + reserve_share * (physics.highest - physics.lowest)
    if opening.stored_mwh < settings.required_soc * physics.capacity:
        floor[dawn] = max(floor[dawn], settings.required_soc * physics.capacity)
    return context.problem(opening, pv_mwh, context.load_mwh).but(floor_mwh=floor)


def sell_day_ahead(context: DayContext, opening: State, pv_mwh: Floats, reserve_share: float = 0.0) -> Proposal:
    """Bids `pv_mwh` and the battery schedule that earns most at the forecast prices."""
    key = (sell_day_ahead, opening, pv_mwh.tobytes(), reserve_share)
    return context.shared.recall(key, lambda: _best_sale(context, opening, pv_mwh, reserve_share))


def _best_sale(context: DayContext, opening: State, pv_mwh: Floats, reserve_share: float) -> Proposal:
    prices, market = context.forecast.prices, context.site.market
    problem = day_problem(context, opening, pv_mwh, reserve_share)
    best = optimise(at_price(problem, prices.dam, market.trading_fee_per_mwh))
    bid = in_lots(context, pv_mwh - context.load_mwh - best.schedule.curtailed_mwh + best.schedule.flow_mwh)
    if market.lot_mwh:
        # The battery takes up the rounding where it can.
        best = optimise(
            delivering(context, problem, bid + context.contracted_mwh, prices.dam, prices.surplus, prices.deficit)
        )
    return Proposal(bid, best.schedule, best.notes)


def delivering(
    context: DayContext, problem: Problem, position_mwh: Floats, dam: Floats, surplus: Floats, deficit: Floats
) -> Problem:
    """The problem of delivering a position as cheaply as can be, never gambling on imbalance prices."""
    fee = context.site.market.trading_fee_per_mwh
    if context.single_price:
        beyond = deterrent(context.site, dam)
        surplus = dam - beyond
        deficit = dam + beyond
    return against(problem, Exposure(position_mwh, np.minimum(surplus, dam - fee), np.maximum(deficit, dam + fee)))


def cost_of_selling(market: Market) -> float:
    """The fee and the tariff on a MWh of PV that is sold. Below this price, curtailing is better."""
    return market.trading_fee_per_mwh + (0.0 if market.tariff_at_battery else market.tariff_out_per_mwh)


def rest_battery(context: DayContext, opening: State, pv_mwh: Floats | None = None) -> Proposal:
    """Bids the PV forecast alone, or else `pv_mwh`. It needs no solver, so it is also the safe plan."""
    market, load = context.site.market, context.load_mwh
    pv = context.forecast.pv.point if pv_mwh is None else pv_mwh
    losing = (context.forecast.prices.dam < cost_of_selling(market)) & context.forecast.complete
    unsold = np.where(losing, np.maximum(pv - load, 0.0), 0.0).tolist()
    schedule = context.physics.follow(opening, lambda period, _: Target(0.0, unsold[period]), pv, load, 0 * pv)
    return Proposal(in_lots(context, pv - load - schedule.curtailed_mwh), schedule)


def in_lots(context: DayContext, mwh: Floats) -> Floats:
    """The bid for delivering `mwh`: what contracts leave of it, in whole lots within the grid's limits.

    A consumer bids nothing.
    """
    physics, lot = context.physics, context.site.market.lot_mwh
    if context.site.market.role == "consumer":
        return np.zeros_like(mwh)
    sold = context.contracted_mwh
    return whole_lots(mwh - sold, lot, physics.import_limit + sold, physics.export_limit - sold)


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
