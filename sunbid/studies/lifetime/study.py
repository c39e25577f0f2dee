"""The lifetime study."""

import math
from dataclasses import dataclass

from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note
from sunbid.common.progress import Progress, silent
from sunbid.studies.dispatch.case import Case
from sunbid.studies.economics import OwnersCase, economics_of, owners_cases
from sunbid.studies.lifetime.life import LONGEST_YEARS, Life, Policy, repeatable, run_life
from sunbid.studies.lifetime.search import CycleSearch
from sunbid.studies.lifetime.wear import Estimate, estimates

POLICIES = ("milp", "search")
_FINALISTS = 2
"""How many of the best estimates are run in full."""


@dataclass(frozen=True, eq=False)
class Lifetime:
    policy: str
    life: Life
    wear_cost_per_mwh: float | None
    """The price that steered the MILP. None for the search policy."""
    estimates: tuple[Estimate, ...]
    """The wear prices tried, if the study had to find one."""
    owners_cases: tuple[OwnersCase, ...]
    notes: tuple[Note, ...]


def lifetime(case: Case, policy: str = "milp", wear: float | None = None, progress: Progress = silent) -> Lifetime:
    """Without `wear`, the MILP is run at the wear price that gives the highest NPV."""
    site = case.site
    end = economics_of(case.site).end_of_life_soh
    if policy not in POLICIES:
        raise SettingsError(f"The policy {policy!r} is not one of {', '.join(POLICIES)}.")
    if wear is not None and (policy != "milp" or not 0 <= wear < math.inf):
        raise SettingsError("--wear takes a price of 0 or more, and goes with the milp policy only.")
    if site.battery.health <= end:
        note = Note("battery.health is already at or below economics.end_of_life_soh ({end}).", {"end": end})
        raise SettingsError(note, file=site.path)
    case = repeatable(case)
    tried = list[Estimate]()
    policies: dict[float | None, Policy]
    if policy == "search":
        policies = {None: CycleSearch(case)}
    elif wear is None:
        tried = estimates(case, progress)
        finalists = sorted(tried, key=lambda estimate: -estimate.npv)[:_FINALISTS]
        policies = {estimate.wear_cost_per_mwh: _milp(estimate.wear_cost_per_mwh) for estimate in finalists}
    else:
        policies = {wear: _milp(wear)}
    lives: dict[float | None, Life] = {}

    def report(share: float) -> None:
        progress("Running to the end of life, %", int(100 * (len(lives) + share) / len(policies)), 100)

    for price, control in policies.items():
        lives[price] = run_life(case, control, report)
    report(0.0)
    wear, life = max(lives.items(), key=lambda pair: pair[1].appraisal.npv)
    notes = (*case.notes, *life.notes)
    if not life.worn_out:
        notes += (Note("The study stops at year {year}, before the battery is worn out.", {"year": LONGEST_YEARS}),)
    cases = owners_cases(economics_of(site), site.battery, life.cash)
    return Lifetime(policy, life, wear, tuple(tried), cases, notes)


def _milp(wear: float) -> Policy:
    return lambda run: run.best(wear)
