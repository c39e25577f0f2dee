"""The PV forecast for the rest of a day, revised by the day's readings so far.

Each quantile moves by a weighted sum of a few terms, with weights for each level and each number of periods ahead.
Control calls this in every period, so it needs numpy alone.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from sunbid.common.periods import Floats
from sunbid.models.forecasts import LEVELS, EnergyForecast, PvNowcast

LOW, MEDIAN, HIGH = np.searchsorted(LEVELS, [0.1, 0.5, 0.9]).tolist()
TERMS = (
    "lower band",
    "upper band",
    "median",
    "clear sky",
    "last error",
    "last hour's error",
    "day's error",
    "size of the last error",
    "change in the error",
    "last clearness carried on",
    "last error in band widths",
)
"""The rows of `terms`. Stored plans hold weights in this order."""
_HALF_LIVES_HOURS = np.array([1e-3, 0.7, 2.5])


class Evidence(NamedTuple):
    """What a day's readings so far say. Errors are readings less the forecast median."""

    weight: Floats
    """From 0 in the dark to nearly 1 under a high sun, when a reading says most."""
    last_error: Floats
    hour_error: Floats
    day_error: Floats
    """These three are shares of the clear-sky output."""
    clearness: Floats
    """The last reading as a share of the clear-sky output."""
    error_in_bands: Floats
    """The last error as a share of the width of the 10-90% band."""


def revise(forecast: EnergyForecast, observed: Floats) -> EnergyForecast:
    """The forecast given `observed`, which has the day's length and is NaN where there is no reading yet.

    The point and the quantiles hold the readings where there are some. The scenarios stay as they were.
    """
    read = ~np.isnan(observed)
    if not np.count_nonzero(read):
        return forecast
    point = np.where(read, observed, forecast.point)
    quantiles = np.where(read, observed, forecast.quantiles)
    nowcast = forecast.nowcast
    now = len(read) - int(read[::-1].argmax())
    if nowcast and now < len(read) and nowcast.clear_mwh[now - 1] > 0:
        ahead = slice(now, now + len(nowcast.weights))
        before = forecast.quantiles[:, ahead]
        revised = _ahead(forecast, nowcast, observed[:now], ahead)
        narrowing = (revised[HIGH] - revised[LOW] + 1e-9) / (before[HIGH] - before[LOW] + 1e-9)
        # The point keeps its distance from the median, less as the band narrows.
        offset = (point[ahead] - before[MEDIAN]) * np.minimum(narrowing, 1)
        point[ahead] = np.minimum(np.maximum(revised[MEDIAN] + offset, 0), nowcast.ceiling_mwh[ahead])
        quantiles[:, ahead] = revised
    return replace(forecast, point=point, quantiles=quantiles)


def _ahead(forecast: EnergyForecast, nowcast: PvNowcast, readings: Floats, ahead: slice) -> Floats:
    """The revised quantiles of the periods `ahead`."""
    now = len(readings)
    clear = nowcast.clear_mwh
    ceiling = nowcast.ceiling_mwh
    full = nowcast.full_mwh
    hours = nowcast.period_hours
    # A reading beyond what the plant can make is a fault of the meter, and says nothing of the sky.
    sound = np.abs(readings - full / 2) <= 0.6 * full
    quantiles = forecast.quantiles[:, ahead]
    past = forecast.quantiles[:, :now]
    errors = np.where(sound, readings - past[MEDIAN], 0.0)
    seen = evidence(errors, clear[:now] * sound, past[MEDIAN, -1], past[HIGH, -1] - past[LOW, -1], full, hours)
    shift = np.einsum("plt,tp->lp", nowcast.weights[: quantiles.shape[1]], terms(quantiles, clear[ahead], seen))
    revised = np.minimum(np.maximum(quantiles + shift, 0), ceiling[ahead])
    revised.sort(axis=0)
    return revised


def evidence(errors: Floats, clear: Floats, median: Floats, width: Floats, full: float, hours: float) -> Evidence:
    """Sum up a day's readings so far. A second axis, if the arrays have one, holds separate cases.

    Args:
        errors: Each period's reading less its forecast median, up to the last one read.
        clear: The clear-sky output in those periods.
        median: The forecast median of the last of them.
        width: The width of its 10-90% band.
        full: A period's output at capacity, in the unit of the others.
        hours: The length of a period.
    """
    fading = _fading(len(errors), hours)
    last, recent, day = fading @ errors / (fading @ clear + 0.05 * full)
    error = errors[-1]
    sun = clear[-1]
    return Evidence(
        weight=sun / (sun + 0.1 * full),
        last_error=last,
        hour_error=recent,
        day_error=day,
        clearness=(median + error) / (sun + 0.02 * full),
        error_in_bands=error / (width + 0.02 * full),
    )


def terms(quantiles: Floats, clear: Floats, seen: Evidence) -> Floats:
    """The rows of `TERMS` for the periods ahead, from their forecast and clear-sky output. All are zero before dawn."""
    low = quantiles[LOW]
    median = quantiles[MEDIAN]
    high = quantiles[HIGH]
    return np.array(
        [
            seen.weight * (low - median),
            seen.weight * (high - median),
            seen.weight * median,
            seen.weight * clear,
            seen.last_error * clear,
            seen.hour_error * clear,
            seen.day_error * clear,
            abs(seen.last_error) * clear,
            abs(seen.last_error - seen.hour_error) * clear,
            seen.weight * (seen.clearness * clear - median),
            seen.weight * (high - low) * seen.error_in_bands,
        ]
    )


@cache
def _fading(count: int, hours: float) -> Floats:
    """Weights that give the last period, the last hour or so, and the day so far."""
    return 0.5 ** (np.arange(count)[::-1] * hours / _HALF_LIVES_HOURS[:, None]).clip(max=200)
