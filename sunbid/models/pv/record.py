"""The plant's past and the day to forecast, period by period. Output is in shares of the available capacity."""

from collections.abc import Set
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.columns import from_source
from sunbid.common.periods import DAY, Floats, local_day, to_seconds
from sunbid.models.daytable import DayTable, days_ago, rolling_sum
from sunbid.models.pv.physical import BLEND, SKY_COLUMNS, first_guess
from sunbid.models.pv.sources import VENDORS_SHARE, blend_sources, staleness_of
from sunbid.models.pv.sun import Sun, plant_of, sun_in
from sunbid.models.pv.weather import USUAL_COLUMNS, WeatherReader
from sunbid.screening.curtailment import training_output
from sunbid.screening.rules.forecasts import VENDOR
from sunbid.screening.rules.pv import LEAST_AVAILABLE
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.site.plant import Pv

Mask = NDArray[np.bool_]
EARLIER_SKY = "sky_a_day_earlier"
"""What stands in `Record.weather` for a missing forecast of the sky."""
_AMPLE_DAYS = 120
"""A column with this many days is used even if the others have far more."""
_AMPLE_FURTHER_DAYS = 365
"""The days that any other column needs for that, if it is not among the main source's usual ones."""
_UNKNOWN_CLEARNESS = 0.6
"""Stands in `EARLIER_SKY` after a day that had no forecast of the sky."""


