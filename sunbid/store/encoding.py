"""How times, notes and lists of numbers are written in the store."""

import json
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

import numpy as np

from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.common.translatable import Translatable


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
            "values": {name: from_value(value) for name, value in note.values.items()},
            "warning": bool(note.warning),
        }
        for note in notes
    ]


def to_notes(entries: Iterable[dict[str, Any]]) -> tuple[Note, ...]:
    return tuple(
        Note(entry["template"], {name: to_value(value) for name, value in entry["values"].items()}, entry["warning"])
        for entry in entries
    )


def from_value(value: object) -> object:
    """A value in a note. Text that can be translated is kept with its own note."""
    if isinstance(value, Translatable):
        return {"text": value, "notes": from_notes([value.note])}
    return np.asarray(value).item()


def to_value(stored: Any) -> Any:
    return Translatable(to_notes(stored["notes"])[0], stored["text"]) if isinstance(stored, dict) else stored
