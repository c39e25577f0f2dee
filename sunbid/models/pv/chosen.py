"""The sources' PV forecasts as they are: as benchmarks, and in place of sunbid's own under `forecast.use`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sunbid.common.columns import DEFAULT_SOURCE, level_of, source_of
from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.models.forecasts import ALL_LEVELS, OWN_BLEND, TAIL_LEVELS, USUAL_LEVELS, EnergyForecast, source_benchmark
from sunbid.models.pv.record import Record
from sunbid.models.source_output import output_of, pv_sources
from sunbid.screening.rules.forecasts import VENDOR
from sunbid.site import Site
from sunbid.site.history import AsOf


def source_benchmarks(site: Site, known: AsOf, starts: pd.DatetimeIndex) -> dict[str, Floats]:
    """Each source's PV forecast. A site whose only source is unnamed weather has no such benchmark."""
    sources = pv_sources(known)
    if sources == [DEFAULT_SOURCE]:
        return {"vendor": known.values(VENDOR, starts)} if known.holds(VENDOR) else {}
    benchmarks = {}
    for source in sources:
        name = "vendor" if source == DEFAULT_SOURCE and known.holds(VENDOR) else source_benchmark(source)
        output = output_of(site, known, source, starts)
        # If the daylight is missing or set aside, the night's zeros alone would score as a faultless day.
        only_night = np.isnan(output).any() and not (output > 0).any()
        benchmarks[name] = np.full(len(starts), np.nan) if only_night else output
    return benchmarks


def as_given(site: Site, known: AsOf, record: Record, own: EnergyForecast, source: str) -> EnergyForecast:
    """The source's forecast of the record's last day, with sunbid's `own` wherever the source has none."""
    today = record.is_today
    starts = record.table.starts[today]
    full_mwh = record.pv.capacity_mw * record.minutes / 60
    given = output_of(site, known, source, starts).clip(0, full_mwh)
    missing = np.isnan(given)
    benchmarks = own.benchmarks | {OWN_BLEND: own.point * record.available[today]}
    notes = own.notes
    if (missing & (record.sun.clear_share[today] > 0)).any():
        note = Note(
            "The source {source} has no PV forecast for all or part of the day, so sunbid's own stands in.",
            {"source": source},
        )
        notes += (note,)
    if missing.all():
        return replace(own, benchmarks=benchmarks, notes=notes)

    point = np.where(missing, own.point, given)
    own_quantiles = own.quantiles_at(ALL_LEVELS)
    stated = {
        level: known.values(column, starts)
        for column in known.columns
        if source_of(column) == source and (level := level_of(column))
    }
    quantiles = own_quantiles.copy()
    for period in np.flatnonzero(~missing):
        pinned = {level: values[period] for level, values in stated.items() if not np.isnan(values[period])}
        pinned.setdefault(0.5, point[period])
        quantiles[:, period] = _through(own_quantiles[:, period], pinned).clip(0, full_mwh)
    # Each scenario keeps its place in the distribution.
    periods = zip(own.scenarios.T, own_quantiles.T, quantiles.T, strict=True)
    scenarios = np.column_stack([np.interp(*period) for period in periods])
    return replace(
        own,
        point=point,
        quantiles=quantiles[USUAL_LEVELS],
        tails=quantiles[TAIL_LEVELS],
        scenarios=np.where(own_quantiles[-1] > own_quantiles[0], scenarios, point),
        model=f"source {source}",
        benchmarks=benchmarks,
        notes=notes,
    )


def _through(own: Floats, pinned: dict[float, float]) -> Floats:
    """One period's quantiles at `ALL_LEVELS`, made to pass through the source's values at the `pinned` levels.

    Between those they keep the shape of sunbid's `own`, and beyond them its distances.
    """
    levels = sorted(pinned)
    theirs = np.sort([pinned[level] for level in levels])
    rising = own + 1e-9 * ALL_LEVELS  # Equal quantiles could not be told apart.
    ours = np.interp(levels, ALL_LEVELS, rising)
    return np.interp(rising, ours, theirs) + (own - own.clip(*np.interp([levels[0], levels[-1]], ALL_LEVELS, own)))
