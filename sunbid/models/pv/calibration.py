"""Correcting a day's quantiles by how those of recent days fared. Output is in shares of capacity."""

import numpy as np
from numpy.typing import NDArray

from sunbid.common.periods import Floats
from sunbid.models.forecasts import ALL_LEVELS

RECENT_DAYS = 42
"""The days whose readings bear on the corrections."""
_LEVEL_HALF_LIFE_DAYS = 21
_LEVEL_PRIOR_DAYS = 15
"""The belief that the quantiles are right weighs as much as this many days of readings."""
_GAINS = np.concatenate([np.arange(0, 70, 5), np.arange(70, 130, 2), np.arange(130, 205, 5)]) / 100
_SCORED_LEVELS = ALL_LEVELS.searchsorted([0.1, 0.3, 0.5, 0.7, 0.9])
_MEDIAN = int(ALL_LEVELS.searchsorted(0.5))
_GAIN_HALF_LIFE_DAYS = 1.0
_GAIN_PENALTY = 0.15
_DAYS_FOR_FULL_EFFECT = 28
_MOST_DAYS_LATE = 5
_GAIN_DAYS = 14
"""Older readings have next to no weight in the gain."""


def calibrated_levels(quantiles: Floats, output: Floats, age_days: NDArray[np.int64]) -> Floats:
    """For each of `ALL_LEVELS`, the model's level that lately had just that share of the readings below it.

    Args:
        quantiles: What was forecast for the recent periods that have a reading, by level of `ALL_LEVELS`.
        output: Their readings.
        age_days: How many days each of them lies before the day to forecast.
    """
    if not len(output):
        return ALL_LEVELS
    # A reading that equals a quantile, as zeros often do, speaks neither for nor against it.
    below = (output < quantiles) + (output == quantiles) * ALL_LEVELS[:, None]
    weights = 0.5 ** (age_days / _LEVEL_HALF_LIFE_DAYS)
    prior_weight = _LEVEL_PRIOR_DAYS * len(output) / len(np.unique(age_days))
    shares_below = (below @ weights + prior_weight * ALL_LEVELS) / (weights.sum() + prior_weight)
    return np.interp(ALL_LEVELS, shares_below, ALL_LEVELS)


def recent_gain(quantiles: Floats, output: Floats, age_days: NDArray[np.int64]) -> float:
    """The factor on the forecast that would have given the least pinball loss on the last few days.

    Any factor but 1 pays a penalty. So errors within the band move nothing, while a plant whose output keeps falling
    outside it, as under snow or after an inverter has failed, is followed at once. The arguments are those of
    `calibrated_levels`.
    """
    days_read = len(np.unique(age_days))
    latest = age_days <= _GAIN_DAYS
    if not latest.any():
        return 1.0
    # A meter that reports some days late must still be able to move the forecast.
    days_late = np.clip(age_days.min() - 2, 0, _MOST_DAYS_LATE)
    weights = 0.5 ** ((age_days[latest] - days_late) / _GAIN_HALF_LIFE_DAYS)
    levels = ALL_LEVELS[_SCORED_LEVELS, None]
    excess = output[latest] - (_GAINS[:, None, None] * quantiles[_SCORED_LEVELS][:, latest]).clip(max=1)
    losses = np.maximum(levels * excess, (levels - 1) * excess).mean(axis=1) @ weights
    usual_daily_output = quantiles[_MEDIAN].sum() / days_read
    penalties = (_GAIN_PENALTY * usual_daily_output + 1e-9) * abs(_GAINS - 1)
    best = _GAINS[(losses + penalties).argmin()]
    # In a plant's first weeks a day outside the band is far more often the weather forecast's fault than the plant's.
    effect = min(days_read / _DAYS_FOR_FULL_EFFECT, 1) ** 2
    return float(1 + effect * (best - 1))
