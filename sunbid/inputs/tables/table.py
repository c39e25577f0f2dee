"""Finding the table in a sheet: below its titles, under its header, with a row for each reading."""

import re
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.errors import InputError, Question
from sunbid.common.notes import Note
from sunbid.inputs.faults import MAX_TABLES, NoSeriesError, check_limit, hint, in_column, in_row, quoted
from sunbid.inputs.formats.records import rows_of
from sunbid.inputs.formats.sheet import Cell, Cells, Sheet, sheet_of
from sunbid.inputs.tables.numbers import MISSING, is_number
from sunbid.inputs.tables.stamps import Kind, kind_of
from sunbid.inputs.text import folded, words
from sunbid.inputs.units import is_unit, without_unit
from sunbid.site.hints import Hints

_SEARCHED_ROWS = 120
_ROWS_OF_TABLE = 8
"""This many data rows in a row are the table itself, and not details of the export above its header."""
_HEADER_ROWS = 3


@dataclass(frozen=True)
class DataTable:
    sheet: Sheet
    """The data rows, and whatever follows them."""
    headers: tuple[str, ...]
    """Each column's name, with any unit that stands below it."""
    header_cells: tuple[tuple[str, ...], ...]
    """For each column, the cells just above its data, any of which may be what the user calls it."""
    title: tuple[tuple[str, ...], ...]
    """The rows above the header."""
    from_grid: bool = False
    """True if the file has a grid of days by hours. The first columns are then day, hour and value."""
    footnotes: tuple[str, ...] = ()
    """Lines of plain words below the data, once `with_rows_of_data` has parted them from it."""
    copied_from: tuple[int, ...] = ()
    """Where `spread_series` has given each series columns of its own, the original of every column."""
    cell_lines: NDArray[np.int64] | None = None
    """In such a table, the file's row that each cell came from."""

    @cached_property
    def samples(self) -> list[list[Cell]]:
        """For each column, some of its filled cells, from all over the table."""
        columns = (column[column != ""] for column in self.sheet.cells.T)
        spread = ([*cells[:30], *cells[30 :: len(cells) // 37 + 1]] for cells in columns)
        return [[cell for cell in cells if not MISSING.fullmatch(folded(cell))] for cells in spread]

    @property
    def title_text(self) -> str:
        return "\n".join(" ".join(filter(None, row)) for row in self.title)

    def with_copies(self, by_column: dict[int, str]) -> dict[int, str]:
        """What is known of the original columns, extended to each series' copy of them."""
        originals = enumerate(self.copied_from or range(len(self.headers)))
        return {column: by_column[original] for column, original in originals if original in by_column}

    def place(self, row: int, column: int = 0) -> str:
        line = self.sheet.lines[row] if self.cell_lines is None else self.cell_lines[row, column]
        return in_row(self.sheet.place, line)

    def place_of(self, column: int) -> str:
        return in_column(self.sheet.place, self.label(column))

    def label(self, column: int) -> str:
        if self.from_grid and column == 2 and not self.copied_from:
            return "the grid"
        return self.headers[column] or f"column {column + 1}"

    def is_called(self, column: int, pattern: str) -> bool:
        return bool(re.search(pattern, words(self.headers[column])))

    def mostly(self, column: int, pattern: str, share: float = 0.6) -> bool:
        """Whether most of the column's filled cells fit the pattern. Totals and notes make up the rest."""
        sample = self.samples[column]
        return sum(bool(re.fullmatch(pattern, folded(cell))) for cell in sample) > share * len(sample)

    def are_alike(self, columns: list[int]) -> bool:
        return all((self.sheet.cells[:, column] == self.sheet.cells[:, columns[0]]).all() for column in columns[1:])

    def ask(self, key: str, columns: Iterable[int] = ()) -> Question:
        """The question that asks the user to name one of these columns, or any column if none is given."""
        chosen = list(columns) or range(len(self.headers))
        names = [self.label(c) if self.headers.count(self.headers[c]) == 1 else f"column {c + 1}" for c in chosen]
        return Question(key, names[0] if columns else "NAME", tuple(names))

    def matching(self, patterns: dict[str, str]) -> dict[int, str]:
        """The columns whose header fits one of the patterns, each with that pattern's key."""
        return {
            column: key
            for column, header in enumerate(self.headers)
            for key, pattern in patterns.items()
            if any(re.search(pattern, folded(cell)) for cell in (header, *self.header_cells[column][-2:]))
        }

    def column_called(self, name: str, key: str, preferred: Container[int] = ()) -> int:
        """The column that a hint names: by its header, with or without the unit, or as `column 3`.

        Where several have the name, as all columns of one zone do, those that are `preferred` count.
        """
        columns = range(len(self.headers))
        spellings: tuple[Callable[[str], str], ...] = (folded, _letters, lambda text: _letters(without_unit(text)))
        for spell in spellings:
            names = ((self.label(column), f"column {column + 1}", *self.header_cells[column]) for column in columns)
            found = [column for column, cells in enumerate(names) if (spell(name) or name) in map(spell, cells)]
            found = [column for column in found if column in preferred] or found
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(
                    Note(
                        "{place}: several columns are called {name}.", {"place": self.sheet.place, "name": repr(name)}
                    ),
                    self.ask(key, found),
                    shell_advice="Give",
                )
        known = ", ".join(quoted(self.label(column)) for column in columns[:20])
        raise NoSeriesError(
            Note(
                "{place}: no column is called {name}. It has {known}.",
                {"place": self.sheet.place, "name": repr(name), "known": known},
            ),
            self.ask(key),
            hint("header_row", "1"),
            shell_advice="Give",
        )

    def with_column(self, column: int, values: Cells) -> Self:
        cells = self.sheet.cells.copy()
        cells[:, column] = values
        return replace(self, sheet=replace(self.sheet, cells=cells))

    def mapped(self, column: int, convert: Callable[[Cell], Cell]) -> Self:
        codes, distinct = pd.factorize(self.sheet.cells[:, column], use_na_sentinel=False)
        return self.with_column(column, np.array([convert(cell) for cell in distinct], dtype=object)[codes])

    def with_rows_of_data(self, timed: NDArray[np.bool_]) -> Self:
        """The table with only these rows, and with the notes that follow the last of them as its footnotes."""
        below = self.sheet.cells[np.flatnonzero(timed).max(initial=-1) + 1 :][:_SEARCHED_ROWS]
        lines = (" ".join(filter(None, map(cell_text, row))) for row in below)
        return replace(self.take(timed), footnotes=tuple(line for line in lines if not re.search(r"\d", line)))

    def take(self, rows: NDArray[np.bool_] | NDArray[np.int64] | slice) -> Self:
        sheet = replace(self.sheet, cells=self.sheet.cells[rows], lines=self.sheet.lines[rows])
        return replace(self, sheet=sheet, cell_lines=None if self.cell_lines is None else self.cell_lines[rows])


def find_tables(sheet: Sheet, hints: Hints) -> list[DataTable]:
    """The sheet's table, and any further ones that follow it under headers of their own."""
    if not sheet.cells.size:
        return []
    header = None if hints.header_row is None else int(np.searchsorted(sheet.lines, hints.header_row, "right")) - 1
    first = _first_data_row(sheet.cells) if header is None else _first_row_below(sheet.cells, header)
    above = [tuple(map(cell_text, row)) for row in sheet.cells[:first]]
    table = _with_header(above, replace(sheet, cells=sheet.cells[first:], lines=sheet.lines[first:]), header)
    tables = _cut_at_headers(table, above)
    for part in tables:
        refuse_overflow(part.sheet, part.headers, hints)
    return tables


def table_of(records: list[dict[str, Any]], place: str, lines: Sequence[int] = ()) -> DataTable:
    """A row for each record, and a column for each key. Rows count from 1 unless `lines` numbers them."""
    headers, rows = rows_of(records, place)
    sheet = sheet_of(place, zip(lines or range(1, len(rows) + 1), rows, strict=True))
    return DataTable(sheet, tuple(headers), tuple((header,) for header in headers), ())


def cell_text(cell: Cell) -> str:
    """A header's or a title's cell on one line. What is longer than any header is cut, to keep searches quick."""
    return " ".join(cell[:500].split()) if isinstance(cell, str) else folded(cell)


def _letters(text: str) -> str:
    return words(text).replace(" ", "")


def _first_data_row(cells: Cells) -> int:
    """Where the rows of times and numbers begin; failing that, below what looks like a header."""
    runs: dict[int, float] = {}
    shapes: dict[int, list[Kind | None]] = {}
    start = None
    for number, row in enumerate(cells[:_SEARCHED_ROWS, :200]):
        filled = [cell for cell in row if not MISSING.fullmatch(folded(cell))]
        kinds = [kind_of(cell) for cell in row]
        times = len(kinds) - kinds.count(None)
        numbers = sum(map(is_number, filled))
        if not times and numbers < min(len(filled), 2):
            start = None
            continue
        # A header may have numbers for names, but it has no times.
        if start is None or (times and not any(shapes[start]) and runs[start] < 2 and _has_text(cells[start])):
            start = number
            runs[number] = 0.0
            shapes[number] = kinds
        # A row with a time and no value counts for little: export details look the same.
        runs[start] += 1 if times + numbers > 1 else 0.2
        if runs[start] >= _ROWS_OF_TABLE:
            break
    if not runs:
        return next((row + 1 for row, found in enumerate(cells[:_SEARCHED_ROWS]) if _names_time(found)), 0)
    longest = max(runs, key=lambda start: (runs[start], start))
    # A subtotal may cut the first rows off from the rest.
    hours = [(column, kind) for column, kind in enumerate(shapes[longest]) if kind]
    hours = [(column, kind) for column, kind in hours if kind != "date"] or hours
    alike = (at for at in runs if runs[at] >= 1 and hours and all(shapes[at][column] == kind for column, kind in hours))
    first = next(alike, longest)
    # A first row whose time is spoilt must not pass for a header.
    spoilt = first > 1 and any(map(is_number, cells[first - 1])) and _names_time(cells[first - 2])
    return first - 1 if spoilt and not _names_time(cells[first - 1]) else first


def _first_row_below(cells: Cells, header: int) -> int:
    """Where the data begin under a named header. Rows of units or of codes may come first."""
    near = range(header + 1, min(header + _ROWS_OF_TABLE, len(cells)))
    timed = (row for row in near if any(map(kind_of, cells[row])))
    return next(timed, next((row for row in near if any(map(is_number, cells[row]))), header + 1))


def _has_text(row: Cells) -> bool:
    return any(cell_text(cell) and not is_number(cell) for cell in row)


def _with_header(above: list[tuple[str, ...]], body: Sheet, named: int | None = None) -> DataTable:
    """Make a table of `body` and the rows `above` it.

    Unless a row is `named`, the header is the fullest of the last few. Units may stand below it, and titles above.
    """
    near = range(max(len(above) - _HEADER_ROWS if named is None else named, 0), len(above))
    used = (body.cells[:_SEARCHED_ROWS] != "").any(axis=0) | (len(body.cells) == 0)

    def fullness(row: int) -> tuple[int, int]:
        names = [cell for cell, counts in zip(above[row], used, strict=True) if cell and counts]
        is_row_of_units = any(map(is_unit, names)) and row > near[0] and not _names_time(names)
        return (0 if is_row_of_units else len(names)), row

    main = max(near, key=fullness, default=0) if named is None else near.start
    columns = range(body.cells.shape[1])
    stacks = tuple(tuple(above[row][column] for row in near if above[row][column]) for column in columns)
    headers = [" ".join(filter(None, (row[column] for row in above[main:]))) for column in columns]
    if main > 0 and sum(map(bool, above[main - 1])) > 1:
        headers = [header or upper for header, upper in zip(headers, above[main - 1], strict=True)]
    return DataTable(body, tuple(headers), stacks, tuple(above[:main]))


def _names_time(names: Iterable[Cell]) -> bool:
    return any(re.match(r"(date\w*|time\w*|start|hour|mtu|дата|час|година)\b(?! zone)", words(name)) for name in names)


def _cut_at_headers(table: DataTable, above: list[tuple[str, ...]]) -> list[DataTable]:
    """Split the table wherever a different header follows. The same header, as on each page of a report, is dropped."""
    cells = table.sheet.cells
    if len(above) == len(table.title):
        return [table]
    header = above[len(table.title)]
    column = next((number for number, cell in enumerate(header) if cell), 0)
    again = np.flatnonzero(cells[:, column] == header[column])
    keep = np.ones(len(cells), dtype=bool)
    keep[again] = False
    cuts = [int(row) for row in again if tuple(map(cell_text, cells[row])) != header]
    check_limit(MAX_TABLES, len(cuts), "tables", table.sheet.place)
    tables = []
    for begin, end in pairwise([-1, *cuts, len(cells)]):
        rows = slice(begin + 1, end)
        part = table.take(rows).take(keep[rows])
        if begin >= 0:
            part = replace(_with_header([tuple(map(cell_text, cells[begin]))], part.sheet), title=table.title)
        tables.append(part)
    return tables


def refuse_overflow(sheet: Sheet, headers: Iterable[Cell], hints: Hints) -> None:
    """Raise if a number stands to the right of the last header.

    In a comma-separated file, a decimal comma splits a number into two cells and pushes the rest along.
    """
    named = [number for number, header in enumerate(headers) if header]
    if sheet.separator not in (",", " ") or not named or hints.decimal == "point":
        return
    beyond = sheet.cells[:, named[-1] + 1 :]
    for row, column in zip(*np.nonzero(beyond != ""), strict=True):
        if is_number(beyond[row, column]) and any(map(kind_of, sheet.cells[row])):
            raise InputError(
                Note(
                    "{place}: {text} stands past the last header, so a number may be split at its comma. "
                    "Save the file with semicolons.",
                    {"place": in_row(sheet.place, sheet.lines[row]), "text": quoted(beyond[row, column])},
                ),
                hint("decimal", "point"),
                shell_advice="If no number has a comma, give",
            )
