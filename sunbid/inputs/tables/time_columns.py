"""Which of a table's columns give the time."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from sunbid.common.errors import InputError
from sunbid.inputs.faults import NoSeriesError, hint, quoted
from sunbid.inputs.source import Source
from sunbid.inputs.tables.respell import END, HOUR_WORDS, START, names_time, respelt, time_kind
from sunbid.inputs.tables.sheet import Cell
from sunbid.inputs.tables.stamps import DAY_SECONDS, hour_number, kind_of, parse_stamps
from sunbid.inputs.tables.table import DataTable
from sunbid.inputs.tables.zones import zone_in
from sunbid.inputs.text import folded, words

_ISSUED = r"^(issued( at)?|issue time)( utc)?$"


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
    named = [table.column_called(name, "time_column") for name in source.hints.time_column if not table.unfolded]
    table, used_up = respelt(table, named, source)
    named = [column for column in named if column not in used_up] or ([] if usual is None else [usual])
    kinds = {column: kind for column in columns if (kind := time_kind(table, column))}
    issued = next((column for column in columns if table.samples[column] and table.is_called(column, _ISSUED)), None)
    if table.unfolded:
        pool = [0, 1]
    elif len(named) > 1:
        pool = named
    else:
        pool = [column for column in columns if column not in (issued, *used_up)]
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
    return table, TimeColumns(key, kind, date, end, issued, frozenset([*kinds, *numbered, *used_up, key]))


def not_a_time(cell: Cell) -> str:
    found = f"{quoted(cell)} is not a date or time that can be read" if folded(cell) else "the time is missing"
    return f"{found}. Write it as 2025-03-30 14:00, or remove the row. If the table is misread, give"


def _no_times(table: DataTable, any_dates: bool) -> NoSeriesError:
    questions = table.ask("time_column"), hint("header_row", "1")
    for column, sample in enumerate(table.samples):
        if sample and not any_dates and names_time(table, column):
            row = int(np.argmax(table.sheet.cells[:, column] == sample[0]))
            return NoSeriesError(f"{table.place(row)}: {not_a_time(sample[0])}", *questions)
    found = "dates but no hours" if any_dates else "no column of times"
    cure = "A table needs a time column, or a date and an hour. If it has them, give"
    return NoSeriesError(f"{table.sheet.place}: it has {found}. {cure}", *questions)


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
    """Columns of starts, each with its column of ends. In any language, an end is one step after its start."""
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
        both = " and ".join(quoted(table.label(column)) for column in candidates[:2])
        raise InputError(
            f"{table.place(0)}: both {both} hold times. Name the one:", table.ask("time_column", candidates)
        )
    return candidates[0]
