"""CSV that a spreadsheet can open without running anything in it."""

import re
from pathlib import Path

import pandas as pd

from sunbid.site import Site
from sunbid.system.files import write_whole

# A spreadsheet set to a comma for decimals, as in Ukraine, begins a new cell at a semicolon.
_FORMULA_START = re.compile(r"(^|;)(?=\s*[=+\-@])", re.MULTILINE)
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?([eE][+-]?\d+)?")


def write_table(path: Path, table: pd.DataFrame, site: Site) -> None:
    """Write a CSV file. The rows of a simulated site get a column `simulated`, so that none passes for real."""
    write_whole(path, csv_text(table.assign(simulated=True) if site.simulated else table))


def csv_text(frame: pd.DataFrame) -> str:
    """The table without its index. Text that would be read as a formula gets a leading apostrophe.

    Numbers are written as they are, so round them first; a missing value is an empty field.
    """
    safe = frame.copy()
    for name, column in frame.items():
        if not pd.api.types.is_numeric_dtype(column):
            safe[name] = column.map(_as_text, na_action="ignore")
    return safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def _as_text(value: object) -> object:
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    return _FORMULA_START.sub(r"\1'", value.replace("\r", "\n"))
