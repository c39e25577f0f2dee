"""One period's set-point for an energy management system.

Giving one reads the day's state and writes one command. It neither imports, settles nor loads a learner, so it
answers in moments.
"""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property

import pandas as pd

from sunbid.battery.physics import State
from sunbid.battery.steering import ResponseCurve
from sunbid.common.errors import MissingDataError, SettingsError, SolverError, StoreError
from sunbid.common.members import ALONE, by_member
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, day_periods, local_day
from sunbid.engine.clear import intraday_opening, observe
from sunbid.engine.control import NO_TRADES_IN_TIME, Decision, control_period
from sunbid.engine.day_state import DayState
from sunbid.engine.doubts import SITE_READINGS
from sunbid.engine.record import DayRecord
from sunbid.engine.response_curve import response_curve
from sunbid.models.observation import Observation
from sunbid.screening.findings import doubts
from sunbid.screening.settings import doubt_settings
from sunbid.services.advice import Trade, advise_ahead, listed_trades
from sunbid.services.ingest import Intake, import_inbox
from sunbid.services.position import read_day
from sunbid.services.running import midnight, not_kept, shown
from sunbid.services.settings.last_good import party_on
from sunbid.services.settings.settings_check import usable_site
from sunbid.site import Site
from sunbid.site.company import require_single
from sunbid.store.commands import ControlStep, add_control_step, control_steps
from sunbid.store.database import NewerStoreError, Store, open_store, peek_store, read_store
from sunbid.store.encoding import seconds
from sunbid.store.plans import PlanHead, plan_strategies, standing_plans
from sunbid.strategies.context import DayContext
from sunbid.strategies.registry import DAILY_CHOICE, STRATEGIES

_WAIT_SECONDS = 2.0
_LEAD = timedelta(minutes=5)
"""How long before its period a set-point may be given."""
_CLOCK_SLACK = timedelta(minutes=1)
"""A call this near to a period's start, on either side, counts as made at that start."""
_READ = ("pv_mwh", "load_mwh", *SITE_READINGS, "dam_price", "idm_price")


@dataclass(frozen=True)
class SetPoint:
    start: str
    minutes: int
    choice: str
    mode: str
    """The site's `control.mode`: whether to hold `grid_target_mw` or `setpoint_mw`."""
    given: bool
    """True if it is on the record that settlement reads; False if it was only shown."""
    setpoint_mw: float
    """The battery's power on the grid side: discharge if positive, charge if negative."""
    charge_mwh: float
    discharge_mwh: float
    """These two are the period's energy. A set-point that is given late counts only for the time that is left."""
    curtailed_mwh: float
    grid_target_mw: float
    """What the grid meter should show: export if positive."""
    opening_mwh: float
    opening_from: str
    """`given`, `measured` or `estimated`."""
    stored_mwh: float
    """The energy that the battery will hold at the period's end."""
    intraday_trades: tuple[Trade, ...]
    notes: tuple[Note, ...]


def set_point(
    site: Site, now: datetime, at: datetime | None = None, stored_mwh: float | None = None, *, give: bool = True
) -> SetPoint:
    """The set-point for the period in which `at` falls. It takes no site lock, so a long run cannot hold it up.

    For the period that is under way or begins within five minutes, it is given: it goes on the record that settlement
    reads. For any other period, or without `give`, it is only shown, and nothing is written.

    Args:
        site: The present settings. A member's set-point is its part of one decision for its whole company.
        now: The moment of the call.
        at: A time in the period. Unset: the period under way, or in its last minute the next one.
        stored_mwh: The battery's charge at the period's start, if the caller knows it. It counts as a reading.
        give: False only shows the set-point.
    """
    site, key = _party_at(site, now, at)
    with peek_store(site, frozen=False) as store:
        asked = _ask(store, site, key, now, at, stored_mwh)
        step = asked.step()
        if not (give and asked.is_due):
            return asked.reply(step, False, *_for_tomorrow(store, asked, give=False))
    try:
        with open_store(site, _WAIT_SECONDS) as store:
            for_tomorrow = _for_tomorrow(store, asked, give=True)
            add_control_step(store, asked.head.id, step, asked.notes)
    except NewerStoreError:
        raise
    except StoreError as error:
        return asked.reply(step, False, (), (not_kept(error),))
    return asked.reply(step, True, *for_tomorrow)


