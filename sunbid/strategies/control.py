"""The second step of a day: steer the battery, one period at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sunbid.errors import SolverError
from sunbid.history import AsOf
from sunbid.notes import Note
from sunbid.optimize.optimise import optimise
from sunbid.optimize.physics import Schedule, State, Target
from sunbid.periods import Floats
from sunbid.site import Site
from sunbid.strategies.outlook import Outlook
from sunbid.strategies.plan import Plan
from sunbid.strategies.registry import STRATEGIES
from sunbid.strategies.sight import Sight
from sunbid.strategies.situation import Situation
from sunbid.strategies.strategy import Moment, Strategy


@dataclass(frozen=True)
class Step:
    """One period's decisions, within all limits."""

    state: State
    """At the period's end. Its `flow_mwh` is the set-point."""
    curtailed_mwh: float
    export_mwh: float
    """What this sends through the grid meter, on the reading or else on the latest forecast."""
    trades_mwh: Floats
    """Sold on the intraday market at the period's start, for each period of the day."""
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class Course:
    """What was done in a day."""

    schedule: Schedule
    intraday_mwh: Floats
    notes: tuple[Note, ...] = ()


def sights_of(site: Site, outlook: Outlook, known: AsOf) -> list[Sight]:
    """What each period of a day can see of `known`. Strategies can share these."""
    return [Sight.at(site, outlook, known, period) for period in range(len(outlook.starts))]


def control_day(
    site: Site, plan: Plan, sights: Sequence[Sight], opening: State, position_mwh: Floats | None = None
) -> Course:
    """Runs the periods of `sights`, from the day's first on. `position_mwh` is what cleared, if not the bid."""
    situation, state, steps = plan.situation(site), opening, []
    position, traded = plan.bid_mwh if position_mwh is None else position_mwh, np.zeros(len(plan.bid_mwh))
    for sight in sights:
        steps.append(control_period(situation, plan, sight, state, position + traded))
        state, traded = steps[-1].state, traded + steps[-1].trades_mwh
    notes = {note.template: note for step in steps for note in step.notes}
    return Course(Schedule.of([(step.state, step.curtailed_mwh) for step in steps]), traded, tuple(notes.values()))


def control_period(
    situation: Situation, plan: Plan, sight: Sight, state: State, position_mwh: Floats, live: bool = False
) -> Step:
    """Trades, then steers. Without the period's reading or price, the battery follows its plan.

    `live` says that the period is not over, so that its reading cannot be in yet: the forecast stands in for it.
    """
    strategy, period, notes = STRATEGIES[plan.choice], sight.period, list[Note]()
    moment = Moment(situation, plan.schedule, position_mwh, sight, period, state)
    priced, trades = not math.isnan(sight.published[period]), np.zeros(situation.periods)
    if strategy.trade and priced:
        try:
            trades = strategy.trade(moment._replace(sight=sight.blind))
        except SolverError:
            notes.append(Note("The solver gave no intraday trades in time, so none were advised."))
    read = not math.isnan(moment.net_output_mwh)
    if not read:
        sight = _with_forecast_as_reading(sight)
    if priced and (read or live):
        target = _steer(strategy, moment._replace(sight=sight, position_mwh=position_mwh + trades), notes)
    else:
        target = plan.schedule.target(period)
        notes.append(Note("A reading or a day-ahead price was missing, so the battery followed its plan."))
    pv, load = float(sight.pv_read[period]), float(sight.load_read[period])
    available = float(situation.available[period]) * strategy.uses_battery
    after, curtailed = situation.physics.step(state, target, pv, load, available)
    return Step(after, curtailed, pv - curtailed - load + after.flow_mwh, trades, tuple(notes))


def _steer(strategy: Strategy, moment: Moment, notes: list[Note]) -> Target:
    if strategy.predict:
        try:
            best = optimise(strategy.predict(moment), replayed=1)
        except SolverError:
            notes.append(Note("The solver gave no set-point in time, so a simple rule steered the battery."))
        else:
            notes.extend(best.notes)
            return best.schedule.target(0)
    return strategy.steer(moment)


def _with_forecast_as_reading(sight: Sight) -> Sight:
    pv, load, period = sight.pv_read.copy(), sight.load_read.copy(), sight.period
    pv[period], load[period] = sight.pv.point[period], sight.load_mwh[period]
    return replace(sight, pv_read=pv, load_read=load)
