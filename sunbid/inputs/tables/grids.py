"""Tables with a row for each day and a column for each hour, or the other way round."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sunbid.inputs.formats.sheet import Cell, Cells, Sheet
from sunbid.inputs.tables.numbers import is_number
from sunbid.inputs.tables.stamps import hour_number, kind_of
from sunbid.inputs.tables.table import DataTable, cell_text, refuse_overflow
from sunbid.inputs.text import folded, words
from sunbid.inputs.units import unit_in, without_unit
from sunbid.site.hints import Hints

_SEARCHED_ROWS = 30
_FEWEST_GRID_COLUMNS = 10


def unfold(sheet: Sheet, hints: Hints) -> DataTable | None:
    """A grid of days by hours, either way up, as a row for each hour. A table with a named column is no grid."""
    if hints.column:
        return None
    named = hints.header_row
    searched = range(len(sheet.lines))[:_SEARCHED_ROWS] if named is None else np.flatnonzero(sheet.lines == named)
    return next(filter(None, (_grid_under(sheet, int(row), hints) for row in searched)), None)


def _grid_under(sheet: Sheet, row: int, hints: Hints) -> DataTable | None:
    """The unfolded grid whose header is this row, or None if the row heads no grid."""
    header = sheet.cells[row]
    labels = np.array([without_unit(cell_text(cell)).strip(" ,()[]") for cell in header[:400]], dtype=object)
    dates = [column for column, cell in enumerate(header[:400]) if kind_of(cell) in ("date", "moment")]
    if dates and (list(map(kind_of, header[dates])).count("date") < 2 or any(map(is_number, header[:400]))):
        return None
    if not (across := dates or _counting_columns(labels)):
        return None
    # A row of units, or more of the header, may stand above the figures.
    below = range(row + 1, min(row + 4, len(sheet.cells)))
    first = next((at for at in below if any(is_number(cell) or kind_of(cell) for cell in sheet.cells[at])), row + 1)
    body = replace(sheet, cells=sheet.cells[first:], lines=sheet.lines[first:])
    stacks = [" ".join(filter(None, map(cell_text, cells))) for cells in sheet.cells[row:first].T]
    named = set(map(words, hints.time_column))
    sides = [c for c, name in enumerate(stacks[:400]) if not named or named & {words(name), f"column {c + 1}"}]
    dated = _side_column(body.cells, sides, across, _is_date)
    side = _side_column(body.cells, sides, across, _is_hour) if dated is None else dated
    if side is None or (dates and dated is not None):
        return None
    refuse_overflow(body, header, hints)
    beside = [column for column in range(len(header)) if column != side and column not in across]
    headers = ["day", "hour", next(filter(unit_in, (stacks[across[0]], stacks[side])), "")]
    rows, columns = np.divmod(np.arange(len(body.cells) * len(across)), len(across))
    days_across = bool(dates) or (dated is None and _are_days(labels[across], body.cells[:, side]))
    if days_across:
        columns, rows = np.divmod(np.arange(len(rows)), len(body.cells))
    top_labels = (header if dates else labels)[across][columns]
    side_labels = body.cells[rows, side]
    days, hours = (top_labels, side_labels) if days_across else (side_labels, top_labels)
    cells = np.column_stack([days, hours, body.cells[:, across][rows, columns], body.cells[:, beside][rows]])
    headers += [stacks[column] for column in beside]
    title = tuple(tuple(map(cell_text, cells)) for cells in sheet.cells[:row])
    unfolded = replace(sheet, cells=cells, lines=body.lines[rows])
    return DataTable(unfolded, tuple(headers), ((),) * len(headers), title, from_grid=True)


def _counting_columns(labels: Cells) -> list[int]:
    """The columns of a header whose cells count through the hours of a day or the days of a month."""
    clocks = [column for column, label in enumerate(labels) if kind_of(label) == "clock"]
    if len(clocks) >= _FEWEST_GRID_COLUMNS:
        return clocks
    numbers = {column: number for column, label in enumerate(labels) if (number := hour_number(label)) <= 100}
    steps = abs(np.diff(list(numbers.values())))
    counts = len(numbers) >= _FEWEST_GRID_COLUMNS and steps.max() == 1 and (steps == 0).sum() <= 1
    return list(numbers) if counts else []


def _are_days(across: Cells, down: Cells) -> bool:
    """With bare numbers on both sides, whether the days are the ones across. If either could be, the hours are."""
    last = hour_number(across[-1])
    hours_down = max(filter(np.isfinite, map(hour_number, down)), default=0) in (23, 24, 25)
    return 25 < last <= 31 or (last < 23 and hours_down) or "clock" in map(kind_of, down[:20])


def _is_date(cell: Cell) -> bool:
    return kind_of(cell) in ("date", "moment") or bool(re.fullmatch(r"[345]\d{4}|20\d{6}", folded(cell)))


def _is_hour(cell: Cell) -> bool:
    return kind_of(cell) == "clock" or hour_number(cell) <= 100


def _side_column(body: Cells, sides: list[int], across: list[int], fits: Callable[[Cell], bool]) -> int | None:
    """The column beside the grid that labels its rows. Totals stand on the right, so numbers there are no labels."""
    fitting = {c: list(filter(fits, body[:20, c])) for c in sides if c not in across}
    labels = {c: cells if c < across[0] or not across[0] else [*filter(kind_of, cells)] for c, cells in fitting.items()}
    best = max(labels, key=lambda column: len(set(labels[column])), default=None)
    return best if best is not None and 3 * len(labels[best]) >= len(body[:20]) > 0 else None
