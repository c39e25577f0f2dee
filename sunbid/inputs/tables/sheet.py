"""A grid of cells, and how delimited text becomes one."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sunbid.errors import InputError
from sunbid.inputs.faults import MAX_CELLS, MAX_COLUMNS, MAX_LINE_LENGTH, MAX_ROWS, within

Cell = str | float
Cells = NDArray[np.object_]

_STARTS_WITH_DIGIT = re.compile(r'[\s"]*\d')
_SPACINGS = (r"\s{2,}", r"\s+", r"\s+(?!\d\d?:\d\d)")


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
    lines, widths = [], []
    seen: dict[Cell, Cell] = {}
    for line, row in rows:
        if (row and str(row[0]).strip()) or any(str(cell).strip() for cell in row):
            # Most cells repeat, and one object for each saves much of the memory.
            flat.extend(map(seen.setdefault, row, row))
            lines.append(line)
            widths.append(len(row))
    width = max(widths, default=0)
    within(MAX_COLUMNS, width, "columns", place)
    within(MAX_CELLS, len(lines) * width, "cells", place)
    cells = np.full((len(lines), width), "", dtype=object)
    cells[np.arange(width) < np.array(widths, dtype=int)[:, None]] = np.array(flat, dtype=object)
    return Sheet(place, cells, np.array(lines, dtype=np.int64), name, separator)


def split_text(text: str, place: str) -> Sheet:
    """Text with tabs, semicolons, bars, commas or spaces between its columns."""
    within(MAX_ROWS, max(text.count("\n"), text.count("\r")), "rows", place)
    within(MAX_LINE_LENGTH, max(map(len, text.splitlines())), "characters in one line", place)
    head = [line[:2000] for line in text[:200_000].splitlines()[:300] if line.strip()]
    separator = _separator(head)
    if separator is None:
        spacing = _spacing(head)
        return sheet_of(place, enumerate((spacing.split(line.strip()) for line in text.splitlines()), 1), separator=" ")
    within(MAX_CELLS, text.count(separator), "cells", place)
    return sheet_of(place, _records(text, separator, place), separator=separator)


def _records(text: str, separator: str, place: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            # A header may run over a few lines. More than that is a quote left open, which swallows rows.
            if reader.line_num > line and any(re.search(rf"\n\d.*{re.escape(separator)}", cell) for cell in row):
                raise csv.Error
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{place}, row {line}: a quote is never closed, or a cell is far too long.") from None


def _separator(head: list[str]) -> str | None:
    """The first of these that nearly all data rows have: a comma may also be a decimal mark, so it comes last."""
    if head and (declared := re.fullmatch(r'"?sep=(.)"?', head[0].strip(" "), re.IGNORECASE)):
        return declared[1]
    lines = [line for line in head if _STARTS_WITH_DIGIT.match(line)]
    lines = [re.sub('"[^"]*"', "x", line) for line in (lines if 2 * len(lines) >= len(head) else head)]
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;,|"}
    if all(re.fullmatch(r"[^,]*\d(\s+-?\d+(,\d+)?)+\s*", line) for line in lines if "," in line):
        counts[","] = 0
    common = [mark for mark, count in counts.items() if count >= 0.7 * max(*counts.values(), 1)]
    # A bar may be part of a cell too, as in BZN|SE3.
    if common == [",", "|"] and not any(re.search(r"[^\W\d],|,[^\W\d]", line) for line in lines):
        return "|"
    return next(iter(common), None)


def _spacing(head: list[str]) -> re.Pattern[str]:
    """The way of splitting at spaces that gives the header and the first data row as many columns."""
    first = next((row for row, line in enumerate(head) if _STARTS_WITH_DIGIT.match(line)), 0)
    for pattern in map(re.compile, _SPACINGS):
        widths = {len(pattern.split(line.strip())) for line in head[max(first - 1, 0) : first + 1]}
        if len(widths) == 1 and widths != {1}:
            return pattern
    return re.compile("\n")
