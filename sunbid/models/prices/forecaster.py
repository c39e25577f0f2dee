"""A day's day-ahead, surplus and deficit prices, from what is known at its gate closure."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from sunbid.common.errors import MissingDataError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, local_day, local_moment
from sunbid.models.calendar import CYCLE_DAYS, refit_day
from sunbid.models.daytable import DayTable, carried_down, fading_mean, filled_across
from sunbid.models.fitting import Latest, ModelCache, batches, fingerprint, no_cache, one_thread
from sunbid.models.forecasts import (
    OWN_BLEND,
    UNTRIED_TRUST,
    ImbalanceModel,
    LearntGaps,
    PriceForecast,
    source_benchmark,
)
from sunbid.models.prices.caps import caps_on, under_caps_of
from sunbid.models.prices.dayahead import DayAheadModel, DayAheadRefits, hourly_prices, within_hours
from sunbid.models.prices.expected import expected
from sunbid.models.prices.imbalance import assumed_gaps, learn_gaps
from sunbid.models.prices.market import MEMORY_DAYS, SYSTEM_COLUMNS, MarketDays
from sunbid.models.prices.sources import JUDGED_DAYS, blended_prices, chosen_prices, given_prices
from sunbid.models.prices.trust import REPLAY_DAYS, earned_trust
from sunbid.models.pv.sun import clear_sky_mwh
from sunbid.site import Site
from sunbid.site.history import AsOf

SettledPrices = Callable[[AsOf, pd.DatetimeIndex], tuple[Floats, Floats]]
"""Past surplus and deficit prices under the site's imbalance rule, NaN where they are not yet published."""

_TRAINING_DAYS = 4 * 364
_RECENT_DAYS = 28
_FEW_DAYS = 14


@dataclass(frozen=True)
class _Inputs:
    """What one day is forecast from, all of it read at that day's own gate closure."""

    day: date
    known: AsOf
    days: MarketDays
    """The history, which ends with the day to forecast."""
    latest: MarketDays
    """The days that bear on its features, restated under its caps. They begin on the same day all through a cycle."""
    last_priced_day: date
    model: DayAheadModel | None


