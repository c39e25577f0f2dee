"""Whole local days of one view's data, laid out for the rules."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property, lru_cache
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.periods import DAY, Floats, span_periods, to_seconds
from sunbid.screening.reasons import Verdicts
from sunbid.screening.sun import highest_sine, solar_time
from sunbid.site import Site
from sunbid.site.history import AsOf, or_mean_of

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
        return pick(self.seconds, values, to_seconds(starts), absent)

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


def pick(seconds: Integers, values: NDArray[_Item], wanted: Integers, absent: float) -> NDArray[_Item]:
    """A new array of the `values` at the `wanted` Unix times. A time that is not among `seconds` gets `absent`."""
    first = seconds.searchsorted(wanted[0])
    consecutive = slice(first, first + len(wanted))
    if seconds[consecutive].tobytes() == wanted.tobytes():
        return values[consecutive].copy()
    places = seconds.searchsorted(wanted).clip(max=len(values) - 1)
    return np.where(seconds[places] == wanted, values[places], absent).astype(values.dtype)


def first_and_last_day(seconds: Integers, timezone: str) -> tuple[date, date]:
    """The local days of the earliest and the latest of these Unix times."""
    zone = ZoneInfo(timezone)
    first = datetime.fromtimestamp(seconds.item(seconds.argmin()), zone)
    last = datetime.fromtimestamp(seconds.item(seconds.argmax()), zone)
    return first.date(), last.date()


def site_days(site: Site, first: date, last: date, minutes: int) -> Days:
    """The site's days from `first` to `last`, both included, in periods of `minutes`."""
    place = (site.pv.latitude, site.pv.longitude) if site.pv else (0.0, 0.0)
    return _days(first, last, site.timezone, minutes, *place)


def days_around(site: Site, seconds: Integers, minutes: int, before: int, after: int) -> Days:
    """The days that hold these Unix times, with `before` more in front and `after` more behind."""
    first, last = first_and_last_day(seconds, site.timezone)
    return site_days(site, first - before * DAY, last + after * DAY, minutes)


_days = lru_cache(maxsize=128)(Days)


def previous(values: Floats, periods: int = 1) -> Floats:
    """For each period, the value that many periods earlier."""
    return np.concatenate([np.full(periods, np.nan), values])[: len(values)]


def following(values: Floats, periods: int = 1) -> Floats:
    return np.concatenate([values, np.full(periods, np.nan)])[periods:]


def week_before(daily: Floats) -> Floats:
    """For each day, a row with the values of the seven days before it."""
    return np.concatenate([np.full(WEEK, np.nan), daily])[np.arange(len(daily))[:, None] + np.arange(WEEK)]


def usual(daily: Floats) -> Floats:
    """For each day, the median of the seven days before it, or NaN if fewer than three of them have a value."""
    ranked = np.sort(week_before(daily), axis=1)
    count = (~np.isnan(ranked)).sum(axis=1)
    return np.where(count >= 3, ranked[np.arange(len(ranked)), count // 2], np.nan)


class Window:
    """What a rule can read: the values that one view knows over some `Days`, as arrays with one for each period.

    Args:
        site: The settings that the values are judged by.
        known: A view of the record itself.
        days: The days to read.
        curtailed: The Unix starts of the periods in which we told the plant to hold back.
        find_impossible: Gives the reason for each value of a column that is set aside. Rules need it to compare their
            column with the possible values of another.
    """

    def __init__(
        self,
        site: Site,
        known: AsOf,
        days: Days,
        curtailed: Sequence[int],
        find_impossible: Callable[["Window", str], Verdicts],
    ) -> None:
        self.site = site
        self.days = days
        self.hours = days.minutes / 60
        """The length of a period."""
        self._known = known
        self._curtailed = curtailed
        self._find_impossible = find_impossible
        self._raw: dict[str, Floats] = {}
        self._set_aside: dict[str, Verdicts] = {}
        self._possible: dict[str, Floats] = {}
        self._since = -math.inf
        self._until = math.inf

    def raw(self, column: str) -> Floats:
        """The values before screening."""
        if column not in self._raw:
            self._raw[column] = self._read(column)
        return self._raw[column]

    def _read(self, column: str) -> Floats:
        since, until = self._known.unchanged_between(column, self.days.seconds[0], self.days.seconds[-1])
        self._since = max(self._since, since)
        self._until = min(self._until, until)
        return self._known.values(column, self.days.starts)

    def unread(self, column: str) -> Mask:
        """The periods for which the record has no value of this column."""
        return np.isnan(self.raw(column))

    def known_at(self, column: str) -> Floats:
        """The Unix time at which each value was published."""
        return np.where(np.isnan(self.raw(column)), np.nan, self._known.known_at(column, self.days.starts))

    def set_aside(self, column: str) -> Verdicts:
        """The reason for each value that is set aside."""
        if column not in self._set_aside:
            empty = np.isnan(self.raw(column)).all()
            no_verdicts = np.zeros(len(self.days.seconds), dtype=np.int8)
            self._set_aside[column] = no_verdicts if empty else self._find_impossible(self, column)
        return self._set_aside[column]

    def possible(self, column: str) -> Floats:
        """The values less those that are set aside."""
        if column not in self._possible:
            self._possible[column] = np.where(self.set_aside(column), np.nan, self.raw(column))
        return self._possible[column]

    def possible_from_any_source(self, column: str) -> Floats:
        """The default source's `possible` values, and where it has none, the mean of the named sources'."""
        named = [self.possible(name) for name in self._known.columns if name.startswith(f"{column}@")]
        return or_mean_of(self.possible(column), named)

    def unchanged_between(self) -> tuple[float, float]:
        """The span of Unix times in which a view would have given the same for every column that was read so far."""
        return self._since, self._until

    @property
    def curtailed_by_us(self) -> Mask:
        return np.isin(self.days.seconds, self._curtailed)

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
