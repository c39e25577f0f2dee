"""Two rules of thumb, which look at a day's prices and at nothing else.

Each is held to the charge at which the MILP ends the day. Otherwise a rule could win by luck, with energy that
it left for a day which neither had seen.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sunbid.battery.physics import BatteryModel, Schedule, State, Target
from sunbid.battery.reserve import grid_limits
from sunbid.common.periods import Floats
from sunbid.optimize.optimise import optimise
from sunbid.optimize.problem import Problem
from sunbid.studies.dispatch.run import curtailed_without_battery

_MET_MWH = 1e-9


class RuleSchedule(NamedTuple):
    """What a rule of thumb asks for, before the battery's limits are applied."""

    shares: Floats
    """The share of full power in each period: discharging if positive, and charging if negative."""
    ranks: Floats
    """Each period's rank, from 0 to 1. If the battery cannot do it all, the periods with the lowest rank come first."""


Rule = Callable[[Floats, BatteryModel], RuleSchedule]


def threshold(price: Floats, physics: BatteryModel) -> RuleSchedule:
    """Charge below the day's median price, and discharge above it."""
    return RuleSchedule(np.sign(price - np.median(price)), np.arange(len(price)) / len(price))


def peak_shaving(price: Floats, physics: BatteryModel) -> RuleSchedule:
    """Charge in as many of the cheapest periods as fill the battery, and discharge in as many of the dearest."""
    usable = physics.highest - physics.lowest
    side = np.sign(price - np.median(price))
    to_fill = usable / physics.change_from(-physics.max_charge, physics.lowest)
    to_empty = usable / -physics.change_from(physics.max_discharge, physics.highest)
    # Where more than half of the day is at the lowest or the highest price, the median is that price.
    if price.min() < price.max():
        side[price == price.min()], side[price == price.max()] = -1, 1
    rank = np.where(side < 0, _ranks(price), _ranks(-price))
    return RuleSchedule(side * np.clip(np.where(side < 0, to_fill, to_empty) - rank, 0, 1), rank / len(price))


RULES: dict[str, Rule] = {"threshold": threshold, "peak-shaving": peak_shaving}


def by_rule(rule: Rule, problem: Problem, price: Floats, closing: State) -> Schedule:
    """One day by `rule`, ending at `closing`."""
    wanted = rule(price, _left_to_trade(problem))
    if problem.physics.ramp == math.inf:
        schedule = _followed(problem, wanted, closing.stored_mwh)
        if abs(schedule.closing().stored_mwh - closing.stored_mwh) <= _MET_MWH:
            return schedule
    return _nearest(problem, wanted, closing)


def _left_to_trade(problem: Problem) -> BatteryModel:
    """The battery less what a reserve holds back all day."""
    physics, reserve = problem.physics, problem.reserve
    if reserve is None:
        return physics
    return replace(
        physics,
        lowest=float(reserve.lowest_mwh.min()),
        highest=float(reserve.highest_mwh.max()),
        max_charge=max(physics.max_charge - float(reserve.down_mwh.min()), _MET_MWH),
        max_discharge=max(physics.max_discharge - float(reserve.up_mwh.min()), _MET_MWH),
    )


def _ranks(values: Floats) -> Floats:
    return np.argsort(np.argsort(values, kind="stable")).astype(float)


def _followed(problem: Problem, wanted: RuleSchedule, closing_mwh: float) -> Schedule:
    """Follow the rule, but buy no more than its later periods can sell, and sell no more than they can buy back."""
    physics = problem.physics
    none = np.zeros(problem.periods)
    spilt = curtailed_without_battery(problem)
    pv = problem.connection.pv_mwh if problem.connection else none
    available = none + 1 if problem.available is None else problem.available
    export_limit, import_limit = grid_limits(problem.reserve, physics, problem.periods)
    most_in = np.minimum(physics.max_charge * available, import_limit if physics.grid_charging else pv)
    most_out = np.minimum(physics.max_discharge * available, np.maximum(export_limit - (pv - spilt), 0.0))
    if reserve := problem.reserve:
        most_in = np.minimum(most_in, physics.max_charge * available - reserve.down_mwh)
        most_out = np.minimum(most_out, physics.max_discharge * available - reserve.up_mwh)
    left = _left_to_trade(problem)
    flows = np.clip(
        wanted.shares * np.where(wanted.shares < 0, left.max_charge, left.max_discharge), -most_in, most_out
    )
    ceilings = _levels_that_lead_to(closing_mwh, np.maximum(flows, 0), physics)
    floors = _levels_that_lead_to(closing_mwh, np.minimum(flows, 0), physics)
    dumping = none > (problem.connection.export_value if problem.connection else 0)

    def target(period: int, state: State) -> Target:
        flow = flows.item(period)
        held = physics.after_leak(state.stored_mwh)
        if flow < 0:
            allowed = (physics.daily_discharge - state.discharged_mwh) / physics.discharge_efficiency
            room = min(ceilings[period], closing_mwh + allowed) - held
            flow = max(flow, physics.flow_for(max(room, 0.0), state.stored_mwh))
        elif flow > 0:
            flow = min(flow, physics.flow_for(min(floors[period] - held, 0.0), state.stored_mwh))
        return Target(flow, math.inf if dumping[period] else 0.0)

    return physics.follow(problem.opening, target, pv, none, available, reserve.headrooms() if reserve else None)


def _levels_that_lead_to(closing_mwh: float, flows: Floats, physics: BatteryModel) -> list[float]:
    """For each period's end, the charge from which the later flows end the day at `closing_mwh`."""
    levels = [closing_mwh]
    for flow in flows[:0:-1].tolist():
        level = levels[-1] - (physics.change_from(flow, levels[-1]) if flow else 0.0)
        levels.append(
            min(max(physics.lowest + (level - physics.lowest) / physics.kept, physics.lowest), physics.highest)
        )
    return levels[::-1]


def _nearest(problem: Problem, wanted: RuleSchedule, closing: State) -> Schedule:
    """Where the rule alone cannot end the day as it must, the model finds the schedule that departs least from it."""
    order = wanted.ranks / 100
    against = 100.0
    meter = problem.connection
    if meter:
        meter = replace(meter, export_value=np.sign(meter.export_value) / 1e4, import_cost=against)
    rule_problem = replace(
        problem,
        charge_cost=np.where(wanted.shares < 0, 0.01 + order, against),
        discharge_cost=np.where(wanted.shares > 0, order - 1, against),
        connection=meter,
        monthly_net=None,
        final_mwh=closing.stored_mwh,
        final_flow_mwh=closing.flow_mwh,
    )
    return optimise(rule_problem).schedule
