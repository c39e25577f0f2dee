"""The inputs: what each file or feed said, and when it arrived. A revision stands beside the value it replaces."""

import json
import math
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import chain, islice, repeat
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.columns import COLUMNS
from sunbid.common.notes import Note
from sunbid.common.periods import Floats, from_seconds, to_seconds
from sunbid.site import Site
from sunbid.site.history import Values, published_at
from sunbid.store.database import Store
from sunbid.store.encoding import from_notes, to_json, to_notes

Dating = Literal["table", "earlier", "arrival"]
"""When an import's values count as known: by the timing table, on arrival, or at the earlier of the two."""

Span = tuple[int, int]
"""The first and the last period's start, in Unix time."""
ALWAYS: Span = (-(2**62), 2**62)
_ROWS_AT_ONCE = 100
_fetched: ContextVar[dict[object, Floats] | None] = ContextVar("fetched", default=None)

Versions = NDArray[np.void]
"""Rows of `_VERSION`. Times are Unix times."""
_VERSION = np.dtype(
    [
        ("start", "i8"),
        ("value", "f8"),
        ("due", "i8"),  # When it was published, by its file or by the timing table.
        ("known", "i8"),  # When the site had it.
        ("import", "i8"),
        ("rank", "i8"),
        ("minutes", "i8"),
        ("dated", "?"),  # Whether its file gave issue times.
    ]
)


@dataclass(frozen=True)
class Import:
    """One reading of one file or reply."""

    source: str
    sha256: str
    arrived_at: int
    dating: Dating
    minutes: int
    own_minutes: int
    has_issue_times: bool
    hints: str
    """What the site's settings said on how to read it."""
    flags: str | None = None
    """What the command line said in their place."""
    rereads: int | None = None
    """The first import of the same content, whose place among revisions this one takes."""
    ahead: bool = False
    """The run that made it claimed a time that had not yet come, so `arrived_at` is the clock's."""
    id: int = 0


_FIELDS = "source, sha256, arrived_at, dating, minutes, own_minutes, has_issue_times, hints, flags, rereads, ahead"


def imports(store: Store, after: int = 0) -> list[Import]:
    """The imports after number `after` that have not been withdrawn, oldest first."""
    query = f"SELECT {_FIELDS}, id FROM imports WHERE NOT withdrawn AND id > ? ORDER BY id"
    return [Import(*row) for row in store.execute(query, (after,))]


class Seen:
    """Looks up earlier imports by source or content, among those that the store held when this object was made."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._found: dict[tuple[str, str], Import | None] = {}
        self.last_id: int = store.execute("SELECT coalesce(max(id), 0) FROM imports").fetchone()[0]

    def find(self, source: str, sha256: str) -> Import | None:
        """The source's last import, if that had this content. A file that goes back to an earlier one is new again."""
        found = self._last("source", source)
        return found if found and found.sha256 == sha256 else None

    def twin(self, source: str, sha256: str) -> Import | None:
        """For a source that is new, the import of the same content under another name, or None."""
        return None if self._last("source", source) else self._last("sha256", sha256)

    def _last(self, column: str, value: str) -> Import | None:
        if (column, value) not in self._found:
            query = (
                f"SELECT {_FIELDS}, id FROM imports WHERE {column} = ? AND id <= ? AND NOT withdrawn ORDER BY id DESC"
            )
            row = self._store.execute(f"{query} LIMIT 1", (value, self.last_id)).fetchone()
            self._found[column, value] = Import(*row) if row else None
        return self._found[column, value]


def inbox_stamps(store: Store) -> dict[str, str]:
    """Each inbox file's fingerprint when it was last found to be in the store. An unchanged file is not read again."""
    return dict(map(tuple, store.execute("SELECT source, stamp FROM inbox_stamps")))


def keep_stamps(store: Store, stamps: Mapping[str, str], gone: Iterable[str]) -> None:
    store.executemany("DELETE FROM inbox_stamps WHERE source = ?", ((source,) for source in gone))
    store.executemany("INSERT OR REPLACE INTO inbox_stamps VALUES (?, ?)", stamps.items())


