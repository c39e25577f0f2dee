"""One period's set-point for an energy management system. It loads no learner, so it answers in moments."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial

from sunbid.battery.physics import State
from sunbid.battery.steering import ResponseCurve
from sunbid.common.errors import MissingDataError, SettingsError, SolverError, StoreError
from sunbid.common.memory import Memory
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, day_periods, local_day
from sunbid.engine.clear import clear_day, intraday_opening, replanned
from sunbid.engine.control import control_period
from sunbid.engine.doubts import SITE_READINGS
from sunbid.engine.loop import last_certain, state_before
from sunbid.engine.plan import Plan
from sunbid.engine.record import DayRecord
from sunbid.engine.response_curve import response_curve
from sunbid.engine.what_if import with_later_outages
from sunbid.models.observation import Observation
from sunbid.screening.findings import doubts
from sunbid.screening.settings import doubt_settings
from sunbid.services.advice import Trade, advise_ahead, listed
from sunbid.services.books.day_record import load_record
from sunbid.services.books.digests import dispatch_digest
from sunbid.services.books.plan_record import load_plans
from sunbid.services.books.replay import SettlementReplay
from sunbid.services.books.snapshot import check_same_market, snapshot_of
from sunbid.services.ingest import Intake
from sunbid.services.running.clock import midnight, shown
from sunbid.services.running.guard import not_kept
from sunbid.services.settings.settings_check import usable_site
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.store.commands import ControlStep, add_control_step, control_steps
from sunbid.store.database import NewerStoreError, Store, open_store, peek_store, read_store
from sunbid.store.encoding import moment_at, seconds
from sunbid.store.plans import PlanHead, standing_plans
from sunbid.strategies.registry import DAILY_CHOICE

_WAIT_SECONDS = 2.0
_LEAD = timedelta(minutes=5)
"""How long before its period a set-point may be given."""
_WORKED_OUT = Memory(256)
"""Simulated hours and days. A server or a link asks again and again, and need not simulate them each time."""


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
    curtailed_mwh: float
    grid_target_mw: float
    """What the grid meter should show: export if positive."""
    opening_mwh: float
    opening_from: str
    """`given`, `measured` or `estimated`."""
    stored_mwh: float
    """At the period's end."""
    intraday_trades: tuple[Trade, ...]
    notes: tuple[Note, ...]


def control(site: Site, now: datetime, at: datetime, stored_mwh: float | None = None, *, give: bool = True) -> SetPoint:
    """The set-point for the period in which `at` falls. It takes no site lock, so a long run cannot hold it up.

    For the period that is under way or about to begin, it is given: it goes on the record that settlement reads.
    For any other period, or without `give`, it is only shown, and nothing is written.
    """
    return _decide(site, now, at, stored_mwh, give)[0]


def control_with_curve(
    site: Site, now: datetime, stored_mwh: float | None, *, give: bool
) -> tuple[SetPoint, ResponseCurve]:
    """`control` for the present period, and what a fast loop needs to carry it out."""
    point, curve = _decide(site, now, now, stored_mwh, give)
    return point, curve()


def correct_command(
    store: Store, site: Site, now: datetime, start: datetime, flow_mwh: float, notes: tuple[Note, ...]
) -> bool:
    """Record the energy that was really commanded in a period, as when a fault put the battery to rest.

    The trades that were advised in it stand. False if the day has no plan, and so no record of commands.
    """
    day = local_day(start, site.timezone)
    if (head := standing_plans(store, day, day).get(day)) is None:
        return False
    no_trades = [0.0] * len(day_periods(day, site.timezone, head.minutes))
    blank = ControlStep(seconds(start), 0, 0.0, "unknown", 0.0, 0.0, 0.0, 0.0, no_trades)
    last = [blank, *control_steps(store, blank.start, blank.start)][-1]
    # Of a step, settlement reads only the flow, the trades and a given opening. The rest stays as control expected it.
    add_control_step(store, head.id, replace(last, made_at=seconds(now), flow_mwh=flow_mwh), notes)
    return True


