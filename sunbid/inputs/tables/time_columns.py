"""Which of a table's columns give the time, and the time that each row is labelled with."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import permutations, takewhile

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.inputs.faults import NoSeriesError, all_of, hint, quoted
from sunbid.inputs.formats.sheet import Cell, Cells
from sunbid.inputs.source import Source
from sunbid.inputs.tables.dates import YEARLESS_DATE, day_of_file, month_of_file, with_years, year_of_file
from sunbid.inputs.tables.numbers import MISSING, is_number
from sunbid.inputs.tables.stamps import (
    DAY_SECONDS,
    Stamps,
    fraction_as_clock,
    hour_number,
    kind_of,
    number_as_time,
    parse_stamps,
)
from sunbid.inputs.tables.table import DataTable
from sunbid.inputs.tables.zones import zone_in
from sunbid.inputs.text import folded, words

_ISSUED = r"^(issued( at)?|issue time)( utc)?$"
START = r"\b(start\w*|begin\w*|from|von|початок|початку|від|з|начало)\b|start$"
END = (
    r"\b(end|ending|to|until|he|bis|ende|fin|hasta|koniec|кінець|кінця|закінчення|до|по|конец)\b"
    r"|^end|(hour|time|period)end"
)
_HOURS = "hours?|hr|hh|h|stunde|std|heure|hora|ora|godzina|hodina|uur|година|години|год|час"
HOUR_WORDS = f"{_HOURS}|he|hourending|period|interval|time|період|періоду|інтервал"
_TIME_WORD = re.compile(
    rf"{HOUR_WORDS}|\w*(date|time|stamp|zeit)\w*|start|end|ending|from|to|issued|at|unix|epoch|ts|dt|t|s|ms|utc|local"
    r"|day|of|no|number|settlement|delivery|trading|datum|czas|aika|tid|дата|доба|доби|день|часу|мітка|початок|кінець"
    r"|і|та|номер|розрахунковий|постачання|время"
)
_PARTS = {
    "year": "year|yr|y+|jahr|année|año|anno|rok|jaar|рік|год",
    "month": "month|mo|mon|mm?|monat|mois|mes|mese|miesiąc|maand|місяць|месяц",
    "day": "day|dy|dd?|tag|jour|día|dia|giorno|dzień|dag|день|числ[оа]",
    "hour": _HOURS,
    "minute": r"minut\w*|min|mi|mn|mm|хв|хвилин\w*|минут\w*",
}
_DOTTED_CLOCK = re.compile(r"([012]?\d)(?:\.|(?<=\d\d))([0-5]\d)(?:\.00)?")
_TOTAL = re.compile(
    r"\b((sub)?totals?|sum|average|avg|mean|min|max|minimum|maximum|base(load)?|(off)?peak(load)?|volume"
    r"|разом|[ву]сього|підсум\w+|сума|середн\w+"
    r"|мін\w*|макс\w*|итого|всего)\b"
)
_UNLABELLED_TOTALS = 4


@dataclass(frozen=True)
class TimeColumns:
    key: int
    """The column with the time of day, and perhaps the date too."""
    kind: str
    """`moment`, `clock`, or `number` for numbered hours."""
    date: int | None
    end: int | None
    issued: int | None
    every: frozenset[int]
    """All columns that hold times, and so no values."""


def find_time_columns(table: DataTable, usual: int | None, source: Source) -> tuple[DataTable, TimeColumns]:
    """The time columns, and the table with its times written out as text. `usual` is the layout's time column.

    Where the user names several columns, no other counts. One named column is completed by a date or an end.
    """
    columns = list(range(len(table.headers)))
    named = [table.column_called(name, "time_column") for name in source.hints.time_column if not table.from_grid]
    table, merged = _normalise_times(table, named, source)
    named = [column for column in named if column not in merged] or ([] if usual is None else [usual])
    kinds = {column: kind for column in columns if (kind := time_kind(table, column))}
    issued = next((column for column in columns if table.samples[column] and table.is_called(column, _ISSUED)), None)
    if table.from_grid:
        pool = [0, 1]
    elif len(named) > 1:
        pool = named
    else:
        pool = [column for column in columns if column not in (issued, *merged)]
    moments, dates, clocks = ([c for c in pool if kinds.get(c) == kind] for kind in ("moment", "date", "clock"))
    numbered = [c for c in named if c not in kinds] or _hour_numbers(table, pool, by_count=bool(dates) and not clocks)
    if clocks or numbered:
        dates += [column for column in moments if all(map(_is_midnight, table.samples[column][:40]))]
    hours = [column for column in moments if column not in dates] or clocks or numbered
    if len(named) == 1 and named[0] in dates:
        dates = named
        hours = clocks or numbered
    candidates = named if len(named) == 1 and named != dates else hours
    if not candidates:
        raise _no_times(table, any_dates=bool(kinds))
    ends = {} if named and source.hints.stamps else _ranges(table, [column for column in hours if column in kinds])
    key = _best_of(table, candidates, ends)
    key = next((start for start, end in ends.items() if end == key and named), key)
    kind = kinds.get(key, "number")
    called_ends = [column for column in hours if kinds.get(column) == kind and table.is_called(column, END)]
    if len(dates) == len(hours) and key in hours:
        dates = [sorted(dates)[sorted(hours).index(key)]]
    date = _best_of(table, dates, {}) if dates and kind != "moment" else None
    end = ends.get(key)
    if end is None and called_ends and not table.is_called(key, END):
        end = called_ends[0]
    return table, TimeColumns(key, kind, date, end, issued, frozenset([*kinds, *numbered, *merged, key]))


def _not_a_time(table: DataTable, row: int, cell: Cell, kind: type[InputError]) -> InputError:
    cause = Note(
        "{place}: the time is missing. Write it as 2025-03-30 14:00, or remove the row.", {"place": table.place(row)}
    )
    if folded(cell):
        cause = Note(
            "{place}: {cell} is not a date or time that can be read. Write it as 2025-03-30 14:00, or remove the row.",
            {"place": table.place(row), "cell": quoted(cell)},
        )
    return kind(cause, table.ask("time_column"), hint("header_row", "1"), shell_advice="If the table is misread, give")


def _no_times(table: DataTable, any_dates: bool) -> InputError:
    for column, sample in enumerate(table.samples):
        if sample and not any_dates and names_time(table, column):
            row = int(np.argmax(table.sheet.cells[:, column] == sample[0]))
            return _not_a_time(table, row, sample[0], NoSeriesError)
    cause = Note(
        "{place}: it has no column of times. A table needs a time column, or a date and an hour.",
        {"place": table.sheet.place},
    )
    if any_dates:
        cause = Note(
            "{place}: it has dates but no hours. A table needs a time column, or a date and an hour.",
            {"place": table.sheet.place},
        )
    return NoSeriesError(cause, table.ask("time_column"), hint("header_row", "1"), shell_advice="If it has them, give")


def _is_midnight(cell: Cell) -> bool:
    return kind_of(cell) != "moment" or bool(re.search(r"[t ]0?0:00(:00(\.0+)?)?(z|\+00:00)?$", folded(cell)))


def _hour_numbers(table: DataTable, pool: list[int], by_count: bool) -> list[int]:
    """The columns that number hours: by their header or, as a last resort, because they count through a day."""
    named = []
    counting = []
    for column in pool:
        numbers = [number for number in map(hour_number, table.samples[column]) if number <= 100]
        if 2 * len(numbers) <= len(table.samples[column]):
            continue
        if table.is_called(column, rf"\b({HOUR_WORDS})\b") and names_time(table, column):
            named.append(column)
        elif max(numbers) <= 25 and any(numbers[:23] == list(range(first, first + 23)) for first in (0, 1)):
            counting.append(column)
    return named or (counting[:1] if by_count else [])


def _ranges(table: DataTable, columns: list[int]) -> dict[int, int]:
    """Pair each column of starts with its column of ends. They are told by their times, so in any language."""
    if len(columns) < 2 or len(table.sheet.cells) < 2:
        return {}
    stamps = {c: parse_stamps(table.sheet.cells[:200, c], "day-first", table.place) for c in columns[:6]}
    clocks = {c: np.nan_to_num(at.clock, posinf=0) - np.nan_to_num(at.offset) for c, at in stamps.items()}
    found = {}
    for start, end in permutations(stamps, 2):
        span = np.median((clocks[end] - clocks[start]) % DAY_SECONDS)
        steps = np.diff(np.unique(clocks[start]))
        same_zone = zone_in(table.headers[start]) == zone_in(table.headers[end])
        if same_zone and steps.size and 0 < span <= 3600 and abs(span - np.median(steps)) <= 60:
            found[start] = end
    return found


def _best_of(table: DataTable, candidates: list[int], ends: dict[int, int]) -> int:
    """Choose among time columns: a start before an end, and UTC before local time. Raises if that leaves several."""
    tests: tuple[Callable[[int], object], ...] = (
        lambda column: words(table.headers[column]) == "start",
        lambda column: not table.is_called(column, END),
        lambda column: table.is_called(column, START),
        lambda column: zone_in(table.headers[column]) == "UTC" or table.mostly(column, ".*z"),
        lambda column: column in ends,
        lambda column: names_time(table, column),
    )
    for test in tests:
        if len(candidates) > 1:
            candidates = list(filter(test, candidates)) or candidates
    if not table.are_alike(candidates):
        both = all_of(quoted(table.label(column)) for column in candidates[:2])
        raise InputError(
            Note("{place}: both {both} hold times.", {"place": table.place(0), "both": both}),
            table.ask("time_column", candidates),
            shell_advice="Name the one:",
        )
    return candidates[0]


def time_kind(table: DataTable, column: int) -> str | None:
    """`moment`, `date` or `clock`, if the column holds times."""
    kinds = [kind for cell in table.samples[column] if (kind := kind_of(cell))]
    # Notes under a short table may outnumber its dates, so only numbers count against them.
    if 2 * len(kinds) <= sum(map(is_number, table.samples[column])) or 5 * len(kinds) < len(table.samples[column]):
        return None
    if 2 * kinds.count("clock") > len(kinds):
        return "clock"
    return "moment" if "moment" in kinds else "date"


def names_time(table: DataTable, column: int) -> bool:
    """Whether the header is made only of words for time, as `Delivery hour` is."""
    name = words(re.sub(r"[(\[].*", "", table.headers[column])).split()
    return bool(name) and all(map(_TIME_WORD.fullmatch, name))


def _normalise_times(table: DataTable, named: list[int], source: Source) -> tuple[DataTable, set[int]]:
    """Rewrite as text the times that look like numbers (Excel's, Unix's, `00.15`), lack a year or come in parts.

    Also returns the columns, such as a year's and a month's, that were merged into another.
    """
    columns = [0, 1] if table.from_grid else list(range(len(table.headers)))
    for column in columns:
        if (column in (0, *named) or names_time(table, column)) and table.mostly(column, YEARLESS_DATE.pattern):
            table = _with_years(table, column, source)
    dated = any(time_kind(table, column) in ("moment", "date") for column in columns)
    for column in columns:
        sample = table.samples[column]
        asked = column in named or names_time(table, column)
        figures = [cell for cell in sample if is_number(cell) or kind_of(cell)]
        fractions = [cell for cell in sample if isinstance(cell, float)]
        kind = time_kind(table, column)
        if figures and all(_DOTTED_CLOCK.fullmatch(str(cell)) for cell in figures) and not fractions:
            # Whole hours such as 13.00 may count from 1, and 2025 may be a year.
            if (asked or "00.00" in figures) and (kind or any(re.search(r"^0\d{3}|\.(?!00)", str(c)) for c in figures)):
                table = table.mapped(column, lambda cell: _DOTTED_CLOCK.sub(r"\1:\2", str(cell)))
        elif all(map(kind_of, sample)):
            continue
        elif kind == "clock" or (asked and fractions and max(fractions) < 1.05 and any(cell % 1 for cell in fractions)):
            table = table.mapped(column, fraction_as_clock)
        elif (kind or asked or (not dated and _may_be_dates(table, column))) and _are_dates(sample):
            table = table.mapped(column, number_as_time)
            dated = True
    return _joined(table, _parts(table, named), source)


def _with_years(table: DataTable, column: int, source: Source) -> DataTable:
    texts = dict.fromkeys(map(folded, pd.unique(table.sheet.cells[:, column])))
    dates = with_years(list(filter(YEARLESS_DATE.fullmatch, texts)), source, f"{table.title_text}\n{table.sheet.name}")
    return table.mapped(column, lambda cell: dates.get(folded(cell), cell))


def _may_be_dates(table: DataTable, column: int) -> bool:
    unix_time = re.fullmatch(r"1\d{9}(\d{3})?", folded(table.samples[column][0]))
    return column == 0 or not table.headers[column] or bool(unix_time)


def _are_dates(sample: list[Cell]) -> bool:
    return 2 * sum(kind_of(number_as_time(cell)) is not None for cell in sample) > len(sample)


def _parts(table: DataTable, named: list[int]) -> dict[str, int]:
    """The columns of a year, month, day, hour and minute: by their headers, or else because they come in that order."""
    pool = named if len(named) > 1 else list(range(len(table.headers)))
    dated = any(time_kind(table, column) in ("moment", "date") for column in pool)
    order = ["hour", "minute"] if dated else list(_PARTS)
    years = [column for column in pool if table.mostly(column, r"(19[89]|20\d)\d")]
    small = [column for column in pool if table.mostly(column, r"[0-5]?\d")]
    found: dict[str, int] = {}
    for part in order:
        fitting = {"year": years, "month": pool}.get(part, small)
        called = [c for c in fitting if c not in found.values() and table.is_called(c, f"^({_PARTS[part]})$")]
        called = [c for c in called if part != "minute" or c - 1 == found.get("hour") or len(named) > 1]
        if called:
            found[part] = called[0]
    figures = [column for column in pool if column in years + small]
    if len(named) > 1 and not set(figures) <= set(found.values()):
        return dict(zip(order[0 if years or dated else 2 :], figures, strict=False))
    if years and not dated and "day" not in found and found.get("hour") != years[0] + 2:
        following = list(takewhile(small.__contains__, range(years[0] + 1, years[0] + 4)))
        if len(following) > 1:
            found.update(zip(order, [years[0], *following], strict=False))
    return found


def _joined(table: DataTable, parts: dict[str, int], source: Source) -> tuple[DataTable, set[int]]:
    """Join the parts of a date into the day's column, and the minutes into the hour's.

    Also returns the columns that were used up in this way.
    """

    def joined(template: str, *names: str) -> DataTable:
        rows = zip(*(map(folded, table.sheet.cells[:, parts[name]]) for name in names), strict=True)
        texts = [template.format(*row) if row[-1].isdigit() else row[-1] for row in rows]
        return table.with_column(parts[names[-1]], np.array(texts, dtype=object))

    if {"year", "month", "day"} <= set(parts):
        table = joined("{}-{}-{}" if table.mostly(parts["month"], r"\d+") else "{2} {1} {0}", "year", "month", "day")
    elif "day" in parts and "month" in parts and table.mostly(parts["month"], r"\d\d?"):
        table = joined(year_of_file(source) + "-{}-{}", "month", "day")
    elif "day" in parts:
        table = joined(month_of_file(source, table.title_text, table.sheet.name) + "-{}", "day")
    hours = table.sheet.cells[:, parts["hour"]] if "hour" in parts and "minute" in parts else None
    if hours is not None and 3 * np.count_nonzero(hours[1:] == hours[:-1]) >= len(hours):
        table = joined("{1}:{0:0>2}", "minute", "hour")
    merged = {column for part, column in parts.items() if part not in ("day", "hour")}
    return table, merged


def row_stamps(table: DataTable, times: TimeColumns, order: str | None, source: Source) -> Stamps:
    """Each row's day and clock, from however many columns they take."""
    cells = table.sheet.cells
    if times.kind == "number":
        codes, distinct = pd.factorize(cells[:, times.key], use_na_sentinel=False)
        unsaid = np.full(len(cells), np.nan)
        stamps = Stamps(unsaid, np.array([hour_number(cell) for cell in distinct])[codes], unsaid, unsaid)
    else:
        stamps = parse_stamps(cells[:, times.key], order, table.place)
    if times.end is not None:
        until = np.nan_to_num(parse_stamps(cells[:, times.end], order, table.place).clock)
        stamps = replace(stamps, until=np.where(cells[:, times.end] == "", np.nan, until))
    if times.kind == "moment":
        # Spreadsheets write midnight as the date alone.
        return replace(stamps, clock=np.where(np.isnan(stamps.clock), 0.0, stamps.clock))
    if times.date is None:
        return replace(stamps, day=np.full(len(cells), day_of_file(source, table.title_text, table.sheet.name)))
    dates = cells[:, times.date] if table.from_grid else filled_down(cells[:, times.date])
    return replace(stamps, day=parse_stamps(dates, order, table.place).day)


