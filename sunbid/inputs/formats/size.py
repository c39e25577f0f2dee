"""Unpacking a file, and measuring it before it is parsed. All of its sheets and members count together."""

import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator

from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.inputs.faults import (
    MAX_BYTES,
    MAX_CELLS,
    MAX_MARKUP_ITEMS,
    MAX_MEMBERS,
    MAX_ROWS,
    MAX_UNPACKED_BYTES,
    check_limit,
    reporting_damage,
)

ZIP = (b"PK\3\4", b"PK\5\6")
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
PARQUET = b"PAR1"

_LIMITS = {
    "bytes unpacked": MAX_UNPACKED_BYTES,
    "rows": MAX_ROWS,
    "lists and objects": MAX_ROWS,
    "tags": MAX_MARKUP_ITEMS,
    "values": MAX_MARKUP_ITEMS,
    "cells": MAX_CELLS,
}
_XLSX_FILLED_CELL = re.compile(rb'c [^<>]*?\br="([A-Z]{1,3})(\d+)"[^<>/]*>')
_XLS_DIMENSIONS = re.compile(rb"\x00\x02\x0e\x00..\x00\x00(...\x00).\x00(.[\x00\x01])\x00\x00", re.DOTALL)
"""The record in which a sheet of an `.xls` file states how many rows and columns it spans."""
_ODS_TAG = re.compile(rb"<table:(?:covered-)?table-(row|cell)((?:\s[^<>]*)?)/?>")
_ODS_COUNT = re.compile(rb"-repeated=[\"'](\d{1,18})")


def archive_members(content: bytes, name: str) -> list[tuple[str, bytes]] | None:
    """The names and contents of the files in a zip archive. None for anything else, a workbook too."""
    if not content.startswith(ZIP):
        return None
    with reporting_damage(name), zipfile.ZipFile(io.BytesIO(content)) as archive:
        if {"[Content_Types].xml", "xl/workbook.xml", "content.xml"} & set(archive.namelist()):
            return None
        entries = [entry for entry in archive.infolist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", entry.filename)]
        check_limit(MAX_MEMBERS, len(entries), "files", name)
        # `zipfile` never unpacks more than the size that an entry declares.
        check_limit(MAX_BYTES, sum(entry.file_size for entry in entries), "bytes unpacked", name)
        return [(entry.filename, archive.read(entry)) for entry in sorted(entries, key=lambda entry: entry.filename)]


def check_size(content: bytes, name: str) -> None:
    """Refuse a file that is past a limit. Counting is far quicker than parsing, and takes little memory."""
    check_limit(MAX_BYTES, len(content), "bytes", name)
    members = [(f"{name}/{inner}", member) for inner, member in archive_members(content, name) or []]
    totals = Counter[str]()
    for place, member in members or [(name, content)]:
        with reporting_damage(place):
            for what, count in _counts(member, place):
                totals[what] += count
                check_limit(_LIMITS[what], totals[what], what, name)


def _counts(content: bytes, name: str) -> Iterator[tuple[str, int]]:
    """What the file adds to each of `_LIMITS`.

    A sheet counts as the whole rectangle that it spans, because that is what the reader of workbooks allocates.
    """
    if content.startswith(ZIP):
        yield from _workbook_counts(content, name)
    elif content.startswith(OLD_EXCEL):
        for rows, columns in _XLS_DIMENSIONS.findall(content):
            yield "cells", int.from_bytes(rows, "little") * int.from_bytes(columns, "little")
    elif content.startswith(PARQUET):
        import pyarrow.parquet

        about = pyarrow.parquet.read_metadata(io.BytesIO(content))
        yield "rows", about.num_rows
        yield "cells", about.num_rows * about.num_columns
        yield "bytes unpacked", sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
    else:
        yield "rows", max(content.count(b"\n"), content.count(b"\r"))
        yield "lists and objects", content.count(b"[") + content.count(b"{")
        yield "tags", content.count(b"<")
        yield "values", content.count(b",") if re.match(rb"[^\w<]*[\[{]", content[:100]) else 0
        yield "cells", max(map(content.count, b",;\t|"))


def _workbook_counts(content: bytes, name: str) -> Iterator[tuple[str, int]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        yield "bytes unpacked", sum(entry.file_size for entry in archive.infolist())
        for entry in archive.namelist():
            part = archive.read(entry)
            if b"<!ENTITY" in part[:100_000]:
                raise InputError(Note("{place}: it declares XML entities, which are never expanded.", {"place": name}))
            if entry == "content.xml":
                yield "cells", _ods_cells(part)
            elif re.search(r"worksheets/.*\.xml$", entry):
                yield "cells", _xlsx_cells(part)


def _xlsx_cells(sheet: bytes) -> int:
    from xlsxwriter.utility import xl_cell_to_rowcol  # Slow to load.

    letters = {b"A"}
    rows = 0
    for cell in _XLSX_FILLED_CELL.finditer(sheet):
        letters.add(cell[1])
        rows = max(rows, int(cell[2]))
    last_column = max(xl_cell_to_rowcol(f"{column.decode()}1")[1] for column in letters)
    return rows * (last_column + 1)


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
