"""The PV forecast for the rest of a day, revised by the day's readings so far.

Each quantile moves by a weighted sum of a few terms, with weights for each level and each number of periods ahead.
Control calls this in every period, so it needs numpy alone.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from sunbid.common.periods import Floats
from sunbid.models.forecasts import LEVELS, EnergyForecast, PvNowcast

LOW, MEDIAN, HIGH = np.searchsorted(LEVELS, [0.1, 0.5, 0.9]).tolist()
TERMS = ("low", "high", "median", "clear", "last", "recent", "day", "size", "change", "held", "surprise")
"""The rows of `terms`."""
_HALF_LIVES_HOURS = np.array([1e-3, 0.7, 2.5])


def revise(forecast: EnergyForecast, observed: Floats) -> EnergyForecast:
    """The forecast given `observed`, which has the day's length and is NaN where there is no reading yet.

    The point and the quantiles hold the readings where there are some. The scenarios stay as they were.
    """
    read = observed == observed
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
        lean = (point[ahead] - before[MEDIAN]) * np.minimum(narrowing, 1)
        point[ahead] = np.minimum(np.maximum(revised[MEDIAN] + lean, 0), nowcast.ceiling_mwh[ahead])
        quantiles[:, ahead] = revised
    return replace(forecast, point=point, quantiles=quantiles)


def _ahead(forecast: EnergyForecast, nowcast: PvNowcast, readings: Floats, ahead: slice) -> Floats:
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


def evidence(
    errors: Floats, clear: Floats, median: Floats, width: Floats, full: float, hours: float
) -> tuple[Floats, ...]:
    """What the readings so far say, from their `errors` and the last one's forecast `median` and band `width`.

    Periods run down the first axis. A second axis, if there is one, holds separate cases.
    """
    fading = _fading(len(errors), hours)
    last, recent, day = fading @ errors / (fading @ clear + 0.05 * full)
    error = errors[-1]
    sun = clear[-1]
    trust = sun / (sun + 0.1 * full)
    return trust, last, recent, day, (median + error) / (sun + 0.02 * full), error / (width + 0.02 * full)


def terms(quantiles: Floats, clear: Floats, seen: tuple[Floats, ...]) -> Floats:
    """The rows of `TERMS` for the periods ahead. All are zero while the sun has shown nothing."""
    trust, last, recent, day, clearness, surprise = seen
    low = quantiles[LOW]
    median = quantiles[MEDIAN]
    high = quantiles[HIGH]
    shape = trust * np.array([low - median, high - median, median, clear, clearness * clear - median, high - low])
    shape[5] *= surprise
    sky = np.array([last, recent, day, abs(last), abs(last - recent)]).reshape(5, -1) * clear
    return np.concatenate([shape[:4], sky, shape[4:]])


@cache
def _fading(count: int, hours: float) -> Floats:
    """Weights that give the last period, the last hour or so, and the day so far."""
    return 0.5 ** (np.arange(count)[::-1] * hours / _HALF_LIVES_HOURS[:, None]).clip(max=200)
