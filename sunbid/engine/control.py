"""The third step of a day: run the batteries, one period at a time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from sunbid.battery.physics import Schedule, State, Target
from sunbid.common.errors import SolverError
from sunbid.common.members import ALONE, by_member
from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.engine.agreements import with_peak
from sunbid.engine.clear import observe, opening_trades, strategy_in_force
from sunbid.engine.plan import NO_PLAN, Plan
from sunbid.engine.record import Command, DayRecord
from sunbid.market.clearing import Position
from sunbid.models.forecasts import DayForecast
from sunbid.models.later import may_change
from sunbid.models.observation import Observation
from sunbid.optimize.optimise import next_steps
from sunbid.settlement.actuals import energy_price, metered
from sunbid.settlement.terms import Activation, activation
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.strategies.combined import hold_position
from sunbid.strategies.context import DayContext
from sunbid.strategies.expectation import by_rule
from sunbid.strategies.intraday import limit_prices
from sunbid.strategies.strategy import ControlContext, Strategy, under_ceiling

NO_TRADES_IN_TIME = Note("The solver gave no intraday trades in time, so none were advised.")


class Decision(NamedTuple):
    """What is done in one period, within all limits."""

    state: State
    """The battery at the period's end. Its `flow_mwh` is the set-point."""
    curtailed_mwh: float
    export_mwh: float
    """The energy through the grid meter, with the period's PV and load as read, or else as last forecast."""
    trades_mwh: Floats
    """What is sold intraday at this period's start, with a value for each period of the day."""
    notes: tuple[Note, ...] = ()
    limit_prices: Floats | None = None
    """The worst price worth taking for each of those trades. It is worked out only for a live site."""
    members: Mapping[str, "Decision"] = MappingProxyType({})
    """Each member's part of a company's decision. The state and energy are their sums, and the trades are shared."""

    @classmethod
    def total(cls, parts: Mapping[str, "Decision"]) -> "Decision":
        if ALONE in parts:
            return parts[ALONE]
        state = State.total({key: own.state for key, own in parts.items()})
        curtailed = sum(own.curtailed_mwh for own in parts.values())
        export = sum(own.export_mwh for own in parts.values())
        return next(iter(parts.values()))._replace(
            state=state, curtailed_mwh=curtailed, export_mwh=export, members=parts
        )


@dataclass(frozen=True)
class ActualDispatch:
    """What the battery did in a day, and what was traded intraday."""

    schedule: Schedule
    intraday_mwh: Floats
    notes: tuple[Note, ...] = ()
    peak_mwh: float = 0.0
    """The month's highest import as control last saw it, under a peak charge."""


def observations_of(site: Site, forecast: DayForecast, known: AsOf) -> list[Observation]:
    """What control knows in each period of the day. It is the same for every strategy, so they can share it."""
    # Once the whole day has been screened, each period's part of it is quick to read.
    metered(site, known, forecast.starts)
    energy_price(site, known, forecast.starts)
    look = observe if may_change(site, forecast, known) else Observation.at
    return [look(site, forecast, known, period) for period in range(len(forecast.starts))]


