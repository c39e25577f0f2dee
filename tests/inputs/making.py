"""Small files for the reader's tests."""

import io
import zipfile

import pandas as pd
import pytest

from sunbid.common.errors import InputError
from sunbid.inputs.read import read_bytes
from sunbid.site.hints import Hints
from tests.helpers import ROOT

SAMPLES = ROOT / "data" / "samples"
KYIV = "Europe/Kyiv"


def read(content, name="file.csv", site=None, **hints):
    content = content.encode() if isinstance(content, str) else content
    return read_bytes(content, name, Hints(**hints), site)


def by_start(reading, column=None):
    """The values by UTC start, written as `06-18 07:00`."""
    values = reading.latest(column or reading.frame.columns[0])
    return {f"{start:%m-%d %H:%M}": pytest.approx(value) for start, value in values.items()}


def values(reading, column=None):
    return pytest.approx(reading.latest(column or reading.frame.columns[0]).tolist())


def refusal(content, **hints):
    with pytest.raises(InputError) as refused:
        read(content, **hints)
    return str(refused.value)


def lines(*rows):
    return "\n".join(rows) + "\n"


def plain(first, minutes=60, **columns):
    """A plain file whose periods follow one another from `first`, in Kyiv."""
    frame = pd.DataFrame(columns)
    starts = pd.date_range(str(first)[:16], periods=len(frame), freq=f"{minutes}min", tz=KYIV)
    return frame.set_axis([start.isoformat() for start in starts]).to_csv(index_label="start")


def workbook(sheets, kind="xlsx"):
    """A workbook from each sheet's name and rows."""
    content = io.BytesIO()
    if kind == "xls":
        import xlwt

        book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="dd.mm.yyyy hh:mm")
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    sheet.write(row, column, cell, *([dated] if hasattr(cell, "year") else []))
        book.save(content)
    else:
        with pd.ExcelWriter(content, engine="odf" if kind == "ods" else "xlsxwriter") as writer:
            for name, rows in sheets.items():
                grid = pd.DataFrame([dict(enumerate(row)) for row in rows], dtype=object)
                grid.to_excel(writer, sheet_name=name, header=False, index=False)
    return content.getvalue()


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()
