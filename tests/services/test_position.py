"""The position follows what happens after the gate, and the books hold only what the facts allow."""

import shutil
from contextlib import nullcontext
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sunbid.flows.run_state import RunRequest
from sunbid.flows.wording import details, headline
from sunbid.services import bid
from sunbid.services.clearing import clear, clear_due
from sunbid.services.control import control, correct_command, set_point
from sunbid.services.data.history import load_history
from sunbid.services.position import day_state
from sunbid.services.settle import settle_one
from sunbid.services.trade import record_fills
from sunbid.store.database import open_store
from sunbid.studies.backtest import Request, run_backtest
from tests import steps
from tests.flows.sites import run_day
from tests.services.live import D1, D2, Live, at, eve, texts
from tests.services.test_books import backtest, fill, flows, settled
from tests.services.test_settling import LATER, MORNING

WHOLE_DAY = {"start": at(D1, "00:00"), "end": at(D2, "00:00")}
AFTERNOON = eve(D1, "15:30")
GREEN = [{"price_per_mwh": 5000.0}]


def only(strategy, **settings):
    return {"strategy": {"candidates": [strategy]}, **settings}


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """Gives a copy of a site that has a vendor's forecast and a bid for the first day, with its prices out."""
    made = {}

    def copy(folder, strategy="combined", **settings):
        key = repr((strategy, settings))
        if key not in made:
            made[key] = live = Live(tmp_path_factory.mktemp("planned"), **only(strategy, **settings))
            live.frame = live.frame.assign(pv_forecast_mwh=live.frame["pv_mwh"] * 0.97)[: at(D1, "23:00")]
            live.run(D1, "10:00")
            live.catch_up(eve(D1, "15:00"))
        shutil.copytree(made[key].folder, folder, dirs_exist_ok=True)
        live = Live(folder, frame=made[key].frame)
        live.handed = made[key].handed
        return live

    return copy


def column(cleared, name):
    return np.array([getattr(period, name) for period in cleared.periods], dtype=float)


def update(live, issued_at, name="pv_forecast_mwh", share=0.4):
    later = (live.part(D1, name) * share).assign(issued_at=issued_at.isoformat())
    live.drop(f"update-{name}-{issued_at:%d%H}.csv", later)


@pytest.mark.parametrize("strategy", ["arbitrage", "balancing", "combined", "intraday"])
def test_a_plant_that_dies_after_the_gate_must_buy_back_what_it_sold(planned, tmp_path, strategy):
    live = planned(tmp_path, strategy)
    before = clear(live.site, AFTERNOON, give=False)
    live.set(**only(strategy, outages=[{"part": "pv", "declared_at": AFTERNOON, **WHOLE_DAY}]))
    after = clear(live.site, AFTERNOON, give=False)
    sold = column(after, "position_mwh").sum()
    assert sold > 30
    assert column(after, "open_mwh").sum() == approx(-sold, abs=1.0)
    assert column(after, "open_mwh") == approx(column(after, "expected_mwh") - column(after, "position_mwh"), abs=1e-3)
    assert {(period.action, period.limit_price > period.dam_price) for period in after.periods[9:15]} == {("buy", True)}
    assert after.expected_net < 0 < before.expected_net


def test_a_day_with_no_news_has_nothing_open(planned, tmp_path):
    cleared = clear(planned(tmp_path, "arbitrage").site, AFTERNOON, give=False)
    assert {period.action for period in cleared.periods} == {"none"}
    assert column(cleared, "expected_mwh") == approx(column(cleared, "position_mwh"), abs=1e-5)


@pytest.mark.parametrize("share", [0.5, 0.0])
def test_an_outage_that_ends_early_gives_the_whole_output_and_a_surplus_to_sell(planned, tmp_path, share):
    whole = day_state(planned(tmp_path / "whole").site, AFTERNOON, D1).outlook.pv.point
    live = planned(tmp_path / "site", outages=[{"part": "pv", "available_share": share, **WHOLE_DAY}])
    noon = at(D1, "12:00")
    derated = control(live.site, noon, noon, give=False).grid_target_mw
    live.set(**only("combined"))
    state = day_state(live.site, AFTERNOON, D1)
    assert state.outlook.pv.point == approx(whole)
    assert state.open.mwh[9:15].sum() > 0.7 * (1 - share) * whole[9:15].sum()
    assert control(live.site, noon, noon, give=False).grid_target_mw > derated + 0.6 * (1 - share) * whole[12]


