"""The one module that talks to HiGHS. It keeps a PuLP model loaded, and changes only costs and bounds."""

import math
from collections.abc import Callable, Container
from typing import Any

import highspy
import numpy as np
import pulp
from numpy.typing import NDArray

from sunbid.common.errors import SolverError
from sunbid.common.periods import Floats
from sunbid.optimize.matrix import Matrix
from sunbid.optimize.model import BALANCED_BY, Numbers

_Status = highspy.HighsModelStatus
_LARGE = 5000
"""Columns from which presolve saves more time than it takes."""
_FEW_NODES = 48
"""Branches tried on the kept LP before HiGHS's own search, whose start costs about as much as these."""
_FEW_BINARIES = 50
"""Up to which that search is faster without its heuristics."""
_GAP = 1e-7
_SAME_MWH = 1e-8
_DEVEX, _PRIMAL = 1, 4

Values = dict[str, Floats]
Periods = NDArray[np.bool_]
Places = NDArray[np.integer]


class Solver:
    """One model in HiGHS. Each solve starts from the same basis, so ties never depend on earlier solves."""

    def __init__(self, model: Matrix) -> None:
        count = len(model.binary)
        self._columns = model.columns
        self._rows = model.rows
        self._binary = model.binary
        self._upper = np.where(model.binary, 1.0, np.inf)
        self._right = right = model.right
        self._below = np.where(model.senses == pulp.LpConstraintLE, -np.inf, 0.0)
        self._above = np.where(model.senses == pulp.LpConstraintGE, np.inf, 0.0)
        self._all_columns = np.arange(count, dtype=np.int32)
        self._all_rows = np.arange(len(right), dtype=np.int32)

        self._highs = _quiet_highs()
        self._highs.setOptionValue("simplex_scale_strategy", 0)
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        if list(model.rows) == ["storage"]:
            # For a plain battery the resting basis is feasible, and the primal simplex is a sixth faster from there.
            self._highs.setOptionValue("simplex_strategy", _PRIMAL)
        starts = (model.lengths.cumsum() - model.lengths).astype(np.int32)
        indices = model.indices.astype(np.int32)
        self._highs.addVars(count, np.zeros(count), self._upper)
        self._highs.addRows(len(right), right, right, len(indices), starts, indices, model.factors)
        self._basis = None if count > _LARGE else _resting_basis(model)

    def solve(self, numbers: Numbers, seconds: float) -> Values | None:
        """The optimum with any binaries relaxed, or None if there is none."""
        highs = self._highs
        count = len(self._all_columns)
        cost = _filled(np.zeros(count), self._columns, numbers.cost)
        lower = _filled(np.zeros(count), self._columns, numbers.lower)
        upper = _filled(self._upper.copy(), self._columns, numbers.upper)
        right = _filled(self._right.copy(), self._rows, numbers.right)
        if not math.isfinite(cost.dot(cost) + right.dot(right)):
            raise SolverError("a price or an amount of energy is missing")
        highs.clearSolver()
        highs.changeColsCost(count, self._all_columns, cost)
        highs.changeColsBounds(count, self._all_columns, lower, upper)
        highs.changeRowsBounds(len(right), self._all_rows, right + self._below, right + self._above)
        if self._basis:
            highs.setBasis(self._basis)
        return self._run(highs, seconds)

    def solve_whole(
        self, numbers: Numbers, seconds: float, wrong_in: Callable[[Values], Periods], suspects: Periods, proven: bool
    ) -> Values | None:
        """The MILP's optimum. Only the periods that `wrong_in` finds physically impossible get integer binaries.

        `suspects` is a guess at the periods that will need them, and changes only the time taken. Unless the
        optimum must be `proven`, the best that a short search finds will do.
        """
        if (root := self.solve(numbers, seconds)) is None:
            return None
        if not (whole_in := wrong_in(root)).any():
            return root
        if self._basis and (best := self._branch(root, seconds, wrong_in, whole_in, proven)):
            return best
        whole_in |= suspects
        if not self._basis:
            return self._in_pieces(seconds, wrong_in, whole_in)
        # Each round adds at least one period, so this ends. A relaxed optimum that is right is the true optimum.
        while True:
            values = self._run(self._with_binaries(self._highs.getLp(), self._all_columns, whole_in), seconds)
            if values is None or not (more := wrong_in(values) & ~whole_in).any():
                return values
            whole_in |= more

    def _in_pieces(self, seconds: float, wrong_in: Callable[[Values], Periods], whole_in: Periods) -> Values | None:
        """The same rounds for a large model whose LP has just been solved, in each piece that goes wrong."""
        from sunbid.optimize.pieces import Cutter  # SciPy is slow to load.

        relaxed = np.array(self._highs.getSolution().col_value)
        charging = self._columns["charging"]
        cutter = Cutter(self._highs, self._columns["stored"], whole_in)
        wrong = np.zeros_like(self._binary)
        wrong[charging] = wrong_in(_grouped(relaxed, self._columns))
        found: dict[tuple[bytes, bytes], Floats] = {}
        # Each round adds a period or takes a cut away, so this ends.
        while True:
            best = relaxed.copy()
            moved = np.zeros_like(wrong)
            for piece in cutter.pieces_with(wrong):
                columns = piece.columns
                key = piece.rows.tobytes(), self._whole_among(columns, whole_in).tobytes()
                if key not in found:
                    highs = self._with_binaries(cutter.model_of(piece), columns, whole_in)
                    if not _solved(highs, seconds):
                        return None
                    found[key] = np.array(highs.getSolution().col_value)[: len(columns)]
                best[columns] = found[key]
                moved[columns] |= cutter.cuts[columns] & (np.abs(found[key] - relaxed[columns]) > _SAME_MWH)
            values = _grouped(best, self._columns)
            more = wrong_in(values) & ~whole_in
            if not (more.any() or moved.any()):
                return values
            whole_in |= more
            cutter.cuts &= ~moved

    def _branch(
        self, root: Values, seconds: float, wrong_in: Callable[[Values], Periods], seen: Periods, proven: bool
    ) -> Values | None:
        """A short depth-first search, which marks in `seen` the periods that went wrong.

        Gives its best values, or None if those must be `proven` and the search was cut short.
        """
        highs = self._highs
        columns = self._all_columns[self._binary]
        budget = _FEW_NODES
        groups = [name for name, where in self._columns.items() if self._binary[where.start]]
        free = np.array([np.zeros(len(columns)), np.ones(len(columns))])
        best = None
        to_beat = math.inf
        todo = [free]
        while todo and (budget > 0 or not (proven or best)):
            bounds = todo.pop()
            budget = budget - 1
            highs.changeColsBounds(len(columns), columns, *bounds)
            values = root if bounds is free else self._run(highs, seconds)
            cost = highs.getObjectiveValue()
            if values is None or cost >= to_beat:
                continue
            if not (wrong := wrong_in(values)).any():
                best = values
                to_beat = cost - _GAP * abs(cost)
                continue
            seen |= wrong
            shares = np.concatenate([values[name] for name in groups]).reshape(-1, len(wrong))
            pick = int((np.minimum(shares, 1 - shares) * wrong).argmax())
            nearer = round(shares.item(pick))
            for fixed in (1 - nearer, nearer):
                todo.append(bounds.copy())
                todo[-1][:, pick] = fixed
        highs.changeColsBounds(len(columns), columns, *free)
        return None if todo and proven else best

    def _run(self, highs: highspy.Highs, seconds: float) -> Values | None:
        if not _solved(highs, seconds):
            return None
        values = highs.getSolution().col_value
        return _grouped(np.fromiter(values, float, len(values)), self._columns)

    def _whole_among(self, columns: Places, whole_in: Periods) -> NDArray[np.bool_]:
        """Which of these columns are binaries of those periods. Each group of binaries runs through the periods."""
        whole = np.zeros(len(columns), dtype=bool)
        for where in self._columns.values():
            if self._binary[where.start]:
                inside = (where.start <= columns) & (columns < where.stop)
                whole[inside] = whole_in[(columns[inside] - where.start) % len(whole_in)]
        return whole

    def _with_binaries(self, model: highspy.HighsLp, columns: Places, whole_in: Periods) -> highspy.Highs:
        """A solver of the `model`, which holds all or some of the columns, with whole binaries in those periods."""
        whole = self._whole_among(columns, whole_in)
        highs = _quiet_highs()
        highs.setOptionValue("mip_rel_gap", _GAP)
        highs.setOptionValue("mip_heuristic_run_feasibility_jump", False)
        highs.setOptionValue("presolve", "on" if len(columns) > _LARGE else "off")
        if whole.sum() <= _FEW_BINARIES:
            for heuristic in ("rins", "rens", "root_reduced_cost"):
                highs.setOptionValue(f"mip_heuristic_run_{heuristic}", False)
        highs.passModel(model)
        highs.changeColsIntegrality(len(whole), self._all_columns[: len(whole)], whole.astype(np.uint8))
        # Equal prices make periods interchangeable, and branching on them one by one takes minutes.
        # Branching on how many periods of each stretch charge does not.
        charging = self._columns["charging"]
        places = np.flatnonzero(whole & (charging.start <= columns) & (columns < charging.stop))
        for stretch in np.split(places, np.flatnonzero(np.diff(columns[places]) > 1) + 1):
            count = highs.getNumCol()
            highs.addVar(0, len(stretch))
            highs.changeColIntegrality(count, highspy.HighsVarType.kInteger)
            terms = np.append(stretch, count).astype(np.int32)
            highs.addRow(0, 0, len(terms), terms, np.append(np.ones(len(stretch)), -1))
        return highs


