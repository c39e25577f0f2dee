"""Tomorrow's day-ahead, surplus and deficit prices."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from sunbid.errors import MissingDataError
from sunbid.history import AsOf
from sunbid.models.cache import ModelCache, no_cache
from sunbid.models.daytable import DayTable, carried_down, filled_across, known_mean
from sunbid.models.forecasts import PriceForecast
from sunbid.models.prices.given import imbalance_given
from sunbid.periods import DAY, Floats, local_day
from sunbid.site import Site

SettledPrices = Callable[[AsOf, pd.DatetimeIndex], tuple[Floats, Floats]]
"""Past surplus and deficit prices under the site's imbalance rule, NaN where they are not yet published."""


class PriceForecaster:
    """Forecasts for one site and one history."""

    def __init__(self, site: Site, settled_prices: SettledPrices, cache: ModelCache = no_cache) -> None:
        self._site, self._settled_prices, self._cache = site, settled_prices, cache

    def forecast(self, known: AsOf, day: date) -> PriceForecast:
        """Expected prices for each period of `day`."""
        zone, minutes = self._site.timezone, known.period_minutes
        extent = known.extent("dam_price")
        if extent is None:
            raise MissingDataError("No day-ahead price is known. Put a file with dam_price in the inbox.")
        last = min(local_day(extent[1], zone), day - DAY)
        past, ahead = DayTable.of(last - 13 * DAY, last, zone, minutes), DayTable.of(day, day, zone, minutes)
        table = past.fold(known.values("dam_price", past.starts))
        dam = ahead.unfold(filled_across(known_mean(table, 0, 0.7 ** np.arange(14.0)[::-1, None]))[None])
        yesterday = ahead.unfold(filled_across(carried_down(table)[-1])[None])
        forecast = PriceForecast(dam, dam, dam, "recent days' mean", {"yesterday": yesterday})
        if self._site.market.role == "consumer":
            return forecast
        forecast = replace(forecast, learning={"premium": np.full(len(dam), 0.2 * abs(dam).mean())})
        surplus, deficit = imbalance_given(forecast, dam)
        return replace(forecast, surplus=surplus, deficit=deficit)
