"""Kulyk et al., scenario 2: buy the charge day-ahead, cover deficits with it, and release the rest in the evening."""

from dataclasses import replace

import numpy as np

from sunbid.battery.physics import State, Target
from sunbid.common.periods import Floats
from sunbid.optimize.objectives import against
from sunbid.optimize.optimise import optimise
from sunbid.optimize.problem import Exposure, Trading
from sunbid.strategies.combined import likely_errors
from sunbid.strategies.context import DayContext, Proposal
from sunbid.strategies.offers import day_problem, in_lots, rest_battery
from sunbid.strategies.single_price import deterrent, worth_of_balance
from sunbid.strategies.strategy import ControlContext, Strategy, curtailed_for


def _bid(context: DayContext, opening: State) -> Proposal:
    """Buys what is expected to pay: discharge is valued at the imbalance prices that it is likely to meet."""
    pv, prices = context.forecast.pv, context.forecast.prices
    alone = rest_battery(context, opening)
    pv_bid = pv.point - context.load_mwh - alone.schedule.curtailed_mwh
    position = Exposure(pv_bid, *_imbalance_prices(context), likely_errors(pv))
    cost = prices.dam + context.site.market.trading_fee_per_mwh
    nothing = np.zeros(context.periods)
    charging = Trading(nothing, cost, nothing, nothing + context.physics.max_charge, only_to_charge=True)
    problem = day_problem(context, opening, pv.point)
    best = optimise(against(replace(problem, stored_value=0.0), position, charging))
    # PV that would be curtailed charges the battery for nothing.
    bought = np.maximum(best.schedule.charge_mwh - alone.schedule.curtailed_mwh, 0.0)
    return Proposal(in_lots(context, pv_bid - bought), best.schedule, best.notes)


def _imbalance_prices(context: DayContext) -> tuple[Floats, Floats]:
    """Under a single price, energy that is bought in order to be released as a surplus would be a bet on it."""
    prices = context.forecast.prices
    if context.single_price:
        return prices.dam - deterrent(context.site, prices.dam), prices.dam + worth_of_balance(prices.dam)
    return prices.surplus, prices.deficit


def _control(current: ControlContext) -> Target:
    period = current.period
    shortfall = current.position_mwh.item(period) - current.net_output_mwh
    bought = current.schedule.charge_mwh.item(period)
    return curtailed_for(current, _towards_final(current, max(shortfall, -bought if bought else _release(current))))


def _towards_final(current: ControlContext, flow_mwh: float) -> float:
    """The nearest flow after which the charging still planned, or full discharge, reaches `soc_final` by midnight."""
    context = current.context
    final = context.site.battery.soc_final
    if final is None:
        return flow_mwh
    later = slice(current.period + 1, None)
    physics = context.physics
    stored = current.state.stored_mwh
    gap = final * physics.capacity - physics.after_leak(stored)
    most_out = context.available[later] * min(physics.max_discharge, physics.export_limit)
    rise, fall = (
        sum(physics.change_from(flow, stored) for flow in flows.tolist())
        for flows in (-current.schedule.charge_mwh[later], most_out)
    )
    most, least = (
        min(max(physics.flow_for(gap - change, stored), -physics.max_charge), physics.max_discharge)
        for change in (rise, fall)
    )
    return min(max(flow_mwh, least), most)


def _release(current: ControlContext) -> float:
    """The energy to discharge now: what is stored beyond the needs of the evening's better-priced periods."""
    context, period = current.context, current.period
    if period < context.before(context.site.strategy.evening_start) or context.single_price:
        return 0.0
    physics = context.physics
    price = current.observation.prices.surplus
    final = context.site.battery.soc_final
    if price[period] <= context.wear_per_mwh:
        return 0.0
    kept = physics.lowest if final is None else final * physics.capacity
    power = min(physics.max_discharge, physics.export_limit)
    if headroom := context.headroom(period):
        kept = max(kept, headroom.lowest_mwh)
        power = min(power, physics.max_discharge - headroom.up_mwh)
    better = float(context.available[period + 1 :] @ (price[period + 1 :] > price[period]))
    left = (current.state.stored_mwh - kept) * physics.discharge_efficiency
    return max(left - better * power, 0.0)


BALANCING = Strategy(("producer",), _bid, _control, sells_battery=False)
