"""Putting several files together: a later value for a period wins, and is reported."""

from collections.abc import Iterable

import numpy as np

from sunbid.errors import InputError
from sunbid.history import Values, published_at
from sunbid.inputs.inbox import Delivery, in_order, values_of
from sunbid.inputs.reading import Ints, differ
from sunbid.notes import Note
from sunbid.periods import from_seconds, to_seconds
from sunbid.site import Site


def merge(deliveries: Iterable[Delivery], site: Site) -> tuple[list[Values], list[Note]]:
    """Each column's values from all deliveries, in the order that `History` wants, and a note for each revision.

    The readings must be in the site's period. Two values that nothing puts in order are refused.
    """
    by_column: dict[str, list[tuple[Delivery, Values]]] = {}
    for delivery in in_order(deliveries):
        for values in values_of(delivery.reading, site):
            by_column.setdefault(values.column, []).append((delivery, values))
    merged = [_merge_column(column, parts, site) for column, parts in by_column.items()]
    return [values for values, _ in merged], [note for _, notes in merged for note in notes]


def _merge_column(column: str, parts: list[tuple[Delivery, Values]], site: Site) -> tuple[Values, list[Note]]:
    if len(parts) == 1:
        return parts[0][1], []
    files: Ints = np.repeat(np.arange(len(parts)), [len(part.starts) for _, part in parts])
    starts = np.concatenate([to_seconds(part.starts) for _, part in parts])
    values = np.concatenate([part.values for _, part in parts])
    known_at = np.concatenate([to_seconds(part.known_at) for _, part in parts])
    dated = np.array([delivery.reading.issued_at is not None for delivery, _ in parts])[files]
    by_table = published_at(site, column, from_seconds(starts), parts[0][0].reading.period_minutes)
    issued = np.where(dated, known_at, to_seconds(by_table))
    order = np.lexsort((files, issued, starts))
    files, starts, known_at, issued = (times[order] for times in (files, starts, known_at, issued))
    values = values[order]

    changed = 1 + np.flatnonzero((np.diff(starts) == 0) & (np.diff(files) != 0) & differ(values[:-1], values[1:]))
    pairs = files[changed - 1] * len(parts) + files[changed]
    notes = []
    for pair in np.unique(pairs):
        rows = changed[pairs == pair]
        old, new = (parts[number][0] for number in divmod(int(pair), len(parts)))
        tied = rows[issued[rows] == issued[rows - 1]] if old.rank == new.rank else rows[:0]
        row = (tied if tied.size else rows)[0]
        when = f"{from_seconds(starts[[row]])[0].tz_convert(site.timezone):%Y-%m-%d %H:%M}"
        if tied.size:
            raise InputError(
                f"{old.reading.name} and {new.reading.name} differ on {column} at {when} ({values[row - 1]:.10g} and "
                f"{values[row]:.10g}), and nothing tells which is later. Remove one, save the later one again, "
                "or give them an issued_at column."
            )
        notes.append(
            Note(
                "{file} revises {column} of {earlier} from {when} on. Periods changed: {count}.",
                {
                    "file": new.reading.name,
                    "column": column,
                    "earlier": old.reading.name,
                    "when": when,
                    "count": len(rows),
                },
                warning=False,
            )
        )
    return Values(column, from_seconds(starts), values, from_seconds(known_at)), notes
