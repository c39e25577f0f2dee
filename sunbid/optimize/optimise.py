"""Solves a problem: the LP first, binaries only where they are needed, then a replay against the true physics."""

import threading
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from sunbid.battery.physics import BatteryModel, Schedule, State, Target
from sunbid.common.errors import SolverError
from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.optimize.blocks.battery import TaperLines, taper_lines
from sunbid.optimize.formulation import numbers_for, shape_of
from sunbid.optimize.matrix import matrix_of
from sunbid.optimize.merit_order import MeritOrder, Steps, suits
from sunbid.optimize.model import Numbers, Shape
from sunbid.optimize.problem import Problem
from sunbid.optimize.solver import Solver, Values

_TOLERANCE_MWH = 1e-6
_FLOW_STEPS_PER_MWH = 1e12
"""Flows are rounded, so that the solver's noise does not pass for a flow."""
_LONGEST_KEPT = 400
"""Periods in the longest model that is kept for reuse. Longer ones are large, and solved once."""
_MOST_MERIT_ORDER_STEPS = 25
"""A day of hours. A longer run of steps is likely to hold a tie, and so to need HiGHS after all."""
_per_thread = threading.local()


@dataclass
class Optimum:
    steps: list[tuple[State, float]]
    """For each period, the battery at its end and the PV curtailed in it."""
    traded_mwh: Floats
    """Sold less bought in each of those periods, if the problem has a market to trade in."""
    notes: tuple[Note, ...]

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule.of(self.steps)

    @property
    def first_target(self) -> Target:
        """The first period's flow and curtailment, which is all that predictive control carries out."""
        state, curtailed = self.steps[0]
        return Target(state.flow_mwh, curtailed)


def optimise(problem: Problem, replayed: int | None = None) -> Optimum:
    """The best schedule, or its first `replayed` periods. Raises `SolverError` if the solver gives none in time.

    Later periods only value the energy left, so they get no binaries, whose cost multiplies with their number.
    """
    lines = taper_lines(problem.physics)
    shape = shape_of(problem, lines and lines.slopes)
    numbers = numbers_for(problem, shape, lines)
    count = shape.periods if replayed is None else replayed
    rest_of_day = len(problem.days) == 1 and not problem.open_ended
    controlling = replayed is not None and replayed <= _MOST_MERIT_ORDER_STEPS
    if controlling and rest_of_day and suits(shape) and (steps := _merit_order().first_steps(shape, numbers, count)):
        return _replayed(problem, steps, ())
    notes = tuple[Note, ...]()
    values = _solve(problem, shape, lines, numbers, count)
    if values is None:
        shape = shape._replace(elastic=True)
        values = _solve(problem, shape, lines, numbers_for(problem, shape, lines), count)
        if values is None:
            raise SolverError("no schedule meets the battery's and the grid's limits")
        values["stored"] = values["stored"] + values["above"] - values["below"]
        notes = _missed_bounds(problem, values)
    return _replayed(problem, _first_steps(values, count), notes)


def _solve(
    problem: Problem, shape: Shape, lines: TaperLines | None, numbers: Numbers, exact_until: int
) -> Values | None:
    """The optimal values, or None if there are none."""
    relaxed = _solver(shape).solve(numbers, problem.seconds)
    if relaxed is None or not _unphysical(shape, exact_until, relaxed).any():
        return relaxed
    exact = shape._replace(exclusive=(problem.physics.max_charge, problem.physics.max_discharge))
    numbers = numbers_for(problem, exact, lines)
    wrong_in = partial(_unphysical, shape, exact_until)
    suspects = _waste_pays(problem, shape) & (np.arange(shape.periods) < exact_until)
    return _solver(exact).solve_whole(numbers, problem.seconds, wrong_in, suspects, problem.proven)


def _waste_pays(problem: Problem, shape: Shape) -> NDArray[np.bool_]:
    """The periods in which it pays to burn energy by charging and discharging at once, as at negative prices."""
    taking = np.zeros(shape.periods) + problem.charge_cost
    giving = problem.discharge_cost
    if meter := problem.connection:
        taking = taking + meter.import_cost
        giving = giving - meter.export_value
    return taking + shape.gains[-1] / shape.draws[-1] * giving < 0


