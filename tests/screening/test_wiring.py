"""Meters as they are wired give the plant's own output, and screening notices wiring that was not declared."""

import numpy as np
import pytest
from pytest import approx

from sunbid.common.periods import DAY
from sunbid.screening.settings import doubt_settings
from tests import steps
from tests.helpers import make_site
from tests.screening.made import BAD_DAY, WINTER, history, hours, sound, spoilt, verdicts
from tests.services.live import D1, Live, at, texts

BATTERY = ["charge_mwh", "discharge_mwh", "stored_mwh"]
REGISTERS = ["export_mwh", "import_mwh"]
PROMPT = {"imbalance_lag_days": 0}
HYBRID = make_site(pv={"meter_includes": "battery"})


def behind_one_inverter(frame, includes="battery"):
    battery = frame.discharge_mwh - (includes == "battery") * frame.charge_mwh
    return frame.assign(pv_mwh=frame.pv_mwh + battery)


def read(frame, column="pv_mwh", site=HYBRID, minutes=60):
    return history(frame, site, minutes).hindsight().values(column, frame.index)


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("includes", ["battery", "discharge"])
def test_a_declared_battery_is_taken_off_the_pv_meter(includes, minutes):
    true = sound(WINTER, minutes)
    site, frame = make_site(pv={"meter_includes": includes}), behind_one_inverter(true, includes)
    assert read(frame, site=site, minutes=minutes) == approx(true.pv_mwh.to_numpy(), abs=1e-8)
    assert verdicts(frame, site=site, minutes=minutes) == {}


def test_the_stored_energy_alone_is_enough_to_take_the_battery_off():
    frame = behind_one_inverter(sound()).drop(columns=["charge_mwh", "discharge_mwh"])
    assert read(frame)[1:] == approx(sound().pv_mwh.to_numpy()[1:], abs=1e-8)


def test_a_one_way_meter_shows_no_sun_while_the_battery_charges_at_night():
    frame = spoilt("charge_mwh", hours(1, 1), 0.4, sound(columns=["pv_mwh", "charge_mwh", "discharge_mwh"]))
    assert history(frame, HYBRID).hindsight().values("pv_mwh", hours(1, 1)) == 0


def test_the_output_is_unknown_where_the_included_battery_was_not_read():
    frame = spoilt(BATTERY, hours(12, 13), np.nan, behind_one_inverter(sound()))
    assert verdicts(frame, "pv_mwh", HYBRID) == {"battery-unread": 2}
    assert np.isnan(read(frame)).sum() == 2


@pytest.mark.parametrize(
    ("day", "columns"),
    [(WINTER, BATTERY), (WINTER, ["stored_mwh"]), (WINTER, []), (BAD_DAY, [*BATTERY, *REGISTERS, "load_mwh"])],
    ids=["in the dark", "by the stored energy", "with no readings", "by the revenue meter"],
)
def test_discharge_in_an_undeclared_pv_meter_is_flagged(day, columns):
    frame = sound(day)
    frame["pv_mwh"] += frame.discharge_mwh.clip(upper=0.45)
    frame = frame[["pv_mwh", *columns]]
    view = history(frame).hindsight()
    assert view.verdicts("pv_mwh", hours(19, 20, day)).all()
    assert list(verdicts(frame, "pv_mwh")) == ["includes-battery"]
    assert not columns or [doubt.key for doubt in doubt_settings(view.site, view)] == ["pv.meter_includes"]
    assert verdicts(frame, "pv_mwh", make_site(screening={"confirmed": ["pv.meter_includes"]})) == {}


def test_a_plain_meter_that_is_declared_to_include_the_battery_is_flagged():
    assert "includes-battery" in verdicts(sound(WINTER), "pv_mwh", HYBRID)


def test_an_offset_at_night_losses_and_an_unmetered_load_are_not_taken_for_the_battery():
    frame = sound(WINTER).drop(columns="load_mwh")
    net = 0.97 * frame.pv_mwh + frame.discharge_mwh - frame.charge_mwh - 0.3
    frame = frame.assign(pv_mwh=frame.pv_mwh + 0.09, export_mwh=net.clip(lower=0), import_mwh=(-net).clip(lower=0))
    assert verdicts(frame, "pv_mwh") == {}


