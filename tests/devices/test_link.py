"""The link in a sold hour, against a SmartLogger with no revert timer, with each fault that it has to meet."""

import shutil
from datetime import timedelta

import pytest
from pytest import approx

pytest.importorskip("pymodbus", reason="the link extra is not installed")

from sunbid.battery.steering import Tally
from sunbid.services.health import present_alarms
from sunbid.services.link.periods import record_of
from sunbid.site.plant import Outage
from sunbid.store.database import open_store
from sunbid.store.outages import add_outage
from tests import steps
from tests.devices.bench import SETTINGS, STEP, Bench
from tests.devices.rig import Hardware, SmartLogger
from tests.helpers import make_site
from tests.services.live import D1, D2, Live, at

both_ways = pytest.mark.parametrize("over_mqtt", [False, True], ids=["Modbus", "MQTT"])


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    live = Live(tmp_path_factory.mktemp("planned"), **SETTINGS)
    plan = live.run(D1)
    live.catch_up(at(D1, "00:00"))
    return live.folder, next(hour for hour, period in enumerate(plan.periods) if period.discharge_mwh > 0.99)


@pytest.fixture
def bench(planned, tmp_path, monkeypatch):
    """Starts a link at the beginning of an hour in which 1 MW is sold, with a nearly full battery."""

    def start(day=D1, early=0, noise_mw=0.001, **options):
        shutil.copytree(planned[0], tmp_path, dirs_exist_ok=True)
        live = Live(tmp_path, **SETTINGS)
        hour = at(day, f"{planned[1]:02}:00").timestamp()
        made = Bench(live, SmartLogger(Hardware(1.0, noise_mw)), hour - early, monkeypatch, **options)
        made.hour = hour
        return made

    return start


def finish(site):
    """Run to just past the hour's end, and give what the battery itself counted in it."""
    site.run(site.hour + 3600 + STEP - site.true_time)
    return site.hardware.discharged_mwh[site.hour]


@both_ways
def test_a_sold_hour_is_delivered_and_booked_as_measured(bench, over_mqtt):
    site = bench(over_mqtt=over_mqtt)
    assert finish(site) == approx(1, abs=0.002)
    assert site.booked(site.hour) == (approx(1, abs=0.002), "measured")
    hour = round(site.hour - at(D1, "00:00").timestamp()) // 3600
    assert site.live.known("stored_mwh", D1)[hour] == approx(2 - 1 / 0.938, abs=0.003)
    assert site.told == []


def test_shadow_mode_reads_and_shows_but_neither_writes_nor_records_a_command(bench):
    site = bench(write=False, noise_mw=0)
    site.run(600)
    assert site.state.command_mw == approx(1)
    finish(site)
    site.stop()
    assert site.device.writes == site.live.query("SELECT * FROM control_steps") == site.told == []
    assert site.booked(site.hour) == (0, "measured")


@both_ways
@pytest.mark.parametrize("noise_mw", [0.001, 0])
def test_a_tripped_battery_raises_an_alarm_that_ends_when_it_runs_again(bench, over_mqtt, noise_mw):
    site = bench(over_mqtt=over_mqtt, noise_mw=noise_mw)
    site.run(600)
    site.hardware.gain = 0
    site.run(60)
    assert "It was told 1.000 MW, and reads" in site.alarms["link-battery"]
    assert site.state.state == ("not following" if noise_mw else "unknown")
    site.run(540)
    site.hardware.gain = 1
    site.run(180)
    assert (site.state.state, site.hardware.battery_mw) == ("steering", approx(1))
    assert [told.is_end for told in site.told] == [False, True]
    delivered = finish(site)
    assert site.booked(site.hour) == (approx(delivered, abs=0.03), "measured" if noise_mw else "unknown")


def test_the_alarm_of_a_tripped_battery_outlasts_its_rest(bench):
    site = bench()
    site.hardware.gain = 0
    site.run(120)
    site.live.set(**SETTINGS, outages=[{"part": "battery", "start": site.moment, "end": at(D2, "00:00")}])
    site.set_points.work(site.now)
    site.run(600)
    assert (site.hardware.command_mw, list(site.alarms)) == (0, ["link-battery"])


@both_ways
def test_a_battery_that_charges_when_told_to_discharge_is_rested_and_tried_again(bench, over_mqtt):
    site = bench(over_mqtt=over_mqtt)
    site.hardware.soc = 0.9
    site.hardware.gain = -1
    site.run(60)
    assert "reads -1.00" in site.alarms["link-battery"] or "reads -0.99" in site.alarms["link-battery"]
    assert site.hardware.command_mw == 0
    site.run(600)
    assert site.hardware.discharged_mwh[site.hour] > -0.025
    site.hardware.gain = 1
    site.run(240)
    assert (site.alarms, site.hardware.battery_mw) == ({}, approx(1))


def test_a_battery_that_cannot_run_low_is_tried_at_its_least_power(bench):
    site = bench()
    site.live.set(**SETTINGS, battery={"min_power_mw": 0.25})
    site.site = site.live.site.model_copy(update={"link": site.site.link})
    site.start()
    site.hardware.gain, site.hardware.soc = -1, 0.9
    site.run(300)
    assert "link-battery" in site.alarms
    site.hardware.gain = 1
    site.run(240)
    assert (site.alarms, site.hardware.battery_mw) == ({}, approx(1))