@pytest.mark.parametrize("source", ["pv_forecast_mwh", "ghi_wm2"])
def test_a_forecast_cut_at_dawn_moves_the_position_and_control_but_not_the_bid(planned, tmp_path, source):
    live = planned(tmp_path, "intraday")
    dawn, morning = at(D1, "05:30"), at(D1, "10:00")
    before = day_state(live.site, dawn, D1)
    unaware = sum(trade.mwh for trade in control(live.site, morning, morning, give=False).intraday_trades)
    update(live, at(D1, "05:00"), source)
    assert clear(live.site, at(D1, "04:59"), D1, give=False).expected_net == approx(before.expected_net, rel=0.02)
    after = clear(live.site, dawn, D1, give=False)
    assert column(after, "open_mwh").sum() == approx(-0.6 * before.outlook.pv.point.sum(), rel=0.25)
    assert column(after, "bid_mwh").tolist() == live.bid(D1).tolist()
    [trade] = control(live.site, morning, morning, give=False).intraday_trades
    assert trade.mwh < unaware - 0.3 * before.outlook.pv.point[11]


def test_a_vendors_first_forecast_that_arrives_after_its_day_moves_no_money(tmp_path):
    live = Live(tmp_path, **only("intraday"))
    live.run(D1, "10:00")
    before = settled(live).net
    live.drop("vendor.csv", 0.4 * live.part(D1, "pv_mwh").rename(columns={"pv_mwh": "pv_forecast_mwh"}))
    assert settled(live).net == before


def test_a_backtest_hears_a_later_forecast_only_from_its_time_on_and_as_the_books_do(planned, tmp_path):
    live = planned(tmp_path, "intraday")
    live.catch_up(LATER)
    plain = backtest(live)
    update(live, at(D1, "11:00"))
    day = settled(live)
    heard = backtest(live)
    assert heard["bid_mwh"].tolist() == plain["bid_mwh"].tolist()
    assert heard["intraday_mwh"][:12].tolist() == plain["intraday_mwh"][:12].tolist()
    assert heard["intraday_mwh"].iloc[12] < plain["intraday_mwh"].iloc[12] - 1
    assert heard["net"].sum() == approx(day.net, abs=0.01)


@pytest.mark.parametrize("strategy", ["arbitrage", "combined"])
def test_an_intraday_trade_joins_the_position_and_closing_it_leaves_nothing_open(planned, tmp_path, strategy):
    live = planned(tmp_path, strategy)
    record_fills(live.site, AFTERNOON, [fill(live, 21, 3.0, venue="intraday")], "test")
    night = clear(live.site, AFTERNOON, give=False).periods[21]
    assert (night.position_mwh, night.intraday_mwh, night.action) == (approx(live.bid(D1)[21] + 3), 3, "buy")
    assert night.open_mwh == approx(night.expected_mwh - night.position_mwh, abs=1e-3)
    assert night.expected_mwh <= 1
    both = [fill(live, 21, mwh, 5000.0, "intraday") for mwh in (3.0, night.open_mwh)]
    record_fills(live.site, AFTERNOON, both, "test")
    assert clear(live.site, AFTERNOON, give=False).periods[21].open_mwh == 0


def test_nothing_is_open_once_its_intraday_gate_has_closed(planned, tmp_path):
    live = planned(tmp_path)
    live.set(**only("combined", outages=[{"part": "pv", **WHOLE_DAY}]))
    state = day_state(live.site, at(D1, "10:01"), D1)
    assert (np.flatnonzero(state.open.mwh)[0], state.expected_mwh[11] < state.position.total_mwh[11] - 1) == (12, True)


def test_the_money_is_the_same_whether_an_outage_is_entered_before_or_after_settlement(planned, tmp_path):
    dead = only("combined", outages=[{"part": "battery", "declared_at": MORNING, **WHOLE_DAY}])
    first, second = planned(tmp_path / "first"), planned(tmp_path / "second")
    first.set(**dead)
    alive = settled(second)
    second.set(**dead)
    assert settled(second).net == settled(first).net != alive.net
    assert not flows(second).any()
    assert day_state(second.site, LATER, D1).expected_net == approx(settled(second).net, abs=0.01)
    second.set(**only("combined"))
    assert settled(second).net == alive.net


