"""Correcting quantiles by how they fared on recent days. All values are shares of capacity."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sunbid.common.periods import Floats
from sunbid.models.forecasts import LEVELS, EnergyForecast

RAW_LEVELS = np.array([0.005, 0.02, *LEVELS, 0.98, 0.995])
"""What the models give: wider than `LEVELS`, so that calibration has room to move outwards."""
RECENT_DAYS = 42
_JUDGES = RAW_LEVELS.searchsorted([0.1, 0.3, 0.5, 0.7, 0.9])
_GAINS = np.concatenate([np.arange(0, 70, 5), np.arange(70, 130, 2), np.arange(130, 205, 5)]) / 100
_GAIN_HALF_LIFE_DAYS = 1.0
_GAIN_DOUBT = 0.15
_DAYS_FOR_FULL_GAIN = 28
_MOST_DAYS_LATE = 5
_LEVEL_HALF_LIFE_DAYS = 21
_LEVEL_DOUBT_DAYS = 15
_HIGH_SUN = 0.3
_NETWORK_SHARES = np.linspace(0, 0.7, 8)
_USUAL_NETWORK_SHARE = 0.3
_BLEND_HALF_LIFE_DAYS = 14
_BLEND_DOUBT = 0.1


@dataclass(frozen=True)
class Calibrated:
    quantiles: Floats
    """At `LEVELS`."""
    tails: Floats
    """At the two lowest and the two highest of `RAW_LEVELS`."""
    gain: float
    """The factor by which recent readings moved the forecast."""


def calibrate(raw: Floats, output: Floats, clear: Floats, ages: NDArray[np.int64]) -> Calibrated:
    """The quantiles at `LEVELS` of the periods of age 0, from raw ones and from the readings of the days before."""
    read = ~np.isnan(output)
    # A meter that reports some days late must still be able to move the forecast.
    late = np.clip(ages[read].min(initial=RECENT_DAYS) - 2, 0, _MOST_DAYS_LATE)
    gains = _gains(raw[:, read], output[read], ages[read] - late)
    # In a plant's first weeks a day outside the band is far more often the weather forecast's fault than the plant's.
    gains = 1 + (gains - 1) * min(len(np.unique(ages[read])) / _DAYS_FOR_FULL_GAIN, 1) ** 2
    scaled = (raw * gains[(ages - late).clip(min=0)]).clip(0, 1)
    # Dawn and dusk err in their own way, and would otherwise be outvoted or mislead the hours that matter.
    high = (clear / _HIGH_SUN).clip(max=1)
    today = ages == 0
    quantiles = np.add(
        *(
            share[today] * at_levels(scaled[:, today], RAW_LEVELS, _levels(scaled, output, share * read, ages))
            for share in (high, 1 - high)
        )
    )
    return Calibrated(quantiles[2:-2], quantiles[[0, 1, -2, -1]], float(gains[0]))


def quantiles_at(forecast: EnergyForecast, levels: Floats) -> Floats:
    """A day-ahead PV forecast's quantiles at any rising levels from 0.005 to 0.995."""
    tails = forecast.tails
    assert tails is not None
    return at_levels(np.vstack([tails[:2], forecast.quantiles, tails[2:]]), RAW_LEVELS, levels)


def blended(forest: Floats, network: Floats, output: Floats, ages: NDArray[np.int64]) -> Floats:
    """The weighted mean of two sets of raw quantiles, with the weights that would lately have done best."""
    read = ~np.isnan(output)
    levels = RAW_LEVELS[_JUDGES, None]
    first = forest[_JUDGES][:, read]
    second = network[_JUDGES][:, read]
    excess = output[read] - (first + _NETWORK_SHARES[:, None, None] * (second - first))
    losses = np.maximum(levels * excess, (levels - 1) * excess).mean(axis=1) @ 0.5 ** (
        ages[read] / _BLEND_HALF_LIFE_DAYS
    )
    charge = _BLEND_DOUBT * (_NETWORK_SHARES - _USUAL_NETWORK_SHARE) ** 2
    return forest + _NETWORK_SHARES[(losses / (losses.mean() + 1e-9) + charge).argmin()] * (network - forest)


def at_levels(quantiles: Floats, given: Floats, wanted: Floats) -> Floats:
    """Quantiles at other levels, by linear interpolation."""
    places = np.interp(wanted, given, np.arange(len(given)))
    lower = np.minimum(places.astype(int), len(given) - 2)
    between = quantiles[lower] + (places - lower)[:, None] * (quantiles[lower + 1] - quantiles[lower])
    return np.maximum.accumulate(between)


def _gains(raw: Floats, output: Floats, ages: NDArray[np.int64]) -> Floats:
    """For each age, the factor that would have given the least pinball loss on the few days before it.

    A charge on any factor but 1 means that errors within the band move nothing, while a plant that keeps
    falling outside it is followed at once.
    """
    daily = np.zeros((len(_GAINS), RECENT_DAYS + 1))
    judged = np.vstack([output, raw[_JUDGES]]).T
    for age in np.unique(ages):
        daily[:, age] = _losses_by_gain(judged[ages == age].tobytes())
    before = np.arange(RECENT_DAYS + 1) - np.arange(RECENT_DAYS + 1)[:, None]
    weights = (before >= 2) * 0.5 ** (before / _GAIN_HALF_LIFE_DAYS)
    weights[0, 1] = 0.5 ** (1 / _GAIN_HALF_LIFE_DAYS)  # The morning of the day on which the plan is made.
    usual_day = raw[len(raw) // 2].sum() / max(len(np.unique(ages)), 1)
    charge = _GAIN_DOUBT * weights[0].sum() * usual_day + 1e-9
    return _GAINS[(np.einsum("ad,gd->ag", weights, daily) + charge * np.abs(_GAINS - 1)).argmin(axis=1)]


@lru_cache(maxsize=len(_NETWORK_SHARES) * RECENT_DAYS)
def _losses_by_gain(day: bytes) -> Floats:
    """A day's pinball loss under each of `_GAINS`. The next weeks' plans all ask for the same day again.

    Each of the day's periods comes as its output, followed by its quantiles at the `_JUDGES`.
    """
    output, *quantiles = np.frombuffer(day).reshape(-1, 1 + len(_JUDGES)).T
    levels = RAW_LEVELS[_JUDGES, None]
    excess = output - (_GAINS[:, None, None] * quantiles).clip(max=1)
    return np.maximum(levels * excess, (levels - 1) * excess).mean(axis=1).sum(axis=1)


def _levels(quantiles: Floats, output: Floats, shares: Floats, ages: NDArray[np.int64]) -> Floats:
    """The raw levels that lately had as many readings below them as `RAW_LEVELS` promise."""
    below = (output < quantiles) + (output == quantiles) * RAW_LEVELS[:, None]
    weights = shares * 0.5 ** (ages / _LEVEL_HALF_LIFE_DAYS)
    doubt = _LEVEL_DOUBT_DAYS * shares.sum() / len(np.unique(np.append(ages, 0))) + 1e-9
    held = ((below * weights).sum(axis=1) + doubt * RAW_LEVELS) / (weights.sum() + doubt)
    return np.interp(RAW_LEVELS, held, RAW_LEVELS)
