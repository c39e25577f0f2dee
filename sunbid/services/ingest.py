"""Bringing files into the store. A file that cannot be read is reported, and does not hold up the others."""

import hashlib
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import combinations, groupby
from pathlib import Path
from typing import Any

from sunbid.common.errors import InputError, StoreError, describe
from sunbid.common.notes import Note
from sunbid.common.progress import Progress, silent
from sunbid.common.translatable import Translatable
from sunbid.inputs.inbox import ArrivedFile, in_order, inbox_files, refuse_conflict
from sunbid.inputs.read import NotPublishedError, Reading, read_bytes, read_file, to_period
from sunbid.services.data.deduplicate import Kept, dating_for, keep
from sunbid.services.data.inbox_watch import InboxWatch
from sunbid.services.data.sources import digest_of, hints_in_force, hints_text, in_period_of, market_period, source_name
from sunbid.services.data.unnamed import UnnamedForecasts, respelt_sources
from sunbid.services.running import failed, in_the_future
from sunbid.site import Site
from sunbid.site.hints import Hints
from sunbid.store.database import Store, open_store, read_store, transaction
from sunbid.store.encoding import seconds
from sunbid.store.imports import (
    EarlierImports,
    Import,
    RefusedFile,
    any_ahead,
    bring_forward,
    imports,
    keep_refusals,
    lost_its_repeats,
)


@dataclass(frozen=True)
class KeptFile(Kept):
    understood: dict[str, Any]
    """How it was read, in its own period, as `convert` tells it."""


@dataclass(frozen=True)
class Imported:
    files: tuple[KeptFile, ...]
    """Those that the store had not seen."""
    refused: tuple[str, ...]
    """Why each of the others was left out. The notes say it too."""
    notes: tuple[Note, ...]


def import_inbox(
    site: Site,
    now: datetime,
    files: Sequence[Path] = (),
    *,
    hints: Hints | None = None,
    backfill: bool = False,
    dry_run: bool = False,
    progress: Progress = silent,
) -> Imported:
    """Imports `files`, or else what is new in the inbox. A `dry_run` gives the same result and keeps nothing.

    A company's inbox is followed by those of its members. One that cannot be imported does not hold up the others.
    """
    with read_store(site) if dry_run else open_store(site) as store:
        imported = Intake(store, site, now, hints, backfill, progress).run(files)
    for key, member in () if files or hints else site.members.items():
        try:
            own = import_inbox(member, now, backfill=backfill, dry_run=dry_run, progress=progress)
        except StoreError as error:
            own = Imported((), (str(error),), (failed(error),))
        notes = tuple(note.about(key) for note in own.notes)
        imported = Imported(imported.files + own.files, imported.refused + own.refused, imported.notes + notes)
    return imported


def left_out(cause: str) -> Note:
    return Note("A file was left out. {cause}", {"cause": cause})


@dataclass(frozen=True)
class _File:
    """A file that was read, and is to be kept."""

    entry: Import
    reading: Reading
    arrived: ArrivedFile
    """The same in the market's period, for setting it beside other files."""
    again: bool
    """It was named although the store has had its content, so all its values count once more."""


@dataclass
class _Scan:
    """What one pass over the files found, for a market with periods of `minutes`."""

    minutes: int
    watch: InboxWatch | None = None
    """None if files were named."""
    files: list[_File] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    """The sources that call for no import."""
    unreadable: dict[str, RefusedFile] = field(default_factory=dict)
    """By source, the inbox files that need not be read again until they change."""
    errors: list[InputError] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


