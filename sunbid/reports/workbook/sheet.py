"""Writing a table to a sheet so that dates are dates, numbers are numbers, and text is only ever text."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from numbers import Real
from typing import Any, NamedTuple

from xlsxwriter.utility import quote_sheetname, xl_range_abs

from sunbid.reports.kit import NAVY

MONEY = "#,##0.00"
ENERGY = "#,##0.000"
_NUMBER = float | Real


class Formula(NamedTuple):
    text: str
    """Without the equals sign."""
    value: float
    """Its result, for programs that show a workbook without working it out."""


@dataclass(frozen=True)
class SheetColumn:
    header: str
    """With its unit."""
    values: Iterable[Any]
    number_format: str = "General"
    width: int = 15
    key: str = ""
    """The name by which formulas find it."""


class Ranges:
    """Where the columns of a sheet's table lie, for formulas on other sheets."""

    def __init__(self, sheet_name: str, columns: Sequence[SheetColumn], rows: int) -> None:
        self._sheet = quote_sheetname(sheet_name)
        self._columns = {column.key: number for number, column in enumerate(columns)}
        self._rows = rows

    def __contains__(self, key: str) -> bool:
        return key in self._columns

    def __getitem__(self, key: str) -> str:
        return self.part(key, 0, self._rows)

    def part(self, key: str, skipped: int, count: int) -> str:
        """`count` rows of the column, below the header and the `skipped` rows."""
        column = self._columns[key]
        return f"{self._sheet}!{xl_range_abs(skipped + 1, column, skipped + count, column)}"


@dataclass(frozen=True)
class WorkbookSheet:
    book: Any
    cells: Any
    """XlsxWriter's workbook and worksheet."""

    def put(self, row: int, column: int, value: object, style: Any = None) -> None:
        """A missing value leaves its cell empty."""
        if isinstance(value, Formula):
            if math.isfinite(value.value):
                self.cells.write_formula(row, column, f"={value.text}", style, float(value.value) + 0.0)
        elif isinstance(value, bool):
            self.cells.write_boolean(row, column, value, style)
        elif isinstance(value, _NUMBER):
            if math.isfinite(value):
                self.cells.write_number(row, column, value, style)
        elif isinstance(value, date):
            self.cells.write_datetime(row, column, value, style)
        elif value is not None:
            text = str(value).encode(errors="replace").decode()
            # XlsxWriter takes a string between these tags for its own XML.
            if text.startswith("<r>") and text.endswith("</r>"):
                text += " "
            self.cells.write_string(row, column, text, style)

    def header(self, row: int, names: Sequence[str], text_columns: Iterable[int] = (0,)) -> None:
        """Frozen, with the first column, and repeated on each printed page."""
        look = {"bold": True, "font_color": "#ffffff", "bg_color": NAVY, "text_wrap": True, "valign": "vcenter"}
        left, right = (self.book.add_format(look | {"align": side}) for side in ("left", "right"))
        texts = set(text_columns)
        for column, name in enumerate(names):
            self.put(row, column, name, left if column in texts else right)
        self.cells.set_row(row, 48)
        self.cells.freeze_panes(row + 1, 1)
        self.cells.repeat_rows(row)

    def table(self, columns: Sequence[SheetColumn]) -> None:
        """The sheet's only table, with its header in the first row."""
        texts = [number for number, column in enumerate(columns) if column.number_format == "General"]
        self.header(0, [column.header for column in columns], [0, *texts])
        row = 0
        for number, column in enumerate(columns):
            side = "left" if number in (0, *texts) else "right"
            style = self.book.add_format(
                {"num_format": column.number_format, "align": side, "valign": "top", "text_wrap": column.width > 40}
            )
            self.cells.set_column(number, number, column.width)
            for row, value in enumerate(column.values, 1):
                self.put(row, number, value, style)
        self.cells.autofilter(0, 0, row, len(columns) - 1)
