"""Reading a trader's table of fills: the layout of `bid.csv`, with the prices if they are known.

Its table, times, numbers and units are read as those of any other file. Unlike a series of readings, it may have
several rows for one period.
"""

import difflib
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.common.periods import Floats, from_seconds, to_seconds
from sunbid.common.translatable import Translatable
from sunbid.inputs.read import content_of
from sunbid.inputs.source import Source
from sunbid.inputs.tables.column_units import unit_of
from sunbid.inputs.tables.columns import PRICE, ChosenColumn
from sunbid.inputs.tables.extract import column_numbers
from sunbid.inputs.tables.stamps import Stamps
from sunbid.inputs.tables.table import DataTable, find_tables
from sunbid.inputs.tables.time_columns import TimeColumns, data_rows, find_time_columns, row_stamps
from sunbid.inputs.text import words
from sunbid.inputs.units import without_unit
from sunbid.market.fills import Venue
from sunbid.site import Site
from sunbid.site.hints import Hints
from sunbid.store.encoding import moment_at

_NAMES = {"bid": "bid_mwh", "price": "price", "intraday": "intraday_mwh", "intraday price": "intraday_price"}
"""Each column, by the words of its heading once any unit is left out."""


@dataclass(frozen=True)
class EnteredFill:
    """A trade as a person gave it."""

    place: str
    """Where it was given, for messages."""
    start: datetime
    venue: Venue
    mwh: float
    price: float | None = None


def read_fills(site: Site, path: Path) -> list[EnteredFill]:
    return fills_in(site, str(path), content_of(path))


def fills_in(site: Site, name: str, content: bytes) -> list[EnteredFill]:
    """The fills in the first sheet of a file."""
    source = Source(name, content, Hints(), site)
    tables = [table for sheet in source.sheets()[:1] for table in find_tables(sheet, source.hints)]
    fills = [fill for table in tables for fill in _fills_of(site, table, source)]
    if not fills:
        raise InputError(Note("{file} holds no values.", {"file": name}))
    return fills


def _fills_of(site: Site, table: DataTable, source: Source) -> list[EnteredFill]:
    columns = _columns(table)
    if not len(table.sheet.cells):
        return []
    table, times = find_time_columns(table, columns.pop("start"), source)
    stamps = row_stamps(table, times, None, source)
    timed, untimed = data_rows(table, stamps, times, list(columns.values()))
    if untimed:
        found: dict[str, str | int | float] = {"file": source.name, "row": untimed[0]}
        raise InputError(Note("{file}: row {row} has a value but no time.", found))
    table = table.with_rows_of_data(timed)
    starts = _starts(site, table, stamps.take(timed))
    values = {name: np.full(len(starts), np.nan) for name in _NAMES.values()}
    values |= {name: _in_plain_units(site, table, times, name, index) for name, index in columns.items()}
    # A row with an intraday trade alone may give its price under either heading.
    takes_other_price = np.isnan(values["intraday_price"]) & np.isnan(values["bid_mwh"])
    venues: dict[Venue, tuple[Floats, Floats]] = {
        "day-ahead": (values["bid_mwh"], values["price"]),
        "intraday": (values["intraday_mwh"], np.where(takes_other_price, values["price"], values["intraday_price"])),
    }
    return [
        EnteredFill(table.place(row), start, venue, mwh.item(row), None if np.isnan(price[row]) else price.item(row))
        for row, start in enumerate(starts)
        for venue, (mwh, price) in venues.items()
        if not np.isnan(mwh[row])
    ]


def _columns(table: DataTable) -> dict[str, int]:
    """Where `start` and each column of `_NAMES` stands. One that may be meant as such a column is never passed over."""
    known = {"start": "start", **_NAMES}
    headings = [words(without_unit(header.replace("_", " "))).removesuffix(" per") for header in table.headers]
    names = [known.get(heading) for heading in headings]
    columns = {name: index for index, name in enumerate(names) if name}
    if "start" not in columns or not columns.keys() & {"bid_mwh", "intraday_mwh"}:
        note = Note(
            "{file}: it needs the column start, and bid_mwh or intraday_mwh, as in bid.csv.",
            {"file": table.sheet.place},
        )
        raise InputError(note)
    has_prices = bool(columns.keys() & {"price", "intraday_price"})
    for index, heading in enumerate(headings):
        lacking = [name for name in _NAMES if _NAMES[name] not in columns]
        misspelt = difflib.get_close_matches(heading, lacking, cutoff=0.8)
        may_be_the_price = re.search(PRICE, heading) and not has_prices
        if index not in columns.values() and table.samples[index] and (names[index] or misspelt or may_be_the_price):
            note = Note(
                "{file}: the column {header} is not understood. Name each of these once at most: {names}.",
                {"file": table.sheet.place, "header": table.label(index), "names": ", ".join(_NAMES.values())},
            )
            raise InputError(note)
    return columns


def _starts(site: Site, table: DataTable, stamps: Stamps) -> list[datetime]:
    """Times with no offset are the site's. That is no safe guess beside others that have one, or at a clock change."""
    local = np.isnan(stamps.offset)
    moments = stamps.wall - np.nan_to_num(stamps.offset).astype(np.int64)
    in_doubt = local
    if local.all():
        clock = (
            from_seconds(stamps.wall).tz_localize(None).tz_localize(site.timezone, ambiguous="NaT", nonexistent="NaT")
        )
        moments = to_seconds(clock)
        in_doubt = np.asarray(clock.isna())
    if in_doubt.any():
        place = table.place(int(in_doubt.argmax()))
        raise InputError(
            Note("{place}: give the time with its offset, as in 2025-03-30T10:00+03:00.", {"place": place})
        )
    return [moment_at(moment) for moment in moments.tolist()]


def _in_plain_units(site: Site, table: DataTable, times: TimeColumns, name: str, index: int) -> Floats:
    """A column in MWh, or in the site's currency per MWh."""
    place = table.place_of(index)
    try:
        numbers, typed = column_numbers(table, index, times, None)
        unit, currency = unit_of(
            table, ChosenColumn(index, "dam_price" if "price" in name else "export_mwh"), typed, ""
        )
    except InputError as error:
        if not (error.questions and error.note):
            raise
        # Fills take no hints, so the file itself must be plain.
        cause = Translatable(error.note)
        note = Note("{cause} Write MWh, or prices per MWh, with no mark between thousands.", {"cause": cause})
        raise InputError(note) from None
    if unit.hours or currency not in (None, site.currency):
        found: dict[str, str | int | float] = {"place": place, "currency": site.currency}
        raise InputError(Note("{place}: give energy in MWh, and prices in {currency} per MWh.", found))
    return numbers * unit.factor
