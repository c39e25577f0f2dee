"""A day's expected load, and the past days that show how else it may go."""

from typing import NamedTuple

import numpy as np

from sunbid.common.periods import Floats
from sunbid.models.daytable import fading_mean, filled_across, known_mean, lagged, ratio
from sunbid.models.ridge import HourlyRidge, day_weights

_COURSES = 64
_FEWEST_COURSES = 7
_COMFORT_C = 15.0
_WARM_UP_DAYS = 14


class DayAhead(NamedTuple):
    point: Floats
    courses: Floats
    """Rows whose weighted mean is about `point`. There are always as many, though some may have no chance."""
    chances: Floats


def day_ahead(load: Floats, temp_c: Floats, likeness: Floats, row: int, lead: int) -> DayAhead:
    """The forecast for a row of the tables, `lead` days after the last whole day that a plan can have read."""
    weights = np.tril(likeness, -lead)
    weights[row] = likeness[row]
    usual = _mean_of(load, weights)
    usual[row] = filled_across(usual[row])
    factor, unexplained = _correction(load, usual, _features(load, usual, temp_c, weights, row, lead), row)
    point = usual[row] * factor

    chances = likeness[row] * (np.isfinite(load).mean(axis=1) > 0.8)
    best = np.argsort(-chances, kind="stable")[: min(_COURSES, np.count_nonzero(chances))]
    courses = point + unexplained * np.nan_to_num(load[best] * factor - point)
    chances = chances[best]
    if len(best) < _FEWEST_COURSES:
        # So few days would make the forecast look certain.
        courses = np.vstack([courses, point * np.linspace(0.5, 1.5, _FEWEST_COURSES)[:, None]])
        chances = np.ones(len(courses))
    spare = (0, _COURSES - len(courses))
    return DayAhead(point, np.pad(courses, (spare, (0, 0)), mode="edge"), np.pad(chances / chances.sum(), spare))


def _mean_of(table: Floats, weights: Floats) -> Floats:
    return ratio(weights @ np.nan_to_num(table), weights @ np.isfinite(table).astype(float))


def _features(load: Floats, usual: Floats, temp_c: Floats, weights: Floats, row: int, lead: int) -> Floats:
    """How the latest readings and the temperature differ from those of like days, as shares of the load."""
    mean = np.nanmean(load) + 1e-9
    miss = (load - usual) / mean
    daily = known_mean(miss, axis=1)[:, None]
    # Of the day on which the plan is made, only the first hours are read.
    morning = known_mean(np.where(np.isnan(load[row - lead + 1]), np.nan, miss), axis=1)[:, None]
    by_time = [lagged(miss, 7), lagged(miss, lead), lagged(fading_mean(miss, 0.2, prior_weight=0.1), lead)]
    features = [feature / (usual / mean + 1) for feature in by_time]
    features += [
        lagged(morning, lead - 1),
        lagged(daily, lead),
        lagged(fading_mean(daily, 0.2, prior_weight=0.1), lead),
    ]
    if np.isfinite(temp_c[row]).any():
        for degrees in (temp_c - _COMFORT_C).clip(min=0), (_COMFORT_C - temp_c).clip(min=0):
            features.append((degrees - _mean_of(np.where(np.isnan(load), np.nan, degrees), weights)) / 30)
    return np.nan_to_num(np.stack(np.broadcast_arrays(*features), axis=-1))


def _correction(load: Floats, usual: Floats, features: Floats, row: int) -> tuple[Floats, float]:
    """The factors on the mean of like days in `row`, and the share of that mean's scatter which they leave."""
    mean = np.nanmean(load) + 1e-9
    miss = (load - usual) / mean
    busy = np.nan_to_num(usual) / mean + 0.01
    weights = day_weights(miss, 120)
    weights[:_WARM_UP_DAYS] = 0
    if not weights.any():
        return np.ones(load.shape[1]), 1.0
    noise = np.sqrt(known_mean(miss.ravel() ** 2, 0, weights.ravel())) + 1e-6
    # Weighted so, the fit is of the energy and not of the factor, and a quiet night cannot dominate it.
    ridge = HourlyRidge.fit(features / noise, miss / busy / noise, weights * busy**2, 16 * load.shape[1], 3000)
    change = (noise * ridge.predict(features / noise)).clip(-0.9, 2)
    left = np.sqrt(known_mean(((miss - change * busy) ** 2).ravel(), 0, weights.ravel()))
    return 1 + change[row], min(float(left / noise), 1.0)
