"""Solves the MILP with HiGHS, and makes binaries whole only in the periods that need them.

Most days need none: the LP's optimum is one that a battery can follow, and so it is the MILP's optimum too.
"""

from collections.abc import Callable

import highspy
import numpy as np
from numpy.typing import NDArray

from sunbid.common.errors import SolverError
from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.optimize.fast.kept_model import Columns, KeptModel, Solution, model_for, quiet_highs
from sunbid.optimize.formulation import Expression, Variables
from sunbid.optimize.limits import Limits

Periods = NDArray[np.bool_]
_Status = highspy.HighsModelStatus
_GAP = 1e-7
"""A solution counts as proven when no other can be better by more than this share."""
_FEW_BINARIES = 50
"""Up to this many, HiGHS's search is faster without its heuristics."""
_TOLERANCE_MWH = 1e-6
_SAME_MWH = 1e-8


def solve(
    limits: Limits, objective: Callable[[Variables], list[Expression]], exact_periods: int, seconds: float
) -> Solution | None:
    """The optimum, or None if no schedule keeps the limits.

    Args:
        limits: Of the sites and their position.
        objective: Gives the terms whose sum is to be maximised.
        exact_periods: How many periods, from the first, must be ones that a battery can follow.
        seconds: How long each run of HiGHS may take.
    """
    for binaries in (False, True):
        with model_for(limits, binaries) as model:
            model.set_objective(objective(model.variables))
            solution = _run(model, model.highs, seconds)
            if solution is None or not (wrong := _impossible(solution, limits, exact_periods)).any():
                break
            if binaries:
                solution = _search(solution, wrong, limits, exact_periods, seconds)
    return solution


def _search(relaxed: Solution, wrong: Periods, limits: Limits, exact_periods: int, seconds: float) -> Solution | None:
    """The MILP's optimum, when its LP has just been solved and is impossible in the `wrong` periods."""
    model = relaxed.model
    whole = wrong | _waste_pays(model, limits)
    if not model.is_long and any(site.battery and site.battery.coefficients.least_flow for site in limits.sites):
        whole[:] = True  # Or a flow that is too small would just move on to the next period in each round.
    whole[exact_periods:] = False
    if model.is_long:
        return _in_pieces(relaxed, limits, whole, exact_periods, seconds)
    columns = _binary_columns(model)
    every_column = np.arange(len(relaxed.values), dtype=np.int32)
    # Each round adds at least one period, so this ends.
    while True:
        best = _run(model, _with_whole_binaries(model.highs.getLp(), every_column, columns, whole), seconds)
        if best is None or not best.proven or not (more := _impossible(best, limits, exact_periods) & ~whole).any():
            return best
        whole |= more


def _impossible(solution: Solution, limits: Limits, exact_periods: int) -> Periods:
    """Those of the first periods in which a battery wastes energy as no battery can, or runs below its least power."""
    sites = solution.variables.sites
    wrong = np.zeros(len(sites[0].charge or sites[0].exported), dtype=bool)
    for site, own in zip(sites, limits.sites, strict=True):
        if own.battery is None:
            continue
        charge = solution[site.charge]
        discharge = solution[site.discharge]
        wrong |= np.minimum(charge, discharge) > _TOLERANCE_MWH
        if least := own.battery.coefficients.least_flow:
            # Under a taper, only binaries can tell whether that power is left where the battery runs.
            too_small = (charge + discharge < least - _TOLERANCE_MWH) | bool(own.battery.taper)
            wrong |= (charge + discharge > _TOLERANCE_MWH) & too_small
        for segments in site.segments:
            parts = np.array([solution[segment] for segment in segments])
            unfilled = parts[:-1] < segments[0][0].upBound - _TOLERANCE_MWH
            wrong |= (unfilled & (parts[1:] > _TOLERANCE_MWH)).any(axis=0)
    wrong[exact_periods:] = False
    return wrong


def _waste_pays(model: KeptModel, limits: Limits) -> Periods:
    """A guess at the periods that will need binaries: those where buying energy pays even after selling it again."""
    guesses = []
    for site, own in zip(model.variables.sites, limits.sites, strict=True):
        if own.battery:
            taking = sum(model.costs[model.columns(group)] for group in (site.charge, site.imported) if group)
            giving = sum(model.costs[model.columns(group)] for group in (site.discharge, site.exported) if group)
            rates = own.battery.coefficients
            guesses.append(taking + rates.gains[-1] / rates.draws[-1] * giving < 0)
    return np.logical_or.reduce(np.array(guesses))


