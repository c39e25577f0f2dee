"""A live site's priced orders: their files, their clearing, and the advice that follows."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

from sunbid.common.periods import DAY
from sunbid.flows.run_state import RunRequest
from sunbid.flows.timetable import timetable
from sunbid.flows.wording import details
from sunbid.services.clearing import clear
from sunbid.services.control import control
from sunbid.services.trade import mark_submitted, record_position
from sunbid.site.history import History
from sunbid.studies.backtest import Request, run_backtest
from tests.flows.sites import run_day
from tests.services.live import D1, D2, Live, at, eve, texts

MARKET = {"orders": "priced", "floor_price": 10.0, "lot_mwh": 0.1, "fill_share_at_limit": 0.5}
NOON = 12


def priced(folder, candidate="arbitrage", minutes=60, **settings):
    """A site whose first day has a spike all night, and a price on the floor at noon."""
    caps = [{"from_day": "2025-01-01", "by_hour": 15000}]
    live = Live(folder, minutes=minutes, market=MARKET, strategy={"candidates": [candidate]}, **settings)
    with (folder / "site.toml").open("a") as file:
        file.writelines(f"[[prices.caps]]\nfrom_day = {cap['from_day']}\nby_hour = {cap['by_hour']}\n" for cap in caps)
    hours = live.starts(D1).tz_convert("Europe/Kyiv").hour
    live.frame.loc[live.starts(D1)[hours < 6], "dam_price"] = 14000.0
    live.frame.loc[live.starts(D1)[hours == NOON], "dam_price"] = 10.0
    return live


def file_of(live, name, day=D1):
    return live.bid_file(day).with_name(name)


def cleared_at(live, clock, **options):
    live.hand_over(eve(D1, clock))
    return clear(live.site, eve(D1, clock), **options)


@pytest.mark.parametrize("minutes", [60, 15])
def test_the_three_layouts_hold_the_same_orders(tmp_path, minutes):
    columns = {"Day": "day", "Hour": "period", "Kind": "side", "Note": "blank", "MWh": "mwh", "Price": "limit_price"}
    live = priced(tmp_path, "combined", minutes, order_files={"columns": columns, "sell": "=Продаж", "buy": "Купівля"})
    planned = live.run(D1)
    orders = pd.read_csv(planned.orders_file)
    assert list(orders) == ["start", "period", "side", "mwh", "limit_price"]
    assert set(orders["side"]) == {"sell", "buy"}

    sheet = openpyxl.load_workbook(file_of(live, "orders.xlsx")).active
    header, *rows = sheet.values
    words = orders["side"].map({"sell": "=Продаж", "buy": "Купівля"})
    assert (list(header), rows[0][0].date(), {cell.data_type for cell in sheet["C"]}) == (list(columns), D1, {"s"})
    assert [row[1:] for row in rows] == [
        (row.period, word, None, row.mwh, row.limit_price) for row, word in zip(orders.itertuples(), words, strict=True)
    ]

    curves = pd.read_csv(file_of(live, "orders-nord-pool.csv"), index_col="period")
    prices = curves.columns.astype(float)
    assert (prices[0], prices[-1], len(curves)) == (10, 15000, 24 * 60 // minutes)
    assert (np.diff(prices) > 0).all()
    for period, curve in curves.set_axis(prices, axis=1).iterrows():
        own, points = orders[orders["period"] == period], curve
        sells, buys = own[own["side"] == "sell"], own[own["side"] == "buy"]
        assert len(points) <= 200
        assert points.notna().all()
        for price in (10, 1234.56, 5000.5, 15000, *own["limit_price"]):
            bought = buys["mwh"][buys["limit_price"] >= price].sum() - sells["mwh"][sells["limit_price"] <= price].sum()
            assert np.interp(price, points.index, points) == approx(bought * 60 / minutes, abs=1e-4)


def test_the_days_page_shows_the_orders_and_another_what_cleared(tmp_path, with_pages):
    live = priced(tmp_path, report={"language": "uk"})
    planned = live.run(D1)
    assert "Гранична ціна заявки" in file_of(live, "index.html").read_text("utf-8")
    assert not [note for note in planned.notes if "could not be written" in str(note)]
    assert cleared_at(live, "14:30").page == str(file_of(live, "cleared.html"))
    assert "Що купити чи продати" in file_of(live, "cleared.html").read_text("utf-8")


def test_submitted_orders_stand_and_come_back_whole(tmp_path):
    live = priced(tmp_path)
    live.run(D1, "10:00")
    names = ("orders.csv", "orders.xlsx", "orders-nord-pool.csv")
    before = [file_of(live, name).read_bytes() for name in names]
    mark_submitted(live.site, eve(D1, "10:05"))
    live.set(market=MARKET | {"fee_per_mwh": 50.0}, strategy={"candidates": ["arbitrage"]})
    assert live.run(D1, "11:00").outcome == "kept"
    file_of(live, "orders.csv").write_bytes(before[0][:-9])
    file_of(live, "orders.xlsx").unlink()
    assert live.run(D1, "13:00").outcome == "closed"
    assert file_of(live, "orders.csv").read_bytes() == before[0]
    assert file_of(live, "orders.xlsx").read_bytes() == before[1]


def test_a_bid_without_prices_leaves_no_earlier_orders_behind(tmp_path):
    live = priced(tmp_path)
    live.run(D1, "10:00")
    live.set()
    assert live.run(D1, "11:00").orders_file is None
    assert list(live.bid_file(D1).parent.glob("orders*")) == []


def test_orders_that_the_store_has_lost_are_taken_from_their_file(tmp_path):
    live = priced(tmp_path)
    live.run(D1)
    path = file_of(live, "orders.csv")
    path.write_text("start,period,side,mwh,limit_price\n2025-05-14T08:00+03:00,9,sell,0.7,10.0\n")
    (live.folder / "sunbid.db").unlink()
    live.run(D1, "13:00")
    assert [period.cleared_mwh for period in cleared_at(live, "14:30").periods] == [0] * 8 + [0.7] + [0] * 15


def test_late_orders_clear_nothing(tmp_path):
    live = priced(tmp_path)
    assert live.run(D1, "12:30").late
    cleared = cleared_at(live, "14:30")
    assert (cleared.position, {period.cleared_mwh for period in cleared.periods}) == ("none", {0})
    assert cleared.periods[10].action == "sell"


def test_clearing_says_what_to_do_and_control_and_the_books_follow_it(tmp_path):
    live = priced(tmp_path)
    live.run(D1)
    assert cleared_at(live, "13:00").outcome == "waiting"
    cleared = cleared_at(live, "14:30")
    night = [period for period in cleared.periods[:6] if period.bid_mwh < 0]
    assert night
    assert {(period.cleared_mwh, period.charge_mwh) for period in night} == {(0, 0)}
    noon = cleared.periods[NOON]
    assert noon.cleared_mwh == approx(noon.bid_mwh / 2, abs=0.1)
    assert (noon.action, noon.open_mwh > 0, noon.limit_price) == ("sell", True, 10)
    assert (cleared.is_news, cleared_at(live, "14:40").is_news) == (True, False)

    start = pd.Timestamp(night[0].start).to_pydatetime()
    assert control(live.site, start, start, give=False).charge_mwh == 0
    live.catch_up(at(D1 + 22 * DAY, "08:00"))
    assert live.settled(D1)["position_mwh"] == approx([period.cleared_mwh for period in cleared.periods])
    results = run_backtest(
        live.site, History.from_frame(live.site, live.frame), Request(D1, D1, ("daily-choice",)), workers=1
    )
    [(net, baseline_net)] = live.query(
        "SELECT net, baseline_net FROM settlements WHERE plan_id ORDER BY id DESC LIMIT 1"
    )
    assert results.days["net"].tolist() == approx([baseline_net, net])
    periods = results.periods.query("strategy == 'daily-choice'")
    assert periods["bid_mwh"].tolist() == live.bid(D1).tolist() != periods["cleared_mwh"].tolist()


def test_the_baseline_is_filled_in_the_share_that_was_really_filled(tmp_path):
    live = priced(tmp_path / "site")
    live.run(D1)
    asked = 2 * cleared_at(live, "14:30").periods[NOON].cleared_mwh
    fills = tmp_path / "fills.csv"
    fills.write_text(f"start,bid_mwh\n2025-05-14T12:00+03:00,{asked + 0.1}\n")
    record_position(live.site, eve(D1, "14:35"), fills)
    assert cleared_at(live, "14:40").periods[NOON].cleared_mwh == approx(asked + 0.1)
    live.catch_up(at(D2, "08:00"))
    [(settled, bid)] = live.query(
        "SELECT json_extract(s.strategies, '$.\"no-battery\".position_mwh[12]'), "
        "json_extract(p.strategies, '$.\"no-battery\".bid_mwh[12]') FROM settlements s JOIN plans p ON p.id = plan_id"
    )
    assert settled == approx(bid)


def test_advice_starts_when_the_market_opens_and_counts_once(tmp_path):
    live = priced(tmp_path / "site", "intraday")
    live.frame.loc[live.starts(D1)[0], "dam_price"] = 100.0
    live.run(D1)
    assert cleared_at(live, "14:59").intraday_trades == ()
    shown = cleared_at(live, "15:00", give=False)
    assert live.query("SELECT count(*) FROM advice") == [(0,)]
    given = cleared_at(live, "15:00")
    first = given.intraday_trades[0]
    assert (first.start, first.mwh < 0, first.limit_price > 100) == ("2025-05-14T00:00+03:00", True, True)
    assert shown.intraday_trades == given.intraday_trades == cleared_at(live, "18:00").intraday_trades
    assert live.query("SELECT count(*) FROM advice") == [(1,)]

    control(live.site, at(D1, "12:00"), at(D1, "12:00"))
    live.catch_up(at(D2, "08:00"))
    assert live.settled(D1)["intraday_mwh"][0] == approx(first.mwh)


def test_real_fills_bring_further_advice_on_top_and_none_for_a_closed_gate(tmp_path):
    live = priced(tmp_path / "site", "intraday")
    live.run(D1)
    cleared_at(live, "15:00")
    fills = tmp_path / "fills.csv"
    fills.write_text("start,bid_mwh\n2025-05-14T00:00+03:00,-2.0\n2025-05-14T02:00+03:00,-2.0\n")
    record_position(live.site, eve(D1, "23:10"), fills)
    later = {trade.start[11:16]: trade.mwh for trade in cleared_at(live, "23:20").intraday_trades}
    assert later["02:00"] > 0
    assert "00:00" not in later


def test_control_gives_tomorrows_advice_once_and_every_trade_has_a_limit(tmp_path):
    live = priced(tmp_path, "intraday")
    live.frame.loc[live.starts(D2)[0], "dam_price"] = 100.0
    live.run(D1)
    live.run(D2)

    def trades(clock):
        live.hand_over(at(D1, clock))
        return control(live.site, at(D1, clock), at(D1, clock)).intraday_trades

    advised = {clock: trades(clock) for clock in ("14:00", "15:00", "15:30", "16:00")}
    assert [any(trade.start >= str(D2) for trade in each) for each in advised.values()] == [False, True, True, False]
    today = [trade for each in advised.values() for trade in each if trade.start < str(D2)]
    assert today
    assert all(10 <= trade.limit_price <= 15000 for trade in today)


def test_the_afternoon_run_clears_and_tells_what_is_left_to_do(tmp_path):
    live = priced(tmp_path, "intraday")
    live.run(D1)
    live.hand_over(eve(D1, "15:00"))
    state = run_day(RunRequest(live.folder, now=eve(D1, "15:00"), goal="settle"))
    assert (state.error, state.positions[0].outcome) == (None, "cleared")
    assert "2025-05-14T12:00+03:00: Sell" in "\n".join(details(live.site, state))
    assert timetable(live.site, "site").settle == ("30 14 * * *", "0 15 * * *")
    assert "should have cleared" in texts(state)


def test_the_command(tmp_path, cli):
    live = priced(tmp_path)
    assert "has no plan" in cli("clear", live.folder, "--now", eve(D1).isoformat()).err
    live.run(D1)
    live.hand_over(eve(D1, "14:30"))
    ran = cli("clear", live.folder, "--now", eve(D1, "14:30").isoformat())
    assert (ran.code, "intraday, limit 10.00" in ran.out) == (0, True)
    assert len(cli("clear", live.folder, "--now", eve(D1, "14:30").isoformat(), "--json").json["periods"]) == 24
