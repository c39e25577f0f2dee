"""The inputs: what each file or feed said, and when it arrived. A revision stands beside the value it replaces."""

import json
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from sunbid.columns import COLUMNS
from sunbid.history import Values, published_at
from sunbid.notes import Note
from sunbid.periods import from_seconds, to_seconds
from sunbid.site import Site
from sunbid.store.database import Store
from sunbid.store.encoding import from_notes, to_json, to_notes

Dating = Literal["table", "earlier", "arrival"]
"""When an import's values count as known: by the timing table, on arrival, or at the earlier of the two."""

Span = tuple[int, int]
"""The first and the last period's start, in Unix time."""
ALWAYS: Span = (-(2**62), 2**62)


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
    id: int = 0


_FIELDS = "source, sha256, arrived_at, dating, minutes, own_minutes, has_issue_times, hints, flags, rereads"


def imports(store: Store) -> list[Import]:
    """Those that count, oldest first."""
    return [Import(*row) for row in store.execute(f"SELECT {_FIELDS}, id FROM imports WHERE NOT withdrawn ORDER BY id")]


def add_import(store: Store, entry: Import, columns: list[Values], notes: list[Note], site: Site) -> None:
    """Keeps the values, whose `known_at` must be that of their file or of the timing table."""
    if entry.rereads is not None:
        store.execute("UPDATE imports SET withdrawn = 1 WHERE coalesce(rereads, id) = ?", (entry.rereads,))
    number = store.execute(
        f"INSERT INTO imports ({_FIELDS}, notes) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (*(getattr(entry, name) for name in _FIELDS.split(", ")), to_json(from_notes(notes))),
    ).lastrowid
    for part in columns:
        issued = to_seconds(part.known_at)
        # What the table dates stays undated here, so that it follows a change of the table's settings.
        own = entry.has_issue_times | (
            issued != to_seconds(published_at(site, part.column, part.starts, entry.minutes))
        )
        times = [time if kept else None for time, kept in zip(issued.tolist(), own.tolist(), strict=True)]
        rows = zip(to_seconds(part.starts).tolist(), part.values.tolist(), times, strict=True)
        store.executemany("INSERT INTO inputs VALUES (?, ?, ?, ?, ?)", ((number, part.column, *row) for row in rows))


def file_notes(store: Store) -> tuple[Note, ...]:
    """What was remarked on the latest version of each source."""
    rows = store.execute("SELECT notes FROM imports WHERE id IN (SELECT max(id) FROM imports GROUP BY source)")
    return tuple(note for (notes,) in rows for note in to_notes(json.loads(notes)))


def latest_price(store: Store) -> tuple[int, int] | None:
    """When the last day-ahead price's period ends, and how long periods were in its source."""
    row = store.execute(
        "SELECT start + 60 * minutes, own_minutes FROM inputs JOIN imports ON id = import_id "
        "WHERE name = 'dam_price' AND NOT withdrawn ORDER BY start DESC, own_minutes LIMIT 1"
    ).fetchone()
    return row and tuple(row)


def versions(store: Store, site: Site, column: str, span: Span = ALWAYS) -> pd.DataFrame:
    """Every value of a column, by start and then by precedence. Times are Unix times.

    `due` is when its file or the timing table says that a value was out, and `known` when the site had it.
    """
    cursor = store.cursor()
    cursor.row_factory = None
    query = "SELECT import_id, start, value, issued_at FROM inputs WHERE name = ? AND start BETWEEN ? AND ?"
    found = np.array(cursor.execute(query, (column, *span)).fetchall(), dtype=float).reshape(-1, 4)
    about = pd.DataFrame(
        cursor.execute(
            "SELECT id, source, coalesce(rereads, id), arrived_at, dating, minutes, has_issue_times FROM imports "
            "WHERE NOT withdrawn AND id BETWEEN ? AND ?",
            (found[:, 0].min(initial=np.inf), found[:, 0].max(initial=0)),
        ).fetchall(),
        columns=["id", "source", "rank", "arrived", "dating", "minutes", "dated"],
    ).astype({"id": int, "rank": int, "arrived": int, "minutes": int, "dated": bool})
    table = pd.DataFrame(found, columns=["id", "start", "value", "due"]).astype({"id": int, "start": int})
    table = table.merge(about, on="id")
    for minutes in table["minutes"].unique():
        rows = (table["minutes"] == minutes) & table["due"].isna()
        starts = from_seconds(table.loc[rows, "start"].to_numpy())
        table.loc[rows, "due"] = to_seconds(published_at(site, column, starts, int(minutes)))
    return _in_precedence(table.astype({"due": int}), column)


def _in_precedence(table: pd.DataFrame, column: str) -> pd.DataFrame:
    due, arrived, dated = table["due"], table["arrived"], table["dated"]
    # No arrival makes a reading known before its period ends, or a forecast before it is issued.
    soonest = arrived.where(~dated & (COLUMNS[column].timing != "metered"), np.maximum(arrived, due))
    known = soonest.where(table["dating"] == "arrival", due.where(table["dating"] == "table", np.minimum(soonest, due)))
    table = table.assign(known=known).sort_values(["start", "rank", "due"], kind="stable")
    if dated.any():
        # Issue times order the values that have them. The others keep the order of their imports.
        undated = table["known"].where(~table["dated"]).groupby(table["start"]).cummax()
        table = table.assign(issue=undated.fillna(table["due"])).sort_values(["start", "issue", "rank"], kind="stable")
    return table.reset_index(drop=True)


def last_arrivals(store: Store) -> dict[str, int]:
    """When each column last had news."""
    query = "SELECT name, max(arrived_at) FROM inputs JOIN imports ON id = import_id WHERE NOT withdrawn GROUP BY name"
    return dict(map(tuple, store.execute(query)))