def any_ahead(store: Store) -> bool:
    """Whether some import was made by a run whose `--now` lay in the future."""
    return store.execute("SELECT 1 FROM imports WHERE ahead").fetchone() is not None


def bring_forward(store: Store, now: int) -> None:
    """Make the imports of runs whose `--now` lay in the future count as arrived by `now` at the latest."""
    if any_ahead(store):
        store.execute("UPDATE imports SET arrived_at = min(arrived_at, ?), ahead = 0 WHERE ahead", (now,))


def imports_of(store: Store, entry: Import) -> list[int]:
    """The earlier imports of the entry's source, and those that led up to its content under another name."""
    query = (
        "SELECT id FROM imports WHERE source = ? UNION SELECT earlier.id FROM imports AS twin "
        "JOIN imports AS earlier USING (source) WHERE twin.sha256 = ? AND earlier.id <= twin.id ORDER BY 1"
    )
    return [row[0] for row in store.execute(query, (entry.source, entry.sha256))]


def about_import(store: Store, number: int) -> tuple[str, tuple[Note, ...]]:
    """Its source and its notes."""
    source, notes = store.execute("SELECT source, notes FROM imports WHERE id = ?", (number,)).fetchone()
    return source, to_notes(json.loads(notes))


def add_import(store: Store, entry: Import, columns: list[Values], notes: list[Note], site: Site) -> None:
    """Keeps the values, whose `known_at` must be that of their file or of the timing table."""
    if entry.rereads is not None:
        store.execute("UPDATE imports SET withdrawn = 1 WHERE coalesce(rereads, id) = ?", (entry.rereads,))
    number = store.execute(
        f"INSERT INTO imports ({_FIELDS}, notes) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (*(getattr(entry, name) for name in _FIELDS.split(", ")), to_json(from_notes(notes))),
    ).lastrowid
    for part in columns:
        issued = to_seconds(part.known_at)
        # A time that only comes from the timing table is not stored, so that it follows a change of the settings.
        by_table = to_seconds(published_at(site, part.column, part.starts, entry.minutes))
        own = entry.has_issue_times | (issued != by_table)
        times = [time if kept else None for time, kept in zip(issued.tolist(), own.tolist(), strict=True)]
        _insert_inputs(store, number, part, times)


def _insert_inputs(store: Store, number: int | None, part: Values, issue_times: list[int | None]) -> None:
    """Many rows go into each statement, since running one costs more than storing a row."""
    rows = zip(repeat(number), repeat(part.column), to_seconds(part.starts).tolist(), part.values.tolist(), issue_times)
    while batch := list(islice(rows, _ROWS_AT_ONCE)):
        blanks = ", ".join(["(?, ?, ?, ?, ?)"] * len(batch))
        store.execute(f"INSERT INTO inputs VALUES {blanks}", list(chain.from_iterable(batch)))


def file_notes(store: Store, up_to: int = ALWAYS[1]) -> tuple[Note, ...]:
    """The notes on the latest import of each source, among the imports up to number `up_to`."""
    query = (
        "SELECT notes FROM imports WHERE notes != '[]' AND id <= :last AND NOT EXISTS (SELECT 1 FROM imports AS later "
        "WHERE later.source = imports.source AND later.id > imports.id AND later.id <= :last) ORDER BY id"
    )
    rows = store.execute(query, {"last": up_to})
    return tuple(note for (notes,) in rows for note in to_notes(json.loads(notes)))


def latest_price(store: Store) -> tuple[int, int] | None:
    """When the last day-ahead price's period ends, and how long periods were in its source."""
    row = store.execute(
        "SELECT start + 60 * minutes, own_minutes FROM inputs JOIN imports ON id = import_id "
        "WHERE name = 'dam_price' AND NOT withdrawn ORDER BY start DESC, own_minutes LIMIT 1"
    ).fetchone()
    return row and tuple(row)


