"""A table's `source` column, which says whose forecast each row holds."""

import numpy as np
from numpy.typing import NDArray

from sunbid.common.columns import DEFAULT_SOURCE, is_source_name
from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.inputs.faults import hint, quoted
from sunbid.inputs.tables.columns import holds_forecasts
from sunbid.inputs.tables.extract import Profile
from sunbid.inputs.tables.numbers import is_number
from sunbid.inputs.tables.table import DataTable, cell_text
from sunbid.inputs.text import words
from sunbid.site.hints import Hints

_MOST_SOURCES = 20


def rows_by_source(table: DataTable, profile: Profile, hints: Hints) -> dict[str, NDArray[np.bool_]]:
    """The rows of each source that the table names. Those that name none are the default source's.

    It is empty if there is no such column, if the table holds no forecast, or if a hint names the source instead.
    """
    columns = [index for index, header in enumerate(table.headers) if words(header) == "source"]
    if hints.source or not columns or not holds_forecasts(table, profile.meanings, hints):
        return {}
    cells = table.sheet.cells
    names = np.array([cell_text(cell).strip() or DEFAULT_SOURCE for cell in cells[:, columns[0]]])
    # A footnote is no row of the default source.
    wanted = np.array([any(map(is_number, row[::-1])) for row in cells])
    if profile.rows is not None:
        wanted &= profile.rows
    by_source: dict[str, NDArray[np.bool_]] = {}
    for name in dict.fromkeys(names[wanted].tolist()):
        rows = wanted & (names == name)
        about: dict[str, str | int | float] = {"place": table.place(int(rows.argmax())), "name": quoted(name)}
        if not is_source_name(name):
            note = Note(
                "{place}: {name} cannot name a source. Use up to 40 letters, digits, spaces and hyphens.", about
            )
            raise InputError(note, hint("source", "NAME"), shell_advice="Or give the whole file one name:")
        if len(by_source) == _MOST_SOURCES:
            note = Note(
                "{place}: {name} is one source too many. A file may name {most}.", about | {"most": _MOST_SOURCES}
            )
            raise InputError(note, hint("source", "NAME"), shell_advice="If it is all one vendor's, give")
        by_source[name] = rows
    return by_source
