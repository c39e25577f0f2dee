"""The sheets of Excel and OpenDocument workbooks, and of Parquet files."""

import io
from datetime import date, time, timedelta

import pandas as pd
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.inputs.faults import (
    MAX_CELLS,
    MAX_TABLES,
    check_limit,
    hint,
    in_sheet,
    quoted,
    reporting_damage,
)
from sunbid.inputs.formats.sheet import Cell, Sheet, sheet_of
from sunbid.inputs.text import folded


def workbook_sheets(content: bytes, name: str, wanted: str | None) -> list[Sheet]:
    """The visible sheets, or the one that is wanted. The format is told from the content, never from the name."""
    with reporting_damage(name):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        found = [about for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
        if wanted is None:
            titles = [about.name for about in found if about.visible == SheetVisibleEnum.Visible]
        elif not (titles := [about.name for about in found if folded(about.name) == folded(wanted)]):
            raise no_such_sheet(name, wanted, [about.name for about in found])
        check_limit(MAX_TABLES, len(titles), "sheets", name)
        sheets = []
        cells = 0
        for title in titles:
            place = in_sheet(name, title) if len(found) > 1 else name
            grid = book.get_sheet_by_name(title)
            last_row, last_column = grid.end or (0, 0)
            cells += (last_row + 1) * (last_column + 1)
            check_limit(MAX_CELLS, cells, "cells", name)
            rows = enumerate(grid.to_python(skip_empty_area=False), 1)
            filled = ((line, list(map(_cell, row))) for line, row in rows if row.count("") < len(row))
            sheets.append(sheet_of(place, filled, title))
        return sheets


def no_such_sheet(name: str, wanted: str, titles: list[str]) -> InputError:
    known = ", ".join(map(quoted, titles))
    return InputError(
        Note(
            "{place}: it has no sheet {wanted}, only {known}.", {"place": name, "wanted": repr(wanted), "known": known}
        ),
        hint("sheet", *(titles or ["NAME"])),
        shell_advice="Give",
    )


def parquet_sheet(content: bytes, name: str) -> Sheet:
    import pyarrow.parquet

    with reporting_damage(name):
        frame = pyarrow.parquet.ParquetFile(io.BytesIO(content)).read(use_threads=False).to_pandas()
        if frame.index.name or isinstance(frame.index, pd.DatetimeIndex):
            frame = frame.reset_index(names=frame.index.name or "time", allow_duplicates=True)
        columns = [
            [str(header), *map(_cell, values.astype(object).where(values.notna(), ""))]
            for header, values in frame.items()
        ]
    return sheet_of(name, enumerate(zip(*columns, strict=True)))


def _cell(value: object) -> Cell:
    if isinstance(value, str | float):
        return value
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, int):
        return float(value)
    if isinstance(value, date) and value.year < 1901:
        # Excel keeps 24:00 as its day one.
        value = timedelta(days=1, hours=getattr(value, "hour", 0), minutes=getattr(value, "minute", 0))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return value.isoformat() if isinstance(value, date | time) else str(value)
