"""Closed months. Settlements are only ever added, so a closing freezes its month by naming the last that counts."""

import json
from dataclasses import dataclass
from datetime import date
from typing import Any

from sunbid.store.database import Store, insert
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
    """The id of the last settlement at that moment: this store's under `ALONE`, and each member's under its key."""
    last_inputs: dict[str, int]
    """The last row of `inputs` at that moment, by the same keys."""
    settings: dict[str, Any]
    battery: dict[str, Any] | None
    """The battery's efficiency and capacity, as the month's readings showed them."""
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
    insert(
        store,
        "closings",
        month=f"{closing.month:%Y-%m}",
        closed_at=closing.closed_at,
        closed_by=closing.closed_by,
        last_rows=to_json(last_rows),
        settings_id=settings_id(store, closing.settings),
        battery=json.dumps(closing.battery, default=str),
    )


def add_reopening(store: Store, closing: Closing, reopening: Withdrawal) -> None:
    query = "INSERT INTO withdrawals (fact_table, fact_id, withdrawn_at, withdrawn_by, reason) VALUES (?, ?, ?, ?, ?)"
    store.execute(query, ("closings", closing.id, *reopening))


def sources_between(store: Store, after: int, up_to: int, begin: int, end: int) -> list[str]:
    """The files and feeds that gave values from Unix time `begin` to `end`, in the rows from `after` to `up_to`."""
    query = (
        "SELECT DISTINCT source FROM inputs NOT INDEXED JOIN imports ON imports.id = import_id "
        "WHERE number > ? AND number <= ? AND start >= ? AND start < ? ORDER BY source"
    )
    return [source for (source,) in store.execute(query, (after, up_to, begin, end))]
