"""Plans with their forecasts and settings, and the runs that made them. Every version is kept."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.store.database import Store, insert, last_row
from sunbid.store.encoding import from_notes, to_json, to_notes


@dataclass(frozen=True)
class PlanHead:
    """A plan's row, without its documents."""

    day: date
    made_at: int
    as_of: int
    live: bool
    """Made before its day was over: not a replay."""
    settings_id: int
    minutes: int
    written: bool = False
    """Its bid has reached the file."""
    late: bool = False
    """Made after gate closure, so it counts as offered only if a person marks it as submitted."""
    submitted: bool = False
    """It is the version that a person last marked as submitted."""
    not_entered: bool = False
    """A person has recorded that no bid for its day was entered at the exchange."""
    id: int = 0


@dataclass(frozen=True)
class PlanBody:
    forecasts: dict[str, Any]
    strategies: dict[str, Any]
    arrays: dict[str, Floats]


def plan_versions(store: Store, first: date = date.min, last: date = date.max) -> list[PlanHead]:
    """By day, and each day's oldest first."""
    days = str(first), str(last)
    query = "SELECT day, plan_id FROM submissions_in_force WHERE day BETWEEN ? AND ? ORDER BY id"
    marked = dict(map(tuple, store.execute(query, days)))
    query = (
        "SELECT day, made_at, as_of, live, settings_id, minutes, written, late, id "
        "FROM plans WHERE day BETWEEN ? AND ? ORDER BY day, id"
    )
    return [
        replace(
            PlanHead(date.fromisoformat(row["day"]), *row[1:8]),
            submitted=marked.get(row["day"]) == row["id"],
            not_entered=row["day"] in marked and marked[row["day"]] is None,
            id=row["id"],
        )
        for row in store.execute(query, days)
    ]


def first_unwritten_day(store: Store) -> date:
    """The first day whose last version is not known to have reached the bid file, or `date.max`."""
    query = "SELECT min(day) FROM plans WHERE id IN (SELECT max(id) FROM plans GROUP BY day) AND NOT written"
    return date.fromisoformat(store.execute(query).fetchone()[0] or str(date.max))


def standing_plans(store: Store, first: date = date.min, last: date = date.max) -> dict[date, PlanHead]:
    """For each day, the plan that control follows.

    That is the one marked as submitted, or else the last that reached the bid file, or else the last of all.
    """
    return _preferred(plan_versions(store, first, last))


def offered_plan(store: Store, day: date) -> PlanHead | None:
    """The version whose bid counts as offered. It is chosen as in `standing_plans`, among those ready by gate closure.

    None if there is no such version, or if a person has recorded that no bid was entered.
    """
    entered = (head for head in plan_versions(store, day, day) if not head.not_entered)
    return _preferred(head for head in entered if head.submitted or not head.late).get(day)


def _preferred(heads: Iterable[PlanHead]) -> dict[date, PlanHead]:
    return {head.day: head for head in sorted(heads, key=lambda head: (head.day, head.submitted, head.written))}


def add_submission(store: Store, day: date, plan_id: int | None, marked_at: int, marked_by: str) -> None:
    """Records which version of the day's bid was submitted. With no `plan_id`, none was."""
    insert(store, "submissions", day=str(day), plan_id=plan_id, marked_at=marked_at, marked_by=marked_by)


def no_bid_entered(store: Store, day: date) -> bool:
    """Whether a person has recorded that no bid for the day was entered. The day need not have a plan."""
    query = "SELECT plan_id FROM submissions_in_force WHERE day = ? ORDER BY id DESC LIMIT 1"
    last = store.execute(query, (str(day),)).fetchone()
    return last is not None and last["plan_id"] is None


def last_submission(store: Store, plan_id: int) -> tuple[int, str]:
    """When a submitted version was last marked, and by whom."""
    query = "SELECT marked_at, marked_by FROM submissions_in_force WHERE plan_id = ? ORDER BY id DESC LIMIT 1"
    return tuple(store.execute(query, (plan_id,)).fetchone())


