"""Series laid out as a table with a row for each local day and a column for each time on the clock."""

from dataclasses import dataclass
from datetime import date, time
from functools import lru_cache
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import convolve1d, maximum_filter1d
from scipy.signal import lfilter

from sunbid.common.periods import DAY, Floats, local_moment, span_periods, to_seconds

_BLOCK_DAYS = 64


@dataclass(frozen=True)
class DayTable:
    """Where each period of some days falls in such a table. Markets and shifts follow the clock, not UTC."""

    starts: pd.DatetimeIndex
    cells: NDArray[np.int64]
    shape: tuple[int, int]

    @classmethod
    def of(cls, first: date, last: date, timezone: str, minutes: int, column_minutes: int | None = None) -> Self:
        """The layout of periods of `minutes`, in columns of the same length unless `column_minutes` is given."""
        width = 60 * (column_minutes or minutes)
        starts, clock = _blocks(first.toordinal() // _BLOCK_DAYS, last.toordinal() // _BLOCK_DAYS, timezone, minutes)
        midnights = [int(local_moment(day, time(), timezone).timestamp()) for day in (first, last + DAY)]
        span = slice(*to_seconds(starts).searchsorted(midnights))
        cells = (clock[span] - (first - date(1970, 1, 1)).days * 86400) // width
        return cls(starts[span], cells, ((last - first).days + 1, 86400 // width))

    def fold(self, values: Floats) -> Floats:
        """The table of one value for each period. A cell holds the mean of its periods, or NaN if it has none."""
        present = np.isfinite(values)
        size = self.shape[0] * self.shape[1]
        cells = self.cells[present]
        sums = np.bincount(cells, values[present], minlength=size)
        with np.errstate(invalid="ignore"):
            return (sums / np.bincount(cells, minlength=size)).reshape(self.shape)

    def unfold(self, table: Floats) -> Floats:
        """One value for each period, from a table or a stack of tables."""
        return table.reshape(*table.shape[:-2], -1)[..., self.cells]


@lru_cache(maxsize=16)
def _blocks(first: int, last: int, timezone: str, minutes: int) -> tuple[pd.DatetimeIndex, NDArray[np.int64]]:
    """The starts in some fixed blocks of days, and their local times in seconds. Tables are cut out of these."""
    first_day = date.fromordinal(first * _BLOCK_DAYS)
    starts = span_periods(first_day, date.fromordinal((last + 1) * _BLOCK_DAYS), timezone, minutes)
    return starts, to_seconds(starts.tz_convert(timezone).tz_localize(None))


def ratio(top: Floats, bottom: NDArray[np.floating] | NDArray[np.integer]) -> Floats:
    """A quotient that is NaN, without a warning, where the divisor is zero."""
    return top / np.where(bottom == 0, np.nan, bottom)


def known_mean(values: Floats, axis: int = 0, weights: Floats | float = 1.0) -> Floats:
    """The weighted mean of what is not NaN, and NaN where nothing is."""
    weights = np.where(np.isnan(values), 0.0, weights)
    return ratio((np.nan_to_num(values) * weights).sum(axis), weights.sum(axis))


def carried_down(table: Floats) -> Floats:
    """The table with each gap filled from the latest earlier day that has that time."""
    rows = np.where(np.isnan(table), 0, np.arange(len(table))[:, None])
    return np.take_along_axis(table, np.maximum.accumulate(rows), axis=0)


def filled_across(profile: Floats) -> Floats:
    """One day with its gaps bridged from the neighbouring times. It needs at least one value."""
    times = np.arange(len(profile))
    present = ~np.isnan(profile)
    return np.interp(times, times[present], profile[present], period=len(profile))


def lagged(table: Floats, days: int = 1) -> Floats:
    """For each day, the row of `days` days before. The first row stands in for those before it."""
    return np.concatenate([table[:1]] * min(days, len(table)) + [table[: max(len(table) - days, 0)]])


def days_ago(table: Floats, days: int) -> Floats:
    """As `lagged`, but the first days get zeros: their own readings would leak the outcome into the features."""
    return np.concatenate([np.zeros_like(table[:days]), table[:-days]])


def rolling_sum(table: Floats, reach: int) -> Floats:
    """Sums over each time and `reach` more on either side, within the day."""
    return convolve1d(table, np.ones(2 * reach + 1), axis=1, mode="constant")


def shifted(table: Floats, columns: int) -> Floats:
    """For each time, the value `columns` later on the same day. The day's ends stand in beyond them."""
    return table.take(np.arange(table.shape[1]) + columns, axis=1, mode="clip")


def fading_sum(table: Floats, rate: float) -> Floats:
    """The sum of each row and those before it, in which each row back weighs the share `rate` less."""
    return lfilter([1.0], [1.0, rate - 1], table, axis=0) if table.size else np.zeros(table.shape)


def fading_mean(table: Floats, rate: float, prior_weight: float = 0.0) -> Floats:
    """The exponentially weighted mean of each row and those before it, ignoring NaN. Each row back weighs the share
    `rate` less.

    `prior_weight` is the weight of a prior of zero. Without it, a time with no value so far gives NaN.
    """
    missing = np.isnan(table)
    weights = fading_sum(1.0 - missing, rate) + prior_weight
    means = fading_sum(np.where(missing, 0.0, table), rate) / np.where(weights < 1e-100, np.nan, weights)
    # After years of gaps the weights fade to nothing, and the last mean stands.
    return carried_down(means) if np.isnan(means).any() else means


def anomaly(table: Floats, rate: float) -> Floats:
    """Each day less the fading mean of the days before it; zero where either is unknown."""
    if np.isnan(table).all():
        return np.zeros(table.shape)
    return np.nan_to_num(table - lagged(fading_mean(table, rate)))


def day_mean(table: Floats) -> Floats:
    """Each day's mean, as a column."""
    return table.mean(axis=1, keepdims=True)


def rolling_highest(table: Floats, days: int) -> Floats:
    """For each day, the highest value at each time in the `days` days that end with it. The table has no gaps."""
    return maximum_filter1d(table, days, axis=0, mode="nearest", origin=(days - 1) // 2)
