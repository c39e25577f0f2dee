from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import highspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import Bounds, LinearConstraint, milp

from sunbid.battery.physics import BatteryModel, State
from sunbid.common.errors import SolverError
from sunbid.optimize.fast import solver
from sunbid.optimize.optimise import optimise
from sunbid.optimize.problem import (
    Exposure,
    TerminalPenalty,
    Trading,
    at_price,
    battery_alone,
    behind_meter,
    with_position,
)
from tests.batteries import LOSSLESS, assert_physical, price_lists, sites, storage
from tests.helpers import make_site


def alone(site, prices, minutes=60, days=None):
    opening, prices = State(site.battery.initial_mwh), np.array(prices, dtype=float)
    return battery_alone(site, BatteryModel.of(site, minutes), opening, days or (len(prices),), prices, 0.0)


def metered(site, pv, load=0.0, stored=0.0):
    pv = np.array(pv, dtype=float)
    return behind_meter(site, BatteryModel.of(site, 60), State(stored), (len(pv),), pv, pv * 0 + load, 0.0)


def cost_of(problem):
    schedule = optimise(problem).schedule
    return problem.charge_cost @ schedule.charge_mwh + problem.discharge_cost @ schedule.discharge_mwh


def textbook_cost(problem):
    """A dense MILP with a binary in every period and no variables for the store. None if it has no solution."""
    physics, n = problem.physics, problem.periods
    eye, none, t = np.eye(n), np.zeros((n, n)), np.arange(n)
    carry_over = np.tril(physics.kept ** (t[:, None] - t).astype(float))
    left = physics.lowest + (problem.opening.stored_mwh - physics.lowest) * physics.kept ** (t + 1)
    low, high = physics.lowest - left, physics.highest - left
    if problem.final_mwh is not None:
        low[-1] = high[-1] = problem.final_mwh - left[-1]
    change = np.eye(n + 1, n) - np.eye(n + 1, n, -1)
    rows = [
        (
            np.hstack([carry_over * physics.charge_efficiency, -carry_over / physics.discharge_efficiency, none]),
            low,
            high,
        ),
        (np.hstack([eye, none, -physics.max_charge * eye]), -np.inf, 0),
        (np.hstack([none, eye, physics.max_discharge * eye]), -np.inf, physics.max_discharge),
        (np.repeat([0, 1, 0], n), 0, physics.daily_discharge),
        (np.hstack([-change, change, 0 * change]), -physics.ramp, physics.ramp),
    ]
    return milp(
        np.concatenate([problem.charge_cost, problem.discharge_cost, np.zeros(n)]),
        constraints=[LinearConstraint(*row) for row in rows],
        integrality=np.repeat([0, 0, 1], n),
        bounds=Bounds(0, np.repeat([np.inf, np.inf, 1], n)),
        options={"mip_rel_gap": 1e-9},
    ).fun


@given(sites(), st.sampled_from([-60, -400]).flatmap(lambda lowest: price_lists(12, lowest)), st.sampled_from([60, 15]))
def test_the_optimum_is_that_of_an_independent_model(site, prices, minutes):
    problem = alone(site, prices, minutes)
    optimum, expected = optimise(problem), textbook_cost(problem)
    schedule = optimum.schedule
    assert_physical(
        problem.physics, problem.opening[0], schedule.charge_mwh, schedule.discharge_mwh, schedule.stored_mwh
    )
    if expected is None:
        assert "cannot reach soc_final" in str(optimum.notes[0])
    else:
        assert cost_of(problem) == approx(expected, abs=1e-3)


def test_a_long_negative_stretch_of_quarter_hours_gets_the_true_optimum():
    problem = alone(storage(), np.repeat([50, -5, -20, -50, -50, -30, -10, 90, 90], 4), 15)
    assert cost_of(problem) == approx(textbook_cost(problem), abs=1e-3)


def test_a_day_of_equal_negative_quarter_hours_is_solved():
    # With n periods of charging, it buys at full power, or as much as the other periods and the store can take.
    bought = max(min(n / 4, ((96 - n) / 4 / 0.938 + 2) / 0.938) for n in range(97))
    sold = (bought * 0.938 - 2) * 0.938
    assert cost_of(alone(storage(), [-100] * 96, 15)) == approx(-100 * (bought - sold))


def test_square_losses_spread_power_over_equal_prices():
    site = storage(loss_at_full_charge_mw=0.1, energy_mwh=0.95, **LOSSLESS)
    schedule = optimise(alone(site, [100, 100, 900])).schedule
    assert schedule.charge_mwh.tolist() == approx([0.5, 0.5, 0], abs=2e-3)


def test_square_losses_cannot_be_overstated_to_earn_at_a_negative_price():
    site = storage(loss_at_full_charge_mw=0.1, energy_mwh=0.475, **LOSSLESS)
    assert optimise(alone(site, [-100])).schedule.charge_mwh[0] == approx(0.5)


def test_equal_prices_leave_a_lossless_battery_at_rest():
    assert not optimise(alone(storage(**LOSSLESS), [50] * 24)).schedule.flow_mwh.any()


def test_among_equal_prices_a_battery_alone_charges_last_and_discharges_first():
    flows = optimise(alone(storage(energy_mwh=1, **LOSSLESS), [10] * 12 + [90] * 12)).schedule.flow_mwh
    assert flows.tolist() == [0] * 11 + [-1, 1] + [0] * 11


