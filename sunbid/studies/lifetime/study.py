"""The lifetime study, and its search for the wear price that gives the highest NPV."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from sunbid.errors import SettingsError
from sunbid.notes import Note
from sunbid.progress import Progress, silent
from sunbid.studies.dispatch.case import Case
from sunbid.studies.dispatch.methods import optimal_course
from sunbid.studies.economics import economics_of
from sunbid.studies.lifetime.life import LONGEST_YEARS, Life, live, repeatable
from sunbid.studies.lifetime.search import CycleSearch
from sunbid.studies.sensitivity import with_cost

POLICIES = ("milp", "search")
_MOST_TRIALS = 12
_FINEST_STEP = 1 / 16
"""Of a MWh's mean margin. The NPV is flat near its top, so a finer search would fit noise."""


@dataclass(frozen=True, eq=False)
class Lifetime:
    policy: str
    life: Life
    wear_cost_per_mwh: float | None
    """The price that steered the MILP. None for the search policy."""
    trials: dict[float, Life]
    """By rising wear price."""
    notes: tuple[Note, ...]


def lifetime(case: Case, policy: str = "milp", wear: float | None = None, progress: Progress = silent) -> Lifetime:
    """Without `wear`, the MILP is run at the wear price that gives the highest NPV."""
    if policy not in POLICIES:
        raise SettingsError(f"The policy {policy!r} is not one of {', '.join(POLICIES)}.")
    if wear is not None and (policy != "milp" or not 0 <= wear < math.inf):
        raise SettingsError("--wear takes a price of 0 or more, and goes with the milp policy only.")
    economics_of(case.site)
    case, trials = repeatable(case), dict[float, Life]()
    if policy == "search":
        life = live(case, CycleSearch(case), _reporter(progress, 0, 1))
    else:
        trials = _search_wear(case, progress) if wear is None else {wear: _at(case, wear, _reporter(progress, 0, 1))}
        wear = max(trials, key=lambda price: trials[price].appraisal.npv)
        life = trials[wear]
    notes = (*case.notes, *life.notes)
    if not life.worn_out:
        notes += (Note("The study stops at {years} years, before the battery is worn out.", {"years": LONGEST_YEARS}),)
    return Lifetime(policy, life, wear, trials, notes)


def _reporter(progress: Progress, lives_done: int, lives: int) -> Callable[[float], None]:
    return lambda share: progress("Running to the end of life", int(100 * (lives_done + share) / lives), 100)


def _at(case: Case, wear: float, report: Callable[[float], None]) -> Life:
    return live(case, lambda course: course.best(wear), report)


def _search_wear(case: Case, progress: Progress) -> dict[float, Life]:
    """Climb in halving steps. A cycle's true cost is the later cycles that it uses up, so margins set the scale."""
    margin, trials = _mean_margin(case), dict[float, Life]()

    def npv(share: float) -> float:
        price = float(f"{share * margin:.2g}")
        if price not in trials and len(trials) < _MOST_TRIALS:
            trials[price] = _at(case, price, _reporter(progress, len(trials), _MOST_TRIALS))
        return trials[price].appraisal.npv if price in trials else -math.inf

    share, step = 0.5, 0.25
    while step >= _FINEST_STEP:
        best = max((near for near in (share, share + step, share - step) if near >= 0), key=npv)
        share, step = best, step / 2 if best == share else step
    _reporter(progress, 1, 1)(0.0)
    return dict(sorted(trials.items()))


def _mean_margin(case: Case) -> float:
    """What a MWh discharged earns when wear is ignored."""
    course = optimal_course(with_cost(case, "wear", 0.0))
    discharged = float(course.schedule().discharge_mwh.sum())
    return max(float(course.money(0.0)["net"].sum()), 0.0) / discharged if discharged > 1e-9 else 0.0
