"""The plant's past and the day to forecast, period by period. Output is in shares of the available capacity."""

from collections.abc import Set
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.periods import DAY, Floats, local_day, to_seconds
from sunbid.models.daytable import DayTable, days_ago
from sunbid.models.pv.physical import SKY_COLUMNS, first_guess
from sunbid.models.pv.sun import Sun, plant_of, sun_in
from sunbid.models.pv.weather import WeatherReader
from sunbid.screening.curtailment import training_output
from sunbid.screening.rules.pv import LEAST_AVAILABLE
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.site.plant import Pv

Mask = NDArray[np.bool_]
EARLIER_SKY = "sky_a_day_earlier"
"""What stands in `Record.weather` for a missing forecast of the sky."""
_AMPLE_DAYS = 120
_USUAL_CLEARNESS = 0.6
_FRESH_DAYS, _USELESS_DAYS = 2, 10
"""A forecast of the sky is taken to lose its skill between these numbers of days ahead."""


@dataclass(frozen=True)
class Record:
    first: date
    table: DayTable
    rows: NDArray[np.int64]
    """Each period's day, counted from `first`. The last is the day to forecast."""
    minutes: int
    sun: Sun
    available: Floats
    output: Floats
    """NaN where the reading is missing, in doubt, after the cut-off, or was held back."""
    left_out: Mask
    """Readings that no model is trained on. Those of a silent day stay in `output`, since they may be true."""
    weather: dict[str, Floats]
    """The forecast columns in use."""
    lacking: bool
    """Whether the day to forecast lacks a column that the week before it had."""
    guess: Floats
    """The output that physics or the vendor expects. NaN on a day that lacks a column in use."""
    staleness: Floats
    """From 0, where the forecast of the sky is fresh, to 1, where it is too old to say anything."""

    @cached_property
    def today(self) -> int:
        return int(self.rows[-1])

    @cached_property
    def forecastable(self) -> Mask:
        return (self.sun.clear_share > 0) & ~np.isnan(self.guess)

    @cached_property
    def learnable(self) -> Mask:
        return self.forecastable & ~np.isnan(self.output) & ~self.left_out

    @cached_property
    def sample(self) -> Mask:
        """One learnable period from each hour, by turns, so that short periods cost no more time than hours do."""
        per_hour = 60 // self.minutes
        hours, within = np.divmod(to_seconds(self.table.starts) // (self.minutes * 60), per_hour)
        return self.learnable & (within == (hours + hours // 24) % per_hour)

    def day_count(self, periods: Mask) -> int:
        return _day_count(self.rows, periods)

    def daily_mean(self, values: Floats) -> Floats:
        """One value for each day, in which a period counts by its clear-sky output."""
        clear = self.sun.clear_share
        return np.bincount(self.rows, values * clear) / (np.bincount(self.rows, clear) + 1e-9)

    def since(self, first: date) -> Self:
        """The record without the days before `first`."""
        skipped = (first - self.first).days
        if skipped <= 0:
            return self
        kept = slice(self.rows.searchsorted(skipped), None)
        (days, times) = self.table.shape
        return replace(
            self,
            first=first,
            table=DayTable(self.table.starts[kept], self.table.cells[kept] - skipped * times, (days - skipped, times)),
            rows=self.rows[kept] - skipped,
            sun=Sun(*(values[kept] for values in self.sun)),
            weather={name: values[kept] for name, values in self.weather.items()},
            **{name: getattr(self, name)[kept] for name in ("available", "output", "left_out", "guess", "staleness")},
        )


def read_record(site: Site, known: AsOf, earliest: date, day: date, reader: WeatherReader) -> Record:
    """The record from `earliest`, or from the first reading if that is later, to the end of `day`."""
    pv = plant_of(site)
    minutes = known.period_minutes
    metered = known.extent("pv_mwh")
    first = max(earliest, min(day - 2 * DAY, local_day(metered[0], site.timezone) if metered else day))
    table = DayTable.of(first, day, site.timezone, minutes)
    starts = table.starts
    rows = table.cells // table.shape[1]
    sun = sun_in(pv, starts, minutes)
    available = site.declared_by(known.seconds).availability("pv", starts, minutes)

    readings, left_out = training_output(site, known.earlier(site.readings_cutoff(day)), starts)
    shares = readings / (pv.capacity_mw * minutes / 60) / available.clip(min=LEAST_AVAILABLE)
    output = np.where(available < LEAST_AVAILABLE, np.nan, shares).clip(0, 1)

    weather = reader.read(known, first, starts, rows, sun)
    week = rows >= rows[-1] - 7
    lacking = any(np.isnan(values[-1]) and not np.isnan(values[week]).all() for values in weather.values())
    given = weather
    weather = _in_use(given, rows, ~np.isnan(output))
    if not SKY_COLUMNS & weather.keys():
        weather |= _sky_a_day_earlier(pv, sun, given, rows)
    guess = first_guess(pv, sun, weather)
    staleness = _staleness(known, starts, SKY_COLUMNS & weather.keys())
    return Record(first, table, rows, minutes, sun, available, output, left_out, weather, lacking, guess, staleness)


def _sky_a_day_earlier(pv: Pv, sun: Sun, weather: dict[str, Floats], rows: NDArray[np.int64]) -> dict[str, Floats]:
    """For a day with no forecast of the sky: how clear each day before was forecast to be, if the last one was.

    Weather persists, and that forecast is a day fresher than the last whole day of readings.
    """
    eve = rows == rows[-1] - 1
    columns = {name: values for name, values in weather.items() if not np.isnan(values[eve]).any()}
    if not SKY_COLUMNS & columns.keys():
        return {}
    clearness = np.bincount(rows, first_guess(pv, sun, columns)) / (np.bincount(rows, sun.clear_share) + 1e-9)
    return {EARLIER_SKY: np.nan_to_num(days_ago(clearness, 1), nan=_USUAL_CLEARNESS)[rows]}


def _staleness(known: AsOf, starts: pd.DatetimeIndex, columns: Set[str]) -> Floats:
    """Going by the latest issued of the columns."""
    if not columns:
        return np.zeros(len(starts))
    issued = np.fmax.reduce([known.known_at(column, starts) for column in columns])
    days_ahead = np.nan_to_num(to_seconds(starts) - issued) / 86400
    return ((days_ahead - _FRESH_DAYS) / (_USELESS_DAYS - _FRESH_DAYS)).clip(0, 1)


def _day_count(rows: NDArray[np.int64], periods: Mask) -> int:
    return int(np.count_nonzero(np.bincount(rows[periods])))


def _in_use(weather: dict[str, Floats], rows: NDArray[np.int64], metered: Mask) -> dict[str, Floats]:
    """The columns that the last day has, less those so new that they would cost most of the history."""
    days = {
        name: _day_count(rows, metered & ~np.isnan(values))
        for name, values in weather.items()
        if not np.isnan(values[-1])
    }
    longest = max((days[name] for name in days if name in SKY_COLUMNS), default=_day_count(rows, metered))
    return {name: weather[name] for name, count in days.items() if count >= min(0.75 * longest, _AMPLE_DAYS)}
