"""Taking facts back over the API and at the desk."""

import re
from html import unescape

from tests.services.live import D1, D2, eve
from tests.web.served import PLANT, Tab

METER = {"file": ("logger.csv", f"start,load_mwh\n{D1}T08:00+03:00,1\n{D1}T09:00+03:00,2\n")}


def follow(tab, label):
    """The page that the first link with this label leads to."""
    return Tab.open(tab.client, unescape(re.search(rf'href="([^"]+)"[^>]*>{label}</a>', tab.html)[1]))


def test_the_api_lists_previews_and_withdraws_and_only_a_trader_may(desk):
    desk.desk.replayed = eve(D2, "15:00")
    assert desk.api.post(f"{PLANT}/submissions/{D2}", json={"none": True, "version": 1}).status_code == 422
    assert desk.api.post(f"{PLANT}/submissions/{D2}", json={"none": True}).json()["version"] is None
    [fact] = desk.api.get(f"{PLANT}/facts", params={"kind": "submission", "day": str(D2)}).json()
    asked = {"facts": [fact["id"]], "reason": "it was entered after all"}
    before = desk.fingerprint()
    [day] = desk.api.post(f"{PLANT}/withdrawals/preview", json=asked).json()["days"]
    assert not any(day["before"]["bid_mwh"]) and sum(day["after"]["bid_mwh"]) > 10
    assert desk.with_role("viewer").post(f"{PLANT}/withdrawals", json=asked).status_code == 403
    assert desk.api.post(f"{PLANT}/withdrawals", json={"facts": [fact["id"], "outage:1"]}).status_code == 409
    assert desk.fingerprint() == before
    assert desk.api.post(f"{PLANT}/withdrawals", json=asked).json()["facts"] == [fact]
    assert desk.api.get(f"{PLANT}/positions/{D2}").json()["expected_net"] == day["after"]["net"]
    [fact] = desk.api.get(f"{PLANT}/facts", params={"kind": "submission"}).json()
    assert fact["withdrawn"]["reason"] == asked["reason"]
    assert "withdrawal" in [change["action"] for change in desk.api.get("/api/v1/log").json()]


def test_the_data_page_lists_a_kept_file_and_shows_the_effect_before_it_is_withdrawn(desk):
    desk.desk.replayed = eve(D2, "15:00")
    desk.api.post(f"{PLANT}/files", files=METER)
    trader = desk.logged_in()
    before = desk.fingerprint()
    asked = follow(Tab.open(trader, "/sites/plant/data"), "Withdraw")
    assert "logger.csv" in asked.text and "(load_mwh) 2 0" in asked.text
    assert desk.fingerprint() == before
    asked.send("withdraw", reason="<b>not ours</b>")
    assert re.search(r"Withdrawn: olha, .*?\. <b>not ours</b>", Tab.open(trader, "/sites/plant/data").text)


def test_a_fill_is_removed_however_often_it_was_corrected_and_the_others_stay(desk):
    desk.desk.replayed = eve(D2, "15:00")
    trader = desk.logged_in()
    page = Tab.open(trader, f"/sites/plant/fills?day={D2}")
    stale = Tab(trader, page.html)
    page = page.send("/fills", **{"day-ahead-mwh-12": "1.5", "intraday-mwh-13": "-0.2"})
    assert "changed while your page was open" in stale.send("/fills", **{"day-ahead-mwh-12": "9"}).text
    follow(page.send("/fills", **{"day-ahead-mwh-12": "2.5"}), "Remove").send("withdraw")
    assert [fill["mwh"] for fill in desk.api.get(f"{PLANT}/days/{D2}").json()["fills"]] == [-0.2]
