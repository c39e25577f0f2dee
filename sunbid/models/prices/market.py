"""What is known of the market before a delivery day, as tables of days by hours."""

from dataclasses import dataclass, fields, replace
from datetime import date
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sunbid.common.periods import Floats
from sunbid.models.calendar import MONDAY, SATURDAY, SUNDAY, bridge_days, public_holidays, weekdays
from sunbid.models.daytable import DayTable, day_mean, fading_mean, filled_across, lagged
from sunbid.models.prices.supply_curve import SupplyCurves, supply_curves
from sunbid.site import Site
from sunbid.site.history import AsOf

_FULL_SUN_WM2 = 1000.0
MEMORY_DAYS = 240
"""The days that bear on a day's features, and that the imbalance model is fitted on."""
SYSTEM_COLUMNS = ("system_load_forecast_mw", "system_renewables_forecast_mw", "system_generation_forecast_mw")
_FEWEST_SYSTEM_DAYS = 14
"""Of the last 28. With fewer, a system forecast has no recent prices to be compared with."""
_MOST_HOURS_BRIDGED = 3
_SPIKE = 2.5
"""A price begins to count as a spike at this many times the usual distance from the week's median."""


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
    season: Floats
    """The time of year, as an angle."""
    holiday: NDArray[np.bool_]
    bridge: NDArray[np.bool_]
    system: Floats
    """On its last axis, those forecasts of the power system that the last day has. There may be none."""

    @classmethod
    def read(cls, site: Site, known: AsOf, first: date, day: date) -> Self:
        """The days from `first` to `day`. The prices of `day` are never read."""
        layout = DayTable.of(first, day, site.timezone, known.period_minutes, 60)

        def table(column: str) -> Floats:
            if not known.held_as(column):
                return np.full(layout.shape, np.nan)
            return layout.fold(known.from_any_source(column, layout.starts))

        dam = table("dam_price")
        irradiance = table("ghi_wm2")
        vendor = table("pv_forecast_mwh")
        if known.holds("ghi_wm2") and not known.holds("pv_forecast_mwh"):
            vendor[~np.isnan(irradiance)] = np.nan  # A named vendor does not displace the weather that is in use.
        dam[-1] = np.nan
        sun = irradiance / _FULL_SUN_WM2
        if site.pv is not None:
            sun = np.where(np.isnan(vendor), sun, vendor / (site.pv.capacity_mw * known.period_minutes / 60))
        holiday = public_holidays(site, first, len(dam))
        weekday = weekdays(first, len(dam))
        system = [_whole_days(table(column)) for column in SYSTEM_COLUMNS]
        usable = [not np.isnan(one[-1, 0]) and np.isfinite(one[-28:, 0]).sum() >= _FEWEST_SYSTEM_DAYS for one in system]
        return cls(
            dam=dam,
            sun=sun,
            temp_c=table("temp_c"),
            wind_ms=table("wind_ms"),
            weekday=np.where(holiday, SUNDAY, weekday),
            season=(first.toordinal() + np.arange(len(dam))) * 2 * np.pi / 365.2425,
            holiday=holiday & (weekday != SUNDAY),
            bridge=bridge_days(site, first, len(dam)),
            system=np.dstack(system)[..., usable],
        )

    def __len__(self) -> int:
        return len(self.dam)

    def __getitem__(self, days: slice) -> Self:
        return type(self)(*(table[days] for table in self.tables()))

    def before(self, days_back: int) -> Self:
        """The days before the one that lies `days_back` before the last."""
        return self[: max(len(self) - 1 - days_back, 0)]

    def tables(self) -> list[NDArray[Any]]:
        return [getattr(self, field.name) for field in fields(self)]

    @cached_property
    def priced_days(self) -> int:
        return int(np.isfinite(self.dam).any(axis=1).sum())

    def continues(self, earlier: "MarketDays") -> bool:
        """Whether these days only add to the earlier ones. They do not if a value came late or was revised."""
        count = len(earlier)
        # The earlier table never has the prices of its own last day.
        same = replace(self[:count], dam=np.vstack([self.dam[: count - 1], earlier.dam[-1:]]))
        pairs = zip(same.tables(), earlier.tables(), strict=True)
        return len(self) > count and all(np.array_equal(now, then, equal_nan=True) for now, then in pairs)

    @cached_property
    def weekday_effect(self) -> Floats:
        """How far earlier days of the same kind lay from their recent mean: Mondays, Saturdays, Sundays, others."""
        surprise = self.dam - fading_mean(self.dam, 0.15)
        effect = np.zeros(self.dam.shape)
        kinds = np.where(np.isin(self.weekday, (MONDAY, SATURDAY, SUNDAY)), self.weekday, -1)
        for kind in np.unique(kinds):
            rows = np.flatnonzero(kinds == kind)
            effect[rows[1:]] = fading_mean(surprise[rows], 0.03 if kind < 0 else 0.12, prior_weight=1.0)[:-1]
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

    @cached_property
    def curves(self) -> SupplyCurves | None:
        return supply_curves(self.filled, self.system) if self.system.size else None

    def with_spikes_damped(self) -> Self:
        """The same days with price spikes damped, so that one extreme day does not distort a week of forecasts.

        Beyond a limit, a price's distance from the median of the week before grows only with its logarithm.
        """
        median = np.sort([lagged(self.filled, back) for back in range(1, 8)], axis=0)[3]
        distance = np.median(abs(self.filled - median), axis=1, keepdims=True) + 0.1 * day_mean(abs(median))
        limit = _SPIKE * lagged(fading_mean(distance, 0.1)) + 1e-6
        excess = np.maximum(abs(self.dam - median) / limit, 1)
        return replace(self, dam=self.dam - np.sign(self.dam - median) * limit * (excess - 1 - np.log(excess)))


def _whole_days(table: Floats) -> Floats:
    """The table with short gaps bridged, such as the hour that a clock change skips, and longer ones as blank days."""
    missing = np.isnan(table).sum(axis=1)
    table[missing > _MOST_HOURS_BRIDGED] = np.nan
    for row in np.flatnonzero((missing > 0) & (missing <= _MOST_HOURS_BRIDGED)):
        table[row] = filled_across(table[row])
    return table
