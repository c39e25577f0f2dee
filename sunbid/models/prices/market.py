"""What is known of the market before a delivery day, as tables of days by hours."""

from dataclasses import dataclass, fields
from datetime import date
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sunbid.history import AsOf
from sunbid.models.calendar import MONDAY, SATURDAY, SUNDAY, public_holidays, weekdays
from sunbid.models.daytable import DayTable, fading_mean, filled_across, lagged
from sunbid.periods import Floats
from sunbid.site import Site

_FULL_SUN_WM2 = 1000.0
MEMORY_DAYS = 240


@dataclass(frozen=True)
class MarketDays:
    """One row for each day. The tables are NaN where nothing is known."""

    dam: Floats
    sun: Floats
    """The forecast sunshine, with full sun as about 1."""
    temp_c: Floats
    wind_ms: Floats
    weekday: NDArray[np.int64]
    """A public holiday counts as a Sunday."""

    @classmethod
    def read(cls, site: Site, known: AsOf, first: date, day: date) -> Self:
        """The days from `first` to `day`. The prices of `day` are never read."""
        layout = DayTable.of(first, day, site.timezone, known.period_minutes, 60)
        dam, irradiance, vendor, temp_c, wind_ms = (
            layout.fold(known.values(column, layout.starts))
            for column in ("dam_price", "ghi_wm2", "pv_forecast_mwh", "temp_c", "wind_ms")
        )
        dam[-1] = np.nan
        sun = irradiance / _FULL_SUN_WM2
        if site.pv is not None:
            sun = np.where(np.isnan(vendor), sun, vendor / (site.pv.capacity_mw * known.period_minutes / 60))
        weekday = np.where(public_holidays(site, first, len(dam)), SUNDAY, weekdays(first, len(dam)))
        return cls(dam, sun, temp_c, wind_ms, weekday)

    def __len__(self) -> int:
        return len(self.dam)

    def __getitem__(self, days: slice) -> Self:
        return type(self)(*(table[days] for table in self.tables()))

    def before(self, days_back: int) -> Self:
        """The days before the one that lies `days_back` before the last."""
        return self[: max(len(self) - 1 - days_back, 0)]

    def tables(self) -> list[NDArray[Any]]:
        return [getattr(self, field.name) for field in fields(self)]

    @property
    def priced_days(self) -> int:
        return int(np.isfinite(self.dam).any(axis=1).sum())

    @cached_property
    def latest(self) -> Self:
        """The days that still bear on the last one's features."""
        return self[-MEMORY_DAYS:]

    @cached_property
    def weekday_effect(self) -> Floats:
        """How far earlier days of the same kind lay from their recent mean: Mondays, Saturdays, Sundays, others."""
        surprise, effect = self.dam - fading_mean(self.dam, 0.15), np.zeros(self.dam.shape)
        kinds = np.where(np.isin(self.weekday, (MONDAY, SATURDAY, SUNDAY)), self.weekday, -1)
        for kind in np.unique(kinds):
            rows = np.flatnonzero(kinds == kind)
            effect[rows[1:]] = fading_mean(surprise[rows], 0.03 if kind < 0 else 0.12, doubt=1.0)[:-1]
        return effect

    @cached_property
    def usual(self) -> Floats:
        """The prices that the days before each day would lead one to expect."""
        return lagged(fading_mean(self.dam - self.weekday_effect, 0.25)) + self.weekday_effect

    @cached_property
    def filled(self) -> Floats:
        """The prices, with the usual one in each gap. At least one must be known."""
        filled = np.where(np.isnan(self.dam), self.usual, self.dam)
        begun = int(np.isfinite(filled).any(axis=1).argmax())
        for row in np.flatnonzero(np.isnan(filled).any(axis=1)):
            filled[row] = filled_across(filled[max(int(row), begun)])
        return filled
