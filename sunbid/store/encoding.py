"""How times, notes and lists of numbers are written in the store."""

import json
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

import numpy as np

from sunbid.common.notes import Note
from sunbid.common.periods import Floats


def seconds(moment: datetime) -> int:
    return int(moment.timestamp())


def moment_at(unix_time: float) -> datetime:
    return datetime.fromtimestamp(unix_time, UTC)


def to_json(content: object) -> str:
    """Strict JSON, which SQLite's own functions can read. Floats come back to the last bit."""
    return json.dumps(content, allow_nan=False, separators=(",", ":"))


def number(value: float) -> float | None:
    """Missing is null."""
    return float(value) if np.isfinite(value) else None


def numbers(values: Floats) -> list[float | None]:
    return [number(value) for value in values]


def floats(values: Iterable[float | None]) -> Floats:
    return np.array(values, dtype=float)


def from_notes(notes: Iterable[Note]) -> list[dict[str, Any]]:
    return [
        {
            "template": note.template,
            "values": {name: np.asarray(value).item() for name, value in note.values.items()},
            "warning": bool(note.warning),
        }
        for note in notes
    ]


def to_notes(entries: Iterable[dict[str, Any]]) -> tuple[Note, ...]:
    return tuple(Note(entry["template"], entry["values"], entry["warning"]) for entry in entries)
