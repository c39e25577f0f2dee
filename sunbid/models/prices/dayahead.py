"""The day-ahead price by the hour: ridge regressions and boosted trees, each on levels and on steps."""

from collections.abc import Callable
from datetime import date
from typing import NamedTuple, TypeVar

import numpy as np

from sunbid.models.cache import Latest, ModelCache, fingerprint
from sunbid.models.calendar import refit_day
from sunbid.models.learners import HourlyRidge, Trees, day_weights
from sunbid.models.prices.features import Features, Task, features_of
from sunbid.models.prices.market import MarketDays
from sunbid.periods import DAY, Floats

_TRAINING_DAYS = 730
_RIDGE_EVERY_DAYS, _TREES_EVERY_DAYS = 14, 56
_FEWEST_DAYS_FOR_TREES = 90
_WARM_UP_DAYS = 3
_LONGEST_GAP_DAYS = 14
"""After more days without a price, the features would describe little but the filling of the gap."""
_STEP_WEIGHT = 1.5

Learner = TypeVar("Learner")


class Hourly(NamedTuple):
    prices: Floats
    model: str


def first_day_needed(day: date) -> date:
    """Where the history behind a forecast begins. It stays put between refits, so that their data does too."""
    return refit_day(day, _TREES_EVERY_DAYS) - _TRAINING_DAYS * DAY


class DayAheadModel:
    """Keeps the latest learners, which depend only on the data before their refit day."""

    def __init__(self, cache: ModelCache) -> None:
        self._ridges, self._trees = Latest(), Latest(cache)

    def predict(self, days: MarketDays, day: date) -> Hourly:
        """The 24 prices of `day`, which is the last of `days`."""
        if days.priced_days <= _WARM_UP_DAYS or not days[-2 - _LONGEST_GAP_DAYS :].priced_days:
            return Hourly(days.filled[-1], "recent days' mean")

        def before(refit: date) -> MarketDays:
            return days.before((day - refit).days)

        now = features_of(days.latest)
        tasks, refit = (now.level, now.step), refit_day(day, _RIDGE_EVERY_DAYS)
        if before(refit).priced_days < _FEWEST_DAYS_FOR_TREES:
            refit = day
        ridges = _fitted("ridge", before(refit), _fit_ridges, self._ridges)
        both = np.array([ridge.predict(task.linear[-1]) for ridge, task in zip(ridges, tasks, strict=True)])
        model = f"ridge to {refit - DAY}"

        refit = refit_day(day, _TREES_EVERY_DAYS)
        if (seen := before(refit).priced_days) >= _FEWEST_DAYS_FOR_TREES:
            trees = _fitted("trees", before(refit), _fit_trees, self._trees)
            theirs = np.array([tree.predict(_all_of(task)[-1]) for tree, task in zip(trees, tasks, strict=True)])
            # Trees need every season before they are as good as the lines.
            both += 0.5 * min(seen / 365, 1) * (theirs - both)
            model += f", LightGBM to {refit - DAY}"
        return Hourly(now.base[-1] + now.scale[-1] * reconciled(*both), model)


def _fitted(name: str, past: MarketDays, fit: Callable[[Features], Learner], cache: ModelCache) -> Learner:
    return cache(f"prices-{name}-{fingerprint(*past.tables())}", lambda: fit(features_of(past)))


def reconciled(levels: Floats, steps: Floats) -> Floats:
    """The course that best fits both forecasts by least squares. The first hour has no step."""
    differences = np.diff(np.eye(len(levels)), axis=0)
    normal = np.eye(len(levels)) + _STEP_WEIGHT * differences.T @ differences
    return np.linalg.solve(normal, levels + _STEP_WEIGHT * differences.T @ steps[1:]).astype(float)


def _fit_ridges(past: Features) -> list[HourlyRidge]:
    return [_robust_ridge(task) for task in (past.level, past.step)]


def _robust_ridge(task: Task) -> HourlyRidge:
    """Fitted twice, the second time with Huber's weights, so that spikes have little say."""
    weights = _weights(task, 240)
    # A day's hours move together, so a few days are thinner evidence than their many rows suggest.
    penalties = np.array([40, 80]) * (1 + 30 / max(weights.any(axis=1).sum(), 1))
    first = HourlyRidge.fit(task.linear, task.target.clip(-2, 2), weights, *penalties)
    misses = abs(task.target - first.predict(task.linear))
    return HourlyRidge.fit(task.linear, task.target, weights / np.fmax(misses, 1), *penalties)


def _fit_trees(past: Features) -> list[Trees]:
    return [
        Trees.fit(_all_of(task), task.target, _weights(task, 365), rounds)
        for task, rounds in ((past.level, 110), (past.step, 80))
    ]


def _weights(task: Task, half_life_days: float) -> Floats:
    weights = day_weights(task.target, half_life_days)
    weights[: weights.any(axis=1).argmax() + _WARM_UP_DAYS] = 0
    return weights


def _all_of(task: Task) -> Floats:
    return np.concatenate([task.linear, task.context], axis=-1)
