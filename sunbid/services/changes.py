"""A trader's changes to a day: an outage, or an override of some periods. Each can be weighed before it is made.

An outage is a fact about the plant, which backtests must know too, so it goes into `site.toml`. An override is a
decision on one live day, and goes into the store. Both carry who made them, when and why.
"""

import hashlib
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import tomlkit

from sunbid.common.errors import MissingDataError, SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, day_periods, days_between, local_day, to_seconds
from sunbid.engine.clear import clear_day, replanned
from sunbid.engine.plan import Plan, plan_day
from sunbid.engine.what_if import holding, with_later_outages
from sunbid.services.bidding.bid_files import bids
from sunbid.services.books.day_record import load_record
from sunbid.services.books.override_record import load_overrides
from sunbid.services.books.plan_record import load_plans
from sunbid.services.data.history import stored_history
from sunbid.services.data.sources import market_period
from sunbid.services.running.clock import midnight, shown, stamp
from sunbid.services.settings.site_file import editing
from sunbid.site import Site, load_site
from sunbid.site.plant import Outage
from sunbid.store.database import Store, open_store, peek_store, transaction
from sunbid.store.encoding import moment_at, number, seconds
from sunbid.store.inputs import ALWAYS
from sunbid.store.overrides import StoredOverride, add_overrides, standing_overrides
from sunbid.store.plans import PlanHead, standing_plans
from sunbid.strategies.learning import best_of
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
class Expected:
    net: float | None
    bid_mwh: tuple[float, ...]
    battery_mwh: tuple[float, ...]
    """Discharge if positive."""


@dataclass(frozen=True)
class DayEffect:
    day: str
    minutes: int
    gate_open: bool
    """If so, the day is planned anew. If not, its position stays, and only the battery answers."""
    before: Expected
    after: Expected


@dataclass(frozen=True)
class Weighed:
    currency: str
    days: tuple[DayEffect, ...]
    """Those that the change touches, that have a plan and are not over. Each is whole, and on its plan's forecasts."""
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


@dataclass(frozen=True)
class OverrideInForce:
    part: Part
    start: str
    end: str
    value: float
    reason: str
    by: str
    can_change: bool


@dataclass(frozen=True)
class InForce:
    outages: tuple[OutageInForce, ...]
    overrides: tuple[OverrideInForce, ...]


def weigh(site: Site, now: datetime, change: Outage | Override) -> Weighed:
    """The expected money before and after the change. Nothing is written."""
    with peek_store(site) as store:
        rows = _checked(store, site, now, change)
        heads = _planned_days(store, site, now, change)
        days = [(head, *_as_it_stands(store, site, now, head)) for head in heads]
        proposed = [load_overrides(store, plan.forecast.starts, head.minutes, rows) for head, plan, _ in days]
    changed = site.model_copy(update={"outages": (*site.outages, change)}) if isinstance(change, Outage) else site
    effects = []
    notes = []
    for (head, plan, position), overrides in zip(days, proposed, strict=True):
        before = _expected(site, site, head, plan, position)
        after = _expected(site, changed, head, replace(plan, overrides=overrides), position)
        effects.append(DayEffect(str(head.day), head.minutes, position is None, before, after))
        if overrides and (short := np.nansum(np.abs(overrides.flow_mwh - after.battery_mwh))) > 1e-3:
            template = Note("On {day}, the battery is expected to miss its overrides by {mwh} MWh: its limits hold.")
            notes.append(replace(template, values={"day": str(head.day), "mwh": round(float(short), 3)}))
        if head.submitted and position is None:
            notes.append(Note("The submitted bid stands until you submit the new version, and mark it."))
    return Weighed(site.currency, tuple(effects), tuple(dict.fromkeys(notes)))


