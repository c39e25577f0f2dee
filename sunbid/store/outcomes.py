"""What came of a plan: the positions that were really traded, the control steps, and the settlements."""

import json
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

from sunbid.notes import Note
from sunbid.store.database import Store
from sunbid.store.encoding import from_notes, to_json

Market = Literal["day-ahead", "intraday"]


def positions(store: Store, day: date, market: Market) -> dict[int, float]:
    """The MWh last recorded for each period's start."""
    query = "SELECT start, mwh FROM positions WHERE day = ? AND market = ? ORDER BY id"
    return {row["start"]: row["mwh"] for row in store.execute(query, (str(day), market))}


def add_positions(store: Store, day: date, market: Market, mwh: dict[int, float], at: int, source: str) -> int:
    """Keeps those that are news, and says how many they were."""
    held = positions(store, day, market)
    rows = [(str(day), market, start, value, at, source) for start, value in mwh.items() if held.get(start) != value]
    query = "INSERT INTO positions (day, market, start, mwh, recorded_at, source) VALUES (?, ?, ?, ?, ?, ?)"
    store.executemany(query, rows)
    return len(rows)


@dataclass(frozen=True)
class ControlStep:
    start: int
    made_at: int
    opening_mwh: float
    opening_from: str
    flow_mwh: float
    stored_mwh: float
    curtailed_mwh: float
    export_mwh: float
    trades: list[float]


_STEP = ("start", "made_at", "opening_mwh", "opening_from", "flow_mwh", "stored_mwh", "curtailed_mwh", "export_mwh")


def add_control_step(store: Store, plan_id: int, step: ControlStep, notes: tuple[Note, ...]) -> None:
    store.execute(
        f"INSERT INTO control_steps (plan_id, {', '.join(_STEP)}, trades, notes) VALUES (?{', ?' * 10})",
        (plan_id, *(getattr(step, name) for name in _STEP), to_json(step.trades), to_json(from_notes(notes))),
    )


def control_steps(store: Store, plan_id: int) -> dict[int, ControlStep]:
    """The last one given for each period's start."""
    rows = store.execute("SELECT * FROM control_steps WHERE plan_id = ? ORDER BY id", (plan_id,))
    return {
        row["start"]: ControlStep(**{name: row[name] for name in _STEP}, trades=json.loads(row["trades"]))
        for row in rows
    }


@dataclass(frozen=True)
class SettlementHead:
    """A settlement's row, without its periods."""

    day: date
    settled_at: int
    plan_id: int
    settings_id: int
    stage: str
    battery: str
    net: float | None
    baseline_net: float | None
    gaps: dict[str, int]
    closing: dict[str, dict[str, float]]
    course_digest: str
    """Of all that the battery's course depends on. While it holds, the course is not worked out again."""
    money_digest: str
    id: int = 0


_PLAIN = ("settled_at", "plan_id", "settings_id", "stage", "battery", "net", "baseline_net")
_DIGESTS = ("course_digest", "money_digest")
_HEAD = ", ".join(("day", "gaps", "closing", *_PLAIN, *_DIGESTS))


def settlement_versions(store: Store, first: date = date.min, last: date = date.max) -> list[SettlementHead]:
    """By day, and each day's oldest first."""
    query = f"SELECT {_HEAD}, id FROM settlements WHERE day BETWEEN ? AND ? ORDER BY day, id"
    return [
        SettlementHead(
            day=date.fromisoformat(row["day"]),
            gaps=json.loads(row["gaps"]),
            closing=json.loads(row["closing"]),
            **{name: row[name] for name in (*_PLAIN, *_DIGESTS, "id")},
        )
        for row in store.execute(query, (str(first), str(last)))
    ]


def latest_settlements(store: Store, first: date = date.min, last: date = date.max) -> dict[date, SettlementHead]:
    return {head.day: head for head in settlement_versions(store, first, last)}


def add_settlement(store: Store, head: SettlementHead, strategies: dict[str, Any]) -> None:
    plain = (getattr(head, name) for name in (*_PLAIN, *_DIGESTS))
    store.execute(
        f"INSERT INTO settlements ({_HEAD}, strategies) VALUES (?{', ?' * 12})",
        (str(head.day), to_json(head.gaps), to_json(head.closing), *plain, to_json(strategies)),
    )


def settlement_body(store: Store, number: int) -> dict[str, Any]:
    return json.loads(store.execute("SELECT strategies FROM settlements WHERE id = ?", (number,)).fetchone()[0])


def confirm_settlement(store: Store, number: int, course_digest: str, money_digest: str) -> None:
    """Notes that new inputs gave the very same settlement."""
    query = "UPDATE settlements SET course_digest = ?, money_digest = ? WHERE id = ?"
    store.execute(query, (course_digest, money_digest, number))
