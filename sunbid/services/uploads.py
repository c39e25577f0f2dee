"""A file that a user hands over: how it would be read, and then keeping it."""

import hashlib
import json
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from pathlib import Path, PurePosixPath
from typing import Any

from pydantic import ValidationError

from sunbid.common.columns import COLUMNS
from sunbid.common.errors import InputError, SettingsError, StoreError, SunbidError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, local_day
from sunbid.common.translatable import Translatable
from sunbid.inputs.inbox import hints_for, is_data
from sunbid.inputs.reading import Reading, differ
from sunbid.inputs.source import Source
from sunbid.inputs.tables.table import find_tables
from sunbid.services.corrections import is_own_column
from sunbid.services.data.sources import market_period, source_name
from sunbid.services.effects import SettledEffect, effects_on_the_books, money_unknown, standing_values
from sunbid.services.ingest import Imported, Intake
from sunbid.services.readings import doubts_between
from sunbid.services.running import shown
from sunbid.site import Site
from sunbid.site.hints import Hints
from sunbid.site.section import cause_in_words
from sunbid.store.database import Store, open_store, peek_store, read_store
from sunbid.store.encoding import moment_at, number
from sunbid.store.imports import Import, columns_of_content, imports_with_headings, keep_headings
from sunbid.system.files import write_whole

_LONGEST_NAME = 100
_MOST_REPLACED_NAMED = 6
_DOUBTED_DAYS = 31
"""How much of the end of a file is screened as it comes in. The check of the whole history covers the rest."""
_OF_ONE_FILE = ("day", "month", "year")
_WHOSE_VALUES = frozenset({"as", "source"})
_MOST_AHEAD = {"day-ahead": 2 * DAY, "intraday": 2 * DAY, "forecast": 50 * DAY}
"""How far ahead such values can be known. All others are known only afterwards."""
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def safe_name(name: str) -> str:
    """The last part of a name, in characters that every file system takes, such that the inbox reads it."""
    name = re.split(r"[/\\]", unicodedata.normalize("NFC", name))[-1]
    name = re.sub(r"[^\w .,()+=@-]", "_", name)[-_LONGEST_NAME:]
    name = name.encode()[-2 * _LONGEST_NAME :].decode(errors="ignore").strip(" .")
    return name if name and is_data(name) and not _WINDOWS_DEVICE.match(name) else f"file_{name}.dat"


@dataclass(frozen=True)
class Remembered:
    """The answers that were given for the last file with the same headings."""

    file: str
    answers: dict[str, Any]
    same_name: bool
    """Whether the two names differ in their digits alone."""


@dataclass(frozen=True)
class Replaced:
    """A stored value that a file would change, or take away."""

    column: str
    start: str
    old: float
    new: float | None


@dataclass(frozen=True)
class UploadEffect:
    """What keeping a file would do, counted in the market's periods."""

    imported: Imported
    reading: Reading
    new_values: int
    replaced_values: int
    replaced: tuple[Replaced, ...]
    """The first few of each column."""
    settled_days: tuple[SettledEffect, ...]
    """The days that are over and whose net changes."""


def preview_upload(
    site: Site, now: datetime, name: str, content: bytes, answers: Mapping[str, Any] | None
) -> UploadEffect:
    """What `keep_file` would do, found by doing it on a copy of the store. It writes nothing."""
    with peek_store(site) as before, read_store(site) as after:
        imported, reading = _import(
            after, site, now, _inbox_path(site, name, content), content, answers, backfill=False
        )
        minutes = market_period(site, after)
        new_values = 0
        replaced_values = 0
        replaced: list[Replaced] = []
        first_changed = date.max
        # Read in another way, a file that was kept before may no longer give a column that it gave.
        for column in dict.fromkeys([*reading.frame.columns, *columns_of_content(before, _digest(content))]):
            old, new = standing_values(before, site, column, minutes).align(
                standing_values(after, site, column, minutes)
            )
            is_replaced = differ(old.to_numpy(), new.to_numpy()) | (old.notna() & new.isna()).to_numpy()
            is_new = (old.isna() & new.notna()).to_numpy()
            new_values += int(is_new.sum())
            replaced_values += int(is_replaced.sum())
            for start in old.index[is_replaced][:_MOST_REPLACED_NAMED].tolist():
                replaced.append(Replaced(column, shown(site, moment_at(start)), float(old[start]), number(new[start])))
            for start in old.index[is_new | is_replaced][:1].tolist():
                first_changed = min(first_changed, local_day(moment_at(start), site.timezone))
        settled = tuple[SettledEffect, ...]()
        try:
            settled = effects_on_the_books(before, after, site, now, first_changed)
        except SunbidError as error:  # The file may be just what the books lack.
            imported = replace(imported, notes=(*imported.notes, money_unknown(error)))
    return UploadEffect(imported, reading, new_values, replaced_values, tuple(replaced), settled)


def keep_file(
    site: Site, now: datetime, name: str, content: bytes, answers: Mapping[str, Any] | None, backfill: bool = False
) -> Imported:
    """Imports a file and adds it to the inbox, or does neither. The answers stay with it in the store.

    `answers` are hints, on top of the settings' for that name. With None, the remembered ones are used.
    The file reaches the inbox last. Were it there first, a run could read it without its answers.
    """
    path = _inbox_path(site, name, content)
    with open_store(site) as store:
        imported, _ = _import(store, site, now, path, content, answers, backfill)
        keep_headings(store, source_name(site, path), _headings_digest(name, content))
    try:
        if not path.exists():
            write_whole(path, content)
    except StoreError as error:
        note = Note("The file's values are kept, but the inbox has no copy of it. {cause}", {"cause": str(error)})
        return replace(imported, notes=(*imported.notes, note))
    return imported


