"""Tables, the Modbus client and the commissioning check, against pyModbusTCP's server."""

import math
from contextlib import ExitStack, closing

import pytest
from pytest import approx

pytest.importorskip("pymodbus", reason="the link extra is not installed")

from sunbid.battery.steering import PowerCommand
from sunbid.common.errors import SettingsError
from sunbid.devices.commissioning import CommissioningCheck
from sunbid.devices.modbus import ModbusPlant
from sunbid.devices.plant import CeilingError, DeviceError, Instant
from sunbid.devices.table import Register, load_table
from tests.devices.rig import BATTERY, METER, PV, Hardware, SmartLogger, SunSpec
from tests.helpers import make_site

NOW = Instant(100, 1_750_000_000)
NIGHT = Instant(100, NOW.unix - 1)


@pytest.fixture
def connect():
    """Serves a device of the given kind under 4 MW of sun, and gives it with the link's side of it."""

    def quick(name):
        return load_table(name, make_site().folder).model_copy(update={"pause_seconds": 0, "query_pause_seconds": 0})

    def serve(kind, table_of=quick):
        device = held.enter_context(kind(Hardware(0.5)))
        device.hardware.sun_mw, device.hardware.load_mw = 4.0, 0.25
        device.site = make_site(link={"write": True, "modbus": device.devices}, grid={"export_limit_mw": 7.6})
        return device, held.enter_context(closing(ModbusPlant(device.site, lambda now: now < NOW.unix, table_of)))

    with ExitStack() as held:
        yield serve


def check(device, plant, with_timer=True):
    clock = [0.0]

    def wait(seconds):
        device.hardware.run(seconds)
        device.hardware.sun_mw = 2 + clock[0] % 7 / 10 if seconds else device.hardware.sun_mw
        clock[0] += seconds
        return Instant(clock[0], NOW.unix + clock[0])

    return CommissioningCheck(device.site, plant, wait).run(with_timer)


def test_sunspec_maps_are_found_at_each_base_and_scaled(connect):
    rig, plant = connect(SunSpec)
    assert plant.read(NOW) == approx((NOW.unix, 0.5, 0.0, 4.0, 3.75, math.inf, math.inf))
    rig.put(PV, 701, "W_SF", 2)
    rig.put(BATTERY, 702, "WChaRteMax", 300)
    rig.put(BATTERY, 702, "WDisChaRteMax", 400)
    assert plant.read(NOW) == approx((NOW.unix, 0.5, 0.0, 0.4, 3.75, 0.3, 0.4))
    assert rig.writes == []


def test_the_revert_timer_is_armed_before_the_command_and_nothing_unlisted_is_written(connect):
    rig, plant = connect(SunSpec)
    plant.send(PowerCommand(-0.123456, 4.75), NOW)
    assert [(name, rig.get(unit, 715 if name == "ControllerHb" else 704, name)) for unit, name in rig.writes] == [
        ("WSetRvrt", 0),
        ("WSetRvrtTms", 30),
        ("WSetEnaRvrt", 1),
        ("WSetMod", 1),
        ("WSet", -12345),
        ("WSetEna", 1),
        ("ControllerHb", NOW.unix),
        ("WMaxLimPctRvrt", 8000),
        ("WMaxLimPctRvrtTms", 30),
        ("WMaxLimPctEnaRvrt", 1),
        ("WMaxLimPct", 5000),
        ("WMaxLimPctEna", 1),
    ]
    assert plant.has_timer


def test_the_heartbeat_ignores_the_time_of_day_and_is_not_read_back(connect):
    rig, plant = connect(SunSpec)
    plant.send(PowerCommand(0.5, 9.5), NOW)
    plant.send(PowerCommand(0.5, 9.5), Instant(NOW.monotonic + 2, NOW.unix - 300))
    assert rig.get(BATTERY, 715, "ControllerHb") == NOW.unix + 2
    rig.put(BATTERY, 715, "ControllerHb", 0)
    rig.deaf.add("ControllerHb")
    plant.send(PowerCommand(0.25, 9.5), NOW)
    assert rig.hardware.battery_mw == 0.25


def test_a_device_that_has_restarted_is_armed_again(connect):
    rig, plant = connect(SunSpec)
    plant.send(PowerCommand(0.5, 9.5), NOW)
    rig.writes.clear()
    rig.put(BATTERY, 704, "WSetRvrtTms", 0)
    plant.send(PowerCommand(0.5, 9.5), NOW)
    assert [name for unit, name in rig.writes if unit == BATTERY] == ["WSetRvrtTms", "WSet", "WSetEna", "ControllerHb"]


