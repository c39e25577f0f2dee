"""All 24 prices of a day at once, from the whole of the days before it: kernel ridge regression.

Its inputs follow the LEAR model of Lago et al. (2021): every hour of the prices one, two, three and seven days back,
and of each forecast for the day, the day before and a week before. So any hour can bear on any other, which the
hourly learners cannot see. Prices go through the inverse hyperbolic sine, so that spikes have little weight.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, solve_triangular

from sunbid.common.periods import Floats
from sunbid.models.daytable import day_mean, fading_mean, lagged
from sunbid.models.prices.market import MarketDays

_PRICE_LAGS = {1: 0.7, 2: 0.2, 3: 0.15, 7: 0.2}
_FORECAST_LAGS = {0: 1.0, 1: 0.7, 7: 0.2}
"""Days back, and how much each is expected to matter."""
_RATE = 0.1
"""The share by which the means that prices and forecasts are measured from forget a day."""
_PENALTY = 15.0
_BEND = 100.0
"""The weight of the Gaussian kernel beside the linear one."""


class _Days(NamedTuple):
    """A price is `base + scale * sinh(target)`."""

    inputs: Floats
    base: Floats
    scale: Floats
    target: Floats
    learnable: NDArray[np.bool_]


@dataclass(frozen=True)
class WholeDayModel:
    inputs: Floats
    usual_distance: float
    """The mean squared distance between the inputs of two training days."""
    factor: Floats
    """The lower Cholesky factor of the training days' penalised kernel."""
    solved: Floats
    """Their targets, divided by that factor."""

    @classmethod
    def fit(cls, past: MarketDays) -> Self:
        days = _described(past)
        inputs = days.inputs[days.learnable]
        distance = 2 * float(inputs.var(axis=0).sum()) if len(inputs) > 1 else 1.0
        factor = cholesky(_kernel(inputs, inputs, distance) + _PENALTY * np.eye(len(inputs)), lower=True)
        return cls(inputs, distance, factor, solve_triangular(factor, days.target[days.learnable], lower=True))

    def predict(self, recent: MarketDays, days_since_fit: int) -> Floats:
        """The prices of the last of the days, having learnt from those since the fit too.

        That gives what a daily refit would, at the cost of a few more rows of the Cholesky factor.
        """
        days = _described(recent)
        since = np.flatnonzero(days.learnable[:-1] & (np.arange(len(recent) - 1)[::-1] < days_since_fit))
        inputs = days.inputs[[*since, -1]]
        across = _kernel(self.inputs, inputs, self.usual_distance)
        across = solve_triangular(self.factor, across, lower=True, check_finite=False)
        fitted = across.T @ self.solved
        left = _kernel(inputs, inputs, self.usual_distance) - across.T @ across
        weights = np.linalg.solve(left[:-1, :-1] + _PENALTY * np.eye(len(since)), left[:-1, -1])
        target = fitted[-1] + weights @ (days.target[since] - fitted[:-1])
        return days.base[-1] + days.scale[-1] * np.sinh(target.clip(-3, 3))


def _kernel(some: Floats, others: Floats, usual_distance: float) -> Floats:
    products = some @ others.T
    distances = np.vecdot(some, some)[:, None] + np.vecdot(others, others) - 2 * products
    return products + _BEND * np.exp(-distances / usual_distance)


def _described(days: MarketDays) -> _Days:
    last = lagged(days.filled)
    base = fading_mean(last, _RATE)
    scale = fading_mean(day_mean(2 * abs(last - lagged(base)) + 0.01 * abs(last)), 0.03) + 1e-6

    def eased(difference: Floats) -> Floats:
        return np.arcsinh(difference / scale)

    target = eased(days.filled - base)
    parts = [weight * eased(lagged(days.filled, back) - base) for back, weight in _PRICE_LAGS.items()]
    parts += [eased(fading_mean(last, 0.03) - base), 0.5 * eased(fading_mean(last, 0.35) - base)]
    parts.append(0.7 * eased(base - day_mean(base)))
    if days.curves:
        missed = np.nan_to_num(lagged(days.filled - days.curves.slow))
        parts += [eased(days.curves.slow + 0.7 * fading_mean(missed, 0.2) - base), 0.5 * eased(missed)]
    for forecast in (*np.moveaxis(days.system, -1, 0), days.sun):
        parts.append(_forecast_inputs(forecast))
    calendar = np.eye(7)[days.weekday], np.sin(days.season), np.cos(days.season), days.holiday, days.bridge
    inputs = np.hstack([*parts, 2 * np.column_stack(calendar)])
    learnable = np.isfinite(days.dam).mean(axis=1) > 0.5
    learnable[: learnable.argmax() + max(_PRICE_LAGS)] = False
    return _Days(np.where(np.isnan(inputs), 0, inputs.clip(-8, 8)), base, scale, target, learnable)


def _forecast_inputs(forecast: Floats) -> Floats:
    """A forecast against its recent mean, in units of its recent scatter. NaN where it is unknown."""
    if np.isnan(forecast).all():
        return np.tile(forecast, len(_FORECAST_LAGS) + 1)
    usual = lagged(fading_mean(forecast, _RATE))
    scatter = 2 * fading_mean(day_mean(abs(forecast - usual)), 0.02) + 1e-6
    parts = [weight * (lagged(forecast, back) - usual) for back, weight in _FORECAST_LAGS.items()]
    parts.append(0.2 * (usual - fading_mean(day_mean(forecast), 0.02)))
    return np.hstack(parts) / scatter
