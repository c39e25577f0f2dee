"""Each shortcut against the plain way: the problem that `formulate` writes, solved by one of PuLP's own solvers."""

from dataclasses import replace
from functools import partial

import numpy as np
import pulp
import pytest
from pytest import approx

from sunbid.battery.physics import BatteryModel, State
from sunbid.common.errors import SolverError
from sunbid.optimize.fast import pieces, solve, steps_by_value_curves, value_curves
from sunbid.optimize.formulation import add_constraints
from sunbid.optimize.limits import Limits, limits_of, position_limits, site_limits
from sunbid.optimize.objective import imbalance_revenue
from sunbid.optimize.optimise import _objective, formulate, next_steps
from sunbid.optimize.problem import (
    Connection,
    Exposure,
    MonthlyNetTariff,
    PeakCharge,
    Problem,
    TerminalPenalty,
    Trading,
)
from tests.helpers import make_site
from tests.optimize.test_optimise import alone

PHYSICS = BatteryModel.of(make_site(), 60)


def plain_optimum(model):
    model.solve(pulp.HiGHS(msg=False, gapRel=1e-9, gapAbs=1e-9))
    return model.objective.value() if model.sol_status == pulp.LpSolutionOptimal else None


def fast_optimum(problem):
    found = solve(limits_of(problem), partial(_objective, problem), problem.periods, problem.seconds)
    return found and found.objective


def holding(deficit_prices, stored):
    """A battery that owes 1 MWh in every hour."""
    prices = np.array(deficit_prices, dtype=float)
    meter = Connection(0 * prices, 0 * prices, 0.0, 0.0)
    owed = Exposure(0 * prices + 1, 0 * prices, prices)
    return Problem(PHYSICS, State(stored), (len(prices),), 0.0, 0.0, 10.0, meter, owed)


def test_stored_energy_covers_the_dearest_deficit():
    steps = steps_by_value_curves(holding([100, 105, 101], stored=0.5), 3)
    assert steps.flow_mwh == approx([0, 0.5 * PHYSICS.discharge_efficiency, 0])


def test_of_two_equal_deficits_the_one_at_hand_is_covered():
    steps = steps_by_value_curves(holding([100, 100], stored=0.5), 2)
    assert steps.flow_mwh == approx([0.5 * PHYSICS.discharge_efficiency, 0])


def test_control_refuses_a_missing_price():
    with pytest.raises(SolverError, match="missing"):
        next_steps(holding([100, np.nan, 90], stored=0.5))


def any_problem(random, lowest_price=-5):
    """Half have round numbers, which make ties. Prices go below zero, where wasting energy pays."""
    periods = int(random.integers(1, 9))
    digits = random.choice([0, 6])

    def numbers(low, high, shape=periods):
        return random.uniform(low, high, shape).round(digits)

    def sometimes(value, otherwise=None):
        return value if random.random() < 0.35 else otherwise

    physics = replace(
        PHYSICS,
        lowest=sometimes(0.3, 0.0),
        max_charge=sometimes(0.4, 1.0),
        export_limit=random.choice([0.0, 1.5, 4.0, np.inf]),
        import_limit=random.choice([0.5, 2.0, np.inf]),
        grid_charging=sometimes(False, True),
    )
    price = 20 * numbers(sometimes(lowest_price, 0), 5)
    errors = sometimes(numbers(-1, 1, (4, periods)))
    surplus_price = np.maximum(price - 10 * numbers(0, 3), 20 * lowest_price)
    position = Exposure(numbers(-1, 3), surplus_price, price + 10 * numbers(0, 3), errors)
    spread = sometimes(0.0, 3.0)
    limits = numbers(0, 2), sometimes(np.inf + price, numbers(0, 2))
    trading = Trading(price - spread, price + spread, *limits)
    tariff = sometimes(7.0, 0.0)
    meter = Connection(numbers(-2, 4).clip(min=0), sometimes(numbers(0, 1), 0 * price), -sometimes(tariff, 0.0), tariff)
    return Problem(
        physics,
        State(sometimes(random.choice([physics.lowest, physics.highest]), random.uniform(0.3, 2))),
        (periods,),
        charge_cost=sometimes(4.0, 0.0),
        discharge_cost=sometimes(9.0, 0.0),
        seconds=10.0,
        connection=meter,
        position=position,
        trading=sometimes(trading),
        available=sometimes(numbers(0, 1)),
        floor_mwh=sometimes(numbers(-2, 1.5)),
        final_mwh=sometimes(1.0),
        closing_value=numbers(0, 40, 1).item(),
    )


def with_every_rule(problem, random):
    """Some of the rules that the value curves leave to HiGHS."""
    periods = problem.periods
    rules = [
        {"ramp": 0.4},
        {"daily_discharge": 0.7},
        {"kept": 0.98},
        {"least_flow": 0.3},
        {"discharge_loss": 0.05},
        {"taper": make_site(battery={"taper": {}}).battery.taper},
    ]
    terms = [
        {"terminal_penalty": TerminalPenalty(1.0, 30.0)},
        {"monthly_net": MonthlyNetTariff(9.0, -0.3, (periods,))},
        {"peak_charge": PeakCharge(np.array([50.0]), 0.2, (periods,))},
        {"fixed_flow_mwh": np.where(random.random(periods) < 0.3, random.uniform(-1, 1, periods), np.nan)},
    ]
    physics = replace(problem.physics, **rules[random.integers(len(rules))])
    return replace(problem, physics=physics, **terms[random.integers(len(terms))])