def control_day(
    site: Site,
    plan: Plan,
    observations: Sequence[Observation],
    opening: State,
    position: Position,
    record: DayRecord,
    known: AsOf,
    simulate_trades: bool = True,
    first: int = 0,
) -> ActualDispatch:
    """Runs the periods of `observations`, which begin with period `first`. `opening` is the battery before that one.

    `plan` is the one that is followed, as `replanned` gives it.
    The battery does what was measured, or else what was commanded, or else what its strategy would have had it do.
    Intraday trades are those on record, or else those that were advised. Only a day with no record at all has
    its trades simulated. What a reserve was called for comes on top of a flow that was not measured.
    """
    context = plan.context(site)
    recorded = position.intraday_mwh
    trading = simulate_trades and recorded is None and record.battery_basis == "simulated"
    traded = record.advised_ahead_mwh if recorded is None else recorded
    if traded is None:
        traded = opening_trades(site, plan, position, known) if trading else np.zeros(context.periods)
    if first and recorded is None:
        traded = sum(
            (record.commands[period].trades_mwh for period in sorted(record.commands) if period < first), traded
        )
    planned = by_member(plan.schedule)
    runs = {
        key: _SiteRun(own, planned[key], record.member(key), known.member(key), first, state)
        for (key, own), state in zip(by_member(context).items(), context.split(opening).values(), strict=True)
    }
    # Where every battery is on record, a plant beside them is not simulated either.
    steered = [record.member(key) for key in context.steered]
    notes = dict[object, Note]()
    for period, observation in enumerate(observations, first):
        if (command := record.commands.get(period)) and recorded is None:
            traded = traded + command.trades_mwh
        seen = by_member(observation)
        if plan.choice == NO_PLAN or all(own.has(period) for own in steered):
            for key, run in runs.items():
                run.advance(seen[key])
            continue
        held = position.day_ahead_mwh + traded
        state = State.total({key: run.state for key, run in runs.items()})
        decision = control_period(context, plan, observation, state, held, trading)
        due = held.item(period) + decision.trades_mwh.item(period) + context.contracted_mwh.item(period)
        for key, own in by_member(decision).items():
            runs[key].advance(seen[key], own, due - (decision.export_mwh - own.export_mwh))
        traded = traded + decision.trades_mwh
        notes |= {note.kind: note for note in decision.notes}
    schedule = Schedule.total({key: Schedule.of_rows(run.rows) for key, run in runs.items()})
    return ActualDispatch(schedule, traded, tuple(notes.values()), max(run.state.peak_mwh for run in runs.values()))


class _SiteRun:
    """One site's battery through the periods of a day."""

    def __init__(
        self, context: DayContext, planned: Schedule, record: DayRecord, known: AsOf, first: int, opening: State
    ) -> None:
        self.context = context
        self.state = record.corrected(first, opening)
        self.rows: list[tuple[float, float, float, float]] = []
        """For each period so far: the charge, the discharge, the curtailment and the stored energy."""
        self._planned = planned
        self._record = record
        self._called = activation(context.reserve, known, context.forecast.starts)
        self._ordered = known.values("curtailment_order_mwh", context.forecast.starts) > 0
        self._charges_peak = context.site.market.charges_peak

    def advance(self, observation: Observation, simulated: Decision | None = None, due_mwh: float = 0.0) -> None:
        """Runs a period as measured, or else as commanded, or else as `simulated`, or else at rest.

        `due_mwh` is the part of the position that the simulation left to this site.
        """
        context = self.context
        period = observation.period
        if self._record.measured[period]:
            charge = float(self._record.telemetry.charge_mwh[period])
            discharge = float(self._record.telemetry.discharge_mwh[period])
            state = _after_flows(context, self.state, charge, discharge)
            curtailed = _forced_curtailment(context, observation, state.flow_mwh)
        else:
            decision = self._unmeasured(observation, simulated, due_mwh)
            state = decision.state
            curtailed = decision.curtailed_mwh
            charge = max(0.0, -state.flow_mwh)
            discharge = max(0.0, state.flow_mwh)
        if self._charges_peak:
            pv, load = _pv_and_load(observation)
            state = with_peak(context.site, state, self.state.peak_mwh, pv - load - curtailed + state.flow_mwh)
        self.state = self._record.corrected(period + 1, state)
        self.rows.append((charge, discharge, curtailed, self.state.stored_mwh))

    def _unmeasured(self, observation: Observation, simulated: Decision | None, due_mwh: float) -> Decision:
        context = self.context
        period = observation.period
        called = self._called
        command = self._record.commands.get(period)
        if command or simulated is None:
            decision = _as_commanded(context, observation, self.state, command)
            call_mwh = called.mwh.item(period) if called else 0.0
        else:
            decision = _under_order(context, observation, self.state, simulated) if self._ordered[period] else simulated
            call_mwh = _to_meet_call(context, self._planned, called, decision, due_mwh, period) if called else 0.0
        return _with_call(context, observation, self.state, decision, call_mwh) if call_mwh else decision


