"""Corrects the candidates' expected nets by how far those missed the settled ones on earlier days.

Most of a day's error is the same for every candidate: the sun and the prices were not as forecast. That part is large,
is followed quickly, and never changes the choice. The part that differs between two candidates is small beside its
noise, so it counts only as far as luck cannot explain it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sunbid.common.periods import Floats

MEMORY_DAYS = 91
"""How far back the results go that a plan learns from."""
_HALF_LIFE_DAYS = 7
_LEAST_DAYS = 7
"""Fewer days say too little about the noise in a difference."""
_STANDARD_ERRORS = 2.0


class PastResult(NamedTuple):
    """One candidate on one earlier day. Both sums include the worth of the change in stored energy."""

    expected: float
    """The net that was expected, before any correction."""
    settled: float
    revision: float | None = 0.0
    """What the published imbalance prices added to the provisional result. None while they are awaited."""


@dataclass(frozen=True)
class Correction:
    """What the past adds to one candidate's expected net, and the results behind that."""

    amount: float = 0.0
    days: int = 0
    """How many earlier days have a result for every candidate."""
    mean_result: float | None = None
    """This candidate's mean over those days."""


def corrections_for(expected: Mapping[str, float], past: Sequence[Mapping[str, PastResult]]) -> dict[str, Correction]:
    """The correction of each candidate that has an expected net today. `past` holds earlier days, oldest first."""
    expected = {name: net for name, net in expected.items() if math.isfinite(net)}
    if not expected:
        return {}
    leader = best_of(expected)
    shared = _next_error(_errors([day[leader] for day in past if leader in day]))
    complete = [day for day in past if expected.keys() <= day.keys()]
    corrections = {}
    for name, net in expected.items():
        amount = shared
        if name != leader:
            pairs = [(day[leader], day[name]) for day in past if leader in day and name in day]
            promised = np.array([ahead.expected - behind.expected for ahead, behind in pairs])
            delivered = np.array([ahead.settled - behind.settled for ahead, behind in pairs])
            amount += _usual_shortfall(expected[leader] - net, promised, delivered)
        mean_result = float(np.mean([day[name].settled for day in complete])) if complete else None
        corrections[name] = Correction(amount, len(complete), mean_result)
    return corrections


def best_of(nets: Mapping[str, float]) -> str:
    """The candidate with the highest net. Rounding keeps the solver's noise from breaking a tie: the first wins."""
    return max(nets, key=lambda name: round(nets[name], 2))


def _errors(results: Sequence[PastResult]) -> Floats:
    """Settled less expected. A provisional result is taken to change as the final ones did on average."""
    revisions = [each.revision for each in results if each.revision is not None]
    # One more day with no revision keeps the first from counting in full.
    usual = sum(revisions) / (len(revisions) + 1)
    return np.array([each.settled - each.expected + (usual if each.revision is None else 0.0) for each in results])


def _next_error(errors: Floats) -> float:
    """The error to expect next, by Brown's double exponential smoothing.

    A plain moving mean always lags behind a lasting error. This smoothing catches up, so that over a month or a season
    the corrected nets add up to the settled ones.
    """
    share = 1 - 0.5 ** (1 / _HALF_LIFE_DAYS)
    ages = np.arange(len(errors))[::-1]
    return float(errors @ (share * (1 - share) ** ages * (2 - share * (ages + 1))))


def _usual_shortfall(lead: float, promised: Floats, delivered: Floats) -> float:
    """If a candidate has often been expected to win and then did not, its expected lead is reduced by this much.

    The reduction is the mean shortfall on the days on which it was expected to win. Two standard errors are taken off
    that mean, since so much could be luck. If today's lead is smaller than usual, so is the reduction.

    Args:
        lead: By how much the candidate is expected to beat a rival today, in money.
        promised: The expected lead on each earlier day.
        delivered: The settled lead on those days.
    """
    led = promised.round(2) > 0
    shortfalls = (promised - delivered)[led]
    if len(shortfalls) < _LEAST_DAYS:
        return 0.0
    luck = _STANDARD_ERRORS * shortfalls.std(ddof=1) / math.sqrt(len(shortfalls))
    beyond_luck = shortfalls.mean() - np.clip(shortfalls.mean(), -luck, luck)
    return float(beyond_luck * min(lead / promised[led].mean(), 1.0))