def make_change(site: Site, now: datetime, change: Outage | Override, reason: str, by: str) -> list[date]:
    """Puts the change on record. Gives the planned days whose gate is open, which should now be planned again."""
    reason = " ".join(reason.split()).encode(errors="replace").decode()
    if not 0 < len(reason) <= LONGEST_REASON:
        raise SettingsError(f"A change needs a reason, of at most {LONGEST_REASON} characters.")
    with open_store(site) as store, transaction(store):
        rows = _checked(store, site, now, change)
        add_overrides(store, (row._replace(reason=reason, set_by=by) for row in rows))
        days = _open_days(store, site, now, change)
    if isinstance(change, Outage):
        times = {"start": change.start, "end": change.end, "declared_at": moment_at(stamp(now))}
        entry: dict[str, object] = {"part": change.part, **{key: _local(site, moment) for key, moment in times.items()}}
        entry |= {"available_share": change.available_share, "reason": reason, "by": by}
        with editing(site.path) as document:
            if any(_same(site, change, other) for other in load_site(site.path).outages):
                raise SettingsError("That outage is declared already.")
            document.setdefault("outages", tomlkit.aot()).append(entry)
    return days


def end_outage(site: Site, now: datetime, outage_id: str) -> tuple[OutageInForce, list[date]]:
    """Ends an outage now, or withdraws one that has not begun. Also gives the days to plan again."""
    with editing(site.path) as document:
        site = load_site(site.path)
        ids = [_shown_outage(site, one).id if _local(site, one.end) > now else None for one in site.outages]
        if outage_id not in ids:
            raise MissingDataError("That outage is over, or is no longer declared.")
        place = ids.index(outage_id)
        entries = document.unwrap()["outages"]
        outage = site.outages[place]
        if seconds(_local(site, outage.start)) < seconds(now):
            document["outages"][place]["end"] = _local(site, moment_at(seconds(now)))
        elif len(entries) > 1:
            del document["outages"][place]
        else:
            del document["outages"]
    with peek_store(site) as store:
        return _shown_outage(site, outage), _open_days(store, site, now, outage)


def in_force(site: Site, now: datetime) -> InForce:
    """The outages and the overrides that are not over. Periods in a row with the same override are given as one."""
    with peek_store(site) as store:
        rows = standing_overrides(store, seconds(now) - 3600, ALWAYS[1])
    overrides: list[OverrideInForce] = []
    for row in rows:
        start = moment_at(row.start)
        end = moment_at(row.start + 60 * row.minutes)
        if end <= now:
            continue
        value = round((row.mwh or 0.0) * (60 / row.minutes if row.part == "battery" else 1), 6)
        can_change = row.part == "battery" or now < site.gate_closure(local_day(start, site.timezone))
        one = OverrideInForce(row.part, shown(site, start), shown(site, end), value, row.reason, row.set_by, can_change)
        if overrides and overrides[-1] == replace(one, start=overrides[-1].start, end=one.start):
            one = replace(one, start=overrides.pop().start)
        overrides.append(one)
    outages = (_shown_outage(site, outage) for outage in site.outages if _local(site, outage.end) > now)
    return InForce(tuple(outages), tuple(overrides))


def _local(site: Site, moment: datetime) -> datetime:
    """The moment in local time with a fixed offset, which tells the two hours of a clock change apart."""
    zone = ZoneInfo(site.timezone)
    return datetime.fromisoformat(
        (moment.astimezone(zone) if moment.tzinfo else moment.replace(tzinfo=zone)).isoformat()
    )


def _same(site: Site, one: Outage, other: Outage) -> bool:
    return _shown_outage(site, one).id == _shown_outage(site, other).id


def _shown_outage(site: Site, outage: Outage) -> OutageInForce:
    what = outage.part, shown(site, _local(site, outage.start)), shown(site, _local(site, outage.end))
    outage_id = hashlib.sha256(repr((*what, outage.available_share)).encode()).hexdigest()[:12]
    return OutageInForce(outage_id, *what, outage.available_share, outage.reason, outage.by)


def _checked(store: Store, site: Site, now: datetime, change: Outage | Override) -> list[StoredOverride]:
    """Raises for a change that cannot be made. Gives an override's rows."""
    if change.end <= change.start:
        raise SettingsError("The change must end after it starts.")
    if isinstance(change, Outage):
        if change.part == "pv" and site.pv is None:
            raise SettingsError("The site has no PV.")
        return []
    if change.end - change.start > _LONGEST_OVERRIDE:
        raise SettingsError(f"An override lasts at most {_LONGEST_OVERRIDE.days} days.")
    rows = []
    for day in days_between(*_days_of(site, change)):
        head = standing_plans(store, day, day).get(day)
        minutes = head.minutes if head else market_period(site, store)
        mwh = _override_mwh(site, now, change, day, minutes)
        for start in to_seconds(day_periods(day, site.timezone, minutes)).tolist():
            if start < seconds(change.end) and start + 60 * minutes > seconds(change.start):
                if start < seconds(change.start) or start + 60 * minutes > seconds(change.end):
                    raise SettingsError(f"An override must start and end with a {minutes}-minute period.")
                if start + 60 * minutes <= seconds(now):
                    raise SettingsError(f"The period from {shown(site, moment_at(start))} is over.")
                rows.append(StoredOverride(change.part, start, minutes, mwh, "", "", stamp(now)))
    return rows


