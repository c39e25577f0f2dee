"""The day-ahead price by the hour: a blend of ridge regressions, boosted trees and a model of the whole day."""

from datetime import date
from typing import NamedTuple

import numpy as np

from sunbid.common.periods import DAY, Floats
from sunbid.models.cache import Latest, ModelCache, fingerprint
from sunbid.models.calendar import CYCLE_DAYS, refit_day
from sunbid.models.learners import HourlyRidge, boosted_trees, day_weights
from sunbid.models.prices.features import LearningTask, features_of
from sunbid.models.prices.market import MarketDays
from sunbid.models.prices.whole_day import WholeDayModel
from sunbid.models.trees import Trees

_METHOD = 3
"""Part of the cache key. Raise it when features or fitting change, so that saved models are retrained."""
_TRAINING_DAYS, _TREES_TRAINING_DAYS = 1456, 728
_RIDGE_EVERY_DAYS, _TREES_EVERY_DAYS = 14, CYCLE_DAYS
_FEWEST_DAYS_FOR_BLEND = 90
_TREES_WEIGHT = 0.35
_WHOLE_DAY_WEIGHT, _WHOLE_DAY_WEIGHT_WITH_SYSTEM = 0.2, 0.45
_WARM_UP_DAYS = 3
_LONGEST_GAP_DAYS = 14
"""After more days without a price, the features would describe little but the filling of the gap."""
_STEP_WEIGHT = 1.5
_ORDINARY_MISS = 0.4
"""In units of the recent scatter. Larger misses count by their size, not by its square."""


class Hourly(NamedTuple):
    prices: Floats
    model: str


def first_day_needed(day: date) -> date:
    """Where the history behind a forecast begins. It stays put between refits, so that their data does too."""
    return refit_day(day, _TREES_EVERY_DAYS) - _TRAINING_DAYS * DAY


class DayAheadModel:
    """Keeps the latest learners, which depend only on the data before their refit day."""

    def __init__(self, cache: ModelCache) -> None:
        self._ridges = Latest(cache)
        self._trees = Latest(cache)
        self._whole_day = Latest(cache)

    def predict(self, days: MarketDays, recent: MarketDays, day: date) -> Hourly:
        """The 24 prices of `day`, the last of `days`. `recent` are the latest days, restated under its caps."""
        if days.priced_days <= _WARM_UP_DAYS or not days[-2 - _LONGEST_GAP_DAYS :].priced_days:
            return Hourly((recent if recent.priced_days else days).filled[-1], "recent days' mean")

        def before(refit: date) -> MarketDays:
            return days.before((day - refit).days)

        now = features_of(recent.tamed, slice(-1, None))
        tasks = now.level, now.step
        # Two more weeks add little to three years of prices.
        refit = refit_day(day, _RIDGE_EVERY_DAYS * (2 if days.priced_days > 3 * 365 else 1))
        if before(refit).priced_days < _FEWEST_DAYS_FOR_BLEND:
            refit = day
        key = f"prices-ridges-{fingerprint(_METHOD, *before(refit).tables())}"
        ridges = self._ridges(key, lambda: _fit_ridges(before(refit).tamed))
        both = np.array([ridge.predict(_compressed(task)[0]) for ridge, task in zip(ridges, tasks, strict=True)])
        model = f"ridge to {refit - DAY}"

        refit = refit_day(day, _TREES_EVERY_DAYS)
        past = before(refit)
        if past.priced_days < _FEWEST_DAYS_FOR_BLEND:
            return Hourly(now.base[0] + now.scale[0] * reconciled(*both), model)
        # The other learners need every season before they have their full weight.
        maturity = min(past.priced_days / 365, 1)
        digest = fingerprint(_METHOD, *past.tables())
        trees = self._trees(f"prices-trees-{digest}", lambda: _fit_trees(past.tamed))
        theirs = np.array([tree.predict(_all_of(task)[0]) for tree, task in zip(trees, tasks, strict=True)])
        both += _TREES_WEIGHT * maturity * (theirs - both)
        prices = now.base[0] + now.scale[0] * reconciled(*both)
        whole_day = self._whole_day(f"prices-whole-day-{digest}", lambda: WholeDayModel.fit(past.tamed))
        weight = _WHOLE_DAY_WEIGHT_WITH_SYSTEM if days.system.size else _WHOLE_DAY_WEIGHT
        prices += weight * maturity * (whole_day.predict(recent.tamed, (day - refit).days) - prices)
        return Hourly(prices, f"{model}, LightGBM to {refit - DAY}, kernel ridge")


def reconciled(levels: Floats, steps: Floats) -> Floats:
    """The hourly prices that best fit both the forecast levels and the forecast steps, by least squares."""
    differences = np.diff(np.eye(len(levels)), axis=0)
    normal = np.eye(len(levels)) + _STEP_WEIGHT * differences.T @ differences
    return np.linalg.solve(normal, levels + _STEP_WEIGHT * differences.T @ steps[1:]).astype(float)


def _fit_ridges(past: MarketDays) -> list[HourlyRidge]:
    features = features_of(past)
    return [_robust_ridge(task) for task in (features.level, features.step)]


def _robust_ridge(task: LearningTask) -> HourlyRidge:
    """Fitted twice, the second time with Huber's weights, so that spikes have little weight."""
    weights = _weights(task, 500)
    features = _compressed(task)
    # A day's hours move together, so a few days are thinner evidence than their many rows suggest.
    penalties = np.array([20, 40]) * (1 + 60 / max(weights.any(axis=1).sum(), 1))
    first = HourlyRidge.fit(features, task.target.clip(-2, 2), weights, *penalties)
    misses = abs(task.target - first.predict(features))
    return HourlyRidge.fit(features, task.target, weights / np.fmax(misses / _ORDINARY_MISS, 1), *penalties)


def _fit_trees(past: MarketDays) -> list[Trees]:
    features = features_of(past, slice(-_TREES_TRAINING_DAYS, None))
    return [
        boosted_trees(_all_of(task), task.target, _weights(task, 365), rounds)
        for task, rounds in ((features.level, 110), (features.step, 80))
    ]


def _weights(task: LearningTask, half_life_days: float) -> Floats:
    weights = day_weights(task.target, half_life_days)
    weights[: weights.any(axis=1).argmax() + _WARM_UP_DAYS] = 0
    return weights


def _compressed(task: LearningTask) -> Floats:
    """The linear features through the inverse hyperbolic sine, so that large values cannot dominate the fit."""
    return 2 * np.arcsinh(task.linear / 2)


def _all_of(task: LearningTask) -> Floats:
    return np.concatenate([task.linear, task.context], axis=-1)