def control_period(
    context: DayContext,
    plan: Plan,
    observation: Observation,
    state: State,
    position_mwh: Floats,
    trading: bool = True,
    live: bool = False,
    advised: Floats | None = None,
) -> Decision:
    """Trades, then sets the battery. With no price, or no news of the PV at all, the battery follows its plan.

    `live` says that the period is not over, so that its reading cannot be in yet: the forecast stands in for it.
    `advised` are the period's trades, if they have been decided already.
    """
    period = observation.period
    notes: list[Note] = []
    strategy = strategy_in_force(context, plan, observation, position_mwh)
    position_mwh = position_mwh + context.contracted_mwh
    if strategy.trade and not trading:
        strategy = replace(strategy, predict=hold_position, trade=None)
    current = ControlContext(context.known_in(period), plan.schedule, position_mwh, observation, period, state)
    priced = not math.isnan(observation.published.item(period))
    trades = _trades(strategy, current, notes) if advised is None else advised
    limits = limit_prices(current._replace(observation=observation.blind), trades) if live and trades.any() else None
    if strategy.trade or advised is not None:
        current = current._replace(position_mwh=position_mwh + trades)
    outcome = _with_readings(observation)
    blind = False
    if not (priced and (observation.has_news or live or observation.forecast.updated)):
        targets = {key: own.target(period) for key, own in by_member(plan.schedule).items()}
        if context.site.has_battery:
            notes.append(Note("A reading or a day-ahead price was missing, so the battery followed its plan."))
    elif context.site.control.reacts:
        targets = _targets(strategy, current._replace(observation=outcome), notes)
    else:
        blind = True
        targets = _targets(strategy, current._replace(observation=observation.blind), notes)
    parts = {}
    for key, own in by_member(current).items():
        pv, load = _pv_and_load(by_member(outcome)[key])
        after, curtailed = _carried_out(strategy, by_member(context)[key], own, targets[key], (pv, load), blind, notes)
        parts[key] = Decision(after, curtailed, pv - curtailed - load + after.flow_mwh, trades)
    return Decision.total(parts)._replace(notes=tuple(notes), limit_prices=limits)


def _carried_out(
    strategy: Strategy,
    context: DayContext,
    current: ControlContext,
    asked: Target,
    pv_and_load: tuple[float, float],
    blind: bool,
    notes: list[Note],
) -> tuple[State, float]:
    """One site's battery after the period, and the PV curtailed. A `blind` target did not see the period's readings."""
    period = current.period
    state = current.state
    pv, load = pv_and_load
    target = context.overridden(period, asked)
    if target is not asked:
        notes.append(Note("A trader has overridden the battery's power.", warning=False))
    # Even under the safe plan, the battery holds its reserve and follows a trader's override.
    headroom = current.context.headroom(period)
    may_run = strategy.uses_battery or headroom is not None or target is not asked
    available = context.available.item(period) if may_run else 0.0
    if blind and current.observation.is_read:
        # A set-point is held to the limits on the forecast when it is given, and then meets the period's real ones.
        expected_pv = float(current.observation.blind.pv.point[period])
        expected_load = float(current.observation.blind.load_mwh[period])
        given, _ = context.physics.step(state, target, expected_pv, expected_load, available, headroom=headroom)
        target = under_ceiling(Target(given.flow_mwh, target.curtailed_mwh), expected_pv, pv)
    return context.physics.step(state, target, pv, load, available, headroom=headroom)


def _trades(strategy: Strategy, current: ControlContext, notes: list[Note]) -> Floats:
    if strategy.trade and not math.isnan(current.observation.published[current.period]):
        try:
            return strategy.trade(current._replace(observation=current.observation.blind))
        except SolverError:
            notes.append(NO_TRADES_IN_TIME)
    return np.zeros(current.context.periods)


def _targets(strategy: Strategy, current: ControlContext, notes: list[Note]) -> dict[str, Target]:
    """What each member is asked for: by one MILP for them all, or else by the rule."""
    if strategy.predict:
        try:
            best = next_steps(strategy.predict(current))
        except SolverError:
            if current.context.site.has_battery:
                notes.append(Note("The solver gave no set-point in time, so a simple rule steered the battery."))
        else:
            notes.extend(best.notes)
            return best.first_targets
    if math.isnan(current.net_output_mwh):
        current = current._replace(observation=current.observation.with_forecast_as_reading())
    if not current.context.members:
        return {ALONE: strategy.control(current)}
    return {key: own.target(0) for key, own in by_rule(strategy, current, periods=1).members.items()}


