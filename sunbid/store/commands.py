"""The set-points that were given to the battery."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import lru_cache

from sunbid.common.members import ALONE
from sunbid.common.notes import Note
from sunbid.store.database import Store, insert
from sunbid.store.encoding import from_notes, to_json


@dataclass(frozen=True)
class ControlStep:
    """One set-point. Times are Unix times."""

    start: int
    made_at: int
    opening_mwh: float
    opening_from: str
    flow_mwh: float
    stored_mwh: float
    curtailed_mwh: float
    export_mwh: float
    trades: Sequence[float]
    setpoint_mw: float | None = None
    """The power that was asked for. `flow_mwh` is the period's energy, which has any earlier set-points in it too."""
    unknown: bool = False
    """True if the link lost touch with the battery, so that `flow_mwh` is only an estimate."""
    member: str = ALONE
    """In a company's store, whose battery it was for."""


_STEP = [field.name for field in fields(ControlStep) if field.name != "trades"]


def add_control_step(store: Store, plan_id: int, step: ControlStep, notes: tuple[Note, ...]) -> None:
    columns = vars(step) | {"trades": to_json(step.trades)}
    insert(store, "control_steps", plan_id=plan_id, notes=to_json(from_notes(notes)), **columns)


def control_steps(store: Store, first: int, last: int, known_by: float = float("inf")) -> list[ControlStep]:
    """All that had been given by `known_by` for the periods that start from `first` to `last`, oldest first."""
    query = "SELECT * FROM control_steps WHERE start BETWEEN ? AND ? AND given AND made_at <= ? ORDER BY id"
    return [
        ControlStep(**{name: row[name] for name in _STEP}, trades=_trades(row["trades"]))
        for row in store.execute(query, (first, last, known_by))
    ]


@lru_cache(maxsize=256)
def _trades(text: str) -> tuple[float, ...]:
    """Each set-point reads all earlier ones of its day, and most of those hold the same row of zeros."""
    return tuple(json.loads(text))
