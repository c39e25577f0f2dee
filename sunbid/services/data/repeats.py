"""Which of an import's values need not be stored, because they only repeat what the store holds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.periods import to_seconds
from sunbid.inputs.reading import differ
from sunbid.site.history import Values
from sunbid.store.database import Store
from sunbid.store.imports import Import, imports_of, imports_of_copies
from sunbid.store.inputs import Versions, given_by

Mask = NDArray[np.bool_]
_HOUR_SECONDS = 3600


@dataclass(frozen=True)
class Lineage:
    """The earlier imports that a new one may repeat without meaning to revise anything."""

    own: list[int]
    """Those of the same source, such as yesterday's version of a file that grows."""
    copies: list[int]
    """Those of the same content under another name."""

    @classmethod
    def of(cls, store: Store, entry: Import) -> "Lineage":
        return cls(imports_of(store, entry.source), imports_of_copies(store, entry))


@dataclass(frozen=True)
class Repeats:
    left_out: Mask
    """For each of the import's values, whether it is not to be stored."""
    rows_repeated: NDArray[np.int64]
    """The numbers of other imports' rows that it gives too, and would have to replace if they were withdrawn."""
    outdated_copies: int = 0
    """How many values were left out because they are a copy's, and have been revised since the original came."""


def find_repeats(
    store: Store, entry: Import, lineage: Lineage, values: Values, held: Versions, in_full: bool
) -> Repeats:
    """Sets one column of an import beside the rows that the store holds for its periods.

    A value that equals the one in force is left out. So is one that its own source has given before, since a file
    that still carries its old figure must not undo a correction made by another. With `in_full`, that one is stored.
    """
    if not len(held):
        return Repeats(np.zeros(len(values.starts), bool), np.empty(0, np.int64))
    if entry.rereads is not None:
        corrected = _corrected_since(entry, lineage, to_seconds(values.starts), held)
        return Repeats(corrected, np.empty(0, np.int64))
    same_length = held["minutes"] == entry.minutes
    standing = _counterparts(entry, values, _not_overlaid(held[same_length], held[~same_length]))
    own = _counterparts(entry, values, given_by(store, lineage.own, held[same_length]))
    copied = _counterparts(entry, values, given_by(store, lineage.copies, held[same_length]))
    stands, said_before, is_copy = (_same(entry, values, rows) for rows in (standing, own, copied))
    if in_full:
        return Repeats(stands, standing["number"][stands & (standing["number"] != own["number"])])
    outdated = is_copy & ~stands & ~said_before
    return Repeats(stands | said_before | is_copy, standing["number"][stands & ~said_before], int(outdated.sum()))


def last_rows(rows: Versions, keys: Sequence[object], wanted: Sequence[object]) -> Versions:
    """For each wanted key, the last of the rows that has it among `keys`, or a row whose value is NaN."""
    places = {key: place for place, key in enumerate(keys)}
    blank = np.zeros(1, rows.dtype)
    blank["value"] = np.nan
    return np.concatenate([rows, blank])[[places.get(key, -1) for key in wanted]]


def _counterparts(entry: Import, values: Values, rows: Versions) -> Versions:
    """For each value, the last of the rows for its period, and for its issue if the import has issue times."""
    starts = to_seconds(values.starts).tolist()
    if not entry.has_issue_times:
        return last_rows(rows, rows["start"].tolist(), starts)
    issues = list(zip(starts, to_seconds(values.known_at).tolist(), strict=True))
    return last_rows(rows, rows[["start", "due"]].tolist(), issues)


def _same(entry: Import, values: Values, rows: Versions) -> Mask:
    same = ~np.isnan(rows["value"]) & ~differ(rows["value"], values.values)
    if entry.dating == "arrival":
        return same
    # A backfill is no repeat where it makes a value known sooner.
    return same & (rows["known"] <= np.maximum(to_seconds(values.known_at), rows["due"]))


def _not_overlaid(rows: Versions, others: Versions) -> Versions:
    """Those of the rows over which no later import has put one of the `others`, which are of another length."""
    if not len(others):
        return rows
    last_ranks = pd.Series(others["rank"]).groupby(others["start"] // _HOUR_SECONDS).max()
    return rows[rows["rank"] > last_ranks.reindex(rows["start"] // _HOUR_SECONDS, fill_value=0).to_numpy()]


def _corrected_since(entry: Import, lineage: Lineage, starts: NDArray[np.int64], held: Versions) -> Mask:
    """For a file that is read again: the periods in which another file corrected one of its earlier versions."""
    if entry.has_issue_times:
        return np.zeros(len(starts), bool)
    held = np.sort(held[held["rank"] <= entry.rereads], order="rank")
    step = 60 * int(np.gcd.reduce(np.append(held["minutes"], entry.minutes)))
    mine = {*lineage.own, *lineage.copies}
    given = set[int]()
    corrected = {}
    for number, start, minutes in held[["import", "start", "minutes"]].tolist():
        for moment in range(start, start + 60 * minutes, step):
            corrected[moment] = number not in mine and moment in given
            if number in mine:
                given.add(moment)
    return np.array([corrected.get(start, False) for start in starts.tolist()])
