import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sunbid.common.periods import DAY
from sunbid.services.settle import settle_one
from tests import steps
from tests.services.live import D1, D2, D3, D4, Live, at, eve, texts

MORNING, LATER = at(D2, "08:00"), at(D1 + 22 * DAY, "08:00")


@pytest.fixture
def planned(live):
    live.run(D1)
    return live


def by_hand(live, position, flow, day=D1):
    """Ukraine's rule, on a day with no curtailment."""
    pv, dam, imbalance = live.part(day, "pv_mwh", "dam_price", "imbalance_price").to_numpy().T
    off = pv + flow - position
    price = np.where(off > 0, 0.95 * np.minimum(dam, imbalance), 1.05 * np.maximum(dam, imbalance))
    return float((position * dam + off * price).sum())


def telemetry(live, **columns):
    live.drop("battery.csv", pd.DataFrame(columns, index=live.starts(D1)))


def hours(**values):
    return np.array([values.get(f"h{hour}", 0.0) for hour in range(24)])


def test_a_day_is_provisional_then_final_then_revised_and_every_version_is_kept(planned):
    assert planned.catch_up(at(D1, "23:59")).days == ()
    [early] = planned.catch_up(MORNING).days
    assert (early.stage, early.missing, early.battery) == ("provisional", {"imbalance_price": 24}, "simulated")
    assert "simulated" in texts(early)
    assert [day.day for day in planned.catch_up(at(D3, "08:00")).days] == [str(D2)]
    final = planned.catch_up(LATER).days[0]
    day = planned.settled(D1)
    flow = np.subtract(day["discharge_mwh"], day["charge_mwh"])
    assert (final.stage, final.net) == ("final", approx(by_hand(planned, planned.bid(D1), flow), abs=0.01))
    planned.frame["imbalance_price"] += 500
    planned.drop("revised.csv", planned.part(D1, "imbalance_price"))
    steps.import_inbox(planned.site, LATER + DAY)
    again = steps.settle_due(planned.site, LATER + DAY)
    assert again.days[0].net == approx(by_hand(planned, planned.bid(D1), flow), abs=0.01)
    assert (again.days[0].version, "settled again" in texts(again)) == (3, True)
    assert settle_one(planned.site, MORNING, D1).net == early.net
    stages = planned.query("SELECT stage FROM settlements WHERE plan_id")
    assert stages == [("provisional",), ("final",), ("final",)]


def test_a_day_without_its_meter_waits_and_a_late_file_settles_it_as_if_on_time(planned, tmp_path):
    result = planned.catch_up(MORNING, without=["pv_mwh"])
    assert (result.days[0].stage, result.days[0].net, "lacks pv_mwh" in texts(result)) == ("unsettled", None, True)
    planned.drop("late.csv", planned.part(D1, "pv_mwh"))
    on_time = Live(tmp_path / "other")
    on_time.run(D1)
    assert planned.catch_up(at(D4, "08:00")).days[0].net == on_time.catch_up(MORNING).days[0].net


def test_changed_settings_leave_a_planned_day_alone_unless_it_is_forced(planned):
    planned.catch_up(MORNING)
    planned.set(market={"fee_per_mwh": 100.0}, battery={"wear_cost_per_mwh": 50.0})
    assert planned.catch_up(LATER).days[0].stage == "final"
    assert sum(planned.settled(D1)["money"]["fees"]) == 0
    assert "settings have changed" in texts(settle_one(planned.site, LATER, D1))
    forced = settle_one(planned.site, LATER, D1, force=True)
    day = planned.settled(D1)
    assert sum(day["money"]["fees"]) == approx(100 * abs(planned.bid(D1)).sum())
    assert sum(day["money"]["wear"]) == approx(50 * sum(day["discharge_mwh"]))
    assert steps.settle_due(planned.site, LATER).days == ()
    assert settle_one(planned.site, LATER, D1).net == forced.net


def test_an_outage_declared_after_the_plan_counts(planned):
    planned.set(outages=[{"part": "battery", "start": at(D1, "00:00"), "end": at(D2, "00:00")}])
    planned.catch_up(MORNING)
    assert sum(planned.settled(D1)["charge_mwh"]) == 0


def test_telemetry_replaces_the_simulation_and_carries_into_the_next_day(planned):
    planned.run(D2)
    telemetry(planned, charge_mwh=hours(h3=1.0, h4=0.5), discharge_mwh=hours(h20=0.4))
    day = planned.catch_up(LATER).days[0]
    assert day.battery == "measured"
    assert day.net == approx(by_hand(planned, planned.bid(D1), hours(h3=-1.0, h4=-0.5, h20=0.4)), abs=0.01)
    assert planned.settled(D2)["opening_mwh"] == approx(1.5 * 0.938 - 0.4 / 0.938)