def test_a_plan_made_after_the_gate_does_not_charge_what_it_never_bought(tmp_path):
    live = Live(tmp_path, **only("arbitrage"))
    late = live.run(D1, "15:00")
    bought = [hour for hour, period in enumerate(late.periods) if period.bid_mwh < 0]
    assert bought
    state = day_state(live.site, AFTERNOON, D1)
    assert not state.batteries[0].expected.charge_mwh[bought].any()
    start = live.starts(D1)[bought[0]].to_pydatetime()
    assert control(live.site, start, start).charge_mwh == 0


def selling_hour(live):
    return int(np.argmax(live.bid(D1)[19:])) + 19


def test_a_set_point_counts_only_for_the_time_that_it_stands(planned, tmp_path):
    live = planned(tmp_path, "arbitrage")
    hour = selling_hour(live)
    late = set_point(live.site, at(D1, f"{hour}:58"), None, 2.0)
    assert (late.setpoint_mw, late.discharge_mwh) == (approx(1), approx(2 / 60, abs=1e-6))
    assert set_point(live.site, at(D1, f"{hour}:59")).discharge_mwh == late.discharge_mwh
    settled(live)
    assert flows(live)[hour] == approx(2 / 60)


def test_an_outage_in_the_middle_of_a_period_stops_the_set_point_from_then_on(planned, tmp_path):
    live = planned(tmp_path, "arbitrage")
    hour = selling_hour(live)
    assert set_point(live.site, at(D1, f"{hour}:00"), None, 2.0).discharge_mwh == approx(1)
    tripped = at(D1, f"{hour}:15")
    live.set(**only("arbitrage", outages=[{"part": "battery", "start": tripped, "end": at(D2, "00:00")}]))
    stopped = set_point(live.site, tripped)
    assert (stopped.setpoint_mw, stopped.discharge_mwh) == (0, approx(0.25))


def test_a_stated_charge_is_a_reading(planned, tmp_path):
    live = planned(tmp_path, "arbitrage")
    points = [set_point(live.site, at(D1, f"{hour}:00"), None, 1.88) for hour in range(19, 24)]
    assert sum(point.discharge_mwh for point in points[:-1]) > 1
    settled(live)
    assert not flows(live)[19:23].any()


def test_a_call_just_before_a_period_gets_that_period_and_neither_imports_nor_settles(planned, tmp_path):
    live = planned(tmp_path)
    live.hand_over(at(D1, "19:00"))
    counts = "SELECT (SELECT count(*) FROM imports), (SELECT count(*) FROM settlements), count(*) FROM control_steps"
    [(imports, settlements, commands)] = live.query(counts)
    point = set_point(live.site, at(D1, "20:00") - timedelta(seconds=1))
    assert (point.start, point.given) == ("2025-05-14T20:00+03:00", True)
    assert live.query(counts) == [(imports, settlements, commands + 1)]


def test_a_period_in_which_the_link_lost_touch_is_not_final_until_it_is_read(planned, tmp_path):
    live = planned(tmp_path)
    with open_store(live.site) as store:
        for flow_mwh in (0.5, None):
            correct_command(store, live.site, at(D1, "21:00"), at(D1, "20:00"), flow_mwh, ())
    day = settled(live)
    assert (day.stage, day.missing, "2025-05-14T20:00" in texts(day)) == ("provisional", {"discharge_mwh": 1}, True)
    assert np.isnan(day_state(live.site, LATER, D1).batteries[0].commanded_mwh[20])
    live.drop("battery.csv", pd.DataFrame({"charge_mwh": 0.0, "discharge_mwh": 0.4}, index=live.starts(D1)[20:21]))
    assert settled(live).stage == "final"


def test_the_trader_is_told_once_when_the_open_volume_becomes_worth_a_trade(planned, tmp_path):
    live = planned(tmp_path, "arbitrage")

    def watch(now):
        return run_day(RunRequest(live.folder, now=now, goal="watch"))

    assert watch(AFTERNOON).position_news == []
    update(live, at(D1, "05:00"))
    told = watch(at(D1, "05:10"))
    assert headline(live.site, told) == f"Test site: the open volume for {D1} is worth a trade"
    assert "2025-05-14T12:00+03:00: Buy" in "\n".join(details(live.site, told))
    assert watch(at(D1, "06:10")).position_news == []
    assert set(pd.read_csv(told.positions[0].file)["as_of"]) == {"2025-05-14T06:10+03:00"}


