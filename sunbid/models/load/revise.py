"""The load forecast for the next hours, given the readings so far. Light enough for every control step.

A forecast carries past days as the courses that each of its two days may take. Readings make the courses that
resemble them likelier, which tells a shutdown or a short shift from a full day. Each course is then bent to pass
through the latest reading.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sunbid.common.periods import Floats
from sunbid.models.forecasts import LEVELS, EnergyForecast, LikeDays

_DRAWS = 40
_DRAW_LEVELS = (np.arange(_DRAWS) + 0.5) / _DRAWS
_RANKS = np.rint(LEVELS * (_DRAWS + 1) - 1).astype(int)
_MEMORY = 0.6
"""The weight of a reading in the choice of courses, relative to that of one an hour later."""
_PERSISTENCE = 0.8
"""How much of a surprise is left after an hour, where the courses do not tell."""


def equally_likely(courses: Floats, chances: Floats) -> Floats:
    """Forty equally likely courses, among which each given one appears in proportion to its chance."""
    return courses[np.cumsum(chances).searchsorted(_DRAW_LEVELS)]


def quantiles_of(draws: Floats) -> Floats:
    """A row for each of `LEVELS`, from what `equally_likely` gave."""
    return np.sort(draws, axis=0)[_RANKS]


def revise_load(forecast: EnergyForecast, observed: Floats) -> EnergyForecast:
    """The readings in their places, and the rest of their day's point and quantiles as they now look.

    `observed` is NaN where there is no reading yet. The scenarios stay as they were.
    """
    point = forecast.point.copy()
    quantiles = forecast.quantiles.copy()
    read = np.flatnonzero(~np.isnan(observed))
    if len(read) and forecast.like_days:
        midnight = forecast.like_days.midnight
        last = read[-1]
        begin, end = (0, midnight) if last < midnight else (midnight, len(point))
        courses, chances = _ahead(forecast.like_days, observed, read[read >= begin], begin, end)
        point[last:end] = chances @ courses
        quantiles[:, last:end] = quantiles_of(equally_likely(courses, chances))
    point[read] = quantiles[:, read] = observed[read]
    return replace(forecast, point=point, quantiles=quantiles)


def _ahead(
    like_days: LikeDays, observed: Floats, read: NDArray[np.intp], begin: int, end: int
) -> tuple[Floats, Floats]:
    """The courses from the latest reading to the end of its day, and their chances."""
    courses = like_days.courses_mwh
    spread = like_days.spread_mwh
    last = read[-1]
    hours = 24 / (end - begin)
    misses = observed[read] - courses[:, read]
    distances = misses**2 @ (hours * _MEMORY ** ((last - read) * hours) / spread[read] ** 2)
    # A heavy tail keeps several courses in play on a day that is like none of them.
    chances = like_days.chances[min(begin, 1)] * (1 + distances / 6) ** -4
    chances /= chances.sum()
    courses = courses[:, last:end]
    apart = courses - chances @ courses
    together = (chances * apart[:, 0]) @ apart
    assumed = 0.5 * spread[last] * spread[last:end] * _PERSISTENCE ** (np.arange(end - last) * hours)
    carried = (together + assumed) / (together[0] + assumed[0])
    return np.maximum(courses + misses[:, -1:] * carried, 0.0), chances