def first_live_day(store: Store) -> date | None:
    """The first day that was planned before it was over, if any was."""
    row = store.execute("SELECT day FROM plans WHERE live ORDER BY day LIMIT 1").fetchone()
    return row and date.fromisoformat(row[0])


def add_plan(store: Store, head: PlanHead, body: PlanBody, release: str) -> int:
    number = insert(
        store,
        "plans",
        day=str(head.day),
        release=release,
        forecasts=to_json(body.forecasts),
        strategies=to_json(body.strategies),
        **{name: getattr(head, name) for name in ("made_at", "as_of", "live", "settings_id", "minutes", "late")},
    )
    store.executemany(
        "INSERT INTO forecast_arrays VALUES (?, ?, ?, ?)",
        ((number, name, to_json(array.shape), array.astype("<f8").tobytes()) for name, array in body.arrays.items()),
    )
    return number


def plan_body(store: Store, plan_id: int) -> PlanBody:
    forecasts, strategies = store.execute("SELECT forecasts, strategies FROM plans WHERE id = ?", (plan_id,)).fetchone()
    rows = store.execute(
        "SELECT name, shape, content FROM forecast_arrays WHERE plan_id = ? ORDER BY rowid", (plan_id,)
    )
    arrays = {name: np.frombuffer(raw, "<f8").astype(float).reshape(json.loads(shape)) for name, shape, raw in rows}
    return PlanBody(json.loads(forecasts), json.loads(strategies), arrays)


def plan_strategies(store: Store, plan_id: int) -> dict[str, Any]:
    """The plan's bids and schedules alone, without its forecasts."""
    return json.loads(store.execute("SELECT strategies FROM plans WHERE id = ?", (plan_id,)).fetchone()[0])


def mark_written(store: Store, plan_id: int) -> None:
    store.execute("UPDATE plans SET written = 1 WHERE id = ? AND NOT written", (plan_id,))


def settings_id(store: Store, content: dict[str, Any]) -> int:
    """The number of these settings, which are added if they are new."""
    text = to_json(content)
    if found := store.execute("SELECT id FROM settings WHERE content = ?", (text,)).fetchone():
        return found[0]
    return insert(store, "settings", content=text)


def settings_content(store: Store, number: int) -> dict[str, Any]:
    return json.loads(store.execute("SELECT content FROM settings WHERE id = ?", (number,)).fetchone()[0])


def first_planned_settings(store: Store) -> dict[str, Any] | None:
    """The settings of the store's first plan, or None if it has no plan."""
    row = store.execute("SELECT settings_id FROM plans LIMIT 1").fetchone()
    return row and settings_content(store, row[0])


def last_planned_settings(store: Store, count: int) -> list[dict[str, Any]]:
    """The last `count` different settings that plans were made with, the latest first."""
    query = "SELECT settings_id FROM plans GROUP BY settings_id ORDER BY max(id) DESC LIMIT ?"
    return [settings_content(store, number) for (number,) in store.execute(query, (count,)).fetchall()]


def add_run(store: Store, day: date, ran_at: int, notes: tuple[Note, ...]) -> None:
    last_import = last_row(store, "imports")
    insert(store, "runs", day=str(day), ran_at=ran_at, notes=to_json(from_notes(notes)), last_import=last_import)


def imports_reported(store: Store, day: date) -> int:
    """The number of the last import that a run for another day has seen, and so has reported on its page."""
    return store.execute("SELECT coalesce(max(last_import), 0) FROM runs WHERE day != ?", (str(day),)).fetchone()[0]


def last_run(store: Store) -> tuple[date, int, tuple[Note, ...]] | None:
    """The last run's delivery day, Unix time and notes, or None if there has been no run."""
    row = store.execute("SELECT day, ran_at, notes FROM runs ORDER BY id DESC LIMIT 1").fetchone()
    return row and (date.fromisoformat(row[0]), row[1], to_notes(json.loads(row[2])))