def _as_commanded(context: DayContext, observation: Observation, state: State, command: Command | None) -> Decision:
    """The set-point, as far as the battery could follow it."""
    period = observation.period
    observation = _with_readings(observation)
    pv, load = _pv_and_load(observation)
    # A discharge that meets the export limit gives way, unless curtailment was commanded to make room for it.
    flow_mwh = command.flow_mwh if command else 0.0
    forced = _forced_curtailment(context, observation, flow_mwh) if command and command.curtails else 0.0
    available = float(context.available[period])
    after, _ = context.physics.step(state, Target(flow_mwh, forced), pv, load, available, planned=True)
    curtailed = _forced_curtailment(context, observation, after.flow_mwh)
    return Decision(after, curtailed, pv - curtailed - load + after.flow_mwh, np.zeros(context.periods))


def _under_order(context: DayContext, observation: Observation, state: State, decision: Decision) -> Decision:
    """While the grid operator holds the plant back, the battery may serve the site's load, but adds no export."""
    period = observation.period
    observation = _with_readings(observation)
    pv, load = _pv_and_load(observation)
    allowed_mwh = max(load - pv, 0.0)
    if decision.state.flow_mwh <= allowed_mwh:
        return decision
    physics = replace(context.physics, ramp=math.inf)
    target = Target(allowed_mwh, decision.curtailed_mwh)
    after, curtailed = physics.step(state, target, pv, load, float(context.available[period]))
    return decision._replace(state=after, curtailed_mwh=curtailed, export_mwh=pv - curtailed - load + after.flow_mwh)


def _to_meet_call(
    context: DayContext, planned: Schedule, called: Activation, decision: Decision, due_mwh: float, period: int
) -> float:
    """The MWh to add to the flow to meet a reserve call. A battery that was recharging must stop that as well."""
    imbalance = np.full(context.periods, decision.export_mwh - due_mwh)
    has_position = context.site.market.role != "consumer"
    flow = decision.state.flow_mwh + called.mwh
    shortfall = called.shortfall_mwh(flow, planned.flow_mwh, imbalance if has_position else None)
    return float((called.mwh + np.sign(called.mwh) * shortfall)[period])


def _with_call(
    context: DayContext, observation: Observation, state: State, decision: Decision, called_mwh: float
) -> Decision:
    """The decision with the reserve's activation added. It ignores the ramp, the cycle cap and the least power."""
    period = observation.period
    observation = _with_readings(observation)
    pv, load = _pv_and_load(observation)
    physics = replace(context.physics, ramp=math.inf, daily_discharge=math.inf, least_flow=0.0, grid_charging=True)
    target = Target(decision.state.flow_mwh + called_mwh, decision.curtailed_mwh)
    after, curtailed = physics.step(state, target, pv, load, float(context.available[period]))
    return decision._replace(state=after, curtailed_mwh=curtailed, export_mwh=pv - curtailed - load + after.flow_mwh)


def _pv_and_load(observation: Observation) -> tuple[float, float]:
    """The readings of the observation's own period."""
    return observation.pv_read.item(observation.period), observation.load_read.item(observation.period)


def _with_readings(observation: Observation) -> Observation:
    """The observation, with the latest forecast standing in if its period lacks a reading."""
    return observation if observation.is_read else observation.with_forecast_as_reading()


def _after_flows(context: DayContext, state: State, charge_mwh: float, discharge_mwh: float) -> State:
    """The battery after a measured charge and discharge. No power limit applies, since they have happened."""
    physics = context.physics
    change = sum(physics.change_from(flow, state.stored_mwh) for flow in (-charge_mwh, discharge_mwh))
    stored = min(max(physics.after_leak(state.stored_mwh) + change, 0.0), physics.capacity)
    return State(stored, discharge_mwh - charge_mwh, state.discharged_mwh + discharge_mwh)


def _forced_curtailment(context: DayContext, observation: Observation, flow_mwh: float) -> float:
    """The PV that must have been curtailed to keep the export limit. A real meter already reads without any other."""
    pv, load = _pv_and_load(observation)
    over_limit_mwh = pv - load + flow_mwh - context.physics.export_limit
    return min(over_limit_mwh, max(pv, 0.0)) if over_limit_mwh > 0 else 0.0
