"""The link on a site's real books, with SunSpec devices behind a real Modbus server, on a clock that the test turns."""

import shutil
from contextlib import ExitStack, closing
from datetime import UTC, datetime

import numpy as np
import pytest
from pytest import approx

pytest.importorskip("pymodbus", reason="the link extra is not installed")

from sunbid.battery.steering import OperatingLimits, Tally
from sunbid.devices.commissioning import commission
from sunbid.devices.modbus import ModbusPlant
from sunbid.devices.plant import DeviceError
from sunbid.services.link.books import LinkBooks, readings_of
from sunbid.services.link.loop import LinkLoop
from sunbid.services.link.simulation import AtOnce
from sunbid.services.link.state import BatteryNow, battery_now, keep_state
from tests import steps
from tests.devices.rig import BATTERY, METER, SunSpecRig, devices, free_port
from tests.helpers import make_site
from tests.services.live import D1, D2, Live, at

STEP = 20
PLAN = {"strategy": {"candidates": ["arbitrage"]}}


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    live = Live(tmp_path_factory.mktemp("planned"), **PLAN)
    plan = live.run(D1)
    live.catch_up(at(D1, "00:00"))
    return live.folder, next(hour for hour, period in enumerate(plan.periods) if period.discharge_mwh > 0.8)


