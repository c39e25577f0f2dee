"""The books hold what was offered, filled, commanded and measured, and say what they had to assume."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sunbid.common.periods import DAY
from sunbid.models.pv.forecaster import PvForecaster
from sunbid.services.control import control
from sunbid.services.data.fills_file import EnteredFill
from sunbid.services.data.history import load_history
from sunbid.services.settle import settle_one
from sunbid.services.trade import mark_submitted, record_fills
from sunbid.studies.backtest import Request, run_backtest
from tests import steps
from tests.services.live import D1, D2, Live, at, eve, texts
from tests.services.test_planning import WEATHER, broken, darken
from tests.services.test_settling import LATER, MORNING, by_hand, hours, telemetry


def backtest(live, strategy="daily-choice"):
    """The strategy's periods on the first day."""
    results = run_backtest(live.site, load_history(live.site)[0], Request(D1, D1, (strategy,)), workers=1)
    return results.periods[results.periods["strategy"] == strategy]


def command(live, clock, stored_mwh=None, day=D1):
    return control(live.site, at(day, clock), at(day, clock), stored_mwh)


def settled(live, day=D1):
    live.catch_up(LATER)
    return settle_one(live.site, LATER, day)


def flows(live, day=D1):
    document = live.settled(day)
    return np.subtract(document["discharge_mwh"], document["charge_mwh"])


def fill(live, hour, mwh, price=None, venue="day-ahead", day=D1):
    return EnteredFill("test", live.starts(day)[hour], venue, mwh, price)


def test_a_backtest_is_the_same_before_and_after_the_import_of_a_grown_meter_file(live):
    live.frame, meter = live.frame.drop(columns="pv_mwh"), live.frame[["pv_mwh"]]
    live.drop("meter.csv", meter[: eve(D1, "08:00")])
    live.run(D1)
    live.drop("meter.csv", meter[: at(D1, "23:00")])
    live.catch_up(MORNING)
    live.drop("correction.csv", meter.loc[live.starts(D1)] * 0.5)
    live.catch_up(LATER)
    corrected = backtest(live)["net"].sum()
    live.drop("meter.csv", meter[: at(D2, "23:00")])
    assert backtest(live)["net"].sum() == corrected
    steps.import_inbox(live.site, LATER + DAY)
    assert backtest(live)["net"].sum() == corrected == approx(settle_one(live.site, LATER + DAY, D1).net, abs=0.01)


def test_weather_overwritten_after_the_gate_does_not_move_a_backtests_bid(live):
    live.frame, weather = live.frame.drop(columns=WEATHER, errors="ignore"), live.frame.filter(WEATHER)
    live.drop("weather.csv", weather)
    live.run(D1)
    live.catch_up(LATER)
    live.drop("weather.csv", weather * 0.3)
    assert backtest(live)["bid_mwh"].tolist() == live.bid(D1).tolist()


@pytest.mark.parametrize("mishap", ["unreadable store", "store moved away", "failed model"])
def test_a_degraded_run_never_replaces_a_sound_bid(live, monkeypatch, mishap):
    live.run(D1, "09:15")
    files = {path: path.read_bytes() for path in live.bid_file(D1).parent.glob("*.csv")}
    if mishap == "failed model":
        monkeypatch.setattr(PvForecaster, "forecast", broken)
    else:
        for path in (live.folder / "inbox").iterdir():
            path.unlink()
        store = live.folder / "sunbid.db"
        store.write_bytes(b"junk" * 999) if mishap == "unreadable store" else store.unlink()
    again = steps.plan(live.site, eve(D1, "11:15"))
    assert (again.outcome, "the bid that was there stands" in texts(again)) == ("kept", True)
    assert [period.bid_mwh for period in again.periods] == live.bid(D1).tolist()
    assert {path: path.read_bytes() for path in files} == files
    steps.plan(live.site, eve(D1, "11:20"), force=True)
    assert live.bid_file(D1).read_bytes() != files[live.bid_file(D1)]


