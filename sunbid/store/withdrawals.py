"""Taking facts back. A withdrawal is itself a fact: it names a row, and the row stays on the record.

Each table of facts has a view, such as `positions_in_force`, that leaves out its withdrawn rows. Readers use the
views, so whatever is worked out after a withdrawal is as if the fact had never been entered. Plans, set-points and
advice are stored as they were decided, and are never worked out again.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from sunbid.store.database import Store
from sunbid.store.inputs import restore_repeats

FactTable = Literal["imports", "positions", "submissions", "outages", "overrides", "rulings"]


class Withdrawal(NamedTuple):
    at: int
    """Unix time."""
    by: str
    reason: str


def withdraw_rows(store: Store, table: FactTable, rows: Iterable[int], withdrawal: Withdrawal) -> None:
    """Takes those rows of the table out of force. Call it inside a transaction."""
    rows = list(rows)
    store.executemany(
        "INSERT OR IGNORE INTO withdrawals (fact_table, fact_id, withdrawn_at, withdrawn_by, reason) "
        "VALUES (?, ?, ?, ?, ?)",
        ((table, row, *withdrawal) for row in rows),
    )
    if table == "imports":
        restore_repeats(store, rows)


def withdrawals(store: Store, table: FactTable) -> dict[int, Withdrawal]:
    """The table's withdrawn rows, by their id."""
    query = "SELECT fact_id, withdrawn_at, withdrawn_by, reason FROM withdrawals WHERE fact_table = ?"
    return {row[0]: Withdrawal(*row[1:]) for row in store.execute(query, (table,))}
