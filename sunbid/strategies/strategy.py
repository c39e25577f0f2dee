"""A `Strategy`, what it may see when it controls a period, and the simple rules that strategies share."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from sunbid.battery.physics import Schedule, State, Target
from sunbid.common.members import ALONE, by_member
from sunbid.common.periods import Floats
from sunbid.models.observation import Observation
from sunbid.optimize.problem import Problem
from sunbid.strategies.context import DayContext, Proposal

_ROUNDING_MWH = 1e-9


class ControlContext(NamedTuple):
    """All that a strategy may use to control one period."""

    context: DayContext
    schedule: Schedule
    """The schedule that was planned on the day before."""
    position_mwh: Floats
    """All that is to be delivered: contracts, the bid, and the intraday trades so far."""
    observation: Observation
    period: int
    state: State

    @property
    def net_output_mwh(self) -> float:
        """This period's PV less its load."""
        return self.observation.pv_read.item(self.period) - self.observation.load_read.item(self.period)

    @property
    def members(self) -> dict[str, "ControlContext"]:
        """In a company, each member's part of this context. Each keeps the whole company's position."""
        states = self.context.split(self.state)
        return {
            key: self._replace(
                context=own,
                schedule=self.schedule.members[key],
                observation=self.observation.members[key],
                state=states[key],
            )
            for key, own in self.context.members.items()
        }

    def rest_of_day(self) -> Problem:
        """Every battery from this period on, on the latest point forecasts and with no price on energy yet."""
        rest = slice(self.period, self.context.periods)
        return Problem.together(
            {
                key: own.context.problem(own.state, own.observation.pv.point[rest], own.observation.load_mwh[rest])
                for key, own in by_member(self).items()
            }
        )


def in_turn(current: ControlContext, run: Callable[[ControlContext], Schedule]) -> dict[str, Schedule]:
    """Runs a rule for one site on each member in turn, so that each covers what the others leave of the position.

    Batteries go first, so that no PV is curtailed that one of them could store. A member whose turn is still to come
    is expected to keep to its plan. `run` gives a member's schedule from the current period on.
    """
    members = current.members
    if not members:
        return {ALONE: run(current)}
    net_outputs = {
        key: np.nan_to_num(own.observation.pv_read - own.observation.load_read) for key, own in members.items()
    }
    deliveries = {
        key: net_outputs[key] + own.schedule.flow_mwh - own.schedule.curtailed_mwh for key, own in members.items()
    }
    left = current.position_mwh - sum(deliveries.values())
    schedules = {}
    for key in sorted(members, key=lambda key: not members[key].context.site.has_battery):
        done = schedules[key] = run(members[key]._replace(position_mwh=left + deliveries[key]))
        periods = slice(current.period, current.period + len(done.stored_mwh))
        left[periods] += (deliveries[key] - net_outputs[key])[periods] - (done.flow_mwh - done.curtailed_mwh)
    return {key: schedules[key] for key in members}


def curtailed_for(current: ControlContext, flow_mwh: float) -> Target:
    """This flow, with any surplus curtailed where delivering it is expected to lose money.

    Under a single imbalance price, PV that was left unsold stays curtailed: letting it through would be a bet.
    """
    context = current.context
    period = current.period
    prices = current.observation.prices
    price = prices.dam if context.single_price or context.site.market.role == "consumer" else prices.surplus
    loses = price.item(period) < context.least_surplus_price(period)
    unsold = context.single_price and current.schedule.curtailed_mwh.item(period) > _ROUNDING_MWH
    if not (loses or unsold):
        return Target(flow_mwh)
    surplus = max(current.net_output_mwh + flow_mwh - float(current.position_mwh[period]), 0.0)
    if loses:
        return Target(flow_mwh, surplus)
    error = current.net_output_mwh - float(context.forecast.pv.point[period] - context.load_mwh[period])
    return Target(flow_mwh, max(surplus - max(error, 0.0), 0.0))


def under_ceiling(target: Target, expected_pv_mwh: float, pv_mwh: float) -> Target:
    """The target with the curtailment that really results when the PV differs from what was expected.

    A set-point curtails by a ceiling on the PV, so the curtailed energy changes with that output.
    """
    if target.curtailed_mwh <= _ROUNDING_MWH:
        return target
    return Target(target.flow_mwh, max(pv_mwh - expected_pv_mwh + target.curtailed_mwh, 0.0))


def follow_schedule(current: ControlContext) -> Target:
    return curtailed_for(current, current.schedule.flow_in(current.period))


@dataclass(frozen=True)
class Strategy:
    """A way to bid and to control the battery. Whatever it asks for, the battery's and the grid's limits hold."""

    roles: tuple[str, ...]
    """The kinds of site that it suits."""
    bid: Callable[[DayContext, State], Proposal]
    """Makes the bid and the schedule, from the forecasts and the battery as expected at midnight."""
    control: Callable[[ControlContext], Target] = follow_schedule
    """The rule for one site in one period. Under predictive control it stands in when the solver fails."""
    predict: Callable[[ControlContext], Problem] | None = None
    """Predictive control: the problem from this period on, of whose optimum only the first step is carried out."""
    trade: Callable[[ControlContext], Floats] | None = None
    """The intraday trades to make at this period's start: MWh sold for each period of the day."""
    uses_battery: bool = True
    trade_ahead: Callable[[ControlContext, datetime], Floats] | None = None
    """The intraday trades to make at that moment of the day before, once that market is open."""
    pv_at: Callable[[DayContext, Floats], Floats] | None = None
    """The PV to offer at these day-ahead prices, if that depends on them."""
    sells_battery: bool = True
    """False if the bid leaves out what the battery is to discharge."""
