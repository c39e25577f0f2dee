"""The entry point for reading any file or any feed's reply."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from sunbid.common.columns import plain_of, takes_source
from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.common.plugins import load_plugins
from sunbid.inputs.assemble import Part, assemble
from sunbid.inputs.checks import check
from sunbid.inputs.faults import (
    MAX_BYTES,
    MAX_CELLS,
    MAX_ROWS,
    MAX_TABLES,
    NoSeriesError,
    NotPublishedError,
    check_limit,
    hint,
    unreadable,
)
from sunbid.inputs.formats.sheet import Sheet
from sunbid.inputs.inbox import hints_for, inbox_name, site_period
from sunbid.inputs.layouts import DOCUMENTS, TABLES
from sunbid.inputs.meters import bridge_short_gaps, fill_nights_with_zero
from sunbid.inputs.reading import Reading
from sunbid.inputs.resample import to_period
from sunbid.inputs.source import Source
from sunbid.inputs.tables.extract import Profile, extract
from sunbid.inputs.tables.forecast_sources import rows_by_source
from sunbid.inputs.tables.grids import find_grids
from sunbid.inputs.tables.table import DataTable, find_tables
from sunbid.inputs.tables.unread import unread_note
from sunbid.site import Site
from sunbid.site.hints import Hints

__all__ = ["NotPublishedError", "Reading", "content_of", "parts_of", "read_bytes", "read_file", "to_period"]

_SUMMARY_ROWS = 40
"""A sheet that is longer than a month's daily totals was probably meant to be read."""


def read_file(path: str | Path, hints: Hints | None = None, site: Site | None = None) -> Reading:
    """Read a file of any known layout, in its own period. A site brings its time zone and its sense checks."""
    path = Path(path)
    return read_bytes(content_of(path), inbox_name(site, path) if site else path.name, hints, site)


def content_of(path: Path) -> bytes:
    try:
        check_limit(MAX_BYTES, path.stat().st_size, "bytes", str(path))
        with path.open("rb") as file:
            return file.read(MAX_BYTES + 1)
    except OSError as error:
        raise unreadable(path, error) from None


def read_bytes(content: bytes, name: str, hints: Hints | None = None, site: Site | None = None) -> Reading:
    """Read a file's content, in its own period. `name` is for messages, and may give the day of an undated file."""
    source = Source(name, content, hints or Hints(), site)
    parts, notes = parts_of(source)
    wanted = [_only(part, source.hints) for part in parts]
    if parts and not any(part.columns for part in wanted):
        held = ", ".join(dict.fromkeys(column for part in parts for column in part.columns))
        raise InputError(
            Note(
                "{place}: it holds {held}, and not {wanted}.",
                {"place": name, "held": held, "wanted": ", ".join(source.hints.as_)},
            ),
            hint("as", "COLUMN"),
            shell_advice="Give",
        )
    if every := source.hints.every:
        wanted = [part for part in wanted if part.lengths[0] == every * 60] or wanted
    if given_by := source.hints.source:
        wanted = [part.given_by(given_by) for part in wanted]
    reading = assemble(name, wanted, site.timezone if site else source.hints.timezone)
    if given_by and not any(map(takes_source, reading.frame.columns)):
        notes.append(Note("{file} holds no forecast of weather, PV or prices, so it has no source.", {"file": name}))
    if unwanted := {column for part in parts for column in part.columns if not _is_wanted(column, source.hints)}:
        notes.append(unread_note(name, sorted(unwanted)))
    reading = _with_medians_as_points(reading)
    reading = bridge_short_gaps(reading, wanted)
    reading = fill_nights_with_zero(reading, site, np.concatenate([part.starts for part in wanted]))
    return replace(reading, notes=(*reading.notes, *notes, *check(reading, site)))


def _only(part: Part, hints: Hints) -> Part:
    """The part with only the columns that the `as` hint names, if it names any."""
    return replace(part, columns={name: values for name, values in part.columns.items() if _is_wanted(name, hints)})


def _is_wanted(column: str, hints: Hints) -> bool:
    return not hints.as_ or plain_of(column) in hints.as_


