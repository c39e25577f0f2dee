"""Tables that have a row for each zone, meter or quantity at each time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sunbid.inputs.faults import MAX_CELLS, MAX_COLUMNS, check_limit
from sunbid.inputs.formats.sheet import Cells
from sunbid.inputs.reading import Ints
from sunbid.inputs.tables.numbers import is_number
from sunbid.inputs.tables.table import DataTable, cell_text
from sunbid.inputs.tables.time_columns import TimeColumns, filled_down
from sunbid.inputs.text import folded

_IDENTIFIER = r"\b(id|zone|area|meter|code|serial|channel|inverter|site|plant|зона|код|лічильник|канал|інвертор)\b"
"""The headers under which numbers may be labels."""
_AUTUMN_REPEATS = 4
"""When the clocks go back, this many quarter-hours come twice in any table."""


def spread_series(table: DataTable, times: TimeColumns) -> DataTable:
    """The table with one row for each time, and a copy of its other columns for each series.

    A series is told by a column of labels, such as `Zone`, and its columns are called `NORD Price` and so on. The first
    series keeps the table's own columns, and `copied_from` gives the original of each further one. A table whose times
    do not repeat, or that has no such labels, is returned as it is.
    """
    if pd.Index(table.sheet.cells[:, times.key], dtype=object).is_unique:
        return table
    time_columns = [column for column in (times.key, times.date, times.issued) if column is not None]
    time_cells = np.column_stack([filled_down(table.sheet.cells[:, column]) for column in time_columns])
    time = _group_numbers(time_cells)
    label_columns = _label_columns(table, times, time)
    if not label_columns:
        return table
    cells = table.sheet.cells.copy()
    cells[:, time_columns] = time_cells
    labels = np.vectorize(folded, otypes=[object])(cells[:, label_columns])
    labelled = (labels != "").any(axis=1) & (cells[:, times.key] != "")
    cells = cells[labelled]
    lines = table.sheet.lines[labelled]
    series = _group_numbers(labels[labelled])
    # A time that one series has twice, as in the autumn, keeps two rows.
    repeat = pd.Series(series).groupby([time[labelled], series]).cumcount().to_numpy()
    rows = _group_numbers(np.column_stack([time[labelled], repeat]))
    names = [" ".join(map(cell_text, row)) for row in cells[_first_rows(series)][:, label_columns]]
    own = [column for column in range(cells.shape[1]) if column not in (*times.every, *label_columns)]
    originals = [*range(cells.shape[1]), *own * (len(names) - 1)]
    check_limit(MAX_COLUMNS, len(originals), "columns for all of its series", table.sheet.place)
    check_limit(MAX_CELLS, (rows.max() + 1) * len(originals), "cells", table.sheet.place)

    spread = np.full((rows.max() + 1, len(originals)), "", dtype=object)
    spread[:, list(times.every)] = cells[_first_rows(rows)][:, list(times.every)]
    cell_lines = np.repeat(lines[_first_rows(rows), None], len(originals), axis=1)
    headers = [table.headers[column] if column in times.every else "" for column in originals]
    header_cells = [table.header_cells[column] if column in times.every else () for column in originals]
    for number, name in enumerate(names):
        begin = cells.shape[1] + (number - 1) * len(own)
        for column, original in zip(range(begin, begin + len(own)) if number else own, own, strict=True):
            spread[rows[series == number], column] = cells[series == number, original]
            cell_lines[rows[series == number], column] = lines[series == number]
            headers[column] = f"{name} {table.headers[original]}".strip()
            header_cells[column] = (name, *table.header_cells[original])
    sheet = replace(table.sheet, cells=spread, lines=lines[_first_rows(rows)])
    return replace(
        table,
        sheet=sheet,
        headers=tuple(headers),
        header_cells=tuple(header_cells),
        copied_from=tuple(originals),
        cell_lines=cell_lines,
    )


def _label_columns(table: DataTable, times: TimeColumns, time: Ints) -> list[int]:
    """The fewest columns that tell apart the rows of one time, or none if even all of them leave many rows alike."""

    def repeats(columns: list[int]) -> int:
        return len(time) - int(_group_numbers(np.column_stack([time, table.sheet.cells[:, columns]])).max()) - 1

    def may_hold_labels(column: int) -> bool:
        sample = table.samples[column]
        is_text = 2 * sum(map(is_number, sample)) < len(sample)
        # A label comes back at many times, which a remark or a row's number does not.
        comes_back = 2 * len(set(table.sheet.cells[:, column])) <= len(time)
        return comes_back and (is_text or table.is_called(column, _IDENTIFIER))

    unexplained = len(time) - int(time.max()) - 1
    if unexplained <= max(_AUTUMN_REPEATS, len(time) / 4):
        return []
    labels = [column for column in range(len(table.headers)) if column not in times.every and may_hold_labels(column)]
    fewest = repeats(labels)
    if fewest > unexplained / 4:
        return []
    for column in reversed(labels):
        rest = [other for other in labels if other != column]
        if repeats(rest) <= fewest + min(_AUTUMN_REPEATS, unexplained / 4):
            labels = rest
    return labels


def _group_numbers(keys: Cells) -> Ints:
    """A number for each row, which equal rows share. The numbers count from 0 in the order of first appearance."""
    frame = pd.DataFrame(keys, dtype=keys.dtype)
    return frame.groupby(list(frame.columns), sort=False, dropna=False).ngroup().to_numpy().astype(np.int64)


def _first_rows(groups: Ints) -> Ints:
    return np.unique(groups, return_index=True)[1]
