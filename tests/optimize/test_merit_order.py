from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from sunbid.battery.physics import BatteryModel, State
from sunbid.common.errors import SolverError
from sunbid.optimize import optimise as optimise_module
from sunbid.optimize.formulation import numbers_for, shape_of
from sunbid.optimize.merit_order import MeritOrder
from sunbid.optimize.optimise import optimise
from sunbid.optimize.problem import Connection, Exposure, Problem, Trading
from tests.helpers import make_site

PHYSICS = BatteryModel.of(make_site(), 60)


def steps_of(problem, count=1, merit_order=None):
    shape = shape_of(problem, None)
    return (merit_order or MeritOrder()).first_steps(shape, numbers_for(problem, shape, None), count)


def holding(deficit_prices, stored):
    """A battery that owes 1 MWh in every hour."""
    prices = np.array(deficit_prices, dtype=float)
    meter = Connection(0 * prices, 0 * prices, 0.0, 0.0)
    owed = Exposure(0 * prices + 1, 0 * prices, prices)
    return Problem(PHYSICS, State(stored), (len(prices),), 0.0, 0.0, 10.0, meter, owed)


def test_stored_energy_covers_the_dearest_deficit():
    steps = steps_of(holding([100, 105, 101], stored=0.5), 3)
    assert steps.flow_mwh == approx([0, 0.5 * PHYSICS.discharge_efficiency, 0])


def test_a_tie_is_left_to_highs():
    assert steps_of(holding([100, 100], stored=0.5)) is None
    assert steps_of(holding([95, 100, 100], stored=0.5)).flow_mwh == approx([0])


def test_a_missing_price_is_refused_as_highs_refuses_it():
    with pytest.raises(SolverError, match="missing"):
        optimise(holding([100, np.nan, 90], stored=0.5), replayed=1)


def any_problem(random):
    """Half have round numbers, which make ties. Prices go below zero, where wasting energy pays."""
    periods = int(random.integers(1, 14))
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
    price = 20 * numbers(sometimes(-5, 0), 5)
    errors = sometimes(numbers(-1, 1, (4, periods)))
    position = Exposure(numbers(-1, 3), price - 10 * numbers(0, 3), price + 10 * numbers(0, 3), errors)
    spread = sometimes(0.0, 3.0)
    limits = [sometimes(np.inf + price, numbers(0, 2)) for _ in range(2)]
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
        stored_value=np.append(np.zeros(periods - 1), numbers(0, 40, 1)),
        fixed_flow_mwh=sometimes(sometimes(np.where(numbers(0, 1) > 0.7, numbers(-1, 1), np.nan))),
    )


@pytest.mark.parametrize("seed", range(4))
def test_whenever_it_answers_highs_gives_the_same(monkeypatch, seed):
    monkeypatch.setattr(optimise_module, "suits", lambda shape: False)
    random = np.random.default_rng(seed)
    answered = 0
    for _ in range(400):
        problem = any_problem(random)
        count = min(int(random.integers(1, 4)), problem.periods)
        if steps := steps_of(problem, count):
            answered += 1
            best = optimise(problem, replayed=count)
            mine = optimise_module._replayed(problem, steps, ())
            assert not best.notes
            assert mine.traded_mwh == approx(best.traded_mwh, abs=1e-6)
            for name, column in vars(best.schedule).items():
                assert getattr(mine.schedule, name) == approx(column, abs=1e-6), name
    assert answered > 150


def test_what_it_keeps_of_earlier_problems_never_changes_an_answer():
    random = np.random.default_rng(0)
    kept = MeritOrder()
    for _ in range(60):
        problem = any_problem(random)
        for _ in range(5):
            assert steps_of(problem, merit_order=kept) == steps_of(problem)
            owed = problem.position.mwh + (random.random(problem.periods) < 0.15)
            problem = replace(problem, position=replace(problem.position, mwh=owed))
