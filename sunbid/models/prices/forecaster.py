"""Tomorrow's day-ahead, surplus and deficit prices."""

from collections.abc import Callable
from datetime import date

import numpy as np
import pandas as pd

from sunbid.common.errors import MissingDataError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, local_day, local_moment
from sunbid.models.cache import Latest, ModelCache, fingerprint, no_cache
from sunbid.models.calendar import refit_day
from sunbid.models.daytable import DayTable, carried_down, fading_mean, filled_across
from sunbid.models.forecasts import UNTRIED_TRUST, ImbalanceModel, LearntGaps, PriceForecast
from sunbid.models.learners import one_thread
from sunbid.models.prices.caps import caps_on, under_caps_of
from sunbid.models.prices.dayahead import DayAheadModel, first_day_needed
from sunbid.models.prices.given import expected
from sunbid.models.prices.imbalance import assumed, learnt
from sunbid.models.prices.market import MEMORY_DAYS, SYSTEM_COLUMNS, MarketDays
from sunbid.models.prices.shaping import within_hours
from sunbid.models.prices.trust import REPLAY_DAYS, earned_trust
from sunbid.models.pv.sun import clear_sky_mwh
from sunbid.site import Site
from sunbid.site.history import AsOf

SettledPrices = Callable[[AsOf, pd.DatetimeIndex], tuple[Floats, Floats]]
"""Past surplus and deficit prices under the site's imbalance rule, NaN where they are not yet published."""

_METHOD = 1
"""Part of the cache key of the earned trust. Raise it when the way of working that out changes."""
_RECENT_DAYS = 28
_FEW_DAYS = 14


