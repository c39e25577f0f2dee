"""Storing a file or a feed's reply: values that the store has already are dropped, and revisions are reported."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from sunbid.common.columns import COLUMNS
from sunbid.common.notes import Note
from sunbid.common.periods import to_seconds
from sunbid.inputs.inbox import MARKET_PERIODS, values_of
from sunbid.inputs.read import Reading
from sunbid.inputs.reading import differ
from sunbid.services.running.clock import on_the_clock
from sunbid.site import Site
from sunbid.site.history import Values
from sunbid.store.database import Store
from sunbid.store.encoding import seconds
from sunbid.store.inputs import Dating, Import, Versions, about_import, add_import, imports_of, versions
from sunbid.store.plans import first_live_day


@dataclass(frozen=True)
class Kept:
    """What one file or reply added to the store."""

    source: str
    columns: tuple[str, ...]
    new_values: int
    revised_values: int


def dating_for(store: Store, now: datetime, backfill: bool) -> Dating:
    """From when new values count as known: their arrival at a live site, or else the timing table's time."""
    if not backfill and first_live_day(store):
        return "arrival"
    # What is really in hand is known, even ahead of the table. A replay may hold files that run past its `now`.
    return "earlier" if on_the_clock(now) else "table"


def keep(store: Store, site: Site, reading: Reading, entry: Import) -> tuple[Kept, list[Note]]:
    """Adds a reading that is in the site's period. Call it inside a transaction."""
    columns = []
    notes = list(reading.notes)
    revised = 0
    if entry.rereads is None and entry.arrived_at > (clock := seconds(datetime.now(UTC))):
        entry = replace(entry, arrived_at=clock, ahead=True)
    own = imports_of(store, entry)
    for values in values_of(reading, site):
        if entry.rereads is None and len(values.starts):
            values, replaced = _deduplicated(store, site, values, entry, own)
            revised += len(replaced)
            # A newer forecast is the usual thing, and not worth a note.
            if COLUMNS[values.column].timing != "forecast":
                notes += _revisions(store, site, reading, values.column, replaced)
        elif entry.rereads is not None and len(values.starts) and not entry.has_issue_times:
            values = _without(values, _corrected(store, site, values, entry.rereads, own))
        columns.append(values)
    add_import(store, entry, columns, notes, site)
    count = sum(len(values.starts) for values in columns)
    # A file that grows each day would repeat its warnings for ever.
    said = about_import(store, own[-1])[1] if own else ()
    kept = Kept(entry.source, tuple(reading.frame.columns), count - revised, revised)
    return kept, [note for note in notes if not (note.warning and note in said)]


def _deduplicated(store: Store, site: Site, values: Values, entry: Import, own: list[int]) -> tuple[Values, Versions]:
    """The values that the store lacks, and the stored rows that they replace. `own` are the source's imports."""
    starts = to_seconds(values.starts)
    due = to_seconds(values.known_at)
    held = versions(store, site, values.column, (int(starts.min()), int(starts.max())))
    held = held[held["minutes"] == entry.minutes]
    if not len(held):
        return values, held
    standing = _last(held, held["start"].tolist(), starts.tolist())
    changes = differ(standing["value"], values.values)

    def repeats(rows: Versions) -> NDArray[np.bool_]:
        same = ~np.isnan(rows["value"]) & ~differ(rows["value"], values.values)
        # A backfill is kept where it makes a value known sooner.
        return same if entry.dating == "arrival" else same & (rows["known"] <= due)

    if entry.has_issue_times:
        old = repeats(_last(held, held[["start", "due"]].tolist(), zip(starts.tolist(), due.tolist(), strict=True)))
        changes &= due >= standing["due"]
    else:
        # A growing file that still carries its old figure must not undo a correction made by another.
        said = held[np.isin(held["import"], own)]
        old = repeats(standing) | repeats(_last(said, said["start"].tolist(), starts.tolist()))
    return _without(values, old), standing[changes & ~old]


def _corrected(store: Store, site: Site, values: Values, rank: int, own: list[int]) -> NDArray[np.bool_]:
    """For a source that is read again: the periods in which another file has since corrected its values."""
    starts = to_seconds(values.starts)
    step = 60 * min(MARKET_PERIODS)
    held = versions(store, site, values.column, (int(starts.min()) - 60 * max(MARKET_PERIODS), int(starts.max())))
    held = np.sort(held[held["rank"] <= rank], order="rank")
    mine = set(own)
    given = set[int]()
    corrected = {}
    for number, start, minutes in held[["import", "start", "minutes"]].tolist():
        for moment in range(start, start + 60 * minutes, step):
            corrected[moment] = number not in mine and moment in given
            if number in mine:
                given.add(moment)
    return np.array([corrected.get(start, False) for start in starts.tolist()])


def _without(values: Values, rows: NDArray[np.bool_]) -> Values:
    return replace(values, starts=values.starts[~rows], values=values.values[~rows], known_at=values.known_at[~rows])


def _last(rows: Versions, keys: Iterable[Hashable], wanted: Iterable[Hashable]) -> Versions:
    """The last row with each wanted key, or a row whose value is NaN."""
    places = {key: place for place, key in enumerate(keys)}
    blank = np.zeros(1, rows.dtype)
    blank["value"] = np.nan
    return np.concatenate([rows, blank])[[places.get(key, -1) for key in wanted]]


def _revisions(store: Store, site: Site, reading: Reading, column: str, replaced: Versions) -> list[Note]:
    sources = {number: about_import(store, number)[0] for number in set(replaced["import"].tolist())}
    by_source: dict[str, list[int]] = {}
    for number, start in replaced[["import", "start"]].tolist():
        by_source.setdefault(sources[number].removeprefix("inbox/"), []).append(start)
    return [
        Note(
            "{file} revises {column} of {earlier} from {when} on. Periods changed: {count}.",
            {
                "file": reading.name,
                "column": column,
                "earlier": source,
                "when": f"{datetime.fromtimestamp(starts[0], ZoneInfo(site.timezone)):%Y-%m-%d %H:%M}",
                "count": len(starts),
            },
            warning=False,
        )
        for source, starts in by_source.items()
    ]
