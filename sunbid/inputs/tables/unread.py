"""The notes that name a table's columns which are left unread."""

import difflib
from collections.abc import Sequence

from sunbid.common.columns import COLUMNS, takes_source
from sunbid.common.notes import Note
from sunbid.inputs.faults import quoted
from sunbid.inputs.source import Source
from sunbid.inputs.tables.columns import ChosenColumn, holds_numbers
from sunbid.inputs.tables.table import DataTable
from sunbid.inputs.text import words
from sunbid.inputs.units import unit_in


def unread_columns(
    table: DataTable, times: frozenset[int], picks: list[ChosenColumn], layout: str, source: Source
) -> list[Note]:
    """Outside the plain layout, columns of mere text are passed over: they hold labels, units and remarks."""
    may_be_misspelt = layout in ("plain", "table") and not (source.hints.as_ or source.hints.column)
    read = times | {pick.index for pick in picks}
    if any(takes_source(pick.column) for pick in picks):
        read |= {index for index, header in enumerate(table.headers) if words(header) == "source"}
    notes = []
    others = []
    for index, header in enumerate(table.headers):
        if index in read or not (header or table.samples[index]):
            continue
        if may_be_misspelt and (near := difflib.get_close_matches(words(header).replace(" ", "_"), COLUMNS, 1, 0.8)):
            found: dict[str, str | int | float] = {"file": source.name, "header": table.label(index), "column": near[0]}
            notes.append(Note("{file}: {header} is not read. Was {column} meant?", found))
        elif layout == "plain" or holds_numbers(table, index) or unit_in(header):
            others.append(table.label(index))
    return [*notes, unread_note(source.name, others)] if others else notes


def unread_note(file: str, headers: Sequence[str]) -> Note:
    if len(headers) == 1:
        return Note("{file}: {header} is not read.", {"file": file, "header": headers[0]}, warning=False)
    listed = ", ".join(map(quoted, headers))
    return Note("{file}: these columns are not read: {headers}.", {"file": file, "headers": listed}, warning=False)
