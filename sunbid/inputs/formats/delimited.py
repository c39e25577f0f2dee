"""CSV and other text with a separator between its columns."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace

from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.inputs.faults import MAX_LINE_LENGTH, check_limit, in_row
from sunbid.inputs.formats.sheet import Sheet, sheet_of

_STARTS_WITH_DIGIT = re.compile(r'[\s"]*\d')
_SPACINGS = (r"\s{2,}", r"\s+", r"\s+(?!\d\d?:\d\d)")
_NAMED_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}
_QUOTED_LINE = re.compile(r'^"((?:[^"\r\n]|"")*+)"[;,\t]*(?=\r?$)', re.MULTILINE)


def split_text(text: str, place: str, named: str | None = None) -> Sheet:
    """Text with tabs, semicolons, bars, commas or spaces between its columns. `named` is the `separator` hint."""
    check_limit(MAX_LINE_LENGTH, max(map(len, text.splitlines())), "characters in one line", place)
    head = _head(text)
    # Excel opens a CSV with another separator than its own as one column, and saves each line as one quoted cell.
    if 2 * sum(bool(_QUOTED_LINE.match(line)) for line in head) > len(head):
        text = _QUOTED_LINE.sub(lambda line: line[1].replace('""', '"'), text)
        head = _head(text)
    separator = _NAMED_SEPARATORS[named] if named else _separator(head)
    if separator is None or separator == " ":
        spacing = _spacing(head)
        return sheet_of(place, enumerate((spacing.split(line.strip()) for line in text.splitlines()), 1), separator=" ")
    return sheet_of(place, _records(text, separator, place), separator=separator)


def split_single_column(sheet: Sheet, named: str | None) -> Sheet:
    """A workbook's sheet as it is, unless it is a CSV whose lines all went into its first column."""
    if sheet.cells.shape[1] != 1 or len(sheet.cells) < 2:
        return sheet
    lines = [""] * int(sheet.lines[-1])
    for line, cell in zip(sheet.lines, sheet.cells[:, 0], strict=True):
        lines[line - 1] = " ".join(str(cell).splitlines())
    return replace(split_text("\n".join(lines), sheet.place, named), name=sheet.name)


def _head(text: str) -> list[str]:
    return [line[:2000] for line in text[:200_000].splitlines()[:300] if line.strip()]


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
        raise InputError(
            Note("{place}: a quote is never closed, or a cell is far too long.", {"place": in_row(place, line)})
        ) from None


def _separator(head: list[str]) -> str | None:
    """Guess the separator: a tab, semicolon, comma or bar that nearly all data rows have.

    Tabs and semicolons come first, because a comma may also be a decimal mark.
    """
    if head and (declared := re.fullmatch(r'"?sep=(.)"?', head[0].strip(" "), re.IGNORECASE)):
        return declared[1]
    lines = [line for line in head if _STARTS_WITH_DIGIT.match(line)]
    if 2 * len(lines) < len(head):
        lines = head
    lines = [re.sub('"[^"]*"', "x", line) for line in lines]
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
