"""The price that forecasts of the power system's load and output point to.

Load less cheap output sets how far up the merit order the market clears. The forecasts are joined into one index of
that tightness, and a supply curve through the recent prices turns the index into a price. Both are regressions that
forget old days, and a day's fit has seen only the days before it.
"""

from typing import NamedTuple

import numpy as np

from sunbid.common.periods import Floats
from sunbid.models.daytable import anomaly, day_mean, fading_mean, lagged

_KNOTS = (0.7, 1.5)
"""Where a curve may bend, in standard deviations of tightness either side of the usual."""
_SLOW = 0.02
_QUICK = 0.15
"""The share by which each of the two curves forgets a day."""


class SupplyCurves(NamedTuple):
    """Tables by day and hour, which are NaN on a day without the forecasts."""

    tightness: Floats
    slow: Floats
    """The price on a curve through the last few months."""
    quick: Floats
    """The price on a curve through the last week or two."""


def supply_curves(prices: Floats, system: Floats) -> SupplyCurves:
    """Fit the curves to prices without gaps, and to the forecasts in MW on the last axis of `system`."""
    level = lagged(fading_mean(day_mean(prices), 0.03))
    spread = fading_mean(day_mean(abs(lagged(prices) - level)), _SLOW) + 0.02 * abs(level) + 1e-6
    relative = ((prices - level) / spread).clip(-6, 6)
    forecasts = np.dstack([_standardised(forecast) for forecast in np.moveaxis(system, -1, 0)])
    tightness = _fading_regression(forecasts, relative, 0.015, penalty=0.3)
    tightness /= np.sqrt(fading_mean(day_mean(tightness**2), _SLOW)) + 1e-6
    bends = [np.maximum(side * tightness - knot, 0) for knot in _KNOTS for side in (1, -1)]
    terms = np.dstack([tightness, np.ones(tightness.shape), *bends, forecasts])

    def curve(rate: float) -> Floats:
        return level + spread * _fading_regression(terms, relative, rate, penalty=2 * rate + 0.03, first_slope=1.0)

    return SupplyCurves(tightness, curve(_SLOW), curve(_QUICK))


def _standardised(forecast: Floats) -> Floats:
    """A forecast less its recent level, in units of its usual swing. NaN where it is missing."""
    swing = fading_mean(forecast.std(axis=1, keepdims=True) + day_mean(abs(anomaly(forecast, 0.35))), _SLOW)
    return ((forecast - lagged(fading_mean(day_mean(forecast), 0.03))) / (swing + 1e-6)).clip(-8, 8)


def _fading_regression(terms: Floats, target: Floats, rate: float, penalty: float, first_slope: float = 0.0) -> Floats:
    """Each day's `target`, as predicted by a ridge regression on the days before it. NaN where a term is missing.

    The penalty pulls the first term's coefficient towards `first_slope`, and the others towards zero.
    """
    known = np.nan_to_num(terms) * np.isfinite(terms).all(axis=-1, keepdims=True)
    identity = np.eye(terms.shape[-1])
    across = known.transpose(0, 2, 1)
    gram = fading_mean((across @ known).reshape(len(terms), -1), rate).reshape(len(terms), *identity.shape)
    moment = fading_mean((across @ target[..., None])[..., 0], rate) + penalty * first_slope * identity[0]
    return (terms @ lagged(np.linalg.solve(gram + penalty * identity, moment[..., None])))[..., 0]
