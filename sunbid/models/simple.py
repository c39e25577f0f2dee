"""Forecasts for a day on which a model fails. They need no learner, and no more data than there is."""

from datetime import date

import numpy as np
import pandas as pd

from sunbid.common.columns import from_source
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, clock_hours, day_periods, local_day, span_periods
from sunbid.models.forecasts import EnergyForecast, certain
from sunbid.screening.rules.forecasts import VENDOR
from sunbid.site import Site
from sunbid.site.history import AsOf

SIMPLE_MODEL = "the mean of recent days"
"""The name of the forecast that stands in for a model that has failed."""
_DAYS = 7
_USUAL_SHARE_OF_CLEAR_SKY = 0.6


def simple_pv(site: Site, known: AsOf, day: date, cause: str) -> EnergyForecast:
    """The vendor's forecast, or else last week's mean, or else a share of a clear sky's output."""
    note = Note("The PV model failed, so a simple forecast is used. {cause}", {"cause": cause})
    return certain(_simple_output(site, known, day), SIMPLE_MODEL, (note,))


def require_finite(*forecasts: Floats) -> None:
    if not all(np.isfinite(values).all() for values in forecasts):
        raise ValueError("NaN")


def usual_day(site: Site, known: AsOf, column: str, starts: pd.DatetimeIndex) -> Floats | None:
    """The mean at each time of day over the last week that has values."""
    if (extent := known.extent(column)) is None:
        return None
    last = local_day(min(extent[1], starts[0]), site.timezone)
    past = span_periods(last - _DAYS * DAY, last, site.timezone, known.period_minutes)
    means = pd.Series(known.values(column, past)).groupby(clock_hours(past, site.timezone)).mean().dropna()
    return np.interp(clock_hours(starts, site.timezone), means.index, means, period=24) if len(means) else None


def _simple_output(site: Site, known: AsOf, day: date) -> Floats:
    starts = day_periods(day, site.timezone, known.period_minutes)
    minutes = known.period_minutes
    if site.pv is None:
        return np.zeros(len(starts))
    usual = usual_day(site, known.earlier(site.readings_cutoff(day)), "pv_mwh", starts)
    if usual is None:
        from sunbid.models.pv.sun import clear_sky_mwh

        usual = _USUAL_SHARE_OF_CLEAR_SKY * clear_sky_mwh(site, starts, minutes)
    vendor = known.from_any_source(VENDOR, starts)
    if site.forecast.use:
        chosen = known.values(from_source(VENDOR, site.forecast.use), starts)
        vendor = np.where(np.isnan(chosen), vendor, chosen)
    output = np.where(np.isnan(vendor), usual, vendor).clip(0, site.pv.capacity_mw * minutes / 60)
    return output * site.declared_by(known.seconds).availability("pv", starts, minutes)
