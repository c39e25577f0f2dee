"""All 24 prices of a day at once, from the whole of the days before it: kernel ridge regression.

Its inputs follow the LEAR model of Lago et al. (2021): every hour of the prices one, two, three and seven days back,
and of each forecast for the day, the day before and a week before. So any hour can bear on any other, which the
hourly learners cannot see. Prices go through the inverse hyperbolic sine, so that spikes have little weight.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics.pairwise import rbf_kernel

from sunbid.common.periods import Floats
from sunbid.models.daytable import day_mean, fading_mean, lagged
from sunbid.models.prices.market import MarketDays

_PRICE_LAGS = {1: 0.7, 2: 0.2, 3: 0.15, 7: 0.2}
_FORECAST_LAGS = {0: 1.0, 1: 0.7, 7: 0.2}
"""Days back, and how much each is expected to matter."""
_RATE = 0.1
"""The share by which the means that prices and forecasts are measured from forget a day."""
_PENALTY = 15.0
_GAUSSIAN_WEIGHT = 100.0
"""The weight of the Gaussian kernel beside the linear one."""


class WholeDays(NamedTuple):
    """A row for each day. A price is `base + scale * sinh(target)`."""

    inputs: Floats
    base: Floats
    scale: Floats
    target: Floats
    learnable: NDArray[np.bool_]


@dataclass(frozen=True)
class WholeDayModel:
    regression: KernelRidge
    inputs: Floats
    """Those of the training days."""
    usual_distance: float
    """The mean squared distance between the inputs of two training days."""

    @classmethod
    def fit(cls, days: WholeDays) -> Self | None:
        """The model of the days that have most of their prices, or None if there are too few."""
        inputs = days.inputs[days.learnable]
        if len(inputs) < 2:
            return None
        distance = 2 * float(inputs.var(axis=0).sum())
        regression = KernelRidge(alpha=_PENALTY, kernel="precomputed")
        return cls(regression.fit(_kernel(inputs, inputs, distance), days.target[days.learnable]), inputs, distance)

    def predict(self, days: WholeDays, row: int) -> Floats:
        """The 24 prices of one of the days."""
        target = self.regression.predict(_kernel(days.inputs[[row]], self.inputs, self.usual_distance))[0]
        return days.base[row] + days.scale[row] * np.sinh(target.clip(-3, 3))


def _kernel(some: Floats, others: Floats, usual_distance: float) -> Floats:
    """A linear kernel plus a Gaussian one."""
    return some @ others.T + _GAUSSIAN_WEIGHT * rbf_kernel(some, others, gamma=1 / usual_distance)


def whole_day_features(days: MarketDays) -> WholeDays:
    """Each day's inputs, from earlier days' prices and its own forecasts, and its target."""
    last = lagged(days.filled)
    base = fading_mean(last, _RATE)
    scale = fading_mean(day_mean(2 * abs(last - lagged(base)) + 0.01 * abs(last)), 0.03) + 1e-6

    def compressed(difference: Floats) -> Floats:
        return np.arcsinh(difference / scale)

    target = compressed(days.filled - base)
    parts = [weight * compressed(lagged(days.filled, back) - base) for back, weight in _PRICE_LAGS.items()]
    parts += [compressed(fading_mean(last, 0.03) - base), 0.5 * compressed(fading_mean(last, 0.35) - base)]
    parts.append(0.7 * compressed(base - day_mean(base)))
    if days.curves:
        missed = np.nan_to_num(lagged(days.filled - days.curves.slow))
        parts += [compressed(days.curves.slow + 0.7 * fading_mean(missed, 0.2) - base), 0.5 * compressed(missed)]
    for forecast in (*np.moveaxis(days.system, -1, 0), days.sun):
        parts.append(_forecast_inputs(forecast))
    calendar = np.eye(7)[days.weekday], np.sin(days.season), np.cos(days.season), days.holiday, days.bridge
    inputs = np.hstack([*parts, 2 * np.column_stack(calendar)])
    learnable = np.isfinite(days.dam).mean(axis=1) > 0.5
    learnable[: learnable.argmax() + max(_PRICE_LAGS)] = False
    return WholeDays(np.where(np.isnan(inputs), 0, inputs.clip(-8, 8)), base, scale, target, learnable)


def _forecast_inputs(forecast: Floats) -> Floats:
    """A forecast against its recent mean, in units of its recent scatter. NaN where it is unknown."""
    if np.isnan(forecast).all():
        return np.tile(forecast, len(_FORECAST_LAGS) + 1)
    usual = lagged(fading_mean(forecast, _RATE))
    scatter = 2 * fading_mean(day_mean(abs(forecast - usual)), 0.02) + 1e-6
    parts = [weight * (lagged(forecast, back) - usual) for back, weight in _FORECAST_LAGS.items()]
    parts.append(0.2 * (usual - fading_mean(day_mean(forecast), 0.02)))
    return np.hstack(parts) / scatter
