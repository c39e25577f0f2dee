"""A grid of cells, whatever format it came in."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sunbid.inputs.faults import MAX_CELLS, MAX_COLUMNS, check_limit

Cell = str | float
Cells = NDArray[np.object_]


@dataclass(frozen=True)
class Sheet:
    place: str
    """The file, and in a workbook of several sheets the sheet, as messages name it."""
    cells: Cells
    """Rows by columns, without empty rows. A cell is a float or text; a date is ISO 8601 text."""
    lines: NDArray[np.int64]
    """Each row's number, as an editor or a spreadsheet shows it."""
    name: str = ""
    separator: str | None = None


def sheet_of(
    place: str, rows: Iterable[tuple[int, Sequence[Cell]]], name: str = "", separator: str | None = None
) -> Sheet:
    """A sheet from numbered rows of any lengths."""
    flat: list[Cell] = []
    lines = []
    widths = []
    seen: dict[Cell, Cell] = {}
    for line, row in rows:
        if (row and str(row[0]).strip()) or any(str(cell).strip() for cell in row):
            # Most cells repeat, and one object for each saves much of the memory.
            flat.extend(map(seen.setdefault, row, row))
            lines.append(line)
            widths.append(len(row))
        if len(flat) > MAX_CELLS:
            break
    width = max(widths, default=0)
    check_limit(MAX_COLUMNS, width, "columns", place)
    check_limit(MAX_CELLS, len(lines) * width, "cells", place)
    cells = np.full((len(lines), width), "", dtype=object)
    cells[np.arange(width) < np.array(widths, dtype=int)[:, None]] = np.array(flat, dtype=object)
    return Sheet(place, cells, np.array(lines, dtype=np.int64), name, separator)
