"""The one loop of a day. A live site's books run it on their record, and a backtest on a blank one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from sunbid.battery.physics import State
from sunbid.common.periods import Floats
from sunbid.engine.agreements import with_peak
from sunbid.engine.clear import clear_day, replanned
from sunbid.engine.control import ActualDispatch, control_day, observations_of
from sunbid.engine.plan import Evaluations, Plan, cutoff_period, expected_opening, plan_day
from sunbid.engine.record import DayRecord
from sunbid.engine.settle import CarryOver, Settled, settle_day
from sunbid.engine.shadow import DaySimulator
from sunbid.engine.track_record import TrackRecord
from sunbid.market.clearing import Position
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
    done: tuple[Position, ActualDispatch] | None = None,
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
    if done:
        position, dispatch = done
    else:
        position = clear_day(site, plan, record, known)
        observations = observations or observations_of(site, plan.forecast, known)
        dispatch = control_day(site, plan, observations, opening.state, position, record, known)
    return settle_day(site, plan, position, dispatch, known, opening, record, like)


def last_certain(site: Site, record: DayRecord, period: int, simulate_trades: bool) -> int | None:
    """The last period up to `period` at whose start the battery's state is fully known, or None.

    A simulation can start there. The stored energy must be given or measured, and the site must have no limit that
    depends on earlier periods: a ramp, a cap on cycles or a peak charge.
    """
    battery = site.battery
    looks_back = battery.ramp_mw_per_hour or battery.max_cycles_per_day is not None or site.market.charges_peak
    if looks_back or (simulate_trades and record.battery_basis == "simulated"):
        return None
    unknown = State(math.nan)
    for earlier in range(period, -1, -1):
        if not math.isnan(record.corrected(earlier, unknown).stored_mwh):
            return earlier
    return None


def state_before(
    site: Site, plan: Plan, record: DayRecord, known: AsOf, opening: State, period: int, simulate_trades: bool = False
) -> tuple[State, Floats]:
    """The battery at the start of `period` in a day that is under way, and the position held by then."""
    position = clear_day(site, plan, record, known)
    first = last_certain(site, record, period, simulate_trades) or 0
    observations = [Observation.at(site, plan.forecast, known, each) for each in range(first, period)]
    so_far = control_day(site, plan, observations, opening, position, record, known, simulate_trades, first)
    state = so_far.schedule.state_before(period - first, record.corrected(first, opening))
    state = state._replace(peak_mwh=so_far.peak_mwh)
    return state, position.day_ahead_mwh + so_far.intraday_mwh


def expected_midnight(site: Site, plan: Plan, record: DayRecord, known: AsOf, opening: State) -> State:
    """The battery as the next day's plan expects to find it, from the record of this day's morning."""
    simulated = record.battery_basis == "simulated"
    state, held = state_before(site, plan, record, known, opening, cutoff_period(site, plan.forecast), simulated)
    position = clear_day(site, plan, record, known)
    if simulated and position.intraday_mwh is None:
        held = position.day_ahead_mwh  # Simulated intraday trades were never made.
    return expected_opening(site, replanned(site, plan, position, known), known, state, held)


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
    """Each day's results of several walks over the same days. They share only the work of reading each day."""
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
        # A choice often runs the very day that its candidate does.
        midnights: dict[tuple[str, State, float, State], State] = {}
        results: dict[str, Settled] = {}
        for name, carry_over in self._carry_overs.items():
            foreseen = self._expected[name]
            own = site.without_reserves() if name == BASELINE else site
            health = foreseen.ageing.health
            evaluate = self._walk.evaluate
            plan = plan_day(own, name, forecast, foreseen.state, health, evaluations, evaluate, past.get(name, ()))
            key = (plan.choice, plan.opening, plan.wear_per_mwh, carry_over.state)
            done = simulator.carry_out(own, plan, carry_over.state)
            like = next(iter(results.values()), None)
            day = run_day(own, plan, DayRecord.of(plan), reality, carry_over, done=done, like=like)
            day = simulator.with_shadows(own, day, carry_over)
            self._track_record.add(own, name, plan, day.shadows)
            if key not in midnights:
                cutoff = cutoff_period(site, forecast)
                at_cutoff = day.dispatch.schedule.state_before(cutoff, carry_over.state)
                at_cutoff = with_peak(site, at_cutoff, at_cutoff.peak_mwh, day.money["export_mwh"][:cutoff])
                followed = replanned(own, plan, day.position, reality)
                midnights[key] = expected_opening(own, followed, reality, at_cutoff, day.position_mwh)
            # Tomorrow is planned before today is over, so it knows only this morning's health.
            self._expected[name] = replace(carry_over, state=midnights[key])
            if own is not site:
                # What was worked out without the reserves is of no use to a strategy that must hold them.
                evaluations.clear()
                midnights.clear()
            results[name] = day
        self._carry_overs = {name: day.closing for name, day in results.items()}
        return results
