"""Everything a site has been told, and when. Decisions get an `AsOf` view and have no other way to data."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.columns import COLUMNS, in_usual_order, is_column, plain_of
from sunbid.common.errors import InputError
from sunbid.common.periods import Floats, to_seconds
from sunbid.site import Site

_Part = Literal["values", "known_at"]


def published_at(site: Site, column: str, starts: pd.DatetimeIndex, minutes: int) -> pd.DatetimeIndex:
    """When each period's value counts as known, unless its issue or arrival time says otherwise.

    A reading is known at its period's end, and an intraday price at its start. Day-ahead prices and forecasts are known
    at a set time on the day before, and imbalance prices `market.imbalance_lag_days` after the day.
    """
    timing = COLUMNS[column].timing
    market = site.market
    if timing == "metered":
        return starts + pd.Timedelta(minutes=minutes)
    if timing == "intraday":
        return starts
    days, clock = {
        "day-ahead": (-1, market.results_time),
        "forecast": (-1, market.forecast_time),
        "imbalance": (1 + market.imbalance_lag_days, time()),
    }[timing]
    midnights = starts.tz_convert(site.timezone).tz_localize(None).normalize()
    local = midnights + pd.Timedelta(days=days, hours=clock.hour, minutes=clock.minute)
    later = np.zeros(len(local), dtype=bool)
    return local.tz_localize(site.timezone, ambiguous=later, nonexistent="shift_forward").tz_convert("UTC")


def or_mean_of(values: Floats, others: Sequence[Floats]) -> Floats:
    """The values, with each gap filled by the mean of those of the `others` that have a value there."""
    if not others:
        return values
    count = np.isfinite(others).sum(axis=0)
    return np.where(np.isnan(values) & (count > 0), np.nansum(others, axis=0) / count.clip(min=1), values)


@dataclass(frozen=True)
class Values:
    """One column's values from one source, with the moment at which each became known."""

    column: str
    starts: pd.DatetimeIndex
    values: Floats
    known_at: pd.DatetimeIndex


@dataclass(frozen=True)
class _Track:
    """All versions of one column, sorted by start and then by precedence."""

    starts: NDArray[np.int64]
    values: Floats
    known_at: NDArray[np.int64]

    @cached_property
    def first_known_at(self) -> int:
        return int(self.known_at.min())

    @cached_property
    def has_revisions(self) -> bool:
        return bool((self.starts[1:] == self.starts[:-1]).any())

    def read(self, part: _Part, wanted: NDArray[np.int64], moment: float) -> Floats:
        """For each wanted start, that `part` of the latest version known at `moment`, or NaN."""
        rows = self.rows_at(wanted, moment)
        return np.where(rows < 0, np.nan, getattr(self, part)[rows])

    def rows_at(self, wanted: NDArray[np.int64], moment: float) -> NDArray[np.intp]:
        """For each wanted start, the row of the latest version known at `moment`, or -1."""
        rows = self.starts.searchsorted(wanted, side="right") - 1
        if not self.has_revisions:
            return np.where((self.starts[rows] == wanted) & (self.known_at[rows] <= moment), rows, -1)
        found = np.full(len(wanted), -1)
        todo = np.arange(len(wanted))
        while len(todo):
            exists = (rows >= 0) & (self.starts[rows] == wanted[todo])
            known = exists & (self.known_at[rows] <= moment)
            found[todo[known]] = rows[known]
            too_new = exists & ~known
            todo = todo[too_new]
            rows = rows[too_new] - 1
        return found


class History:
    """A site's data in its market periods. Where two sources hold the same period, the later in `sources` wins."""

    def __init__(self, sources: Iterable[Values], period_minutes: int) -> None:
        self.period_minutes = period_minutes
        by_column: dict[str, list[Values]] = {}
        for source in sources:
            by_column.setdefault(source.column, []).append(source)
        self._tracks: dict[str, _Track] = {}
        for column, parts in by_column.items():
            starts = np.concatenate([to_seconds(part.starts) for part in parts])
            values = np.concatenate([np.asarray(part.values, dtype=float) for part in parts])
            known_at = np.concatenate([to_seconds(part.known_at) for part in parts])
            rows = np.flatnonzero(~np.isnan(values))
            rows = rows[np.argsort(starts[rows], kind="stable")]
            if len(rows):
                self._tracks[column] = _Track(starts[rows], values[rows], known_at[rows])
        self._columns = tuple(in_usual_order([*COLUMNS, *self._tracks]))

    @classmethod
    def from_frame(cls, site: Site, frame: pd.DataFrame, period_minutes: int = 60) -> "History":
        """A history from plain-layout columns indexed by period start, dated by `published_at`."""
        starts = frame.index
        if not isinstance(starts, pd.DatetimeIndex) or starts.tz is None:
            raise InputError("The frame's index must hold the periods' starts, with a time zone.")
        if unknown := sorted(name for name in frame.columns if not is_column(str(name))):
            raise InputError(f"The frame has the unknown column {unknown[0]!r}. Known columns: {', '.join(COLUMNS)}.")
        sources = (
            Values(name, starts, frame[name].to_numpy(dtype=float), published_at(site, name, starts, period_minutes))
            for name in frame.columns
        )
        return cls(sources, period_minutes)

    def member(self, key: str) -> "History":
        """The history of that member of a company. A single site is its own only member."""
        return self

    def as_of(self, moment: datetime) -> "AsOf":
        """What was known at `moment`."""
        return AsOf(self, moment.timestamp())

    def hindsight(self) -> "AsOf":
        """Everything, with its latest revision. For settlement, scoring and the `perfect` bound only."""
        return AsOf(self, float("inf"))


