"""A site's history, from everything that the site holds."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sunbid.columns import COLUMNS
from sunbid.errors import InputError
from sunbid.history import History
from sunbid.inputs.inbox import Delivery, hints_for, inbox_files, site_period, values_of
from sunbid.inputs.read import NotPublishedError, Reading, read_file, to_period
from sunbid.inputs.revisions import merge
from sunbid.notes import Note
from sunbid.periods import from_seconds
from sunbid.site import Site
from sunbid.store.arrivals import Arrivals, Arrived
from sunbid.store.database import Store, read_store
from sunbid.store.inputs import ALWAYS, Import, Span, file_notes, imports, latest_price, versions


def load_history(site: Site) -> tuple[History, tuple[Note, ...]]:
    """The history in the site's period, with the files' warnings and revisions. Nothing is written.

    Inbox files that the store has not seen are dated by the timing table, and revise what it holds.
    """
    with read_store(site) as store:
        held, readings, notes = imports(store), {}, list(file_notes(store))
        for path in inbox_files(site):
            seen = last_import(held, source_name(site, path), digest_of(path)) if held else None
            if seen is None or seen.hints != hints_text(site, path):
                try:
                    readings[path] = read_file(path, hints_for(site, path), site)
                except NotPublishedError:
                    notes.append(Note("{file} holds no values.", {"file": path.name}))
        minutes = market_period(site, store, readings.values())
        stored = _stored(store, site, minutes, ALWAYS) if held else []
    deliveries = [Delivery(to_period(reading, minutes), path.stat().st_mtime) for path, reading in readings.items()]
    sources, revisions = merge(deliveries, site)
    notes += [note for delivery in deliveries for note in delivery.reading.notes]
    history = Arrivals([*stored, *map(Arrived.on_time, sources)], minutes) if stored else History(sources, minutes)
    return history, tuple(dict.fromkeys((*notes, *revisions)))


def stored_history(store: Store, site: Site, minutes: int, span: Span = ALWAYS) -> History:
    """What the store holds, in periods of `minutes`."""
    return Arrivals(_stored(store, site, minutes, span), minutes)


def market_period(site: Site, store: Store, readings: Iterable[Reading] = ()) -> int:
    """The site's period, going by the stored day-ahead prices and by these readings."""
    priced = list(readings)
    if latest := latest_price(store):
        end, minutes = latest
        frame = pd.DataFrame({"dam_price": [0.0]}, index=from_seconds(np.array([end - 60 * minutes])))
        priced.append(Reading("store", "plain", frame, minutes))
    return site_period(site, priced)


def source_name(site: Site, path: Path) -> str:
    """How the store names a file. An inbox file keeps its name when the site's folder moves."""
    folder, path = (site.folder / "inbox").resolve(), path.parent.resolve() / path.name
    name = f"inbox/{path.relative_to(folder).as_posix()}" if path.is_relative_to(folder) else str(path)
    return name.encode(errors="backslashreplace").decode()


def digest_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def hints_text(site: Site, path: Path) -> str:
    """All that the settings say on how to read a file. When it changes, the file is read again."""
    hints = hints_for(site, path)
    given = hints.model_dump(mode="json", by_alias=True, exclude_defaults=True, exclude={"pattern"}) if hints else {}
    return json.dumps({"timezone": site.timezone, **given}, sort_keys=True)


def last_import(held: Sequence[Import], source: str, sha256: str) -> Import | None:
    """The import that makes this content old news. A file that goes back to an earlier content is news again."""
    own = next((entry for entry in reversed(held) if entry.source == source), None)
    if own is not None:
        return own if own.sha256 == sha256 else None
    return next((entry for entry in reversed(held) if entry.sha256 == sha256), None)


def _stored(store: Store, site: Site, minutes: int, span: Span) -> list[Arrived]:
    parts = []
    for column in COLUMNS:
        table = versions(store, site, column, span)
        fits = table["minutes"] == minutes
        for _, rows in table[~fits].groupby(["rank", "minutes"]):
            parts += _converted(site, column, rows, minutes)
        if fits.any():
            parts.append(Arrived.of(column, table[fits]))
    return parts


def _converted(site: Site, column: str, rows: pd.DataFrame, minutes: int) -> list[Arrived]:
    """One import's values from before the market's period changed."""
    first = rows.iloc[0]
    frame = pd.DataFrame({column: rows["value"].to_numpy()}, index=from_seconds(rows["start"].to_numpy()))
    issued = from_seconds(rows["due"].to_numpy()) if first["dated"] else None
    reading = Reading(first["source"], "plain", frame, int(first["minutes"]), issued, timezone=site.timezone)
    try:
        [values] = values_of(to_period(reading, minutes), site)
    except InputError:
        return []  # A revision of some short periods does not make a long one.
    part = Arrived.on_time(values)
    return [replace(part, at=np.maximum(part.at, first["arrived"])) if first["dating"] == "arrival" else part]