def test_a_green_plant_gets_an_update_to_send_and_is_charged_on_the_last_one_sent(planned, tmp_path):
    live = planned(tmp_path / "site", green_tariff=GREEN)
    live.frame = live.frame.copy()
    live.frame.loc[live.starts(D1), "pv_mwh"] *= 0.4
    update(live, at(D1, "08:00"))
    [told] = clear_due(live.site, at(D1, "08:10"))
    to_send = column(told, "forecast_to_send_mwh")
    assert told.worth_a_trade
    assert to_send[:10].tolist() == live.bid(D1)[:10].tolist()
    assert to_send[10:16] == approx(0.4 * live.bid(D1)[10:16], rel=0.05)
    unsent = settled(live).net
    assert backtest(live)["net"].sum() > unsent
    shutil.copy(live.bid_file(D1).with_name("forecast.csv"), live.folder / "inbox")
    assert settled(live).net > unsent
    assert day_state(live.site, LATER, D1).position.total_mwh == approx(to_send)


def test_a_green_day_with_no_plan_waits_for_the_forecast_that_was_sent(tmp_path):
    live = Live(tmp_path, **only("no-battery", green_tariff=GREEN))
    live.frame = live.frame[: at(D2, "23:00")]
    live.run(D1)
    day = settled(live, D2)
    assert (day.stage, day.net, day.missing) == ("unsettled", None, {"sent_forecast_mwh": 24})
    live.drop("sent.csv", live.part(D2, "pv_mwh").rename(columns={"pv_mwh": "sent_forecast_mwh"}))
    live.catch_up(LATER)
    assert settle_one(live.site, LATER, D2).net == approx(5000 * live.part(D2, "pv_mwh").to_numpy().sum(), abs=0.01)


def test_a_dull_morning_that_an_update_allows_for_is_not_counted_twice(planned, tmp_path):
    live = planned(tmp_path)
    whole = day_state(live.site, AFTERNOON, D1).outlook.pv.point
    live.drop("meter.csv", pd.DataFrame({"pv_mwh": 0.4 * whole[:11]}, index=live.starts(D1)[:11]))
    later = (live.part(D1, "pv_forecast_mwh")[11:] * 0.4).assign(issued_at=at(D1, "11:00").isoformat())
    live.drop("update.csv", later)
    expected = column(clear(live.site, at(D1, "11:01"), D1), "expected_mwh")
    pv = day_state(live.site, at(D1, "11:01"), D1).outlook.pv.point
    assert pv[11:14] == approx(0.4 * whole[11:14], rel=0.15)
    assert expected[11:14].sum() < 0.6 * whole[11:14].sum() + 2


def test_the_schedule_keeps_to_the_export_limit_though_the_bid_leans_below_the_forecast(planned, tmp_path):
    live = planned(tmp_path, grid={"export_limit_mw": 3.5})
    schedule = pd.read_csv(live.bid_file(D1).with_name("schedule.csv"))
    balance = schedule.eval("pv_forecast_mwh - curtailed_mwh + discharge_mwh - charge_mwh")
    assert (schedule["export_mwh"].max(), balance.tolist()) == (approx(3.5), approx(schedule["export_mwh"], abs=1e-5))


def test_two_runs_at_once_leave_the_bid_file_at_the_version_that_is_settled(planned, tmp_path, monkeypatch):
    live = planned(tmp_path)
    write_main = bid.write_main

    def overtaken(site, plan):
        """Another run makes and writes a newer version between this one's commit and its write."""
        monkeypatch.setattr(bid, "write_main", write_main)
        live.set(**only("combined", market={"lot_mwh": 1.0}))
        steps.plan(live.site, eve(D1, "11:10"), D1)
        return write_main(site, plan)

    monkeypatch.setattr(bid, "write_main", overtaken)
    monkeypatch.setattr(bid, "site_lock", nullcontext)
    steps.plan(live.site, eve(D1, "11:00"), D1)
    settled(live)
    assert live.bid(D1).tolist() == live.settled(D1)["position_mwh"] == live.bid(D1).round().tolist()


def test_a_backtests_battery_meets_the_real_output_though_the_readings_come_next_morning(planned, tmp_path):
    live = planned(tmp_path, "intraday")
    live.drop("meter.csv", live.part(D1, "pv_mwh").assign(issued_at=MORNING.isoformat()))
    live.catch_up(LATER, without=["pv_mwh"])
    results = run_backtest(live.site, load_history(live.site)[0], Request(D1, D1, ("intraday",)), workers=1)
    periods = results.periods.query("strategy == 'intraday'")
    night = periods["pv_forecast_mwh"] == 0
    assert periods["intraday_mwh"][night].abs().sum() > 0
    assert periods["imbalance_mwh"][night].abs().sum() == approx(0, abs=1e-4)
