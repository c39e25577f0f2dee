"""Storing a file or a feed's reply: values that the store has already are dropped, and revisions are reported."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.columns import COLUMNS
from sunbid.common.notes import Note
from sunbid.common.periods import to_seconds
from sunbid.inputs.inbox import values_of
from sunbid.inputs.read import Reading
from sunbid.inputs.reading import differ
from sunbid.services.data.resolution import for_the_store, in_market_periods, period_versions, rows_around
from sunbid.services.data.sources import market_period
from sunbid.services.running.clock import on_the_clock
from sunbid.site import Site
from sunbid.site.history import Values
from sunbid.store.database import Store
from sunbid.store.encoding import seconds
from sunbid.store.imports import (
    Dating,
    Import,
    Seen,
    about_import,
    add_import,
    drop_if_empty,
    imports_of,
    imports_of_copies,
    keep_notes,
    supersede,
)
from sunbid.store.inputs import (
    Versions,
    add_repeats,
    add_values,
    given_by,
    latest_price,
    period_starts,
    restore_repeats,
)
from sunbid.store.plans import first_live_day

_HOUR_SECONDS = 3600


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


def dating_for(store: Store, now: datetime, backfill: bool) -> Dating:
    """From when new values count as known: their arrival at a live site, or else the timing table's time."""
    if not backfill and first_live_day(store):
        return "arrival"
    # What is really in hand is known, even ahead of the table. A replay may hold files that run past its `now`.
    return "earlier" if on_the_clock(now) else "table"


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
    notes = [] if entry.rereads else _change_of_period(store, site, reading)
    reading = for_the_store(reading, minutes)
    earlier = imports_of(store, entry.source)
    copies = imports_of_copies(store, entry)
    same = Seen(store).find(entry.source, entry.sha256)
    if entry.rereads:
        restore_repeats(store, supersede(store, entry.rereads))
    elif entry.arrived_at > (clock := seconds(datetime.now(UTC))):
        entry = replace(entry, arrived_at=clock, ahead=True)
    entry = replace(entry, minutes=reading.period_minutes)
    span = seconds(reading.starts[0]), seconds(reading.starts[-1])
    entry = replace(entry, id=add_import(store, entry, reading.frame.columns, span))
    intake = _Columns(store, site, reading.name, entry, minutes, earlier, copies, in_full)
    for values in values_of(reading, site):
        if len(values.starts):
            intake.add(values)
    notes = list(dict.fromkeys((*reading.notes, *notes, *intake.notes)))
    keep_notes(store, entry.id, notes)
    if in_full and same and same.in_force:
        drop_if_empty(store, entry.id)
    # A file that grows each day would repeat its warnings for ever.
    said = about_import(store, max(earlier + copies))[1] if earlier + copies else ()
    kept = Kept(entry.source, tuple(reading.frame.columns), intake.new, intake.revised, intake.waiting)
    return kept, [note for note in notes if not (note.warning and note in said)]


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
class _Columns:
    """Stores the columns of one import, and counts what they add."""

    store: Store
    site: Site
    name: str
    entry: Import
    minutes: int
    """The market's period."""
    earlier: list[int]
    """The earlier imports of the same source."""
    copies: list[int]
    """Those of the same content under another name."""
    in_full: bool
    new: int = 0
    revised: int = 0
    waiting: int = 0
    notes: list[Note] = field(default_factory=list)

    def add(self, values: Values) -> None:
        store, site, entry = self.store, self.site, self.entry
        starts = to_seconds(values.starts)
        span = int(starts.min()), int(starts.max())
        held = rows_around(store, site, values.column, self.minutes, span)
        if entry.rereads is None:
            left_out = self._repeats(values, held)
        elif entry.has_issue_times:
            left_out = np.zeros(len(starts), bool)
        else:
            left_out = _corrected(held, starts, entry, self.earlier + self.copies)
        add_values(store, site, entry, _without(values, left_out))
        if not len(held) and entry.minutes == self.minutes:
            self.new += len(starts)
        elif not left_out.all():
            self._compare(values.column, held, starts[~left_out])

    def _repeats(self, values: Values, held: Versions) -> NDArray[np.bool_]:
        """Which of the values add nothing. Those that repeat another source's are put on record as repeats."""
        starts = to_seconds(values.starts)
        due = to_seconds(values.known_at)
        alike = held[held["minutes"] == self.entry.minutes]
        by_issue = ["start", "due"] if self.entry.has_issue_times else ["start"]
        keys = list(zip(*(starts.tolist(), due.tolist())[: len(by_issue)], strict=True))

        def last_of(rows: Versions) -> Versions:
            return _last(rows, rows[by_issue].tolist(), keys)

        def same_as(rows: Versions) -> NDArray[np.bool_]:
            same = ~np.isnan(rows["value"]) & ~differ(rows["value"], values.values)
            # A backfill is kept where it makes a value known sooner.
            known_in_time = rows["known"] <= np.maximum(due, rows["due"])
            return same if self.entry.dating == "arrival" else same & known_in_time

        standing = last_of(_not_overlaid(alike, held[held["minutes"] != self.entry.minutes]))
        stands = same_as(standing)
        own = last_of(given_by(self.store, self.earlier, alike))
        said = same_as(own)
        if self.in_full:
            add_repeats(self.store, self.entry.id, standing["number"][stands & (standing["number"] != own["number"])])
            return stands
        add_repeats(self.store, self.entry.id, standing["number"][stands & ~said])
        # A growing file that still carries its old figure must not undo a correction made by another.
        copied = same_as(last_of(given_by(self.store, self.copies, alike)))
        if count := int((copied & ~stands & ~said).sum()):
            template = Note(
                "{file} is a copy of an earlier file, whose values were since revised. Import it by name to make them "
                "count again. Values: {count}."
            )
            self.notes.append(replace(template, values={"file": self.name, "count": count}))
        return stands | said | copied

    def _compare(self, column: str, held: Versions, starts: NDArray[np.int64]) -> None:
        """Counts and notes what the values added at `starts` revise, and which periods they leave incomplete."""
        periods = period_starts(starts, self.minutes, self.site.timezone)
        touched = np.unique(periods)
        old = in_market_periods(self.site, column, held, self.minutes)
        new = period_versions(self.store, self.site, column, self.minutes, (int(touched[0]), int(touched[-1])))
        before = _last(old, old["start"].tolist(), touched.tolist())
        after = _last(new, new["start"].tolist(), touched.tolist())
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
            about: dict[str, str | int | float] = {"file": self.name, "count": len(incomplete)}
            about["when"] = _clock_time(self.site, int(incomplete[0]))
            self.notes.append(
                Note("{file} lacks some readings of the period from {when}. Such periods stay missing: {count}.", about)
            )


def _not_overlaid(rows: Versions, others: Versions) -> Versions:
    """Those of the rows over which no later import has put a value of another length."""
    if not len(others):
        return rows
    last_ranks = pd.Series(others["rank"]).groupby(others["start"] // _HOUR_SECONDS).max()
    return rows[rows["rank"] > last_ranks.reindex(rows["start"] // _HOUR_SECONDS, fill_value=0).to_numpy()]


def _corrected(held: Versions, starts: NDArray[np.int64], entry: Import, own: list[int]) -> NDArray[np.bool_]:
    """For a source that is read again: the periods in which another file has since corrected its values."""
    held = np.sort(held[held["rank"] <= entry.rereads], order="rank")
    step = 60 * int(np.gcd.reduce(np.append(held["minutes"], entry.minutes)))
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