def _in_pieces(
    relaxed: Solution, limits: Limits, whole: Periods, exact_periods: int, seconds: float
) -> Solution | None:
    """Solve a long model in pieces. Only those in which the LP did what no battery can are searched with binaries."""
    from sunbid.optimize.fast.pieces import Cutter  # SciPy is slow to load.

    model = relaxed.model
    stored = np.array([model.columns(site.stored) for site in model.variables.sites if site.stored])
    binaries = _binary_columns(model)
    cutter = Cutter(model.highs, stored, whole)
    wrong = np.zeros(len(relaxed.values), dtype=bool)
    wrong[binaries[:, _impossible(relaxed, limits, exact_periods)]] = True
    found: dict[tuple[bytes, bytes], Floats] = {}
    proven = True
    # Each round adds a period or takes a cut away, so this ends.
    while True:
        values = relaxed.values.copy()
        moved = np.zeros_like(wrong)
        for piece in cutter.pieces_with(wrong):
            columns = piece.columns
            key = piece.rows.tobytes(), np.intersect1d(columns, binaries[:, whole]).tobytes()
            if key not in found:
                highs = _with_whole_binaries(cutter.model_of(piece), columns, binaries, whole)
                if not _solved(highs, seconds):
                    return None
                proven &= highs.getModelStatus() == _Status.kOptimal
                found[key] = np.array(highs.getSolution().col_value)[: len(columns)]
            values[columns] = found[key]
            moved[columns] |= cutter.cuts[columns] & (np.abs(found[key] - relaxed.values[columns]) > _SAME_MWH)
        best = Solution(model, values, -float(model.costs @ values), proven)
        more = _impossible(best, limits, exact_periods) & ~whole
        if not (proven and (more.any() or moved.any())):
            return best
        whole |= more
        cutter.cuts &= ~moved


def _binary_columns(model: KeptModel) -> Columns:
    """A row for each group of binaries, and a column for each period."""
    return np.array([model.columns(group) for site in model.variables.sites for group in site.binaries])


def _with_whole_binaries(lp: highspy.HighsLp, columns: Columns, binaries: Columns, whole: Periods) -> highspy.Highs:
    """A solver for `lp`, which has these `columns` of the model, with whole `binaries` in those periods."""
    periods = np.flatnonzero(whole & np.isin(binaries[0], columns))
    places = columns.searchsorted(binaries[:, periods]).astype(np.int32)
    integers = np.sort(places, axis=None)
    highs = quiet_highs()
    highs.setOptionValue("mip_rel_gap", _GAP)
    highs.setOptionValue("mip_heuristic_run_feasibility_jump", False)
    if len(integers) <= _FEW_BINARIES:
        for heuristic in ("rins", "rens", "root_reduced_cost"):
            highs.setOptionValue(f"mip_heuristic_run_{heuristic}", False)
    highs.passModel(lp)
    highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), dtype=np.uint8))
    # Equal prices make periods interchangeable, and branching on them one by one takes minutes.
    # Branching on how many periods of each stretch charge does not.
    for stretch in np.split(places[0], np.flatnonzero(np.diff(periods) > 1) + 1):
        count = highs.getNumCol()
        highs.addVar(0, len(stretch))
        highs.changeColIntegrality(count, highspy.HighsVarType.kInteger)
        terms = np.append(stretch, count).astype(np.int32)
        highs.addRow(0, 0, len(terms), terms, np.append(np.ones(len(stretch)), -1))
    return highs


def _run(model: KeptModel, highs: highspy.Highs, seconds: float) -> Solution | None:
    if not _solved(highs, seconds):
        return None
    values = np.fromiter(highs.getSolution().col_value, float, len(model.costs))
    return Solution(model, values, -highs.getObjectiveValue(), highs.getModelStatus() == _Status.kOptimal)


def _solved(highs: highspy.Highs, seconds: float) -> bool:
    """Runs the solver. True if it has a solution, proven or not, and False if the model has none."""
    # HiGHS holds the limit against all the time that it has ever run.
    highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
    highs.run()
    status = highs.getModelStatus()
    if status == _Status.kOptimal:
        return True
    if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
        return False
    if status != _Status.kTimeLimit:
        raise SolverError(
            Note("the solver stopped with the status '{status}'", {"status": highs.modelStatusToString(status)})
        )
    progress = highs.getInfo()
    if progress.mip_node_count >= 0 and progress.primal_solution_status == highspy.kSolutionStatusFeasible:
        return True
    raise SolverError(
        Note("the solver ran out of its {seconds:g} seconds", {"seconds": seconds}),
        shell_advice="(strategy.solver_seconds)",
    )
