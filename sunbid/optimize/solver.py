"""The one module that talks to HiGHS. It keeps a PuLP model loaded, and changes only costs and bounds."""

from dataclasses import dataclass, field

import highspy
import numpy as np
import pulp
from numpy.typing import NDArray

from sunbid.errors import SolverError
from sunbid.optimize.formulation import Model
from sunbid.periods import Floats

_Status = highspy.HighsModelStatus
_LARGE = 5000
"""Columns from which presolve saves more time than it takes."""


@dataclass
class Numbers:
    """What one solve sets, by the model's group names. Unset: no cost, from 0 up, the model's own right-hand side."""

    cost: dict[str, Floats | float] = field(default_factory=dict)
    lower: dict[str, Floats | float] = field(default_factory=dict)
    upper: dict[str, Floats | float] = field(default_factory=dict)
    right: dict[str, Floats | float] = field(default_factory=dict)


class Solver:
    """One model in HiGHS. Each solve starts cold, so that ties never depend on what was solved before."""

    def __init__(self, model: Model) -> None:
        variables = [variable for group in model.columns.values() for variable in group]
        rows = [row for group in model.rows.values() for row in group]
        self._columns, self._rows = _slices(model.columns), _slices(model.rows)
        self._binary = np.array([variable.cat == pulp.LpInteger for variable in variables])
        self._upper = np.where(self._binary, 1.0, np.inf)
        self._right = np.array([-row.constant for row in rows], dtype=float)
        self._below = np.array([-np.inf if row.sense == pulp.LpConstraintLE else 0.0 for row in rows])
        self._above = np.array([np.inf if row.sense == pulp.LpConstraintGE else 0.0 for row in rows])
        self._all_columns = np.arange(len(variables), dtype=np.int32)
        self._all_rows = np.arange(len(rows), dtype=np.int32)

        place = {variable.name: n for n, variable in enumerate(variables)}
        terms = [(place[variable.name], factor) for row in rows for variable, factor in row.items()]
        starts = np.cumsum([0] + [len(row) for row in rows[:-1]], dtype=np.int32)
        indices, factors = np.array(terms).T
        self._highs = _quiet_highs()
        self._highs.setOptionValue("presolve", "on" if len(variables) > _LARGE else "off")
        self._highs.setOptionValue("simplex_scale_strategy", 0)
        self._highs.addVars(len(variables), np.zeros(len(variables)), self._upper)
        self._highs.addRows(len(rows), self._right, self._right, len(terms), starts, indices.astype(np.int32), factors)

    def solve(
        self, numbers: Numbers, seconds: float, whole_in: NDArray[np.bool_] | None = None
    ) -> dict[str, Floats] | None:
        """The optimal values of each group, or None if there are none.

        Binaries must be 0 or 1 only in the periods marked in `whole_in`.
        """
        highs, count = self._highs, len(self._all_columns)
        cost = _filled(np.zeros(count), self._columns, numbers.cost)
        lower = _filled(np.zeros(count), self._columns, numbers.lower)
        upper = _filled(self._upper.copy(), self._columns, numbers.upper)
        right = _filled(self._right.copy(), self._rows, numbers.right)
        if not np.isfinite(cost.sum() + right.sum()):
            raise SolverError("a price or an amount of energy is missing")
        highs.changeColsCost(count, self._all_columns, cost)
        highs.changeColsBounds(count, self._all_columns, lower, upper)
        highs.changeRowsBounds(len(right), self._all_rows, right + self._below, right + self._above)
        if whole_in is not None:
            highs = self._with_binaries(whole_in)
        highs.clearSolver()
        # HiGHS holds the limit against all the time that it has ever run.
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        highs.run()
        status = highs.getModelStatus()
        if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
            return None
        if status == _Status.kTimeLimit:
            raise SolverError(f"the solver ran out of its {seconds:g} seconds (strategy.solver_seconds)")
        if status != _Status.kOptimal:
            raise SolverError(f"the solver stopped with the status '{highs.modelStatusToString(status)}'")
        values = np.array(highs.getSolution().col_value)
        return {name: values[where] for name, where in self._columns.items()}

    def _with_binaries(self, whole_in: NDArray[np.bool_]) -> highspy.Highs:
        whole = np.zeros_like(self._binary)
        for where in self._columns.values():
            if self._binary[where.start]:
                whole[where] = np.resize(whole_in, where.stop - where.start)
        highs = _quiet_highs()
        highs.setOptionValue("mip_rel_gap", 1e-7)
        highs.setOptionValue("mip_heuristic_run_feasibility_jump", False)
        highs.passModel(self._highs.getLp())
        highs.changeColsIntegrality(len(whole), self._all_columns, whole.astype(np.uint8))
        return highs


def _quiet_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def _slices(groups: dict[str, list[object]]) -> dict[str, slice]:
    ends = np.cumsum([len(group) for group in groups.values()]).tolist()
    return {name: slice(end - len(group), end) for (name, group), end in zip(groups.items(), ends, strict=True)}


def _filled(array: Floats, places: dict[str, slice], values: dict[str, Floats | float]) -> Floats:
    for name, value in values.items():
        array[places[name]] = value
    return array
