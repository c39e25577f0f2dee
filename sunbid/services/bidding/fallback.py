"""Forecasts for a morning on which a model fails. They need no learner, and no more data than there is."""

from datetime import date

import numpy as np

from sunbid.common.errors import describe
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, day_periods, span_periods
from sunbid.models import simple
from sunbid.models.company import MemberForecast, fallback_for
from sunbid.models.forecasts import DayForecast, EnergyForecast, PriceForecast, certain
from sunbid.models.simple import SIMPLE_MODEL, usual_day
from sunbid.services.bidding.drafting import PlanInputs, TrainedModels
from sunbid.settlement.actuals import energy_price, has_load
from sunbid.settlement.rules import assumed_imbalance_prices
from sunbid.site import Site
from sunbid.site.history import AsOf


def simple_pv(error: Exception, inputs: PlanInputs, models: TrainedModels) -> EnergyForecast:
    return simple.simple_pv(inputs.declared_site, inputs.known, inputs.day, describe(error))


def simple_member(error: Exception, inputs: PlanInputs, key: str) -> MemberForecast:
    return fallback_for(inputs.declared_site.member(key), inputs.known.member(key), inputs.day, describe(error))


def simple_prices_and_load(
    error: Exception, inputs: PlanInputs, models: TrainedModels, pv: EnergyForecast
) -> DayForecast:
    """Last week's means."""
    note = Note("The price or load model failed, so recent days stand in. {cause}", {"cause": describe(error)})
    return _simple_forecast(inputs.declared_site, inputs.known, inputs.day, pv, note)


def _simple_forecast(site: Site, known: AsOf, day: date, pv: EnergyForecast, note: Note) -> DayForecast:
    minutes = known.period_minutes
    read = known.earlier(site.readings_cutoff(day))
    starts = day_periods(day, site.timezone, minutes)
    two_days = span_periods(day, day + DAY, site.timezone, minutes)
    load = usual_day(site, read, "load_mwh", two_days) if has_load(site, read) else np.zeros(len(two_days))
    fixed = site.market.time_of_use_prices is not None
    dam = energy_price(site, known, starts) if fixed else usual_day(site, known, "dam_price", starts)
    complete = load is not None and dam is not None
    model, dam = ("none", np.zeros(len(starts))) if dam is None else (SIMPLE_MODEL, dam)
    surplus, deficit = assumed_imbalance_prices(site, dam)
    load_forecast = certain(np.zeros(len(two_days)), "none") if load is None else certain(load, SIMPLE_MODEL)
    prices = PriceForecast(dam, surplus, deficit, model, notes=(note,))
    return DayForecast(day, starts, minutes, pv, load_forecast, prices, complete)
