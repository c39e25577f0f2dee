"""Mishaps with the real fleet's data, each against the same day on clean data."""

import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sunbid.common.errors import SettingsError
from sunbid.common.periods import DAY
from sunbid.services.control import control
from tests import steps
from tests.helpers import SHARED, needs_shared
from tests.services.live import Live, at, eve, texts

pytestmark = [needs_shared, pytest.mark.xdist_group("faults-on-real-data")]

CASE = SHARED / "cases" / "fleet"
D = date(2025, 6, 4)
PLANNED_AT, SETTLED_AT = eve(D, "10:00"), at(D + 22 * DAY, "08:00")
IN_KILOWATTS = {"9.5": "9500", "= 1.0\n": "= 1000\n", "= 2.0": "= 2000", "10.5": "10500", "max = 1000": "max = 1.0"}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """The site after its plan on clean data, and that plan."""
    parts = [pd.read_csv(path, index_col="start") for path in sorted((CASE / "inbox").iterdir())]
    frame = pd.concat([part.set_axis(pd.to_datetime(part.index, utc=True)) for part in parts], axis=1, sort=True)
    live = Live(tmp_path_factory.mktemp("fleet"), frame=frame[at(date(2025, 4, 15), "00:00") : at(D + DAY, "00:00")])
    shutil.copy(CASE / "site.toml", live.folder)
    return live, live.run(D, "10:00")


@pytest.fixture
def fresh(clean, tmp_path):
    """A site with the same data still to come. It shares the trained models."""
    shutil.copytree(clean[0].folder, tmp_path / "site", ignore=shutil.ignore_patterns("inbox", "out", "sunbid.db*"))
    return Live(tmp_path / "site", frame=clean[0].frame.copy())


@pytest.fixture
def planned(clean, tmp_path):
    live = Live(shutil.copytree(clean[0].folder, tmp_path / "site"), frame=clean[0].frame.copy())
    live.handed = clean[0].handed
    return live


def total(plan):
    return sum(period.bid_mwh for period in plan.periods)


def flows(plan):
    return np.array([period.discharge_mwh - period.charge_mwh for period in plan.periods])


def retype(live, changes):
    text = (live.folder / "site.toml").read_text()
    for old, new in changes.items():
        text = text.replace(old, new)
    (live.folder / "site.toml").write_text(text)


def test_clean_data_draw_no_warning(clean):
    assert [note for note in clean[1].notes if note.warning] == []


def test_a_forecast_of_zeros_is_done_without(fresh, clean):
    fresh.frame.loc[fresh.starts(D), "pv_forecast_mwh"] = 0.0
    plan = fresh.run(D, "10:00")
    assert total(plan) == approx(total(clean[1]), rel=0.18)
    assert "pv_forecast_mwh forecasts no light" in str(plan.notes[0])


def test_a_second_look_at_a_forecast_of_zeros_keeps_the_bid(planned, clean):
    planned.drop("late.csv", planned.part(D, "pv_forecast_mwh") * 0)
    plan = steps.plan(planned.site, eve(D), D)
    assert (plan.outcome, total(plan)) == ("kept", total(clean[1]))


def test_a_forecast_from_eight_days_ago_is_stale(fresh):
    fresh.drop("old.csv", fresh.part(D, "pv_forecast_mwh").assign(issued_at=(PLANNED_AT - 8 * DAY).isoformat()))
    fresh.frame.loc[fresh.starts(D), "pv_forecast_mwh"] = np.nan
    assert "issued more than three days before" in texts(fresh.run(D, "10:00"))
    assert [row.stale for row in steps.status(fresh.site, PLANNED_AT).inputs if row.column == "pv_forecast_mwh"] == [
        True
    ]


@pytest.mark.parametrize(("hours", "price"), [(slice(13, 14), 999_999), (slice(None), 0)])
def test_a_wrong_price_does_not_move_the_schedule(fresh, clean, hours, price):
    fresh.frame.loc[fresh.starts(D - DAY)[hours], "dam_price"] = price
    plan = fresh.run(D, "10:00")
    assert plan.expected_net == approx(clean[1].expected_net, rel=0.35)
    assert flows(plan)[19:23].sum() == approx(flows(clean[1])[19:23].sum(), abs=0.3)
    assert "Set aside: dam_price" in texts(plan)


