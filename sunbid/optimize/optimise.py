"""Solves a problem: the LP first, binaries only where they are needed, then a replay against the true physics."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from sunbid.errors import SolverError
from sunbid.notes import Note
from sunbid.optimize.formulation import Shape, formulate, shape_of
from sunbid.optimize.numbers import TaperLines, numbers_for, taper_lines
from sunbid.optimize.physics import Schedule, State, Target
from sunbid.optimize.problem import Problem
from sunbid.optimize.solver import Solver
from sunbid.periods import Floats

_TOLERANCE_MWH = 1e-6
_LONGEST_KEPT = 400
"""Periods in the longest model that is kept for reuse. Longer ones are large, and solved once."""
_per_thread = threading.local()


@dataclass(frozen=True)
class Optimum:
    schedule: Schedule
    traded_mwh: Floats
    """Sold less bought in each period, if the problem has a market to trade in."""
    notes: tuple[Note, ...]


def optimise(problem: Problem, replayed: int | None = None) -> Optimum:
    """The best schedule, or its first `replayed` periods. Raises `SolverError` if the solver gives none in time."""
    lines = taper_lines(problem.physics)
    shape, notes = shape_of(problem, lines and lines.slopes), tuple[Note, ...]()
    values = _solve(problem, shape, lines)
    if values is None:
        values = _solve(problem, shape._replace(elastic=True), lines)
        if values is None:
            raise SolverError("no schedule meets the battery's and the grid's limits")
        values["stored"] = values["stored"] + values["above"] - values["below"]
        notes = _missed_bounds(problem, values)
    traded = values["sold"] - values["bought"] if problem.trading else np.zeros(shape.periods)
    return Optimum(_replay(problem, values, shape.periods if replayed is None else replayed), traded, notes)


def _solve(problem: Problem, shape: Shape, lines: TaperLines | None) -> dict[str, Floats] | None:
    numbers = numbers_for(problem, shape, lines)
    values = _solver(shape).solve(numbers, problem.seconds)
    if values is None or not (whole_in := _unphysical(shape, values)).any():
        return values
    exact = _solver(shape._replace(exclusive=(problem.physics.max_charge, problem.physics.max_discharge)))
    # Each round adds at least one period, so this ends. A relaxed optimum that is physical is the true optimum.
    while (values := exact.solve(numbers, problem.seconds, whole_in)) is not None:
        if not (more := _unphysical(shape, values) & ~whole_in).any():
            break
        whole_in |= more
    return values


def _unphysical(shape: Shape, values: dict[str, Floats]) -> NDArray[np.bool_]:
    """The periods in which the LP wastes energy in a way that no battery can."""
    wrong = np.minimum(values["charge"], values["discharge"]) > _TOLERANCE_MWH
    for name in ("charge_part", "discharge_part"):
        if name in values:
            parts = values[name].reshape(-1, shape.periods)
            unfilled = parts[:-1] < parts.max() - _TOLERANCE_MWH
            wrong |= (unfilled & (parts[1:] > _TOLERANCE_MWH)).any(axis=0)
    return wrong


def _build(shape: Shape) -> Solver:
    return Solver(formulate(shape))


def _solver(shape: Shape) -> Solver:
    if shape.periods > _LONGEST_KEPT:
        return _build(shape)
    if not hasattr(_per_thread, "solver"):
        _per_thread.solver = lru_cache(maxsize=256)(_build)
    return _per_thread.solver(shape)


def _replay(problem: Problem, values: dict[str, Floats], count: int) -> Schedule:
    physics, connection, nothing = problem.physics, problem.connection, [0.0] * count
    pv = connection.pv_mwh[:count].tolist() if connection else nothing
    load = connection.load_mwh[:count].tolist() if connection else nothing
    available = [1.0] * count if problem.available is None else problem.available[:count].tolist()
    target, midnights = _targets(problem, values, count), set(accumulate(problem.days))
    steps, state = [], problem.opening
    for period in range(count):
        if period in midnights:
            state = State(state.stored_mwh, state.flow_mwh)
        steps.append(physics.step(state, target(period, state), pv[period], load[period], available[period]))
        state = steps[-1][0]
    return Schedule.of(steps)


def _targets(problem: Problem, values: dict[str, Floats], count: int) -> Callable[[int, State], Target]:
    physics = problem.physics
    curtailed = values["curtailed"][:count].tolist() if problem.connection else [0.0] * count
    flows = (values["discharge"] - values["charge"])[:count].round(12).tolist()
    if not (physics.curved or physics.taper):
        return lambda period, _: Target(flows[period], curtailed[period])

    def towards_planned_charge(period: int, state: State) -> Target:
        # The model only approximates these curves, so aim at its charge, not at its flows.
        change = float(values["stored"][period]) - physics.after_leak(state.stored_mwh)
        flow = physics.flow_for(round(change, 9), state.stored_mwh) if flows[period] else 0.0
        return Target(flow if flow * flows[period] > 0 else 0.0, curtailed[period])

    return towards_planned_charge


def _missed_bounds(problem: Problem, values: dict[str, Floats]) -> tuple[Note, ...]:
    physics, stored, notes = problem.physics, values["stored"], []
    opening, last = problem.opening.stored_mwh, float(stored[problem.days[0] - 1])
    if not physics.lowest - _TOLERANCE_MWH <= opening <= physics.highest + _TOLERANCE_MWH:
        notes.append(
            Note(
                "The battery starts at {stored} MWh, outside its limits, and returns as fast as it can.",
                {"stored": round(opening, 3)},
            )
        )
    if problem.final_mwh is not None and abs(last - problem.final_mwh) > _TOLERANCE_MWH:
        notes.append(
            Note(
                "The battery cannot reach soc_final ({wanted} MWh) by the day's end. It ends at {stored} MWh.",
                {"wanted": round(problem.final_mwh, 3), "stored": round(last, 3)},
            )
        )
    if not notes and values["below"].max() > _TOLERANCE_MWH:
        notes.append(Note("The battery cannot reach its required charge in time, and charges as fast as it can."))
    return tuple(notes)
