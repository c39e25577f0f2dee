"""Whole local days of one view's data, laid out for the rules."""

from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.periods import DAY, Floats, span_periods, to_seconds
from sunbid.screening.reasons import Verdicts
from sunbid.screening.sun import highest_sine, solar_time
from sunbid.site import Site

if TYPE_CHECKING:
    from sunbid.screening.view import ScreenedView

Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]
_Item = TypeVar("_Item", bound=np.generic)

WEEK = 7
"""The days before its own that a value is compared with."""


@dataclass(frozen=True)
class Days:
    """The periods of some whole local days, and the sun over the site in each."""

    first: date
    last: date
    timezone: str
    minutes: int
    latitude: float
    longitude: float

    @cached_property
    def starts(self) -> pd.DatetimeIndex:
        return span_periods(self.first, self.last, self.timezone, self.minutes)

    @cached_property
    def seconds(self) -> Integers:
        return to_seconds(self.starts)

    @cached_property
    def _clock(self) -> Integers:
        return to_seconds(self.starts.tz_convert(self.timezone).tz_localize(None))

    @cached_property
    def number(self) -> Integers:
        """Each period's day, counted from 0."""
        return self._clock // 86_400 - self._clock[0] // 86_400

    @cached_property
    def slot(self) -> Integers:
        """Each period's place on the clock, counted from 0 at midnight."""
        return self._clock % 86_400 // (60 * self.minutes)

    @cached_property
    def _cells(self) -> Integers:
        return self.number * (1440 // self.minutes) + self.slot

    @cached_property
    def openings(self) -> Integers:
        """The position of each day's first period."""
        return self.number.searchsorted(np.arange(self.number[-1] + 1))

    @cached_property
    def sine(self) -> Floats:
        """The sine of the sun's height at mid-period."""
        return solar_time(self.seconds + 30 * self.minutes, self.latitude, self.longitude).sine

    @cached_property
    def highest_sine(self) -> Floats:
        return highest_sine(self.seconds, self.minutes, self.latitude, self.longitude)

    def pick(self, values: NDArray[_Item], starts: pd.DatetimeIndex, absent: float) -> NDArray[_Item]:
        """Select the values for `starts` from an array with one for each period. Other times get `absent`."""
        seconds = to_seconds(starts)
        first = (int(seconds[0]) - int(self.seconds[0])) // (60 * self.minutes)
        if self.seconds[first : first + len(seconds)].tobytes() == seconds.tobytes():
            return values[first : first + len(seconds)].copy()
        places = self.seconds.searchsorted(seconds).clip(max=len(values) - 1)
        return np.where(self.seconds[places] == seconds, values[places], absent).astype(values.dtype)

    def highest(self, values: Floats) -> Floats:
        """Each day's highest value, or NaN if it has none."""
        return np.fmax.reduceat(values, self.openings)

    def lowest(self, values: Floats) -> Floats:
        return np.fmin.reduceat(values, self.openings)

    def total(self, values: Floats | Mask) -> Floats:
        """Each day's sum of the values that are there."""
        present = values if values.dtype == bool else np.where(np.isnan(values), 0.0, values)
        return np.add.reduceat(present, self.openings, dtype=float)

    def table(self, values: Floats) -> Floats:
        """A row for each day, and a column for each place on the clock."""
        table = np.full((len(self.openings), 1440 // self.minutes), np.nan)
        table.reshape(-1)[self._cells] = values
        return table


def days_around(site: Site, seconds: Integers, minutes: int, before: int, after: int) -> Days:
    """The days that hold these moments, with `before` more in front and `after` more behind."""
    zone = ZoneInfo(site.timezone)
    first = datetime.fromtimestamp(int(seconds.min()), zone).date() - before * DAY
    last = datetime.fromtimestamp(int(seconds.max()), zone).date() + after * DAY
    place = (site.pv.latitude, site.pv.longitude) if site.pv else (0.0, 0.0)
    return _days(first, last, site.timezone, minutes, *place)


_days = lru_cache(maxsize=32)(Days)


def week_before(daily: Floats) -> Floats:
    """For each day, a row with the values of the seven days before it."""
    return np.concatenate([np.full(WEEK, np.nan), daily])[np.arange(len(daily))[:, None] + np.arange(WEEK)]


def usual(daily: Floats) -> Floats:
    """For each day, the median of the seven days before it, or NaN if fewer than three of them have a value."""
    ranked = np.sort(week_before(daily), axis=1)
    count = (~np.isnan(ranked)).sum(axis=1)
    return np.where(count >= 3, ranked[np.arange(len(ranked)), count // 2], np.nan)


class Window:
    """What a rule can read: one view's values over some `Days`."""

    def __init__(self, view: "ScreenedView", days: Days) -> None:
        self.view = view
        self.site = view.site
        self.days = days
        self.hours = days.minutes / 60
        """The length of a period."""
        self._raw: dict[str, Floats] = {}
        self._set_aside: dict[str, Verdicts] = {}
        self._possible: dict[str, Floats] = {}

    def raw(self, column: str) -> Floats:
        """The values as they are on the record."""
        if column not in self._raw:
            self._raw[column] = self.view.raw.values(column, self.days.starts)
        return self._raw[column]

    def set_aside(self, column: str) -> Verdicts:
        """The reason for each value that is set aside."""
        if column not in self._set_aside:
            self._set_aside[column] = self.view.set_aside_in(self, column)
        return self._set_aside[column]

    def possible(self, column: str) -> Floats:
        """The values less those that are set aside."""
        if column not in self._possible:
            values = self.raw(column)
            if self.view.holds(column) and np.count_nonzero(self.set_aside(column)):
                values = np.where(self.set_aside(column), np.nan, values)
            self._possible[column] = values
        return self._possible[column]

    def periods_in(self, hours: float) -> int:
        return max(1, round(hours / self.hours))

    @property
    def full_output_mwh(self) -> float:
        """What the plant gives in a period at its capacity."""
        return self.site.pv.capacity_mw * self.hours if self.site.pv else 0.0

    @cached_property
    def pv_available(self) -> Floats:
        """The share of the plant that declared outages leave."""
        return self.site.availability("pv", self.days.starts, self.days.minutes)
