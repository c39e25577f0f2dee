"""A schedule is one that the declared battery can deliver: its taper, its least power, its reserve and its tariff."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from pytest import approx

from sunbid.battery.physics import BatteryModel, State, Target
from sunbid.common.periods import day_periods
from sunbid.studies.dispatch import dispatch
from tests.batteries import LOSSLESS, series, storage
from tests.helpers import make_site
from tests.simulated import frame_for, walked
from tests.strategies.test_agreed_days import FIRST, RESERVE, SECOND, run
from tests.strategies.test_days import column, every
from tests.studies.test_reserves import battery, reserve


def share_left(taper, soc, discharging):
    past = taper.discharge_soc - soc if discharging else soc - taper.charge_soc
    return (1 - np.tanh(past / taper.width)) / 2


def in_ten_second_steps(site, flows_mwh, minutes=60):
    """The MWh discharged if each period's flow is asked for as a steady power. It shares no code with the product."""
    own = site.battery
    stored = own.initial_mwh
    discharged = 0.0
    for asked_mw in np.repeat(np.asarray(flows_mwh) * 60 / minutes, 6 * minutes).tolist():
        if asked_mw:
            mwh = min(abs(asked_mw), own.power_mw * share_left(own.taper, stored / own.energy_mwh, asked_mw > 0)) / 360
            stored += -mwh / own.discharge_efficiency if asked_mw > 0 else mwh * own.charge_efficiency
            discharged += mwh * (asked_mw > 0)
    return discharged


def test_two_hours_each_way_under_a_taper_promise_what_the_curve_delivers():
    site = storage(taper={}, **LOSSLESS)
    assert in_ten_second_steps(site, [-1, -1, 1, 1]) == approx(1.58, abs=0.02)
    schedule = dispatch(series([10, 10, 200, 200]), site).schedule
    promised = schedule["discharge_mwh"].sum()
    assert promised == approx(1.58, rel=0.05)
    assert in_ten_second_steps(site, schedule["discharge_mwh"] - schedule["charge_mwh"]) == approx(promised, rel=0.05)


