"""The inputs: the values that each import gave. A revision stands beside the value that it replaces.

A value that only repeats another import's is not stored twice. The repeat is noted, so that the value stays if the
import that gave it first is withdrawn.
"""

import math
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain, islice, repeat

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.columns import COLUMNS, in_usual_order
from sunbid.common.periods import Floats, from_seconds, to_seconds
from sunbid.site import Site
from sunbid.site.history import Values, published_at
from sunbid.store.database import Store
from sunbid.store.encoding import to_json
from sunbid.store.imports import Import

Span = tuple[int, int]
"""The first and the last period's start, in Unix time."""
ALWAYS: Span = (-(2**62), 2**62)
_ROWS_AT_ONCE = 100
_RECENT_SECONDS = 45 * 86_400
_INPUT = "import_id, name, start, value, issued_at"
_fetched: ContextVar[dict[object, Floats] | None] = ContextVar("fetched", default=None)

Versions = NDArray[np.void]
"""Rows of `_VERSION`. Times are Unix times."""
_VERSION = np.dtype(
    [
        ("start", "i8"),
        ("value", "f8"),
        ("due", "i8"),  # When it was published, by its file or by the timing table.
        ("known", "i8"),  # When the site had it.
        ("number", "i8"),  # Its row in the table.
        ("import", "i8"),
        ("rank", "i8"),  # Its import's place among revisions.
        ("minutes", "i8"),
        ("dated", "?"),  # Whether its file gave issue times.
    ]
)


def add_values(store: Store, site: Site, entry: Import, values: Values) -> None:
    """Keeps one column of an import. The values' `known_at` must be that of their file or of the timing table."""
    issued = to_seconds(values.known_at)
    # A time that only comes from the timing table is not stored, so that it follows a change of the settings.
    by_table = to_seconds(published_at(site, values.column, values.starts, entry.minutes))
    own = entry.has_issue_times | (issued != by_table)
    times = [time if kept else None for time, kept in zip(issued.tolist(), own.tolist(), strict=True)]
    starts = to_seconds(values.starts).tolist()
    rows = zip(repeat(entry.id), repeat(values.column), starts, values.values.tolist(), times)
    # Many rows go into each statement, since running one costs more than storing a row.
    while batch := list(islice(rows, _ROWS_AT_ONCE)):
        blanks = ", ".join(["(?, ?, ?, ?, ?)"] * len(batch))
        store.execute(f"INSERT INTO inputs ({_INPUT}) VALUES {blanks}", list(chain.from_iterable(batch)))


def add_repeats(store: Store, import_id: int, numbers: NDArray[np.int64]) -> None:
    """Records that an import gave the same values as these rows of other imports. Rows in a run take one entry."""
    numbers = np.unique(numbers)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    rows = ((import_id, int(run[0]), int(run[-1])) for run in runs if len(run))
    store.executemany("INSERT INTO repeats VALUES (?, ?, ?)", rows)


def given_by(store: Store, imports: Sequence[int], rows: Versions) -> Versions:
    """Those of the rows that one of the imports gave, as its own values or as repeats."""
    given = np.isin(rows["import"], imports)
    query = "SELECT first_input, last_input FROM repeats WHERE import_id IN (SELECT value FROM json_each(?))"
    for first, last in store.execute(query, (to_json(imports),)):
        given |= (first <= rows["number"]) & (rows["number"] <= last)
    return rows[given]


_REPEATS_OF = (
    "FROM repeats JOIN imports_in_force AS later ON later.id = repeats.import_id "
    "CROSS JOIN inputs ON number BETWEEN first_input AND last_input "
    "WHERE later.id > (SELECT min(value) FROM json_each(:imports)) "
    "AND inputs.import_id IN (SELECT value FROM json_each(:imports))"
)
"""Each value of the `imports` that a later import in force has repeated."""


def repeated_by(store: Store, imports: Sequence[int]) -> list[int]:
    """The imports in force that repeated some value of these."""
    return [row[0] for row in store.execute(f"SELECT DISTINCT later.id {_REPEATS_OF}", {"imports": to_json(imports)})]


def restore_repeats(store: Store, imports: Sequence[int]) -> None:
    """For imports that have gone out of force: each value of theirs that another repeated becomes the other's own."""
    store.execute(
        f"INSERT INTO inputs ({_INPUT}) "
        f"SELECT later.id, name, start, inputs.value, iif(later.has_issue_times, issued_at, NULL) {_REPEATS_OF}",
        {"imports": to_json(imports)},
    )


def latest_price(store: Store) -> tuple[int, int] | None:
    """When the last day-ahead price's period ends, and how long periods were in its source."""
    row = store.execute(
        "SELECT start + 60 * minutes, own_minutes FROM inputs JOIN imports_in_force ON id = import_id "
        "WHERE name = 'dam_price' ORDER BY start DESC, own_minutes LIMIT 1"
    ).fetchone()
    return row and tuple(row)


