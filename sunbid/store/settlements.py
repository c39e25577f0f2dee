"""The settled days. Every version is kept."""

import json
import sys
from dataclasses import dataclass
from datetime import date
from typing import Any

from sunbid.store.database import Store, insert
from sunbid.store.encoding import to_json
from sunbid.store.schema import MIGRATIONS

ALL_ROWS = sys.maxsize
"""The default for `up_to`, the last row that counts. A closed month passes the row that it was closed with."""


@dataclass(frozen=True)
class SettlementHead:
    """A settlement's row, without its periods."""

    day: date
    settled_at: int
    plan_id: int | None
    """None for a day with no plan."""
    settings_id: int
    stage: str
    battery: str
    net: float | None
    baseline_net: float | None
    gaps: dict[str, int]
    closing: dict[str, dict[str, Any]]
    dispatch_digest: str
    """A hash of all that the battery's dispatch depends on. Until it changes, the dispatch is not worked out again."""
    money_digest: str
    id: int = 0
    format: int = len(MIGRATIONS)
    """The store's format when the day was settled."""


_PLAIN = ("settled_at", "plan_id", "settings_id", "stage", "battery", "net", "baseline_net", "money_digest", "format")
"""The fields of a head that are stored as they are, in columns of their own names."""
_LATEST = "id IN (SELECT max(id) FROM settlements WHERE day BETWEEN ? AND ? AND id <= ? GROUP BY day)"


def settlement_versions(store: Store, first: date = date.min, last: date = date.max) -> list[SettlementHead]:
    """By day, and each day's oldest first."""
    query = (
        f"SELECT id, day, gaps, closing, course_digest, {', '.join(_PLAIN)} FROM settlements "
        "WHERE day BETWEEN ? AND ? ORDER BY day, id"
    )
    return [
        SettlementHead(
            day=date.fromisoformat(row["day"]),
            gaps=json.loads(row["gaps"]),
            closing=json.loads(row["closing"]),
            dispatch_digest=row["course_digest"],
            **{name: row[name] for name in (*_PLAIN, "id")},
        )
        for row in store.execute(query, (str(first), str(last)))
    ]


def latest_settlements(
    store: Store, first: date = date.min, last: date = date.max, up_to: int = ALL_ROWS
) -> dict[date, SettlementHead]:
    return {head.day: head for head in settlement_versions(store, first, last) if head.id <= up_to}


def day_nets(
    store: Store, first: date, last: date, up_to: int = ALL_ROWS
) -> list[tuple[str, str, float | None, float | None, int]]:
    """Each day with the stage, the net, the baseline's net and the Unix time of its latest version."""
    query = f"SELECT day, stage, net, baseline_net, settled_at FROM settlements WHERE {_LATEST} ORDER BY day"
    return [tuple(row) for row in store.execute(query, (str(first), str(last), up_to))]


def day_outputs(store: Store, first: date, last: date, up_to: int = ALL_ROWS) -> dict[str, float]:
    """Each day's PV output in MWh, after curtailment."""
    total = """(SELECT total(value) FROM json_each(strategies, '$."daily-choice".{}'))"""
    query = f"SELECT day, {total.format('facts.pv_mwh')} - {total.format('curtailed_mwh')} FROM settlements"
    return dict(map(tuple, store.execute(f"{query} WHERE {_LATEST}", (str(first), str(last), up_to))))


def first_of_last_days(store: Store, up_to: date, count: int) -> date:
    """The first of the last `count` days in the books, among the days up to that one."""
    query = "SELECT min(day) FROM (SELECT DISTINCT day FROM settlements WHERE day <= ? ORDER BY day DESC LIMIT ?)"
    return date.fromisoformat(store.execute(query, (str(up_to), count)).fetchone()[0] or str(up_to))


def last_settlement(store: Store, up_to: date) -> SettlementHead | None:
    """The latest version of the last day that has one, among the days up to that one."""
    text = store.execute("SELECT max(day) FROM settlements WHERE day <= ?", (str(up_to),)).fetchone()[0]
    return settlement_versions(store, date.fromisoformat(text), date.fromisoformat(text))[-1] if text else None


def last_day_of_format_1(store: Store) -> date:
    """Up to this day, only planned days are in the books: format 1 settled no others, and its sums must stand."""
    day = store.execute("SELECT max(day) FROM settlements WHERE format = 1").fetchone()[0]
    return date.fromisoformat(day) if day else date.min


def last_settings_before_format_3(store: Store) -> int:
    """The newest settings that a settlement of format 1 or 2 rests on."""
    return store.execute("SELECT max(settings_id) FROM settlements WHERE format < 3").fetchone()[0]


def add_settlement(store: Store, head: SettlementHead, strategies: dict[str, Any]) -> None:
    insert(
        store,
        "settlements",
        day=str(head.day),
        gaps=to_json(head.gaps),
        closing=to_json(head.closing),
        course_digest=head.dispatch_digest,
        strategies=to_json(strategies),
        **{name: getattr(head, name) for name in _PLAIN},
    )


def settlement_body(store: Store, number: int) -> dict[str, Any]:
    return json.loads(store.execute("SELECT strategies FROM settlements WHERE id = ?", (number,)).fetchone()[0])


def add_shadows(store: Store, number: int, strategies: dict[str, Any]) -> None:
    """Completes a settlement's documents with its candidates' shadow runs, which change none of its money."""
    store.execute("UPDATE settlements SET strategies = ? WHERE id = ?", (to_json(strategies), number))


def confirm_settlement(store: Store, number: int, dispatch_digest: str, money_digest: str) -> None:
    """Record that changed inputs gave the same settlement, by updating its digests."""
    query = "UPDATE settlements SET course_digest = ?, money_digest = ? WHERE id = ?"
    store.execute(query, (dispatch_digest, money_digest, number))
