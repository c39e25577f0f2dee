"""How good a forecast was (Kulyk et al., table 1). A period where either side is NaN counts for nothing."""

import math
from dataclasses import dataclass

import numpy as np

from sunbid.common.periods import Floats
from sunbid.models.forecasts import LEVELS

SAMPLE_SHARES = (0.5 / 9.5, 1 / 9.5)
"""The paper scores output above 0.5 and 1 MW apart. These are the same shares of any plant's capacity."""


@dataclass(frozen=True)
class Accuracy:
    """A row of the accuracy table. A measure that has no periods to rest on is NaN."""

    periods: int
    mae_mw: float
    rmse_mw: float
    mbe_mw: float
    """Forecast less actual: positive where the forecast runs high."""
    nmae_pct: float
    nrmse_pct: float
    r2: float


def accuracy(
    forecast_mwh: Floats, actual_mwh: Floats, capacity_mw: float, minutes: int, above_mw: float = -math.inf
) -> Accuracy:
    """The errors in mean power, and as shares of capacity, over the periods whose output was above `above_mw`."""
    actual = actual_mwh * 60 / minutes
    errors = forecast_mwh * 60 / minutes - actual
    scored = ~np.isnan(errors) & (actual > above_mw)
    actual = actual[scored]
    errors = errors[scored]
    mae = _mean(np.abs(errors))
    mse = _mean(errors**2)
    variance = _mean((actual - _mean(actual)) ** 2)
    return Accuracy(
        periods=len(errors),
        mae_mw=mae,
        rmse_mw=math.sqrt(mse),
        mbe_mw=_mean(errors),
        nmae_pct=100 * mae / capacity_mw,
        nrmse_pct=100 * math.sqrt(mse) / capacity_mw,
        r2=1 - mse / variance if variance > 0 else math.nan,
    )


def coverage_pct(quantiles: Floats, actual: Floats) -> float:
    """How often the 10-90% band held the outcome, its edges included. Pass daylight periods only."""
    held = in_band(quantiles, actual)
    return 100 * _mean(held[~np.isnan(held)])


def in_band(quantiles: Floats, actual: Floats) -> Floats:
    """For each period, 1 if the 10-90% band held the outcome, 0 if it did not, and NaN if either is missing."""
    low, high = quantiles[np.searchsorted(LEVELS, [0.1, 0.9])]
    return np.where(np.isnan(low + high + actual), np.nan, (low <= actual) & (actual <= high))


def pinball_loss(quantiles: Floats, actual: Floats) -> float:
    """The mean pinball loss over `LEVELS` and periods, in the unit of `actual`."""
    losses = pinball_losses(quantiles, actual)
    return _mean(losses[~np.isnan(losses)])


def pinball_losses(quantiles: Floats, actual: Floats, levels: Floats = LEVELS) -> Floats:
    """Each period's mean pinball loss over the levels."""
    excess = actual - quantiles
    return np.maximum(levels[:, None] * excess, (levels[:, None] - 1) * excess).mean(axis=0)


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else math.nan
