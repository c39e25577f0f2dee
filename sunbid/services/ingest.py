"""Bringing files into the store. A file that cannot be read is reported, and does not hold up the others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import combinations, groupby
from pathlib import Path
from typing import Any

from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.common.progress import Progress, silent
from sunbid.inputs.inbox import ArrivedFile, in_order, inbox_files, refuse_conflict
from sunbid.inputs.read import NotPublishedError, Reading, read_file, to_period
from sunbid.services.data.deduplicate import Kept, dating_for, keep
from sunbid.services.data.inbox_watch import InboxWatch
from sunbid.services.data.sources import digest_of, hints_in_force, hints_text, in_period_of, market_period, source_name
from sunbid.services.running.clock import in_the_future
from sunbid.services.running.guard import cause_of
from sunbid.site import Site
from sunbid.site.hints import Hints
from sunbid.store.database import Store, open_store, transaction
from sunbid.store.encoding import seconds
from sunbid.store.inputs import Import, Seen, any_ahead, bring_forward, imports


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
    progress: Progress = silent,
) -> Imported:
    """Imports `files`, or else what is new in the inbox."""
    with open_store(site) as store:
        return Intake(store, site, now, hints, backfill, progress).run(files)


def left_out(cause: str) -> Note:
    return Note("A file was left out. {cause}", {"cause": cause})


@dataclass(frozen=True)
class _File:
    entry: Import
    reading: Reading
    modified: float
    path: Path


class Intake:
    """One import. Files are read before the store is locked, and kept all together or not at all."""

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
        self._seen = Seen(store)
        self._dating = dating_for(store, now, backfill)
        self._refused: dict[str, None] = {}
        self._notes: list[Note] = []
        self._watch: InboxWatch | None = None
        self._held: list[Path] = []
        """The files that were found to be in the store already."""

    def run(self, named: Sequence[Path] = ()) -> Imported:
        if not in_the_future(self._now):
            bring_forward(self._store, seconds(self._now))
        files, minutes = self._news(named)
        return self._imported(self._keep(self._ordered(files, minutes), minutes) if files else ())

    def look(self) -> Imported | None:
        """The result of `run` if there is nothing to import, and else None. It needs only read access to the store."""
        if any_ahead(self._store) and not in_the_future(self._now):
            return None
        files, minutes = self._news(())
        return None if self._ordered(files, minutes) else self._imported(())

    def _imported(self, kept: tuple[KeptFile, ...]) -> Imported:
        refusals = map(left_out, self._refused)
        return Imported(kept, tuple(self._refused), tuple(dict.fromkeys((*refusals, *self._notes))))

    def _news(self, named: Sequence[Path]) -> tuple[list[_File], int]:
        """The files that call for an import, and the market's period with them."""
        try:
            self._watch = None if named else InboxWatch(self._store, self._site)
        except InputError as error:
            self._refused[cause_of(error)] = None

        def read(minutes: int) -> list[_File]:
            self._held = []
            paths = list(dict.fromkeys(named))
            if self._watch:
                paths = inbox_files(self._site) if self._flags else self._watch.unsure(minutes)
            return self._read(paths, minutes, redate=self._backfill and bool(named))

        files = read(minutes := market_period(self._site, self._store))
        if files and (changed := market_period(self._site, self._store, [one.reading for one in files])) != minutes:
            return read(changed), changed
        return files, minutes

    def _read(self, paths: list[Path], minutes: int, redate: bool) -> list[_File]:
        files = []
        for done, path in enumerate(paths):
            try:
                if entry := self._entry(path, minutes, redate):
                    self._progress("Files", done, len(paths))
                    files.append(self._file(path, entry))
                else:
                    self._held.append(path)
            except NotPublishedError:
                self._notes.append(Note("{file} holds no values.", {"file": path.name}))
            except InputError as error:
                self._refused[cause_of(error)] = None
            except Exception as error:
                self._refused[f"{path.name}: {cause_of(error)}"] = None
        return files

    def _entry(self, path: Path, minutes: int, redate: bool) -> Import | None:
        """The import to record for this file, or None if the store has it already, read in the same way."""
        source = source_name(self._site, path)
        sha256 = digest_of(path)
        hints = hints_text(self._site, path)
        seen = self._seen.find(source, sha256)
        twin = self._seen.twin(source, sha256)
        # A name can give a file's day and column, so the same content under another is read too, unless it has moved.
        if twin and (twin.flags or twin.hints != hints or redate) and not self._in_inbox(twin):
            seen = twin
        if seen is None:
            flags = self._flags or (twin.flags if twin and twin.hints == hints else None)
            return Import(source, sha256, seconds(self._now), self._dating, minutes, minutes, False, hints, flags)
        # Flags stay with a file until new ones are given, or the settings speak of it.
        flags = self._flags or (seen.flags if seen.hints == hints else None)
        again = replace(seen, minutes=minutes, hints=hints, flags=flags)
        if redate and seen.dating == "arrival":
            again = replace(again, dating=self._dating)
        return None if again == seen else replace(again, rereads=seen.rereads or seen.id)

    def _in_inbox(self, entry: Import) -> bool:
        return entry.source.startswith("inbox/") and (self._site.folder / entry.source).exists()

    def _file(self, path: Path, entry: Import) -> _File:
        modified = path.stat().st_mtime
        reading = read_file(path, hints_in_force(self._site, path, entry.flags), self._site)
        if entry.rereads is not None:
            reading = in_period_of(entry, reading)
        own = min(reading.period_minutes, entry.minutes) if reading.period_assumed else reading.period_minutes
        entry = replace(entry, own_minutes=own, has_issue_times=reading.issued_at is not None)
        return _File(entry, reading, modified, path)

    def _ordered(self, files: list[_File], minutes: int) -> list[tuple[_File, Reading]]:
        """In the site's period, the earliest first, and without files that disagree and cannot be ordered."""
        entries: dict[ArrivedFile, _File] = {}
        for file in files:
            try:
                entries[ArrivedFile(to_period(file.reading, minutes), file.modified)] = file
            except NotPublishedError:
                self._notes.append(Note("{file} holds no values.", {"file": file.reading.name}))
            except InputError as error:
                self._refused[cause_of(error)] = None
        ordered = []
        for _, tied in groupby(in_order(entries), key=lambda delivery: delivery.rank):
            ordered += [(entries[delivery], delivery.reading) for delivery in self._agreeing(list(tied))]
        return ordered

    def _agreeing(self, tied: list[ArrivedFile]) -> list[ArrivedFile]:
        clashing = set[ArrivedFile]()
        for pair in combinations(tied, 2):
            try:
                refuse_conflict(pair[0].reading, pair[1].reading, self._site)
            except InputError as error:
                self._refused[cause_of(error)] = None
                clashing.update(pair)
        return [delivery for delivery in tied if delivery not in clashing]

    def _keep(self, files: list[tuple[_File, Reading]], minutes: int) -> tuple[KeptFile, ...]:
        kept = []
        with transaction(self._store):
            # Another run may have brought in the same files while these were being read.
            meanwhile = {(entry.source, entry.sha256) for entry in imports(self._store, self._seen.last_id)}
            for file, reading in files:
                if (file.entry.source, file.entry.sha256) not in meanwhile:
                    added, notes = keep(self._store, self._site, reading, file.entry)
                    is_copy = self._seen.twin(file.entry.source, file.entry.sha256)
                    if added.new_values or added.revised_values or not is_copy:
                        kept.append(KeptFile(**vars(added), understood=file.reading.describe()))
                        self._notes += notes
            if self._watch and files:
                self._watch.confirm([*self._held, *(file.path for file, _ in files)], minutes)
        return tuple(kept)
