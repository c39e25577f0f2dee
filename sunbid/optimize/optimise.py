"""Puts a problem's MILP together, solves it, and replays the solution through the true physics of the battery."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate

import numpy as np
import pulp

from sunbid.battery.physics import BatteryModel, Schedule, State, Target
from sunbid.common.errors import SolverError
from sunbid.common.members import ALONE, by_member
from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.optimize.fast import Solution, Steps, solve, steps_by_value_curves
from sunbid.optimize.formulation import Expression, Group, Variables, add_constraints
from sunbid.optimize.limits import limits_of, site_limits
from sunbid.optimize.objective import net_earnings, preferences
from sunbid.optimize.problem import Problem

_TOLERANCE_MWH = 1e-6
_FLOW_DIGITS = 10
"""Flows are rounded, so that the solver's noise does not pass for a flow."""


@dataclass
class Optimum:
    steps: Mapping[str, list[tuple[State, float]]]
    """For each member and period, the battery at the period's end and the PV curtailed in it."""
    traded_mwh: Floats
    """Sold less bought in each of those periods, if the problem has a market to trade in."""
    notes: tuple[Note, ...]

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule.total({key: Schedule.of(steps) for key, steps in self.steps.items()})

    @property
    def first_targets(self) -> dict[str, Target]:
        """Each member's first flow and curtailment, which is all that predictive control carries out."""
        return {key: Target(state.flow_mwh, curtailed) for key, [(state, curtailed), *_] in self.steps.items()}


def formulate(problem: Problem) -> tuple[pulp.LpProblem, Variables]:
    """The whole MILP, ready for any of PuLP's solvers. `optimise` solves this same problem, only faster."""
    model = pulp.LpProblem("schedule", pulp.LpMaximize)
    variables = add_constraints(model, limits_of(problem))
    model.setObjective(pulp.lpSum(_objective(problem, variables)))
    return model, variables


def _objective(problem: Problem, variables: Variables) -> list[Expression]:
    """The terms whose sum is maximised."""
    money = (problem.objective or net_earnings)(problem, variables)
    return [money, *preferences(problem, variables, money)]


def optimise(problem: Problem, periods: int | None = None) -> Optimum:
    """The best schedule, as the true battery carries it out.

    Args:
        problem: What to optimise.
        periods: How many periods are wanted, if not all. Later ones only put a value on the energy that is left, so
            they get no binaries, whose cost multiplies with their number.

    Returns:
        The schedule. Its notes say if it misses a limit on the stored energy, or is not proven to be the best.

    Raises:
        SolverError: The solver found no schedule in time, or a price is missing.
    """
    count = problem.periods if periods is None else periods
    return _by_milp(problem, count, exact_periods=count)


def next_steps(problem: Problem, periods: int = 1) -> Optimum:
    """What predictive control does in the first `periods` if it learns nothing new.

    Each step is the best one if the periods after it are valued with no binaries. That is all that control needs, since
    it solves again in every period.
    """
    if steps := steps_by_value_curves(problem, periods):
        return Optimum({ALONE: _replayed(problem, steps)}, np.array(steps.traded_mwh), ())
    return _by_milp(problem, periods, exact_periods=1)


def least_cost(problem: Problem) -> float:
    """The lowest cost that the LP relaxation allows. Only its difference between two like problems has a meaning."""
    return -_solution(problem, exact_periods=0).objective


def _solution(problem: Problem, exact_periods: int) -> Solution:
    """The MILP's solution. If the stored energy cannot keep its limits, it is the one that comes nearest to them."""
    for soft in (False, True):
        if found := solve(limits_of(problem, soft), partial(_objective, problem), exact_periods, problem.seconds):
            return found
    raise SolverError(Note("no schedule meets the battery's and the grid's limits"))


def _by_milp(problem: Problem, count: int, exact_periods: int) -> Optimum:
    solution = _solution(problem, exact_periods)
    position = solution.variables.position

    def first(group: Group) -> Floats:
        return solution[group[:count]] if group else np.zeros(count)

    traded = first(position.sold) - first(position.bought)
    steps = {}
    notes = []
    for (key, own), site in zip(by_member(problem).items(), solution.variables.sites, strict=True):
        flow = first(site.discharge) - first(site.charge)
        planned = Steps(flow.tolist(), first(site.stored).tolist(), first(site.curtailed).tolist(), traded.tolist())
        steps[key] = _replayed(own, planned)
        if site.outside_limits:
            notes += [note.about(key) for note in _missed_limits(own, solution[site.stored])]
    if not solution.proven:
        notes.append(Note("The solver ran out of time, so this schedule is not proven to be the best."))
    return Optimum(steps, traded, tuple(notes))


def _replayed(problem: Problem, planned: Steps) -> list[tuple[State, float]]:
    """What the true battery does with the first steps of a solution."""
    physics = problem.physics
    connection = problem.connection
    count = len(planned.flow_mwh)
    nothing = [0.0] * count
    pv = connection.pv_mwh[:count].tolist() if connection else nothing
    load = connection.load_mwh[:count].tolist() if connection else nothing
    available = [1.0] * count if problem.available is None else problem.available[:count].tolist()
    headrooms = problem.reserve[:count].headrooms() if problem.reserve else [None] * count
    midnights = set(accumulate(problem.days))
    approximate = physics.approximate
    steps = []
    state = problem.opening
    for period, planned_flow in enumerate(planned.flow_mwh):
        if period in midnights:
            state = State(state.stored_mwh, state.flow_mwh)
        flow = round(planned_flow, _FLOW_DIGITS)
        if approximate and flow:
            flow = _towards(physics, state, planned.stored_mwh[period], flow)
        target = flow, planned.curtailed_mwh[period]
        step = physics.step(state, target, pv[period], load[period], available[period], True, headrooms[period])
        steps.append(step)
        state = step[0]
    return steps


def _towards(physics: BatteryModel, state: State, planned_mwh: float, planned_flow: float) -> float:
    """The flow that reaches the planned stored energy. It is used where the model only approximates the losses."""
    flow = physics.flow_for(round(planned_mwh - physics.after_leak(state.stored_mwh), 9), state.stored_mwh)
    return flow if flow * planned_flow > 0 else 0.0


def _missed_limits(problem: Problem, stored: Floats) -> list[Note]:
    physics = problem.physics
    opening = problem.opening.stored_mwh
    final = problem.final_mwh
    notes = []
    if not physics.lowest - _TOLERANCE_MWH <= opening <= physics.highest + _TOLERANCE_MWH:
        notes.append(
            Note(
                "The battery starts at {stored} MWh, outside its limits, and returns as fast as it can.",
                {"stored": round(opening, 3)},
            )
        )
    if final is not None and (missed := [s for s in stored[problem.day_ends] if abs(s - final) > _TOLERANCE_MWH]):
        notes.append(
            Note(
                "The battery cannot reach soc_final ({wanted} MWh) by the day's end. It ends at {stored} MWh.",
                {"wanted": round(final, 3), "stored": round(float(missed[0]), 3)},
            )
        )
    limits = site_limits(problem).battery
    if not notes and limits and (stored < limits.least_stored - _TOLERANCE_MWH).any():
        notes.append(Note("The battery cannot reach its required charge in time, and charges as fast as it can."))
    return notes
