"""Reading a counterparty's statement: a table of `line` and `amount`, or one of periods with a column for each line.

Its sheets, times, numbers and units are read as those of any other file, with the same hints. A line is known by its
name in the ledger, by what a report calls it in any language, or by the hints `as` and `column`.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
from pydantic import ValidationError, field_validator

from sunbid.common.errors import InputError, SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import Floats, from_seconds
from sunbid.inputs.faults import NoSeriesError, in_row, quoted
from sunbid.inputs.formats.sheet import Sheet
from sunbid.inputs.inbox import hints_for
from sunbid.inputs.source import Source
from sunbid.inputs.tables.column_units import unit_of
from sunbid.inputs.tables.columns import ChosenColumn
from sunbid.inputs.tables.extract import Profile, column_numbers, time_rules
from sunbid.inputs.tables.numbers import parse_numbers
from sunbid.inputs.tables.table import DataTable, cell_text, find_tables
from sunbid.inputs.tables.time_columns import data_rows, find_time_columns, row_stamps
from sunbid.inputs.tables.timeline import timeline_of
from sunbid.inputs.text import words
from sunbid.inputs.units import currency_in, without_unit
from sunbid.reports.kit import Language
from sunbid.reports.reconciliation import STATEMENT_LINES
from sunbid.settlement.reconciliation import Statement
from sunbid.site import Site
from sunbid.site.hints import Hints
from sunbid.site.section import cause_in_words
from sunbid.site.service import LanguageCode

_LINE = re.compile(r"line|item|стаття|найменування")
_AMOUNT = re.compile(r"(amount|сума)( without vat| без пдв)?")
_TOTAL_OR_VAT = re.compile(r"(total|разом|всього|усього)( (with|without) vat| (з|без) пдв)?|(vat|пдв)( \d+)?")
_SEARCHED_ROWS = 120


class StatementHints(Hints):
    """As for any file, but `as` names the ledger's lines and volumes."""

    @field_validator("as_")
    @classmethod
    def _are_plain_columns(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if unknown := [name for name in names if name not in STATEMENT_LINES]:
            known = ", ".join(STATEMENT_LINES)
            raise ValueError(Note("{name} is not one of {known}", {"name": repr(unknown[0]), "known": known}))
        return names


def checked_hints(given: Mapping[str, object]) -> Hints:
    """The hints of a program or a form, by the keys of `[[files]]`."""
    try:
        return StatementHints.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
        key = "".join(map(str, fault["loc"][:1]))
        note = Note("{key}: {cause}.", {"key": key or "hints", "cause": cause_in_words(fault)})
        raise SettingsError(note, field=key) from None


def statement_hints(site: Site, file: Path) -> Hints:
    """The site's `[[files]]` hints for a file of that name."""
    return hints_for(site, file) or Hints()


def read_statement(
    site: Site, name: str, content: bytes, hints: Hints, lines: Collection[str], aliases: Mapping[str, str] = {}
) -> Statement:
    """Read those of `lines` that the file has. `aliases` are further names for some of them."""
    if len(hints.as_) != len(hints.column):
        note = Note("{file}: name each line together with what the statement calls it.", {"file": name})
        raise InputError(note, shell_advice="Give one --column for each --as.")
    languages = [Language(code, site.currency) for code in get_args(LanguageCode)]
    spellings = {lang.say(STATEMENT_LINES[line]): line for line in lines for lang in languages}
    spellings |= {line: line for line in lines} | dict(aliases) | dict(zip(hints.column, hints.as_, strict=True))
    known = {_key(spelling): line for spelling, line in spellings.items() if line in lines}
    source = Source(name, content, hints, site)
    sheets = [sheet for member in source.members() for sheet in member.sheets()]
    statement = _by_period(site, sheets, source, known) or _by_line(site, sheets, source, known)
    if statement is None:
        note = Note(
            "{file}: no line of the books is found in it. It needs the columns line and amount, or times and a column "
            "for each line. The lines are: {names}.",
            {"file": name, "names": ", ".join(map(quoted, lines))},
        )
        raise InputError(note, shell_advice="--as and --column say what the statement calls a line.")
    return statement


def _key(label: str) -> str:
    return words(without_unit(label.replace("_", " ")))


def _by_line(site: Site, sheets: list[Sheet], source: Source, known: Mapping[str, str]) -> Statement | None:
    """A line that comes twice, as on two invoices, is added up."""
    totals: dict[str, float] = {}
    unknown: dict[str, float] = {}
    for sheet in sheets:
        for label, amount in _labelled_amounts(site, sheet, source.hints):
            sums, name = (totals, known[_key(label)]) if _key(label) in known else (unknown, label)
            sums[name] = sums.get(name, 0.0) + amount
    notes = []
    for label in list(unknown):
        if _TOTAL_OR_VAT.fullmatch(words(label)):
            del unknown[label]
            notes.append(Note("The row {name} is a total or VAT, and is not compared.", {"name": quoted(label)}, False))
        else:
            notes.append(Note("The books have no line called {name}.", {"name": quoted(label)}))
    return Statement(source.name, totals, pd.DataFrame(), 0, unknown, tuple(notes)) if totals else None


def _labelled_amounts(site: Site, sheet: Sheet, hints: Hints) -> list[tuple[str, float]]:
    """The rows below a header with `line` and `amount`. A row with no amount is a heading."""
    for row, cells in enumerate(sheet.cells[:_SEARCHED_ROWS]):
        headers = [_key(cell_text(cell)) for cell in cells]
        labels = [index for index, header in enumerate(headers) if _LINE.fullmatch(header)]
        amounts = [index for index, header in enumerate(headers) if _AMOUNT.fullmatch(header)]
        if labels and amounts:
            body = replace(sheet, cells=sheet.cells[row + 1 :], lines=sheet.lines[row + 1 :])
            break
    else:
        return []

    def place(row: int) -> str:
        return in_row(body.place, body.lines[row])

    beyond = body.cells[:, max(index for index, cell in enumerate(cells) if cell != "") + 1 :]
    if sheet.separator == "," and (split := np.flatnonzero((beyond != "").any(axis=1))).size:
        note = Note(
            "{place}: it has more cells than the header, so a number may be split at its comma.",
            {"place": place(split[0])},
        )
        raise InputError(note)
    usual_mark = "." if sheet.separator == "," else None
    numbers, typed = parse_numbers(body.cells[:, amounts[0]], place, hints.decimal, lambda: usual_mark)
    _check_currency(site, sheet.place, f"{cells[amounts[0]]} {typed}")
    named = zip(map(cell_text, body.cells[:, labels[0]]), numbers.tolist(), strict=True)
    return [(label, amount) for label, amount in named if not np.isnan(amount)]


def _by_period(site: Site, sheets: list[Sheet], source: Source, known: Mapping[str, str]) -> Statement | None:
    parts = []
    lengths = []
    notes: list[Note] = []
    for table in (table for sheet in sheets for table in find_tables(sheet, source.hints)):
        columns = _columns(table, known)
        if columns and len(table.sheet.cells):
            try:
                part, seconds = _periods(site, table, columns, source, notes)
            except NoSeriesError:
                if len(sheets) == 1:
                    raise
                continue  # A sheet of daily totals.
            parts.append(part)
            lengths.append(seconds)
    if not parts:
        return None
    by_start = pd.concat(parts).groupby(level=0)
    if (twice := (by_start.count() > 1).any(axis="columns")).any():
        when = twice.index[twice][0].tz_convert(site.timezone).isoformat(timespec="minutes")
        raise InputError(Note("{file}: the period of {start} comes twice.", {"file": source.name, "start": when}))
    return Statement(source.name, {}, by_start.first(), max(lengths), {}, tuple(dict.fromkeys(notes)))


def _columns(table: DataTable, known: Mapping[str, str]) -> dict[str, int]:
    """Where each line stands. A heading with a currency is no volume, whatever its words."""
    columns: dict[str, int] = {}
    for index, header in enumerate(table.headers):
        name = known.get(_key(header)) or known.get(f"column {index + 1}")
        if name and not (name.endswith("_mwh") and currency_in(header)):
            if name in columns:
                note = Note("{place}: several columns are called {name}.", {"place": table.sheet.place, "name": name})
                raise InputError(note)
            columns[name] = index
    return columns


def _periods(
    site: Site, table: DataTable, columns: dict[str, int], source: Source, notes: list[Note]
) -> tuple[pd.DataFrame, int]:
    """One table's values by UTC start, and the length of its longest period in seconds."""
    hints = source.hints
    table, times = find_time_columns(table, None, source)
    stamps = row_stamps(table, times, hints.dates, source)
    timed, untimed = data_rows(table, stamps, times, list(columns.values()))
    for row in untimed:
        notes.append(
            Note("{file}: row {row} has a value but no time, and is not read.", {"file": source.name, "row": row})
        )
    for index in sorted(set(range(len(table.headers))) - times.every - set(columns.values())):
        if table.samples[index]:
            notes.append(Note("The books have no line called {name}.", {"name": quoted(table.label(index))}))
    table = table.with_rows_of_data(timed)
    stamps = stamps.take(timed)
    parsed = {name: column_numbers(table, index, times, hints.decimal) for name, index in columns.items()}
    rules = time_rules(table, times, Profile("plain"), source, some_offsets=not np.isnan(stamps.offset).all())
    timeline = timeline_of(stamps, np.column_stack([numbers for numbers, _ in parsed.values()]), rules)
    stated_units = dict(zip(hints.as_, hints.unit, strict=False))
    values: dict[str, Floats] = {}
    for name, (numbers, typed) in parsed.items():
        values[name] = numbers[timeline.rows]
        if name.endswith("_mwh"):
            unit, _ = unit_of(table, ChosenColumn(columns[name], "export_mwh", stated_units.get(name)), typed, "")
            values[name] = values[name] * unit.factor * (timeline.lengths / 3600) ** unit.hours
        else:
            _check_currency(site, table.place_of(columns[name]), f"{table.headers[columns[name]]} {typed}")
    return pd.DataFrame(values, from_seconds(timeline.starts)), int(timeline.lengths.max())


def _check_currency(site: Site, place: str, text: str) -> None:
    if (currency := currency_in(text)) not in (None, site.currency):
        found: dict[str, str | int | float] = {"place": place, "theirs": str(currency), "ours": site.currency}
        raise InputError(Note("{place}: it is in {theirs}, and the books are in {ours}.", found))