class PriceForecaster:
    """Forecasts for one site. Each depends on its arguments alone, whatever was asked before."""

    def __init__(self, site: Site, settled_prices: SettledPrices | None, cache: ModelCache = no_cache) -> None:
        """Without `settled_prices`, only the day-ahead price is forecast, and it stands in for the other two."""
        self._site = site
        self._settled_prices = settled_prices
        self._refits = DayAheadRefits(cache)
        self._latest_trust = Latest(cache)
        self._replayed_weeks = Latest(count=2 * MEMORY_DAYS // REPLAY_DAYS)

    def forecast(self, known: AsOf, day: date) -> PriceForecast:
        """Expected prices for each period of `day`, from what `known` held at gate closure."""
        if forecast := next(self.forecast_days({day: known})):
            return forecast
        raise MissingDataError(
            Note("No day-ahead price before {day} is known.", {"day": str(day)}),
            shell_advice="Put a file with dam_price in the inbox.",
        )

    def forecast_days(self, views: Mapping[date, AsOf]) -> Iterator[PriceForecast | None]:
        """The forecast for each day from its own view, exactly as `forecast` gives it. None if it knows no price.

        Days that agree on the past are forecast in one batch.
        """
        inputs = (self._inputs(known, day) for day, known in views.items())
        for batch in batches(inputs, lambda later, earlier: bool(later and earlier and _continues(later, earlier))):
            priced = [day for day in batch if day]
            with one_thread():
                forecasts = [self._finish(day, hourly) for day, hourly in zip(priced, _hourly(priced), strict=True)]
            yield from forecasts
            if not priced:
                yield None

    def _inputs(self, known: AsOf, day: date) -> _Inputs | None:
        site = self._site
        known = known.earlier(site.gate_closure(day))
        if not (extent := known.extent("dam_price")):
            return None
        begun, last = (local_day(moment, site.timezone) for moment in extent)
        # The history's first day stays put through a cycle, so that the data of its refits do too.
        first = max(begun, refit_day(min(day, last + DAY), CYCLE_DAYS) - _TRAINING_DAYS * DAY)
        if first >= day:
            return None
        days = MarketDays.read(site, known, first, day)
        if not days.priced_days:
            return None
        last_priced_day = first + int(np.flatnonzero(np.isfinite(days.dam).any(axis=1))[-1]) * DAY
        latest = days[-(MEMORY_DAYS + (day - refit_day(day, CYCLE_DAYS)).days) :]
        with one_thread():
            model = self._refits.model_for(days, day)
        return _Inputs(day, known, days, under_caps_of(site, day, latest), last_priced_day, model)

    def _finish(self, inputs: _Inputs, hourly: Floats) -> PriceForecast:
        """One day's prices in the market's periods, between its floor and its caps, from the last row of `hourly`."""
        site = self._site
        known = inputs.known
        last = inputs.last_priced_day
        ahead = DayTable.of(inputs.day, inputs.day, site.timezone, known.period_minutes)
        past = DayTable.of(last - _RECENT_DAYS * DAY, last, site.timezone, known.period_minutes)
        recent = past.fold(known.values("dam_price", past.starts))
        floor = site.market.floor_price
        if floor is None:
            floor = min(np.nanmin(inputs.days.dam), np.nanmin(recent))
        caps = caps_on(site, inputs.day, recent)[ahead.cells]
        dam = within_hours(hourly[-1], recent)[ahead.cells].clip(floor, caps)
        name = inputs.model.name if inputs.model else "recent days' mean"
        benchmarks = {"yesterday": filled_across(carried_down(recent)[-1])[ahead.cells]}
        notes = tuple(_notes(site, inputs, past))
        if given := given_prices(known, ahead):
            benchmarks |= {source_benchmark(source): prices for source, prices in given.items()}
            own_errors = hourly[:-1] - inputs.latest.dam[-len(hourly) : -1]
            dam = blended_prices(site, known, inputs.day, dam, own_errors).clip(floor, caps)
        if source := site.prices.use:
            benchmarks[OWN_BLEND] = dam
            dam, missing_in_source = chosen_prices(source, given, dam)
            notes += missing_in_source
            name = name if missing_in_source else f"source {source}"
        if site.market.role == "consumer" or self._settled_prices is None:
            return PriceForecast(dam, dam, dam, name, benchmarks, notes=notes)

        gaps = self._gaps(inputs, ahead)
        if gaps is None:
            notes += (Note("No imbalance prices are known yet, so assumed ones are used.", warning=False),)
        # Under a single imbalance price, no bid leaves the PV forecast.
        bids_a_quantile = site.pv is not None and site.market.imbalance_rule != "single"
        trust = self._trust(inputs) if gaps and bids_a_quantile else UNTRIED_TRUST
        model = ImbalanceModel(assumed_gaps(site, recent, len(dam)), gaps, trust)
        # Imbalance prices bend with the day-ahead price, so they are averaged over its likely error.
        error = fading_mean(abs(np.diff(recent, axis=0)), 0.1, prior_weight=0.1)[-1, ahead.cells]
        courses = [(dam + side * error).clip(floor, caps) for side in (-1, 0, 1)]
        surplus, deficit = dam + np.mean([expected(model, course) - course for course in courses], axis=0)
        return PriceForecast(dam, surplus, deficit, name, benchmarks, model, notes)

    def _gaps(self, inputs: _Inputs, ahead: DayTable) -> LearntGaps | None:
        """What the published imbalance prices teach about each period of the day."""
        days = inputs.days[-MEMORY_DAYS:]
        if not days.priced_days:
            return None
        _, dam, settled = self._published(inputs.known, inputs.day, len(days))
        by_time = learn_gaps(days, dam, settled, self._site.market.imbalance_lag_days)
        return by_time and LearntGaps(**{name: table[..., ahead.cells] for name, table in vars(by_time).items()})

    def _trust(self, inputs: _Inputs) -> float:
        """The trust earned by the week's start, which spares a backtest six replays in seven."""
        monday = refit_day(inputs.day, REPLAY_DAYS)
        site = self._site.on(monday)
        known = inputs.known.earlier(site.gate_closure(monday))
        days = inputs.days.before((inputs.day - monday).days)[-2 * MEMORY_DAYS :]
        if not days.priced_days:
            return UNTRIED_TRUST
        layout, dam, settled = self._published(known, monday - DAY, len(days))

        def replay() -> float:
            clear_sky = layout.fold(clear_sky_mwh(site, layout.starts, known.period_minutes))
            return earned_trust(site, days, dam, settled, clear_sky, self._replayed_weeks)

        settings = (site.pv, site.market, site.prices, site.timezone, site.currency)
        return self._latest_trust(f"prices-trust-{fingerprint(settings, monday, dam, settled, *days.tables())}", replay)

    def _published(self, known: AsOf, last: date, count: int) -> tuple[DayTable, Floats, Floats]:
        """The layout of `count` days up to `last`, their day-ahead prices, and their surplus and deficit prices."""
        assert self._settled_prices is not None
        layout = DayTable.of(last - (count - 1) * DAY, last, self._site.timezone, known.period_minutes)
        settled = np.array([layout.fold(prices) for prices in self._settled_prices(known, layout.starts)])
        return layout, layout.fold(known.values("dam_price", layout.starts)), settled


def _continues(later: _Inputs, earlier: _Inputs) -> bool:
    return bool(later.model and earlier.model) and later.latest.continues(earlier.latest)


def _hourly(batch: Sequence[_Inputs]) -> list[Floats]:
    """For each day, a table whose last row has its 24 prices.

    Where there are vendors to compare with, the rows above are the forecasts of the days before. A day with no model
    is a batch by itself, and takes the usual prices of recent days.
    """
    wanted = []
    counts = []
    for day in batch:
        past_days = min(JUDGED_DAYS, len(day.latest) - 1) if day.known.held_as("dam_forecast") else 0
        if day.model is None:
            days = day.latest if day.latest.priced_days else day.days
            return [np.vstack([days.usual[-1 - past_days : -1], days.filled[-1]])]
        # The kernel regression knows its training days almost by heart, so it is left out of their forecasts.
        ridges = replace(day.model, whole_day=None)
        row = len(day.latest) - 1
        wanted += [*((earlier, ridges) for earlier in range(row - past_days, row)), (row, day.model)]
        counts.append(past_days + 1)
    return np.split(np.array(hourly_prices(batch[-1].latest, wanted)), np.cumsum(counts)[:-1]) if batch else []


def _notes(site: Site, inputs: _Inputs, recent: DayTable) -> Iterator[Note]:
    last = inputs.last_priced_day
    next_due = local_moment(last, site.market.results_time, site.timezone)
    if last < inputs.day - DAY and next_due.timestamp() <= inputs.known.seconds:
        yield Note("Day-ahead prices end on {day}, so the price forecast is less sure.", {"day": str(last)})
    if (count := inputs.days.priced_days) < _FEW_DAYS:
        yield Note("The price forecast is rough. Days with known prices: {days}.", {"days": count})
    usual = sum(np.isfinite(inputs.known.values(column, recent.starts)).mean() > 0.9 for column in SYSTEM_COLUMNS)
    if inputs.days.system.shape[-1] < usual:
        yield Note("A forecast of the power system is missing, so the price forecast is less sure.")
