"""Outages and overrides: what they are said to do is what the plan, control and the books then do."""

import shutil
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from sunbid.common.errors import SettingsError
from sunbid.services.changes import Override, end_outage, in_force, make_change, weigh
from sunbid.services.control import control
from sunbid.services.day_view import view_day
from sunbid.services.trade import mark_submitted
from sunbid.services.withdraw import withdraw
from sunbid.site.plant import Outage
from sunbid.store.outages import site_on_record
from tests import steps
from tests.services.live import D1, D2, D3, Live, at, eve

NOW = eve(D2, "10:30")


@pytest.fixture
def live(planned_folder, tmp_path):
    live = Live(tmp_path / "plant")
    shutil.copytree(planned_folder, live.folder, dirs_exist_ok=True)
    live.handed = eve(D2, "10:00")
    return live


def hours(part, first, last, value, day=D2):
    return Override(part, at(day, f"{first:02}:00"), at(day, f"{last:02}:00"), value)


def made(live, change):
    """The change as it was weighed, and the plan that then came of it."""
    [effect] = weigh(live.site, NOW, change).days
    assert effect.before.net == approx(view_day(live.site, D2).plan.expected_net, abs=0.01)
    assert make_change(live.site, NOW, change, "a test", "olha") == [D2]
    assert steps.plan(live.site, NOW + timedelta(minutes=1), D2).outcome == "replaced"
    return effect, view_day(live.site, D2).plan


def test_a_fixed_flow_is_prepared_for_bid_commanded_and_settled(live):
    effect, plan = made(live, hours("battery", 6, 7, 0.8))
    assert plan.schedule.flow_mwh[6] == approx(0.8) and effect.before.battery_mwh[6] != approx(0.8)
    assert (plan.expected_net, plan.bid_mwh.tolist()) == (
        approx(effect.after.net, abs=0.01),
        approx(effect.after.bid_mwh),
    )
    assert effect.after.net < effect.before.net
    live.catch_up(at(D2, "06:00"))
    assert control(live.site, at(D2, "06:00"), at(D2, "06:00"), give=False).setpoint_mw == approx(0.8)
    live.catch_up(at(D3, "08:00"))
    assert live.settled(D2)["discharge_mwh"][6] == approx(0.8)
    assert live.query("SELECT reason, set_by, set_at FROM overrides") == [("a test", "olha", NOW.timestamp())]


def test_a_fixed_bid_is_offered_at_any_price_and_not_by_the_baseline(live):
    live.set(market={"orders": "priced", "floor_price": 10.0})
    steps.plan(live.site, NOW, D2)
    effect, plan = made(live, hours("bid", 12, 14, 1.5))
    assert plan.bid_mwh[12:14].tolist() == [1.5, 1.5] and plan.expected_net == approx(effect.after.net, abs=0.01)
    assert [(order.side, order.mwh, order.limit_price) for order in plan.orders if order.period == 12] == [
        ("sell", 1.5, 10)
    ]
    query = "SELECT json_extract(strategies, '$.\"no-battery\".bid_mwh[12]') FROM plans ORDER BY id DESC LIMIT 1"
    assert live.query(query)[0][0] > 1.5
    [standing] = in_force(live.site, NOW).overrides
    assert (standing.start[11:16], standing.end[11:16], standing.value) == ("12:00", "14:00", 1.5)
    make_change(live.site, NOW, hours("bid", 12, 14, None), "it is mended", "olha")
    assert in_force(live.site, NOW).overrides == ()
    steps.plan(live.site, NOW, D2)
    assert live.bid(D2) == approx(effect.before.bid_mwh)


def test_after_gate_closure_only_the_battery_answers_and_its_limits_hold(live):
    mark_submitted(live.site, NOW, D2)
    now, bid, change = eve(D2, "15:00"), live.bid(D2), hours("battery", 8, 14, 1.0)
    weighed = weigh(live.site, now, change)
    assert weighed.days[0].after.bid_mwh == approx(bid) and not weighed.days[0].gate_open
    assert 1 < sum(weighed.days[0].after.battery_mwh[8:14]) <= 2 and "miss its overrides" in str(weighed.notes[0])
    assert make_change(live.site, now, change, "a test", "olha") == []
    assert control(live.site, at(D2, "08:00"), at(D2, "08:00"), 2.0).setpoint_mw == approx(1.0)
    assert control(live.site, at(D2, "09:00"), at(D2, "09:00"), 0.0).setpoint_mw == 0
    with pytest.raises(SettingsError, match="gate"):
        weigh(live.site, now, hours("bid", 8, 9, 1.0))


