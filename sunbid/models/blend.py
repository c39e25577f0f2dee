"""The weights with which several forecasts of one thing are blended, learnt anew each day from their past errors.

    minimise   w' (S + P) w   subject to   sum(w) = 1,  w >= 0,  and w = 0 for a forecast that the day lacks

S holds the sums of products of the forecasts' errors, in which old days fade. So a poor forecast gets no weight, and
two that err differently share it. The diagonal P is a penalty. It evens out the weights while there is little to go
on, and holds back a forecast that is new or stale.
"""

import numpy as np
from numpy.typing import NDArray

from sunbid.common.periods import Floats
from sunbid.models.daytable import days_ago, fading_sum

_FORGETTING = 1 / 60
"""Each day back weighs this share less."""
_EVEN_DAYS = 1.0
_UNPROVEN_DAYS = 30.0
_STALE_DAYS = 240.0
"""The penalties on every forecast, on a new one and on a wholly stale one, in days of the best forecast's error."""
_PROVING_DAYS = 5.0
"""With so many days of errors, the penalty on a new forecast has fallen by a factor of e."""
_NEGLIGIBLE = 0.2
_BARRED = 1e12
"""The penalty that keeps a forecast out of a day's blend."""


def blend_weights(errors: Floats, offered: NDArray[np.bool_], lag_days: int, staleness: Floats | float = 0.0) -> Floats:
    """The weights by forecast and day. They are all zero on a day that has no forecast.

    Args:
        errors: By forecast, day and time of day. NaN where the forecast or the outcome is missing.
        offered: By forecast and day, whether there is one.
        lag_days: How many days back the latest errors lie that a day's weights may rest on.
        staleness: By forecast and day, from 0 for a fresh one to 1 for one that is too old to say anything.
    """
    is_known = ~np.isnan(errors)
    errors = np.nan_to_num(errors)
    scored = is_known.any(axis=2)

    def past_sum(daily: Floats) -> Floats:
        return days_ago(fading_sum(daily, _FORGETTING), lag_days)

    all_days = past_sum(scored.any(axis=0).astype(float))[:, None]
    own_days = past_sum(scored.T.astype(float))
    penalty_days = (
        _EVEN_DAYS + _UNPROVEN_DAYS * np.exp(-own_days / _PROVING_DAYS) + _STALE_DAYS * np.transpose(staleness)
    )
    weights = np.ones(offered.shape)
    # Where a forecast is missing it is given the blend's error, which counts neither for it nor against it. The
    # first round has only the plain mean to give.
    for _ in range(2):
        shares = is_known * (weights[..., None] + 1e-9)
        blend_error = (shares * errors).sum(axis=0) / (shares.sum(axis=0) + 1e-18)
        by_day = np.where(is_known, errors, blend_error).transpose(1, 0, 2)
        products = past_sum(by_day @ by_day.transpose(0, 2, 1))
        daily_error = products.diagonal(axis1=1, axis2=2).min(axis=1, keepdims=True) / (all_days + 1e-9) + 1e-9
        weights = _least_error(products / daily_error[..., None], penalty_days, offered.T).T
    return weights


def without_small(weights: Floats) -> Floats:
    """The weights, by forecast and day, without the small ones, which are mostly chance.

    A fifth of the day's largest weight is taken off each, and what is left is scaled to add up to 1.
    """
    kept = (weights - _NEGLIGIBLE * weights.max(axis=0)).clip(min=0)
    total = kept.sum(axis=0)
    return kept / np.where(total > 0, total, 1)


def _least_error(products: Floats, penalties: Floats, allowed: NDArray[np.bool_]) -> Floats:
    """Solves all days' problems at once. While a weight comes out negative, the lowest is barred."""
    count = allowed.shape[1]
    for _ in range(count):
        diagonal = np.where(allowed, penalties, _BARRED)[..., None] * np.eye(count)
        weights = allowed * np.linalg.solve(products + diagonal, np.ones((*allowed.shape, 1)))[..., 0]
        lowest = weights.min(axis=1, keepdims=True)
        if (lowest >= 0).all():
            break
        allowed = allowed & (weights > np.where(lowest < 0, lowest, -1.0))
    total = weights.sum(axis=1, keepdims=True)
    return weights / np.where(total > 0, total, 1)