@pytest.mark.parametrize(("role", "column"), [("producer", "pv_mwh"), ("consumer", "pv_mwh"), ("consumer", "load_mwh")])
def test_what_is_not_metered_follows_from_the_revenue_meter(role, column):
    site = make_site(role, grid={"export_limit_mw": 20.0})
    view = history(sound().drop(columns=column), site).hindsight()
    assert view.values(column, sound().index) == approx(sound()[column].to_numpy(), abs=1e-8)
    assert view.holds(column) and view.extent(column) == tuple(sound().index[[0, -1]])
    assert not view.verdicts(column, sound().index).any()


@pytest.mark.parametrize("unread", [BATTERY, REGISTERS, ["load_mwh"]])
def test_the_output_stays_missing_where_another_term_is(unread):
    frame = spoilt(unread, hours(12, 12), np.nan).drop(columns="pv_mwh")
    assert frame.index[np.isnan(read(frame, site=make_site()))].tolist() == hours(12, 12).tolist()


def test_the_export_register_alone_is_enough_for_a_plant_with_no_load():
    true = sound(columns=["pv_mwh", *BATTERY])
    frame = true.assign(export_mwh=true.pv_mwh + true.discharge_mwh - true.charge_mwh).drop(columns="pv_mwh")
    assert read(frame, site=make_site()) == approx(true.pv_mwh.to_numpy(), abs=1e-8)


def run_a_day(folder, rewire, **settings):
    """A day's bid and money, on a site whose battery gives 0.45 MW at night."""
    live = Live(folder, market=PROMPT, **settings)
    frame = live.frame[at(D1 - 3 * DAY, "00:00") :]
    clock = frame.index.tz_convert("Europe/Kyiv").hour
    frame = frame.assign(charge_mwh=np.isin(clock, (11, 12)) * 0.5, discharge_mwh=np.isin(clock, (22, 23)) * 0.45)
    live.frame = rewire(frame)
    plan = live.run(D1)
    return live, plan, live.catch_up(at(D1 + DAY, "08:00")).days[0]


def with_revenue_meter_only(frame):
    net = frame.pv_mwh + frame.discharge_mwh - frame.charge_mwh
    return frame.assign(export_mwh=net.clip(lower=0), import_mwh=(-net).clip(lower=0)).drop(columns="pv_mwh")


def test_the_bid_and_the_money_are_the_same_however_the_meters_are_wired(tmp_path):
    plain, _, right = run_a_day(tmp_path / "plain", lambda frame: frame)
    for name, rewire, settings in (
        ("hybrid", behind_one_inverter, {"pv": {"meter_includes": "battery"}}),
        ("revenue", with_revenue_meter_only, {}),
    ):
        live, plan, day = run_a_day(tmp_path / name, rewire, **settings)
        assert live.bid(D1) == approx(plain.bid(D1), abs=1e-3)
        assert (day.stage, day.net) == ("final", approx(right.net, abs=1))
        assert ("follows from the revenue meter in 24 periods" in texts(day)) == (name == "revenue")
        assert "cannot learn" not in texts(plan)
        [pv] = [row for row in steps.status(live.site, at(D1 + DAY, "08:00")).inputs if row.column == "pv_mwh"]
        assert pv.last_start


def test_a_day_counted_twice_is_not_final_until_the_wiring_is_declared(tmp_path):
    live, _, twice = run_a_day(tmp_path, lambda frame: behind_one_inverter(frame, "discharge"))
    assert (twice.stage, "pv.meter_includes" in texts(twice)) == ("provisional", True)
    live.set(market=PROMPT, pv={"meter_includes": "discharge"})
    once = steps.settle_due(live.site, at(D1 + DAY, "09:00")).days[0]
    assert (once.stage, once.net < twice.net) == ("final", True)


def test_a_day_on_which_the_bms_corrects_its_charge_is_final(tmp_path):
    def corrected(frame):
        stored = (0.938 * frame.charge_mwh - frame.discharge_mwh / 0.938).cumsum() + 0.3
        return frame.assign(stored_mwh=stored + 0.24 * (frame.index >= at(D1, "04:00")))

    assert run_a_day(tmp_path, corrected)[2].stage == "final"
