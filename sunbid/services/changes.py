"""A trader's changes to a day: an outage, or an override of some periods. Each can be weighed before it is made.

An outage is a fact about the plant, which backtests know too. An override is a decision on one live day. Both go on
the record with who made them, when and why, and both can be withdrawn.
"""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from sunbid.common.errors import MissingDataError, SettingsError
from sunbid.common.members import ALONE
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, day_periods, days_between, local_day, to_seconds
from sunbid.market.orders import is_whole_lots
from sunbid.services.bidding.bid_files import bids
from sunbid.services.data.sources import market_period
from sunbid.services.effects import DayEffect, SettledEffect, effects_ahead, effects_on_the_books, plans_ahead
from sunbid.services.running import midnight, shown, stamp
from sunbid.services.settings.site_file import editing
from sunbid.site import Site, load_site
from sunbid.site.battery import Battery
from sunbid.site.company import require_party, require_single
from sunbid.site.plant import Outage
from sunbid.store.database import Store, open_store, peek_store, read_store, transaction
from sunbid.store.encoding import moment_at, seconds
from sunbid.store.facts import Withdrawal, add_withdrawal, stored_facts
from sunbid.store.inputs import ALWAYS
from sunbid.store.outages import add_outage, recorded_outages, with_recorded_outages
from sunbid.store.overrides import StoredOverride, add_overrides, standing_overrides
from sunbid.store.plans import offered_plan, plan_strategies, standing_plans
from sunbid.strategies.overrides import Part
from sunbid.strategies.registry import DAILY_CHOICE

LONGEST_REASON = 500
_LONGEST_OVERRIDE = 7 * DAY


@dataclass(frozen=True)
class Override:
    part: Part
    start: datetime
    end: datetime
    value: float | None
    """The battery's MW, or the bid's MWh in each period. A plus discharges or sells. None lifts an override."""


@dataclass(frozen=True)
class Weighed:
    currency: str
    days: tuple[DayEffect, ...]
    """Those that the change touches, that have a plan and are not over."""
    settled_days: tuple[SettledEffect, ...]
    """The days that are over, and whose net it changes."""
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class OutageInForce:
    id: str
    part: str
    start: str
    end: str
    available_share: float
    reason: str | None
    by: str | None
    member: str = ALONE
    """In a company, whose outage it is."""


@dataclass(frozen=True)
class OverrideInForce:
    part: Part
    start: str
    end: str
    value: float
    reason: str
    by: str
    can_change: bool
    applies: bool
    """False for a fixed bid that the version which counts does not hold."""


@dataclass(frozen=True)
class InForce:
    outages: tuple[OutageInForce, ...]
    overrides: tuple[OverrideInForce, ...]


def weigh(site: Site, now: datetime, change: Outage | Override) -> Weighed:
    """The money before and after the change. Nothing is written."""
    with peek_store(site) as before, read_store(site) as after:
        _record(after, site, now, change, "", "")
        days, notes = effects_ahead(before, after, site, now, _planned_days(after, site, now, change))
        settled = effects_on_the_books(before, after, site, now, _days_of(site, change)[0])
    return Weighed(site.currency, days, settled, notes)


def make_change(site: Site, now: datetime, change: Outage | Override, reason: str, by: str) -> list[date]:
    """Puts the change on record. Gives the planned days whose gate is open, which should now be planned again."""
    reason = checked_reason(reason)
    with open_store(site) as store, transaction(store):
        _record(store, site, now, change, reason, by)
        return _open_days(store, site, now, change)


def checked_reason(reason: str, required: bool = True) -> str:
    """The reason on one line, as the record keeps it."""
    reason = " ".join(reason.split()).encode(errors="replace").decode()
    if len(reason) > LONGEST_REASON or (required and not reason):
        note = Note("A change needs a reason, of at most {most} characters.", {"most": LONGEST_REASON})
        raise SettingsError(note, field="reason")
    return reason


def end_outage(site: Site, now: datetime, outage_id: str, by: str = "") -> tuple[OutageInForce, list[date]]:
    """Ends an outage now, or withdraws one that has not begun. Also gives the days to plan again."""
    with open_store(site) as store, transaction(store):
        outage = _end_on_the_record(store, site, now, outage_id, by) or _end_in_the_settings(site, now, outage_id)
        return _shown_outage(site, outage), _open_days(store, site, now, outage)