def control(
    site: Site, now: datetime, at: datetime | None = None, stored_mwh: float | None = None, *, give: bool = True
) -> SetPoint:
    """Import the inbox, and then give `set_point`. The command calls this, since no other process imports for it."""
    _check_charge(site, stored_mwh)
    party, key = _party_at(site, now, at)
    if key != ALONE:
        with peek_store(party, frozen=False) as store:
            is_given = give and _is_due(party, *_period_at(store, party, now, at), now)
        news = import_inbox(party, now).notes if is_given else ()
        point = set_point(site, now, at, stored_mwh, give=give)
        return replace(point, notes=(*(note for note in news if note.warning), *point.notes))
    with peek_store(site, frozen=False) as store:
        head, period = _period_at(store, site, now, at)
        looked = Intake(store, site, now).look()
    faults: tuple[Note, ...] = ()
    if looked is None and give and _is_due(site, head, period, now):
        try:
            with open_store(site, _WAIT_SECONDS) as store:
                looked = Intake(store, site, now).run()
        except NewerStoreError:
            raise
        except StoreError as error:
            faults = (not_kept(error),)
    if looked is None:
        with read_store(site) as copy:  # The inbox has news, which a question must not write into the store.
            looked = Intake(copy, site, now).run()
            asked = _ask(copy, site, ALONE, now, at, stored_mwh)
            point = asked.reply(asked.step(), False, *_for_tomorrow(copy, asked, give=False))
    else:
        point = set_point(site, now, at, stored_mwh, give=give)
    return replace(point, notes=(*faults, *(note for note in looked.notes if note.warning), *point.notes))


def control_with_curve(site: Site, now: datetime, stored_mwh: float | None) -> tuple[SetPoint, ResponseCurve]:
    """The present period's set-point, and the curve by which a fast loop carries it out. It writes nothing.

    Both are means over the whole period, since the loop itself counts what has been delivered of it.
    """
    party, key = _party_at(site, now, now)
    with peek_store(party, frozen=False) as store:
        asked = _ask(store, party, key, now, now, stored_mwh)
    state = asked.state
    point = asked.reply(asked.whole_step(), False, (), ())
    curve = response_curve(
        state.context, state.followed, asked.observation, asked.opening, asked.held, asked.decision, key
    )
    return point, curve


def correct_command(
    store: Store,
    site: Site,
    now: datetime,
    start: datetime,
    flow_mwh: float | None,
    notes: tuple[Note, ...],
    key: str = ALONE,
) -> bool:
    """Record the energy that was really commanded in a period, as when a fault put the battery to rest.

    A `flow_mwh` of None says that what the battery did is unknown. The last energy on record then stays as an
    estimate, and the day is not final until readings cover the period. The trades that were advised in it stand.
    Gives False if the day has no plan, and so no record of commands. In a company's store, `key` is the member.
    """
    day = local_day(start, site.timezone)
    if (head := standing_plans(store, day, day).get(day)) is None:
        return False
    no_trades = [0.0] * len(day_periods(day, site.timezone, head.minutes))
    blank = ControlStep(seconds(start), 0, 0.0, "unknown", 0.0, 0.0, 0.0, 0.0, no_trades, member=key)
    last = [blank, *(step for step in control_steps(store, blank.start, blank.start) if step.member == key)][-1]
    # Of a step, settlement reads only the flow, the trades and a given opening. The rest stays as control expected it.
    energy = last.flow_mwh if flow_mwh is None else flow_mwh
    step = replace(last, made_at=seconds(now), flow_mwh=energy, unknown=flow_mwh is None)
    add_control_step(store, head.id, step, notes)
    return True


