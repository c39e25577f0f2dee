"""All of a site's alarms: those that a process has raised, and those that can only be seen by looking.

A link that was killed, or a store that was deleted, raises no alarm. So `status`, the desk, `/metrics` and the sender
of alarms all look for such faults here, in the same way.
"""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from sunbid.common.columns import plain_of
from sunbid.common.errors import SunbidError, describe
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, local_day
from sunbid.services.alarms import Alarm, raised_alarms, set_alarms
from sunbid.services.bidding.bid_files import bids, main_file
from sunbid.services.link.state import link_faults
from sunbid.services.running import shown
from sunbid.services.settings.last_good import working_site
from sunbid.services.status import Status, status
from sunbid.site import Site
from sunbid.store.database import peek_store
from sunbid.store.inputs import last_arrivals
from sunbid.store.plans import last_run
from sunbid.system.workers import call_with_timeout

Faults = dict[str, Note | None]
"""By alarm name. None says that the fault was looked for and is absent."""

_STORE_SECONDS = 6.0
"""A store that stays locked for longer is reported, before a monitor gives up on the answer."""
_WATCHED_INPUTS = (("dam_price",), ("pv_mwh", "load_mwh", "export_mwh"), ("ghi_wm2", "pv_forecast_mwh"))
"""Prices, meters and forecasts. One fresh column is enough for its group."""


@dataclass(frozen=True)
class StatusWithAlarms(Status):
    alarms: tuple[Alarm, ...]


@dataclass(frozen=True)
class Health:
    status: Status | None
    """None if the store or the settings cannot be read."""
    alarms: tuple[Alarm, ...]


def check_health(site: Site, now: datetime) -> Health:
    """The site's status and alarms. It writes nothing, and answers even if the store is locked or damaged."""
    found, faults = _look(site, now)
    return Health(found, _with_raised(site, faults, now))


def present_alarms(site: Site, now: datetime) -> tuple[Alarm, ...]:
    return check_health(site, now).alarms


def status_with_alarms(site: Site, now: datetime) -> StatusWithAlarms:
    """Raises as `status` does if the store cannot be read."""
    health = check_health(site, now)
    return StatusWithAlarms(**vars(health.status or status(site, now)), alarms=health.alarms)


def raise_what_is_seen(site: Site, now: datetime) -> None:
    """Raise an alarm for each fault that can be seen, so that it is sent, and end those whose fault has gone."""
    set_alarms(site, _look(site, now)[1], now)


def _with_raised(site: Site, faults: Faults, now: datetime) -> tuple[Alarm, ...]:
    """What is seen now outranks what was raised earlier under the same name."""
    alarms = {alarm.name: alarm for alarm in raised_alarms(site)}
    for name, note in faults.items():
        if note is None:
            alarms.pop(name, None)
        else:
            alarms[name] = replace(alarms.get(name, Alarm(name, note, now)), note=note)
    return tuple(alarms[name] for name in sorted(alarms))


def _look(site: Site, now: datetime) -> tuple[Status | None, Faults]:
    try:
        notes = working_site(site.path)[1]
    except SunbidError as error:
        return None, {"settings": Note("The settings cannot be read. {cause}", {"cause": str(error)})}
    faults: Faults = {"settings": notes[0] if notes else None, **link_faults(site, now)}
    try:
        is_empty = call_with_timeout(_STORE_SECONDS, lambda: _store_is_empty(site))
        found = status(site, now)
    except TimeoutError:
        return None, faults | {"store": Note("The store is locked by another program.")}
    except Exception as error:
        return None, faults | {"store": Note("The store cannot be read. {cause}", {"cause": describe(error)})}
    faults["store"] = None
    if is_empty and _has_planned(site, now):
        faults["store"] = Note("The store is missing or empty, though the site has made plans. Restore a backup.")
    if site.retired:
        return found, faults | {"bid": None, "inputs": None}
    return found, faults | {"bid": _bid_fault(site, found, now), "inputs": _inputs_fault(site, found, now)}


def _store_is_empty(site: Site) -> bool:
    with peek_store(site) as store:
        return last_run(store) is None and not last_arrivals(store)


def _has_planned(site: Site, now: datetime) -> bool:
    """Whether the site has the file of a plan for tomorrow, or for any day of the last two years."""
    today = local_day(now, site.timezone)
    return any(main_file(site, today - back * DAY).is_file() for back in range(-1, 731))


def _bid_fault(site: Site, found: Status, now: datetime) -> Note | None:
    """Tomorrow's bid is overdue, or today has none. A site that has never had a bid has not missed today's."""
    today = local_day(now, site.timezone)
    if site.company and not site.green_tariff_on(today + DAY):
        return None  # The bid is its company's.
    if found.overdue:
        day = today + DAY
    elif bids(site) and not main_file(site, today).is_file() and _has_planned(site, now - 2 * DAY):
        day = today
    else:
        return None
    gate = site.gate_closure(day)
    values: dict[str, str | int | float] = {"day": str(day), "gate": shown(site, gate)}
    if not bids(site):
        return Note("There is no plan for {day} yet.", {"day": str(day)})
    if now < gate:
        return Note("There is no bid for {day} yet, and its gate closes at {gate}.", values)
    return Note("No bid was made for {day} before its gate closed at {gate}.", values)


def _inputs_fault(site: Site, found: Status, now: datetime) -> Note | None:
    """An input that used to arrive has stopped. One that never came is a matter for `check`."""
    days = site.notify.stale_days
    stale = []
    for member in dict.fromkeys(row.member for row in found.inputs):
        rows = [row for row in found.inputs if row.member == member]
        last_starts = {row.column: datetime.fromisoformat(row.last_start) for row in rows if row.last_start}
        for group in _WATCHED_INPUTS:
            columns = [column for column in last_starts if plain_of(column) in group]
            if all(now - last_starts[column] > timedelta(days=days) for column in columns):
                stale += [f"{member} {column}".strip() for column in columns]
    if not (days and stale):
        return None
    return Note("These inputs are over {days} days old: {columns}.", {"days": days, "columns": ", ".join(stale)})
