"""Hourly ridge regression and LightGBM, for series with daily seasonality.

Both take arrays of days by times of day by features.
"""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
from threadpoolctl import ThreadpoolController

from sunbid.common.periods import Floats
from sunbid.models.trees import Trees

_TREES = {
    "objective": "huber",
    "alpha": 0.6,
    "learning_rate": 0.17,
    "extra_trees": True,
    "num_leaves": 24,
    "min_data_in_leaf": 40,
    "feature_fraction": 0.35,
    "max_bin": 63,
    "bin_construct_sample_cnt": 3000,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "seed": 0,
    "verbose": -1,
}


def one_thread() -> AbstractContextManager[Any]:
    """Keeps the linear algebra on one thread: it is quicker at this size, and sums in the same order everywhere."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def day_weights(target: Floats, half_life_days: float) -> Floats:
    """A weight for each cell: 1 on the last day, less with age, and 0 where the target is unknown."""
    return np.isfinite(target) * 0.5 ** (np.arange(len(target))[::-1, None] / half_life_days)


@dataclass(frozen=True)
class HourlyRidge:
    """A ridge regression for each hour of the day, pulled towards one that is fitted on all hours."""

    coefficients: Floats

    @classmethod
    def fit(cls, features: Floats, target: Floats, weights: Floats, penalty: float, hourly_penalty: float) -> Self:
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


def boosted_trees(features: Floats, target: Floats, weights: Floats, rounds: int) -> Trees:
    """LightGBM on all cells at once, for a target of about unit size."""
    import lightgbm  # Slow to load, and needed only on the day of a refit.

    used = weights > 0
    rows = features[used]
    booster = lightgbm.train(
        _TREES, lightgbm.Dataset(rows, target[used], weight=weights[used]), rounds, keep_training_booster=True
    )
    return Trees.of(booster, rows)