class Intake:
    """One import. Files are read before the store is locked, and kept all together or not at all.

    A file that is found in the inbox adds only what is new in it. A file that is named does more: it counts again if
    it was withdrawn, refused or revised by another.
    """

    def __init__(
        self,
        store: Store,
        site: Site,
        now: datetime,
        flags: Hints | None = None,
        backfill: bool = False,
        progress: Progress = silent,
    ) -> None:
        self._store = store
        self._site = site
        self._now = now
        self._backfill = backfill
        self._progress = progress
        self._flags = flags.model_dump_json(by_alias=True, exclude_defaults=True) if flags else None
        self._seen = EarlierImports(store)
        self._dating = dating_for(store, site, now, backfill)
        self._named: Sequence[Path] = ()
        self._contents: Mapping[Path, bytes] = {}
        self._only_again = False

    def run(self, named: Sequence[Path] = ()) -> Imported:
        """Imports the named files, or else what is new in the inbox."""
        self._named = list(dict.fromkeys(named))
        return self._keep(self._find())

    def upload(self, path: Path, content: bytes) -> tuple[Imported, Reading]:
        """Imports `content` as if it were the named file at `path`, and says how it was read. A refusal is raised."""
        self._named = [path]
        self._contents = {path: content}
        found = self._find()
        if found.errors:
            raise found.errors[0]
        if not found.files:
            raise InputError(found.notes[0])
        return self._keep(found), found.files[0].reading

    def read_again(self) -> None:
        """After a withdrawal: reads again the kept files that need it, and leaves new files for the next import."""
        self._only_again = True
        self._keep(self._find())

    def look(self) -> Imported | None:
        """The result of `run` if there is nothing to import, and else None. It needs only read access to the store."""
        if any_ahead(self._store) and not in_the_future(self._now):
            return None
        found = self._find()
        return None if found.files else _result(found, ())

    def _find(self) -> _Scan:
        """The files that call for an import, in the order in which they count."""
        found = self._read_all(market_period(self._site, self._store))
        minutes = market_period(self._site, self._store, [file.reading for file in found.files])
        if minutes != found.minutes:
            found = self._read_all(minutes)
        self._refuse_unnamed_rivals(found)
        if found.files:
            columns = [column for file in found.files for column in file.reading.frame.columns]
            found.notes += respelt_sources(self._store, columns)
        by_arrival = {file.arrived: file for file in found.files}
        found.files = [
            by_arrival[arrived] for arrived in _agreeing_in_order(self._site, list(by_arrival), found.errors)
        ]
        return found

    def _refuse_unnamed_rivals(self, found: _Scan) -> None:
        """Leaves out each file that looks like a second unnamed vendor's. Of two new files, the longer counts."""
        unnamed = UnnamedForecasts(self._store, self._site, found.minutes)
        for file in sorted(found.files, key=lambda file: -len(file.arrived.reading.frame)):
            hints = hints_in_force(self._site, Path(self._site.folder, file.entry.source), file.entry.flags)
            is_settled = bool((hints and hints.source) or self._seen.last_of(file.entry.source))
            try:
                found.notes += unnamed.admit(file.entry.source, file.arrived.reading, is_settled)
            except InputError as error:
                found.errors.append(error)
                found.files = [other for other in found.files if other is not file]

    def _read_all(self, minutes: int) -> _Scan:
        found = _Scan(minutes)
        paths = self._named
        if not paths:
            try:
                found.watch = InboxWatch(self._store, self._site, minutes)
            except InputError as error:
                found.errors.append(error)
                return found
            paths = inbox_files(self._site) if self._flags or self._only_again else found.watch.unsure()
            for path, refused in found.watch.still_refused().items():
                _report(found, path, refused.cause)
        for done, path in enumerate(paths):
            try:
                if entry := self._to_import(found, path):
                    self._progress("Files", done, len(paths))
                    self._read(found, path, entry)
            except InputError as error:
                found.errors.append(error)
        return found

    def _to_import(self, found: _Scan, path: Path) -> Import | None:
        """The import to record for this file, or None if it need not be read."""
        source = source_name(self._site, path)
        sha256 = hashlib.sha256(self._contents[path]).hexdigest() if self._contents else digest_of(path)
        if found.watch:
            refused = found.watch.refusals.get(source)
            if refused and (refused.sha256, refused.terms) == (sha256, found.watch.terms):
                found.unreadable[source] = refused
                _report(found, path, refused.cause)
                return None
            if self._stays_withdrawn(found, source, sha256):
                return None
        entry = self._entry(path, source, sha256, found.minutes)
        if entry is None:
            found.unchanged.append(source)
        return None if entry and self._only_again and not entry.rereads else entry

    def _stays_withdrawn(self, found: _Scan, source: str, sha256: str) -> bool:
        """Whether an inbox file was withdrawn, under this name or one from which it has moved."""
        twin = self._seen.twin(source, sha256)
        last = twin if twin and not self._in_inbox(twin) else self._seen.last_of(source)
        if last is None or last.in_force:
            return False
        if (last.source, last.sha256) == (source, sha256):
            found.unchanged.append(source)
        else:
            template = Note("{file} was withdrawn, and has since changed or moved. Import it by name to make it count.")
            found.notes.append(replace(template, values={"file": source}))
        return True

    def _entry(self, path: Path, source: str, sha256: str, minutes: int) -> Import | None:
        """The import to record, or None for an inbox file that the store has already, read in the same way."""
        hints = hints_text(self._site, path)
        redate = self._backfill and bool(self._named)
        seen = self._seen.find(source, sha256)
        twin = self._seen.twin(source, sha256)
        # A name can give a file's day and column, so the same content under another is read too, unless it has moved.
        if twin and (twin.flags or twin.hints != hints or redate) and not self._in_inbox(twin):
            seen = twin
        # Flags stay with a file until new ones are given, or the settings speak of it.
        before = seen or twin
        flags = self._flags or (before.flags if before and before.hints == hints else None)
        new = Import(source, sha256, seconds(self._now), self._dating, minutes, minutes, False, hints, flags)
        if seen is None or not seen.in_force:
            return new
        dating = self._dating if redate and seen.dating == "arrival" else seen.dating
        same_terms = (hints, flags, dating) == (seen.hints, seen.flags, seen.dating)
        if same_terms and seen.fits(minutes) and not lost_its_repeats(self._store, seen):
            return new if self._named else None
        return replace(seen, minutes=minutes, hints=hints, flags=flags, dating=dating, rereads=seen.rereads or seen.id)

    def _in_inbox(self, entry: Import) -> bool:
        return entry.source.startswith("inbox/") and (self._site.folder / entry.source).exists()

    def _read(self, found: _Scan, path: Path, entry: Import) -> None:
        """Adds the file to those found, or else the reason why it gave no values."""
        try:
            found.files.append(self._file(path, entry))
            return
        except NotPublishedError:
            cause = None
            _report(found, path, cause)
        except InputError as error:
            cause = describe(error)
            found.errors.append(error)
        except Exception as error:  # No file may take the others down with it.
            cause = Translatable(
                Note("{place}: it cannot be read ({cause}).", {"place": path.name, "cause": describe(error)})
            )
            _report(found, path, cause)
        if found.watch:
            found.unreadable[source_name(self._site, path)] = RefusedFile(entry.sha256, found.watch.terms, cause)

    def _file(self, path: Path, entry: Import) -> _File:
        hints = hints_in_force(self._site, path, entry.flags)
        if self._contents:
            modified = time.time()
            reading = read_bytes(self._contents[path], path.name, hints, self._site)
        else:
            modified = path.stat().st_mtime
            reading = read_file(path, hints, self._site)
        if entry.rereads is not None:
            reading = in_period_of(entry, reading)
        own = min(reading.period_minutes, entry.minutes) if reading.period_assumed else reading.period_minutes
        entry = replace(entry, own_minutes=own, has_issue_times=reading.issued_at is not None)
        comparable = reading
        with suppress(NotPublishedError):  # It holds only a part of a period.
            comparable = to_period(reading, entry.minutes)
        known = self._seen.find(entry.source, entry.sha256) or self._seen.twin(entry.source, entry.sha256)
        again = bool(self._named and known and entry.rereads is None)
        return _File(entry, reading, ArrivedFile(comparable, modified), again)

    def _keep(self, found: _Scan) -> Imported:
        store = self._store
        if not (in_the_future(self._now) or self._only_again):
            bring_forward(store, seconds(self._now))
        if not found.files and not (found.watch and found.watch.has_news_of(found.unreadable)):
            return _result(found, ())
        kept = []
        with transaction(store):
            # Another run may have brought in the same files while these were being read.
            meanwhile = {(entry.source, entry.sha256) for entry in imports(store, self._seen.last_id)}
            for file in found.files:
                if (file.entry.source, file.entry.sha256) in meanwhile:
                    continue
                added, notes = keep(store, self._site, file.reading, file.entry, in_full=file.again)
                is_copy = file.again or self._seen.twin(file.entry.source, file.entry.sha256)
                if added.new_values or added.revised_values or added.waiting_values or not is_copy:
                    kept.append(KeptFile(**vars(added), understood=file.reading.describe()))
                found.notes += notes
            sources = [file.entry.source for file in found.files]
            if found.watch:
                found.watch.confirm([*found.unchanged, *sources], found.unreadable)
            else:
                keep_refusals(store, {}, cleared=sources)
        return _result(found, tuple(kept))


def _report(found: _Scan, path: Path, cause: str | None) -> None:
    """Tells of a file that was refused for that cause, or with no cause was empty."""
    if cause is None:
        found.notes.append(Note("{file} holds no values.", {"file": path.name}))
    else:
        found.errors.append(InputError(cause))


def _result(found: _Scan, kept: tuple[KeptFile, ...]) -> Imported:
    refused = tuple(dict.fromkeys(map(describe, found.errors)))
    return Imported(kept, refused, tuple(dict.fromkeys((*map(left_out, refused), *found.notes))))


def _agreeing_in_order(site: Site, files: list[ArrivedFile], errors: list[InputError]) -> list[ArrivedFile]:
    """The earliest first. Two files that disagree and cannot be ordered are left out, and `errors` says why."""
    ordered = in_order(files)
    clashing = set[ArrivedFile]()
    for _, tied in groupby(ordered, key=lambda file: file.rank):
        for one, other in combinations(tied, 2):
            try:
                refuse_conflict(one.reading, other.reading, site)
            except InputError as error:
                errors.append(error)
                clashing.update((one, other))
    return [file for file in ordered if file not in clashing]