@pytest.mark.parametrize("seed", range(12))
def test_any_tapered_battery_delivers_its_dispatch(seed):
    random = np.random.default_rng(seed)
    taper = {
        "charge_soc": random.uniform(0.6, 1),
        "discharge_soc": random.uniform(0, 0.3),
        "width": random.choice([0.005, 0.05, 0.15]),
    }
    site = storage(taper=taper, energy_mwh=random.choice([0.5, 1, 2, 4]), soc_initial=random.choice([0, 0.5, 1]))
    minutes = int(random.choice([60, 15]))
    prices = series(np.repeat(random.uniform(0, 200, 24), 60 // minutes), minutes=minutes)
    for method in ("peak-shaving", "milp"):
        schedule = dispatch(prices, site, method=method).schedule
        delivered = in_ten_second_steps(site, schedule["discharge_mwh"] - schedule["charge_mwh"], minutes)
        assert delivered == approx(schedule["discharge_mwh"].sum(), rel=0.05)
    assert delivered > 0.3 * site.battery.energy_mwh


def test_every_strategy_bids_and_controls_within_the_taper():
    site = make_site(battery={"taper": {}})
    for name, days in walked(site, frame_for("producer"), FIRST, 1, every(site)[1:]).items():
        for schedule in (days[0].plan.schedule, days[0].dispatch.schedule):
            assert in_ten_second_steps(site, schedule.flow_mwh) == approx(schedule.discharge_mwh.sum(), rel=0.05), name


@pytest.mark.parametrize(("up", "hold", "kept"), [(0.5, 15, 0.425), (0.5, 0, 0.3), (0.9, 30, 0.86)])
def test_under_a_taper_a_reserve_has_its_power_to_the_end_of_its_holding_time(up, hold, kept):
    site = battery([reserve(up, 0, hold_minutes=hold)], taper={}, soc_initial=0.5, **LOSSLESS)
    result = dispatch(series([10] * 12 + [200] * 12), site)
    assert result.schedule["stored_mwh"].min() == approx(kept, abs=0.03)
    after_call = result.schedule["stored_mwh"] - up * hold / 60
    assert share_left(site.battery.taper, after_call / 2, True).min() >= up - 1e-6
    left = share_left(site.battery.taper, result.schedule["stored_mwh"] / 2, True)
    assert (result.schedule["discharge_mwh"] + up <= left + 1e-6).all()
    assert not result.days["reserve_penalty"].any()


def test_a_reserve_for_which_the_taper_leaves_no_band_is_penalised_with_a_warning():
    result = dispatch(series([100] * 24), battery([reserve(0.9, 0.9, hold_minutes=45)], taper={}))
    assert result.days[["reserve_fee", "reserve_penalty"]].iloc[0].tolist() == approx([216, 432])
    assert [note.warning for note in result.notes if "cannot hold the reserve" in str(note)] == [True]


@pytest.mark.parametrize(("limit", "most_traded", "penalty"), [(0.7, 0.2, 0), (0.4, 0.4, 240)])
def test_a_battery_alone_leaves_room_on_its_connection_or_pays_the_penalty(limit, most_traded, penalty):
    grid = {"export_limit_mw": limit, "import_limit_mw": limit}
    site = make_site("storage", timezone="UTC", battery={"soc_initial": 0.5}, grid=grid, reserves=[reserve(0.5, 0.5)])
    for method in ("milp", "threshold"):
        result = dispatch(series([10] * 12 + [200] * 12), site, method=method)
        assert result.schedule[["charge_mwh", "discharge_mwh"]].max().tolist() == approx([most_traded] * 2)
        assert result.days["reserve_penalty"].sum() == approx(penalty)


def test_a_plant_keeps_room_for_its_reserve_at_noon_and_bids_no_more():
    site = make_site(grid={"export_limit_mw": 3, "import_limit_mw": 0.6}, reserves=[RESERVE])
    for name, days in run(site, ["arbitrage", "balancing", "combined", "intraday"]).items():
        most = 3 if name == "no-battery" else 2.5
        assert column(days, "export_mwh")[24:].max() == approx(most), name
        assert column(days, "export_mwh")[24:].min() >= -0.35 - 1e-6, name
        assert days[1].position_mwh.max() <= most + 1e-6, name


def called(role, strategy, hours, mwh, side="up"):
    site = make_site(role, reserves=[RESERVE])
    calls = pd.Series(mwh, day_periods(SECOND, site.timezone, 60)[hours])
    return walked(site, frame_for(role).assign(**{f"reserve_{side}_mwh": calls}), FIRST, 2, [strategy])[strategy][1]


@pytest.mark.parametrize("strategy", ["arbitrage", "combined"])
@pytest.mark.parametrize(("side", "mwh", "sign"), [("up", 0.5, 1), ("down", 0.25, -1)])
def test_calls_that_outlast_the_battery_are_charged_the_penalty_with_a_warning(strategy, side, mwh, sign):
    hours = list(range(4, 22))
    day = called("storage", strategy, hours, mwh, side)
    short = -sign * day.money["imbalance_mwh"] > 0.05 * mwh
    assert 3 < short[hours].sum() < len(hours)
    assert day.money["reserve_penalty"][hours] == approx(1000 * short[hours])
    assert day.money["reserve_penalty"].sum() == approx(1000 * short[hours].sum())
    assert [note.warning for note in day.basis.notes if "were not met" in str(note)] == [True]
    # It never goes against a call, but for what it had sold or bought itself.
    against = -sign * day.dispatch.schedule.flow_mwh[hours]
    assert (against <= np.maximum(-sign * day.position_mwh[hours], 0) + 1e-6).all()


@pytest.mark.parametrize(
    ("role", "strategy"), [("storage", "arbitrage"), ("producer", "combined"), ("consumer", "mpc")]
)
def test_a_call_that_is_met_costs_no_penalty(role, strategy):
    day = called(role, strategy, [9, 20], 0.05)
    assert day.money["activated_mwh"].sum() == approx(0.1)
    assert not day.money["reserve_penalty"].any()


def test_a_target_below_the_least_power_is_rounded_to_it_or_to_rest():
    physics = BatteryModel.of(storage(min_power_mw=0.4), 60)
    flows = [physics.step(State(1.0), Target(mwh))[0].flow_mwh for mwh in (0.1, 0.3, -0.3, 0.5)]
    assert flows == approx([0, 0.4, -0.4, 0.5])
    assert physics.step(State(0.3), Target(1.0))[0].flow_mwh == 0


def test_the_milp_shares_the_energy_so_that_no_hour_is_below_the_least_power():
    site = storage(min_power_mw=0.4, energy_mwh=1.2, **LOSSLESS)
    schedule = dispatch(series([10, 11, 200, 199]), site).schedule
    assert (schedule["discharge_mwh"] - schedule["charge_mwh"]).tolist() == approx([-0.8, -0.4, 0.8, 0.4])


@pytest.mark.parametrize("least_mw", [0.1, 0.4, 0.7])
def test_a_tapered_battery_is_never_planned_where_less_than_its_least_power_is_left(least_mw):
    prices = series([10, 11, 12, 198, 199, 200])
    free = dispatch(prices, storage(taper={})).schedule["discharge_mwh"].sum()
    limited = dispatch(prices, storage(taper={}, min_power_mw=least_mw)).schedule["discharge_mwh"]
    assert limited[limited > 0].min() >= least_mw - 1e-6
    # Dropping a planned run in the replay would lose at least a quarter.
    assert limited.sum() > 0.85 * free


@pytest.mark.parametrize("role", ["producer", "consumer"])
def test_no_strategy_plans_or_runs_below_the_least_power(role):
    site = make_site(role, battery={"min_power_mw": 0.15})
    for name, days in run(site).items():
        flows = np.abs([[day.plan.schedule.flow_mwh, day.dispatch.schedule.flow_mwh] for day in days])
        assert flows[flows > 0].min(initial=1) >= 0.15 - 1e-6, name


BY_HOUR = [0.0] * 6 + [500.0] * 18


def test_a_battery_charges_where_the_hourly_tariff_is_low_from_the_day_that_it_begins():
    market = {"network_tariff_per_mwh": 5, "rates": [{"from_day": date(2025, 2, 1), "network_tariff_by_hour": BY_HOUR}]}
    prices = series(([50] * 6 + [10] * 14 + [200] * 4) * 2, zone="Europe/Kyiv")
    days = dispatch(prices, make_site("storage", battery=LOSSLESS, market=market)).days
    assert days["net"].tolist() == approx([2 * (200 - 10 - 5), 2 * (200 - 50 - 5)])


@pytest.mark.parametrize(("role", "basis"), [("consumer", "import"), ("producer", "import"), ("storage", "throughput")])
def test_the_ledger_charges_each_period_the_tariff_of_its_local_hour(role, basis):
    market = {"network_tariff_per_mwh": 30, "network_tariff_basis": basis, "network_tariff_by_hour": BY_HOUR}
    for name, days in run(make_site(role, market=market)).items():
        export = column(days, "export_mwh")
        metered = np.abs(export) if basis == "throughput" else np.maximum(-export, 0)
        assert column(days, "tariff") == approx(metered * (30 + np.tile(BY_HOUR, 3))), name


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"battery": {"min_power_mw": 1.5}}, "could never run"),
        ({"battery": {"min_power_mw": 0.5, "ramp_mw_per_hour": 0.3}}, "could not start"),
        ({"market": {"network_tariff_by_hour": [1.0] * 23}}, "24 items"),
        ({"market": {"network_tariff_by_hour": BY_HOUR, "network_tariff_basis": "monthly-net"}}, "has one rate"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        make_site(**settings)