def _override_mwh(site: Site, now: datetime, change: Override, day: date, minutes: int) -> float | None:
    battery = site.battery
    hours = minutes / 60
    value = change.value
    if change.part == "battery":
        if value is not None and not -battery.max_charge_mw <= value <= battery.max_discharge_mw:
            limits = f"{-battery.max_charge_mw:g} to {battery.max_discharge_mw:g} MW"
            raise SettingsError(f"{value:g} MW is outside the battery's {limits}.")
        return value and value * hours
    if not bids(site):
        raise SettingsError("A consumer has no bid.")
    if now >= site.gate_closure(day):
        raise SettingsError(f"The gate for {day} has closed, so its bid cannot change. Record the fills instead.")
    if value is not None:
        most = min((site.pv.capacity_mw if site.pv else 0.0) + battery.max_discharge_mw, site.export_limit_mw) * hours
        least = -min(battery.max_charge_mw, site.import_limit_mw) * hours
        if not least <= value <= most:
            raise SettingsError(f"{value:g} MWh is outside the {least:g} to {most:g} MWh that a period can have.")
        if (lot := site.market.lot_mwh) and abs(value / lot - round(value / lot)) > 1e-6:
            raise SettingsError(f"{value:g} MWh is not a whole number of lots of {lot:g} MWh.")
    return value


def _days_of(site: Site, change: Outage | Override) -> tuple[date, date]:
    first = _local(site, change.start)
    last = _local(site, change.end) - timedelta(microseconds=1)
    return local_day(first, site.timezone), local_day(last, site.timezone)


def _planned_days(store: Store, site: Site, now: datetime, change: Outage | Override) -> list[PlanHead]:
    first, last = _days_of(site, change)
    return list(standing_plans(store, max(first, local_day(now, site.timezone)), last).values())


def _open_days(store: Store, site: Site, now: datetime, change: Outage | Override) -> list[date]:
    return [head.day for head in _planned_days(store, site, now, change) if now < site.gate_closure(head.day)]


def _as_it_stands(store: Store, site: Site, now: datetime, head: PlanHead) -> tuple[Plan, Floats | None]:
    """The day's plan, and its position once the gate has closed."""
    plan = load_plans(store, site, head)[DAILY_CHOICE]
    if now < site.gate_closure(head.day):
        return plan, None
    span = seconds(midnight(site, head.day)), seconds(midnight(site, head.day + DAY))
    known = stored_history(store, site, head.minutes, span).as_of(now)
    position = clear_day(site, plan, load_record(store, site, head.day, known), known)
    return replanned(site, plan, position, known), position.day_ahead_mwh


def _expected(site: Site, changed: Site, head: PlanHead, plan: Plan, position_mwh: Floats | None) -> Expected:
    forecast = with_later_outages(plan.forecast, site.declared_by(head.as_of), changed)
    learnt = {name: correction.amount for name, correction in plan.corrections.items()}
    if position_mwh is None:
        plan = plan_day(changed, DAILY_CHOICE, forecast, plan.opening, overrides=plan.overrides)
        plan = plan.of(best_of({name: net + learnt.get(name, 0.0) for name, net in plan.expected_nets.items()}))
        net = plan.expected_net
        position_mwh = plan.bid_mwh
        flow_mwh = plan.schedule.flow_mwh
    else:
        net, flow_mwh = holding(changed, replace(plan, forecast=forecast), position_mwh)
    net += learnt.get(plan.choice, 0.0)
    bid, flows = (tuple((values.round(6) + 0.0).tolist()) for values in (position_mwh, flow_mwh))
    return Expected(number(round(net, 2)), bid, flows)
