"""The one state of a day, as of a moment. Every page, command, set-point, settlement and backtest reads it here.

It runs the day on its record as far as the day has come, and plans the rest anew on the latest forecast. Each part is
worked out only when it is asked for, so a set-point does not pay for the money, nor a settlement for the outlook.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from sunbid.battery.physics import Schedule, State
from sunbid.common.errors import SolverError
from sunbid.common.members import ALONE, by_member
from sunbid.common.periods import Floats, to_seconds
from sunbid.engine.agreements import after_midnight
from sunbid.engine.clear import auction_of, clear_day, observe, planned_delivery, replanned, strategy_in_force
from sunbid.engine.control import ActualDispatch, control_day
from sunbid.engine.open_volume import NOTICEABLE_MWH, OpenVolume, nothing_open, open_volume
from sunbid.engine.plan import NO_PLAN, Plan, cutoff_period, expected_opening
from sunbid.engine.record import DayRecord
from sunbid.engine.settle import CarryOver, expected_actuals, to_settle
from sunbid.market.clearing import Position, PositionBasis, should_clear
from sunbid.models.joint import shared_error
from sunbid.models.later import latest_forecast, may_change
from sunbid.models.observation import Observation
from sunbid.settlement.ledger import settle_party
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.strategies.combined import likely_errors
from sunbid.strategies.context import DayContext
from sunbid.strategies.expectation import by_rule, with_foresight
from sunbid.strategies.green import forecast_to_send, update_deadlines
from sunbid.strategies.strategy import ControlContext

Action = Literal["sell", "buy", "curtail", "battery", "none"]
IntradayBasis = Literal["recorded", "advised", "simulated", "none"]
Done = tuple[Position, ActualDispatch]
"""What cleared in a day that is over, and what the battery did in it."""


@dataclass(frozen=True)
class HeldPosition:
    """What the party must deliver in each period, in MWh. Purchases are negative."""

    offered_mwh: Floats
    """The bid that counts. All NaN if none was entered in time."""
    day_ahead_mwh: Floats
    """What cleared. On the green tariff it is the last forecast that was sent to the Guaranteed Buyer."""
    contracted_mwh: Floats
    intraday_mwh: Floats
    basis: PositionBasis
    """Where the day-ahead volumes come from."""
    intraday_basis: IntradayBasis

    @property
    def total_mwh(self) -> Floats:
        return self.day_ahead_mwh + self.contracted_mwh + self.intraday_mwh


@dataclass(frozen=True)
class BatteryDay:
    """One battery in each period, in MWh with discharge positive. None of these is ever shown as another."""

    planned: Schedule
    """The schedule that the bid was made on."""
    commanded_mwh: Floats
    """NaN where no set-point was given, or the link cannot tell what the battery was following."""
    measured_mwh: Floats
    """NaN where there is no reading."""
    expected: Schedule
    """What the books count so far (measured, else commanded, else simulated), and then the rest as planned anew."""


@dataclass(frozen=True)
class DayState:
    """A delivery day as it stands at the moment of `known`."""

    site: Site
    plan: Plan
    record: DayRecord
    known: AsOf
    """The history as of the moment. A backtest passes the whole history, so that the day counts as over."""
    opening: Callable[[], CarryOver]
    """Gives what the day before hands over. It is called only if needed, since it may have to simulate that day."""
    done: Done | None = None
    """The day's result if it is known already, as it is for a day that has been settled."""
    observations: Sequence[Observation] | None = None
    """What control saw in another run on the same forecasts and history. It saves working that out again."""

    @property
    def day(self) -> date:
        return self.plan.forecast.day

    @property
    def starts(self) -> pd.DatetimeIndex:
        return self.plan.forecast.starts

    @cached_property
    def context(self) -> DayContext:
        return self.plan.context(self.site)

    @cached_property
    def periods_over(self) -> int:
        ends = to_seconds(self.starts) + 60 * self.plan.forecast.minutes
        return int(np.count_nonzero(ends <= self.known.seconds))

    @property
    def is_over(self) -> bool:
        return self.periods_over == len(self.starts)

    @cached_property
    def cleared(self) -> Position:
        """The fills on record, and elsewhere what should have cleared."""
        if self.done:
            return self.done[0]
        if not self.record.live and self.context.green and may_change(self.site, self.plan.forecast, self.known):
            return Position(self._updates_sent())
        return clear_day(self.site, self.plan, self.record, self.known)

    @cached_property
    def followed(self) -> Plan:
        """The plan that control follows: with what cleared, and a schedule that fits it."""
        return replanned(self.site, self.plan, self.cleared, self.known)

    @cached_property
    def so_far(self) -> ActualDispatch:
        """What the battery has done so far, which settlement counts. The period under way counts once commanded."""
        if self.done:
            return self.done[1]
        count = self.periods_over + (self.periods_over in self.record.commands)
        observations = self.observations or self._observed(range(count))
        return self._run(observations, self._opening_state, simulate_trades=self.is_over)

    def before(self, period: int, simulate_trades: bool = False) -> tuple[State, Floats]:
        """The battery at the start of `period`, and the day-ahead and intraday position in MWh that is held by then.

        Unlike `so_far`, it runs only the periods since the battery's charge was last known.
        """
        certain = self._last_certain(period, simulate_trades)
        first = certain or 0
        opening = self.record.corrected(first, self._opening_state if certain is None else State(0.0))
        run = self._run(self._observed(range(first, period)), opening, simulate_trades, first)
        state = run.schedule.state_before(period - first, opening)._replace(peak_mwh=run.peak_mwh)
        return state, self.cleared.day_ahead_mwh + run.intraday_mwh

    @cached_property
    def position(self) -> HeldPosition:
        day_ahead = self.cleared.day_ahead_mwh
        intraday = self.so_far.intraday_mwh
        if self.context.green:
            sent = self.known.values("sent_forecast_mwh", self.starts)
            day_ahead = np.where(np.isnan(sent), day_ahead, sent)
            intraday = 0 * intraday
        offered, contracted = self.record.offered_mwh, self.context.contracted_mwh
        return HeldPosition(offered, day_ahead, contracted, intraday, self.cleared.basis, self._intraday_basis())

    @cached_property
    def outlook(self) -> Observation:
        """The readings so far, the PV and load expected in the other periods, and the published or expected prices."""
        latest = latest_forecast(self.site, self.plan.forecast, self.known)
        return Observation.at(self.site, latest, self.known, min(self.periods_over, len(self.starts) - 1))

    @cached_property
    def batteries(self) -> tuple[BatteryDay, ...]:
        commanded = np.full(len(self.starts), np.nan)
        for period, command in self.record.commands.items():
            commanded[period] = math.nan if command.unknown else command.flow_mwh
        planned = planned_delivery(self.site, self.plan).schedule
        return (BatteryDay(planned, commanded, self.record.telemetry.flow_mwh, self._schedule),)

    @property
    def expected_mwh(self) -> Floats:
        """The energy through the grid meter: as metered so far, and then as expected. Export is positive."""
        return self._ledger["export_mwh"][0]

    @property
    def expected_net(self) -> float:
        """The day's net if nothing more is traded, as a mean over the likely PV output. NaN if it cannot be told."""
        if not (self.plan.forecast.complete or self.is_over):
            return math.nan
        return float(self._ledger["net"][1:].sum(axis=1).mean())

    @cached_property
    def open(self) -> OpenVolume:
        """What is worth trading intraday. Until gate closure nothing is, since the bid can still change."""
        if self.is_over or self.known.seconds < self.site.gate_closure(self.day).timestamp():
            return nothing_open(len(self.starts))
        expected, *likely = self._ledger["imbalance_mwh"]
        # What the orders asked for at the real price, and did not get, is open whatever the PV may do.
        auction = auction_of(self.site, self.plan, self.known).in_full()
        asked = should_clear(self.plan.bid_mwh, self.plan.orders, auction)
        unfilled = np.abs(asked - self.cleared.day_ahead_mwh) > NOTICEABLE_MWH
        likely_mwh = np.where(unfilled, expected, likely)
        prices = self.outlook.prices, self.outlook.idm_price
        return open_volume(self.context, self.known.seconds, expected, likely_mwh, *prices)

    @cached_property
    def actions(self) -> tuple[Action, ...]:
        """What to do in each period: trade its open volume, or else curtail or move the battery unlike the plan."""
        [battery] = self.batteries
        ahead = np.arange(len(self.starts)) >= self.periods_over
        curtails = battery.expected.curtailed_mwh - battery.planned.curtailed_mwh > NOTICEABLE_MWH
        moved_mwh = np.abs(battery.expected.flow_mwh - battery.planned.flow_mwh)
        rescheduled = moved_mwh > max(self.site.market.lot_mwh / 2, NOTICEABLE_MWH)
        cases = [self.open.mwh > 0, self.open.mwh < 0, ahead & curtails, ahead & rescheduled]
        return tuple(np.select(cases, ["sell", "buy", "curtail", "battery"], "none").tolist())

    @cached_property
    def forecast_to_send_mwh(self) -> Floats | None:
        """A green plant's forecast for the Buyer: the latest where it can still be updated, else the last sent."""
        if self.context.green is None or self.plan.choice == NO_PLAN:
            return None
        in_time = to_seconds(update_deadlines(self.context)) >= self.known.seconds
        return np.where(in_time, forecast_to_send(self.context, self.outlook), self.position.day_ahead_mwh)

    def closing(self) -> State:
        """The battery at midnight, as far as this moment can tell."""
        return after_midnight(self._schedule.closing()._replace(peak_mwh=self.so_far.peak_mwh), self.day)

    def closing_as_bid_on(self) -> State:
        """The battery at midnight as the next day's bid expects it, from the record up to that bid's cut-off."""
        simulated = self.record.battery_basis == "simulated"
        state, held = self.before(cutoff_period(self.site, self.plan.forecast), simulated)
        if simulated and self.cleared.intraday_mwh is None:
            held = self.cleared.day_ahead_mwh  # Simulated intraday trades were never made.
        return expected_opening(self.site, self.followed, self.known, state, held)

    @property
    def _opening_state(self) -> State:
        return State.total(self.context.split(self.opening().state))

    def _observed(self, periods: range) -> list[Observation]:
        """What control saw in each period that must be simulated. The others need only the day's readings."""
        site, forecast, known = self.site, self.plan.forecast, self.known
        records = [self.record.member(key) for key in self.context.steered]
        look = observe if may_change(site, forecast, known) else Observation.at
        return [
            self.outlook.in_period(period)
            if all(record.has(period) for record in records)
            else look(site, forecast, known, period)
            for period in periods
        ]

    def _run(
        self, observations: Sequence[Observation], opening: State, simulate_trades: bool, first: int = 0
    ) -> ActualDispatch:
        site, record, known = self.site, self.record, self.known
        return control_day(
            site, self.followed, observations, opening, self.cleared, record, known, simulate_trades, first
        )

    def _last_certain(self, period: int, simulate_trades: bool) -> int | None:
        """The last period up to `period` at whose start the battery's state is fully known, or None.

        The stored energy must be stated or measured, and the site must have no limit that depends on earlier
        periods: a ramp, a cap on cycles or a peak charge. A company's day is always run from its start.
        """
        battery, record = self.site.battery, self.record
        looks_back = battery.ramp_mw_per_hour or battery.max_cycles_per_day is not None or self.site.market.charges_peak
        if looks_back or self.context.members or (simulate_trades and record.battery_basis == "simulated"):
            return None
        unknown = State(math.nan)
        known = (each for each in range(period, -1, -1) if not math.isnan(record.corrected(each, unknown).stored_mwh))
        return next(known, None)

    def _updates_sent(self) -> Floats:
        """What a green plant last sent for each period in a backtest. It sends an update after a later forecast."""
        sent_mwh = self.plan.bid_mwh.copy()
        for period, deadline in enumerate(update_deadlines(self.context)):
            outlook = replace(self, known=self.known.earlier(deadline)).outlook
            if outlook.forecast.updated:
                sent_mwh[period] = forecast_to_send(self.context, outlook)[period]
        return sent_mwh

    def _intraday_basis(self) -> IntradayBasis:
        if any(fill.venue == "intraday" for fill in self.record.fills):
            return "recorded"
        if not self.so_far.intraday_mwh.any():
            return "none"
        return "simulated" if self.is_over and self.record.battery_basis == "simulated" else "advised"

    @cached_property
    def _schedule(self) -> Schedule:
        """The whole day: `so_far`, and then what control is expected to do."""
        past = self.so_far.schedule
        first = len(past.stored_mwh)
        if first == len(self.starts):
            return past
        state = past.state_before(first, self.record.corrected(0, self._opening_state))
        rest = self._planned_anew(first, state._replace(peak_mwh=self.so_far.peak_mwh))
        return past.then(rest)

    def _planned_anew(self, first: int, state: State) -> Schedule:
        """The periods from `first` on, under the day's strategy and on the latest forecast."""
        if self.plan.choice == NO_PLAN:
            nothing = np.zeros(len(self.starts) - first)
            states = self.context.split(state).items()
            return Schedule.total(
                {key: Schedule(nothing, nothing, nothing, nothing + own.stored_mwh) for key, own in states}
            )
        context, outlook = self.context, self.outlook
        traded = self.cleared.day_ahead_mwh + self.so_far.intraday_mwh
        strategy = strategy_in_force(context, self.followed, outlook, traded)
        current = ControlContext(
            context, self.followed.schedule, traded + context.contracted_mwh, outlook, first, state
        )
        if strategy.predict:
            try:
                return with_foresight(strategy, current)[0]
            except SolverError:
                pass  # Control would fall back on the rule too.
        return by_rule(strategy, current._replace(observation=outlook.as_expected()))

    @cached_property
    def _ledger(self) -> dict[str, Floats]:
        """The ledger's columns, with a row for the point forecast and then one for each likely PV output."""
        actuals, unread = expected_actuals(self.site, self.plan, self.outlook, self.known)
        errors = np.vstack([np.zeros(len(unread)), likely_errors(self.outlook.pv) * unread])
        own_errors = shared_error({key: own.pv for key, own in by_member(self.outlook).items()}, errors)
        schedules = {}
        likely = {}
        for key, own in by_member(actuals).items():
            likely[key] = replace(own, pv_mwh=own.pv_mwh + own_errors[key])
            schedule = by_member(self._schedule)[key]
            # Curtailment sets a ceiling on the PV, so it takes up the errors of a period in which there is any.
            curtailed = np.where(schedule.curtailed_mwh > NOTICEABLE_MWH, schedule.curtailed_mwh + own_errors[key], 0.0)
            pv = likely[key].pv_mwh
            export_limit = by_member(self.context)[key].physics.export_limit
            over_limit = pv - own.load_mwh - own.loss_mwh + schedule.flow_mwh - export_limit
            curtailed = np.where(unread, np.maximum(curtailed, over_limit).clip(0, pv), schedule.curtailed_mwh)
            schedules[key] = replace(schedule, curtailed_mwh=curtailed)
        dispatch = replace(self.so_far, schedule=schedules.get(ALONE) or replace(self._schedule, members=schedules))
        actuals = likely.get(ALONE) or replace(actuals, members=likely)
        party = to_settle(
            self.site, self.plan, self.cleared, dispatch, actuals, self.known, self.opening(), self.record
        )
        return settle_party(party).total
