"""Storing what a file, a feed or a device gave, and reporting what is new in it and what it revises."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from sunbid.common.columns import COLUMNS
from sunbid.common.notes import Note
from sunbid.common.periods import to_seconds
from sunbid.inputs.inbox import values_of
from sunbid.inputs.read import Reading
from sunbid.inputs.reading import differ
from sunbid.services.data.repeats import Lineage, find_repeats, last_rows
from sunbid.services.data.resolution import for_the_store, in_market_periods, period_versions, rows_around
from sunbid.services.data.sources import market_period
from sunbid.services.running import on_the_clock
from sunbid.site import Site
from sunbid.site.history import Values
from sunbid.site.load import party_of
from sunbid.store.database import Store, peek_store
from sunbid.store.encoding import seconds
from sunbid.store.imports import (
    Dating,
    EarlierImports,
    Import,
    about_import,
    add_import,
    drop_if_empty,
    keep_notes,
    supersede,
)
from sunbid.store.inputs import Versions, add_repeats, add_values, latest_price, period_starts, restore_repeats
from sunbid.store.plans import first_live_day


@dataclass(frozen=True)
class Kept:
    """What one file or reply added to the store."""

    source: str
    columns: tuple[str, ...]
    new_values: int
    """Counted in the market's periods, as are the revised ones."""
    revised_values: int
    waiting_values: int
    """Short readings that are kept, and count once the rest of their period has come."""


def dating_for(store: Store, site: Site, now: datetime, backfill: bool) -> Dating:
    """From when new values count as known: their arrival at a live site, or else the timing table's time."""
    if not backfill and is_live(store, site):
        return "arrival"
    # What is really in hand is known, even ahead of the table. A replay may hold files that run past its `now`.
    return "earlier" if on_the_clock(now) else "table"


def is_live(store: Store, site: Site) -> bool:
    """Whether the site, or its company, has planned a day before that day was over."""
    if first_live_day(store):
        return True
    if site.company is None:
        return False
    with peek_store(party_of(site)) as shared:
        return first_live_day(shared) is not None


def keep(store: Store, site: Site, reading: Reading, entry: Import, in_full: bool = False) -> tuple[Kept, list[Note]]:
    """Adds a reading of any resolution, and returns what it added with the notes on it. Call it inside a transaction.

    Args:
        store: The site's store.
        site: The site.
        reading: The values, in their own period.
        entry: The import to record. Its `minutes` are the market's period.
        in_full: Whether its values count again even where they repeat its source's own, and another has revised them.
    """
    minutes = entry.minutes
    lineage = Lineage.of(store, entry)
    same_again = EarlierImports(store).find(entry.source, entry.sha256)
    notes = [] if entry.rereads else _change_of_period(store, site, reading)
    reading = for_the_store(store, reading, minutes)
    entry = _added(store, entry, reading)
    writer = _ColumnWriter(store, site, reading.name, entry, minutes, lineage, in_full)
    for values in values_of(reading, site):
        if len(values.starts):
            writer.add(values)
    notes = list(dict.fromkeys((*reading.notes, *notes, *writer.notes)))
    keep_notes(store, entry.id, notes)
    if in_full and same_again and same_again.in_force:
        drop_if_empty(store, entry.id)
    # A file that grows each day would repeat its warnings for ever.
    last = max(lineage.own + lineage.copies, default=None)
    said = about_import(store, last)[1] if last else ()
    kept = Kept(entry.source, tuple(reading.frame.columns), writer.new, writer.revised, writer.waiting)
    return kept, [note for note in notes if not (note.warning and note in said)]


def _added(store: Store, entry: Import, reading: Reading) -> Import:
    """Adds the import's own row, in place of any earlier reading of the same file, and returns it as stored."""
    if entry.rereads:
        restore_repeats(store, supersede(store, entry.rereads))
    elif entry.arrived_at > (clock := seconds(datetime.now(UTC))):
        entry = replace(entry, arrived_at=clock, ahead=True)
    own_minutes = entry.own_minutes if reading.split_from_minutes else reading.period_minutes
    entry = replace(entry, minutes=reading.period_minutes, own_minutes=own_minutes)
    span = seconds(reading.starts[0]), seconds(reading.starts[-1])
    return replace(entry, id=add_import(store, entry, reading.frame.columns, span))


