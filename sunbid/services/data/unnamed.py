"""Telling a second vendor's file from a revision, where neither file names its source, or one misspells it.

A file revises the forecasts of one that is named like it, and issue times order those that have them. Otherwise a
file that changes most of another's forecasts may be another vendor's, which must not replace the first.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import PurePath

import numpy as np
import pandas as pd

from sunbid.common.columns import DEFAULT_SOURCE, source_of
from sunbid.common.errors import InputError, Question
from sunbid.common.notes import Note
from sunbid.common.periods import to_seconds
from sunbid.inputs.reading import Reading, differ
from sunbid.services.data.resolution import period_versions
from sunbid.site import Site
from sunbid.store.database import Store
from sunbid.store.imports import about_import
from sunbid.store.inputs import stored_columns

_TELLING_COLUMNS = ("pv_forecast_mwh", "ghi_wm2", "dam_forecast")
_LONGEST_UPDATE_DAYS = 16
"""No weather model looks further ahead, so a file that changes more days than this is no mere update."""


class UnnamedForecasts:
    """The default source's forecasts that have no issue times: those in the store, and those of the files admitted."""

    def __init__(self, store: Store, site: Site, minutes: int) -> None:
        self._store = store
        self._site = site
        self._minutes = minutes
        self._admitted: dict[str, list[pd.DataFrame]] = defaultdict(list)

    def admit(self, source: str, reading: Reading, is_settled: bool) -> list[Note]:
        """Raises a question if the file looks like another vendor's, and gives a warning if it may be one.

        Args:
            source: How the store names the file.
            reading: Its values, in the market's period.
            is_settled: Whether the user has said whose it is, or the store has had a file of this name before.
        """
        if reading.issued_at is not None:
            return []
        own = {
            column: pd.DataFrame(
                {"start": to_seconds(reading.starts), "value": reading.frame[column].to_numpy()}
            ).dropna()
            for column in _TELLING_COLUMNS
            if column in reading.frame
        }
        notes = [] if is_settled else [note for column in own for note in self._doubts(source, column, own[column])]
        for column, values in own.items():
            self._admitted[column].append(values.assign(file=source))
        return notes[:1]

    def _doubts(self, source: str, column: str, values: pd.DataFrame) -> list[Note]:
        span = int(values["start"].min()), int(values["start"].max())
        rows = period_versions(self._store, self._site, column, self._minutes, span)
        rows = rows[~rows["dated"]]
        files = {number: about_import(self._store, number)[0] for number in set(rows["import"].tolist())}
        stored = pd.DataFrame(
            {"start": rows["start"], "value": rows["value"], "file": pd.Series(rows["import"]).map(files)}
        )
        held = pd.concat([stored, *self._admitted[column]]).drop_duplicates("start", keep="last")
        both = values.merge(held, on="start", suffixes=("", "_held"))
        both = both[(both["value"] != 0) | (both["value_held"] != 0)]
        is_other = np.array([_kind(file) != _kind(source) for file in both["file"]], bool)
        changed = both[is_other & differ(both["value_held"].to_numpy(), both["value"].to_numpy())]
        if 2 * len(changed) <= len(both):
            return []
        days = (changed["start"] // 86_400).nunique()
        about: dict[str, str | int | float] = {"file": _shown(source), "column": column, "days": days}
        about["other"] = _shown(changed["file"].iloc[-1])
        if days <= _LONGEST_UPDATE_DAYS:
            return [
                Note(
                    "{file} and {other} both give {column}, and the later replaces the other. "
                    "If they are two vendors' forecasts, name each one's source.",
                    about,
                )
            ]
        raise InputError(
            Note(
                "{file} and {other} differ in {column} on {days} days. Are they two vendors' forecasts? "
                "If so, name this file's source. If it revises the other, its source is default.",
                about,
            ),
            Question("source", "NAME", (DEFAULT_SOURCE,)),
            shell_advice="Give",
        )


def respelt_sources(store: Store, columns: Iterable[str]) -> list[Note]:
    """A warning for each new source that differs from another only in capitals, spaces or punctuation."""
    known = dict.fromkeys(map(source_of, stored_columns(store)))
    notes = []
    for new in dict.fromkeys(map(source_of, columns)):
        alike = [other for other in known if _letters(other) == _letters(new)]
        if alike and new not in known:
            template = Note("{source} is a new source beside {other}. If they are one vendor, spell its name alike.")
            notes.append(replace(template, values={"source": repr(new), "other": repr(alike[0])}))
        known[new] = None
    return notes


def _letters(source: str) -> str:
    return re.sub(r"[\W_]+", "", source.casefold())


@lru_cache(maxsize=1024)
def _kind(source: str) -> str:
    """A file's name without its folder, its ending and its numbers, which are the same in one vendor's files."""
    return re.sub(r"[\W\d_]+", "", PurePath(source).stem.casefold())


def _shown(source: str) -> str:
    return PurePath(source).name
