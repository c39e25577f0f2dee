"""The plain layout: `start` and any of the plain columns."""

from sunbid.inputs.source import Source
from sunbid.inputs.tables.columns import plain_name
from sunbid.inputs.tables.extract import Profile
from sunbid.inputs.tables.table import DataTable
from sunbid.inputs.text import words


def recognise(table: DataTable, source: Source) -> Profile | None:
    has_start = any(words(cell) == "start" for cells in table.header_cells for cell in cells)
    has_values = any(plain_name(table, index) for index in range(len(table.headers)))
    return Profile("plain") if has_start and has_values else None