@dataclass(frozen=True)
class Record:
    """What was known at the gate closure of its last day, which is the one to forecast. Arrays are by period."""

    pv: Pv
    first: date
    table: DayTable
    rows: NDArray[np.int64]
    """Each period's day, counted from `first`."""
    minutes: int
    readings_cutoff: pd.Timestamp
    sun: Sun
    available: Floats
    """The share of the plant that declared outages leave."""
    output: Floats
    """NaN where the reading is missing, in doubt, after the cut-off, or was held back."""
    left_out: Mask
    """Readings that no model is trained on. Those of a dark plant stay in `output`, since they may be true."""
    weather: dict[str, Floats]
    """The forecast columns in use."""
    lacks_a_column: bool
    """Whether the day to forecast lacks a column that the week before it had."""
    late_sources: tuple[str, ...]
    """Where there are several sources: those that the week before had, and the day to forecast lacks."""
    staleness: Floats
    """From 0, where the forecast of the sky is fresh, to 1, where it is too old to say anything."""

    @cached_property
    def today(self) -> int:
        """The row of the day to forecast."""
        return int(self.rows[-1])

    @cached_property
    def is_today(self) -> Mask:
        """Which periods belong to the day to forecast."""
        return self.rows == self.today

    @cached_property
    def day_begins(self) -> NDArray[np.int64]:
        """Each day's first period."""
        return self.rows.searchsorted(np.arange(self.today + 1))

    @property
    def day(self) -> date:
        return self.first + self.today * DAY

    @property
    def sky_columns(self) -> Set[str]:
        """The columns in use that say how sunny a day will be."""
        return SKY_COLUMNS & self.weather.keys()

    @property
    def vendors_share(self) -> Floats | float:
        """How far the first guess has been fitted to the plant by a vendor, from 0 to 1."""
        return self.weather.get(VENDORS_SHARE, float(VENDOR in self.weather))

    @cached_property
    def guess(self) -> Floats:
        """The output that physics or the vendor expects. NaN on a day that lacks a column in use."""
        return first_guess(self.pv, self.sun, self.weather)

    @cached_property
    def forecastable(self) -> Mask:
        """The periods with sun that have all the columns in use."""
        return np.logical_and.reduce([self.sun.clear_share > 0, *(~np.isnan(each) for each in self.weather.values())])

    @cached_property
    def learnable(self) -> Mask:
        return self.forecastable & ~np.isnan(self.output) & ~self.left_out

    @cached_property
    def sample(self) -> Mask:
        """One learnable period from each hour, by turns, so that short periods cost no more time than hours do."""
        per_hour = 60 // self.minutes
        hours, within = np.divmod(to_seconds(self.table.starts) // (self.minutes * 60), per_hour)
        return self.learnable & (within == (hours + hours // 24) % per_hour)

    def row_of(self, day: date) -> int:
        return (day - self.first).days

    def daily_mean(self, values: Floats) -> Floats:
        """One value for each day, in which a period counts by its clear-sky output."""
        clear = self.sun.clear_share
        return np.bincount(self.rows, values * clear) / (np.bincount(self.rows, clear) + 1e-9)

    def sum_nearby(self, values: Floats) -> Floats:
        """For each period, the sum from two hours before it to two hours after, within its day. NaN counts as 0."""
        return self.table.unfold(rolling_sum(np.nan_to_num(self.table.fold(values)), 2 * 60 // self.minutes))

    def since(self, first: date) -> Self:
        """A copy without the days before `first`."""
        skipped = max(self.row_of(first), 0)
        kept = np.flatnonzero(self.rows >= skipped)
        days, times = self.table.shape
        table = DayTable(self.table.starts[kept], self.table.cells[kept] - skipped * times, (days - skipped, times))
        return replace(
            self,
            first=self.first + skipped * DAY,
            table=table,
            rows=self.rows[kept] - skipped,
            sun=Sun(*(values[kept[0] :] for values in self.sun)),
            available=self.available[kept],
            output=self.output[kept],
            left_out=self.left_out[kept],
            weather={name: values[kept] for name, values in self.weather.items()},
            staleness=self.staleness[kept],
        )

    def continues(self, earlier: "Record") -> bool:
        """Whether this record only adds to an earlier day's. It does not if a reading came late or was revised."""
        if self.first != earlier.first or self.today <= earlier.today or list(self.weather) != list(earlier.weather):
            return False
        ends = earlier.table.starts + pd.Timedelta(minutes=self.minutes)
        read = slice(ends.searchsorted(earlier.readings_cutoff, "right"))
        forecast = slice(len(ends))
        pairs = [
            (self.output[read], earlier.output[read]),
            (self.left_out[read], earlier.left_out[read]),
            (self.staleness[forecast], earlier.staleness),
            *((self.weather[name][forecast], values) for name, values in earlier.weather.items()),
        ]
        return all(np.array_equal(now, then, equal_nan=True) for now, then in pairs)


def thinned(rows: NDArray[np.int64], most: int) -> NDArray[np.int64]:
    """At most so many of the rows, evenly spread."""
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).round().astype(int)]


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

    by_source = reader.read(known, first, starts, rows, sun)
    blend = blend_sources(pv, known, table, sun, by_source, np.where(left_out, np.nan, output))
    given = blend.weather
    weather = _in_use(given, rows, ~np.isnan(output), USUAL_COLUMNS & by_source.get(blend.main, {}).keys())
    sky = SKY_COLUMNS & weather.keys()
    if BLEND in sky:
        staleness = blend.staleness
    else:
        staleness = staleness_of(known, starts, [from_source(column, blend.main) for column in sky])
    if not sky:
        weather |= _sky_a_day_earlier(pv, sun, given, rows)
    return Record(
        pv=pv,
        first=first,
        table=table,
        rows=rows,
        minutes=minutes,
        readings_cutoff=site.readings_cutoff(day),
        sun=sun,
        available=available,
        output=output,
        left_out=left_out,
        weather=weather,
        lacks_a_column=any(_has_stopped(values, rows) for values in given.values()),
        late_sources=tuple(source for source, guess in blend.guesses.items() if _has_stopped(guess, rows)),
        staleness=staleness,
    )


def _sky_a_day_earlier(pv: Pv, sun: Sun, weather: dict[str, Floats], rows: NDArray[np.int64]) -> dict[str, Floats]:
    """For a day with no forecast of the sky: how clear each day before was forecast to be, if the last one was.

    Weather persists, and that forecast is a day fresher than the last whole day of readings.
    """
    eve = rows == rows[-1] - 1
    columns = {name: values for name, values in weather.items() if not np.isnan(values[eve]).any()}
    if not SKY_COLUMNS & columns.keys():
        return {}
    clearness = np.bincount(rows, first_guess(pv, sun, columns)) / (np.bincount(rows, sun.clear_share) + 1e-9)
    return {EARLIER_SKY: np.nan_to_num(days_ago(clearness, 1), nan=_UNKNOWN_CLEARNESS)[rows]}


def _has_stopped(values: Floats, rows: NDArray[np.int64]) -> bool:
    """Whether the last day lacks a forecast that the week before it had."""
    return bool(np.isnan(values[-1]) and not np.isnan(values[rows.searchsorted(rows[-1] - 7) :]).all())


def _day_count(rows: NDArray[np.int64], periods: Mask) -> int:
    return int(np.count_nonzero(np.bincount(rows[periods])))


def _in_use(weather: dict[str, Floats], rows: NDArray[np.int64], metered: Mask, main: Set[str]) -> dict[str, Floats]:
    """The columns that the last day has, less those so new that they would cost most of the history."""
    days = {
        name: _day_count(rows, metered & ~np.isnan(values))
        for name, values in weather.items()
        if not np.isnan(values[-1])
    }
    longest = max((days[name] for name in days if name in SKY_COLUMNS), default=_day_count(rows, metered))
    ample = {name: _AMPLE_DAYS if name in main else _AMPLE_FURTHER_DAYS for name in days}
    return {name: weather[name] for name, count in days.items() if count >= min(0.75 * longest, ample[name])}
