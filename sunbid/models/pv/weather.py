"""Each source's weather and PV forecast for each day, as they stood at that day's own gate closure.

A later revision would be better than what a plan can have, and a model trained on it would trust its inputs too much.
"""

from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.columns import COLUMNS, from_source, is_further_weather, level_of, plain_of, source_of, takes_source
from sunbid.common.periods import DAY, Floats
from sunbid.models.pv.sun import Sun, plant_of
from sunbid.screening.rules.forecasts import AIR, LIGHT, VENDOR
from sunbid.screening.rules.pv import NOTHING, SUN_WELL_UP
from sunbid.screening.view import screened
from sunbid.site import Site
from sunbid.site.history import AsOf

USUAL_COLUMNS = frozenset({VENDOR, *LIGHT, *AIR})
VENDOR_BAND = {"vendor_low": 0.1, "vendor_high": 0.9}
"""A vendor's quantiles that are nearest to these levels are learnt from, as distances from its forecast."""
Weather = dict[str, Floats]
"""Forecasts by plain column: the weather in its own units, and PV as a share of capacity."""
_SUN_WELL_UP_DEG = np.degrees(np.arcsin(SUN_WELL_UP))


class WeatherReader:
    """Reads one history's past forecasts, from all sources but the one that it is to do `without`."""

    def __init__(self, site: Site, without: str | None = None) -> None:
        self._site = site
        self._without = without
        self._gate_seconds = lru_cache(maxsize=None)(lambda day: site.gate_closure(day).timestamp())
        self._at_gates: dict[tuple[object, ...], Floats] = {}
        """The days that had to be read one by one, by the day, the moment and the latest values."""

    def read(
        self, known: AsOf, first: date, starts: pd.DatetimeIndex, rows: NDArray[np.int64], sun: Sun
    ) -> dict[str, Weather]:
        """By source, the columns that have any value. On each day a column is either whole or all NaN.

        Args:
            known: The history as of the last day's gate closure.
            first: The first day.
            starts: The periods of all days.
            rows: Each period's day, counted from `first`.
            sun: The sun in each period.
        """
        known = screened(self._site, known)
        held = [name for name in known.columns if takes_source(name) and known.holds(name)]
        by_source = {}
        for source in dict.fromkeys(map(source_of, held)):
            plain = [plain_of(name) for name in held if source_of(name) == source]
            wanted = [name for name in (VENDOR, *LIGHT, *AIR) if name in plain]
            wanted += filter(is_further_weather, plain)
            if source == self._without or not wanted:
                continue
            band = _band_among(plain)
            columns = tuple(from_source(name, source) for name in dict.fromkeys((*wanted, *band.values())))
            table = self._at_each_gate(known, columns, first, starts, rows, sun)
            given = dict(zip(map(plain_of, columns), table, strict=True))
            by_source[source] = {name: given[name] for name in wanted}
            by_source[source] |= {side: given[quantile] - given[VENDOR] for side, quantile in band.items()}
        return by_source

    def _at_each_gate(
        self,
        known: AsOf,
        columns: tuple[str, ...],
        first: date,
        starts: pd.DatetimeIndex,
        rows: NDArray[np.int64],
        sun: Sun,
    ) -> Floats:
        """A row for each of one source's columns."""
        table = np.array([self._values(known, column, starts) for column in columns])
        gates = np.array([self._gate_seconds(first + row * DAY) for row in range(rows[-1] + 1)])
        edges = rows.searchsorted(np.arange(len(gates) + 1))
        for row in np.unique(rows[_may_differ_at_gate(known, columns, starts, table, gates, rows, sun)]).tolist():
            day = first + row * DAY
            span = slice(edges[row], edges[row + 1])
            key = (day, min(known.seconds, gates[row]), columns, table[:, span].tobytes())
            if key not in self._at_gates:
                then = known.earlier(self._site.gate_closure(day))
                sky = Sun(*(values[span] for values in sun))
                self._at_gates[key] = np.array([self._whole_day(then, column, starts[span], sky) for column in columns])
            table[:, span] = self._at_gates[key]
        return table

    def _values(self, known: AsOf, column: str, starts: pd.DatetimeIndex) -> Floats:
        """A column with no light below zero, and the vendor's forecast as a share of capacity."""
        values = known.values(column, starts)
        if _is_output(column):
            values = values / (plant_of(self._site).capacity_mw * known.period_minutes / 60)
        return values.clip(min=0) if _follows_the_sun(column) else values

    def _whole_day(self, known: AsOf, column: str, starts: pd.DatetimeIndex, sun: Sun) -> Floats:
        """One day of a column with its gaps bridged, or all NaN if they are too long."""
        values = self._values(known, column, starts)
        present = ~np.isnan(values)
        if not _follows_the_sun(column):
            return _bridged(values, present, sun, known.period_minutes)
        # Light is bridged as a share of the clear sky's, which keeps the shape of the day.
        shape = sun.clear_share if _is_output(column) else sun.clear_ghi_wm2
        clearness = _bridged(values / np.maximum(shape, 1e-9), present & (shape > 0), sun, known.period_minutes)
        bridged = clearness.clip(0, 1.3) * shape
        return np.where(present & ~np.isnan(bridged), values, bridged)


def _is_output(column: str) -> bool:
    return COLUMNS[column].unit == "MWh"


def _follows_the_sun(column: str) -> bool:
    return _is_output(column) or plain_of(column) in LIGHT


def _band_among(columns: list[str]) -> dict[str, str]:
    """The quantile that stands for each side of `VENDOR_BAND`, if one source's plain columns have a band."""
    levels = {name: level for name in columns if (level := level_of(name)) and level != 0.5}
    if not levels or VENDOR not in columns:
        return {}
    return {side: min(levels, key=lambda name: abs(levels[name] - aim)) for side, aim in VENDOR_BAND.items()}


def _may_differ_at_gate(
    known: AsOf,
    columns: tuple[str, ...],
    starts: pd.DatetimeIndex,
    latest: Floats,
    gates: Floats,
    rows: NDArray[np.int64],
    sun: Sun,
) -> NDArray[np.bool_]:
    """The periods whose `latest` values cannot stand for those at the gate: they came later, or have gaps."""
    issued = np.fmax.reduce([known.known_at(column, starts) for column in columns])
    was_given = np.bincount(rows, ~np.isnan(issued))[rows] > 0
    differing = (issued > gates[rows]) | (np.isnan(latest).any(axis=0) & was_given)
    if plain_of(columns[0]) == VENDOR:
        # Whether a forecast of nothing is set aside depends on readings, which may have come after the gate.
        differing |= (latest[0] <= NOTHING) & (sun.elevation > _SUN_WELL_UP_DEG - 1)
    return differing


def _bridged(values: Floats, present: NDArray[np.bool_], sun: Sun, minutes: int) -> Floats:
    """The day with its gaps interpolated, or all NaN if most of its light is over an hour from any value."""
    if present.all():
        return values
    places = np.arange(len(values))
    near = np.convolve(present, np.ones(2 * 60 // minutes + 1), "same") > 0
    if not present.any() or sun.clear_share[near].sum() < 0.6 * sun.clear_share.sum():
        return np.full(len(values), np.nan)
    return np.interp(places, places[present], values[present])
