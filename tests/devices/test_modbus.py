"""Tables and the Modbus client, against a real server."""

import math
from contextlib import closing

import pytest
from pytest import approx

pytest.importorskip("pymodbus", reason="the link extra is not installed")

from sunbid.battery.steering import PowerCommand
from sunbid.common.errors import SettingsError
from sunbid.devices.modbus import ModbusPlant
from sunbid.devices.plant import DeviceError
from sunbid.devices.server import serving
from sunbid.devices.simulated_logger import SimulatedLogger
from sunbid.devices.simulator import SimulatedPlant
from sunbid.devices.table import Register, load_table
from tests.devices.rig import BATTERY, METER, PV, SunSpecRig, devices, free_port
from tests.helpers import make_site

NOW = 1_750_000_000


@pytest.fixture
def sunspec():
    port = free_port()
    site = make_site(link={"write": True, "modbus": devices(port)}, grid={"export_limit_mw": 7.6})
    with SunSpecRig(site, port) as rig, closing(ModbusPlant(site, lambda now: now < NOW)) as plant:
        rig.run(sun_mw=4.0, load_mw=0.25)
        yield rig, plant


def test_sunspec_maps_are_found_at_each_base_and_scaled(sunspec):
    rig, plant = sunspec
    assert plant.read(NOW) == approx((NOW, 0.5, 0.0, 4.0, 3.75, math.inf, math.inf))
    rig.put(PV, 701, 116, 2)
    rig.put(BATTERY, 702, 35, 400)
    assert plant.read(NOW) == approx((NOW, 0.5, 0.0, 0.4, 3.75, math.inf, 0.4))
    assert rig.writes == []


def test_the_revert_timer_is_armed_before_the_command_and_nothing_unlisted_is_written(sunspec):
    rig, plant = sunspec
    plant.send(PowerCommand(-0.123456, 4.75), NOW)
    assert [offset for unit, _, offset in rig.writes if unit == BATTERY] == [26, 31, 30, 23, 24, 22, 5]
    assert [offset for unit, _, offset in rig.writes if unit != BATTERY] == [16, 18, 17, 15, 14]
    assert rig.get(BATTERY, 704, 24, 2) == -12345
    assert rig.get(BATTERY, 704, 31, 2) == 30
    assert rig.get(BATTERY, 715, 5, 2) == NOW
    assert (rig.get(PV, 704, 15), rig.get(PV, 704, 16)) == (5000, 8000)
    assert plant.reverts


def test_a_device_that_has_restarted_is_armed_again(sunspec):
    rig, plant = sunspec
    plant.send(PowerCommand(0.5, 9.5), NOW)
    rig.writes.clear()
    rig.put(BATTERY, 704, 32, 0)
    plant.send(PowerCommand(0.5, 9.5), NOW)
    assert [offset for unit, _, offset in rig.writes if unit == BATTERY] == [31, 24, 22, 5]


def test_no_command_goes_out_if_the_timer_does_not_take(sunspec):
    rig, plant = sunspec
    rig.deaf.add((BATTERY, 704, 31))
    with pytest.raises(DeviceError, match="30 was written to offset 31 of SunSpec model 704, but it reads back 0"):
        plant.send(PowerCommand(0.5, 9.5), NOW)
    assert (BATTERY, 704, 24) not in rig.writes


def test_a_device_without_a_timer_is_commanded_and_known_for_it(sunspec):
    rig, plant = sunspec
    rig.put(BATTERY, 704, 31, 0xFFFF)
    rig.put(BATTERY, 704, 32, 0xFFFF)
    plant.send(PowerCommand(0.5, 9.5), NOW)
    assert rig.plant.command.battery_mw == 0.5
    assert not plant.reverts


@pytest.mark.parametrize(
    ("place", "count"),
    [((BATTERY, 713, 4), 0xFFFF), ((BATTERY, 701, 10), 0x8000), ((METER, 203, 22), 0x8000), ((PV, 701, 10), 0x8000)],
)
def test_no_data_is_never_a_number(sunspec, place, count):
    rig, plant = sunspec
    rig.put(*place, count)
    with pytest.raises(DeviceError, match="has no data"):
        plant.read(NOW)


def test_pv_inverters_may_sleep_at_night(sunspec):
    rig, plant = sunspec
    rig.put(PV, 701, 10, 0x8000)
    assert plant.read(NOW - 1).pv_mw == 0


def test_a_smartlogger_is_read_and_written_in_its_own_units_and_signs():
    simulated = SimulatedPlant(make_site(), 0.5, 1, sun_mw=3.0)
    logger, port = SimulatedLogger(simulated), free_port()
    site = make_site(link={"modbus": [{"table": "smartlogger", "host": "127.0.0.1", "port": port, "unit": 0}]})
    with serving({0: logger.registers}, logger.on_write, port), closing(ModbusPlant(site, lambda _: False)) as plant:
        assert plant.read(NOW) == approx((NOW, 0.25, 0, 3, 3, 1, 1))
        plant.send(PowerCommand(-0.25, 2.0), NOW)
        assert [logger.registers[at] for at in (40381, 40382, 40378, 40379)] == [0xFFFF, 0x10000 - 2500, 0, 20000]
        assert not plant.reverts
        simulated.sun_mw = 0.0
        with pytest.raises(DeviceError, match="refused to write register 40378, with Modbus exception 4"):
            plant.send(PowerCommand(0.0, 2.0), NOW)
        logger.refresh()
        plant.read(NOW)
        plant.send(PowerCommand(0.1, 2.0), NOW)  # At night, that refusal is usual.
        logger.registers |= {40388: 0x7FFF, 40389: 0xFFFF}
        with pytest.raises(DeviceError, match="no data for pv, at register 40388"):
            plant.read(NOW)


def test_words_are_coded_in_either_order():
    register = Register(address=0, type="int32", low_word_first=True)
    assert register.encode(-2) == [0xFFFE, 0xFFFF]
    assert register.decode([1, 2]) == 0x20001
    assert register.decode([0, 0x8000]) is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[read]\nsoc = { adress = 1 }", r"own\.toml: read\.soc\.address: Field required"),
        ("[write]\nbattery = [{ address = 1, value = 1 }]", r"write\.battery needs one register for the command"),
        ("[read", "not valid TOML"),
    ],
)
def test_a_wrong_table_is_refused_with_its_place(tmp_path, text, message):
    (tmp_path / "own.toml").write_text(text)
    with pytest.raises(SettingsError, match=message):
        load_table("own.toml", tmp_path)


def test_each_quantity_needs_exactly_one_device():
    battery, pv, meter = devices(free_port())
    with pytest.raises(SettingsError, match="no device's table reads `grid`"):
        ModbusPlant(make_site(link={"modbus": [battery, pv]}), lambda _: False)
    with pytest.raises(SettingsError, match="have `pv`"):
        ModbusPlant(make_site(link={"modbus": [battery, pv, pv | {"unit": 9}, meter]}), lambda _: False)
