"""Closed months. Settlements are only ever added, so a closing freezes its month by naming the last that counts."""

import json
from dataclasses import dataclass
from datetime import date
from typing import Any

from sunbid.store.database import Store
from sunbid.store.encoding import to_json
from sunbid.store.facts import Withdrawal
from sunbid.store.plans import settings_id


@dataclass(frozen=True)
class Closing:
    month: date
    """Its first day."""
    closed_at: int
    closed_by: str
    last_settlements: dict[str, int]
    """The last row at that moment, in this store under `ALONE`, and in each member's under its key."""
    last_inputs: dict[str, int]
    """The same for the values of readings and prices."""
    settings: dict[str, Any]
    battery: dict[str, Any] | None
    """What its readings showed of the battery."""
    id: int = 0
    reopened: Withdrawal | None = None


def stored_closings(store: Store) -> list[Closing]:
    """Oldest first, with those that were reopened."""
    query = (
        "SELECT closings.*, content, withdrawn_at, withdrawn_by, reason FROM closings "
        "JOIN settings ON settings.id = settings_id "
        "LEFT JOIN withdrawals ON fact_table = 'closings' AND fact_id = closings.id ORDER BY closings.id"
    )
    closings = []
    for row in store.execute(query):
        last_rows = json.loads(row["last_rows"])
        reopened = Withdrawal(row["withdrawn_at"], row["withdrawn_by"], row["reason"])
        closing = Closing(
            month=date.fromisoformat(f"{row['month']}-01"),
            closed_at=row["closed_at"],
            closed_by=row["closed_by"],
            last_settlements=last_rows["settlements"],
            last_inputs=last_rows["inputs"],
            settings=json.loads(row["content"]),
            battery=json.loads(row["battery"]),
            id=row["id"],
            reopened=None if row["withdrawn_at"] is None else reopened,
        )
        closings.append(closing)
    return closings


def add_closing(store: Store, closing: Closing) -> None:
    """Call it inside a transaction."""
    last_rows = {"settlements": closing.last_settlements, "inputs": closing.last_inputs}
    store.execute(
        "INSERT INTO closings (month, closed_at, closed_by, last_rows, settings_id, battery) VALUES (?, ?, ?, ?, ?, ?)",
        (
            f"{closing.month:%Y-%m}",
            closing.closed_at,
            closing.closed_by,
            to_json(last_rows),
            settings_id(store, closing.settings),
            json.dumps(closing.battery, default=str),
        ),
    )


def add_reopening(store: Store, closing: Closing, reopening: Withdrawal) -> None:
    query = "INSERT INTO withdrawals (fact_table, fact_id, withdrawn_at, withdrawn_by, reason) VALUES (?, ?, ?, ?, ?)"
    store.execute(query, ("closings", closing.id, *reopening))


def last_row(store: Store, table: str) -> int:
    return store.execute(f"SELECT ifnull(max(rowid), 0) FROM {table}").fetchone()[0]


def sources_between(store: Store, after: int, up_to: int, begin: int, end: int) -> list[str]:
    """The files and feeds whose rows of `inputs` lie between those two, and are about that span of Unix time."""
    query = (
        "SELECT DISTINCT source FROM inputs NOT INDEXED JOIN imports ON imports.id = import_id "
        "WHERE number > ? AND number <= ? AND start >= ? AND start < ? ORDER BY source"
    )
    return [source for (source,) in store.execute(query, (after, up_to, begin, end))]
