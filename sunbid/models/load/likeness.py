"""Which past days are like a given day. The site's own week is learnt, so it may rest on any day or on none."""

import numpy as np
from numpy.typing import NDArray

from sunbid.common.periods import Floats
from sunbid.models.daytable import known_mean

_HALF_LIFE_DAYS = 35
_LEAST_LIKENESS = 0.01
"""Any day may turn out like any other: a working day can be a shutdown."""
_SAME_WEEKDAY = 1.0
_UNSEEN_HOLIDAY = 0.5
"""How far a holiday is taken to be a day of rest until the site has had one."""


def likeness(load: Floats, weekday: NDArray[np.int64], holiday: NDArray[np.bool_]) -> Floats:
    """For each day of `load`, a row of weights on all days: higher for recent days and for days of a similar kind."""
    number = np.arange(len(load))
    age = 0.5 ** (number[::-1] / _HALF_LIFE_DAYS)
    usual = known_mean(load, 0, age[:, None])
    profiles = np.array(
        [known_mean(load[rows], 0, age[rows, None]) for rows in (weekday == np.arange(7)[:, None]) & ~holiday]
    )
    profiles = np.nan_to_num(np.where(np.isnan(profiles), usual, profiles))
    scatter = np.nan_to_num(known_mean(((load - profiles[weekday]) ** 2).ravel(), 0, age.repeat(load.shape[1])))
    distances = ((profiles[:, None] - profiles) ** 2).mean(axis=-1)
    alike = np.exp(-distances / (scatter + 1e-3 * distances.max() + 1e-12)) + _SAME_WEEKDAY * np.eye(7)

    # A holiday is a blend of its weekday and the week's quietest day.
    quietest = int(profiles.sum(axis=1).argmin())
    rested = _rested(load[holiday], profiles[weekday[holiday]], profiles[quietest])
    expected = (np.nansum(rested) + _UNSEEN_HOLIDAY / 2) / (np.isfinite(rested).sum() + 0.5)
    kinds = np.eye(7)[weekday]
    kinds[holiday] += np.nan_to_num(rested, nan=expected)[:, None] * (np.eye(7)[quietest] - kinds[holiday])
    # Each weekday has the same total weight, however many weekdays resemble it.
    alike /= alike.sum(axis=1, keepdims=True)
    return (kinds @ alike @ kinds.T + _LEAST_LIKENESS) * age


def _rested(load: Floats, ordinary: Floats, quiet: Floats) -> Floats:
    """How far each day's load fell from its `ordinary` profile towards the `quiet` one, from 0 to 1, or NaN."""
    fall = np.where(np.isnan(load), 0.0, quiet - ordinary)
    length = (fall**2).sum(axis=1)
    distinct = length > 0.01 * (ordinary**2).sum(axis=1)
    return (np.nansum((load - ordinary) * fall, axis=1) / np.where(distinct, length, np.nan)).clip(0, 1)