def in_force(site: Site, now: datetime) -> InForce:
    """The outages and the overrides that are not over. Periods in a row with the same override are given as one."""
    overrides: list[OverrideInForce] = []
    with peek_store(site) as store:
        on_record = with_recorded_outages(store, site)
        for row in standing_overrides(store, seconds(now) - 3600, ALWAYS[1]):
            if row.start + 60 * row.minutes <= now.timestamp():
                continue
            one = _shown_override(store, site, now, row)
            continues_the_last = overrides and overrides[-1] == replace(one, start=overrides[-1].start, end=one.start)
            if continues_the_last:
                one = replace(one, start=overrides.pop().start)
            overrides.append(one)
    outages = (
        replace(_shown_outage(site, outage), member=key)
        for key, own in (on_record.members or {ALONE: on_record}).items()
        for outage in own.outages
        if _with_offset(site, outage.end) > now
    )
    return InForce(tuple(outages), tuple(overrides))


def overridden_values(site: Site, change: Override) -> list[float]:
    """The different values, in the unit of `change`, that its periods are fixed at so far."""
    with peek_store(site) as store:
        rows = standing_overrides(store, seconds(change.start), seconds(change.end))
    own = (row for row in rows if row.part == change.part and row.start < seconds(change.end))
    return list(dict.fromkeys(_override_value(row) for row in own))


def _override_value(row: StoredOverride) -> float:
    mwh = row.mwh or 0.0
    return round(mwh * 60 / row.minutes if row.part == "battery" else mwh, 6)


def _record(store: Store, site: Site, now: datetime, change: Outage | Override, reason: str, by: str) -> None:
    """Adds the change to the store, or raises if it cannot be made."""
    start = _with_offset(site, change.start)
    end = _with_offset(site, change.end)
    if seconds(end) <= seconds(start):
        raise SettingsError(Note("The change must end after it starts."), field="end")
    if change.part != "bid":
        require_single(site, "An outage, or an override of a battery,")
    if change.part == "battery":
        site.require_battery()
    if isinstance(change, Override):
        require_party(site)
        rows = _override_rows(store, site, now, change)
        add_overrides(store, (row._replace(reason=reason, set_by=by) for row in rows))
        return
    if change.part == "pv" and site.pv is None:
        raise SettingsError(Note("The site has no PV."))
    declared = {_shown_outage(site, other).id for other in with_recorded_outages(store, site).outages}
    if _shown_outage(site, change).id in declared:
        raise SettingsError(Note("That outage is declared already."))
    add_outage(store, change.model_copy(update={"start": start, "end": end, "reason": reason}), stamp(now), by)


def _is_endable(site: Site, now: datetime, outage: Outage, outage_id: str) -> bool:
    return _shown_outage(site, outage).id == outage_id and _with_offset(site, outage.end) > now


def _end_on_the_record(store: Store, site: Site, now: datetime, outage_id: str, by: str) -> Outage | None:
    """Ends an outage that is in the store, or withdraws it if it has not begun. None if the store has no such one."""
    for number, outage in recorded_outages(store).items():
        if not _is_endable(site, now, outage, outage_id):
            continue
        if seconds(outage.start) < seconds(now):
            add_outage(store, outage.model_copy(update={"end": now}), stamp(now), by, shortens=number)
        else:
            [fact] = (fact for fact in stored_facts(store, "outage") if fact.number == number)
            add_withdrawal(store, fact, Withdrawal(stamp(now), by, ""))
        return outage
    return None


def _end_in_the_settings(site: Site, now: datetime, outage_id: str) -> Outage:
    """Ends an outage that is written in `site.toml`, or removes it from there if it has not begun."""
    with editing(site.path) as document:
        outages = load_site(site.path).outages
        place = next((place for place, one in enumerate(outages) if _is_endable(site, now, one, outage_id)), None)
        if place is None:
            raise MissingDataError(Note("That outage is over, or is no longer declared."))
        if seconds(_with_offset(site, outages[place].start)) < seconds(now):
            document["outages"][place]["end"] = _with_offset(site, moment_at(seconds(now)))
        elif len(outages) > 1:
            del document["outages"][place]
        else:
            del document["outages"]
    return outages[place]


def _shown_override(store: Store, site: Site, now: datetime, row: StoredOverride) -> OverrideInForce:
    start = moment_at(row.start)
    day = local_day(start, site.timezone)
    mwh = row.mwh or 0.0
    span = shown(site, start), shown(site, start + timedelta(minutes=row.minutes))
    if row.part == "battery":
        return OverrideInForce(row.part, *span, _override_value(row), row.reason, row.set_by, True, True)
    gate_open = now < site.gate_closure(day)
    applies = gate_open
    if (head := offered_plan(store, day)) and (head.submitted or not gate_open):
        period = (row.start - seconds(midnight(site, day))) // (60 * head.minutes)
        applies = math.isclose(plan_strategies(store, head.id)[DAILY_CHOICE]["bid_mwh"][period], mwh, abs_tol=1e-6)
    return OverrideInForce(row.part, *span, _override_value(row), row.reason, row.set_by, gate_open, applies)