def _decide(
    site: Site, now: datetime, at: datetime, stored_mwh: float | None, give: bool
) -> tuple[SetPoint, Callable[[], ResponseCurve]]:
    if stored_mwh is not None and not 0 <= stored_mwh <= site.battery.capacity_mwh * (1 + 1e-9):
        raise SettingsError(f"A charge of {stored_mwh:g} MWh is outside 0 to {site.battery.capacity_mwh:g} MWh.")
    notes: tuple[Note, ...] = ()
    with peek_store(site) as store:
        head = _plan_for(store, site, at)
    start = day_periods(head.day, site.timezone, head.minutes)[_period_of(site, head, at)]
    if give and start - _LEAD <= now < start + timedelta(minutes=head.minutes):
        try:
            with open_store(site, _WAIT_SECONDS) as store:
                return _control(store, site, now, at, stored_mwh, _read_inbox(store, site, now), give=True)
        except NewerStoreError:
            raise
        except StoreError as error:
            notes = (not_kept(error),)
    with peek_store(site, frozen=False) as store:
        if (looked := Intake(store, site, now).look()) is not None:
            notes += tuple(note for note in looked.notes if note.warning)
            return _control(store, site, now, at, stored_mwh, notes, give=False)
    with read_store(site) as copy:  # The inbox has news, which a question must not write into the store.
        return _control(copy, site, now, at, stored_mwh, notes + _read_inbox(copy, site, now), give=False)


def _plan_for(store: Store, site: Site, at: datetime) -> PlanHead:
    day = local_day(at, site.timezone)
    check_same_market(store, site)
    if (head := standing_plans(store, day, day).get(day)) is None:
        raise MissingDataError(f"{site.folder}: {day} has no plan to follow. `sunbid plan --day {day}` makes one.")
    return head


def _period_of(site: Site, head: PlanHead, at: datetime) -> int:
    return (seconds(at) - seconds(midnight(site, head.day))) // (60 * head.minutes)


def _read_inbox(store: Store, site: Site, now: datetime) -> tuple[Note, ...]:
    return tuple(note for note in Intake(store, site, now).run().notes if note.warning)


def _control(
    store: Store, site: Site, now: datetime, at: datetime, given_mwh: float | None, notes: tuple[Note, ...], give: bool
) -> tuple[SetPoint, Callable[[], ResponseCurve]]:
    head = _plan_for(store, site, at)
    period = _period_of(site, head, at)
    replay = SettlementReplay(store, site, now, near=head.day, memory=_WORKED_OUT)
    known = replay.known(head.minutes)
    site, alarms = usable_site(store, site, known, doubt_settings(site, known))
    if alarms:
        replay = SettlementReplay(store, site, now, near=head.day, memory=_WORKED_OUT)
        known = replay.known(head.minutes)
    plan = load_plans(store, site, head)[DAILY_CHOICE]
    outages = site.declared_by(head.as_of), site.declared_by(now.timestamp())
    plan = replace(plan, forecast=with_later_outages(plan.forecast, *outages))
    starts = plan.forecast.starts
    length = timedelta(minutes=head.minutes)
    record = load_record(store, site, head.day, known)
    if given_mwh is not None:
        record = replace(record, given_mwh={**record.given_mwh, period: given_mwh})
    # A period that is over is shown as the books simulate it. One that is not builds on real advice alone.
    state, held = _before(replay, site, head, plan, record, period, now >= starts[period] + length)
    # The first advice in a period may have been acted on, so a second call repeats it.
    earlier = record.commands.get(period)
    advised = earlier.trades_mwh if earlier else None
    observation = Observation.at(site, plan.forecast, known, period)
    followed = replanned(site, plan, clear_day(site, plan, record, known), known)
    decision = control_period(plan.context(site), followed, observation, state, held, advised=advised, live=True)
    if period in record.given_mwh:
        opening_from = "given"
    elif math.isnan(known.values("stored_mwh", starts[[period]] - length)[0]):
        opening_from = "estimated"
    else:
        opening_from = "measured"
    step = ControlStep(
        start=seconds(starts[period]),
        made_at=seconds(now),
        opening_mwh=state.stored_mwh,
        opening_from=opening_from,
        flow_mwh=decision.state.flow_mwh,
        stored_mwh=decision.state.stored_mwh,
        curtailed_mwh=decision.curtailed_mwh,
        export_mwh=decision.export_mwh,
        trades=decision.trades_mwh.tolist(),
    )
    read = ("pv_mwh", "load_mwh", *SITE_READINGS, "dam_price", "idm_price")
    # The last reading of the day before gives the charge at midnight.
    doubted = doubts(site, known, read, starts.insert(0, starts[0] - length))
    notes += (*alarms, *(finding.note for finding in doubted), *decision.notes)
    if give:
        add_control_step(store, head.id, step, notes)
    curve = partial(response_curve, plan.context(site), followed, observation, state, held, decision)
    trades = listed(site, plan, decision.trades_mwh, decision.limit_prices)
    if starts[period] - _LEAD <= now < starts[period] + length:
        try:
            trades += _for_tomorrow(store, site, head, known, now, starts[period], give)
        except SolverError:
            notes += (Note("The solver gave no intraday trades in time, so none were advised."),)
    return _set_point(site, plan, step, give, trades, notes), curve