def versions(store: Store, site: Site, column: str, minutes: int, span: Span = ALWAYS) -> Versions:
    """Every value in force of a column, at the resolution at which it is kept, by start and then by precedence.

    `minutes` is the market's period: by the timing table, a shorter reading is known when its whole period is.
    """
    cursor = store.cursor()
    cursor.row_factory = None
    # Each number that is fetched costs more than finding its row, so what the rows of an import share is fetched once.
    found = _rows(cursor, column, span)
    query = (
        "SELECT id, coalesce(rereads, id), minutes, has_issue_times, arrived_at, dating = 'arrival', "
        "dating = 'earlier' FROM imports_in_force WHERE id IN (SELECT value FROM json_each(?)) ORDER BY id"
    )
    imports = _table(cursor.execute(query, (to_json(np.unique(found[:, 4]).astype(int).tolist()),)), 7)
    found = found[np.isin(found[:, 4], imports[:, 0])]
    start, value, due, number, import_id = found.T
    _, rank, lengths, dated, arrived, on_arrival, earlier = imports[imports[:, 0].searchsorted(import_id)].T
    for length in np.unique(lengths).astype(int).tolist():
        by_table = (lengths == length) & np.isinf(due)
        starts = start[by_table].astype(np.int64)
        if length < minutes:
            starts = period_starts(starts, minutes, site.timezone)
        due[by_table] = to_seconds(published_at(site, column, from_seconds(starts), max(length, minutes)))
    # No arrival makes a reading known before its period ends, or a forecast before it is issued.
    soonest = np.where((dated == 1) | (COLUMNS[column].timing == "metered"), np.maximum(arrived, due), arrived)
    known = np.where(on_arrival, soonest, np.where(earlier, np.minimum(soonest, due), due))
    rows = np.rec.fromarrays((start, value, due, known, number, import_id, rank, lengths, dated), dtype=_VERSION)
    return in_precedence(np.asarray(rows))


def period_starts(moments: NDArray[np.int64], minutes: int, timezone: str) -> NDArray[np.int64]:
    """The start of the period in which each Unix time falls. Periods begin on the local clock."""
    clock = to_seconds(from_seconds(moments).tz_convert(timezone).tz_localize(None))
    return moments - clock % (60 * minutes)


@contextmanager
def fetching_once() -> Iterator[None]:
    """Within this, steps that read the same history of one store share its rows, until more are added."""
    token = _fetched.set({})
    try:
        yield
    finally:
        _fetched.reset(token)


def _rows(cursor: sqlite3.Cursor, column: str, span: Span) -> Floats:
    """The start, the value, the issue time or else infinity, the number and the import of each row."""
    kept = _fetched.get()
    key = None
    if kept is not None:
        query = "SELECT file, (SELECT max(rowid) FROM inputs) FROM pragma_database_list WHERE name = 'main'"
        file, last_row = cursor.execute(query).fetchone()
        key = (file, last_row, column, span) if file else None  # Copies in memory cannot be told apart.
        if key in kept:
            return kept[key]
    query = (
        "SELECT start, value, ifnull(issued_at, ?), number, import_id FROM inputs "
        "WHERE name = ? AND start BETWEEN ? AND ?"
    )
    rows = _table(cursor.execute(query, (math.inf, column, *span)), 5)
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


def stored_columns(store: Store) -> list[str]:
    """The columns that have ever been given a value. The query hops from name to name along the index."""
    query = (
        "WITH RECURSIVE found(name) AS (SELECT min(name) FROM inputs UNION ALL "
        "SELECT (SELECT min(name) FROM inputs WHERE inputs.name > found.name) FROM found WHERE name IS NOT NULL) "
        "SELECT name FROM found WHERE name IS NOT NULL"
    )
    return in_usual_order(row[0] for row in store.execute(query))


def last_start(store: Store, column: str, up_to: int) -> int | None:
    """The start of the column's last period, among those that start by `up_to`."""
    query = (
        "SELECT start FROM inputs JOIN imports_in_force ON id = import_id "
        "WHERE name = ? AND start <= ? ORDER BY start DESC LIMIT 1"
    )
    row = store.execute(query, (column, up_to)).fetchone()
    return row and row[0]


def length_of_reading_before(store: Store, column: str, start: int) -> int | None:
    """The minutes of the column's reading that ends at `start`, if no reading has that start yet."""
    query = (
        "SELECT start + 60 * minutes, own_minutes FROM inputs JOIN imports_in_force ON id = import_id "
        "WHERE name = ? AND start <= ? ORDER BY start DESC, number DESC LIMIT 1"
    )
    end, minutes = store.execute(query, (column, start)).fetchone() or (None, None)
    return minutes if end == start else None


def last_arrivals(store: Store) -> dict[str, int]:
    """The Unix time at which each column last received a value for its latest weeks."""
    query = (
        "SELECT max(arrived_at) FROM imports_in_force WHERE id IN (SELECT import_id FROM inputs WHERE name = :name "
        "AND start >= :since)"
    )
    found = {}
    for column in stored_columns(store):
        if (last := last_start(store, column, ALWAYS[1])) is not None:
            found[column] = store.execute(query, {"name": column, "since": last - _RECENT_SECONDS}).fetchone()[0]
    return found
