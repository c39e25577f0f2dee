"""Kulyk et al., scenario 2: buy the charge day-ahead, cover deficits with it, and release the rest in the evening."""

from dataclasses import replace

import numpy as np

from sunbid.optimize.objectives import against
from sunbid.optimize.optimise import optimise
from sunbid.optimize.physics import State, Target
from sunbid.optimize.problem import Position, Trading
from sunbid.strategies.combined import likely_errors
from sunbid.strategies.offers import day_problem, in_lots, rest_battery
from sunbid.strategies.situation import Offer, Situation
from sunbid.strategies.strategy import Moment, Strategy, curtailed_for


def _bid(situation: Situation, opening: State) -> Offer:
    """Buys what is expected to pay: discharge is valued at the imbalance prices that it is likely to meet."""
    pv, prices = situation.outlook.pv, situation.outlook.prices
    alone = rest_battery(situation, opening)
    pv_bid = pv.point - situation.load_mwh - alone.schedule.curtailed_mwh
    position = Position(pv_bid, prices.surplus, prices.deficit, likely_errors(pv))
    cost, nothing = prices.dam + situation.site.market.trading_fee_per_mwh, np.zeros(situation.periods)
    charging = Trading(nothing, cost, nothing, nothing + situation.physics.max_charge, only_to_charge=True)
    problem = day_problem(situation, opening, pv.point)
    best = optimise(against(replace(problem, stored_value=0.0), position, charging))
    # PV that would be curtailed charges the battery for nothing.
    bought = np.maximum(best.schedule.charge_mwh - alone.schedule.curtailed_mwh, 0.0)
    return Offer(in_lots(situation, pv_bid - bought), best.schedule, best.notes)


def _steer(moment: Moment) -> Target:
    period = moment.period
    shortfall = float(moment.position_mwh[period]) - moment.net_output_mwh
    bought = float(moment.schedule.charge_mwh[period])
    return curtailed_for(moment, _towards_final(moment, max(shortfall, -bought if bought else _release(moment))))


def _towards_final(moment: Moment, flow_mwh: float) -> float:
    """The nearest flow after which the charging still planned, or full discharge, reaches `soc_final` by midnight."""
    situation, later = moment.situation, slice(moment.period + 1, None)
    physics, stored, final = situation.physics, moment.state.stored_mwh, situation.site.battery.soc_final
    if final is None:
        return flow_mwh
    gap = final * physics.capacity - physics.after_leak(stored)
    most_out = situation.available[later] * min(physics.max_discharge, physics.export_limit)
    rise, fall = (
        sum(physics.change_from(flow, stored) for flow in flows.tolist())
        for flows in (-moment.schedule.charge_mwh[later], most_out)
    )
    most, least = (
        min(max(physics.flow_for(gap - change, stored), -physics.max_charge), physics.max_discharge)
        for change in (rise, fall)
    )
    return min(max(flow_mwh, least), most)


def _release(moment: Moment) -> float:
    """What is left after the better evening periods still to come have had their fill."""
    situation, period = moment.situation, moment.period
    if period < situation.before(situation.site.strategy.evening_start):
        return 0.0
    physics, price, final = situation.physics, moment.sight.prices.surplus, situation.site.battery.soc_final
    if price[period] <= situation.wear_per_mwh:
        return 0.0
    kept = physics.lowest if final is None else final * physics.capacity
    better = float(situation.available[period + 1 :] @ (price[period + 1 :] > price[period]))
    left = (moment.state.stored_mwh - kept) * physics.discharge_efficiency
    return max(left - better * min(physics.max_discharge, physics.export_limit), 0.0)


BALANCING = Strategy(("producer",), _bid, _steer)
