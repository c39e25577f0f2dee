"""Each day's weather and vendor forecast, as they stood at that day's own gate closure."""

from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.periods import DAY, Floats, to_seconds
from sunbid.models.pv.sun import Sun, plant_of
from sunbid.screening.rules.forecasts import AIR, LIGHT, lacks_light
from sunbid.screening.view import screened
from sunbid.screening.window import days_around
from sunbid.site import Site
from sunbid.site.history import AsOf

VENDOR = "pv_forecast_mwh"
_COLUMNS = (VENDOR, *LIGHT, *AIR)


class _Read(NamedTuple):
    layout: tuple[object, ...]
    """The first day, the period's length and the columns."""
    seconds: float
    latest: Floats
    """The latest values that the view held, by column and period."""
    at_gates: Floats


class WeatherReader:
    """Reads a site's past forecasts day by day, and again only when a day's latest values or its view have changed."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._gate_closure = lru_cache(maxsize=None)(lambda day: site.gate_closure(day).to_pydatetime())
        self._days: dict[date, tuple[object, Floats]] = {}
        self._last: _Read | None = None

    def read(
        self, known: AsOf, first: date, starts: pd.DatetimeIndex, rows: NDArray[np.int64], sun: Sun
    ) -> dict[str, Floats]:
        """The columns that have any value. On each day a column is either whole or all NaN."""
        columns = tuple(column for column in _COLUMNS if known.holds(column))
        if not columns:
            return {}
        layout = (first, known.period_minutes, columns)
        latest = np.array([known.values(c, starts) for c in columns])
        edges = rows.searchsorted(np.arange(rows[-1] + 2)).tolist()
        kept = self._unchanged_days(layout, known, first, latest, rows)
        tables = [self._last.at_gates[:, : edges[kept]]] if self._last and kept else []
        plain = self._plain_days(known, columns, first + kept * DAY, starts, edges[kept:], latest, sun)
        cleaned = np.array([self._cleaned(*each, known.period_minutes) for each in zip(columns, latest, strict=True)])
        for number in range(kept, len(edges) - 1):
            day = first + number * DAY
            span = slice(edges[number], edges[number + 1])
            if plain[number - kept]:
                tables.append(cleaned[:, span])
                continue
            gate = self._gate_closure(day)
            content = (min(known.seconds, gate.timestamp()), columns, latest[:, span].tobytes())
            if day not in self._days or self._days[day][0] != content:
                then = known.earlier(gate)
                periods = starts[span]
                sky = Sun(*(values[span] for values in sun))
                self._days[day] = content, np.array([self._day(then, column, periods, sky) for column in columns])
            tables.append(self._days[day][1])
        self._last = _Read(layout, known.seconds, latest, np.hstack(tables))
        return dict(zip(columns, self._last.at_gates, strict=True))

    def _plain_days(
        self,
        known: AsOf,
        columns: tuple[str, ...],
        first: date,
        starts: pd.DatetimeIndex,
        edges: list[int],
        latest: Floats,
        sun: Sun,
    ) -> NDArray[np.bool_]:
        """Of the days that begin at `edges`, those whose latest values are whole, sound, and were out by their gate."""
        view = screened(self._site, known)
        span = slice(edges[0], None)
        openings = np.array(edges[:-1]) - edges[0]
        gates = [self._gate_closure(first + number * DAY).timestamp() for number in range(len(openings))]
        out = np.max([known.known_at(column, starts[span]) for column in columns], axis=0)
        sound = ~np.isnan(latest[:, span]).any(axis=0)
        if VENDOR in columns:
            days = days_around(self._site, to_seconds(starts[span]), known.period_minutes, 0, 0)
            sound &= ~lacks_light(view.window(days), VENDOR)
        sunny = np.maximum.reduceat(sun.clear_share[span], openings) > 0
        return sunny & np.logical_and.reduceat(sound, openings) & (np.maximum.reduceat(out, openings) <= gates)

    def _cleaned(self, column: str, values: Floats, minutes: int) -> Floats:
        """The vendor's forecast as a share of capacity, and no light below zero."""
        if column == VENDOR:
            values = values / (plant_of(self._site).capacity_mw * minutes / 60)
        return values if column in AIR else values.clip(min=0)

    def _unchanged_days(
        self, layout: tuple[object, ...], known: AsOf, first: date, latest: Floats, rows: NDArray[np.int64]
    ) -> int:
        """How many days from the first on are as they were last read, which spares a walk from looking at each."""
        last = self._last
        if last is None or last.layout != layout:
            return 0
        shared = min(latest.shape[1], last.latest.shape[1])
        now = latest[:, :shared]
        before = last.latest[:, :shared]
        changed = np.flatnonzero(((now != before) & ~(np.isnan(now) & np.isnan(before))).any(axis=0))
        days = int(rows[changed[0] if len(changed) else shared - 1])
        while days and self._gate_closure(first + (days - 1) * DAY).timestamp() > min(known.seconds, last.seconds):
            days -= 1
        return days

    def _day(self, then: AsOf, column: str, starts: pd.DatetimeIndex, sun: Sun) -> Floats:
        values = screened(self._site, then).values(column, starts)
        if column == VENDOR:
            values = values / (plant_of(self._site).capacity_mw * then.period_minutes / 60)
        present = ~np.isnan(values)
        if column != VENDOR and not column.endswith("_wm2"):
            return _bridged(values, present, sun, then.period_minutes)
        # Light is bridged as a share of the clear sky's, which keeps the shape of the day.
        shape = sun.clear_share if column == VENDOR else sun.clear_ghi_wm2
        clearness = _bridged(values / np.maximum(shape, 1e-9), present & (shape > 0), sun, then.period_minutes)
        bridged = clearness.clip(0, 1.3) * shape
        return np.where(present & ~np.isnan(bridged), values.clip(min=0), bridged)


def _bridged(values: Floats, present: NDArray[np.bool_], sun: Sun, minutes: int) -> Floats:
    """The day with its gaps interpolated, or all NaN if most of its light is over an hour from any value."""
    if present.all():
        return values
    places = np.arange(len(values))
    near = np.convolve(present, np.ones(2 * 60 // minutes + 1), "same") > 0
    if not present.any() or sun.clear_share[near].sum() < 0.6 * sun.clear_share.sum():
        return np.full(len(values), np.nan)
    return np.interp(places, places[present], values[present])
