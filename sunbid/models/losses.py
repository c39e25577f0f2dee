"""Auxiliary consumption and transformer losses, learnt from the revenue meter. Plans count them as load."""

from dataclasses import replace
from datetime import date

import numpy as np

from sunbid.common.periods import DAY, Floats, local_day, span_periods
from sunbid.models.forecasts import DayForecast, EnergyForecast
from sunbid.models.later import forecast_inputs
from sunbid.models.source_output import trust_in_sources
from sunbid.settlement.actuals import metered
from sunbid.settlement.meters import apparent_losses
from sunbid.site import Site
from sunbid.site.history import AsOf

_DAYS = 28
_LEAST_HOURS = 24
_ROUNDS = 40


def with_pv(site: Site, known: AsOf, forecast: DayForecast, pv: EnergyForecast) -> DayForecast:
    """The forecasts of prices and load, completed by that of PV and by the losses that follow from it."""
    load = _with_losses(site, known, forecast.day, pv, forecast.load)
    forecast = replace(forecast, pv=pv, load=load)
    if site.pv is None:
        return forecast
    made_on = forecast_inputs(known, forecast.starts)
    return replace(forecast, made_on=made_on, trust=trust_in_sources(site, known, forecast.day, made_on))


def _with_losses(site: Site, known: AsOf, day: date, pv: EnergyForecast, load: EnergyForecast) -> EnergyForecast:
    """The load forecast plus the losses expected on `day` and the next. A site with no revenue meter has none."""
    line = _loss_line(site, known.earlier(site.readings_cutoff(day)))
    if line is None:
        return load
    idle_loss, share = line
    loss = idle_loss + share * np.abs(np.resize(pv.point, len(load.point)) - load.point)
    return replace(load.plus(loss), loss_mwh=loss)


def _loss_line(site: Site, known: AsOf) -> Floats | None:
    """The loss in an idle period, and the share lost of the energy passed, over the meter's last four weeks.

    It is the line of least absolute errors, which the hours of an unmeasured battery hardly move.
    """
    extents = [extent for column in ("export_mwh", "import_mwh") if (extent := known.extent(column))]
    if not extents:
        return None
    last = local_day(max(end for _, end in extents), site.timezone)
    starts = span_periods(last - _DAYS * DAY, last, site.timezone, known.period_minutes)
    pv, load = metered(site, known, starts)
    losses, _ = apparent_losses(site, known, starts, pv - load)
    known_loss = ~np.isnan(losses)
    if known_loss.sum() * known.period_minutes < _LEAST_HOURS * 60:
        return None
    terms = np.column_stack([np.ones(known_loss.sum()), np.abs(pv - load)[known_loss]])
    losses = losses[known_loss]
    weights = np.ones(len(losses))
    for _ in range(_ROUNDS):
        line = np.linalg.lstsq(terms * weights[:, None], losses * weights, rcond=None)[0]
        weights = np.maximum(np.abs(losses - terms @ line), 1e-7) ** -0.5
    return line.round(7)
