"""The one MILP of battery and grid, in PuLP, put together from its blocks.

Prices, limits and right-hand sides change from solve to solve. They are set apart from the structure, so that each
shape is built once.
"""

import numpy as np

from sunbid.optimize.blocks import battery, grid, override, position, reserve
from sunbid.optimize.model import Formulation, Numbers, Shape
from sunbid.optimize.problem import Problem


def shape_of(problem: Problem, taper_slopes: tuple[float, float] | None) -> Shape:
    physics, held = problem.physics, problem.position
    tranches = 0
    if held is not None:
        tranches = 1 if held.errors_mwh is None else len(held.errors_mwh)
    return Shape(
        periods=problem.periods,
        gains=battery.chords(physics.charge_efficiency, -physics.charge_loss * physics.max_charge),
        draws=battery.chords(1 / physics.discharge_efficiency, physics.discharge_loss * physics.max_discharge),
        kept=physics.kept,
        capped_days=problem.days if physics.daily_discharge < float("inf") else (),
        ramped=physics.ramp < float("inf"),
        taper_slopes=taper_slopes,
        connected=problem.connection is not None,
        tranches=tranches,
        trading=problem.trading is not None,
        only_to_charge=problem.trading is not None and problem.trading.only_to_charge,
        has_terminal_penalty=problem.terminal_penalty is not None,
        netted_months=problem.monthly_net.months if problem.monthly_net else (),
        peak_months=problem.peak_charge.months if problem.peak_charge else (),
    )


def formulate(shape: Shape) -> Formulation:
    """The model of a shape. A right-hand side of 0 here is a blank that `numbers_for` may fill."""
    model = Formulation()
    stored = battery.formulate(model, shape)
    if shape.connected:
        grid.formulate(model, shape)
    if shape.tranches:
        position.formulate(model, shape)
    battery.formulate_extras(model, shape, stored)
    return model


def numbers_for(problem: Problem, shape: Shape, lines: battery.TaperLines | None) -> Numbers:
    """The costs, bounds and right-hand sides of a problem."""
    numbers = Numbers()
    battery.fill(numbers, problem, shape, lines)
    if problem.reserve:
        reserve.fill(numbers, problem, problem.reserve)
    if problem.connection:
        grid.fill(numbers, problem, problem.connection)
    if problem.position:
        position.fill(numbers, problem.position)
    if problem.trading:
        position.fill_trading(numbers, problem.trading)
    if problem.fixed_flow_mwh is not None:
        override.fill(numbers, problem.fixed_flow_mwh, 10 * _highest_cost(numbers))
    if problem.connection and np.count_nonzero(numbers.upper["over_limit"]):
        numbers.cost["over_limit"] = 100 * _highest_cost(numbers)
    if shape.elastic:
        numbers.cost["above"] = numbers.cost["below"] = 100 * _highest_cost(numbers)
    return numbers


def _highest_cost(numbers: Numbers) -> float:
    return 1 + max(float(np.abs(cost).max()) for cost in numbers.cost.values())