def test_a_sound_run_replaces_a_degraded_bid(live, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(PvForecaster, "forecast", broken)
        live.run(D1, "09:15")
    assert live.run(D1, "11:15").outcome == "replaced"


def test_a_first_plan_after_the_gate_is_no_position_until_one_is_recorded(live):
    assert live.run(D1, "18:00").late
    assert steps.status(live.site, eve(D1, "18:05")).state == "overdue"
    day = settled(live)
    assert (day.position, day.net) == ("none", approx(by_hand(live, hours(), flows(live)), abs=0.01))
    record_fills(live.site, LATER, [fill(live, 12, 3.0)], "test")
    day = settled(live)
    assert (day.position, day.net) == ("recorded", approx(by_hand(live, hours(h12=3.0), flows(live)), abs=0.01))


def test_a_bid_forced_after_the_gate_counts_only_once_it_is_marked_as_submitted(live):
    live.run(D1)
    in_time = live.bid(D1).tolist()
    live.set(market={"lot_mwh": 1.0})
    assert live.run(D1, "12:30", force=True).late
    settled(live)
    assert live.settled(D1)["position_mwh"] == in_time
    mark_submitted(live.site, LATER, D1)
    settled(live)
    assert live.settled(D1)["position_mwh"] == live.bid(D1).tolist() != in_time


def test_a_submitted_version_stands_against_a_second_look_and_is_the_one_settled(live, cli):
    live.run(D1, "09:15")
    first = live.bid(D1).tolist()
    assert cli("submit", live.folder, "--now", eve(D1, "09:30").isoformat(), "--json").json["version"] == 1
    darken(live, D1)
    again = live.run(D1, "11:15")
    assert (again.outcome, again.submitted, live.bid(D1).tolist()) == ("kept", True, first)
    assert "The latest data would give" in texts(again)
    second = live.run(D1, "11:20", force=True)
    assert "is settled unless you mark this one" in texts(second)
    newer = pd.read_csv(second.bid_file)["bid_mwh"].tolist()
    assert live.bid(D1).tolist() == first != newer
    mark_submitted(live.site, eve(D1, "11:25"))
    assert (live.bid(D1).tolist(), "unless you mark" in texts(steps.status(live.site, eve(D1, "11:30")))) == (
        newer,
        False,
    )
    mark_submitted(live.site, eve(D1, "11:35"), D1, 1)
    settled(live)
    assert live.settled(D1)["position_mwh"] == first
    assert live.bid(D1).tolist() == first
    assert "no version 3" in cli("submit", live.folder, "--day", D1, "--version", 3).err


@pytest.mark.parametrize("mode", ["grid-target", "set-point"])
def test_a_day_driven_period_by_period_settles_to_the_money_of_what_was_given(tmp_path, mode):
    live = Live(tmp_path, strategy={"candidates": ["intraday"]}, control={"mode": mode})
    live.run(D1)
    flow, traded = np.zeros(24), np.zeros(24)
    for hour in range(24):
        live.hand_over(at(D1, f"{hour:02}:00"))
        point = command(live, f"{hour:02}:00")
        assert point.given
        flow[hour] = point.setpoint_mw
        for trade in point.intraday_trades:
            traded[datetime.fromisoformat(trade.start).hour] += trade.mwh
    day = settled(live)
    assert (day.battery, day.stage, abs(flow).sum() > 1, traded.any()) == ("commanded", "final", True, True)
    assert (flows(live), live.settled(D1)["intraday_mwh"]) == (approx(flow, abs=1e-6), approx(traded, abs=1e-6))
    assert day.net == approx(by_hand(live, live.bid(D1) + traded, flow) - 150 * abs(traded).sum(), abs=0.1)
    if mode == "set-point":
        assert backtest(live)["net"].sum() == approx(day.net, abs=0.1)


def test_a_measured_flow_comes_before_a_command_and_a_command_before_the_simulation(live):
    live.run(D1)
    live.hand_over(at(D1, "20:00"))
    assert command(live, "20:00", 0.3).discharge_mwh == approx(0.3 * 0.938)
    assert (settled(live).battery, flows(live)[20]) == ("partly commanded", approx(0.3 * 0.938))
    telemetry(live, charge_mwh=hours(), discharge_mwh=hours(h20=0.1))
    assert (settled(live).battery, flows(live)[20]) == ("measured", 0.1)


def test_a_charge_that_was_given_holds_for_the_period_and_carries_into_the_next_day(live):
    live.run(D1)
    live.run(D2)
    live.hand_over(at(D1, "19:00"))
    command(live, "19:00", 0.2)
    assert (command(live, "19:10").opening_mwh, command(live, "19:20").opening_from) == (0.2, "given")
    last = command(live, "23:00", 1.8)
    assert command(live, "00:00", day=D2).opening_mwh == last.stored_mwh > 0.7


def test_a_question_never_writes(live, cli):
    live.run(D1)
    live.hand_over(at(D1, "12:00"))
    before, now = (live.folder / "sunbid.db").read_bytes(), ("--now", "2025-05-14T12:00")
    for options in (["--show"], ["--at", "2025-05-14T19:00", "--soc", 0.1], ["--at", "2025-05-14T09:00"]):
        assert cli("control", live.folder, *now, *options, "--json").json["given"] is False
    cli("status", live.folder, *now)
    assert (live.folder / "sunbid.db").read_bytes() == before
    assert cli("control", live.folder, "--now", "2025-05-14T12:58", "--at", "2025-05-14T13:00", "--json").json["given"]


def test_no_decision_foresees_an_outage_that_was_declared_later(live):
    live.drop("all.csv", live.frame)
    plain = backtest(live, "combined")
    outage = {"part": "battery", "start": at(D1, "17:00"), "end": at(D2, "00:00")}
    live.set(outages=[outage | {"declared_at": at(D1, "18:00")}])
    tripped = backtest(live, "combined")
    assert tripped["bid_mwh"].tolist() == plain["bid_mwh"].tolist()
    assert tripped["stored_mwh"][:17].tolist() == plain["stored_mwh"][:17].tolist()
    assert tripped["discharge_mwh"][17:].sum() == 0 < plain["discharge_mwh"][17:].sum()
    live.set(outages=[outage])
    assert backtest(live, "combined")["bid_mwh"].tolist() != plain["bid_mwh"].tolist()


def test_the_baseline_clears_in_the_same_share_as_the_bid(live):
    live.run(D1)
    record_fills(live.site, eve(D1, "14:30"), [fill(live, hour, live.bid(D1)[hour] / 2) for hour in (11, 12)], "test")
    day = settled(live)
    [(strategies,)] = live.query("SELECT strategies FROM plans")
    position = np.array(json.loads(strategies)["no-battery"]["bid_mwh"])
    position[[11, 12]] /= 2
    assert day.net - day.gain == approx(by_hand(live, position, 0), abs=0.02)


def test_each_fill_is_settled_at_its_own_price(live, cli, tmp_path):
    live.run(D1)
    telemetry(live, charge_mwh=hours(), discharge_mwh=hours())
    before = settled(live).net
    path = tmp_path / "fills.csv"
    path.write_text("start,intraday_mwh,price\n2025-05-14T13:00+03:00,0.5,3000\n2025-05-14T13:00+03:00,-0.5,2000\n")
    assert cli("position", live.folder, path, "--now", LATER.isoformat()).code == 0
    assert settled(live).net == approx(before + 0.5 * 3000 - 0.5 * 2000, abs=0.01)


def test_what_a_run_from_the_future_imported_is_seen_by_later_plans(live, tmp_path):
    live.run(D1)
    live.hand_over(eve(D2))
    steps.import_inbox(live.site, datetime.now(UTC) + timedelta(days=400))
    steps.plan(live.site, eve(D2))
    other = Live(tmp_path / "other")
    other.run(D1)
    other.run(D2)
    assert live.bid(D2).tolist() == other.bid(D2).tolist()


def test_a_month_says_how_many_days_it_has(live, cli):
    live.frame = live.frame[: at(D1, "23:00")]
    live.run(D1)
    settled(live)
    report = cli("report", live.folder, "--month", "2025-05", "--json").json
    assert [report[key] for key in ("stage", "days_in_month", "days_planned", "days_settled")] == ["partial", 31, 1, 1]
    assert "1 of the month" in (live.folder / report["page"]).read_text("utf-8")


def test_a_day_with_readings_and_no_plan_waits_for_its_fills_and_ages_the_battery(live, cli):
    live.run(D1)
    battery = {"charge_mwh": hours(h3=1.0), "discharge_mwh": hours(h20=0.5)}
    live.drop("battery.csv", pd.DataFrame(battery, index=live.starts(D2)))
    day = settled(live, D2)
    assert (day.planned, day.stage, day.position, day.battery) == (False, "unsettled", "none", "measured")
    assert (day.net, day.missing, "probably traded elsewhere" in texts(day)) == (None, {"bid_mwh": 24}, True)
    query = "SELECT json_extract(closing, '$.\"daily-choice\".cycle_fade') FROM settlements WHERE day = ?"
    assert live.query(query, str(D2)) > live.query(query, str(D1))
    record_fills(live.site, LATER, [fill(live, 12, 3.0, day=D2)], "test")
    assert settled(live, D2).net == approx(by_hand(live, hours(h12=3.0), hours(h3=-1.0, h20=0.5), D2), abs=0.01)
    assert cli("report", live.folder, "--month", "2025-05", "--json").json["days_settled"] == 2


def with_revenue_meter(live, flow_mwh=0.0):
    """The site loses 2% of its output and 20 kWh an hour on the way to the meter."""
    net = 0.98 * live.frame["pv_mwh"] - 0.02 + flow_mwh
    live.frame = live.frame.assign(export_mwh=net.clip(lower=0), import_mwh=(-net).clip(lower=0))
    return net[live.starts(D1)].to_numpy()


def test_the_revenue_meter_is_what_is_settled_and_the_bid_learns_its_losses(live, tmp_path):
    plain = Live(tmp_path / "plain", strategy={"candidates": ["no-battery"]})
    live.set(strategy={"candidates": ["no-battery"]})
    delivered = with_revenue_meter(live)
    plain.run(D1)
    live.run(D1)
    assert live.bid(D1) == approx(0.98 * plain.bid(D1) - 0.02, abs=1e-4)
    day = settled(live)
    losses = live.part(D1, "pv_mwh")["pv_mwh"].to_numpy() - delivered
    assert (day.energy, day.gain, day.net) == ("metered", 0, approx(by_hand(live, live.bid(D1), -losses), abs=0.01))
    run = backtest(live, "arbitrage")
    assert run["export_mwh"].to_numpy() == approx(delivered + run["discharge_mwh"] - run["charge_mwh"])


def test_an_unmeasured_battery_is_not_taken_for_losses_and_the_meter_covers_a_gap_in_the_pv(live):
    flow = pd.Series(hours(h3=-1.0, h20=0.8)[live.frame.index.tz_convert("Europe/Kyiv").hour], live.frame.index)
    delivered = with_revenue_meter(live, flow)
    pv = live.part(D1, "pv_mwh")["pv_mwh"].to_numpy(copy=True)
    live.run(D1)
    live.frame.loc[live.starts(D1)[12], "pv_mwh"] = np.nan
    assert settled(live).stage == "final"
    document = live.settled(D1)
    assert document["money"]["export_mwh"] == approx(delivered)
    assert document["facts"]["loss_mwh"] == approx(0.02 * pv + 0.02, abs=0.1)


def test_unreadable_settings_give_way_to_the_last_good_ones_with_an_alarm(live, cli):
    live.run(D1)
    live.hand_over(eve(D2))
    (live.folder / "site.toml").write_text("name = ")
    now = ("--now", eve(D2).isoformat())
    ran = cli("plan", live.folder, *now)
    assert (ran.code, "the last good ones are used" in ran.err, live.bid(D2).sum() > 10) == (0, True, True)
    assert (cli("control", live.folder, *now).code, cli("status", live.folder, *now).code) == (0, 1)


def test_a_stored_day_opens_although_its_settings_would_now_be_refused(live):
    live.run(D1)
    live.query("UPDATE settings SET content = json_set(content, '$.market.imbalance_lag_days', 999, '$.pv.gone', 1)")
    assert settled(live).stage == "final"
