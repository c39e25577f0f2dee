"""The first step of a day: choose a strategy and make its bid."""

import math
from dataclasses import dataclass, replace
from datetime import timedelta

from sunbid.errors import SolverError
from sunbid.history import AsOf
from sunbid.notes import Note
from sunbid.optimize.physics import Schedule, State
from sunbid.periods import DAY, Floats
from sunbid.site import Site
from sunbid.strategies.expectation import by_rule, expected_net, with_foresight
from sunbid.strategies.offers import coarse_lots, rest_battery
from sunbid.strategies.outlook import Outlook
from sunbid.strategies.registry import BASELINE, STRATEGIES, candidates
from sunbid.strategies.sight import Sight
from sunbid.strategies.situation import Offer, Situation
from sunbid.strategies.strategy import Moment

Appraisals = dict[tuple[str, State, float], tuple[Offer, float]]
"""One day's offers and expected nets, kept so that strategies with a candidate in common work it out once."""


@dataclass(frozen=True)
class Plan:
    """All that control and settlement need to know of a day's bid."""

    choice: str
    """The strategy that runs the day."""
    outlook: Outlook
    opening: State
    """The battery as expected at midnight."""
    wear_per_mwh: float
    bid_mwh: Floats
    schedule: Schedule
    expected_nets: dict[str, float]
    """Of each candidate. NaN where there was nothing to base it on."""
    notes: tuple[Note, ...] = ()
    """Includes the outlook's."""

    @property
    def expected_net(self) -> float:
        return self.expected_nets.get(self.choice, math.nan)

    def situation(self, site: Site) -> Situation:
        return Situation(site, self.outlook, self.wear_per_mwh)


def plan_day(
    site: Site,
    name: str,
    outlook: Outlook,
    opening: State,
    health: float | None = None,
    appraisals: Appraisals | None = None,
    appraise: bool = True,
) -> Plan:
    """The plan of strategy `name`. If the solver fails for every candidate, it bids the PV alone, and says so.

    `appraise=False` leaves out the expected net where there is no choice to make.
    """
    situation = Situation(site, outlook, site.battery.wear_per_mwh(health))
    appraisals = {} if appraisals is None else appraisals
    names, notes, offers, nets = candidates(site, name), [*coarse_lots(situation), *outlook.notes], {}, {}
    for candidate in names:
        key = (candidate, opening, situation.wear_per_mwh)
        try:
            if key not in appraisals:
                appraisals[key] = _appraised(candidate, situation, opening, appraise or len(names) > 1)
            offers[candidate], nets[candidate] = appraisals[key]
        except SolverError:
            notes.append(Note("The solver gave no schedule for {strategy} in time.", {"strategy": candidate}))
    if not offers:
        notes.append(Note("The safe plan is used: it counts on the PV forecast alone, and the battery rests."))
        offers[BASELINE], nets[BASELINE] = _appraised(BASELINE, situation, opening, appraise)
    # Rounding keeps the solver's noise from breaking a tie; the first of equals wins.
    choice = max(nets, key=lambda candidate: round(nets[candidate], 2))
    offer = offers[choice]
    return Plan(
        choice, outlook, opening, situation.wear_per_mwh, offer.bid_mwh, offer.schedule, nets, (*notes, *offer.notes)
    )


def _appraised(name: str, situation: Situation, opening: State, appraise: bool) -> tuple[Offer, float]:
    strategy, complete = STRATEGIES[name], situation.outlook.complete
    offer = (strategy.bid if complete else rest_battery)(situation, opening)
    return offer, expected_net(strategy, situation, offer, opening) if appraise and complete else math.nan


def cutoff_period(site: Site, outlook: Outlook) -> int:
    """How many of a day's periods are over when the next day's plan stops reading the meter."""
    latest_start = site.readings_cutoff(outlook.day + DAY) - timedelta(minutes=outlook.minutes)
    return int(outlook.starts.searchsorted(latest_start, side="right"))


def expected_opening(site: Site, plan: Plan, known: AsOf, state: State, position_mwh: Floats | None = None) -> State:
    """The battery as the day after `plan` is expected to find it, from its `state` before period `cutoff_period`."""
    period, strategy = cutoff_period(site, plan.outlook), STRATEGIES[plan.choice]
    seen = Sight.at(site, plan.outlook, known, period).blind
    sight = replace(seen, pv_read=seen.pv.point, load_read=seen.load_mwh[: len(plan.bid_mwh)])
    position = plan.bid_mwh if position_mwh is None else position_mwh
    moment = Moment(plan.situation(site), plan.schedule, position, sight, period, state)
    try:
        closing = (with_foresight(strategy, moment)[0] if strategy.predict else by_rule(strategy, moment)).closing()
    except SolverError:
        closing = by_rule(strategy, moment).closing()
    # Without a ramp limit the last flow bears on nothing.
    return State(round(closing.stored_mwh, 9), round(closing.flow_mwh, 9) if site.battery.ramp_mw_per_hour else 0.0)
