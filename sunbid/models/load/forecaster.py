"""A consumer's load for a delivery day and the day after it."""

from datetime import date

import numpy as np

from sunbid.errors import MissingDataError
from sunbid.history import AsOf
from sunbid.models.cache import ModelCache, no_cache
from sunbid.models.daytable import DayTable, filled_across, known_mean
from sunbid.models.forecasts import LEVELS, EnergyForecast
from sunbid.periods import DAY
from sunbid.site import Site


class LoadForecaster:
    """Forecasts for one site and one history."""

    def __init__(self, site: Site, cache: ModelCache = no_cache) -> None:
        self._site, self._cache = site, cache

    def forecast(self, known: AsOf, day: date) -> EnergyForecast:
        """The load in each period of `day` and of the next day."""
        zone, minutes = self._site.timezone, known.period_minutes
        past = DayTable.of(day - 56 * DAY, day - DAY, zone, minutes)
        ahead = DayTable.of(day, day + DAY, zone, minutes)
        table = past.fold(known.earlier(self._site.readings_cutoff(day)).values("load_mwh", past.starts))
        if np.isnan(table).all():
            raise MissingDataError("No load reading is known. Put a file with load_mwh in the inbox.")
        table = np.where(np.isnan(table), filled_across(known_mean(table)), table)
        weeks = ahead.unfold(table.reshape(8, 7, -1)[:, :2])
        quantiles = np.quantile(weeks, LEVELS, axis=0)
        return EnergyForecast(weeks.mean(axis=0), quantiles, weeks, "the last eight weeks", {"last-week": weeks[-1]})
