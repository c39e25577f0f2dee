"""Whole days under every strategy: the physics holds, and the money adds up."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from sunbid.common.periods import DAY, day_periods
from sunbid.engine.loop import run_day
from sunbid.engine.perfect import perfect_days
from sunbid.engine.record import DayRecord
from sunbid.engine.settle import CarryOver
from sunbid.site.history import History
from sunbid.strategies.registry import PERFECT, suitable
from tests.helpers import make_site
from tests.simulated import DAY_ONE, frame_for, outlook_from, walked

SLACK = 1e-6


def every(site):
    return [name for name in suitable(site) if name != PERFECT]


def column(days, name):
    return np.concatenate(
        [day.money[name] if name in day.money else getattr(day.dispatch.schedule, name) for day in days]
    )


def assert_physical(site, days, hours=1.0):
    battery = site.battery
    charge, discharge, stored = (column(days, f"{name}_mwh") for name in ("charge", "discharge", "stored"))
    change = charge * battery.charge_efficiency - discharge / battery.discharge_efficiency
    assert stored == approx(battery.initial_mwh + change.cumsum(), abs=SLACK)
    assert stored.min() >= min(battery.lowest_mwh, battery.initial_mwh) - SLACK
    assert stored.max() <= max(battery.highest_mwh, battery.initial_mwh) + SLACK
    assert not (charge * discharge).any()
    assert max(charge.max(), discharge.max()) <= battery.power_mw * hours + SLACK
    assert np.nanmax(column(days, "export_mwh")) <= site.export_limit_mw * hours + SLACK


@pytest.mark.parametrize("role", ["producer", "consumer"])
@pytest.mark.parametrize(
    ("day", "minutes", "count"),
    [(date(2025, 3, 30), 60, 23), (date(2025, 10, 26), 60, 25), (date(2025, 3, 30), 15, 92)],
)
def test_clock_changes_and_quarter_hours(role, day, minutes, count):
    site = make_site(role, market={"lot_mwh": 0.1})
    frame = frame_for(role, day - 4 * DAY, day + 2 * DAY, minutes)
    for name, days in walked(site, frame, day - DAY, 2, every(site), minutes).items():
        assert len(days[1].position_mwh) == count, name
        assert days[1].stage == "final"
        assert_physical(site, days, minutes / 60)


@settings(max_examples=12)
@given(
    role=st.sampled_from(["producer", "consumer", "storage"]),
    energy=st.floats(0.5, 8),
    low=st.floats(0, 0.3),
    price_shift=st.sampled_from([0, -5000]),
    export_limit=st.sampled_from([None, 0.7, 4.0]),
    wear=st.sampled_from([0, 700]),
    basis=st.sampled_from(["import", "throughput"]),
    lot=st.sampled_from([0, 0.1]),
)
def test_every_strategy_is_physical_and_none_passes_perfect(
    role, energy, low, price_shift, export_limit, wear, basis, lot
):
    site = make_site(
        role,
        battery={"energy_mwh": energy, "soc_min": low, "soc_max": 0.9, "wear_cost_per_mwh": wear},
        grid={"export_limit_mw": export_limit},
        market={
            "lot_mwh": lot,
            "fee_per_mwh": 0,
            "imbalance_margin": 0,
            "network_tariff_per_mwh": 300,
            "network_tariff_basis": basis,
        },
    )
    frame = frame_for(role)
    frame["dam_price"] += price_shift
    forecasts = [outlook_from(site, frame, DAY_ONE + n * DAY) for n in range(2)]
    bound = sum(day.net for day in perfect_days(site, forecasts, History.from_frame(site, frame).hindsight()))
    for name, days in walked(site, frame, DAY_ONE, 2, every(site)).items():
        assert_physical(site, days)
        assert sum(day.net for day in days) <= bound + 0.01, name


@pytest.mark.parametrize(("role", "name"), [("producer", "arbitrage"), ("producer", "combined"), ("consumer", "mpc")])
def test_a_battery_that_starts_too_low_goes_no_lower_and_recovers(role, name):
    site = make_site(role, battery={"power_mw": 0.2, "soc_min": 0.4, "soc_initial": 0.1})
    (day,) = walked(site, frame_for(role), DAY_ONE, 1, [name])[name]
    stored = day.dispatch.schedule.stored_mwh
    assert stored.min() >= 0.2
    assert stored[4:].min() >= 0.8 - SLACK
    assert "outside its limits" in str(day.plan.notes[0])


def test_carried_charge_never_makes_a_day_infeasible():
    site = make_site(battery={"soc_min": 1 / 7, "soc_max": 6 / 7, "soc_final": 6 / 7, "soc_initial": 6 / 7})
    for days in walked(site, frame_for(), DAY_ONE - 8 * DAY, 10, ["arbitrage", "combined"]).values():
        assert [note for day in days for note in day.plan.notes + day.dispatch.notes] == []
        assert [day.closing.state.stored_mwh for day in days] == approx([12 / 7] * 10)


@pytest.mark.parametrize("changes", [{"soc_final": 0.5}, {"soc_final": 0.1, "wear_cost_per_mwh": 9000}])
def test_balancing_ends_each_day_at_the_final_charge(changes):
    site = make_site(battery={"soc_initial": 0.9, **changes})
    days = walked(site, frame_for(), DAY_ONE - 8 * DAY, 10, ["balancing"])["balancing"]
    assert [day.closing.state.stored_mwh for day in days] == approx([2 * changes["soc_final"]] * 10)


@pytest.mark.parametrize(("lot_mwh", "warned"), [(0.1, True), (0.001, False)])
def test_a_site_too_small_for_its_lots_is_warned(lot_mwh, warned):
    site = make_site("storage", battery={"power_mw": 0.03}, market={"lot_mwh": lot_mwh})
    [day] = walked(site, frame_for("storage"), DAY_ONE, 1, ["arbitrage"])["arbitrage"]
    assert any("small for lots" in str(note) for note in day.plan.notes) == warned
    assert day.plan.bid_mwh.any() != warned


def test_a_day_without_meter_data_follows_its_plan_and_has_no_net():
    site, frame = make_site(), frame_for()
    frame.loc[day_periods(DAY_ONE, site.timezone, 60), "pv_mwh"] = np.nan
    for name, (blank, after) in walked(site, frame, DAY_ONE, 2, every(site)).items():
        assert blank.dispatch.schedule.flow_mwh == approx(blank.plan.schedule.flow_mwh), name
        assert (blank.stage, blank.gaps) == ("unsettled", {"pv_mwh": 24})
        assert np.isnan(blank.money["net"]).all()
        assert np.isfinite(after.net)


def test_a_battery_that_is_out_does_nothing():
    out = {"part": "battery", "start": f"{DAY_ONE}T10:00", "end": f"{DAY_ONE}T22:00"}
    site = make_site(outages=[out])
    for name, (day,) in walked(site, frame_for(), DAY_ONE, 1, every(site)).items():
        assert not day.plan.schedule.flow_mwh[10:22].any(), name
        assert not day.dispatch.schedule.flow_mwh[10:22].any(), name


def test_balancing_covers_a_deficit_and_releases_the_rest_in_the_best_evening_hour():
    site, frame = make_site(battery={"soc_initial": 0.5}), frame_for()
    today = day_periods(DAY_ONE, site.timezone, 60)
    frame["dam_price"] = np.where(frame.index.hour == today[20].hour, 110.0, 100.0)
    frame["pv_mwh"] = np.where(frame.index.hour == today[12].hour, 0.5, 0.0)
    frame.loc[today[12], "pv_mwh"] = 0.2
    (day,) = walked(site, frame, DAY_ONE, 1, ["balancing"])["balancing"]
    assert day.dispatch.schedule.discharge_mwh[[12, 20]] == approx([0.3, 0.938 - 0.3])
    assert day.money["imbalance_mwh"][12] == 0


def test_intraday_trades_only_where_the_saving_passes_the_spread():
    def traded(spread):
        site, frame = make_site(market={"intraday_spread_per_mwh": spread}), frame_for()
        frame.loc[day_periods(DAY_ONE, site.timezone, 60)[9], "dam_price"] = 20_000
        return walked(site, frame, DAY_ONE, 1, ["intraday"])["intraday"][0].dispatch.intraday_mwh

    assert traded(150)[9] > 0.5
    assert traded(150)[0] == 0
    assert not traded(50_000).any()


def test_self_consumption_stores_only_surplus_and_keeps_the_blackout_reserve():
    site = make_site("consumer", battery={"soc_initial": 0.6}, strategy={"blackout_reserve_soc": 0.4})
    frame = frame_for("consumer")
    frame["load_mwh"] /= 3
    runs = walked(site, frame, DAY_ONE, 2, ["self-consumption", "mpc"])
    for days in runs.values():
        assert column(days, "stored_mwh").min() == approx(0.8)
    charge = column(runs["self-consumption"], "charge_mwh")
    assert charge.any()
    assert (column(runs["self-consumption"], "export_mwh")[charge > 0] >= -SLACK).all()


def test_load_past_the_import_limit_is_covered_as_far_as_the_battery_can():
    site = make_site("consumer", battery={"soc_initial": 1.0}, grid={"import_limit_mw": 10})
    frame = frame_for("consumer")
    frame.loc[day_periods(DAY_ONE, site.timezone, 60)[0], "load_mwh"] = 11.5
    runs = walked(site, frame, DAY_ONE, 1, ["no-battery", "mpc"])
    assert runs["no-battery"][0].money["export_mwh"][0] == approx(-11.5)
    assert runs["mpc"][0].money["export_mwh"][0] == approx(-10.5)


def test_mpc_settings_each_change_how_it_steers():
    def stored(battery=None, market=None, **strategy):
        site = make_site("consumer", battery=battery or {}, market=market or {}, strategy=strategy)
        days = walked(site, frame_for("consumer"), DAY_ONE, 1, ["mpc"])["mpc"]
        assert_physical(site, days)
        return column(days, "stored_mwh")

    assert stored().max() == approx(2)
    assert stored(use_cost_per_mwh=50_000).max() == 0
    assert stored(horizon_hours=1, reference_soc=0.5, reference_weight=100)[-1] > 0.5 > stored(horizon_hours=1)[-1]
    assert stored(battery={"taper": {"charge_soc": 0.6}}).max() < 1.9
    tariff = [3000.0] * 2 + [1000.0] * 2 + [3000.0] * 20
    assert stored(market={"time_of_use_prices": tariff})[[1, 3]] == approx([0, 2 * 0.938])


@pytest.mark.parametrize("mode", ["grid-target", "set-point"])
def test_only_under_grid_target_control_does_a_period_see_its_own_output(mode):
    site, frame = make_site(control={"mode": mode}, battery={"soc_initial": 1.0}), frame_for()
    brighter, darker = frame.copy(), frame.copy()
    noon = day_periods(DAY_ONE, site.timezone, 60)[12]
    brighter.loc[noon, "pv_mwh"], darker.loc[noon, "pv_mwh"] = 9.5, 0.0
    names = ["balancing", "combined", "intraday"]
    one, two = (walked(site, data, DAY_ONE, 1, names) for data in (brighter, darker))
    flows = [[run[name][0].dispatch.schedule.flow_mwh[12] for name in names] for run in (one, two)]
    assert (flows[0] != flows[1]) == (mode == "grid-target")


def test_an_unsettled_days_intake_counts_towards_the_months_tariff():
    site, frame = make_site(market={"network_tariff_basis": "monthly-net", "network_tariff_per_mwh": 10}), frame_for()
    frame.loc[day_periods(DAY_ONE, site.timezone, 60), "imbalance_price"] = np.nan
    [day] = walked(site, frame, DAY_ONE, 1, ["arbitrage"])["arbitrage"]
    assert day.stage == "unsettled"
    assert day.closing.month_intake_mwh == approx(-day.dispatch.schedule.flow_mwh.sum())
    assert day.closing.month_intake_mwh > 0


def test_an_intraday_trade_is_whole_lots_even_where_the_position_is_not():
    site, frame = make_site(market={"lot_mwh": 0.1}), frame_for()
    [day] = walked(site, frame, DAY_ONE, 1, ["intraday"])["intraday"]
    record, known = DayRecord(day.plan.bid_mwh + 0.033), History.from_frame(site, frame).hindsight()
    lots = run_day(site, day.plan, record, known, CarryOver.first(site)).dispatch.intraday_mwh * 10
    assert lots.any()
    assert lots == approx(lots.round())


def test_a_battery_alone_is_settled_without_imbalance_prices():
    site, frame = make_site("storage", market={"lot_mwh": 0.1}), frame_for("storage")[["dam_price"]]
    [day] = walked(site, frame, DAY_ONE, 1, ["arbitrage"])["arbitrage"]
    assert (day.stage, day.net > 0, "assumed prices" in str(*day.basis.notes)) == ("final", True, True)