class Bench:
    """Starts at the beginning of an hour in which the plan discharges, with a nearly full battery."""

    def __init__(self, planned, folder, held, day=D1, **link):
        shutil.copytree(planned[0], folder, dirs_exist_ok=True)
        port, self.hour, self.alarms = free_port(), planned[1], []
        timing = {"step_seconds": STEP, "stale_seconds": 30, "revert_seconds": 60}
        self.live = Live(folder)
        self.live.set(**PLAN)
        self.site = self.live.site.model_copy(
            update={"link": make_site(link={"write": True, "modbus": devices(port), **timing, **link}).link}
        )
        self.rig = held.enter_context(SunSpecRig(self.site, port, 1.9, STEP))
        self.plant = held.enter_context(closing(ModbusPlant(self.site, lambda _: False)))
        self.now = self.start = at(day, f"{self.hour:02}:00").timestamp()
        self.restart(BatteryNow("never run"))

    def restart(self, before):
        self.link = LinkLoop(self.site, self.plant, LinkBooks(lambda: self.site), AtOnce(), self.alarms.append, 60)
        self.link.begin(self.now, before)

    def run(self, seconds):
        for _ in range(seconds // STEP):
            self.link.step(self.now)
            self.rig.run(sun_mw=0.5 + self.now % 7 / 100)
            self.now += STEP

    def hold(self, battery_mw):
        self.link.hold(self.now, battery_mw)
        self.rig.run(sun_mw=2 + self.now % 7 / 10)
        self.now += STEP
        return self.link.look(self.now)

    @property
    def battery_mw(self):
        return self.rig.plant.command.battery_mw

    @property
    def on_record(self):
        rows = self.live.query("SELECT flow_mwh FROM control_steps WHERE start = ? AND given ORDER BY id", self.start)
        return [flow for (flow,) in rows]

    def read(self, column):
        return self.live.known(column, D1)[self.hour]


@pytest.fixture
def bench(planned, tmp_path):
    with ExitStack() as held:
        yield lambda **options: Bench(planned, tmp_path, held, **options)


def test_a_period_is_steered_and_its_readings_and_commands_are_kept(bench):
    site = bench()
    site.run(3600)
    truth = site.rig.truth
    discharged, grid = truth.discharge_mwh, truth.grid_mwh
    site.run(STEP)
    set_point, commanded = site.on_record
    assert set_point > 0.8
    assert [commanded, discharged, site.read("discharge_mwh")] == approx([set_point] * 3, abs=0.002)
    assert site.read("pv_mwh") == approx(grid - discharged, abs=0.002)
    assert site.read("stored_mwh") == approx(1.9 - discharged / 0.938, abs=0.002)
    assert np.isnan(site.read("export_mwh"))
    assert site.alarms == []


def test_shadow_mode_reads_and_shows_but_neither_writes_nor_records_a_command(bench):
    site = bench(write=False)
    site.run(3600 - STEP)
    assert site.link.state(site.now).command_mw > 0.8
    site.run(2 * STEP)
    assert site.link.stop(site.now)
    assert site.rig.writes == site.on_record == site.alarms == []
    assert site.read("discharge_mwh") == 0


def test_a_pulled_cable_raises_one_alarm_and_the_link_comes_back(bench):
    site = bench()
    site.run(600)
    site.rig.unplug()
    site.run(STEP)
    assert site.alarms == []
    site.run(300)
    [alarm] = site.alarms
    assert "does not answer" in str(alarm)
    set_point, rested = site.on_record
    assert rested == approx(set_point * 620 / 3600, abs=0.002)
    site.rig.plug_in()
    site.run(STEP)
    assert site.link.state(site.now).state == "steering"
    assert site.on_record[-1] == set_point
    site.run(2700)
    assert np.isnan(site.read("pv_mwh"))


@pytest.mark.parametrize(
    ("stuck", "cause"),
    [
        ({"soc"}, "The charge stays at"),
        ({"grid"}, "The grid meter stays at"),
        ({"battery"}, "does not follow"),
        ({"soc", "battery", "pv", "grid"}, "does not follow"),
    ],
)
def test_frozen_readings_rest_the_battery(bench, stuck, cause):
    site = bench()
    site.rig.stuck = stuck
    site.run(400)
    assert site.battery_mw == 0
    assert cause in str(site.alarms[0])
    assert site.on_record[-1] == approx(site.rig.truth.discharge_mwh, abs=0.001)


@pytest.mark.parametrize(
    ("name", "place", "count", "cause"),
    [("grid", (METER, 203, 18), 0x8000, "no data for grid"), ("soc", (BATTERY, 713, 4), 9500, "reads 950.0%")],
)
def test_no_data_and_impossible_data_rest_the_battery(bench, name, place, count, cause):
    site = bench()
    site.run(60)
    assert site.battery_mw > 0.8
    site.rig.stuck = {name}
    site.rig.put(*place, count)
    site.run(2 * STEP)
    assert site.battery_mw == 0
    assert cause in str(site.alarms[0])


def test_a_command_that_does_not_read_back_raises_the_alarm(bench):
    site = bench()
    site.rig.deaf.add((BATTERY, 704, 24))
    site.run(STEP)
    assert "reads back 0" in str(site.alarms[0])
    assert site.on_record[-1] == 0


def test_without_a_plan_it_rests_and_that_is_settled_once_there_is_one(bench):
    site = bench(day=D2)
    site.run(120)
    assert (BATTERY, 704, 24) in site.rig.writes
    assert site.battery_mw == 0
    assert ["has no plan" in str(alarm) for alarm in site.alarms] == [True]
    steps.plan(site.site, datetime.fromtimestamp(site.now, UTC), D2)
    site.run(80)
    assert site.on_record[0] == 0
    assert site.link.state(site.now).state == "steering"


def test_settlement_counts_what_was_commanded_before_a_stop(bench):
    site = bench()
    site.run(900)
    assert site.link.stop(site.now)
    assert site.battery_mw == 0
    assert "stopped" in str(site.alarms[0])
    site.live.catch_up(at(D2, "01:00"))
    assert site.on_record[-1] == approx(site.on_record[0] / 4, abs=0.001)
    assert site.live.query("SELECT battery FROM settlements")[-1] == ("partly commanded",)


def test_a_link_that_was_killed_is_seen_as_lost_and_its_period_is_put_right(bench):
    site = bench()
    site.run(900)
    keep_state(site.site, site.link.state(site.now))
    assert battery_now(site.site, datetime.fromtimestamp(site.now, UTC)).state == "steering"
    site.now += 7200
    before = battery_now(site.site, datetime.fromtimestamp(site.now, UTC))
    assert before.state == "lost"
    site.restart(before)
    assert site.on_record[-1] == approx(site.on_record[0] / 4, abs=0.01)


@pytest.mark.parametrize(
    ("faults", "advice"),
    [
        ({"gain": -1}, 'sign is wrong, most likely that of "command"'),
        ({"reading_gain": -1}, 'that of "battery"'),
        ({"gain": -1, "reading_gain": -1}, "sign is wrong"),
        ({"gain": 10}, "The scale of the command"),
        ({"gain": 0.1}, "The scale of the command"),
        ({"gain": 10, "reading_gain": 0.1}, "grid meter's scale"),
        ({"gain": 0}, "did not move"),
        ({"meter_gain": -1}, "grid"),
    ],
)
def test_commissioning_refuses_a_wrong_sign_or_scale(bench, faults, advice):
    site = bench()
    vars(site.rig).update(faults)
    with pytest.raises(DeviceError, match=advice):
        commission(site.hold, OperatingLimits.of(site.site), 3)


def test_commissioning_passes_under_clouds_with_a_small_command(bench):
    site = bench()
    result = commission(site.hold, OperatingLimits.of(site.site), 3)
    assert (result.command_mw, result.battery_mw, result.grid_mw) == approx((0.05, 0.05, 0.05), abs=0.002)


def test_the_grid_meter_is_settled_on_only_if_it_is_the_revenue_meter():
    tally = Tally(0, 3600, 1.0, pv_mwh=1.0, charge_mwh=0.25, export_mwh=0.125, import_mwh=0.5)
    own = {"charge_mwh": 0.25, "discharge_mwh": 0, "pv_mwh": 1}
    assert readings_of(make_site(), tally, None) == own
    assert readings_of(make_site("consumer"), tally, 0.5) == own | {"load_mwh": 1.125, "stored_mwh": 1}
    billed = make_site(link={"billing_meter": True})
    assert readings_of(billed, tally, None) == own | {"export_mwh": 0.125, "import_mwh": 0.5}
