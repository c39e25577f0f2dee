"""The facts on the record as a person entered them, and taking them back.

A withdrawal is itself a fact: it names rows, and the rows stay on the record. Each table of facts has a view, such as
`positions_in_force`, that leaves out its withdrawn rows. Readers use the views, so whatever is worked out after a
withdrawal is as if the fact had never been entered. Plans, set-points and advice are stored as they were decided, and
are never worked out again.
"""

import json
from dataclasses import dataclass
from typing import Literal, NamedTuple

from sunbid.store.database import Store
from sunbid.store.inputs import restore_repeats

Kind = Literal["file", "readings", "import", "fills", "fill", "submission", "outage", "override", "ruling"]


class Withdrawal(NamedTuple):
    at: int
    by: str
    reason: str


@dataclass(frozen=True)
class StoredFact:
    """Rows of one table that are withdrawn together. Times are Unix times."""

    kind: Kind
    number: int
    """The id of its first row."""
    source: str
    """The file, feed or person that it came from."""
    subject: str
    """What it is about: plain columns, a market, a part of the plant, or a version of a bid."""
    value: float | None
    """Its size, where one number says it: MWh in all, an outage's available share, or 1 for an acceptance."""
    first: int | None
    last: int | None
    """The first and the last period's start, or an outage's end. None for a submission, which has only a `day`."""
    day: str | None
    entered_at: int
    reason: str
    rows_in_force: list[int]
    withdrawal: Withdrawal | None
    """Set once none of its rows is in force."""


class _Query(NamedTuple):
    """SQL that gathers a table's rows into facts. The fields from `source` on give those of `StoredFact`."""

    table: str
    group_by: str
    source: str
    subject: str
    entered_at: str
    value: str = "NULL"
    first: str = "min(start)"
    last: str = "max(start)"
    day: str = "NULL"
    reason: str = "''"
    number: str = "min(fact.id)"
    where: str = "1"


_IMPORT = _Query(
    table="imports",
    group_by="fact.id",
    source="source",
    subject="group_concat(DISTINCT names)",
    entered_at="max(arrived_at)",
    first="min(first_start)",
    last="max(last_start)",
    number="min(coalesce(rereads, fact.id))",
    where="NOT withdrawn",
)
_FILLS = _Query("positions", "batch", "source", "group_concat(DISTINCT market)", "recorded_at", "sum(mwh)", day="day")
_VERSION = "(SELECT count(*) FROM plans WHERE plans.day = fact.day AND plans.id <= plan_id)"
_QUERIES: dict[Kind, _Query] = {
    # Only files are read by hints.
    "file": _IMPORT._replace(group_by="source", where="NOT withdrawn AND hints != '{}'"),
    "readings": _IMPORT._replace(group_by="source", where="NOT withdrawn AND hints = '{}'"),
    "import": _IMPORT,
    "fills": _FILLS,
    "fill": _FILLS._replace(group_by="market, start", entered_at="max(recorded_at)", value="NULL"),
    "submission": _Query(
        table="submissions",
        group_by="fact.id",
        source="marked_by",
        subject=f"iif(plan_id IS NULL, 'none', CAST({_VERSION} AS TEXT))",
        entered_at="marked_at",
        first="NULL",
        last="NULL",
        day="day",
    ),
    "outage": _Query(
        table="outages",
        group_by="fact.id",
        source="declared_by",
        subject="part",
        entered_at="declared_at",
        value="iif(shortens IS NULL, available_share, NULL)",
        first="iif(shortens IS NULL, start, ends_at)",
        last="coalesce((SELECT ends_at FROM outages WHERE id = fact.shortens), ends_at)",
        reason="fact.reason",
    ),
    "override": _Query("overrides", "batch", "set_by", "part", "set_at", "sum(mwh)", reason="fact.reason"),
    "ruling": _Query("rulings", "batch", "ruled_by", "name", "ruled_at", "accepted", reason="comment"),
}
KINDS = tuple(_QUERIES)


def stored_facts(store: Store, kind: Kind) -> list[StoredFact]:
    """Every fact of that kind, in force or not, oldest first."""
    sql = _QUERIES[kind]
    query = (
        f"SELECT {sql.number} AS number, {sql.source}, {sql.subject}, {sql.value}, {sql.first}, {sql.last}, {sql.day}, "
        f"{sql.entered_at}, {sql.reason}, json_group_array(fact.id) FILTER (WHERE withdrawals.id IS NULL), "
        f"max(withdrawals.id) FROM {sql.table} AS fact "
        f"LEFT JOIN withdrawals ON fact_table = '{sql.table}' AND fact_id = fact.id "
        f"WHERE {sql.where} GROUP BY {sql.group_by} ORDER BY number"
    )
    facts = []
    for *fields, rows, withdrawal_id in store.execute(query):
        in_force = json.loads(rows)
        withdrawal = None if in_force else _withdrawal(store, withdrawal_id)
        facts.append(StoredFact(kind, *fields, in_force, withdrawal))  # type: ignore[call-arg]
    return facts


def add_withdrawal(store: Store, fact: StoredFact, withdrawal: Withdrawal) -> None:
    """Takes the fact out of force. Call it inside a transaction."""
    table = _QUERIES[fact.kind].table
    query = (
        "INSERT OR IGNORE INTO withdrawals (fact_table, fact_id, withdrawn_at, withdrawn_by, reason) "
        "VALUES (?, ?, ?, ?, ?)"
    )
    rows = [row for row in fact.rows_in_force if store.execute(query, (table, row, *withdrawal)).rowcount]
    if table == "imports":
        restore_repeats(store, rows)


def _withdrawal(store: Store, number: int) -> Withdrawal:
    query = "SELECT withdrawn_at, withdrawn_by, reason FROM withdrawals WHERE id = ?"
    return Withdrawal(*store.execute(query, (number,)).fetchone())