def test_results_do_not_depend_on_what_was_solved_before_or_beside():
    days = np.random.default_rng(1).choice([-50.0, 0.0, 50.0, 50.0, 100.0], (30, 24))

    def flows(prices):
        return optimise(alone(storage(), prices)).schedule.flow_mwh.tolist()

    forwards = list(map(flows, days))
    assert list(map(flows, days[::-1]))[::-1] == forwards
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(flows, days)) == forwards


def test_each_day_of_a_horizon_has_its_own_cap_and_its_own_end():
    site = storage(max_cycles_per_day=0.25, soc_final=0.1, **LOSSLESS)
    schedule = optimise(alone(site, [1, 9, 2, 8], days=(2, 2))).schedule
    assert schedule.flow_mwh.tolist() == approx([-0.7, 0.5, -0.5, 0.5])


def test_an_end_level_out_of_reach_is_approached_and_noted():
    optimum = optimise(alone(storage(soc_final=1.0), [100]))
    assert optimum.schedule.charge_mwh[0] == approx(1)
    assert [note.values for note in optimum.notes] == [{"wanted": 2.0, "stored": 0.938}]


def test_a_battery_that_starts_below_its_window_returns_at_full_power():
    optimum = optimise(alone(storage(soc_min=0.6, soc_initial=0.0), [900, 900, 1]))
    assert optimum.schedule.stored_mwh.tolist() == approx([0.938, 1.2, 1.2])
    assert "outside its limits" in str(optimum.notes[0])


def test_a_floor_is_reached_in_the_cheapest_period_and_an_outage_is_kept():
    problem = replace(alone(storage(**LOSSLESS), [3, 1, 2]), floor_mwh=np.array([0, 0, 1.0]))
    schedule = optimise(replace(problem, available=np.array([1, 0.25, 1]))).schedule
    assert schedule.charge_mwh.tolist() == approx([0, 0.25, 0.75])


def test_energy_is_kept_if_it_is_worth_more_than_its_price():
    problem = alone(storage(soc_initial=0.5, **LOSSLESS), [100])
    assert optimise(replace(problem, closing_value=110.0)).schedule.stored_mwh[0] == 2
    assert optimise(replace(problem, terminal_penalty=TerminalPenalty(1.0, weight=1e4))).schedule.stored_mwh[
        0
    ] == approx(1)


def test_a_missing_price_and_a_time_out_are_errors():
    with pytest.raises(SolverError, match="missing"):
        optimise(alone(storage(), [1, np.nan]))
    with pytest.raises(SolverError, match="ran out"):
        optimise(replace(alone(storage(), [-100] * 96, 15), seconds=1e-6))


def test_pv_past_the_export_limit_is_stored_and_pv_at_a_negative_price_is_curtailed():
    site = make_site(battery=LOSSLESS, grid={"export_limit_mw": 5, "import_limit_mw": 0})
    schedule = optimise(at_price(metered(site, [7, 3, 0]), np.array([100.0, -10, 50]), 0.0)).schedule
    assert schedule.flow_mwh[2] == approx(1)
    assert (np.array([7, 3, 0]) - schedule.curtailed_mwh + schedule.flow_mwh).tolist() == approx([5, 0, 1])


def test_a_consumer_discharges_no_more_than_its_load():
    problem = at_price(metered(make_site("consumer", battery=LOSSLESS), [0, 0], load=0.3), np.array([10.0, 90]), 0.0)
    assert optimise(problem).schedule.flow_mwh.tolist() == approx([-0.3, 0.3])


def test_scarce_energy_covers_the_dearest_deficit():
    position = Exposure(np.ones(2), surplus_price=np.zeros(2), deficit_price=np.array([100.0, 300]))
    problem = with_position(
        metered(make_site(battery=LOSSLESS | {"grid_charging": False}), [0, 0], stored=0.5), position
    )
    assert optimise(problem).schedule.discharge_mwh.tolist() == approx([0, 0.5])


@pytest.mark.parametrize(("price", "sold"), [(10, 4.0), (50, 5.0), (90, 6.0)])
def test_with_errors_the_best_sale_is_the_quantile_that_the_prices_call_for(price, sold):
    one, errors = np.ones(1), np.array([[-1.0], [0.0], [1.0]])
    problem = replace(metered(make_site(), [5]), available=0 * one)
    trading = Trading(price * one, price * one, 9 * one, 0 * one)
    assert optimise(with_position(problem, Exposure(0 * one, 0 * one, 100 * one, errors), trading)).traded_mwh[
        0
    ] == approx(sold)


def test_a_schedule_that_is_not_proven_to_be_the_best_says_so(monkeypatch):
    problem = alone(storage(), np.repeat([50, -5, -20, -50, -50, -30, -10, 90, 90], 4), 15)
    assert not optimise(problem).notes

    class CutShort(highspy.Highs):
        """The real solver, whose time runs out just as it has found its first whole solution."""

        def run(self):
            self.setOptionValue("mip_max_improving_sols", 1)
            return super().run()

        def getModelStatus(self):
            return highspy.HighsModelStatus.kTimeLimit

    monkeypatch.setattr(solver, "quiet_highs", lambda: CutShort())
    optimum = optimise(problem)
    assert "not proven to be the best" in str(optimum.notes[0])
    schedule = optimum.schedule
    assert_physical(problem.physics, 0.0, schedule.charge_mwh, schedule.discharge_mwh, schedule.stored_mwh)
