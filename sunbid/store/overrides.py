"""The periods that a person has overridden, and why."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from sunbid.store.database import Store, next_batch


class StoredOverride(NamedTuple):
    part: Literal["battery", "bid"]
    start: int
    minutes: int
    mwh: float | None
    """None lifts an earlier one."""
    reason: str
    set_by: str
    set_at: int


_FIELDS = ", ".join(StoredOverride._fields)


def add_overrides(store: Store, overrides: Iterable[StoredOverride]) -> None:
    batch = next_batch(store, "overrides")
    query = f"INSERT INTO overrides ({_FIELDS}, batch) VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
    store.executemany(query, ((*override, batch) for override in overrides))


def standing_overrides(store: Store, first: int, last: int) -> list[StoredOverride]:
    """Those in force for the periods that start from `first` to `last`, by part and start."""
    query = f"SELECT {_FIELDS} FROM overrides_in_force WHERE start BETWEEN ? AND ? ORDER BY id"
    latest = {(row[0], row[1]): StoredOverride(*row) for row in store.execute(query, (first, last))}
    return [override for _, override in sorted(latest.items()) if override.mwh is not None]


def any_override_withdrawn(store: Store, first: int, last: int) -> bool:
    """Whether an override of a period that starts from `first` to `last` has been taken back."""
    query = "SELECT 1 FROM overrides WHERE start BETWEEN ? AND ? AND id NOT IN (SELECT id FROM overrides_in_force)"
    return store.execute(query, (first, last)).fetchone() is not None