class PriceForecaster:
    """Forecasts for one site. Each depends on its arguments alone, whatever was asked before."""

    def __init__(self, site: Site, settled_prices: SettledPrices | None, cache: ModelCache = no_cache) -> None:
        """Without `settled_prices`, only the day-ahead price is forecast, and it stands in for the other two."""
        self._site = site
        self._settled_prices = settled_prices
        self._day_ahead = DayAheadModel(cache)
        self._latest_trust = Latest(cache)
        self._replayed_weeks = Latest(count=2 * MEMORY_DAYS // REPLAY_DAYS)

    def forecast(self, known: AsOf, day: date) -> PriceForecast:
        """Expected prices for each period of `day`, from what `known` held at gate closure."""
        with one_thread():
            return self._forecast(known.earlier(self._site.gate_closure(day)), day)

    def _forecast(self, known: AsOf, day: date) -> PriceForecast:
        site = self._site
        zone = self._site.timezone
        minutes = known.period_minutes
        days, last = self._market_days(known, day)
        ahead = DayTable.of(day, day, zone, minutes)
        past = DayTable.of(last - _RECENT_DAYS * DAY, last, zone, minutes)
        recent = past.fold(known.values("dam_price", past.starts))
        hourly = self._day_ahead.predict(days, under_caps_of(site, day, days.latest), day)
        floor = site.market.floor_price
        caps = caps_on(site, day, recent)
        if floor is None:
            floor = min(np.nanmin(days.dam), np.nanmin(recent))
        dam = ahead.unfold(within_hours(hourly.prices, recent).clip(floor, caps)[None])
        benchmarks = {"yesterday": ahead.unfold(filled_across(carried_down(recent)[-1])[None])}
        notes = _day_ahead_notes(site, known, day, last, days.priced_days) + _system_notes(known, days, past)
        if site.market.role == "consumer" or self._settled_prices is None:
            return PriceForecast(dam, dam, dam, hourly.model, benchmarks, notes=notes)

        gaps = self._learnt(known, day, days)
        if gaps:
            gaps = LearntGaps(**{name: table[..., ahead.cells] for name, table in vars(gaps).items()})
        trust = self._trust(known, day, days) if site.pv and gaps else UNTRIED_TRUST
        model = ImbalanceModel(assumed(site, recent, len(dam)), gaps, trust)
        if gaps is None:
            notes += (Note("No imbalance prices are known yet, so assumed ones are used.", warning=False),)
        # Imbalance prices bend with the day-ahead price, so they are averaged over its likely error.
        error = fading_mean(abs(np.diff(recent, axis=0)), 0.1, doubt=0.1)[-1, ahead.cells]
        courses = [(dam + side * error).clip(floor, caps[ahead.cells]) for side in (-1, 0, 1)]
        surplus, deficit = dam + np.mean([expected(model, course) - course for course in courses], axis=0)
        return PriceForecast(dam, surplus, deficit, hourly.model, benchmarks, model, notes)

    def _market_days(self, known: AsOf, day: date) -> tuple[MarketDays, date]:
        """The days up to `day`, and the last before it that has a price."""
        if extent := known.extent("dam_price"):
            begun, last = (local_day(moment, self._site.timezone) for moment in extent)
            first = max(begun, first_day_needed(min(day, last + DAY)))
            if first < day:
                days = MarketDays.read(self._site, known, first, day)
                if len(priced := np.flatnonzero(np.isfinite(days.dam).any(axis=1))):
                    return days, first + int(priced[-1]) * DAY
        raise MissingDataError(f"No day-ahead price before {day} is known. Put a file with dam_price in the inbox.")

    def _learnt(self, known: AsOf, day: date, days: MarketDays) -> LearntGaps | None:
        days = days.latest
        if not days.priced_days:
            return None
        _, dam, settled = self._published(known, day, len(days))
        return learnt(days, dam, settled, self._site.market.imbalance_lag_days)

    def _trust(self, known: AsOf, day: date, days: MarketDays) -> float:
        """The trust earned by the week's start, which spares a backtest six replays in seven."""
        site = self._site
        monday = refit_day(day, REPLAY_DAYS)
        site = site.on(monday)
        days = days.before((day - monday).days)[-2 * MEMORY_DAYS :]
        if not days.priced_days:
            return UNTRIED_TRUST
        layout, dam, settled = self._published(known.earlier(site.gate_closure(monday)), monday - DAY, len(days))

        def replay() -> float:
            stakes = layout.fold(clear_sky_mwh(site, layout.starts, known.period_minutes))
            return earned_trust(site, days, dam, settled, stakes, self._replayed_weeks)

        settings = site.pv, site.market, site.prices, site.timezone, site.currency
        digest = fingerprint(_METHOD, settings, monday, dam, settled, *days.tables())
        return self._latest_trust(f"prices-trust-{digest}", replay)

    def _published(self, known: AsOf, last: date, count: int) -> tuple[DayTable, Floats, Floats]:
        """The layout of `count` days up to `last`, their day-ahead prices, and their surplus and deficit prices."""
        assert self._settled_prices is not None
        layout = DayTable.of(last - (count - 1) * DAY, last, self._site.timezone, known.period_minutes)
        settled = np.array([layout.fold(prices) for prices in self._settled_prices(known, layout.starts)])
        return layout, layout.fold(known.values("dam_price", layout.starts)), settled


def _day_ahead_notes(site: Site, known: AsOf, day: date, last: date, priced_days: int) -> tuple[Note, ...]:
    notes = []
    next_due = local_moment(last, site.market.results_time, site.timezone)
    if last < day - DAY and next_due.timestamp() <= known.seconds:
        notes.append(Note("Day-ahead prices end on {day}, so the price forecast is less sure.", {"day": str(last)}))
    if priced_days < _FEW_DAYS:
        notes.append(Note("The price forecast is rough. Days with known prices: {days}.", {"days": priced_days}))
    return tuple(notes)


def _system_notes(known: AsOf, days: MarketDays, past: DayTable) -> tuple[Note, ...]:
    """A warning if the day lacks a forecast of the power system that nearly all the days before it had."""
    usual = sum(np.isfinite(known.values(column, past.starts)).mean() > 0.9 for column in SYSTEM_COLUMNS)
    if days.system.shape[-1] < usual:
        return (Note("A forecast of the power system is missing, so the price forecast is less sure."),)
    return ()
