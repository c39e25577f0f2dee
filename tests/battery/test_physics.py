import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sunbid.battery.physics import BatteryModel, State, Target
from tests.batteries import CIRCUIT, CURVED, LINEAR, LOSSLESS, assert_physical, sites, storage
from tests.helpers import make_site


def physics_of(minutes=60, **battery):
    return BatteryModel.of(storage(**battery), minutes)


def followed(physics, opening, flows):
    none = np.zeros(len(flows))
    return physics.follow(State(opening), lambda period, _: Target(flows[period]), none, none, none + 1)


def test_losses_fall_between_the_grid_and_the_cells():
    schedule = followed(physics_of(), 0.0, [-5, 5])
    assert schedule.stored_mwh.tolist() == approx([0.938, 0])
    assert schedule.flow_mwh.tolist() == approx([-1, 0.938**2])


def test_a_quarter_hour_moves_a_quarter_of_the_energy():
    assert followed(physics_of(15), 0.0, [-5]).charge_mwh[0] == 0.25


@pytest.mark.parametrize("minutes", [60, 15])
def test_the_square_loss_at_half_power_is_a_quarter_of_that_at_full(minutes):
    physics, hours = physics_of(minutes, loss_at_full_charge_mw=0.08, **LOSSLESS), minutes / 60
    assert physics.change_from(-hours, 0) == approx(0.92 * hours)
    assert physics.change_from(-hours / 2, 0) == approx(0.48 * hours)


def test_the_circuit_loses_current_squared_times_resistance():
    physics = physics_of(circuit={"soc": [0, 1], "open_circuit_v": [800, 800], "resistance_ohm": [0.02, 0.02]})
    # 1,000 A: the cells pass 0.8 MW, and the resistance takes 0.02 MW.
    assert physics.change_from(0.78, 1.0) == approx(-0.8)
    assert physics.change_from(-0.82, 1.0) == approx(0.8)


@pytest.mark.parametrize("battery", [{}, {"loss_at_full_discharge_mw": 0.1}, {"circuit": CIRCUIT}])
@pytest.mark.parametrize("flow", [-0.9, 0.0, 0.7])
def test_flow_for_undoes_change_from(battery, flow):
    physics = physics_of(**battery)
    assert physics.flow_for(physics.change_from(flow, 1.0), 1.0) == approx(flow)


def test_a_day_of_self_discharge_takes_its_share_of_what_is_above_the_minimum():
    physics = physics_of(15, self_discharge_per_day=0.1, soc_min=0.5)
    assert followed(physics, 2.0, [0] * 96).stored_mwh[-1] == approx(1.9)


def test_the_taper_halves_power_at_its_middle():
    assert physics_of(taper={"charge_soc": 0.5}).power_shares(1.0)[0] == approx(0.5)


def test_the_cap_on_cycles_stops_discharge():
    assert followed(physics_of(max_cycles_per_day=0.6), 2.0, [1, 1]).discharge_mwh.tolist() == approx([1, 0.2])


def test_health_shrinks_capacity_but_not_power():
    physics = BatteryModel.of(storage(soc_max=0.9), 60, health=0.8)
    assert (physics.highest, physics.max_charge) == approx((1.44, 1))


def test_a_ramp_limited_battery_slows_down_in_time_to_stop_when_empty():
    flows = followed(physics_of(ramp_mw_per_hour=0.25, **LOSSLESS), 2.0, [1] * 7).flow_mwh
    assert flows.tolist() == approx([0.25, 0.5, 2 / 3, 5 / 12, 1 / 6, 0, 0], abs=1e-8)


@given(sites(LINEAR | CURVED), st.lists(st.sampled_from([-3, 3, 0, 0.2]), min_size=4, max_size=4), st.booleans())
def test_no_target_takes_the_battery_past_its_limits(site, wishes, quarters):
    physics, opening = BatteryModel.of(site, 15 if quarters else 60), site.battery.initial_mwh
    schedule = followed(physics, opening, np.repeat(wishes, 6 * (4 if quarters else 1)).tolist())
    assert_physical(physics, opening, schedule.charge_mwh, schedule.discharge_mwh, schedule.stored_mwh)
    assert schedule.discharge_mwh.sum() <= physics.daily_discharge + 1e-9
    assert np.abs(np.diff(schedule.flow_mwh)).max() <= physics.ramp + 1e-7


def test_pv_past_the_export_limit_is_curtailed_and_leaves_no_room_to_discharge():
    physics = BatteryModel.of(make_site(grid={"export_limit_mw": 5}), 60)
    assert physics.step(State(1.0), Target(1), pv=7) == (State(1.0), 2)
    assert physics.step(State(0.0), Target(-1), pv=7)[1] == 1


def test_load_past_the_import_limit_is_covered_whatever_the_target():
    physics = BatteryModel.of(make_site("consumer", grid={"import_limit_mw": 1}), 60)
    assert physics.step(State(1.0), Target(-1), load=1.4)[0].flow_mwh == approx(0.4)


def test_without_grid_charging_the_battery_takes_only_pv():
    physics = BatteryModel.of(make_site(battery={"grid_charging": False}), 60)
    state, curtailed = physics.step(State(0.0), Target(-1, curtailed_mwh=1), pv=0.3)
    assert (state.flow_mwh, curtailed) == (-0.3, 0)


def test_a_battery_outside_its_window_may_only_move_towards_it():
    physics = physics_of(soc_min=0.5)
    assert physics.step(State(0.2), Target(1))[0] == State(0.2)
    assert physics.step(State(0.2), Target(-0.1))[0].stored_mwh == approx(0.2938)