class AsOf:
    """The history as it stood at one moment. What was not yet known reads as NaN, like what is missing."""

    def __init__(self, history: History, seconds: float) -> None:
        self.__history = history
        self.seconds = seconds
        """The moment, as Unix time."""
        self.period_minutes = history.period_minutes

    @property
    def columns(self) -> tuple[str, ...]:
        """The fixed columns, and all others that the history ever has. Only `holds` says which are known by now."""
        return self.__history._columns

    def held_as(self, *plain: str) -> list[str]:
        """The known columns in which any source gives one of these plain columns, the default source's first."""
        named = [column for column in self.columns[len(COLUMNS) :] if plain_of(column) in plain]
        return list(filter(self.holds, dict.fromkeys((*plain, *named))))

    def from_any_source(self, column: str, starts: pd.DatetimeIndex) -> Floats:
        """The default source's `values`, and where it has none, the mean of the named sources'."""
        named = [self.values(name, starts) for name in self.held_as(column) if name != column]
        return or_mean_of(self.values(column, starts), named)

    def earlier(self, moment: datetime) -> "AsOf":
        """The view at `moment`, or this one if that lies ahead: a view can only be wound back."""
        return AsOf(self.__history, min(self.seconds, moment.timestamp()))

    def member(self, key: str) -> "AsOf":
        """The same moment in the history of that member of a company. A single site is its own only member."""
        return self

    def values(self, column: str, starts: pd.DatetimeIndex) -> Floats:
        """The latest known value for each of `starts`."""
        track = self.__history._tracks.get(column)
        if track is None:
            return np.full(len(starts), np.nan)
        return track.read("values", to_seconds(starts), self.seconds)

    def known_at(self, column: str, starts: pd.DatetimeIndex) -> Floats:
        """The Unix time at which the latest value of each of `starts` was published, or NaN where there is none."""
        track = self.__history._tracks.get(column)
        if track is None:
            return np.full(len(starts), np.nan)
        return track.read("known_at", to_seconds(starts), self.seconds)

    def curtailed_by_us(self, starts: pd.DatetimeIndex) -> NDArray[np.bool_]:
        """For each period, whether a set-point told the plant to hold back. Only a screened view knows of any."""
        return np.zeros(len(starts), dtype=bool)

    def holds(self, column: str) -> bool:
        """Whether any value of the column is known. It is quicker than `extent`."""
        track = self.__history._tracks.get(column)
        return track is not None and track.first_known_at <= self.seconds

    def unchanged_between(self, column: str, first: int, last: int) -> tuple[float, float]:
        """The span of moments in which every view reads the same as this one, for the starts from `first` to `last`.

        All four are Unix times, and the span does not include its end. It says when earlier work can be used again.
        Since its end lies in the view's future, no result may depend on it.
        """
        track = self.__history._tracks.get(column)
        if track is None:
            return -math.inf, math.inf
        rows = slice(*track.starts.searchsorted([first, last + 1]))
        changes = np.append(track.known_at[rows], float(track.first_known_at))
        past = changes <= self.seconds
        return changes.max(where=past, initial=-math.inf), changes.min(where=~past, initial=math.inf)

    def is_view_of(self, history: History) -> bool:
        return self.__history is history

    def frame(self, columns: Iterable[str], starts: pd.DatetimeIndex) -> pd.DataFrame:
        """`values` of several columns."""
        return pd.DataFrame({column: self.values(column, starts) for column in columns}, index=starts)

    def extent(self, column: str) -> tuple[pd.Timestamp, pd.Timestamp] | None:
        """The first and the last start that have a known value, or None if there is none."""
        track = self.__history._tracks.get(column)
        if track is None or not self.holds(column):
            return None
        known = track.known_at <= self.seconds
        first = track.starts[known.argmax()]
        last = track.starts[::-1][known[::-1].argmax()]
        return pd.Timestamp(first, unit="s", tz=UTC), pd.Timestamp(last, unit="s", tz=UTC)