def _with_medians_as_points(reading: Reading) -> Reading:
    """A vendor that gives only quantiles has its median as its PV forecast."""
    for median in [column for column in reading.frame.columns if plain_of(column) == "pv_p50_mwh"]:
        point = median.replace("pv_p50_mwh", "pv_forecast_mwh", 1)
        if point not in reading.frame:
            frame = reading.frame.assign(**{point: reading.frame[median]})
            reading = replace(reading, frame=frame, origins=reading.origins | {point: reading.origins[median]})
    return reading


def parts_of(source: Source) -> tuple[list[Part], list[Note]]:
    """All that the file holds. A sheet of notes or of daily totals is no fault while another sheet has readings."""
    load_plugins()
    parts: list[Part] = []
    skipped: list[tuple[Sheet | None, InputError]] = []
    cells = 0
    for member in source.members():
        try:
            found = next((found for read in DOCUMENTS if (found := read(member)) is not None), None)
            sheets = member.sheets() if found is None else []
        except NotPublishedError as error:
            skipped.append((None, error))
            continue
        parts += found or []
        # Ragged rows, merged cells and ENTSO-E's curves grow as they are read, past what was measured before.
        cells += sum(sheet.cells.size for sheet in sheets)
        check_limit(MAX_CELLS, cells, "cells", source.name)
        check_limit(2 * MAX_ROWS, sum(len(part.starts) for part in parts), "periods", source.name)
        for sheet in sheets:
            for outcome in _tables(sheet, member):
                if isinstance(outcome, Part):
                    parts.append(outcome)
                else:
                    skipped.append((sheet, outcome))
                check_limit(MAX_TABLES, len(parts) + len(skipped), "tables", source.name)
    if not parts and skipped:
        raise max(skipped, key=lambda fault: len(fault[0].cells) if fault[0] else 0)[1]
    notes = [
        Note(
            "{file}: {part} is not read.",
            {"file": source.name, "part": sheet.name or sheet.place},
            warning=len(sheet.cells) > _SUMMARY_ROWS,
        )
        for sheet, error in skipped
        if sheet and sheet.place != source.name and isinstance(error, NoSeriesError)
    ]
    return parts, notes


def _tables(sheet: Sheet, source: Source) -> Iterator[Part | InputError]:
    """What each of the sheet's tables holds, or the reason why it holds nothing."""
    for table in find_grids(sheet, source.hints) or find_tables(sheet, source.hints):
        try:
            profile = next(filter(None, (recognise(table, source) for recognise in TABLES)), Profile("table"))
            yield from _of_each_source(table, profile, source)
        except (NoSeriesError, NotPublishedError) as error:
            yield error


def _of_each_source(table: DataTable, profile: Profile, source: Source) -> Iterator[Part | InputError]:
    """The table as one part, or as a part for each vendor that its `source` column names."""
    by_vendor = rows_by_source(table, profile, source.hints)
    if not by_vendor:
        yield extract(table, profile, source)
    for vendor, rows in by_vendor.items():
        try:
            yield extract(table, replace(profile, rows=rows), source).given_by(vendor)
        except NotPublishedError as error:
            yield error


@dataclass(frozen=True, eq=False)
class PriceFile:
    prices: pd.Series
    """`dam_price` on a rising UTC index named `start`. Periods without a price are left out."""
    period_minutes: int
    notes: tuple[Note, ...]


def read_prices(path: str | Path, site: Site, hints: Hints | None = None) -> PriceFile:
    """The day-ahead prices in a file of any layout, in the site's period or else in the file's own."""
    hints = hints or hints_for(site, Path(path)) or Hints()
    reading = read_file(path, hints if hints.as_ else hints.model_copy(update={"as_": ("dam_price",)}), site)
    if "dam_price" not in reading.frame:
        raise InputError(
            Note("day-ahead prices are needed."),
            file=path,
            shell_advice="So --as can only be dam_price. --column picks them.",
        )
    reading = to_period(reading, site_period(site, [reading]))
    return PriceFile(reading.latest("dam_price"), reading.period_minutes, reading.notes)
