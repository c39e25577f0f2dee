"""A checkpoint of when the books were last found up to date, and what has been added to the record since."""

import json
from dataclasses import dataclass

from sunbid.store.database import Store, last_row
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
class Checkpoint:
    """A checkpoint: every day in the books was up to date at the Unix time `at`."""

    at: int
    settings_digest: str
    """A digest of the release and the settings of that time."""
    last_rows: dict[str, int]
    """The last row that each table had then."""


def last_rows(store: Store) -> dict[str, int]:
    """The number of each table's last row. Rows are only ever added."""
    return {table: last_row(store, table) for table in (*_FACTS, "imports", "withdrawals")}


def last_checkpoint(store: Store) -> Checkpoint | None:
    row = store.execute("SELECT reviewed_at, terms, last_rows FROM reviewed").fetchone()
    return row and Checkpoint(row[0], row[1], json.loads(row[2]))


def keep_checkpoint(store: Store, checkpoint: Checkpoint) -> None:
    values = checkpoint.at, checkpoint.settings_digest, to_json(checkpoint.last_rows)
    store.execute("INSERT OR REPLACE INTO reviewed VALUES (1, ?, ?, ?)", values)


def forget_checkpoint(store: Store) -> None:
    store.execute("DELETE FROM reviewed")


def any_withdrawn_since(store: Store, checkpoint: Checkpoint) -> bool:
    """Whether a fact has gone out of force since the review: it was withdrawn, or its file was read again."""
    query = (
        "SELECT 1 FROM imports WHERE id > :imports AND rereads IS NOT NULL "
        "UNION ALL SELECT 1 FROM withdrawals WHERE id > :withdrawals"
    )
    return store.execute(query, checkpoint.last_rows).fetchone() is not None


def earliest_change(store: Store, checkpoint: Checkpoint) -> int:
    """The earliest Unix time that a row added since the checkpoint is about. It is no later than the checkpoint."""
    earliest = checkpoint.at
    for table, (about, _) in _FACTS.items():
        query = f"SELECT ifnull(min({about}), :earliest) FROM {table} NOT INDEXED WHERE rowid > :last"
        [found] = store.execute(query, {"earliest": earliest, "last": checkpoint.last_rows[table]}).fetchone()
        earliest = min(earliest, found)
    return earliest


def any_late_fact_pending(store: Store, checkpoint: Checkpoint | None, now: int) -> bool:
    """Whether a row added since the checkpoint is late, and counts only after `now`. That happens in a replay."""
    for table, (about, counts_from) in _FACTS.items():
        query = f"SELECT 1 FROM {table} NOT INDEXED WHERE rowid > ? AND {counts_from} > max(?, {about} + ?)"
        if store.execute(query, (checkpoint.last_rows[table] if checkpoint else 0, now, LATE_SECONDS)).fetchone():
            return True
    return False
