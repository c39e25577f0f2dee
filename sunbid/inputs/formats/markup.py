"""XML, and the tables in HTML and in Excel's XML of 2003, which many portals hand out under the name `.xls`."""

import re
from html.parser import HTMLParser
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import ParseError, fromstring

from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.inputs.faults import MAX_CELLS, MAX_COLUMNS, check_limit, in_sheet
from sunbid.inputs.formats.sheet import Cell, Sheet, sheet_of

_BLOCKS = {"p", "div", "caption", "h1", "h2", "h3", "h4", "h5", "h6", "br"}
_HIDDEN_TAGS = {"script", "style", "title", "xml", "select", "comment", "documentproperties", "worksheetoptions"}
_CELL_WITH_FIGURE = re.compile(r"<(td|th|(ss:)?data (ss:)?type)\b[^<>]*>(\s|&nbsp;|<[^<>]*>){0,20}+-?\d", re.IGNORECASE)
_FEWEST_FIGURES = 20
"""A table with fewer cells that have digits is the heading of the next, and not a sheet of its own."""


def has_table(text: str) -> bool:
    """Whether the text is markup with a table of figures in it."""
    figures = _CELL_WITH_FIGURE.finditer(text)
    return bool(re.match(r"\s*<[?!\w]", text) and next(figures, None) and next(figures, None))


def parse_xml(text: str, name: str) -> Element:
    if re.search(r"<(!doctype html|html|h1|div|tr)\b", text[:2000], re.IGNORECASE):
        raise InputError(
            Note(
                "{place}: it is a web page. If a spreadsheet shows a table in it, save that as .xlsx.", {"place": name}
            )
        )
    try:
        # The text is decoded already, so its declaration no longer holds.
        return fromstring(re.sub(r"\A\s*<\?xml[^>]*>", "", text), forbid_dtd=True)
    except DefusedXmlException:
        raise InputError(
            Note("{place}: it has a DTD or XML entities, which are never expanded.", {"place": name})
        ) from None
    except ParseError as error:
        raise InputError(
            Note("{place}: the XML is damaged or cut short: {cause}.", {"place": name, "cause": str(error)})
        ) from None


def markup_sheets(text: str, name: str) -> list[Sheet]:
    """A sheet for each table, with the text above it as its title. Merged cells are laid out as Excel does."""
    parser = _Tables(name)
    parser.feed(text)
    parser.close()
    sheets = []
    for number, (title, rows) in enumerate(parser.found, 1):
        title = title or f"table {number}"
        place = in_sheet(name, title) if len(parser.found) > 1 else name
        sheets.append(sheet_of(place, enumerate(rows, 1), title))
    return sheets


class _Tables(HTMLParser):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.found: list[tuple[str, list[list[Cell]]]] = []
        self._name = name
        self._title = ""
        self._rows: list[list[Cell]] = []
        self._text: list[str] = []
        self._cell: dict[str, str] | None = None
        """The attributes of the open cell."""
        self._merged_until: dict[int, int] = {}
        """For each column, the last row that a cell above reaches down to."""
        self._hidden_tag: str | None = None
        self._figures = 0
        self._cell_count = 0

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag = tag.removeprefix("ss:")
        attributes = {key.removeprefix("ss:"): value or "" for key, value in attrs}
        if self._hidden_tag or tag in _HIDDEN_TAGS:
            self._hidden_tag = self._hidden_tag or tag
        elif tag in ("td", "th", "cell"):
            self._flush()
            self._cell = attributes
        elif tag in ("tr", "row", "table"):
            self._flush()
            if tag != "table":
                self._rows.append([])
        elif tag == "worksheet":
            self._end_sheet()
            self._title = attributes.get("name", "")
        elif tag == "data" and self._cell is not None:
            self._cell["type"] = attributes.get("type", "")
        elif tag in _BLOCKS:
            self._break_line()

    def handle_endtag(self, tag: str) -> None:
        tag = tag.removeprefix("ss:")
        if self._hidden_tag:
            if tag == self._hidden_tag:
                self._hidden_tag = None
        elif tag in ("td", "th", "cell", "tr", "row", "table"):
            self._flush()
            if tag == "table" and self._figures >= _FEWEST_FIGURES:
                self._end_sheet()
        elif tag in _BLOCKS:
            self._break_line()

    def handle_data(self, data: str) -> None:
        if not self._hidden_tag:
            self._text.append(data)

    def close(self) -> None:
        super().close()
        self._flush()
        self._end_sheet()

    def _break_line(self) -> None:
        if self._cell is None:
            self._flush()
        else:
            self._text.append(" ")

    def _flush(self) -> None:
        """End the open cell. Text outside any cell becomes a row of its own."""
        text = " ".join("".join(self._text).split())
        attributes = self._cell
        self._text = []
        self._cell = None
        if attributes is None:
            if text:
                self._rows.append([text])
            return
        self._rows = self._rows or [[]]
        row = self._rows[-1]
        before = len(row)
        while len(row) + 1 < _count(attributes, "index") or self._merged_until.get(len(row), 0) >= len(self._rows):
            row.append("")
        width = max(_count(attributes, "colspan"), _count(attributes, "mergeacross") + 1)
        height = max(_count(attributes, "rowspan"), _count(attributes, "mergedown") + 1)
        self._merged_until |= dict.fromkeys(range(len(row), len(row) + width), len(self._rows) + height - 1)
        row += [_typed(text, attributes.get("type")), *[""] * (width - 1)]
        if re.search(r"\d", text):
            self._figures += 1
        self._cell_count += len(row) - before
        check_limit(MAX_CELLS, self._cell_count, "cells", self._name)

    def _end_sheet(self) -> None:
        if self._figures and any(len(row) > 1 for row in self._rows):
            self.found.append((self._title, self._rows))
        self._title = ""
        self._rows = []
        self._merged_until = {}
        self._figures = 0


def _count(attributes: dict[str, str], key: str) -> int:
    text = attributes.get(key, "").strip()
    return min(int(text), MAX_COLUMNS) if re.fullmatch(r"[0-9]{1,9}", text) else 0


def _typed(text: str, kind: str | None) -> Cell:
    """A cell of Excel's XML as a number or as text. Excel writes a bare time of day with the date 1899-12-31."""
    if kind == "Number" and re.fullmatch(r"-?\d+(\.\d+)?([eE][+-]?\d\d?)?", text):
        return float(text)
    return text.removeprefix("1899-12-31T").replace("1900-01-01T00", "24") if kind == "DateTime" else text
