"""The fast loop's plain functions, on the simulated plant."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from sunbid.battery.physics import Headroom
from sunbid.battery.steering import OperatingLimits, PowerCommand, ResponseCurve, Sample, Tally, steer
from sunbid.devices.simulator import PeriodTruth, SimulatedPlant, load_with_swings, pv_with_clouds
from tests.helpers import make_site

SITE = make_site()


def holding(grid_mw, site=SITE, **changes):
    """A curve that has the battery make up the difference to `grid_mw`, by up to 1 MW."""
    curve = ResponseCurve(
        0.0, grid_mw, 0.0, (grid_mw - 1, grid_mw + 1), (1.0, -1.0), math.inf, True, OperatingLimits.of(site)
    )
    return replace(curve, **changes)


def an_hour(curve, sun, load=0.0, site=SITE, stored=1.0, called_mw=0.0):
    sun, load = np.resize(sun, 360), np.resize(load, 360)
    plant, tally, truth = SimulatedPlant(site, stored, 10, sun[0], load[0]), Tally(0, 3600), PeriodTruth()
    command = PowerCommand(0.0, curve.limits.pv_capacity_mw)
    for step in range(360):
        command = steer(curve, tally, plant.sample(10 * step), command, 15)
        plant.command = command._replace(battery_mw=command.battery_mw + called_mw)
        plant.run(sun[step], load[step], truth)
        tally.add(10 * step, 10 * step + 10, plant.sample(0), command.battery_mw)
    return truth, plant


def test_the_meters_energy_comes_out_on_target_under_a_wrong_forecast_and_clouds():
    truth, plant = an_hour(holding(4.0), np.repeat([3.0, 4.2], 30))
    assert truth.grid_mwh == approx(4.0, abs=0.003)
    assert plant.breaches == 0


def test_a_set_point_is_held_whatever_the_sun_does():
    truth, _ = an_hour(holding(4.0, reacts=False, setpoint_mw=-0.3), np.repeat([1.0, 6.0], 30))
    assert (truth.charge_mwh, truth.discharge_mwh) == approx((0.3, 0))


def test_a_surplus_fills_the_battery_before_it_is_curtailed():
    truth, _ = an_hour(holding(2.0, most_net_mw=3.0), 6.0, stored=0.0)
    assert (truth.grid_mwh, truth.charge_mwh, truth.curtailed_mwh) == approx((2.0, 1.0, 3.0), abs=0.02)


def test_a_consumer_that_may_not_export_stores_the_sun_that_its_ceiling_hides():
    site = make_site("consumer")
    truth, plant = an_hour(holding(0.0, site), np.r_[np.zeros(10), np.full(350, 1.3)], 0.5, site)
    assert truth.curtailed_mwh < 0.02
    assert truth.grid_mwh > -0.04
    assert plant.breaches == 0


def test_the_system_operators_call_is_not_made_up_for():
    limits = replace(OperatingLimits.of(SITE), charge_mw=0.6, discharge_mw=0.6, reserved_mw=0.4)
    truth, _ = an_hour(holding(4.0, limits=limits), 3.8, called_mw=0.3)
    assert truth.grid_mwh == approx(4.3, abs=0.003)


def test_the_devices_own_limit_holds():
    sample = Sample(0, 0.5, 0, 0, 0, max_discharge_mw=0.2)
    assert steer(holding(4.0), Tally(0, 3600), sample, PowerCommand(0, 9.5), 15).battery_mw <= 0.2
    assert steer(holding(4.0), Tally(0, 3600), sample._replace(at=3000), PowerCommand(0, 9.5), 15).battery_mw == 0.2


@pytest.mark.parametrize("seed", range(40))
def test_no_aim_makes_it_pass_a_limit(seed):
    random = np.random.default_rng(seed)
    battery = {
        "soc_min": random.uniform(0, 0.4),
        "soc_max": random.uniform(0.6, 1),
        "grid_charging": bool(seed % 3),
        "max_cycles_per_day": random.uniform(0.1, 1),
        "loss_at_full_discharge_mw": random.uniform(0, 0.1),
    }
    grid = {"export_limit_mw": random.uniform(0, 5), "import_limit_mw": random.uniform(0, 1.5)}
    site = make_site(battery=battery, grid=grid)
    sun = pv_with_clouds(random.uniform(0, [[0.5], [6]][seed % 2]), np.array([9.0]), 9.5, 360, 10, seed)
    curve = holding(random.uniform(-3, 7), site, most_net_mw=random.choice([math.inf, -2.0, 2.0]))
    _, plant = an_hour(curve, sun, load_with_swings(random.uniform(0, [1.0]), 360, 10, seed), site)
    assert plant.breaches == 0


@pytest.mark.parametrize(
    ("stored", "sun", "command"),
    [(1, 0, (1.01, 9)), (0, 0, (0.5, 9)), (2, 0, (-0.5, 9)), (1, 5, (0, 9)), (1, 0, (-0.9, 9))],
)
def test_the_simulator_counts_each_kind_of_breach(stored, sun, command):
    site = make_site(grid={"export_limit_mw": 4, "import_limit_mw": 0.8})
    plant = SimulatedPlant(site, stored, 30, sun, command=PowerCommand(*command))
    plant.run(sun, 0, PeriodTruth())
    assert plant.breaches == 1


@pytest.mark.parametrize(("stored", "battery_mw"), [(1, 0.8), (1, -0.9), (0.3, 0.1), (1.8, -0.1)])
def test_the_simulator_counts_eating_into_a_reserve(stored, battery_mw):
    plant = SimulatedPlant(SITE, stored, 30, command=PowerCommand(battery_mw, 9))
    plant.run(0, 0, PeriodTruth(), reserve=Headroom(0.3, 0.2, 0.32, 1.8))
    assert plant.breaches == 1


def test_clouds_keep_each_periods_mean_and_the_capacity():
    means = np.array([0, 1, 4, 9.2, 3, 0])
    sun = pv_with_clouds(means, np.array([0, 1, 9, 12, 9, 0]), 9.5, 120, 30, 1)
    assert sun.mean(axis=1) == approx(means, abs=0.01)
    assert sun.max() <= 9.5
    assert np.abs(np.diff(sun[2])).max() > 1


def test_a_battery_that_owes_less_than_its_least_power_waits_and_then_delivers_it():
    site = make_site(battery={"min_power_mw": 0.4})
    curve = holding(0.2, site)
    plant = SimulatedPlant(site, 1.0, 10)
    assert steer(curve, Tally(0, 3600), plant.sample(0), PowerCommand(0.0, math.inf), 15).battery_mw == 0
    truth, _ = an_hour(curve, 0.0, site=site)
    assert truth.discharge_mwh == approx(0.2, abs=0.003)