def test_an_outage_is_on_record_with_who_and_when_and_can_be_withdrawn(live):
    text = live.site.path.read_text()
    effect, plan = made(live, Outage(part="pv", start=at(D2, "10:00"), end=at(D2, "14:00")))
    assert not plan.forecast.pv.point[10:14].any() and plan.expected_net == approx(effect.after.net, rel=0.01)
    assert effect.after.net < 0.8 * effect.before.net
    [outage] = site_on_record(live.site).outages
    assert (outage.by, outage.reason, outage.declared_at) == ("olha", "a test", NOW)
    assert end_outage(live.site, NOW, in_force(live.site, NOW).outages[0].id)[1] == [D2]
    assert (site_on_record(live.site).outages, live.site.path.read_text()) == ((), text)


def test_an_outage_in_the_settings_counts_once_beside_the_record_and_is_ended_there(live):
    half = {"part": "pv", "start": at(D1, "10:00"), "end": at(D1, "14:00"), "available_share": 0.5}
    live.set(outages=[half])
    with pytest.raises(SettingsError, match="declared already"):
        make_change(live.site, NOW, Outage(**half), "twice", "olha")
    make_change(live.site, NOW, Outage(**half | {"start": at(D1, "13:00")}), "another inverter", "olha")
    site = site_on_record(site_on_record(live.site))
    assert site.availability("pv", live.starts(D1), 60)[12:15].tolist() == [0.5, 0.25, 1]
    end_outage(live.site, at(D1, "11:00"), in_force(live.site, NOW).outages[0].id)
    assert [outage.end for outage in live.site.outages] == [at(D1, "11:00")]


def test_a_fixed_bid_that_the_submitted_version_lacks_is_not_shown_as_applying(live):
    mark_submitted(live.site, NOW, D2)
    make_change(live.site, NOW, hours("bid", 12, 13, 0.25), "a test", "olha")
    steps.plan(live.site, NOW, D2, force=True)
    assert not in_force(live.site, NOW).overrides[0].applies
    mark_submitted(live.site, NOW, D2, 2)
    assert in_force(live.site, NOW).overrides[0].applies


def test_control_counts_on_an_outage_that_came_after_the_plan(live):
    now = at(D1, "11:00")
    live.catch_up(now)
    sunny = control(live.site, now, now, 1.0, give=False)
    make_change(live.site, at(D1, "10:50"), Outage(part="pv", start=now, end=at(D1, "15:00")), "a fault", "olha")
    dark = control(live.site, now, now, 1.0, give=False)
    assert sunny.grid_target_mw - sunny.setpoint_mw > 2 and dark.grid_target_mw == approx(dark.setpoint_mw)
    end_outage(live.site, at(D1, "12:00"), in_force(live.site, now).outages[0].id)
    assert np.array_equal(site_on_record(live.site).availability("pv", live.starts(D1), 60)[10:13], [1, 0, 1])
    withdraw(live.site, at(D1, "12:05"), ["outage:2"], "olha")
    assert site_on_record(live.site).outages[0].end == at(D1, "15:00")


@pytest.mark.parametrize(
    ("change", "reason", "cause"),
    [
        (hours("battery", 6, 7, 0.5), " ", "needs a reason"),
        (hours("battery", 6, 7, 500), "kW", "outside the battery's"),
        (hours("battery", 7, 6, 0.5), "backwards", "end after"),
        (hours("battery", 6, 7, 0.5, D1), "too late", "is over"),
        (hours("bid", 6, 7, 0.55), "no lot", "lots"),
        (Override("battery", at(D2, "06:10"), at(D2, "07:00"), 0.5), "off the hour", "60-minute"),
    ],
)
def test_a_change_that_cannot_be_made_leaves_nothing(live, change, reason, cause):
    live.set(market={"lot_mwh": 0.1})
    with pytest.raises(SettingsError, match=cause):
        make_change(live.site, NOW, change, reason, "olha")
    assert live.query("SELECT * FROM overrides") == []