def _solved(highs: highspy.Highs, seconds: float) -> bool:
    """Runs the solver. False if the model has no solution."""
    # HiGHS holds the limit against all the time that it has ever run.
    highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
    highs.run()
    status = highs.getModelStatus()
    if status == _Status.kOptimal:
        return True
    if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
        return False
    if status == _Status.kTimeLimit:
        raise SolverError(f"the solver ran out of its {seconds:g} seconds (strategy.solver_seconds)")
    raise SolverError(f"the solver stopped with the status '{highs.modelStatusToString(status)}'")


def _resting_basis(model: Matrix) -> highspy.HighsBasis:
    def statuses(groups: dict[str, slice], basic: Container[str | None]) -> list[highspy.HighsBasisStatus]:
        found = []
        for name, where in groups.items():
            status = highspy.HighsBasisStatus.kBasic if name in basic else highspy.HighsBasisStatus.kLower
            found += [status] * (where.stop - where.start)
        return found

    basis = highspy.HighsBasis()
    basis.col_status = statuses(model.columns, {BALANCED_BY.get(name) for name in model.rows})
    basis.row_status = statuses(model.rows, model.rows.keys() - BALANCED_BY)
    basis.valid, basis.alien = True, False
    return basis


def _quiet_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def _grouped(array: NDArray[Any], places: dict[str, slice]) -> dict[str, NDArray[Any]]:
    return {name: array[where] for name, where in places.items()}


def _filled(array: Floats, places: dict[str, slice], values: dict[str, Floats | float]) -> Floats:
    for name, value in values.items():
        array[places[name]] = value
    return array