def test_the_kept_model_with_few_binaries_reaches_the_optimum_of_the_whole_milp():
    random = np.random.default_rng(0)
    solved = 0
    for _ in range(50):
        problem = with_every_rule(any_problem(random), random)
        expected = plain_optimum(formulate(problem)[0])
        assert fast_optimum(problem) == (None if expected is None else approx(expected, rel=1e-6, abs=1e-3))
        solved += expected is not None
    assert solved > 25


def optimum_after(problem, steps):
    """The MILP's optimum if it must begin with these steps."""
    model, variables = formulate(problem)
    [site] = variables.sites
    for t, (flow, _, curtailed, traded) in enumerate(zip(*steps, strict=True)):
        fixed = [(site.flow[t], flow), (site.curtailed[t], curtailed)]
        if problem.trading:
            fixed.append((variables.position.sold[t] - variables.position.bought[t], traded))
        for quantity, mwh in fixed:
            model += quantity <= mwh + 1e-7
            model += quantity >= mwh - 1e-7
    return plain_optimum(model)


def test_where_waste_never_pays_the_value_curves_give_an_optimum_of_the_milp():
    random = np.random.default_rng(1)
    answered = 0
    for _ in range(100):
        problem = any_problem(random, lowest_price=0)
        if steps := steps_by_value_curves(problem, problem.periods):
            answered += 1
            assert optimum_after(problem, steps) == approx(plain_optimum(formulate(problem)[0]), abs=1e-3)
    assert answered > 60


def test_at_negative_prices_the_value_curves_come_close_to_the_milp():
    random = np.random.default_rng(2)
    lost = at_stake = 0.0
    for _ in range(60):
        problem = any_problem(random)
        if steps := steps_by_value_curves(problem, problem.periods):
            best = plain_optimum(formulate(problem)[0])
            lost += best - optimum_after(problem, steps)
            at_stake += problem.periods * np.abs(problem.position.deficit_price).mean()
    assert -1e-2 < lost < 1e-3 * at_stake


def test_the_curves_kept_from_earlier_problems_never_change_an_answer():
    random = np.random.default_rng(0)
    for _ in range(40):
        problem = any_problem(random)
        for _ in range(5):
            after_another = steps_by_value_curves(problem, 1)
            value_curves._per_thread.last = None
            assert after_another == steps_by_value_curves(problem, 1)
            owed = problem.position.mwh + (random.random(problem.periods) < 0.15)
            problem = replace(problem, position=replace(problem.position, mwh=owed))


def long_problem(seed, days=28, **battery):
    """Four weeks of hours, with a few spells of negative prices."""
    random = np.random.default_rng(seed)
    prices = 60 + 30 * np.sin(np.arange(24 * days) * np.pi / 6) + random.normal(0, 10, 24 * days)
    for start in random.choice(24 * days - 9, 4):
        prices[start : start + 9] = random.uniform(-200, -20, 9)
    site = make_site(battery={"power_mw": 1, "energy_mwh": 2, "charge_efficiency": 0.8} | battery)
    return alone(site, prices, days=(24,) * days)


@pytest.mark.parametrize(
    ("seed", "battery", "apart"),
    [(0, {}, 20), (1, {}, 0), (2, {"energy_mwh": 5}, 0), (3, {"max_cycles_per_day": 2}, 1)],
)
def test_the_pieces_reach_the_optimum_of_the_whole(monkeypatch, seed, battery, apart):
    problem = long_problem(seed, **battery)
    counts = []
    pieces_with = pieces.Cutter.pieces_with

    def counted(cutter, wanted):
        found = list(pieces_with(cutter, wanted))
        counts.append(len(found))
        return found

    monkeypatch.setattr("sunbid.optimize.fast.kept_model.LONG_COLUMNS", 1000)
    monkeypatch.setattr(pieces.Cutter, "pieces_with", counted)
    monkeypatch.setattr(pieces, "_LEAST_PERIODS_APART", apart)
    assert fast_optimum(problem) == approx(plain_optimum(formulate(problem)[0]), rel=1e-7)
    assert counts[0] > 1


def test_sites_share_one_position_and_each_keeps_to_its_own_connection():
    # 3 MWh are owed. A plant with no battery has 1, and two full batteries can give 1 and, through a thin line, 0.4.
    owing = holding([100], stored=2.0)
    thin = replace(owing, physics=replace(PHYSICS, export_limit=0.4))
    sunny = replace(owing, connection=replace(owing.connection, pv_mwh=np.ones(1)))
    exposure = replace(owing.position, mwh=np.array([3.0]))
    sites = (site_limits(sunny)._replace(battery=None), site_limits(owing), site_limits(thin))
    limits = Limits(sites, position_limits(exposure, None))

    def objective(variables):
        return [imbalance_revenue(exposure, variables.position)]

    model = pulp.LpProblem("company", pulp.LpMaximize)
    model.setObjective(*objective(add_constraints(model, limits)))
    assert plain_optimum(model) == approx(-60)
    assert solve(limits, objective, 1, 10.0).objective == approx(-60)