def _with_offset(site: Site, moment: datetime) -> datetime:
    """The moment in local time with a fixed offset, which tells the two hours of a clock change apart."""
    zone = ZoneInfo(site.timezone)
    return datetime.fromisoformat(
        (moment.astimezone(zone) if moment.tzinfo else moment.replace(tzinfo=zone)).isoformat()
    )


def _shown_outage(site: Site, outage: Outage) -> OutageInForce:
    what = outage.part, shown(site, _with_offset(site, outage.start)), shown(site, _with_offset(site, outage.end))
    outage_id = hashlib.sha256(repr((*what, outage.available_share)).encode()).hexdigest()[:12]
    return OutageInForce(outage_id, *what, outage.available_share, outage.reason, outage.by)


def _override_rows(store: Store, site: Site, now: datetime, change: Override) -> list[StoredOverride]:
    """A row for each period. It raises for an override that cannot be made."""
    if change.end - change.start > _LONGEST_OVERRIDE:
        raise SettingsError(
            Note("An override lasts at most {days} days.", {"days": _LONGEST_OVERRIDE.days}), field="end"
        )
    rows = []
    for day in days_between(*_days_of(site, change)):
        head = standing_plans(store, day, day).get(day)
        minutes = head.minutes if head else market_period(site, store)
        mwh = _override_mwh(site, now, change, day, minutes)
        for start in _whole_periods(site, now, change, day, minutes):
            rows.append(StoredOverride(change.part, start, minutes, mwh, "", "", stamp(now)))
    return rows


def _whole_periods(site: Site, now: datetime, change: Override, day: date, minutes: int) -> Iterator[int]:
    """The starts of the day's periods that the override covers. It raises for one that is cut in two, or is over."""
    first = seconds(change.start)
    last = seconds(change.end)
    for start in to_seconds(day_periods(day, site.timezone, minutes)).tolist():
        end = start + 60 * minutes
        if end <= first or start >= last:
            continue
        if start < first or end > last:
            note = Note("An override must start and end with a {minutes}-minute period.", {"minutes": minutes})
            raise SettingsError(note, field="start" if start < first else "end")
        if end <= seconds(now):
            note = Note("The period from {when} is over.", {"when": shown(site, moment_at(start))})
            raise SettingsError(note, field="start")
        yield start


def _override_mwh(site: Site, now: datetime, change: Override, day: date, minutes: int) -> float | None:
    """The override's energy in each period of the day, or None if it lifts one. It raises for what is not possible."""
    if change.part == "bid":
        _check_gate(site, now, day)
    if change.value is None:
        return None
    hours = minutes / 60
    if change.part == "battery":
        _check_power(site.battery, change.value)
        return change.value * hours
    _check_bid(site, change.value, hours)
    return change.value


def _check_gate(site: Site, now: datetime, day: date) -> None:
    if not bids(site):
        raise SettingsError(Note("A consumer has no bid."))
    if now >= site.gate_closure(day):
        note = Note(
            "The gate for {day} has closed, so its bid cannot change. Record the fills instead.", {"day": str(day)}
        )
        raise SettingsError(note)


def _check_power(battery: Battery, mw: float) -> None:
    least = -battery.max_charge_mw
    most = battery.max_discharge_mw
    if not least <= mw <= most:
        note = Note(
            "{value:g} MW is outside the battery's {least:g} to {most:g} MW.",
            {"value": mw, "least": least, "most": most},
        )
        raise SettingsError(note, field="value")


def _check_bid(site: Site, mwh: float, hours: float) -> None:
    pv_mw = site.pv.capacity_mw if site.pv else 0.0
    most = min(pv_mw + site.battery.max_discharge_mw, site.export_limit_mw) * hours
    least = -min(site.battery.max_charge_mw, site.import_limit_mw) * hours
    if not least <= mwh <= most:
        note = Note(
            "{value:g} MWh is outside the {least:g} to {most:g} MWh that a period can have.",
            {"value": mwh, "least": least, "most": most},
        )
        raise SettingsError(note, field="value")
    lot = site.market.lot_mwh
    if not is_whole_lots(mwh, lot):
        note = Note("{value:g} MWh is not a whole number of lots of {lot:g} MWh.", {"value": mwh, "lot": lot})
        raise SettingsError(note, field="value")


def _days_of(site: Site, change: Outage | Override) -> tuple[date, date]:
    first = _with_offset(site, change.start)
    last = _with_offset(site, change.end) - timedelta(microseconds=1)
    return local_day(first, site.timezone), local_day(last, site.timezone)


def _planned_days(store: Store, site: Site, now: datetime, change: Outage | Override) -> list[date]:
    first, last = _days_of(site, change)
    return [day for day in plans_ahead(store, site, now) if first <= day <= last]


def _open_days(store: Store, site: Site, now: datetime, change: Outage | Override) -> list[date]:
    return [day for day in _planned_days(store, site, now, change) if now < site.gate_closure(day)]
