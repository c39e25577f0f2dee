"""Forecasts for a morning on which a model fails. They need no learner, and no more data than there is."""

from datetime import date

import numpy as np
import pandas as pd

from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, clock_hours, day_periods, local_day, span_periods
from sunbid.models.forecasts import DayForecast, EnergyForecast, PriceForecast, certain
from sunbid.services.bidding.drafting import SIMPLE_MODEL, PlanInputs, TrainedModels
from sunbid.services.running.guard import cause_of
from sunbid.settlement.actuals import energy_price, has_load
from sunbid.settlement.rules import assumed_imbalance_prices
from sunbid.site import Site
from sunbid.site.history import AsOf

_DAYS = 7
_USUAL_SHARE_OF_CLEAR_SKY = 0.6


def simple_pv(error: Exception, inputs: PlanInputs, models: TrainedModels) -> EnergyForecast:
    """The vendor's forecast, or else last week's mean, or else a share of a clear sky's output."""
    note = Note("The PV model failed, so a simple forecast is used. {cause}", {"cause": cause_of(error)})
    return certain(_simple_pv(inputs.declared_site, inputs.known, inputs.day), SIMPLE_MODEL, (note,))


def simple_prices_and_load(
    error: Exception, inputs: PlanInputs, models: TrainedModels, pv: EnergyForecast
) -> DayForecast:
    """Last week's means."""
    note = Note("The price or load model failed, so recent days stand in. {cause}", {"cause": cause_of(error)})
    return _simple_forecast(inputs.declared_site, inputs.known, inputs.day, pv, note)


def require_finite(*forecasts: Floats) -> None:
    if not all(np.isfinite(values).all() for values in forecasts):
        raise ValueError("NaN")


def _usual(site: Site, known: AsOf, column: str, starts: pd.DatetimeIndex) -> Floats | None:
    """The mean at each time of day over the last week that has values."""
    if (extent := known.extent(column)) is None:
        return None
    last = local_day(min(extent[1], starts[0]), site.timezone)
    past = span_periods(last - _DAYS * DAY, last, site.timezone, known.period_minutes)
    means = pd.Series(known.values(column, past)).groupby(clock_hours(past, site.timezone)).mean().dropna()
    return np.interp(clock_hours(starts, site.timezone), means.index, means, period=24) if len(means) else None


def _simple_pv(site: Site, known: AsOf, day: date) -> Floats:
    starts = day_periods(day, site.timezone, known.period_minutes)
    minutes = known.period_minutes
    if site.pv is None:
        return np.zeros(len(starts))
    usual = _usual(site, known.earlier(site.readings_cutoff(day)), "pv_mwh", starts)
    if usual is None:
        from sunbid.models.pv.sun import clear_sky_mwh

        usual = _USUAL_SHARE_OF_CLEAR_SKY * clear_sky_mwh(site, starts, minutes)
    vendor = known.values("pv_forecast_mwh", starts)
    output = np.where(np.isnan(vendor), usual, vendor).clip(0, site.pv.capacity_mw * minutes / 60)
    return output * site.declared_by(known.seconds).availability("pv", starts, minutes)


def _simple_forecast(site: Site, known: AsOf, day: date, pv: EnergyForecast, note: Note) -> DayForecast:
    minutes = known.period_minutes
    read = known.earlier(site.readings_cutoff(day))
    starts = day_periods(day, site.timezone, minutes)
    two_days = span_periods(day, day + DAY, site.timezone, minutes)
    load = _usual(site, read, "load_mwh", two_days) if has_load(site, read) else np.zeros(len(two_days))
    fixed = site.market.time_of_use_prices is not None
    dam = energy_price(site, known, starts) if fixed else _usual(site, known, "dam_price", starts)
    complete = load is not None and dam is not None
    model, dam = ("none", np.zeros(len(starts))) if dam is None else (SIMPLE_MODEL, dam)
    surplus, deficit = assumed_imbalance_prices(site, dam)
    load_forecast = certain(np.zeros(len(two_days)), "none") if load is None else certain(load, SIMPLE_MODEL)
    prices = PriceForecast(dam, surplus, deficit, model, notes=(note,))
    return DayForecast(day, starts, minutes, pv, load_forecast, prices, complete)