def _change_of_period(store: Store, site: Site, reading: Reading) -> list[Note]:
    """A warning if the reading's day-ahead prices change the period in which the site bids."""
    if "dam_price" not in reading.frame or latest_price(store) is None:
        return []
    old = market_period(site, store)
    new = market_period(site, store, [reading])
    note = Note(
        "{file} has prices for periods of {new} minutes, so the site's bids change from {old} to {new} minutes. "
        "If the market has not changed, withdraw the file, or set market.period_minutes.",
        {"file": reading.name, "old": old, "new": new},
    )
    return [] if old == new else [note]


@dataclass
class _ColumnWriter:
    """Stores the columns of one import, and counts what they add."""

    store: Store
    site: Site
    name: str
    entry: Import
    minutes: int
    """The market's period."""
    lineage: Lineage
    in_full: bool
    new: int = 0
    revised: int = 0
    waiting: int = 0
    notes: list[Note] = field(default_factory=list)

    def add(self, values: Values) -> None:
        starts = to_seconds(values.starts)
        held = rows_around(self.store, self.site, values.column, self.minutes, (int(starts.min()), int(starts.max())))
        repeats = find_repeats(self.store, self.entry, self.lineage, values, held, self.in_full)
        stored = ~repeats.left_out
        add_values(self.store, self.site, self.entry, _only(values, stored))
        add_repeats(self.store, self.entry.id, repeats.rows_repeated)
        if repeats.outdated_copies:
            note = Note(
                "{file} is a copy of an earlier file, whose values were since revised. Import it by name to make them "
                "count again. Values: {count}.",
                {"file": self.name, "count": repeats.outdated_copies},
            )
            self.notes.append(note)
        if not len(held) and self.entry.minutes == self.minutes:
            self.new += len(starts)
        elif stored.any():
            self._compare(values.column, held, starts[stored])

    def _compare(self, column: str, held: Versions, starts: NDArray[np.int64]) -> None:
        """Counts and notes what the values added at `starts` revise, and which periods they leave incomplete."""
        periods = period_starts(starts, self.minutes, self.site.timezone)
        touched = np.unique(periods)
        old = in_market_periods(self.site, column, held, self.minutes)
        new = period_versions(self.store, self.site, column, self.minutes, (int(touched[0]), int(touched[-1])))
        before = last_rows(old, old["start"].tolist(), touched.tolist())
        after = last_rows(new, new["start"].tolist(), touched.tolist())
        replaced = before[differ(before["value"], after["value"]) & (self.entry.rereads is None)]
        revises = np.isin(new["start"][new["import"] == self.entry.id], replaced["start"])
        self.new += int((~revises).sum())
        self.revised += int(revises.sum())
        self.waiting += int(np.isin(periods, touched[np.isnan(after["value"])]).sum())
        # A newer forecast is the usual thing, and not worth a note.
        if COLUMNS[column].timing != "forecast":
            self.notes += _revisions(self.store, self.site, self.name, column, replaced)
        # The first period may have begun in another file, and the last may go on in the next.
        incomplete = touched[1:-1][np.isnan(after["value"][1:-1])]
        if len(incomplete) and COLUMNS[column].combine != "last":
            note = Note(
                "{file} lacks some readings of the period from {when}. Such periods stay missing: {count}.",
                {"file": self.name, "count": len(incomplete), "when": _clock_time(self.site, int(incomplete[0]))},
            )
            self.notes.append(note)


def _only(values: Values, rows: NDArray[np.bool_]) -> Values:
    return replace(values, starts=values.starts[rows], values=values.values[rows], known_at=values.known_at[rows])


def _revisions(store: Store, site: Site, name: str, column: str, replaced: Versions) -> list[Note]:
    sources = {number: about_import(store, number)[0] for number in set(replaced["import"].tolist())}
    by_source: dict[str, list[int]] = {}
    for number, start in replaced[["import", "start"]].tolist():
        by_source.setdefault(sources[number].removeprefix("inbox/"), []).append(start)
    return [
        Note(
            "{file} revises {column} of {earlier} from {when} on. Periods changed: {count}.",
            {
                "file": name,
                "column": column,
                "earlier": source,
                "when": _clock_time(site, starts[0]),
                "count": len(starts),
            },
            warning=False,
        )
        for source, starts in by_source.items()
    ]


def _clock_time(site: Site, unix_time: int) -> str:
    return f"{datetime.fromtimestamp(unix_time, ZoneInfo(site.timezone)):%Y-%m-%d %H:%M}"
