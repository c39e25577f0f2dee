"""Tables with a row for each day and a column for each hour, or the other way round."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sunbid.inputs.faults import MAX_TABLES, check_limit
from sunbid.inputs.formats.sheet import Cell, Cells, Sheet
from sunbid.inputs.tables.dates import YEARLESS_DATE, months_in
from sunbid.inputs.tables.numbers import is_number
from sunbid.inputs.tables.stamps import hour_number, kind_of
from sunbid.inputs.tables.table import DataTable, cell_text, refuse_overflow
from sunbid.inputs.text import folded, words
from sunbid.inputs.units import unit_in, without_unit
from sunbid.site.hints import Hints

_SEARCHED_ROWS = 30
_FEWEST_GRID_COLUMNS = 10


@dataclass(frozen=True)
class _Grid:
    """Where a grid lies in its sheet."""

    header_row: int
    first_row: int
    headers: list[str]
    across: list[int]
    """The columns of values."""
    labels: Cells
    """The day or the hour of each of those columns."""
    side: int
    """The column that gives each row's day or hour."""
    days_across: bool


def find_grids(sheet: Sheet, hints: Hints) -> list[DataTable]:
    """The sheet's grids of days by hours, either way up, as tables with a row for each hour.

    Grids that stand one below another make one table, with a further column for the title of each, so that prices and
    volumes are told apart as any series are. A title that names another month or date begins a new table.
    """
    named = hints.header_row
    searched = range(len(sheet.lines))[:_SEARCHED_ROWS] if named is None else np.flatnonzero(sheet.lines == named)
    first = next(filter(None, (_grid_at(sheet, int(row), hints) for row in searched)), None)
    if first is None:
        return []
    grids = [first, *_grids_below(sheet, first, hints)]
    check_limit(MAX_TABLES, len(grids), "tables", sheet.place)
    begins = [*(_title_row(sheet, grid) for grid in grids), len(sheet.cells)]
    stacks: list[list[DataTable]] = []
    earlier_months: set[str] = set()
    for grid, (begin, end) in zip(grids, pairwise(begins), strict=True):
        table = _unfold(sheet, grid, begin, end, hints)
        months = months_in(table.title_text) or set(re.findall(r"\b20\d\d\b", table.title_text))
        if not stacks or (months and earlier_months and months != earlier_months):
            stacks.append([])
        earlier_months = months or earlier_months
        stacks[-1].append(table)
    tables = [stack[0] if len(stack) == 1 else _stacked(stack) for stack in stacks]
    # A `column` hint may choose among a grid's series. Any other name shows that the sheet holds an ordinary table.
    if hints.column and not any(_has_series(table, hints.column[0]) for table in tables):
        return []
    return tables


def _grid_at(sheet: Sheet, row: int, hints: Hints) -> _Grid | None:
    """The grid whose header is this row, or None if the row heads no grid."""
    header = sheet.cells[row]
    labels = np.array([without_unit(cell_text(cell)).strip(" ,()[]") for cell in header[:400]], dtype=object)
    dates = [column for column, cell in enumerate(header[:400]) if kind_of(cell) == "moment" or _is_day(cell)]
    if dates and (sum(map(_is_day, header[dates])) < 2 or any(map(is_number, header[:400]))):
        return None
    if not (across := dates or _counting_columns(labels)):
        return None
    # A row of units, or more of the header, may stand above the figures.
    below = range(row + 1, min(row + 4, len(sheet.cells)))
    first = next((at for at in below if any(is_number(cell) or kind_of(cell) for cell in sheet.cells[at])), row + 1)
    body = sheet.cells[first:]
    headers = [" ".join(filter(None, map(cell_text, cells))) for cells in sheet.cells[row:first].T]
    named = set(map(words, hints.time_column))
    sides = [c for c, name in enumerate(headers[:400]) if not named or named & {words(name), f"column {c + 1}"}]
    dated = _side_column(body, sides, across, _is_date)
    side = _side_column(body, sides, across, _is_hour) if dated is None else dated
    if side is None or (dates and dated is not None):
        return None
    days_across = bool(dates) or (dated is None and _are_days(labels[across], body[:40, side]))
    return _Grid(row, first, headers, across, (header if dates else labels)[across], side, days_across)


def _grids_below(sheet: Sheet, grid: _Grid, hints: Hints) -> Iterator[_Grid]:
    """A later header is a full row that has no day or hour in the column where the first grid's rows have theirs."""
    for row in range(grid.first_row + 1, len(sheet.cells)):
        cells = sheet.cells[row]
        is_labelled = _is_date(cells[grid.side]) or _is_hour(cells[grid.side])
        if not is_labelled and cells[grid.across[1]] != "" and (found := _grid_at(sheet, row, hints)):
            yield found


def _title_row(sheet: Sheet, grid: _Grid) -> int:
    """Where a grid's title begins: below any row that has about as many figures as its own rows have."""
    row = grid.header_row
    while row > 0 and sum(map(is_number, sheet.cells[row - 1])) < max(len(grid.across) / 2, 2):
        row -= 1
    return row