def data_rows(
    table: DataTable, stamps: Stamps, times: TimeColumns, value_columns: list[int]
) -> tuple[NDArray[np.bool_], list[int]]:
    """Which rows have a time, and the line numbers of unlabelled values below the last of them.

    Totals and notes are skipped. Among the data, a value with no time is refused.
    """
    timed = np.isfinite(stamps.day + stamps.clock) & ~(abs(stamps.offset) > 14 * 3600)
    last = table.sheet.lines[timed].max(initial=0)
    below: set[int] = set()
    for row in np.flatnonzero(~timed).tolist():
        cells = table.sheet.cells[row]
        line = int(table.sheet.lines[row])
        label = cells[times.date if times.date is not None and np.isnan(stamps.day[row]) else times.key]
        values = [cell for cell in cells[value_columns] if not MISSING.fullmatch(folded(cell))]
        has_number = any(map(is_number, values))
        meant_as_time = re.fullmatch(r"\d[^a-su-yа-я]*", folded(label))
        if not values or (not meant_as_time and any(_TOTAL.search(folded(cell)) for cell in cells)):
            continue
        if line > last > 0 and not (has_number and meant_as_time):
            if has_number:
                below.add(line)
            if len(below) <= _UNLABELLED_TOTALS:
                continue
        elif not has_number and all(folded(cell) in folded(table.headers) for cell in values):
            continue
        raise _not_a_time(table, row, label, InputError)
    return timed, sorted(below)


def filled_down(cells: Cells) -> Cells:
    """A date or an hour that is written once, or in merged cells, holds for the blank cells below it."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    written = np.array([bool(str(cell).strip()) for cell in distinct])[codes]
    return cells[np.maximum.accumulate(np.where(written, np.arange(len(cells)), 0))]
