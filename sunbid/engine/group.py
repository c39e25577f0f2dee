"""Batteries that are controlled against their balancing group's net imbalance.

Each site runs the usual day, and is told the other members' expected imbalance.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sunbid.common.periods import Floats
from sunbid.engine.clear import clear_day, day_before, replanned
from sunbid.engine.control import observations_of
from sunbid.engine.loop import run_day
from sunbid.engine.plan import Plan, cutoff_period, expected_opening, plan_day
from sunbid.engine.record import DayRecord
from sunbid.engine.settle import CarryOver, Settled
from sunbid.models.forecasts import DayForecast
from sunbid.models.observation import Observation
from sunbid.site import Site
from sunbid.site.history import AsOf, History

STEERED = "combined"
"""The strategy that steers for a group: its control weighs every imbalance, and it makes no trades."""


@dataclass(frozen=True)
class Member:
    site: Site
    history: History
    forecasts: Sequence[DayForecast]


@dataclass(frozen=True)
class _MemberDay:
    """One member's day, once the auction is over."""

    site: Site
    reality: AsOf
    plan: Plan
    followed: Plan
    """The plan with its schedule fitted to what cleared."""
    position_mwh: Floats
    observations: Sequence[Observation]

    @classmethod
    def planned(cls, member: Member, forecast: DayForecast, foreseen: CarryOver) -> "_MemberDay":
        site = member.site
        reality = member.history.hindsight()
        plan = plan_day(site, STEERED, forecast, foreseen.state, foreseen.ageing.health, evaluate=False)
        position = clear_day(site, plan, DayRecord.of(plan), reality)
        to_deliver = day_before(site, plan, position.day_ahead_mwh, reality, forecast.starts[0]).position_mwh
        followed = replanned(site, plan, position, reality)
        return cls(site, reality, plan, followed, to_deliver, observations_of(site, forecast, reality))

    def expected_imbalances(self, within_period: bool, done: Settled | None) -> Floats:
        """The member's imbalance in each period, with a row for each period in which it is so expected.

        Its battery is expected to follow its plan. Only one who reacts `within_period` sees that period's own readings,
        and what the battery does in it, if that is `done`.
        """
        seen = self.observations if within_period else [observation.blind for observation in self.observations]
        periods = len(self.position_mwh)
        planned = self.followed.schedule
        output = np.array([observation.pv.point - observation.load_mwh[:periods] for observation in seen])
        battery = np.tile(planned.flow_mwh - planned.curtailed_mwh, (periods, 1))
        if within_period and done is not None:
            schedule = done.dispatch.schedule
            np.fill_diagonal(battery, schedule.flow_mwh - schedule.curtailed_mwh - done.money["activated_mwh"])
        if self.plan.context(self.site).green:
            return np.zeros_like(output)  # The imbalance is the Guaranteed Buyer's.
        return output + battery - self.position_mwh


def walk_group(members: Sequence[Member]) -> Iterator[list[Settled]]:
    """Each day's result for each member. All bid for themselves, and steer against the group's net imbalance.

    The batteries act in the members' order: each covers what those before it have left.
    """
    carry_overs = [CarryOver.first(member.site) for member in members]
    expected = list(carry_overs)
    for forecasts in zip(*(member.forecasts for member in members), strict=True):
        days = list(map(_MemberDay.planned, members, forecasts, expected))
        results: list[Settled] = []
        # By whether the one who looks can react within a period. Each row is a member.
        views = {
            reacts: np.array([day.expected_imbalances(reacts, None) for day in days])
            for reacts in {day.site.control.reacts for day in days}
        }
        totals = {reacts: view.sum(axis=0) for reacts, view in views.items()}
        for number, (day, carry_over) in enumerate(zip(days, carry_overs, strict=True)):
            site, reacts = day.site, day.site.control.reacts
            record = replace(DayRecord.of(day.plan), others_mwh=totals[reacts] - views[reacts][number])
            settled = run_day(site, day.plan, record, day.reality, carry_over, observations=day.observations)
            schedule = settled.dispatch.schedule
            if True in totals:
                totals[True] += day.expected_imbalances(True, settled) - views[True][number]
            at_cutoff = schedule.state_before(cutoff_period(site, day.plan.forecast), carry_over.state)
            midnight = expected_opening(site, day.followed, day.reality, at_cutoff, settled.position_mwh)
            expected[number] = replace(carry_over, state=midnight)
            results.append(settled)
        carry_overs = [settled.closing for settled in results]
        yield results
