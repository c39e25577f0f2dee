"""The desk's pages say what the books say."""

from datetime import timedelta

import pandas as pd
from pytest import approx

from tests.services.live import D1, D2, Live, at, eve
from tests.web.served import PLANT, Tab, serving

SITE = "/sites/plant"


def post(desk, path, **body):
    return desk.api.post(f"{PLANT}/{path}", json=body).raise_for_status().json()


def outage(part, day):
    return {"part": part, "start": at(day, "00:00").isoformat(), "end": at(day, "23:59").isoformat(), "reason": "trip"}


def test_the_page_the_route_the_status_and_the_command_show_one_position(desk, cli):
    now = desk.desk.replayed = eve(D2, "15:30")
    assert "No volume is open" in Tab.open(desk.api, f"{SITE}/position?day={D2}").text
    post(desk, "outages", **outage("pv", D2))
    before = desk.fingerprint()
    shown = desk.api.get(f"{PLANT}/positions/{D2}").json()
    asked = cli("position", desk.folder / "plant", "--day", D2, "--now", now.isoformat(), "--json").json
    assert asked == shown
    to_buy = -sum(min(period["open_mwh"], 0) for period in shown["periods"])
    in_short = desk.api.get(f"{PLANT}/status").json()["positions"][-1]
    assert (in_short["to_buy_mwh"], in_short["expected_net"]) == (approx(to_buy), shown["expected_net"])
    for page in (SITE, f"{SITE}/position?day={D2}"):
        text = Tab.open(desk.api, page).text
        assert f"Buy {to_buy:.1f} MWh" in text
        assert f"{-shown['expected_net']:,.0f}" in text
    assert "Купіть" in Tab.open(desk.api, f"{SITE}/position?day={D2}&lang=uk").text
    assert desk.fingerprint() == before


def test_today_tells_what_is_planned_commanded_and_measured_apart(desk):
    evening = max(desk.api.get(f"{PLANT}/positions/{D1}").json()["periods"], key=lambda one: one["discharge_mwh"])
    start = pd.Timestamp(evening["start"]).to_pydatetime()
    desk.desk.replayed = start
    text = Tab.open(desk.api, SITE).text
    assert ("To discharge" in text, "Discharging" in text.partition("The day ahead")[0]) == (True, False)
    assert desk.api.get(f"{PLANT}/battery").json()["state"] == "never run"
    post(desk, "outages", **outage("battery", D1))
    assert "Planned power 0.00 MW" in Tab.open(desk.api, SITE).text
    reading = {"start": (start - timedelta(hours=1)).isoformat(), "charge_mwh": 0, "discharge_mwh": 0, "stored_mwh": 1}
    post(desk, "readings", readings=[reading])
    assert "Measured 0.00 MW" in Tab.open(desk.api, SITE).text
    battery = desk.api.get(f"{PLANT}/battery").json()
    assert (battery["state"], battery["soc"], battery["battery_mw"]) == ("reported", 0.5, 0)


def test_after_the_gate_today_asks_what_was_entered_and_one_intraday_trade_is_not_the_fills(desk):
    desk.desk.replayed = eve(D2, "15:30")
    trader = desk.logged_in()
    assert "Submit version" not in Tab.open(trader, SITE).text
    post(desk, f"submissions/{D2}")
    post(desk, "fills", fills=[{"start": at(D2, "21:00").isoformat(), "market": "intraday", "mwh": 3}])
    text = Tab.open(trader, SITE).text
    assert ("The fills are recorded" in text, "assumed to have cleared" in text) == (False, True)
    assert "Intraday: 3.00 MWh" in Tab.open(trader, f"{SITE}/position?day={D2}").text


def test_one_action_says_that_no_bid_was_entered(desk):
    asked = Tab.open(desk.logged_in(), SITE).send("/submit", 1)
    assert desk.api.get(f"{PLANT}/status").json()["not_entered"] is False
    assert "no bid was entered" in asked.send("/submit").text
    assert {period["position_mwh"] for period in desk.api.get(f"{PLANT}/positions/{D2}").json()["periods"]} == {0}


def test_a_set_point_asked_for_a_second_early_is_the_next_periods(desk):
    desk.desk.replayed = at(D1, "20:00") - timedelta(seconds=1)
    assert post(desk, "setpoint")["start"] == "2025-05-14T20:00+03:00"


def test_a_viewer_gets_the_months_report_as_the_books_stand_with_days_traded_elsewhere_apart(tmp_path):
    live = Live(tmp_path / "made", strategy={"candidates": ["arbitrage"]})
    live.run(D1)
    [planned, _] = live.catch_up(now := at(D2, "23:00") + timedelta(hours=9)).days
    with serving(tmp_path, now, plant=live.folder) as desk:
        viewer = desk.logged_in(role="viewer")
        screen, report = (Tab.open(viewer, f"{SITE}/{page}").text for page in ("money", "money/2025-05"))
    for text in (screen, report):
        assert f"{planned.net:,.0f}" in text
        assert "As last settled on 16 May 2025 at 08:00" in text
    assert "traded elsewhere, and are left out: 15 May" in report


def test_a_green_plants_update_is_marked_as_sent_at_the_desk(tmp_path):
    live = Live(tmp_path / "made", green_tariff=[{"price_per_mwh": 5000.0}], strategy={"candidates": ["arbitrage"]})
    live.run(D1)
    with serving(tmp_path, at(D1, "08:00"), plant=live.folder) as desk:
        post(desk, "outages", **outage("pv", D1), available_share=0.5)
        page = Tab.open(desk.logged_in(), f"{SITE}/position")
        assert "Send the Guaranteed Buyer an updated forecast" in page.text
        assert "The last forecast sent still holds" in page.send("/position/sent").text
        noon = desk.api.get(f"{PLANT}/positions/{D1}").json()["periods"][12]
    assert noon["position_mwh"] == approx(live.bid(D1)[12] / 2, abs=1e-5)