def test_wrong_battery_readings_do_not_move_the_money(planned, tmp_path):
    twin = Live(shutil.copytree(planned.folder, tmp_path / "twin"), frame=planned.frame)
    right = twin.catch_up(SETTLED_AT).days[0]
    done = twin.settled(D)
    readings = pd.DataFrame(
        {name: done[name] for name in ("charge_mwh", "discharge_mwh", "stored_mwh")}, twin.starts(D)
    )
    readings.loc[twin.starts(D - DAY)[-1]] = 0.0, 0.0, done["opening_mwh"]
    mishaps = {
        "not possible": readings.assign(charge_mwh=readings.charge_mwh.mask(np.arange(25) == 3, 65.535)),
        "swapped": readings.assign(charge_mwh=readings.discharge_mwh, discharge_mwh=readings.charge_mwh),
        "discharge_mwh is -": readings.assign(discharge_mwh=-readings.discharge_mwh),
    }
    for cause, frame in mishaps.items():
        live = Live(shutil.copytree(planned.folder, tmp_path / cause), frame=planned.frame)
        live.drop("battery.csv", frame)
        day = live.catch_up(SETTLED_AT).days[0]
        assert (right.stage, day.stage, day.net) == ("final", "provisional", approx(right.net, abs=100))
        assert cause in texts(day)


def test_a_wild_pv_reading_leaves_the_day_unsettled_with_the_cause(planned):
    planned.frame.loc[planned.starts(D)[12], "pv_mwh"] = 13_423.7
    settled = planned.catch_up(SETTLED_AT)
    assert (settled.days[0].stage, settled.days[0].missing) == ("unsettled", {"pv_mwh": 1})
    assert "pv_mwh is 13423.7 at 2025-06-04 12:00" in texts(settled.days[0])
    assert "pv_mwh is 13423.7" in texts(settled)


def test_sizes_in_kilowatts_give_no_bid_and_the_setting_is_named(fresh):
    retype(fresh, IN_KILOWATTS)
    fresh.hand_over(PLANNED_AT)
    with pytest.raises(SettingsError, match=r"pv\.capacity_mw = 9500 looks to be in kW"):
        steps.plan(fresh.site, PLANNED_AT, D)
    assert not fresh.bid_file(D).exists()


@pytest.mark.parametrize(
    ("changes", "named"),
    [({"9.5": "0.95"}, "pv.capacity_mw = 0.95"), (IN_KILOWATTS, "pv.capacity_mw"), ({"31.5": "-31.5"}, "pv.longitude")],
)
def test_a_setting_spoilt_later_moves_neither_the_bid_nor_the_set_point(planned, clean, changes, named):
    before = control(planned.site, at(D, "12:00"), at(D, "12:00"), give=False)
    retype(planned, changes)
    plan = steps.plan(planned.site, eve(D), D)
    after = control(planned.site, at(D, "12:00"), at(D, "12:00"), give=False)
    assert (total(plan), after.setpoint_mw) == (total(clean[1]), before.setpoint_mw)
    assert named in texts(plan) and named in texts(after)


@pytest.mark.parametrize("left", [0.0, 0.35])
def test_a_week_held_back_at_noon_does_not_lower_the_forecast(fresh, clean, left):
    for back in range(2, 9):
        fresh.frame.loc[fresh.starts(D - back * DAY)[11:15], "pv_mwh"] *= left
    noon = [sum(period.bid_mwh for period in plan.periods[11:15]) for plan in (fresh.run(D, "10:00"), clean[1])]
    assert noon[0] == approx(noon[1], rel=0.1)


def test_dropouts_on_the_sunniest_days_do_not_lower_the_forecast(fresh, clean, tmp_path):
    days = sorted((D - back * DAY for back in range(2, 32)), key=lambda day: -fresh.part(day, "pv_mwh").sum().iloc[0])
    for day in days[:10]:
        fresh.frame.loc[fresh.starts(day)[10:15], "pv_mwh"] = 0.0
    unread = Live(shutil.copytree(fresh.folder, tmp_path / "unread"), frame=fresh.frame.copy())
    for day in days[:10]:
        unread.frame.loc[fresh.starts(day)[10:15], "pv_mwh"] = np.nan
    assert total(fresh.run(D, "10:00")) == total(unread.run(D, "10:00")) == approx(total(clean[1]), rel=0.1)
