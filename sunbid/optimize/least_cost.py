"""What a problem's optimum costs, for working out what one trade is worth."""

import numpy as np

from sunbid.common.errors import SolverError
from sunbid.optimize.blocks.battery import taper_lines
from sunbid.optimize.formulation import numbers_for, shape_of
from sunbid.optimize.optimise import _solver
from sunbid.optimize.problem import Problem


def least_cost(problem: Problem) -> float:
    """The objective's lowest value, with no binaries. Only its difference between two like problems has a meaning."""
    lines = taper_lines(problem.physics)
    shape = shape_of(problem, lines and lines.slopes)
    for form in (shape, shape._replace(elastic=True)):
        numbers = numbers_for(problem, form, lines)
        if (best := _solver(form).solve(numbers, problem.seconds)) is not None:
            return sum(float(np.sum(cost * best[name])) for name, cost in numbers.cost.items())
    raise SolverError("no schedule meets the battery's and the grid's limits")