def test_flows_follow_from_a_measured_charge_and_gaps_are_simulated(planned):
    stored = np.cumsum(hours(h3=0.469, h20=-0.4))
    stored[10] = np.nan
    telemetry(planned, stored_mwh=stored)
    [money] = planned.catch_up(MORNING).days
    day = planned.settled(D1)
    assert (money.battery, "Periods: 3" in texts(money)) == ("partly measured", True)
    assert (day["charge_mwh"][3], day["discharge_mwh"][20]) == approx((0.5, 0.4 * 0.938))
    assert day["stored_mwh"][11] == 0.469


def test_the_battery_rests_through_days_with_no_plan(planned):
    telemetry(planned, charge_mwh=hours(h3=1.0), discharge_mwh=hours())
    planned.run(D4)
    planned.catch_up(LATER)
    assert planned.settled(D4)["opening_mwh"] == approx(0.938)


def test_a_recorded_position_and_trades_are_what_is_settled(planned, cli, tmp_path):
    telemetry(planned, charge_mwh=hours(), discharge_mwh=hours())
    before = planned.catch_up(LATER).days[0]
    path = tmp_path / "cleared.csv"
    path.write_text("start;bid_mwh;intraday_mwh\n2025-05-14T12:00+03:00;0,5;\n2025-05-14T13:00+03:00;;-1\n")
    assert [cli("position", planned.folder, path, "--json").json["changed_values"] for _ in "12"] == [2, 0]
    after = cli("settle", planned.folder, "--day", D1, "--json").json
    position = planned.bid(D1) - hours(h13=1.0)
    position[12] = 0.5
    assert after["net"] == approx(by_hand(planned, position, 0) - 150, abs=0.01)
    assert (before.position, after["position"]) == ("assumed", "partly recorded")


def test_a_copy_of_the_bid_may_be_saved_as_a_workbook(planned, cli, tmp_path):
    cleared = pd.read_csv(planned.bid_file(D1)).assign(bid_mwh=hours(h12=1.5))
    cleared.to_excel(tmp_path / "cleared.xlsx", index=False, engine="xlsxwriter")
    assert cli("position", planned.folder, tmp_path / "cleared.xlsx", "--now", eve(D1, "15:00").isoformat()).code == 0
    planned.catch_up(MORNING)
    assert planned.settled(D1)["position_mwh"] == hours(h12=1.5).tolist()


@pytest.mark.parametrize("command", [["settle"], ["settle", "--day", D1], ["report", "--month", "2025-05"]])
def test_a_command_that_counts_money_tells_of_revised_and_unreadable_files(planned, cli, command):
    planned.catch_up(MORNING)
    planned.drop("fix.csv", planned.part(D1, "pv_mwh") * 0.9)
    (planned.folder / "inbox" / "junk.csv").write_text("a,b\n1,2\n")
    result = cli(command[0], planned.folder, *command[1:], "--now", LATER.isoformat(), "--json").json
    said = " ".join(note["text"] for note in result["notes"])
    assert "fix.csv revises pv_mwh" in said
    assert "A file was left out. junk.csv" in said


def test_a_wrong_position_file_is_refused_whole(planned, cli, tmp_path):
    good = "start,bid_mwh\n2025-05-14T11:00+03:00,1\n"
    for text, says in {
        good + "2025-05-14T12:00,1": "row 3: give the time with its offset",
        good + "2025-05-14T12:30+03:00,1": "no 60-minute period",
        good + "2025-05-14T12:00+03:00,inf": "not a number",
        good + "2025-05-14T12:00+03:00,1,5": "past the last header",
        good + "2025-05-14T12:00+03:00,4000": "in MWh",
        "start,bid_mwh,price\n2025-05-14T11:00+03:00,1,315000": "far outside the market's range",
        good + "2025-05-14T08:00Z,2": "twice",
        good + "2025-05-13T12:00+03:00,1": "has no plan",
        "start,mwh\n": "needs the column",
        "start,bid_mwh\n": "no values",
    }.items():
        (tmp_path / "p.csv").write_text(text)
        ran = cli("position", planned.folder, tmp_path / "p.csv")
        assert (ran.code, says in ran.err) == (2, True), ran.err
    assert planned.query("SELECT * FROM positions") == []


def test_a_day_that_is_not_over_or_was_never_planned_cannot_be_settled(planned, cli):
    assert "before it is over" in cli("settle", planned.folder, "--day", D1, "--now", "2025-05-14T20:00").err
    assert "has no plan" in cli("settle", planned.folder, "--day", D2).err


def test_the_months_report_adds_up_the_settled_days(planned, cli):
    planned.run(D2)
    planned.frame = planned.frame[: at(D2, "23:00")]
    days = planned.catch_up(at(D1 + 21 * DAY, "08:00")).days
    result = cli("report", planned.folder, "--month", "2025-05", "--lang", "uk", "--json").json
    assert [day["stage"] for day in result["days"]] == ["final", "provisional"]
    assert result["stage"] == "provisional"
    assert (result["net"], result["gain"]) == approx((sum(d.net for d in days), sum(d.gain for d in days)), abs=0.02)
    assert 'lang="uk"' in (planned.folder / result["page"]).read_text("utf-8")
    assert cli("report", planned.folder, "--month", "2025-04", "--json").json["net"] is None
    assert cli("report", planned.folder, "--month", "May").code == 2
