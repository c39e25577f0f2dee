"""Each day's weather and vendor forecast, as they stood at that day's own gate closure.

A later revision would be better than what a plan can have, and a model trained on it would trust its inputs too much.
"""

from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.periods import DAY, Floats
from sunbid.models.pv.sun import Sun, plant_of
from sunbid.screening.rules.forecasts import AIR, LIGHT
from sunbid.screening.rules.pv import NOTHING, SUN_WELL_UP
from sunbid.screening.view import screened
from sunbid.site import Site
from sunbid.site.history import AsOf

VENDOR = "pv_forecast_mwh"
_COLUMNS = (VENDOR, *LIGHT, *AIR)
_SUN_WELL_UP_DEG = np.degrees(np.arcsin(SUN_WELL_UP))


class WeatherReader:
    """Reads one history's past forecasts."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._gate_seconds = lru_cache(maxsize=None)(lambda day: site.gate_closure(day).timestamp())
        self._at_gates: dict[tuple[object, ...], Floats] = {}
        """The days that had to be read one by one, by the day, the moment and the latest values."""

    def read(
        self, known: AsOf, first: date, starts: pd.DatetimeIndex, rows: NDArray[np.int64], sun: Sun
    ) -> dict[str, Floats]:
        """The columns that have any value. On each day a column is either whole or all NaN.

        Args:
            known: The history as of the last day's gate closure.
            first: The first day.
            starts: The periods of all days.
            rows: Each period's day, counted from `first`.
            sun: The sun in each period.

        Returns:
            The weather in its own units, and the vendor's forecast as a share of capacity.
        """
        columns = tuple(column for column in _COLUMNS if known.holds(column))
        if not columns:
            return {}
        known = screened(self._site, known)
        table = np.array([self._values(known, column, starts) for column in columns])
        gates = np.array([self._gate_seconds(first + row * DAY) for row in range(rows[-1] + 1)])
        edges = rows.searchsorted(np.arange(len(gates) + 1))
        for row in np.unique(rows[_may_differ_at_gate(known, columns, starts, table, gates[rows], sun)]).tolist():
            day = first + row * DAY
            span = slice(edges[row], edges[row + 1])
            key = (day, min(known.seconds, gates[row]), columns, table[:, span].tobytes())
            if key not in self._at_gates:
                then = known.earlier(self._site.gate_closure(day))
                sky = Sun(*(values[span] for values in sun))
                self._at_gates[key] = np.array([self._whole_day(then, column, starts[span], sky) for column in columns])
            table[:, span] = self._at_gates[key]
        return dict(zip(columns, table, strict=True))

    def _values(self, known: AsOf, column: str, starts: pd.DatetimeIndex) -> Floats:
        """A column with no light below zero, and the vendor's forecast as a share of capacity."""
        values = known.values(column, starts)
        if column == VENDOR:
            values = values / (plant_of(self._site).capacity_mw * known.period_minutes / 60)
        return values if column in AIR else values.clip(min=0)

    def _whole_day(self, known: AsOf, column: str, starts: pd.DatetimeIndex, sun: Sun) -> Floats:
        """One day of a column with its gaps bridged, or all NaN if they are too long."""
        values = self._values(known, column, starts)
        present = ~np.isnan(values)
        if column in AIR:
            return _bridged(values, present, sun, known.period_minutes)
        # Light is bridged as a share of the clear sky's, which keeps the shape of the day.
        shape = sun.clear_share if column == VENDOR else sun.clear_ghi_wm2
        clearness = _bridged(values / np.maximum(shape, 1e-9), present & (shape > 0), sun, known.period_minutes)
        bridged = clearness.clip(0, 1.3) * shape
        return np.where(present & ~np.isnan(bridged), values, bridged)


def _may_differ_at_gate(
    known: AsOf, columns: tuple[str, ...], starts: pd.DatetimeIndex, latest: Floats, gates: Floats, sun: Sun
) -> NDArray[np.bool_]:
    """The periods whose `latest` values cannot stand for those at the gate: they came later, or have gaps."""
    issued = np.max([known.known_at(column, starts) for column in columns], axis=0)
    differing = (issued > gates) | np.isnan(latest).any(axis=0)
    if VENDOR in columns:
        # Whether a forecast of nothing is set aside depends on readings, which may have come after the gate.
        differing |= (latest[columns.index(VENDOR)] <= NOTHING) & (sun.elevation > _SUN_WELL_UP_DEG - 1)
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
