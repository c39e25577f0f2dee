"""The sheets of Excel and OpenDocument workbooks, and of Parquet files."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta

import pandas as pd
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from sunbid.common.errors import InputError
from sunbid.inputs.faults import (
    MAX_BYTES,
    MAX_CELLS,
    MAX_MEMBERS,
    MAX_ROWS,
    MAX_UNPACKED_BYTES,
    check_limit,
    hint,
    quoted,
)
from sunbid.inputs.formats.sheet import Cell, Sheet, sheet_of
from sunbid.inputs.text import folded

ZIP = (b"PK\3\4", b"PK\5\6")
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
PARQUET = b"PAR1"

_FILLED_CELL = re.compile(rb'c [^<>]*?\br="([A-Z]{1,3})(\d+)"[^<>/]*>')
_ODS_TAG = re.compile(rb"<table:(?:covered-)?table-(row|cell)((?:\s[^<>]*)?)/?>")
_ODS_COUNT = re.compile(rb"-repeated=[\"'](\d{1,18})")


@contextmanager
def open_zip(content: bytes, name: str) -> Iterator[zipfile.ZipFile]:
    """An archive within the limit. `zipfile` never unpacks more than the size that an entry declares."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_limit(
                MAX_UNPACKED_BYTES, sum(entry.file_size for entry in archive.infolist()), "bytes unpacked", name
            )
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError):
        raise _damaged(name) from None


def archive_members(content: bytes, name: str) -> list[tuple[str, bytes]] | None:
    """The names and contents of the files in a zip archive; None for anything else, a workbook too."""
    if not content.startswith(ZIP):
        return None
    with open_zip(content, name) as archive:
        if {"[Content_Types].xml", "xl/workbook.xml", "content.xml"} & set(archive.namelist()):
            return None
        entries = [entry for entry in archive.infolist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", entry.filename)]
        check_limit(MAX_MEMBERS, len(entries), "files", name)
        check_limit(MAX_BYTES, sum(entry.file_size for entry in entries), "bytes unpacked", name)
        return [(entry.filename, archive.read(entry)) for entry in sorted(entries, key=lambda entry: entry.filename)]


def workbook_sheets(content: bytes, name: str, wanted: str | None) -> list[Sheet]:
    """The visible sheets, or the one that is wanted. The format is told from the content, never from the name."""
    if content.startswith(ZIP):
        _check_extent(content, name)
    with _reporting_damage(name):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        found = [about for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
        if wanted is None:
            titles = [about.name for about in found if about.visible == SheetVisibleEnum.Visible]
        elif not (titles := [about.name for about in found if folded(about.name) == folded(wanted)]):
            raise no_such_sheet(name, wanted, [about.name for about in found])
        sheets = []
        for title in titles:
            place = f"{name}, sheet {quoted(title)}" if len(found) > 1 else name
            grid = book.get_sheet_by_name(title)
            last_row, last_column = grid.end or (0, 0)
            check_limit(MAX_CELLS, (last_row + 1) * (last_column + 1), "cells", place)
            rows = ([_cell(value) for value in row] for row in grid.to_python(skip_empty_area=False))
            sheets.append(sheet_of(place, enumerate(rows, 1), title))
        return sheets


def no_such_sheet(name: str, wanted: str, titles: list[str]) -> InputError:
    known = ", ".join(map(quoted, titles))
    return InputError(f"{name}: it has no sheet {wanted!r}, only {known}. Give", hint("sheet", *titles or ["NAME"]))


def parquet_sheet(content: bytes, name: str) -> Sheet:
    import pyarrow.parquet

    with _reporting_damage(name):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        check_limit(MAX_ROWS, about.num_rows, "rows", name)
        check_limit(MAX_CELLS, about.num_rows * about.num_columns, "cells", name)
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        check_limit(MAX_UNPACKED_BYTES, unpacked, "bytes unpacked", name)
        frame = file.read(use_threads=False).to_pandas()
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


def _check_extent(content: bytes, name: str) -> None:
    """Refuse a workbook whose sheets span too many cells.

    The reader allocates a sheet's whole rectangle, so one stray cell in the far corner would take all memory.
    """
    with open_zip(content, name) as archive:
        for entry in archive.namelist():
            part = archive.read(entry)
            if b"<!ENTITY" in part[:100_000]:
                raise InputError(f"{name}: it declares XML entities, which are never expanded.")
            if re.search(r"worksheets/.*\.xml$|^content\.xml$", entry):
                check_limit(MAX_CELLS, _ods_cells(part) if entry == "content.xml" else _xlsx_cells(part), "cells", name)


def _xlsx_cells(sheet: bytes) -> int:
    letters = {b"A"}
    rows = 0
    for cell in _FILLED_CELL.finditer(sheet):
        letters.add(cell[1])
        rows = max(rows, int(cell[2]))
    return rows * max(map(_column_number, letters))


def _column_number(letters: bytes) -> int:
    """1 for column A, and 27 for AA."""
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


def _ods_cells(content: bytes) -> int:
    """OpenDocument writes a run of equal rows or cells once, with a count."""
    cells = 0
    for sheet in content.split(b"<table:table "):
        row = column = height = width = 0
        for tag in _ODS_TAG.finditer(sheet):
            count = int(repeated[1]) if (repeated := _ODS_COUNT.search(tag[2])) else 1
            if tag[1] == b"row":
                row += count
                column = 0
            else:
                column += count
            if b"value-type" in tag[2]:
                height = row
                width = max(width, column)
        cells += height * width
    return cells


@contextmanager
def _reporting_damage(name: str) -> Iterator[None]:
    """Native readers fail on a damaged file in many ways, and a Rust panic is not even an `Exception`."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise _damaged(name) from error


def _damaged(name: str) -> InputError:
    return InputError(f"{name}: it is damaged, cut short or locked with a password. Download or save it again.")
