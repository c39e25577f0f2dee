"""The trades that were really made, as a trader recorded them."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

from sunbid.market.fills import Venue
from sunbid.store.database import Store, next_batch


class StoredFill(NamedTuple):
    venue: Venue
    start: int
    mwh: float
    price: float | None


def standing_fills(store: Store, day: date, known_by: float = float("inf")) -> list[StoredFill]:
    """For each venue and period, the fills that had been recorded last by that Unix time."""
    query = (
        "SELECT market, start, mwh, price, batch FROM positions_in_force WHERE day = ? AND recorded_at <= ? ORDER BY id"
    )
    rows = store.execute(query, (str(day), known_by)).fetchall()
    last = {(row["market"], row["start"]): row["batch"] for row in rows}
    return [StoredFill(*row[:4]) for row in rows if row["batch"] == last[row["market"], row["start"]]]


def add_fills(store: Store, day: date, fills: Sequence[StoredFill], recorded_at: int, source: str) -> int:
    """Replaces what is on record for the venues and periods of `fills`, and says how many of those changed.

    Unless none changed, all are kept, so that they stand even if the entry that they repeat is withdrawn.
    """
    held = by_period(standing_fills(store, day))
    changed = sum(held.get(key) != group for key, group in by_period(fills).items())
    if changed:
        batch = next_batch(store, "positions")
        store.executemany(
            "INSERT INTO positions (market, start, mwh, price, day, recorded_at, source, batch) "
            "VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            ((*fill, str(day), recorded_at, source, batch) for fill in fills),
        )
    return changed


def by_period(fills: Iterable[StoredFill]) -> dict[tuple[Venue, int], list[StoredFill]]:
    groups: dict[tuple[Venue, int], list[StoredFill]] = {}
    for fill in fills:
        groups.setdefault((fill.venue, fill.start), []).append(fill)
    return groups