@dataclass(frozen=True)
class _ControlCall:
    """One request for a set-point: the day's state, and what the strategy decides for one period of it."""

    now: datetime
    head: PlanHead
    period: int
    state: DayState
    opening: State
    held: Floats
    """The day-ahead and intraday position in MWh."""
    alarms: tuple[Note, ...]
    key: str
    """The member whose battery is asked about. The state and the decision are those of its whole party."""

    @property
    def context(self) -> DayContext:
        return by_member(self.state.context)[self.key]

    @property
    def record(self) -> DayRecord:
        return self.state.record.member(self.key)

    @property
    def start(self) -> pd.Timestamp:
        return self.state.starts[self.period]

    @property
    def hours(self) -> float:
        return self.head.minutes / 60

    @property
    def is_due(self) -> bool:
        return _is_due(self.state.site, self.head, self.period, self.now)

    @cached_property
    def observation(self) -> Observation:
        return observe(self.state.site, self.state.plan.forecast, self.state.known, self.period)

    @cached_property
    def decision(self) -> Decision:
        state = self.state
        # The first advice in a period may have been acted on, so a second call repeats it.
        earlier = state.record.commands.get(self.period)
        advised = earlier.trades_mwh if earlier else None
        return control_period(
            state.context, state.followed, self.observation, self.opening, self.held, advised=advised, live=True
        )

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        state = self.state
        # The last reading of the day before gives the charge at midnight.
        starts = state.starts.insert(0, state.starts[0] - timedelta(hours=self.hours))
        doubted = doubts(state.site, state.known, _READ, starts)
        return (*self.alarms, *(finding.note for finding in doubted), *self.decision.notes)

    def whole_step(self) -> ControlStep:
        """The command to record, as if the set-point were in force for the whole period."""
        record = self.record
        decision = by_member(self.decision)[self.key]
        if self.period in record.given_mwh:
            opening_from = "given"
        elif math.isnan(record.corrected(self.period, State(math.nan)).stored_mwh):
            opening_from = "estimated"
        else:
            opening_from = "measured"
        return ControlStep(
            start=seconds(self.start),
            made_at=seconds(self.now),
            opening_mwh=self.state.context.split(self.opening)[self.key].stored_mwh,
            opening_from=opening_from,
            flow_mwh=decision.state.flow_mwh,
            stored_mwh=decision.state.stored_mwh,
            curtailed_mwh=decision.curtailed_mwh,
            export_mwh=decision.export_mwh,
            trades=decision.trades_mwh.tolist(),
            setpoint_mw=decision.state.flow_mwh / self.hours,
            member=self.key,
        )

    def step(self) -> ControlStep:
        """The command to record. A late one counts only for the time that is left, on top of earlier set-points."""
        whole = self.whole_step()
        if not self.is_due or self.now < self.start + _CLOCK_SLACK:
            return whole
        site, physics = self.context.site, self.context.physics
        hours_left = self.hours - (seconds(self.now) - seconds(self.start)) / 3600
        minutes_left = math.ceil(60 * hours_left)
        available = site.availability("battery", pd.DatetimeIndex([self.now]), minutes_left).item()
        asked_mw = whole.flow_mwh / self.hours
        mw = min(max(asked_mw, -site.battery.max_charge_mw * available), site.battery.max_discharge_mw * available)
        flow_mwh = mw * hours_left
        if earlier := self.record.commands.get(self.period):
            earlier_mw = earlier.flow_mwh / self.hours if earlier.setpoint_mw is None else earlier.setpoint_mw
            flow_mwh += earlier.flow_mwh - earlier_mw * hours_left
        stored_mwh = physics.after_leak(whole.opening_mwh) + physics.change_from(flow_mwh, whole.opening_mwh)
        return replace(
            whole,
            setpoint_mw=mw,
            flow_mwh=flow_mwh,
            stored_mwh=min(max(stored_mwh, 0.0), physics.capacity),
            export_mwh=whole.export_mwh + (mw - asked_mw) * self.hours,
        )

    def reply(
        self, step: ControlStep, given: bool, more_trades: tuple[Trade, ...], first_notes: tuple[Note, ...]
    ) -> SetPoint:
        site, decision = self.state.site, self.decision
        return SetPoint(
            start=shown(site, self.start),
            minutes=self.head.minutes,
            choice=self.state.plan.choice,
            mode=site.control.mode,
            given=given,
            setpoint_mw=_tidy(step.setpoint_mw or 0.0),
            charge_mwh=_tidy(max(-step.flow_mwh, 0.0)),
            discharge_mwh=_tidy(max(step.flow_mwh, 0.0)),
            curtailed_mwh=_tidy(step.curtailed_mwh),
            grid_target_mw=_tidy(step.export_mwh / self.hours),
            opening_mwh=_tidy(step.opening_mwh),
            opening_from=step.opening_from,
            stored_mwh=_tidy(step.stored_mwh),
            intraday_trades=listed_trades(self.state, decision.trades_mwh, decision.limit_prices) + more_trades,
            notes=first_notes + self.notes,
        )


