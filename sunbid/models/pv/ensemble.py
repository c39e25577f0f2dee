"""The weighted ensemble of Kulyk et al., section 5.1. Its learners predict the first guess's error."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from sunbid.common.periods import Floats
from sunbid.models.pv.features import Features
from sunbid.models.pv.record import Mask
from sunbid.models.pv.sun import DIM
from sunbid.models.trees import Trees
from sunbid.site.forecast import ForecastSettings


class Tuning(NamedTuple):
    depth: int
    leaf_rows: int
    rounds: int
    rate: float


TUNINGS = (Tuning(4, 30, 60, 0.09), Tuning(2, 80, 60, 0.05), Tuning(6, 10, 150, 0.05))
"""Tried in turn until one passes the quality check: the usual one, a stiffer one, then a more supple one."""
_MOST_TRIAL_ROWS = 2500
"""The tries only set weights and choose a tuning, so a long history is thinned for them."""


# Each library is imported by its own learner, so that one which cannot load leaves the others working.
def _random_forest(tuning: Tuning, rows: int) -> Any:
    from sklearn.ensemble import RandomForestRegressor

    return RandomForestRegressor(
        n_estimators=25,
        max_depth=3 * tuning.depth,
        min_samples_leaf=tuning.leaf_rows // 7,
        max_features=0.25,
        max_samples=min(rows // 2 + 1, 1200),
        n_jobs=1,
        random_state=0,
    )


def _xgboost(tuning: Tuning, rows: int) -> Any:
    from xgboost import XGBRegressor

    return XGBRegressor(
        n_estimators=tuning.rounds,
        learning_rate=tuning.rate,
        max_depth=tuning.depth,
        min_child_weight=tuning.leaf_rows,
        colsample_bynode=0.4,
        subsample=0.7,
        max_bin=64,
        n_jobs=1,
        random_state=0,
    )


def _lightgbm(tuning: Tuning, rows: int) -> Any:
    from lightgbm import LGBMRegressor

    return LGBMRegressor(
        n_estimators=tuning.rounds,
        learning_rate=1.5 * tuning.rate,
        num_leaves=2**tuning.depth,
        min_child_samples=tuning.leaf_rows,
        colsample_bytree=0.5,
        extra_trees=True,
        max_bin=63,
        deterministic=True,
        force_col_wise=True,
        n_jobs=1,
        random_state=0,
        verbose=-1,
    )


LEARNERS: dict[str, Callable[[Tuning, int], Any]] = {
    "random-forest": _random_forest,
    "xgboost": _xgboost,
    "lightgbm": _lightgbm,
}


@dataclass(frozen=True)
class Ensemble:
    learners: dict[str, Trees]
    """Those of `LEARNERS` that could be trained."""
    weights: dict[str, float]
    held_out_errors: Floats
    tries: int = 1
    passed: bool = False

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.held_out_errors**2)))

    def predict(self, features: Features) -> dict[str, Floats]:
        """Each learner's prediction, and their weighted sum (equation 10) as `ensemble`."""
        each = {name: learner.predict(features) for name, learner in self.learners.items()}
        return {"ensemble": np.sum([self.weights[name] * each[name] for name in each], axis=0), **each}


def fit_ensemble(features: Features, target: Floats, held_out: Mask, max_rmse: float) -> Ensemble:
    """Steps 1 to 4. The best try's learners are then trained again, on the held-out rows too."""
    tried: dict[Tuning, Ensemble] = {}
    rows = np.flatnonzero(~held_out)
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_TRIAL_ROWS)).round().astype(int)]
    for tuning in TUNINGS:
        learners = _trained(tuning, features[rows], target[rows])
        errors = np.array([learner.predict(features[held_out]) - target[held_out] for learner in learners.values()])
        weights = best_weights(errors)
        tried[tuning] = Ensemble(learners, dict(zip(learners, weights.tolist(), strict=True)), weights @ errors)
        if tried[tuning].rmse <= max_rmse:
            break
    tuning, best = min(tried.items(), key=lambda item: item[1].rmse)
    learners = {name: _fitted(name, tuning, features, target) for name in best.learners}
    return replace(best, learners=learners, tries=len(tried), passed=bool(best.rmse <= max_rmse))


def best_weights(errors: Floats) -> Floats:
    """The non-negative weights that sum to 1 and give the least squared error. Each row is one learner's errors."""
    products = errors @ errors.T
    even = np.full(len(errors), 1 / len(errors))
    products = products / (products.trace() + 1e-12)  # SLSQP's tolerance is absolute.
    found = minimize(
        lambda weights: weights @ products @ weights,
        even,
        jac=lambda weights: 2 * products @ weights,
        method="SLSQP",
        bounds=[(0, 1)] * len(errors),
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        tol=1e-10,
    )
    weights = found.x.clip(min=0) if found.success else even
    return weights / weights.sum()


def smoothed(output: Floats, clear: Floats, settings: ForecastSettings, minutes: int) -> Floats:
    """Step 6 on one day's shares of capacity, clipped to daylight and to capacity."""
    window = (settings.smoothing_window - 1) * 60 // minutes + 1
    lit = clear > 0
    output = output.copy()
    if settings.smoothing == "output":
        output = _savitzky_golay(len(output), window, settings.smoothing_order) @ output
    elif settings.smoothing == "clear-sky-ratio" and lit.sum() >= window:
        scale = clear[lit] + DIM
        output[lit] = _savitzky_golay(len(scale), window, settings.smoothing_order) @ (output[lit] / scale) * scale
    return output.clip(0, 1) * lit


@cache
def _savitzky_golay(count: int, window: int, order: int) -> Floats:
    """The filter as a matrix. Each value is read off the polynomial that fits the nearest whole window.

    SciPy's `savgol_filter` gives the same, but its module takes longer to load than a forecast does to make.
    """
    powers = np.vander(np.linspace(-1, 1, window), order + 1)
    fitted = powers @ np.linalg.pinv(powers)
    matrix = np.zeros((count, count))
    for row in range(count):
        begin = min(max(row - window // 2, 0), count - window)
        matrix[row, begin : begin + window] = fitted[row - begin]
    return matrix


def _fitted(name: str, tuning: Tuning, features: Features, target: Floats) -> Trees:
    return Trees.of(LEARNERS[name](tuning, len(target)).fit(features, target), features)


def _trained(tuning: Tuning, features: Features, target: Floats) -> dict[str, Trees]:
    learners = {}
    for name in LEARNERS:
        try:
            learners[name] = _fitted(name, tuning, features, target)
        except Exception:  # Each library has its own errors, and a bid is due whichever it is.
            logging.getLogger(__name__).info("The learner %s failed", name, exc_info=True)
    if not learners:
        raise RuntimeError("no learner could be trained")
    return learners
