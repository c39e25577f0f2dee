"""Walks strategies through history with the three steps of the daily run."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from sunbid.history import History
from sunbid.optimize.physics import State
from sunbid.site import Site
from sunbid.strategies.control import Course, control_day, sights_of
from sunbid.strategies.outlook import Outlook
from sunbid.strategies.plan import Appraisals, cutoff_period, expected_opening, plan_day
from sunbid.strategies.settle import Carry, Settled, settle_day


def walk(
    site: Site, history: History, outlooks: Sequence[Outlook], names: Sequence[str], appraise: bool = True
) -> Iterator[dict[str, Settled]]:
    """Each day's result for each strategy. The outlooks are of consecutive days."""
    reality = history.hindsight()
    carries = dict.fromkeys(names, Carry.first(site))
    expected = dict(carries)
    for outlook in outlooks:
        sights, cutoff = sights_of(site, outlook, reality), cutoff_period(site, outlook)
        appraisals: Appraisals = {}
        # A choice often runs the very day that its candidate does.
        runs: dict[tuple[str, State, float, State], tuple[Course, State]] = {}
        results = {}
        for name in names:
            carry, foreseen = carries[name], expected[name]
            plan = plan_day(site, name, outlook, foreseen.state, foreseen.ageing.health, appraisals, appraise)
            key = (plan.choice, plan.opening, plan.wear_per_mwh, carry.state)
            if key not in runs:
                course = control_day(site, plan, sights, carry.state)
                at_cutoff = course.schedule.state_before(cutoff, carry.state)
                runs[key] = course, expected_opening(site, plan, reality, at_cutoff)
            course, midnight = runs[key]
            results[name] = settle_day(site, plan, course, reality, carry)
            # Tomorrow is planned before today is over, so it knows only this morning's health.
            expected[name], carries[name] = replace(carry, state=midnight), results[name].closing
        yield results
