"""Makes a day's forecasts. Only planning imports this: the learners take seconds to load."""

from datetime import date
from functools import partial

import numpy as np

from sunbid.common.errors import MissingDataError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, day_periods, span_periods
from sunbid.models.cache import ModelCache, no_cache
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
        self._pv = PvForecaster(site, cache) if site.pv else None
        self._load = LoadForecaster(site, cache)
        self._prices = PriceForecaster(site, partial(imbalance_prices, site), cache)

    def forecast(self, known: AsOf, day: date, pv: EnergyForecast | None = None) -> DayForecast:
        """All forecasts for `day`. Pass `pv` if that one has been made already."""
        known = learning_view(self._site, known, day)
        return with_pv(self._site, known, self.without_pv(known, day), pv or self.pv(known, day))

    def without_pv(self, known: AsOf, day: date) -> DayForecast:
        """The forecasts of prices and load, from a `learning_view`. `with_pv` completes them."""
        load = self._load_forecast(known, day)
        prices = self._price_forecast(known, day)
        starts = day_periods(day, self._site.timezone, known.period_minutes)
        complete = "none" not in (load.model, prices.model)
        return DayForecast(day, starts, known.period_minutes, certain(np.zeros(len(starts))), load, prices, complete)

    def pv(self, known: AsOf, day: date) -> EnergyForecast:
        if self._pv is None:
            return certain(np.zeros(len(day_periods(day, self._site.timezone, known.period_minutes))))
        return self._pv.forecast(known.earlier(self._site.gate_closure(day)), day)

    def train(self, known: AsOf, day: date) -> dict[str, object]:
        """Fits the PV models that `day` needs, if the cache lacks them, and says how that went."""
        return {} if self._pv is None else dict(self._pv.train(known.earlier(self._site.gate_closure(day)), day))

    def _load_forecast(self, known: AsOf, day: date) -> EnergyForecast:
        nothing = np.zeros(len(span_periods(day, day + DAY, self._site.timezone, known.period_minutes)))
        if not has_load(self._site, known.earlier(self._site.readings_cutoff(day))):
            return certain(nothing)
        try:
            return self._load.forecast(known, day)
        except MissingDataError:
            return certain(nothing, "none", (Note("No load reading is known, so the plan leaves the load out."),))

    def _price_forecast(self, known: AsOf, day: date) -> PriceForecast:
        starts = day_periods(day, self._site.timezone, known.period_minutes)
        if self._site.market.time_of_use_prices is not None:
            fixed = energy_price(self._site, known, starts)
            return PriceForecast(fixed, fixed, fixed, "time-of-use prices")
        try:
            return self._prices.forecast(known, day)
        except MissingDataError:
            flat = np.zeros(len(starts))
            note = Note("No day-ahead price is known, so the plan rests the battery.")
            return PriceForecast(flat, flat, flat, "none", notes=(note,))