def _unphysical(shape: Shape, until: int, values: dict[str, Floats]) -> NDArray[np.bool_]:
    """The periods in which the LP wastes energy in a way that no battery can."""
    wrong = np.minimum(values["charge"], values["discharge"]) > _TOLERANCE_MWH
    for name in ("charge_part", "discharge_part"):
        if name in values:
            parts = values[name].reshape(-1, shape.periods)
            unfilled = parts[:-1] < parts.max() - _TOLERANCE_MWH
            wrong |= (unfilled & (parts[1:] > _TOLERANCE_MWH)).any(axis=0)
    wrong[until:] = False
    return wrong


def _build(shape: Shape) -> Solver:
    return Solver(matrix_of(shape))


def _solver(shape: Shape) -> Solver:
    if shape.periods > _LONGEST_KEPT:
        return _build(shape)
    if not hasattr(_per_thread, "solver"):
        _per_thread.solver = lru_cache(maxsize=256)(_build)
    return _per_thread.solver(shape)


def _merit_order() -> MeritOrder:
    if not hasattr(_per_thread, "merit_order"):
        _per_thread.merit_order = MeritOrder()
    return _per_thread.merit_order


def _first_steps(values: Values, count: int) -> Steps:
    nothing = [0.0] * count
    return Steps(
        flow_mwh=(values["discharge"][:count] - values["charge"][:count]).tolist(),
        stored_mwh=values["stored"][:count].tolist(),
        curtailed_mwh=values["curtailed"][:count].tolist() if "curtailed" in values else nothing,
        traded_mwh=(values["sold"][:count] - values["bought"][:count]).tolist() if "sold" in values else nothing,
    )


def _replayed(problem: Problem, planned: Steps, notes: tuple[Note, ...]) -> Optimum:
    """What the true battery does with the first steps of a solution."""
    physics = problem.physics
    connection = problem.connection
    count = len(planned.flow_mwh)
    nothing = [0.0] * count
    flows = [round(flow * _FLOW_STEPS_PER_MWH) / _FLOW_STEPS_PER_MWH for flow in planned.flow_mwh]
    pv = connection.pv_mwh[:count].tolist() if connection else nothing
    load = connection.load_mwh[:count].tolist() if connection else nothing
    available = [1.0] * count if problem.available is None else problem.available[:count].tolist()
    headrooms = problem.reserve[:count].headrooms() if problem.reserve else [None] * count
    midnights = set(accumulate(problem.days))
    approximate = physics.approximate
    steps = []
    state = problem.opening
    for period, flow in enumerate(flows):
        if period in midnights:
            state = State(state.stored_mwh, state.flow_mwh)
        if approximate and flow:
            flow = _towards(physics, state, planned.stored_mwh[period], flow)
        target = flow, planned.curtailed_mwh[period]
        step = physics.step(state, target, pv[period], load[period], available[period], True, headrooms[period])
        steps.append(step)
        state = step[0]
    return Optimum(steps, np.array(planned.traded_mwh), notes)


def _towards(physics: BatteryModel, state: State, planned_mwh: float, planned_flow: float) -> float:
    """The flow that reaches the planned stored energy. It is used where the model only approximates the losses."""
    flow = physics.flow_for(round(planned_mwh - physics.after_leak(state.stored_mwh), 9), state.stored_mwh)
    return flow if flow * planned_flow > 0 else 0.0


def _missed_bounds(problem: Problem, values: dict[str, Floats]) -> tuple[Note, ...]:
    physics = problem.physics
    stored = values["stored"]
    notes = []
    opening, final = problem.opening.stored_mwh, problem.final_mwh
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
    if not notes and values["below"].max() > _TOLERANCE_MWH:
        notes.append(Note("The battery cannot reach its required charge in time, and charges as fast as it can."))
    return tuple(notes)