def versions(store: Store, site: Site, column: str, span: Span = ALWAYS) -> Versions:
    """Every value of a column, by start and then by precedence."""
    cursor = store.cursor()
    cursor.row_factory = None
    # Each number that is fetched costs more than finding its row, so what the rows of an import share is fetched once.
    found = _rows(cursor, column, span)
    numbers = np.unique(found[:, 3])
    query = (
        "SELECT withdrawn, coalesce(rereads, id), minutes, has_issue_times, arrived_at, dating = 'arrival', "
        "dating = 'earlier' FROM imports WHERE id IN (SELECT value FROM json_each(?)) ORDER BY id"
    )
    sources = _table(cursor.execute(query, (json.dumps(numbers.astype(int).tolist()),)), 7)
    found = np.hstack([found, sources[numbers.searchsorted(found[:, 3])]])
    if not len(found := found[found[:, 4] == 0]):
        return np.empty(0, _VERSION)
    start, value, due, number, _, rank, minutes, dated, arrived, on_arrival, earlier = found.T
    for length in np.unique(minutes):
        by_table = (minutes == length) & np.isinf(due)
        starts = from_seconds(start[by_table].astype(np.int64))
        due[by_table] = to_seconds(published_at(site, column, starts, int(length)))
    # No arrival makes a reading known before its period ends, or a forecast before it is issued.
    soonest = np.where((dated == 1) | (COLUMNS[column].timing == "metered"), np.maximum(arrived, due), arrived)
    known = np.where(on_arrival, soonest, np.where(earlier, np.minimum(soonest, due), due))
    rows = np.rec.fromarrays((start, value, due, known, number, rank, minutes, dated), dtype=_VERSION)
    return in_precedence(np.asarray(rows))


@contextmanager
def fetching_once() -> Iterator[None]:
    """Within this, steps that read the same history of one store share its rows, until more are added."""
    token = _fetched.set({})
    try:
        yield
    finally:
        _fetched.reset(token)


def _rows(cursor: sqlite3.Cursor, column: str, span: Span) -> Floats:
    """The start, the value, the issue time or else infinity, and the import of each row. Rows never change."""
    kept, key = _fetched.get(), None
    if kept is not None:
        query = "SELECT file, (SELECT max(rowid) FROM inputs) FROM pragma_database_list WHERE name = 'main'"
        file, last_row = cursor.execute(query).fetchone()
        key = (file, last_row, column, span) if file else None  # Copies in memory cannot be told apart.
        if key in kept:
            return kept[key]
    query = "SELECT start, value, ifnull(issued_at, ?), import_id FROM inputs WHERE name = ? AND start BETWEEN ? AND ?"
    rows = _table(cursor.execute(query, (math.inf, column, *span)), 4)
    if kept is not None and key:
        kept[key] = rows
    return rows


def _table(rows: Iterable[tuple[float, ...]], width: int) -> Floats:
    return np.fromiter(chain.from_iterable(rows), float).reshape(-1, width)


def in_precedence(rows: Versions) -> Versions:
    """Sort by start. Among the values of one period, the one that counts comes last."""
    rows = rows[np.lexsort((rows["due"], rows["rank"], rows["start"]))]
    if not rows["dated"].any():
        return rows
    # Issue times order the values that have them. The others keep the order of their imports.
    undated = pd.Series(np.where(rows["dated"], np.nan, rows["known"])).groupby(rows["start"]).cummax()
    return rows[np.lexsort((rows["rank"], np.where(rows["dated"], rows["due"], undated), rows["start"]))]


def last_start(store: Store, column: str, up_to: int) -> int | None:
    """The start of the column's last period, among those that start by `up_to`."""
    query = "SELECT max(start) FROM inputs WHERE name = ? AND start <= ?"
    return store.execute(query, (column, up_to)).fetchone()[0]


def last_arrivals(store: Store) -> dict[str, int]:
    """The Unix time at which each column last received a value."""
    joined = "FROM inputs JOIN imports ON id = import_id WHERE"
    last_row = "SELECT max(rowid) FROM inputs WHERE name = ?"
    last = f"SELECT arrived_at, withdrawn OR rereads {joined} inputs.rowid = ({last_row})"
    found = {}
    for column in COLUMNS:
        arrived_at, read_again = store.execute(last, (column,)).fetchone() or (None, False)
        if read_again:  # Its values were added last, but they arrived earlier.
            query = f"SELECT max(arrived_at) {joined} name = ? AND NOT withdrawn"
            arrived_at = store.execute(query, (column,)).fetchone()[0]
        if arrived_at is not None:
            found[column] = arrived_at
    return found