def _before(
    replay: SettlementReplay, site: Site, head: PlanHead, plan: Plan, record: DayRecord, period: int, is_over: bool
) -> tuple[State, Floats]:
    """The battery at the period's start, and the position held by then."""
    known = replay.known(head.minutes)
    certain = last_certain(site, record, period, is_over)
    opening = State(0.0) if certain is not None else replay.opening(head.day, site, head.minutes).state
    if certain == period:
        return state_before(site, plan, record, known, opening, period, is_over)
    # What was commanded for this period and later ones does not bear on it, so giving a set-point changes no key.
    earlier = replace(record, commands={one: command for one, command in record.commands.items() if one < period})
    context = [snapshot_of(site), list(opening), period, is_over, record.battery_basis == "simulated"]
    overridden = plan.overrides.flow_mwh.tobytes() if plan.overrides else b""
    key = site.path, head, plan.forecast.pv.point.tobytes(), overridden
    return _WORKED_OUT.recall(
        (*key, dispatch_digest(site, head.day, known, earlier, plan.bid_mwh, context)),
        lambda: state_before(site, plan, record, known, opening, period, is_over),
    )


def _for_tomorrow(
    store: Store, site: Site, today: PlanHead, known: AsOf, now: datetime, start: datetime, give: bool
) -> tuple[Trade, ...]:
    """Tomorrow's intraday advice, if it is new in the period that begins at `start`."""
    day = today.day + DAY
    head = standing_plans(store, day, day).get(day)
    if head is None or head.minutes != today.minutes or now < intraday_opening(site, day):
        return ()
    plan = load_plans(store, site, head)[DAILY_CHOICE]
    advice = advise_ahead(store, site, plan, known, now, give=give)
    if advice is None or advice.made_at < seconds(start - _LEAD):
        return ()
    return listed(site, plan, advice.trades_mwh, advice.limit_prices)


def _set_point(
    site: Site, plan: Plan, step: ControlStep, given: bool, trades: tuple[Trade, ...], notes: tuple[Note, ...]
) -> SetPoint:
    hours = plan.forecast.minutes / 60
    return SetPoint(
        start=shown(site, moment_at(step.start)),
        minutes=plan.forecast.minutes,
        choice=plan.choice,
        mode=site.control.mode,
        given=given,
        setpoint_mw=_tidy(step.flow_mwh / hours),
        charge_mwh=_tidy(max(-step.flow_mwh, 0.0)),
        discharge_mwh=_tidy(max(step.flow_mwh, 0.0)),
        curtailed_mwh=_tidy(step.curtailed_mwh),
        grid_target_mw=_tidy(step.export_mwh / hours),
        opening_mwh=_tidy(step.opening_mwh),
        opening_from=step.opening_from,
        stored_mwh=_tidy(step.stored_mwh),
        intraday_trades=trades,
        notes=notes,
    )


def _tidy(value: float) -> float:
    return round(float(value), 6) + 0.0
