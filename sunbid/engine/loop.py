"""Runs a planned day through clearing, control and settlement, and a backtest through one day after another.

A live site runs a day on its record of fills, commands and readings. A backtest runs it on a blank record.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from sunbid.battery.physics import State
from sunbid.engine.agreements import with_peak
from sunbid.engine.clear import clear_day, replanned
from sunbid.engine.day_state import DayState, Done
from sunbid.engine.plan import Evaluations, Plan, cutoff_period, expected_opening, plan_day
from sunbid.engine.record import DayRecord
from sunbid.engine.settle import CarryOver, Settled, settle_day
from sunbid.engine.shadow import DaySimulator
from sunbid.engine.track_record import TrackRecord
from sunbid.models.forecasts import DayForecast
from sunbid.models.observation import Observation
from sunbid.site import Site
from sunbid.site.history import AsOf, History
from sunbid.strategies.registry import BASELINE


def run_day(
    site: Site,
    plan: Plan,
    record: DayRecord,
    known: AsOf,
    opening: CarryOver,
    *,
    observations: Sequence[Observation] | None = None,
    done: Done | None = None,
    like: Settled | None = None,
) -> Settled:
    """Clears, controls and settles a planned day.

    Args:
        site: The settings in force on that day.
        plan: The day's first step.
        record: What is known to have happened.
        known: The history, up to the day's end at least.
        opening: What the day before handed over.
        observations: Those of another run on the same forecasts, to save working them out again.
        done: The position and the dispatch, if they are known already, so that only the money is counted again.
        like: Another run of the same day, whose readings and prices this one shares.
    """
    state = DayState(site, plan, record, known, lambda: opening, done, observations)
    return settle_day(site, plan, state.cleared, state.so_far, known, opening, record, like)


def walk_forward(
    site: Site, history: History, forecasts: Sequence[DayForecast], names: Sequence[str], evaluate: bool = True
) -> Iterator[dict[str, Settled]]:
    """Each day's result for each strategy. The forecasts are of consecutive days."""
    for [results] in walk_together(site, history, [Walk(forecasts, names, evaluate)]):
        yield results


class Walk(NamedTuple):
    """Some strategies, and the forecasts of consecutive days that they run on."""

    forecasts: Sequence[DayForecast]
    names: Sequence[str]
    evaluate: bool = True
    """False leaves out the expected nets that no choice needs."""


def walk_together(site: Site, history: History, walks: Sequence[Walk]) -> Iterator[list[dict[str, Settled]]]:
    """Run several walks through the same days side by side, so that each day's data are read only once."""
    reality = history.hindsight()
    walkers = [_Walker(site, history, reality, walk) for walk in walks]
    for forecasts in zip(*(walk.forecasts for walk in walks), strict=True):
        first = DaySimulator(site, forecasts[0], reality)
        simulators = [first, *(DaySimulator(site, forecast, reality, like=first) for forecast in forecasts[1:])]
        yield list(map(_Walker.run, walkers, forecasts, simulators))


class _Walker:
    """What the strategies of one walk carry from day to day."""

    def __init__(self, site: Site, history: History, reality: AsOf, walk: Walk) -> None:
        self._site = site
        self._history = history
        self._reality = reality
        self._walk = walk
        self._carry_overs = dict.fromkeys(walk.names, CarryOver.first(site))
        self._expected = dict(self._carry_overs)
        self._track_record = TrackRecord()

    def run(self, forecast: DayForecast, simulator: DaySimulator) -> dict[str, Settled]:
        """Plans and runs the next day under each strategy."""
        site, reality = self._site, self._reality
        past = self._track_record.before(forecast.day, self._history.as_of(site.gate_closure(forecast.day)))
        evaluations: Evaluations = {}
        # The daily choice often runs the same day as the candidate that it chose, so this is worked out only once.
        midnights: dict[tuple[str, State, float, State], State] = {}
        results: dict[str, Settled] = {}
        for name, carry_over in self._carry_overs.items():
            foreseen = self._expected[name]
            own = site.without_reserves() if name == BASELINE else site
            health = foreseen.health
            evaluate = self._walk.evaluate
            plan = plan_day(own, name, forecast, foreseen.state, health, evaluations, evaluate, past.get(name, ()))
            key = (plan.choice, plan.opening, plan.wear_per_mwh, carry_over.state)
            done = simulator.carry_out(own, plan, carry_over)
            like = next(iter(results.values()), None)
            day = run_day(own, plan, DayRecord.of(plan), reality, carry_over, done=done, like=like)
            shadows, bid_gain = simulator.shadows(own, plan, day.position, day.actuals, carry_over)
            day = replace(day, shadows=shadows, bid_gain=bid_gain)
            self._track_record.add(own, name, plan, day.shadows)
            if key not in midnights:
                cutoff = cutoff_period(site, forecast)
                at_cutoff = day.dispatch.schedule.state_before(cutoff, carry_over.state)
                at_cutoff = with_peak(site, at_cutoff, at_cutoff.peak_mwh, day.money["export_mwh"][:cutoff])
                # Not `day.position`, which holds the updates that a green plant sent after the cut-off.
                cleared = clear_day(own, plan, DayRecord.of(plan), reality)
                followed = replanned(own, plan, cleared, reality)
                midnights[key] = expected_opening(own, followed, reality, at_cutoff, cleared.day_ahead_mwh)
            # Tomorrow is planned before today is over, so it knows only this morning's health.
            self._expected[name] = replace(carry_over, state=midnights[key])
            if own is not site:
                # What was worked out without the reserves is of no use to a strategy that must hold them.
                evaluations.clear()
                midnights.clear()
            results[name] = day
        self._carry_overs = {name: day.closing for name, day in results.items()}
        return results
