"""A PuLP model that is built once and stays loaded in HiGHS, since building it takes far longer than solving it.

The formulation is called with a placeholder variable in place of each number in its limits. A solve then fixes the
placeholders at the real numbers. So one model serves all limits of one shape: those that have the same rules, the same
number of periods and the same coefficients.
"""

import math
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple

import highspy
import numpy as np
import pulp
from cachetools import LRUCache
from numpy.typing import NDArray

from sunbid.common.errors import SolverError
from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.optimize.formulation import Expression, Variables, add_constraints
from sunbid.optimize.limits import Limits

Columns = NDArray[np.int32]
LONG_COLUMNS = 5000
"""A model with more columns is long: it is presolved, and searched in pieces."""
_MOST_KEPT_NUMBERS = 10_000
"""A model with more numbers in its limits takes much memory, so only the latest one is kept."""
_DEVEX = 1
_idle: "LRUCache[Any, KeptModel]" = LRUCache(maxsize=256)
_idle_large: "LRUCache[Any, KeptModel]" = LRUCache(maxsize=1)
_lending = threading.Lock()


class _Blank(NamedTuple):
    """In a shape, what is left of a number or an array."""

    dimensions: tuple[int, ...]


class KeptModel:
    """One shape's model. Each solve starts from the same basis, so ties never depend on earlier solves."""

    def __init__(self, shape: Any, binaries: bool) -> None:
        model = pulp.LpProblem("schedule", pulp.LpMaximize)
        placeholders: list[pulp.LpVariable] = []
        self.variables = add_constraints(model, _with_placeholders(shape, model, placeholders), binaries)
        columns = model.variables()
        for number, variable in enumerate(columns):
            variable.index = number  # As PuLP's own solvers note it.
        self._all_columns = np.arange(len(columns), dtype=np.int32)
        self._find_bounds(columns, placeholders)
        self.highs = quiet_highs()
        self.highs.setOptionValue("presolve", "on" if self.is_long else "off")
        self.highs.setOptionValue("simplex_scale_strategy", 0)
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        self.highs.addVars(len(columns), np.zeros(len(columns)), np.zeros(len(columns)))
        rows = model.constraints()
        self._add_rows(rows)
        self._first_basis = None if self.is_long else _resting_basis(rows, len(columns))

    @property
    def is_long(self) -> bool:
        return len(self._all_columns) > LONG_COLUMNS

    def columns(self, variables: Iterable[pulp.LpVariable]) -> Columns:
        return np.fromiter(map(attrgetter("index"), variables), np.int32)

    def set_limits(self, numbers: Floats) -> None:
        """Puts the real numbers in place of the placeholders."""
        if math.isnan(numbers.min()):
            raise SolverError(Note("a price or an amount of energy is missing"))
        lower, upper = np.concatenate([numbers, self._constants])[self._bound_places]
        self.highs.clearSolver()
        self.highs.changeColsBounds(len(lower), self._all_columns, lower, upper)
        if self._first_basis:
            self.highs.setBasis(self._first_basis)

    def set_objective(self, terms: Iterable[Expression]) -> None:
        """Sets the sum of `terms` as what to maximise. HiGHS minimises, so it gets each price as a cost."""
        self.costs = np.zeros(len(self._all_columns))
        for term in terms:
            self.costs[self.columns(term)] -= np.fromiter(term.values(), float, len(term))
        if not math.isfinite(self.costs.sum()):
            raise SolverError(Note("a price or an amount of energy is missing"))
        self.highs.changeColsCost(len(self.costs), self._all_columns, self.costs)

    def _find_bounds(self, columns: list[pulp.LpVariable], placeholders: list[pulp.LpVariable]) -> None:
        """Notes the place of each column's two bounds among the limits' numbers, followed by the constants."""
        number_of = {placeholder: number for number, placeholder in enumerate(placeholders)}
        constants: dict[float, int] = {}

        def place(bound: Any, unbounded: float) -> int:
            if isinstance(bound, pulp.LpVariable):
                return number_of[bound]
            return constants.setdefault(unbounded if bound is None else bound, len(placeholders) + len(constants))

        bounds = [(column, column) if column in number_of else (column.lowBound, column.upBound) for column in columns]
        self._bound_places = np.array([(place(low, -math.inf), place(high, math.inf)) for low, high in bounds]).T.copy()
        self._constants = np.array(list(constants), dtype=float)

    def _add_rows(self, rows: list[pulp.LpConstraint]) -> None:
        right = np.array([-row.constant for row in rows], dtype=float)
        senses = np.array([row.sense for row in rows])
        lower = np.where(senses == pulp.LpConstraintLE, -np.inf, right)
        upper = np.where(senses == pulp.LpConstraintGE, np.inf, right)
        starts = np.cumsum([0] + [len(row) for row in rows[:-1]], dtype=np.int32)
        columns = self.columns(variable for row in rows for variable in row.expr)
        factors = np.array([factor for row in rows for factor in row.values()], dtype=float)
        self.highs.addRows(len(rows), lower, upper, len(factors), starts, columns, factors)