def remembered_answers(site: Site, name: str, content: bytes) -> Remembered | None:
    """Among the kept files with the same headings, this very file comes first, and then one with a name like it."""
    with peek_store(site) as store:
        return _remembered(store, site, _inbox_path(site, name, content), content)


def _remembered(store: Store, site: Site, path: Path, content: bytes) -> Remembered | None:
    def closeness(entry: Import) -> tuple[bool, bool, int]:
        same_name = _without_digits(PurePosixPath(entry.source).name) == _without_digits(path.name)
        return entry.source == source_name(site, path), same_name, entry.id

    last = max(imports_with_headings(store, _headings_digest(path.name, content)), key=closeness, default=None)
    if last is None or last.flags is None:
        return None
    same_file, same_name, _ = closeness(last)
    given = {key: value for key, value in json.loads(last.flags).items() if value != []}
    answers = {key: value for key, value in given.items() if same_file or key not in _OF_ONE_FILE}
    return Remembered(PurePosixPath(last.source).name, answers, same_name) if answers else None


def _import(
    store: Store,
    site: Site,
    now: datetime,
    path: Path,
    content: bytes,
    answers: Mapping[str, Any] | None,
    backfill: bool,
) -> tuple[Imported, Reading]:
    notes = []
    known = _remembered(store, site, path, content)
    # No person checks how this file is read, and headings such as "time, value" fit many meters. So answers that say
    # whose values these are carry over only to a file with a like name.
    if answers is None and known and (known.same_name or _WHOSE_VALUES.isdisjoint(known.answers)):
        answers = known.answers
        notes.append(read_as_before(known))
    # An empty set of answers is passed on too, so that it overrules those that the same file had before.
    hints = _hints(site, path, answers) if answers or (known and answers is not None) else None
    imported, reading = Intake(store, site, now, hints, backfill).upload(path, content)
    notes += _out_of_place(site, now, reading)
    last = min(reading.starts[-1], now + 2 * DAY)
    first = max(reading.starts[0], last - _DOUBTED_DAYS * DAY)
    if first <= last:
        notes += doubts_between(store, site, now, list(reading.frame.columns), first, last)
    return replace(imported, notes=(*imported.notes, *notes)), reading


def read_as_before(known: Remembered) -> Note:
    return Note("It is read with the answers that were given for {file}.", {"file": known.file}, warning=False)


def _out_of_place(site: Site, now: datetime, reading: Reading) -> Iterator[Note]:
    """Warnings on values that cannot be known yet, and on columns that belong to another part of a company."""
    for column in reading.frame.columns:
        starts = reading.latest(column).index
        if len(ahead := starts[starts > now + _MOST_AHEAD.get(COLUMNS[column].timing, timedelta(0))]):
            yield Note(
                "{column} has values for periods that lie in the future, from {when} on. Check the dates and the time "
                "zone. Periods: {count}.",
                {"column": column, "when": f"{ahead[0].tz_convert(site.timezone):%Y-%m-%d %H:%M}", "count": len(ahead)},
            )
        if not is_own_column(site, column):
            if site.members:
                yield Note("{column} is not used here. Add this file on its member's page.", {"column": column})
            else:
                yield Note("{column} is not used here. Add it on the company's page.", {"column": column})


def headings_of(name: str, content: bytes) -> tuple[str, ...]:
    """The headings of the file's first table, as it is read with no answers. Empty if it has none, or needs some."""
    try:
        source = Source(name, content, Hints(), None).members()[0]
        return next(table.headers for sheet in source.sheets() for table in find_tables(sheet, source.hints))
    except (InputError, IndexError, StopIteration):
        return ()


def _headings_digest(name: str, content: bytes) -> str:
    """What next week's file has in common with this one: its headings, or else its name, digits aside."""
    return _digest(_without_digits("\t".join(headings_of(name, content)) or safe_name(name)).encode(errors="replace"))


def _without_digits(text: str) -> str:
    """Also without the number that a browser gives a second download, as in `meter (2).csv`."""
    return re.sub(r" ?\(\d+\)|\d", "", text.casefold())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _inbox_path(site: Site, name: str, content: bytes) -> Path:
    """Each content has a folder of its own, so no file in the inbox is ever replaced, and each keeps its name."""
    return site.folder / "inbox" / "uploads" / _digest(content)[:12] / safe_name(name)


def _hints(site: Site, path: Path, answers: Mapping[str, Any] | None) -> Hints:
    stated = hints_for(site, path)
    given = stated.model_dump(by_alias=True, exclude_defaults=True, exclude={"pattern"}) if stated else {}
    try:
        return Hints.model_validate({**given, **(answers or {})})
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"])) or "hints"
        message = f"{place}: {fault['msg'].removeprefix('Value error, ')}."
        raise SettingsError(
            Translatable(Note("This answer cannot be used: {cause}.", {"cause": cause_in_words(fault)}), message),
            field=place.partition(".")[0],
        ) from None
