"""The weighted ensemble of Random Forest, XGBoost and LightGBM: Kulyk et al., section 5.1, steps 1 to 6.

Its learners predict the error of the physical first guess, as a share of the plant's capacity.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.signal import savgol_filter
from sklearn.ensemble import RandomForestRegressor

from sunbid.common.periods import Floats
from sunbid.models.pv.features import Features
from sunbid.models.pv.record import Mask, thinned
from sunbid.models.pv.sun import LOW_SUN_OFFSET
from sunbid.site.forecast import ForecastSettings

Regressor = Any
"""An estimator with scikit-learn's `fit` and `predict`."""


class Hyperparameters(NamedTuple):
    depth: int
    leaf_rows: int
    boosting_rounds: int
    learning_rate: float


HYPERPARAMETERS = (
    Hyperparameters(4, 30, 60, 0.09),
    Hyperparameters(2, 80, 60, 0.05),
    Hyperparameters(6, 10, 150, 0.05),
)
"""Tried in turn until one passes the quality check: the usual ones, then smaller trees, then larger trees."""
_MOST_TRIAL_ROWS = 2500
"""A trial only sets the weights and chooses the hyperparameters, so a long history is thinned for it."""


def _random_forest(settings: Hyperparameters, rows: int) -> Regressor:
    return RandomForestRegressor(
        n_estimators=25,
        max_depth=3 * settings.depth,
        min_samples_leaf=settings.leaf_rows // 7,
        max_features=0.25,
        max_samples=min(rows // 2 + 1, 1200),
        n_jobs=1,
        random_state=0,
    )


# XGBoost and LightGBM need OpenMP, which some machines lack. Imported here, one that fails leaves the others working.
def _xgboost(settings: Hyperparameters, rows: int) -> Regressor:
    from xgboost import XGBRegressor

    return XGBRegressor(
        n_estimators=settings.boosting_rounds,
        learning_rate=settings.learning_rate,
        max_depth=settings.depth,
        min_child_weight=settings.leaf_rows,
        colsample_bynode=0.4,
        subsample=0.7,
        max_bin=64,
        n_jobs=1,
        random_state=0,
    )


def _lightgbm(settings: Hyperparameters, rows: int) -> Regressor:
    from lightgbm import LGBMRegressor

    return LGBMRegressor(
        n_estimators=settings.boosting_rounds,
        learning_rate=1.5 * settings.learning_rate,
        num_leaves=2**settings.depth,
        min_child_samples=settings.leaf_rows,
        colsample_bytree=0.5,
        extra_trees=True,
        max_bin=63,
        deterministic=True,
        force_col_wise=True,
        n_jobs=1,
        random_state=0,
        verbose=-1,
    )


LEARNERS: dict[str, Callable[[Hyperparameters, int], Regressor]] = {
    "random-forest": _random_forest,
    "xgboost": _xgboost,
    "lightgbm": _lightgbm,
}


@dataclass(frozen=True)
class Ensemble:
    learners: dict[str, Regressor]
    """Those of `LEARNERS` that could be trained."""
    weights: dict[str, float]
    validation_rmse: float
    tries: int = 1
    """How many sets of hyperparameters were tried."""
    passed: bool = False
    """Whether the best of them passed the quality check."""

    def predict(self, features: Features) -> dict[str, Floats]:
        """Step 5. Each learner's prediction by its name, and their weighted sum (equation 10) as `ensemble`."""
        each = {name: learner.predict(features).astype(float) for name, learner in self.learners.items()}
        ensemble = np.sum([self.weights[name] * each[name] for name in each], axis=0)
        return {"ensemble": ensemble, **each}


def fit_ensemble(features: Features, target: Floats, validation: Mask, max_rmse: float) -> Ensemble:
    """Steps 1 to 4. The best trial's learners are then trained again, on the validation rows too.

    Args:
        features: A row for each period.
        target: What to predict in each period.
        validation: Which rows are the validation sample.
        max_rmse: The quality check's threshold, in the target's unit.
    """
    training = thinned(np.flatnonzero(~validation), _MOST_TRIAL_ROWS)
    trials: dict[Hyperparameters, Ensemble] = {}
    for settings in HYPERPARAMETERS:
        # Step 1: train the three learners.
        learners = _train_learners(settings, features[training], target[training])
        # Step 2: forecast the validation sample with each.
        errors = np.array([learner.predict(features[validation]) - target[validation] for learner in learners.values()])
        # Step 3: weigh them.
        weights = best_weights(errors)
        # Step 4: check the quality, and try other hyperparameters if it falls short.
        rmse = float(np.sqrt(np.mean((weights @ errors) ** 2)))
        trials[settings] = Ensemble(learners, dict(zip(learners, weights.tolist(), strict=True)), rmse)
        if rmse <= max_rmse:
            break
    settings, best = min(trials.items(), key=lambda trial: trial[1].validation_rmse)
    learners = {name: LEARNERS[name](settings, len(target)).fit(features, target) for name in best.learners}
    return replace(best, learners=learners, tries=len(trials), passed=bool(best.validation_rmse <= max_rmse))


def best_weights(errors: Floats) -> Floats:
    """Step 3. The weights that are not negative, sum to 1 and give the least mean squared error, found by SLSQP.

    Args:
        errors: A row for each learner, with its errors on the validation sample.
    """
    errors = errors / (np.sqrt(np.mean(errors**2)) + 1e-12)  # SLSQP's tolerance is absolute.
    equal = np.full(len(errors), 1 / len(errors))
    found = minimize(
        lambda weights: np.mean((weights @ errors) ** 2),
        equal,
        method="SLSQP",
        bounds=[(0, 1)] * len(errors),
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        tol=1e-10,
    )
    weights = found.x.clip(min=0) if found.success else equal
    return weights / weights.sum()


def smoothed(output: Floats, clear: Floats, settings: ForecastSettings, minutes: int) -> Floats:
    """Step 6. One day's forecast after the Savitzky-Golay filter, clipped to daylight and to capacity.

    Args:
        output: The forecast for each period, as a share of capacity.
        clear: The output under a clear sky, in the same unit.
        settings: What to smooth, and the filter's window and order.
        minutes: The length of a period.
    """
    window = (settings.smoothing_window - 1) * 60 // minutes + 1
    lit = clear > 0
    output = output.copy()
    if settings.smoothing == "output":
        output = savgol_filter(output, window, settings.smoothing_order)
    elif settings.smoothing == "clear-sky-ratio" and lit.sum() >= window:
        scale = clear[lit] + LOW_SUN_OFFSET
        output[lit] = savgol_filter(output[lit] / scale, window, settings.smoothing_order) * scale
    return output.clip(0, 1) * lit


def _train_learners(settings: Hyperparameters, features: Features, target: Floats) -> dict[str, Regressor]:
    learners = {}
    for name, make in LEARNERS.items():
        try:
            learners[name] = make(settings, len(target)).fit(features, target)
        except Exception:  # Each library has its own errors, and a bid is due whichever it is.
            logging.getLogger(__name__).info("The learner %s failed", name, exc_info=True)
    if not learners:
        raise RuntimeError("no learner could be trained")
    return learners
