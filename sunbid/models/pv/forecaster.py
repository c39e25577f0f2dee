"""Tomorrow's PV output, from what is known at gate closure."""

from datetime import date
from typing import Any

import numpy as np

from sunbid.history import AsOf
from sunbid.models.cache import ModelCache, no_cache
from sunbid.models.forecasts import LEVELS, EnergyForecast
from sunbid.models.pv.sun import MILD_AIR_C, output_share, plant_of, sun_in
from sunbid.periods import day_periods
from sunbid.site import Site


class PvForecaster:
    def __init__(self, site: Site, cache: ModelCache = no_cache) -> None:
        self._site, self._cache = site, cache

    def train(self, known: AsOf, day: date) -> dict[str, Any]:
        """Makes sure that the model for `day` is fitted, and returns facts about it."""
        return {"model": "physical"}

    def forecast(self, known: AsOf, day: date) -> EnergyForecast:
        """The forecast for a delivery day."""
        site, minutes, pv = self._site, known.period_minutes, plant_of(self._site)
        starts = day_periods(day, site.timezone, minutes)
        sun, full = sun_in(pv, starts, minutes), pv.capacity_mw * minutes / 60
        ghi = known.values("ghi_wm2", starts)
        ghi = np.where(np.isnan(ghi), 0.6 * sun.clear_ghi_wm2, ghi)
        share = output_share(pv, sun, ghi, np.full(len(starts), MILD_AIR_C), np.full(len(starts), 2.0))
        vendor = known.values("pv_forecast_mwh", starts)
        share = np.where(np.isnan(vendor), share, vendor / full)
        ceiling = full * site.availability("pv", starts, minutes)
        quantiles = (share + 0.5 * (LEVELS[:, None] - 0.5) * sun.clear_share).clip(0, 1) * ceiling
        return EnergyForecast(quantiles[5], quantiles, quantiles[[1, 2, 3, 4, 6, 7, 8, 9]], "physical")