def _party_at(site: Site, now: datetime, at: datetime | None) -> tuple[Site, str]:
    require_single(site, "A set-point")
    return party_on(site, local_day(_moment_meant(now, at), site.timezone))


def _ask(
    store: Store, site: Site, key: str, now: datetime, at: datetime | None, stored_mwh: float | None
) -> _ControlCall:
    _check_charge(site.member(key), stored_mwh)
    head, period = _period_at(store, site, now, at)
    stating = None if stored_mwh is None else {key: {period: stored_mwh}}
    state = read_day(store, site, now, head.day, stating)
    if key not in by_member(state.context):
        note = Note("the plan for {day} was made without {key}, so it has no set-point.")
        raise MissingDataError(replace(note, values={"day": str(head.day), "key": key}), file=site.folder)
    usable, alarms = usable_site(store, state.site, state.known, doubt_settings(state.site, state.known))
    if alarms:
        state = read_day(store, usable, now, head.day, stating)
    # A period that is over is shown as the books simulate it. One that is not builds on real advice alone.
    opening, held = state.before(period, simulate_trades=period < state.periods_over)
    return _ControlCall(now, head, period, state, opening, held, alarms, key)


def _check_charge(site: Site, stored_mwh: float | None) -> None:
    site.require_battery()
    if stored_mwh is not None and not 0 <= stored_mwh <= site.battery.capacity_mwh * (1 + 1e-9):
        raise SettingsError(
            Note(
                "A charge of {stored_mwh:g} MWh is outside 0 to {capacity_mwh:g} MWh.",
                {"stored_mwh": stored_mwh, "capacity_mwh": site.battery.capacity_mwh},
            )
        )


def _moment_meant(now: datetime, at: datetime | None) -> datetime:
    # A controller whose clock is a little fast must not get the period that is ending, and run a whole period behind.
    return at or now + _CLOCK_SLACK - timedelta(seconds=1)


def _period_at(store: Store, site: Site, now: datetime, at: datetime | None) -> tuple[PlanHead, int]:
    """The plan and the period that a call is about."""
    at = _moment_meant(now, at)
    day = local_day(at, site.timezone)
    if (head := standing_plans(store, day, day).get(day)) is None:
        raise MissingDataError(
            Note("{day} has no plan to follow.", {"day": str(day)}),
            file=site.folder,
            shell_advice=f"`sunbid plan --day {day}` makes one.",
        )
    return head, (seconds(at) - seconds(midnight(site, day))) // (60 * head.minutes)


def _is_due(site: Site, head: PlanHead, period: int, now: datetime) -> bool:
    start = day_periods(head.day, site.timezone, head.minutes)[period]
    return bool(start - _LEAD <= now < start + timedelta(minutes=head.minutes))


def _for_tomorrow(store: Store, asked: _ControlCall, give: bool) -> tuple[tuple[Trade, ...], tuple[Note, ...]]:
    """Tomorrow's intraday advice if it is new in the period that was asked for, or a note on why there is none."""
    site, now = asked.state.site, asked.now
    day = asked.head.day + DAY
    head = standing_plans(store, day, day).get(day)
    if head is None or not asked.is_due or now < intraday_opening(site, day):
        return (), ()
    strategy = STRATEGIES.get(plan_strategies(store, head.id)[DAILY_CHOICE]["choice"])
    if strategy is None or strategy.trade_ahead is None:
        return (), ()
    state = read_day(store, site, now, day)
    try:
        advice = advise_ahead(store, state, now, give=give)
    except SolverError:
        return (), (NO_TRADES_IN_TIME,)
    if advice is None or advice.made_at < seconds(asked.start - _LEAD):
        return (), ()
    return listed_trades(state, advice.trades_mwh, advice.limit_prices), ()


def _tidy(value: float) -> float:
    return round(float(value), 6) + 0.0
