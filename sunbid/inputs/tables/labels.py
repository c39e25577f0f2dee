"""The time that each row of a table is labelled with, and the rows that have none."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.errors import InputError
from sunbid.common.periods import Floats
from sunbid.inputs.faults import hint
from sunbid.inputs.source import Source
from sunbid.inputs.tables.numbers import MISSING, is_number
from sunbid.inputs.tables.stamps import Stamps, hour_number, parse_stamps
from sunbid.inputs.tables.table import DataTable
from sunbid.inputs.tables.time_columns import TimeColumns, not_a_time
from sunbid.inputs.tables.undated import lone_day
from sunbid.inputs.text import folded

_TOTAL = re.compile(
    r"\b((sub)?totals?|sum|average|avg|mean|min|max|minimum|maximum|base|peak|разом|[ву]сього|підсум\w+|сума|середн\w+"
    r"|мін\w*|макс\w*|итого|всего)\b"
)
_UNLABELLED_TOTALS = 4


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
        return replace(stamps, day=np.full(len(cells), lone_day(source, table.title_text, table.sheet.name)))
    days = parse_stamps(cells[:, times.date], order, table.place).day
    return replace(stamps, day=days if table.unfolded else _filled_down(days, cells[:, times.date]))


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
        raise InputError(f"{table.place(row)}: {not_a_time(label)}", table.ask("time_column"), hint("header_row", "1"))
    return timed, sorted(below)


def _filled_down(days: Floats, cells: NDArray[np.object_]) -> Floats:
    """A date written once, or in merged cells, holds until the next."""
    written = np.array([bool(str(cell).strip()) for cell in cells])
    source = np.maximum.accumulate(np.where(written, np.arange(len(days)), 0))
    return days[source]
