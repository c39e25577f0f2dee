"""Makes a day's forecasts. Only planning imports this: the learners take seconds to load."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from sunbid.common.errors import MissingDataError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, day_periods, span_periods
from sunbid.models.fitting import ModelCache, no_cache
from sunbid.models.forecasts import DayForecast, EnergyForecast, PriceForecast, certain
from sunbid.models.load.forecaster import LoadForecaster
from sunbid.models.losses import with_pv
from sunbid.models.prices.forecaster import PriceForecaster
from sunbid.models.pv.forecaster import PvForecaster
from sunbid.screening.view import learning_view
from sunbid.settlement.actuals import energy_price, has_load
from sunbid.settlement.rules import imbalance_prices
from sunbid.site import Site
from sunbid.site.history import AsOf


class Forecasters:
    """The forecasters of one site and one history. Each winds `known` back to the day's gate closure."""

    def __init__(self, site: Site, cache: ModelCache = no_cache) -> None:
        self._site = site
        self._pv = PvForecaster(site, cache) if site.pv and not site.members else None
        self._load = LoadForecaster(site)
        self._prices = PriceForecaster(site, partial(imbalance_prices, site), cache)
        self._has_fixed_prices = site.market.time_of_use_prices is not None

    def forecast(self, known: AsOf, day: date, pv: EnergyForecast | None = None) -> DayForecast:
        """All forecasts for `day`. Pass `pv` if that one has been made already."""
        known = learning_view(self._site, known, day)
        prices = None
        if not self._has_fixed_prices:
            with suppress(MissingDataError):
                prices = self._prices.forecast(known, day)
        return with_pv(self._site, known, self._without_pv(known, day, prices), pv or self.pv(known, day))

    def pv(self, known: AsOf, day: date) -> EnergyForecast:
        """The PV forecast for `day`, which is zero at a site with no PV."""
        return self._no_pv(known, day) if self._pv is None else self._pv.forecast(known, day)

    def pv_days(self, views: Mapping[date, AsOf]) -> Iterator[EnergyForecast]:
        """`pv` for each day from its own view, made in batches."""
        if self._pv is None:
            return (self._no_pv(known, day) for day, known in views.items())
        return self._pv.forecast_days(views)

    def days_without_pv(self, views: Mapping[date, AsOf]) -> Iterator[DayForecast]:
        """Each day's prices and load from its own `learning_view`, made in batches. `with_pv` completes them."""
        prices = [None] * len(views) if self._has_fixed_prices else self._prices.forecast_days(views)
        for (day, known), price in zip(views.items(), prices, strict=True):
            yield self._without_pv(known, day, price)

    def days_without_prices(self, views: Mapping[date, AsOf]) -> Iterator[DayForecast]:
        """Each day's PV and load from its own `learning_view`, for a member whose company forecasts the prices."""
        for (day, known), pv in zip(views.items(), self.pv_days(views), strict=True):
            yield with_pv(self._site, known, self._without_pv(known, day, None), pv)

    def train(self, known: AsOf, day: date) -> dict[str, object]:
        """Fits the PV models that `day` needs, if the cache lacks them, and says how that went."""
        return {} if self._pv is None else dict(self._pv.train(known, day))

    def _without_pv(self, known: AsOf, day: date, prices: PriceForecast | None) -> DayForecast:
        starts = day_periods(day, self._site.timezone, known.period_minutes)
        load = self._load_forecast(known, day)
        prices = prices or self._prices_without_model(known, starts)
        complete = "none" not in (load.model, prices.model)
        return DayForecast(day, starts, known.period_minutes, self._no_pv(known, day), load, prices, complete)

    def _no_pv(self, known: AsOf, day: date) -> EnergyForecast:
        return certain(np.zeros(len(day_periods(day, self._site.timezone, known.period_minutes))))

    def _load_forecast(self, known: AsOf, day: date) -> EnergyForecast:
        nothing = np.zeros(len(span_periods(day, day + DAY, self._site.timezone, known.period_minutes)))
        # Each of a company's members forecasts its own.
        if self._site.members or not has_load(self._site, known.earlier(self._site.readings_cutoff(day))):
            return certain(nothing)
        try:
            return self._load.forecast(known, day)
        except MissingDataError:
            return certain(nothing, "none", (Note("No load reading is known, so the plan leaves the load out."),))

    def _prices_without_model(self, known: AsOf, starts: pd.DatetimeIndex) -> PriceForecast:
        if self._has_fixed_prices:
            fixed = energy_price(self._site, known, starts)
            return PriceForecast(fixed, fixed, fixed, "time-of-use prices")
        flat = np.zeros(len(starts))
        note = Note("No day-ahead price is known, so the plan follows the forecast as it is.")
        if self._site.has_battery:
            note = Note("No day-ahead price is known, so the plan rests the battery.")
        return PriceForecast(flat, flat, flat, "none", notes=(note,))
