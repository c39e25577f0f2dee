"""Keeping what is new in a reading, and reporting what it revises."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pandas as pd

from sunbid.columns import COLUMNS
from sunbid.daily.clock import on_the_clock
from sunbid.history import Values
from sunbid.inputs.inbox import values_of
from sunbid.inputs.read import Reading
from sunbid.inputs.reading import differ
from sunbid.notes import Note
from sunbid.periods import from_seconds, to_seconds
from sunbid.site import Site
from sunbid.store.database import Store
from sunbid.store.inputs import Dating, Import, add_import, versions
from sunbid.store.plans import has_run_live


@dataclass(frozen=True)
class Kept:
    """What one file or reply added to the store."""

    source: str
    columns: tuple[str, ...]
    new_values: int
    revised_values: int


def dating_for(store: Store, now: datetime, backfill: bool) -> Dating:
    if not backfill and has_run_live(store):
        return "arrival"
    # What is really in hand is known, even ahead of the table. A replay may hold files that run past its `now`.
    return "earlier" if on_the_clock(now) else "table"


def keep(store: Store, site: Site, reading: Reading, entry: Import) -> tuple[Kept, list[Note]]:
    """Adds a reading that is in the site's period. Call it inside a transaction."""
    columns, notes, revised = [], list(reading.notes), 0
    for values in values_of(reading, site):
        if entry.rereads is None and len(values.starts):
            values, replaced = _news(store, site, values, entry)
            revised += len(replaced)
            # A newer forecast is the usual thing, and no news to anyone.
            if COLUMNS[values.column].timing != "forecast":
                notes += [_revision(site, reading, values.column, rows) for _, rows in replaced.groupby("source")]
        columns.append(values)
    add_import(store, entry, columns, notes, site)
    count = sum(len(values.starts) for values in columns)
    return Kept(entry.source, tuple(reading.frame.columns), count - revised, revised), notes


def _news(store: Store, site: Site, values: Values, entry: Import) -> tuple[Values, pd.DataFrame]:
    """The values that the store lacks, and the stored rows that they replace."""
    starts, due = to_seconds(values.starts), to_seconds(values.known_at)
    held = versions(store, site, values.column, (int(starts.min()), int(starts.max())))
    held = held[held["minutes"] == entry.minutes]
    standing = _last(held, starts)
    changes = differ(standing["value"].to_numpy(), values.values)

    def repeats(rows: pd.DataFrame) -> np.ndarray:
        same = rows["value"].notna().to_numpy() & ~differ(rows["value"].to_numpy(), values.values)
        # A backfill is news where it makes a value known sooner.
        return same if entry.dating == "arrival" else same & (rows["known"].to_numpy() <= due)

    if entry.has_issue_times:
        issues = held.drop_duplicates(["start", "due"], keep="last").set_index(["start", "due"])
        old = repeats(issues.reindex(pd.MultiIndex.from_arrays([starts, due])))
        changes &= due >= standing["due"].to_numpy()
    else:
        # A growing file that still carries its old figure must not undo a correction made by another.
        old = repeats(standing) | repeats(_last(held[held["source"] == entry.source], starts))
    fresh = replace(values, starts=values.starts[~old], values=values.values[~old], known_at=values.known_at[~old])
    return fresh, standing[changes & ~old]


def _last(rows: pd.DataFrame, starts: np.ndarray) -> pd.DataFrame:
    return rows.drop_duplicates("start", keep="last").set_index("start").reindex(starts)


def _revision(site: Site, reading: Reading, column: str, replaced: pd.DataFrame) -> Note:
    first = from_seconds(replaced.index.to_numpy()[:1])[0].tz_convert(site.timezone)
    return Note(
        "{file} revises {column} of {earlier} from {when} on. Periods changed: {count}.",
        {
            "file": reading.name,
            "column": column,
            "earlier": replaced["source"].iloc[0].removeprefix("inbox/"),
            "when": f"{first:%Y-%m-%d %H:%M}",
            "count": len(replaced),
        },
        warning=False,
    )
