"""Putting the link's set-points, readings and commands into the store. What the store cannot take yet waits here."""

import logging
import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from pydantic import TypeAdapter

from sunbid.common.errors import InputError, MissingDataError, SettingsError, StoreError, describe
from sunbid.common.notes import Note
from sunbid.common.periods import local_day
from sunbid.devices.plant import Instant
from sunbid.services.control import correct_command, set_point
from sunbid.services.link.periods import PeriodRecord
from sunbid.services.readings import PostedReading, record_readings
from sunbid.services.settings.last_good import party_on
from sunbid.site import Site
from sunbid.store.database import open_store, transaction
from sunbid.store.encoding import moment_at
from sunbid.system.files import write_whole

_WAIT_SECONDS = 2.0
_PLAN_AWAITED_SECONDS = 2 * 86_400
"""A day with no plan has no record of commands. If it gets a plan within this time, they are put on it."""
_PLAN_LOOK_SECONDS = 60.0

_log = logging.getLogger("sunbid.link")


@dataclass(frozen=True)
class FollowedSetPoint:
    """A set-point that the link has begun to follow. Giving it puts it on the record, with its intraday advice."""

    asked_at: float
    opening_mwh: float


Entry = FollowedSetPoint | PeriodRecord
_ENTRIES = TypeAdapter(list[Entry])


class LinkBooks:
    """The fast loop calls `add`, and reads `failure`. Another thread calls `work`.

    Entries that wait are also kept in a file, so that they outlast the process.
    """

    def __init__(self, present_site: Callable[[], Site]) -> None:
        self._present_site = present_site
        self._arrived: deque[Entry] = deque()
        self._waiting: list[Entry] = []
        with suppress(OSError, ValueError):
            self._waiting = _ENTRIES.validate_json(self._file.read_bytes())
        self._next_try_at = -math.inf
        self.failure: Note | None = None

    def add(self, entry: Entry) -> None:
        self._arrived.append(entry)

    def work(self, now: Instant) -> None:
        """Write what waits, in its order."""
        if not (self._arrived or (self._waiting and now.monotonic >= self._next_try_at)):
            return
        while self._arrived:
            self._waiting.append(self._arrived.popleft())
        self._save_waiting()
        site = self._present_site()
        try:
            self._write_waiting(site, now)
        except Exception as error:
            cause = describe(error)
            self.failure = Note("The link cannot write to the store, and keeps trying. {cause}", {"cause": cause})
            self._next_try_at = now.monotonic + site.link.stale_seconds
        else:
            self.failure = None
            self._next_try_at = now.monotonic + _PLAN_LOOK_SECONDS
        self._save_waiting()

    def _write_waiting(self, site: Site, now: Instant) -> None:
        with open_store(site, _WAIT_SECONDS) as store, transaction(store):
            pass  # A store that is locked shows here, before any work is done.
        for entry in list(self._waiting):
            try:
                is_done = _write(site, moment_at(now.unix), entry)
            except (InputError, MissingDataError, SettingsError) as error:  # It would be refused at every try.
                _log.warning("%s: the link's entry was refused: %s", site.name, error)
                is_done = True
            if is_done:
                self._waiting.remove(entry)

    def _save_waiting(self) -> None:
        with suppress(OSError, ValueError, StoreError):  # On a full disk they wait in memory alone.
            if self._waiting:
                write_whole(self._file, _ENTRIES.dump_json(self._waiting))
            else:
                self._file.unlink()

    @property
    def _file(self) -> Path:
        return self._present_site().folder / ".link-unwritten.json"


def _write(site: Site, now: datetime, entry: Entry) -> bool:
    """False if the entry must wait for its day to get a plan."""
    if isinstance(entry, FollowedSetPoint):
        asked_at = moment_at(entry.asked_at)
        point = set_point(site, asked_at, asked_at, entry.opening_mwh)
        if not point.given:
            raise StoreError(str(point.notes[0]))
        return True
    has_plan = _write_flow(site, now, entry)
    if entry.readings:
        ended_at = moment_at(entry.start + 60 * entry.minutes)  # Later than now, if the clock has been set back.
        reading = PostedReading(moment_at(entry.start), entry.readings)
        record_readings(site, max(now, ended_at), [reading], entry.minutes, "link")
    return has_plan or abs(now.timestamp() - entry.start) > _PLAN_AWAITED_SECONDS


def _write_flow(site: Site, now: datetime, period: PeriodRecord) -> bool:
    if period.flow_mwh is None:
        return True
    start = moment_at(period.start)
    notes = (period.note,) if period.note else ()
    site, key = party_on(site, local_day(start, site.timezone))
    with open_store(site, _WAIT_SECONDS) as store:
        has_plan = correct_command(store, site, now, start, period.flow_mwh, notes, key)
        if has_plan and not period.is_known:
            correct_command(store, site, now, start, None, notes, key)
    return has_plan
