"""The day-ahead price: a blend of ridge regressions for each hour and a kernel regression on the whole day."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from sunbid.common.periods import DAY, Floats
from sunbid.models.calendar import refit_day
from sunbid.models.daytable import fading_mean
from sunbid.models.fitting import Latest, ModelCache, fingerprint
from sunbid.models.prices.features import Regression, features_of
from sunbid.models.prices.market import MarketDays
from sunbid.models.prices.whole_day import WholeDayModel, whole_day_features
from sunbid.models.ridge import HourlyRidge, day_weights

REFIT_DAYS = 14
_FEWEST_DAYS = 90
"""With fewer days of prices, the ridges are refitted daily and there is no whole-day model."""
_WHOLE_DAY_WEIGHT = 0.45
_WARM_UP_DAYS = 3
_LONGEST_GAP_DAYS = 14
"""After more days without a price, the features would describe little but the filling of the gap."""
_HALF_LIFE_DAYS = 500
_STEP_WEIGHT = 1.5
_ORDINARY_ERROR = 0.4
"""Huber's threshold, in units of the recent scatter. Larger errors count by their size, not by its square."""


@dataclass(frozen=True)
class DayAheadModel:
    level: HourlyRidge
    step: HourlyRidge
    """Predicts the change from the hour before, since a battery earns on the order of the hours."""
    whole_day: WholeDayModel | None
    whole_day_weight: float
    last_day: date

    @classmethod
    def fit(cls, past: MarketDays, last_day: date) -> "DayAheadModel":
        damped = past.with_spikes_damped()
        features = features_of(damped)
        level = _robust_ridge(features.level)
        step = _robust_ridge(features.step)
        # The whole-day model adds nothing to the ridges where there are no forecasts of the power system.
        if past.priced_days < _FEWEST_DAYS or not past.system.size:
            return cls(level, step, None, 0.0, last_day)
        # It has its full weight once it has seen every season.
        weight = _WHOLE_DAY_WEIGHT * min(past.priced_days / 365, 1)
        return cls(level, step, WholeDayModel.fit(whole_day_features(damped)), weight, last_day)

    @property
    def name(self) -> str:
        return f"ridge{' and kernel ridge' if self.whole_day else ''} to {self.last_day}"


class DayAheadRefits:
    """Gives each day its model, which depends only on the data before its refit day."""

    def __init__(self, cache: ModelCache) -> None:
        self._latest = Latest(cache)

    def model_for(self, days: MarketDays, day: date) -> DayAheadModel | None:
        """The model for `day`, which is the last of `days`. None if there are too few prices, or no recent ones."""
        if days.priced_days <= _WARM_UP_DAYS or not days[-2 - _LONGEST_GAP_DAYS :].priced_days:
            return None
        refit = refit_day(day, REFIT_DAYS)
        if days.before((day - refit).days).priced_days < _FEWEST_DAYS:
            refit = day
        past = days.before((day - refit).days)
        return self._latest(f"prices-{fingerprint(*past.tables())}", lambda: DayAheadModel.fit(past, refit - DAY))


def hourly_prices(days: MarketDays, wanted: Sequence[tuple[int, DayAheadModel]]) -> list[Floats]:
    """The 24 prices of each wanted row of `days`, by its own model. A row's features use only the rows before it."""
    damped = days.with_spikes_damped()
    features = features_of(damped)
    whole_days = whole_day_features(damped) if days.system.size else None
    made = []
    for row, model in wanted:
        levels = model.level.predict(features.level.features[row])
        steps = model.step.predict(features.step.features[row])
        prices = features.base[row] + features.scale[row] * _reconciled(levels, steps)
        if model.whole_day and whole_days:
            prices += model.whole_day_weight * (model.whole_day.predict(whole_days, row) - prices)
        made.append(prices)
    return made


def within_hours(hourly: Floats, dam: Floats) -> Floats:
    """Hourly prices spread over shorter periods, as the recent days in `dam` were spread about their hourly means.

    Part of that spread follows the slope between the hours, and part recurs at the same time each day.
    """
    parts = dam.shape[1] // 24
    means = dam.reshape(len(dam), 24, parts).mean(axis=-1)
    spread = dam - means.repeat(parts, axis=1)
    slopes = _slopes(means, parts)
    slope_share = np.nansum(spread * slopes) / (np.nansum(slopes**2) + 1e-9)
    recurring = fading_mean(spread - slope_share * slopes, 0.15, prior_weight=0.5)[-1]
    return hourly.repeat(parts) + slope_share * _slopes(hourly, parts) + recurring


def _slopes(hourly: Floats, parts: int) -> Floats:
    """How far each part of an hour lies from the hour's mean, on a line through the neighbouring hours."""
    offsets = (np.arange(parts) + 0.5) / parts - 0.5
    return (np.gradient(hourly, axis=-1)[..., None] * offsets).reshape(*hourly.shape[:-1], -1)


def _reconciled(levels: Floats, steps: Floats) -> Floats:
    """The hourly levels that best fit both the forecast levels and the forecast steps, by least squares."""
    differences = np.diff(np.eye(len(levels)), axis=0)
    normal = np.eye(len(levels)) + _STEP_WEIGHT * differences.T @ differences
    return np.linalg.solve(normal, levels + _STEP_WEIGHT * differences.T @ steps[1:]).astype(float)


def _robust_ridge(regression: Regression) -> HourlyRidge:
    """A ridge fitted twice, the second time with Huber's weights, so that spikes have little weight."""
    features, target = regression
    weights = day_weights(target, _HALF_LIFE_DAYS)
    weights[: weights.any(axis=1).argmax() + _WARM_UP_DAYS] = 0
    # A day's hours move together, so a few days are thinner evidence than their many rows suggest.
    penalties = np.array([20, 40]) * (1 + 60 / max(weights.any(axis=1).sum(), 1))
    first = HourlyRidge.fit(features, target.clip(-2, 2), weights, *penalties)
    errors = abs(target - first.predict(features))
    return HourlyRidge.fit(features, target, weights / np.fmax(errors / _ORDINARY_ERROR, 1), *penalties)
