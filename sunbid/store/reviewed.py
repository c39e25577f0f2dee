"""How far the record had come when the books were last found up to date, and what has been added since."""

import json
from dataclasses import dataclass

from sunbid.store.database import Store
from sunbid.store.encoding import to_json

_DAY_START = "CAST(strftime('%s', day) AS INTEGER)"
_FACTS = {
    "inputs": ("start", "max(ifnull(issued_at, 0), (SELECT arrived_at FROM imports WHERE id = import_id))"),
    "rulings": ("start", "holds_from"),
    "control_steps": ("start", "made_at"),
    "overrides": ("start", "set_at"),
    "positions": (_DAY_START, "recorded_at"),
    "advice": (_DAY_START, "made_at"),
    "plans": (_DAY_START, "0"),
    "submissions": (_DAY_START, "0"),
    "outages": ("start", "declared_at"),
}
"""Each table that a settlement reads: the Unix time that a row is about, and the one from which it counts."""
LATE_SECONDS = 2 * 86_400
"""A fact that comes to count more than this after the time that it is about is late."""


@dataclass(frozen=True)
class Reviewed:
    """Every day in the books was right at that Unix time, under those terms, on the rows up to these."""

    at: int
    terms: str
    last_rows: dict[str, int]


def last_rows(store: Store) -> dict[str, int]:
    """The number of each table's last row. Rows are only ever added."""
    query = "SELECT ifnull(max(rowid), 0) FROM {}"
    return {table: store.execute(query.format(table)).fetchone()[0] for table in (*_FACTS, "imports", "withdrawals")}


def last_reviewed(store: Store) -> Reviewed | None:
    row = store.execute("SELECT reviewed_at, terms, last_rows FROM reviewed").fetchone()
    return row and Reviewed(row[0], row[1], json.loads(row[2]))


def keep_reviewed(store: Store, reviewed: Reviewed) -> None:
    values = reviewed.at, reviewed.terms, to_json(reviewed.last_rows)
    store.execute("INSERT OR REPLACE INTO reviewed VALUES (1, ?, ?, ?)", values)


def forget_reviewed(store: Store) -> None:
    store.execute("DELETE FROM reviewed")


def any_withdrawn_since(store: Store, reviewed: Reviewed) -> bool:
    """Whether a fact has gone out of force since the review: it was withdrawn, or its file was read again."""
    query = (
        "SELECT 1 FROM imports WHERE id > :imports AND rereads IS NOT NULL "
        "UNION ALL SELECT 1 FROM withdrawals WHERE id > :withdrawals"
    )
    return store.execute(query, reviewed.last_rows).fetchone() is not None


def earliest_news(store: Store, reviewed: Reviewed) -> int:
    """The earliest Unix time that a newer row is about, or the review's own time if that is earlier."""
    earliest = reviewed.at
    for table, (about, _) in _FACTS.items():
        query = f"SELECT ifnull(min({about}), :earliest) FROM {table} NOT INDEXED WHERE rowid > :last"
        [found] = store.execute(query, {"earliest": earliest, "last": reviewed.last_rows[table]}).fetchone()
        earliest = min(earliest, found)
    return earliest


def late_news_ahead(store: Store, reviewed: Reviewed | None, now: int) -> bool:
    """Whether a newer row is late and does not count yet, as happens when an earlier moment is replayed."""
    for table, (about, counts_from) in _FACTS.items():
        query = f"SELECT 1 FROM {table} NOT INDEXED WHERE rowid > ? AND {counts_from} > max(?, {about} + ?)"
        if store.execute(query, (reviewed.last_rows[table] if reviewed else 0, now, LATE_SECONDS)).fetchone():
            return True
    return False
