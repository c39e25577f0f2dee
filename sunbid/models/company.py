"""A company's forecasts: each member's by itself, and then all of them joined. A member that fails falls back alone."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from sunbid.common.errors import describe
from sunbid.common.periods import DAY, Floats, clock_hours, day_periods, span_periods
from sunbid.models.calendar import refit_day
from sunbid.models.fitting import ModelCache, no_cache
from sunbid.models.forecasts import DayForecast, PriceForecast, certain
from sunbid.models.joint import error_correlation, with_members
from sunbid.models.simple import require_finite, simple_pv
from sunbid.site import Site
from sunbid.site.history import AsOf

_ERROR_DAYS = 60
"""The correlation of the plants' errors is learnt from so many days, and renewed each week."""
_LEAST_ERRORS = 24


@dataclass(frozen=True)
class MemberForecast:
    """What a member brings to its company's forecast of a day."""

    day: DayForecast
    """Its PV and load. The prices are the company's to add."""
    past_errors: Floats | None = None
    """By day and hour, as `_past_errors` gives them. None without PV, or if they cannot be worked out."""


def forecast_member(site: Site, views: Mapping[date, AsOf], cache: ModelCache = no_cache) -> Iterator[MemberForecast]:
    """A member's forecast for each day from its own `learning_view`. Whatever goes wrong, it gives one."""
    made = 0
    try:
        for forecast in _by_models(site, views, cache):
            made += 1
            yield forecast
    except Exception as error:  # Each library has its own errors, and the company's bid is due whichever it is.
        logging.getLogger(__name__).info("A member's forecast failed", exc_info=True)
        failed, *later = list(views)[made:]
        yield fallback_for(site, views[failed], failed, describe(error))
        if later:
            yield from forecast_member(site, {day: views[day] for day in later}, cache)


def fallback_for(site: Site, known: AsOf, day: date, cause: str) -> MemberForecast:
    """A member's forecast from no model: the simple one of its PV, and no load."""
    minutes = known.period_minutes
    starts = day_periods(day, site.timezone, minutes)
    load = certain(np.zeros(len(span_periods(day, day + DAY, site.timezone, minutes))))
    nothing = np.zeros(len(starts))
    unpriced = PriceForecast(nothing, nothing, nothing, "none")
    return MemberForecast(DayForecast(day, starts, minutes, simple_pv(site, known, day, cause), load, unpriced))


def company_forecast(company: Site, priced: DayForecast, members: Mapping[str, MemberForecast]) -> DayForecast:
    """The company's forecasts of a day, from its forecast of prices and from those of its members."""
    in_position = list(company.members_on(priced.day))
    errors = [members[key].past_errors for key in in_position]
    unknown = np.full((_ERROR_DAYS, 24), np.nan)
    correlation = error_correlation([unknown if own is None else own for own in errors]) if errors else None
    green = {key: members[key].day for key in company.green_members_on(priced.day) if key in members}
    whole = replace(priced, correlation=correlation, green=green)
    return with_members(whole, {key: members[key].day for key in in_position})


def _by_models(site: Site, views: Mapping[date, AsOf], cache: ModelCache) -> Iterator[MemberForecast]:
    from sunbid.models.forecasters import Forecasters  # The learners are slow to load.

    for forecast in with_past_errors(site, views, Forecasters(site, cache).days_without_prices(views)):
        pv = forecast.day.pv
        require_finite(pv.point, pv.quantiles, pv.scenarios, forecast.day.load.point)
        yield forecast


def with_past_errors(
    site: Site, views: Mapping[date, AsOf], forecasts: Iterable[DayForecast]
) -> Iterator[MemberForecast]:
    """A site's forecasts of the days of `views`, as it brings them to a company."""
    errors: dict[date, Floats | None] = {}
    for (day, known), forecast in zip(views.items(), forecasts, strict=True):
        if (monday := refit_day(day, 7)) not in errors:
            errors[monday] = _past_errors(site, known, monday) if site.pv else None
        yield MemberForecast(forecast, errors[monday])


def _past_errors(site: Site, known: AsOf, day: date) -> Floats | None:
    """A plant's errors by day and hour, over the days before `day` as they were known at its gate closure.

    They are those of a plain forecast: the weather's or the vendor's, fitted to the readings by least squares. So they
    follow from the history alone, and are the same live and in a backtest. They are shares of capacity, and NaN at
    night and where there is no reading.
    """
    from sunbid.models.pv.record import read_record  # pvlib is slow to load.
    from sunbid.models.pv.weather import WeatherReader

    first = day - (_ERROR_DAYS - 1) * DAY
    record = read_record(site, known.earlier(site.gate_closure(day)), first, day, WeatherReader(site))
    usable = record.learnable & ~np.isnan(record.guess)
    if usable.sum() < _LEAST_ERRORS:
        return None
    terms = np.column_stack([record.guess, record.sun.clear_share])[usable]
    residuals = record.output[usable] - terms @ np.linalg.lstsq(terms, record.output[usable], rcond=None)[0]
    hours = clock_hours(record.table.starts[usable], site.timezone).astype(int)
    cells = (record.rows[usable] + (record.first - first).days) * 24 + hours
    counts = np.bincount(cells, minlength=_ERROR_DAYS * 24)
    sums = np.bincount(cells, residuals, minlength=_ERROR_DAYS * 24)
    return np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0).reshape(_ERROR_DAYS, 24)