def _unfold(sheet: Sheet, grid: _Grid, begin: int, end: int, hints: Hints) -> DataTable:
    """The grid in the rows from `begin` to `end` as columns of day, hour and value, and then of all else beside it."""
    body = replace(sheet, cells=sheet.cells[grid.first_row : end], lines=sheet.lines[grid.first_row : end])
    refuse_overflow(body, sheet.cells[grid.header_row], hints)
    numbers = np.arange(len(body.cells) * len(grid.across))
    if grid.days_across:
        columns, rows = np.divmod(numbers, max(len(body.cells), 1))
        days = grid.labels[columns]
        hours = body.cells[rows, grid.side]
    else:
        rows, columns = np.divmod(numbers, len(grid.across))
        days = body.cells[rows, grid.side]
        hours = grid.labels[columns]
    beside = [column for column in range(len(grid.headers)) if column != grid.side and column not in grid.across]
    cells = np.column_stack([days, hours, body.cells[:, grid.across][rows, columns], body.cells[:, beside][rows]])
    unit = next(filter(unit_in, (grid.headers[grid.across[0]], grid.headers[grid.side])), "")
    headers = ("day", "hour", unit, *(grid.headers[column] for column in beside))
    title = tuple(tuple(map(cell_text, cells)) for cells in sheet.cells[begin : grid.header_row])
    header_cells = ((grid.headers[grid.side],), *[()] * (len(headers) - 1))
    unfolded = replace(sheet, cells=cells, lines=body.lines[rows])
    return DataTable(unfolded, headers, header_cells, title, from_grid=True)


def _stacked(tables: list[DataTable]) -> DataTable:
    """One table of several grids. Its last column names each row's grid by its title, its corner or its unit."""
    first = tables[0]
    # The first title may have the heading of the whole sheet above it.
    title_rows = max(len(table.title) for table in tables[1:])
    same_unit = len({table.headers[2] for table in tables}) == 1
    beside = [header for header in first.headers[3:] if all(header in table.headers[3:] for table in tables)]
    blocks = []
    name = ""
    for table in tables:
        corner = table.header_cells[0][0]
        title = " ".join(table.title_text.splitlines()[-title_rows:]) if title_rows else corner
        # A header that comes again with no title, as on each page of a report, continues the grid above it.
        name = (title if same_unit or unit_in(title) else f"{title} {table.headers[2]}".strip()) or name
        kept = [0, 1, 2, *(table.headers.index(header, 3) for header in beside)]
        blocks.append(
            np.column_stack([table.sheet.cells[:, kept], np.full(len(table.sheet.cells), name, dtype=object)])
        )
    sheet = replace(first.sheet, cells=np.vstack(blocks), lines=np.concatenate([table.sheet.lines for table in tables]))
    headers = ("day", "hour", first.headers[2] if same_unit else "", *beside, "")
    return replace(first, sheet=sheet, headers=headers, header_cells=((),) * len(headers))


def _has_series(table: DataTable, name: str) -> bool:
    """Whether the name may be that of a series whose label stands beside the grid's rows."""
    labels = {words(cell) for sample in table.samples[3:] for cell in sample if not is_number(cell)}
    return any(label and (words(name) in label or label in words(name)) for label in labels)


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
    """Whether a grid with bare numbers on both sides has its days across. In doubt, its hours are across."""
    last = hour_number(across[-1])
    hours_down = max(filter(np.isfinite, map(hour_number, down)), default=0) in (23, 24, 25)
    return 25 < last <= 31 or (last < 23 and hours_down) or "clock" in map(kind_of, down[:20])


def _is_day(cell: Cell) -> bool:
    """Whether the cell is a date with no time of day."""
    return kind_of(cell) == "date" or bool(YEARLESS_DATE.fullmatch(folded(cell)))


def _is_date(cell: Cell) -> bool:
    """The same, but a time of day may follow, and Excel's day numbers count."""
    return _is_day(cell) or kind_of(cell) == "moment" or bool(re.fullmatch(r"[345]\d{4}|20\d{6}", folded(cell)))


def _is_hour(cell: Cell) -> bool:
    return kind_of(cell) == "clock" or hour_number(cell) <= 100


def _side_column(body: Cells, sides: list[int], across: list[int], fits: Callable[[Cell], bool]) -> int | None:
    """The column beside the grid that labels its rows. Totals stand on the right, so numbers there are no labels."""
    fitting = {c: list(filter(fits, body[:20, c])) for c in sides if c not in across}
    labels = {c: cells if c < across[0] or not across[0] else [*filter(kind_of, cells)] for c, cells in fitting.items()}
    best = max(labels, key=lambda column: len(set(labels[column])), default=None)
    return best if best is not None and 3 * len(labels[best]) >= len(body[:20]) > 0 else None
