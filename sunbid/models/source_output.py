"""The PV output that each source foresees by itself, and how far a later change in it is to be trusted."""

from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd

from sunbid.common.columns import from_source, plain_of, source_of
from sunbid.common.periods import DAY, Floats, span_periods
from sunbid.screening.rules.forecasts import VENDOR
from sunbid.site import Site
from sunbid.site.history import AsOf

SKY = ("ghi_wm2", "direct_wm2", "diffuse_wm2", "cloud_pct")
_JUDGED_DAYS = 28
_LEAST_HOURS = 40
"""The hours of daylight, about four days' worth, on which a source must be judged before it counts as proven."""
_SEVERITY = 4
"""Trust falls with this power of the squared error: to a half at 9% more error, and to a twentieth at 45% more."""


def pv_sources(known: AsOf) -> list[str]:
    """The sources that have given a forecast of PV or of the sky."""
    return list(dict.fromkeys(map(source_of, known.held_as(VENDOR, "ghi_wm2", "direct_wm2", "cloud_pct"))))


def output_of(site: Site, known: AsOf, source: str, starts: pd.DatetimeIndex) -> Floats:
    """A source's PV forecast in MWh. For one that gives only weather, that is the physical model's output."""
    if known.holds(from_source(VENDOR, source)):
        return known.values(from_source(VENDOR, source), starts)
    sky = {column: known.values(from_source(column, source), starts) for column in SKY}
    return output_under(site, starts, known.period_minutes, sky)


def output_under(site: Site, starts: pd.DatetimeIndex, minutes: int, inputs: Mapping[str, Floats]) -> Floats:
    """The physical model's output in MWh under the sky that `inputs` forecast. NaN where they say nothing of it."""
    from sunbid.models.pv.physical import weather_output  # pvlib is slow to load, and most set-points do without it.
    from sunbid.models.pv.sun import plant_of, sun_in

    plant = plant_of(site)
    sky = {column: inputs[column] for column in SKY if column in inputs and not np.isnan(inputs[column]).all()}
    share = weather_output(plant, sun_in(plant, starts, minutes), sky)
    if share is None:
        return np.full(len(starts), np.nan)
    return share * plant.capacity_mw * minutes / 60


def trust_in_sources(site: Site, known: AsOf, day: date, made_on: Mapping[str, Floats]) -> dict[str, float]:
    """By source, the share of a later change in its forecast of `day` that is to be followed, from 0 to 1.

    Each is judged by its last forecasts of the past four weeks, beside the best of the sources that the plan had.
    So a source that only ever comes after gate closure can earn full trust, and a poor or a new one moves little.
    """
    sky = {column: values for column, values in made_on.items() if plain_of(column) in (VENDOR, *SKY)}
    in_plan = {source_of(column) for column, values in sky.items() if not np.isnan(values).all()}
    sources = pv_sources(known)
    if site.forecast.use in in_plan:
        return {site.forecast.use: 1.0}
    if len(sources) < 2 or not in_plan:
        return dict.fromkeys(in_plan, 1.0)
    past = span_periods(day - (_JUDGED_DAYS + 1) * DAY, day - 2 * DAY, site.timezone, known.period_minutes)
    readings = known.values("pv_mwh", past)
    least = _LEAST_HOURS * 60 / known.period_minutes
    squares = {source: _squared_errors(output_of(site, known, source, past), readings) for source in sources}
    proven = [source for source in sources if source in in_plan and np.isfinite(squares[source]).sum() >= least]
    if not proven:
        return dict.fromkeys(sources, 1.0)
    trust = {}
    for source in sources:
        ratios = []
        for rival in proven:
            both = np.isfinite(squares[source] + squares[rival])
            if both.sum() >= least:
                ratios.append((squares[rival][both].sum() + 1e-12) / (squares[source][both].sum() + 1e-12))
        trust[source] = round(min([1.0, *map(float, ratios)]) ** _SEVERITY, 2) if ratios else 0.0
    return trust


def _squared_errors(forecast: Floats, readings: Floats) -> Floats:
    """Those of the periods with output, after the forecast is scaled to the readings. NaN in the other periods."""
    scored = np.isfinite(forecast) & (readings > 0)
    scale = readings[scored].sum() / (forecast[scored].sum() + 1e-9)
    return np.where(scored, (scale * forecast - readings) ** 2, np.nan)