def test_a_battery_that_keeps_dropping_out_is_noticed(bench):
    site = bench()
    for _ in range(45):
        site.run(50)
        site.hardware.gain = 0
        site.run(20)
        site.hardware.gain = 1
    assert "does not follow" in site.told[0].text


def test_a_device_that_drops_every_connection_is_unknown_and_not_at_rest(bench):
    site = bench()
    site.run(30)
    site.device.unplugged = True
    site.run(30)
    assert "rest could not be sent. The last command was 1.000 MW" in site.told[0].text
    assert (site.state.state, site.state.battery_mw) == ("unknown", None)
    assert finish(site) == approx(1)
    assert site.booked(site.hour) == (approx(1, abs=0.005), "unknown")
    site.run(3 * 3600)
    assert site.booked(site.hour + 2 * 3600) == (0, "unknown")
    assert len(site.told) == 8, "it is repeated about every half hour"
    [day] = site.live.catch_up(at(D2, "23:00")).days[-1:]
    assert day.stage != "final"


def test_a_device_that_dies_a_minute_after_a_short_fault_is_told_again(bench):
    site = bench()
    for unplugged, seconds in [(False, 60), (True, 30), (False, 60), (True, 60)]:
        site.device.unplugged = unplugged
        site.run(seconds)
    assert [told.is_end for told in site.told] == [False, True, False]


@pytest.mark.parametrize(
    ("glitch", "early"), [({"soc": 0}, 60), ({"soc": 0}, 0), ({"soc": None}, 60), ({"battery": -1}, 60)]
)
def test_a_glitch_as_the_hour_begins_decides_nothing(bench, glitch, early):
    site = bench(early=early)
    site.run(early)
    site.hardware.shown = glitch
    site.run(STEP)
    site.hardware.shown = {}
    assert finish(site) > 0.99
    assert site.told == []


def test_a_charge_that_stays_at_zero_is_told_and_the_sale_goes_on_when_it_returns(bench):
    site = bench()
    site.run(60)
    site.hardware.shown = {"soc": 0}
    site.run(300)
    assert (list(site.alarms), site.hardware.command_mw) == (["link-charge"], approx(0, abs=0.01))
    site.hardware.shown = {}
    site.run(60)
    assert (site.alarms, site.hardware.command_mw) == ({}, approx(1))


@pytest.mark.parametrize("stuck", [["soc"], ["grid"], ["battery"], ["soc", "battery", "pv", "grid"]])
def test_frozen_readings_rest_the_battery_until_they_move(bench, stuck):
    site = bench()
    site.hardware.shown = {name: site.hardware.readings()[name] for name in stuck}
    site.run(600)
    assert set(site.alarms) & {"link-frozen", "link-battery"}
    assert (site.state.state, site.hardware.command_mw <= 0.1) == ("unknown", True)
    site.hardware.shown = {}
    site.run(240)
    assert (site.alarms, site.hardware.command_mw) == ({}, approx(1))
    finish(site)
    assert site.booked(site.hour)[1] == "unknown"


@both_ways
@pytest.mark.parametrize("after", [120, 1200], ids=["into the hour before", "within the hour"])
def test_a_clock_that_is_set_back_five_minutes_is_no_fault(bench, over_mqtt, after):
    site = bench(over_mqtt=over_mqtt, early=600)
    site.run(600 + after)
    site.clock_error = -300
    site.run(600)
    assert (site.told, site.state.state, site.hardware.battery_mw) == ([], "steering", approx(1, abs=0.002))


@both_ways
@pytest.mark.parametrize("where", ["settings", "desk"])
def test_an_outage_declared_in_the_hour_stops_the_battery(bench, over_mqtt, where):
    site = bench(over_mqtt=over_mqtt)
    site.run(600)
    outage = {"part": "battery", "start": site.moment, "end": site.moment + timedelta(minutes=30)}
    if where == "settings":
        site.live.set(**SETTINGS, outages=[outage])
    else:
        with open_store(site.site) as store:
            add_outage(store, Outage(**outage), int(site.true_time), "operator")
    site.set_points.work(site.now)
    site.run(STEP)
    assert site.hardware.command_mw == 0
    site.run(1780)
    assert (site.hardware.command_mw, site.told) == (0, [])


def test_a_link_that_restarts_on_a_damaged_store_rests_the_battery_and_tells(bench):
    site = bench()
    site.run(600)
    site.kill()
    (site.live.folder / "sunbid.db").write_bytes(b"damaged" * 1000)
    site.start()
    site.run(STEP)
    assert site.hardware.command_mw == 0
    assert "It is damaged" in site.alarms["link-set-point"]


