"""How a plant's errors carry on through a day, learnt from its past: for the nowcast, and for the scenarios."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.linalg import hadamard

from sunbid.common.periods import Floats
from sunbid.models.forecasts import LEVELS, at_levels
from sunbid.models.nowcast import HIGH, LOW, MEDIAN, TERMS, Evidence, evidence, terms

_SCENARIOS = 8
_REACH_HOURS = 8
_USUAL_MEMORY_HOURS = 3.5
_FITTED_LEADS = np.array([1, 2, 3, 4, 5, 6, 8, 12, 16, 24, 32])
"""Periods ahead. The weights of those between are interpolated."""
_PENALTY = 1.0
"""How firmly weights are held to the usual ones, so that a short history cannot lead them far."""
_ROUNDS = 8


@dataclass(frozen=True)
class Persistence:
    weights: Floats
    """The nowcast's weights, by periods ahead, level and term."""
    memory_hours: float
    """The time in which the correlation of errors falls by e."""


def usual_persistence(minutes: int) -> Persistence:
    """For a plant with no history: errors fade at a usual rate, and the band narrows by what they explain."""
    kept = np.exp(-np.arange(minutes, _REACH_HOURS * 60 + 1, minutes) / 60 / _USUAL_MEMORY_HOURS)[:, None]
    weights = np.zeros((len(kept), len(LEVELS), len(TERMS)))
    narrowing = (np.sqrt(1 - kept**2) - 1) * np.abs(LEVELS - 0.5) / 0.4
    weights[:, :MEDIAN, TERMS.index("lower band")] = narrowing[:, :MEDIAN]
    weights[:, MEDIAN:, TERMS.index("upper band")] = narrowing[:, MEDIAN:]
    weights[:, :, TERMS.index("last error")] = kept
    return Persistence(weights, _USUAL_MEMORY_HOURS)


def learn_persistence(
    quantiles: Floats, output: Floats, clear: Floats, days: NDArray[np.int64], minutes: int
) -> Persistence:
    """Fit the nowcast's weights, and the correlation of errors, to consecutive past periods.

    Args:
        quantiles: Their forecasts by level of `LEVELS`, each made by a model that never saw its day.
        output: Their readings, or NaN. Like the forecasts, they are shares of capacity.
        clear: Their clear-sky output.
        days: The number of each period's day.
        minutes: The length of a period.
    """
    errors = output - quantiles[MEDIAN]
    usual = usual_persistence(minutes).weights
    read = ~np.isnan(errors) & (clear > 0)
    now = np.flatnonzero(read)
    span = 12 * 60 // minutes
    same_day = _trailing(days, now, span) == days[now]
    errors_so_far = same_day * _trailing(np.where(read, errors, 0), now, span)
    clear_so_far = same_day * _trailing(np.where(read, clear, 0), now, span)
    width = quantiles[HIGH, now] - quantiles[LOW, now]
    seen = np.array(evidence(errors_so_far, clear_so_far, quantiles[MEDIAN, now], width, 1.0, minutes / 60))

    def pairs(lead: int) -> tuple[NDArray[np.bool_], NDArray[np.int64]]:
        """Which readings have another `lead` periods later on the same day, and where those later ones are."""
        later = np.minimum(now + lead, len(read) - 1)
        both = read[later] & (days[later] == days[now]) & (later == now + lead)
        return both, later[both]

    leads = _FITTED_LEADS[len(usual) >= _FITTED_LEADS]
    fitted = []
    for lead in leads:
        both, later = pairs(lead)
        design = terms(quantiles[:, later], clear[later], Evidence(*seen[:, both]))
        fitted.append(_quantile_regression(design, output[later] - quantiles[:, later], usual[lead - 1]))
    weights = np.apply_along_axis(lambda known: np.interp(np.arange(len(usual)) + 1, leads, known), 0, fitted)

    # Where a reading fell among its quantiles. The constants keep a few pairs from claiming a strong correlation.
    ranks = ((output > quantiles).mean(axis=0) - 0.5) * clear
    both, later = pairs(2 * 60 // minutes)
    first = ranks[now[both]]
    second = ranks[later]
    correlation = (first @ second + 0.5) / (np.sqrt((first @ first) * (second @ second)) + 1)
    return Persistence(weights, float(-2 / np.log(np.clip(correlation, 0.1, 0.9))))


def scenarios_of(quantiles: Floats, memory_periods: float) -> Floats:
    """Eight equally likely courses of a day, one in each row, made with no random numbers.

    Each period's distribution is cut into eight equally likely slices, and each course takes the middle of one.

    Args:
        quantiles: The day's forecast, by level of `LEVELS` and period.
        memory_periods: The number of periods in which the correlation of errors falls by a factor of e.
    """
    slices = at_levels(quantiles, LEVELS, (np.arange(_SCENARIOS) + 0.5) / _SCENARIOS)
    lit = np.flatnonzero(quantiles[-1] > 0)
    # The correlation's seven main patterns get the signs of a Hadamard matrix, so eight courses carry them all.
    variances, patterns = np.linalg.eigh(np.exp(-np.abs(lit[:, None] - lit) / memory_periods))
    main = (patterns * np.sign(patterns[:1]) * np.sqrt(variances.clip(min=0))).T[::-1][: _SCENARIOS - 1]
    scores = (hadamard(_SCENARIOS)[:, 1 : len(main) + 1] @ main).round(9)
    ranks = scores.argsort(axis=0, kind="stable").argsort(axis=0)
    slices[:, lit] = np.take_along_axis(slices[:, lit], ranks, axis=0)
    return slices


def _trailing(values: NDArray[np.generic], ends: NDArray[np.int64], span: int) -> Floats:
    """A column for each of `ends`, holding the `span` values up to it."""
    return sliding_window_view(np.pad(values, (span - 1, 0)), span)[ends].T


def _quantile_regression(design: Floats, targets: Floats, usual: Floats) -> Floats:
    """The weights with the least pinball loss at each level, by iteratively reweighted least squares.

    A penalty holds them near the `usual` ones, which scikit-learn's quantile regression cannot do.
    """
    weights = usual
    penalty = _PENALTY * np.eye(len(design))
    # The normal equations are symmetric, so each pair of terms is multiplied once.
    first, second = np.triu_indices(len(design))
    products = (design[first] * design[second]).T
    pairs = np.empty(penalty.shape, dtype=int)
    pairs[first, second] = pairs[second, first] = np.arange(len(first))
    for _ in range(_ROUNDS):
        row_weights = 1 / np.maximum(np.abs(targets - weights @ design), 0.003)
        normal = (row_weights @ products)[:, pairs] + penalty
        moments = (row_weights * targets + 2 * LEVELS[:, None] - 1) @ design.T + _PENALTY * usual
        weights = np.linalg.solve(normal, moments[..., None])[..., 0]
    return weights
