"""A site's alarms: which are raised, since when, and who has been told.

An alarm is a state. It has a short, fixed name, and it lasts from when it is raised until it is ended. All of a site's
processes share one small file of alarms. It lies beside the store and not in it, because a store that is locked, full
or damaged is one of the things to be told. `health` finds the alarms that nobody raises, and `flows.alarm_sender`
sends them all.
"""

import json
import logging
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path

from filelock import FileLock
from pydantic import TypeAdapter
from pydantic_core import to_jsonable_python

from sunbid.common.errors import StoreError
from sunbid.common.notes import Note
from sunbid.site import Site
from sunbid.system.files import write_whole

_LOCK_SECONDS = 2.0
_RESERVED_BYTES = 16_384
"""The file is padded to this size, so that it can still be rewritten in place when the disk is full."""
_STILL_NEWS = timedelta(days=1)
"""For so long after its end, an alarm is still sent to a channel that has not heard of it."""

_log = logging.getLogger("sunbid.alarms")


@dataclass(frozen=True)
class Alarm:
    name: str
    note: Note
    since: datetime


@dataclass(frozen=True)
class AlarmRecord:
    """The latest alarm of one name, and which channels have been told of it."""

    alarm: Alarm
    ended_at: datetime | None = None
    told_at: dict[str, datetime] = field(default_factory=dict)
    """When each channel last took the alarm."""
    told_of_end: frozenset[str] = frozenset()


@dataclass(frozen=True)
class AlarmMessage:
    alarm: Alarm
    ended_at: datetime | None = None
    """When the alarm ended, in the message that tells of its end."""


_RECORDS = TypeAdapter(dict[str, AlarmRecord])
_unsaved: dict[Path, dict[str, AlarmRecord]] = {}
"""Alarms whose file could not be written. This process goes on sending them, and saves them when it can."""
_changing = threading.Lock()


def set_alarm(site: Site, name: str, note: Note | None, now: datetime) -> None:
    """Raise the alarm `name` with this note, or end it with None. Saying the same again changes nothing."""
    set_alarms(site, {name: note}, now)


def set_alarms(site: Site, notes: Mapping[str, Note | None], now: datetime) -> None:
    """`set_alarm` for several names at once."""
    if not _changes(_read(site), notes, now) and _path(site) not in _unsaved:
        return
    with _editing(site) as records:
        changes = _changes(records, notes, now)
        records.update(changes)
    for name, record in changes.items():
        if record.ended_at:
            _log.info("%s: the alarm %s is over.", site.name, name)
        else:
            _log.warning("%s: alarm %s: %s", site.name, name, record.alarm.note)


def raised_alarms(site: Site) -> tuple[Alarm, ...]:
    """The alarms that have been raised and not ended."""
    return tuple(record.alarm for record in _read(site).values() if record.ended_at is None)


def messages_due(site: Site, channel: str, now: datetime) -> list[AlarmMessage]:
    """What a channel has yet to be told: new alarms, those that have lasted since it last heard, and their ends."""
    repeat = timedelta(minutes=site.notify.repeat_minutes)
    messages = []
    for record in sorted(_read(site).values(), key=lambda record: record.alarm.since):
        told_at = record.told_at.get(channel)
        if record.ended_at is None:
            if told_at is None or abs(now - told_at) >= repeat:
                messages.append(AlarmMessage(record.alarm))
        elif told_at is None and now - record.ended_at < _STILL_NEWS:
            messages += [AlarmMessage(record.alarm), AlarmMessage(record.alarm, record.ended_at)]
        elif told_at is not None and channel not in record.told_of_end:
            messages.append(AlarmMessage(record.alarm, record.ended_at))
    return messages


def mark_told(site: Site, channel: str, message: AlarmMessage, now: datetime) -> None:
    """Record that a channel has taken a message."""
    name = message.alarm.name
    with _editing(site) as records:
        record = records.get(name)
        if record is None or not _is_same(record.alarm, message.alarm):
            return  # Another alarm of this name has been raised meanwhile, and is still to be told.
        if message.ended_at:
            records[name] = replace(record, told_of_end=record.told_of_end | {channel})
        else:
            records[name] = replace(record, told_at={**record.told_at, channel: now})


@contextmanager
def locked_if_possible(path: Path, wait_seconds: float) -> Iterator[None]:
    """Take a lock between processes, or go on without it: an alarm that is sent twice beats one that is never sent."""
    with ExitStack() as held:
        with suppress(OSError):
            if path.parent.is_dir():
                held.enter_context(FileLock(path).acquire(wait_seconds))
        yield


def _changes(
    records: Mapping[str, AlarmRecord], notes: Mapping[str, Note | None], now: datetime
) -> dict[str, AlarmRecord]:
    """The records that these notes would change."""
    changes = {}
    for name, note in notes.items():
        record = records.get(name)
        if record is None or record.ended_at:
            if note:
                changes[name] = AlarmRecord(Alarm(name, note, now))
        elif note is None:
            changes[name] = replace(record, ended_at=now)
        elif note.template != record.alarm.note.template:  # A new fault is sent anew, but new figures are not.
            changes[name] = AlarmRecord(replace(record.alarm, note=note))
        elif note != record.alarm.note:
            changes[name] = replace(record, alarm=replace(record.alarm, note=note))
    return changes


def _is_same(one: Alarm, other: Alarm) -> bool:
    return one.since == other.since and one.note.template == other.note.template


@contextmanager
def _editing(site: Site) -> Iterator[dict[str, AlarmRecord]]:
    """The records, to be changed in place. They are saved afterwards."""
    path = _path(site)
    with _changing, locked_if_possible(path.with_suffix(".lock"), _LOCK_SECONDS):
        records = _read(site)
        yield records
        try:
            _write(path, records)
        except OSError:
            _unsaved[path] = records
        else:
            _unsaved.pop(path, None)


def _read(site: Site) -> dict[str, AlarmRecord]:
    """A file that is damaged counts as empty. An alarm that lasts is then raised again, and told again."""
    path = _path(site)
    if (unsaved := _unsaved.get(path)) is not None:
        return dict(unsaved)
    try:
        return _RECORDS.validate_python(json.loads(path.read_bytes()))
    except (OSError, ValueError):
        return {}


def _write(path: Path, records: dict[str, AlarmRecord]) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(path.parent)
    # A file's name may hold bytes that are no text, and a note may quote it. Only the standard encoder takes those.
    content = json.dumps(_RECORDS.dump_python(records), default=to_jsonable_python).encode().ljust(_RESERVED_BYTES)
    try:
        write_whole(path, content)
    except StoreError:
        with path.open("r+b") as file:
            file.write(content)
            file.truncate()


def _path(site: Site) -> Path:
    return site.folder.absolute() / ".alarms.json"
