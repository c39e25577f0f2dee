"""A few equally likely courses of a day, with no random numbers."""

import numpy as np
from scipy.linalg import hadamard

from sunbid.common.periods import Floats
from sunbid.models.forecasts import LEVELS
from sunbid.models.pv.calibration import at_levels

COUNT = 8


def scenarios_of(quantiles: Floats, memory_periods: float) -> Floats:
    """Courses that take the middles of the eight slices of each period's distribution, one slice each.

    Who gets which slice follows a correlation that falls by e in `memory_periods`. Its seven main patterns are
    combined with the signs of a Hadamard matrix, so eight courses carry them without sampling noise.
    """
    slices = at_levels(quantiles, LEVELS, (np.arange(COUNT) + 0.5) / COUNT)
    lit = np.flatnonzero(quantiles[-1] > 0)
    variances, patterns = np.linalg.eigh(np.exp(-np.abs(lit[:, None] - lit) / memory_periods))
    main = (patterns * np.sign(patterns[:1]) * np.sqrt(variances.clip(min=0))).T[::-1][: COUNT - 1]
    scores = (hadamard(COUNT)[:, 1 : len(main) + 1] @ main).round(9)
    ranks = scores.argsort(axis=0, kind="stable").argsort(axis=0)
    slices[:, lit] = np.take_along_axis(slices[:, lit], ranks, axis=0)
    return slices
