"""Ridge regression for series with daily seasonality. Its features are arrays by day, time of day and feature."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sunbid.common.periods import Floats


def day_weights(target: Floats, half_life_days: float) -> Floats:
    """A weight for each cell: 1 on the last day, less with age, and 0 where the target is unknown."""
    return np.isfinite(target) * 0.5 ** (np.arange(len(target))[::-1, None] / half_life_days)


@dataclass(frozen=True)
class HourlyRidge:
    """A ridge regression for each hour of the day, pulled towards one that is fitted on all hours."""

    coefficients: Floats

    @classmethod
    def fit(cls, features: Floats, target: Floats, weights: Floats, penalty: float, hourly_penalty: float) -> Self:
        """Fit by weighted least squares.

        Args:
            features: By day, time of day and feature.
            target: By day and time of day. It may be NaN where the weight is zero.
            weights: Shaped like the target.
            penalty: On the size of the coefficients that all times share.
            hourly_penalty: On each time's departure from those.
        """
        by_hour = _with_constant(features).transpose(1, 0, 2)
        weighted = (by_hour * weights.T[..., None].astype(features.dtype)).transpose(0, 2, 1)
        gram = (weighted @ by_hour).astype(float)
        moment = (weighted @ np.nan_to_num(target).T[..., None].astype(features.dtype)).astype(float)
        identity = np.eye(gram.shape[-1])
        hours = np.arange(len(gram))
        shared = np.linalg.solve(gram.sum(axis=0) + penalty * identity, moment.sum(axis=0))
        # Each hour also learns a little from its neighbours.
        nearness = np.exp(-((hours[:, None] - hours) ** 2))
        gram = np.tensordot(nearness, gram, 1)
        moment = np.tensordot(nearness, moment, 1)
        own = np.linalg.solve(gram + hourly_penalty * identity, moment - gram @ shared)
        return cls((shared + own)[..., 0])

    def predict(self, features: Floats) -> Floats:
        return np.einsum("...hf,hf->...h", _with_constant(features), self.coefficients.astype(features.dtype))


def _with_constant(features: Floats) -> Floats:
    """The features with a constant appended. They are clipped, so that one spike cannot dominate the fit."""
    extended = np.ones((*features.shape[:-1], features.shape[-1] + 1), features.dtype)
    features.clip(-6, 6, out=extended[..., :-1])
    return extended