@pytest.mark.parametrize("hold", [("BEGIN", "SELECT * FROM plans"), ("BEGIN IMMEDIATE",)], ids=["read", "write"])
def test_a_store_that_another_program_holds_stops_no_sale_and_is_written_later(bench, hold):
    site = bench()
    with site.store_held(*hold):
        assert finish(site) == approx(1, abs=0.002)
        assert list(site.alarms) == (["link-store"] if "BEGIN IMMEDIATE" in hold else [])
        site.kill()
    site.start()
    site.run(90)
    assert (site.booked(site.hour), site.alarms) == ((approx(1, abs=0.002), "measured"), {})


def test_steering_never_opens_the_inbox(bench, monkeypatch):
    site = bench()
    (site.live.folder / "inbox" / "slow.xlsx").write_bytes(b"PK" * 100)
    monkeypatch.setattr("sunbid.services.ingest.Intake.__init__", lambda *_, **__: pytest.fail("It was opened."))
    assert finish(site) == approx(1, abs=0.002)


def test_a_killed_link_is_an_alarm_and_its_hours_are_unknown(bench):
    site = bench()
    site.run(900)
    site.kill()
    site.run(2 * 3600)
    assert "link" in [alarm.name for alarm in present_alarms(site.site, site.moment)]
    site.start()
    site.run(STEP)
    assert site.booked(site.hour) == (approx(1, abs=0.005), "unknown")
    assert site.booked(site.hour + 3600) == (
        approx(site.hardware.discharged_mwh[site.hour + 3600], abs=0.15),
        "unknown",
    )
    assert "link" not in [alarm.name for alarm in present_alarms(site.site, site.moment)]


def test_a_stop_rests_the_battery_and_books_what_was_measured_until_then(bench):
    site = bench()
    site.run(900)
    site.stop()
    assert (site.hardware.command_mw, site.alarms) == (0, {"link": "The link was stopped, so the battery rests."})
    assert site.booked(site.hour) == (approx(0.25, abs=0.002), "commanded")
    site.run(900)
    site.start()
    delivered = finish(site)
    assert (site.booked(site.hour), site.alarms) == ((approx(delivered, abs=0.005), "commanded"), {})


def test_a_stop_that_cannot_rest_the_battery_says_so(bench):
    site = bench()
    site.run(900)
    site.device.refuses = {40381}
    site.stop()
    assert "could not put the battery to rest" in site.alarms["link"]
    assert site.booked(site.hour) == (approx(1, abs=0.01), "unknown")


@pytest.mark.parametrize(
    ("fault", "name", "words"),
    [
        (lambda site: site.device.refuses.add(40381), "link-commands", "refused to write register 40381"),
        (lambda site: site.device.refuses.add(40378), "link-grid", "does not take its ceiling"),
        (lambda site: site.device.settings.update({40737: [0]}), "link-mode", "remote communication scheduling"),
        (lambda site: site.device.settings.update({40578: [5]}), "link-mode", "40430 overrides"),
        (lambda site: setattr(site.hardware, "allowed_mw", 0.4), "link-derated", "allows 0.400 MW"),
    ],
)
def test_what_a_device_refuses_or_cannot_do_is_told_and_clears_by_itself(bench, fault, name, words):
    site = bench()
    site.hardware.sun_mw = 0.05
    site.run(60)
    fault(site)
    site.run(60)
    assert words in site.alarms[name]
    site.device.__init__(site.hardware)
    site.hardware.allowed_mw = 1
    site.run(180)
    assert (site.alarms, site.hardware.battery_mw) == ({}, approx(1))


def test_pv_that_ignores_its_ceiling_and_passes_the_export_limit_is_told(bench):
    site = bench()
    site.live.set(**SETTINGS, grid={"export_limit_mw": 5.0})
    site.site = site.live.site.model_copy(update={"link": site.site.link})
    site.start()
    site.device.after_write = lambda address: setattr(site.hardware, "ceiling_mw", 9.5)
    site.hardware.sun_mw = 6
    site.run(60)
    assert "may export 5.000 MW" in site.alarms["link-grid"]


def test_without_a_plan_it_rests_and_goes_on_once_there_is_one(bench):
    site = bench(day=D2)
    site.hardware.command(1)
    site.run(120)
    assert (site.state.state, site.hardware.command_mw) == ("resting", 0)
    assert ["has no plan" in told.text for told in site.told] == [True]
    steps.plan(site.site, site.moment, D2)
    site.run(80)
    assert (site.state.state, site.alarms) == ("steering", {})


def test_the_grid_meter_is_settled_on_only_if_it_is_the_revenue_meter():
    tally = Tally(0, 3600, 1.0, pv_mwh=1.0, charge_mwh=0.25, export_mwh=0.125, import_mwh=0.5)
    own = {"charge_mwh": 0.25, "discharge_mwh": 0, "pv_mwh": 1}
    assert record_of(make_site(), tally, None, None).readings == own
    assert record_of(make_site("consumer"), tally, 0.5, None).readings == own | {"load_mwh": 1.125, "stored_mwh": 1}
    billed = make_site(link={"billing_meter": True})
    assert record_of(billed, tally, None, None).readings == own | {"export_mwh": 0.125, "import_mwh": 0.5}
    hybrid = make_site(pv={"meter_includes": "battery"})
    assert record_of(hybrid, tally, None, None).readings["pv_mwh"] == 0.75