def test_no_command_goes_out_if_the_timer_does_not_take(connect):
    rig, plant = connect(SunSpec)
    rig.deaf.add("WSetRvrtTms")
    with pytest.raises(DeviceError, match="30 was written to offset 31 of SunSpec model 704, but it reads back 0"):
        plant.send(PowerCommand(0.5, 9.5), NOW)
    assert (BATTERY, "WSet") not in rig.writes


def test_a_device_without_a_timer_is_commanded_and_known_for_it(connect):
    rig, plant = connect(SunSpec)
    rig.put(BATTERY, 704, "WSetRvrtTms", None)
    plant.send(PowerCommand(0.5, 9.5), NOW)
    assert (rig.hardware.battery_mw, plant.has_timer) == (0.5, False)


def test_no_data_is_never_a_number_but_pv_inverters_may_sleep_at_night(connect):
    rig, plant = connect(SunSpec)
    for name in ("soc", "battery", "grid", "pv"):
        rig.hardware.shown = {name: None}
        with pytest.raises(DeviceError, match=f"has no data for {name}"):
            plant.read(NOW)
    assert plant.read(NIGHT).pv_mw == 0
    rig.put(METER, 203, "W_SF", None)
    with pytest.raises(DeviceError, match="has no data for grid"):
        plant.read(NIGHT)


def test_a_smartlogger_is_read_and_written_as_unit_0_in_its_own_units_and_signs(connect):
    logger, plant = connect(SmartLogger, table_of=None)
    assert plant.read(NOW) == approx((NOW.unix, 0.5, 0, 4, 3.75, 1, 1))
    plant.send(PowerCommand(-0.25, 2.0), NOW)
    assert logger.written == {40381: [0xFFFF, 0x10000 - 2500], 40378: [0, 20000]}
    assert (plant.has_timer, plant.wrong_mode()) == (False, None)
    logger.hardware.sun_mw = 0.0
    with pytest.raises(CeilingError, match="refused to write register 40378, with Modbus exception 4"):
        plant.send(PowerCommand(0.0, 2.0), NOW)
    plant.read(NOW)
    plant.send(PowerCommand(0.1, 2.0), NOW)  # At night, that refusal is usual.
    logger.unplugged = True
    with pytest.raises(DeviceError, match="unit 0: it does not answer"):
        plant.read(NOW)


def test_the_check_trusts_a_timer_only_once_it_has_seen_it_act(connect):
    rig, plant = connect(SunSpec)
    result = check(rig, plant)
    assert (result.command_mw, result.battery_mw, result.grid_mw) == approx((-0.05, -0.05, -0.05), abs=0.002)
    assert (result.reverts, result.notes) == (True, ())
    assert not check(rig, plant, with_timer=False).reverts
    rig.timer_acts = False
    result = check(rig, plant)
    assert (result.reverts, "revert timer did not act" in str(result.notes[0])) == (False, True)
    assert rig.hardware.command_mw == 0


def test_the_check_finds_a_smartloggers_own_protection_and_its_wrong_mode(connect):
    logger, plant = connect(SmartLogger)
    assert "has no revert timer" in str(check(logger, plant).notes[0])
    logger.hardware.timer_seconds = 3
    assert check(logger, plant).reverts
    logger.settings[40737] = [6]
    with pytest.raises(DeviceError, match=r"40737 reads 6.* turns off its own export limitation"):
        check(logger, plant)


def test_the_check_refuses_a_wrong_sign_or_scale(connect):
    rig, plant = connect(SunSpec)
    for gain, scales, advice in [
        (-1, {}, 'sign is wrong, most likely that of "command"'),
        (1, {"battery": -1}, 'that of "battery"'),
        (-1, {"battery": -1}, "sign is wrong"),
        (10, {}, "The scale of the command"),
        (0.1, {}, "The scale of the command"),
        (10, {"battery": 0.1}, "grid meter's scale"),
        (0, {}, "did not move"),
        (1, {"grid": -1}, "grid"),
    ]:
        rig.hardware.gain, rig.hardware.scales = gain, scales
        with pytest.raises(DeviceError, match=advice):
            check(rig, plant)
        assert rig.hardware.command_mw == 0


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
    battery, pv, meter = SunSpec(Hardware()).devices
    with pytest.raises(SettingsError, match="no device's table reads `grid`"):
        ModbusPlant(make_site(link={"modbus": [battery, pv]}), lambda _: False)
    with pytest.raises(SettingsError, match="have `pv`"):
        ModbusPlant(make_site(link={"modbus": [battery, pv, pv | {"unit": 9}, meter]}), lambda _: False)