@dataclass(frozen=True)
class Solution:
    """The values of a model's variables."""

    model: KeptModel
    values: Floats
    """The value of each of the model's columns."""
    objective: float
    proven: bool = True
    """False if the time ran out before the solver could show that no solution is better."""

    @property
    def variables(self) -> Variables:
        return self.model.variables

    def __getitem__(self, variables: Iterable[pulp.LpVariable]) -> Floats:
        return self.values[self.model.columns(variables)]


@contextmanager
def model_for(limits: Limits, binaries: bool) -> Iterator[KeptModel]:
    """Lends a model of that shape, set to these limits. A thread that finds it lent out builds another."""
    parts: list[Any] = []
    shape = _shape_of(limits, parts)
    numbers = np.concatenate(parts, axis=None)
    idle = _idle_large if len(numbers) > _MOST_KEPT_NUMBERS else _idle
    with _lending:
        model = idle.pop((shape, binaries), None)
    model = model or KeptModel(shape, binaries)
    try:
        model.set_limits(numbers)
        yield model
    finally:
        with _lending:
            idle[shape, binaries] = model


def quiet_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def _resting_basis(rows: list[pulp.LpConstraint], column_count: int) -> highspy.HighsBasis:
    """The battery at rest, as a start for the simplex method: each equation is solved for its first variable."""
    basic, at_bound = highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kLower
    columns = [at_bound] * column_count
    for row in rows:
        if row.sense == pulp.LpConstraintEQ:
            columns[next(iter(row.expr)).index] = basic
    basis = highspy.HighsBasis()
    basis.col_status = columns
    basis.row_status = [at_bound if row.sense == pulp.LpConstraintEQ else basic for row in rows]
    basis.valid = True
    basis.alien = False
    return basis


def _shape_of(limits: Any, numbers: list[Any]) -> Any:
    """The limits with a blank in place of each float and array. Those are added to `numbers`, in their order."""
    if isinstance(limits, (float, np.ndarray)):
        numbers.append(limits)
        return _Blank(getattr(limits, "shape", ()))
    if isinstance(limits, tuple):
        return _like(limits, [_shape_of(part, numbers) for part in limits])
    return limits


def _with_placeholders(shape: Any, model: pulp.LpProblem, placeholders: list[pulp.LpVariable]) -> Any:
    """Limits of that shape in which each number is a new variable. Those are added to `placeholders`, in order."""
    if isinstance(shape, _Blank):
        if shape.dimensions:
            row = _Blank(shape.dimensions[1:])
            return [_with_placeholders(row, model, placeholders) for _ in range(shape.dimensions[0])]
        placeholders.append(model.add_variable(f"limit_{len(placeholders)}"))
        return placeholders[-1]
    if isinstance(shape, tuple):
        return _like(shape, [_with_placeholders(part, model, placeholders) for part in shape])
    return shape


def _like(original: tuple[Any, ...], parts: list[Any]) -> tuple[Any, ...]:
    """A tuple or named tuple of the same type as the original."""
    return tuple.__new__(type(original), parts)
