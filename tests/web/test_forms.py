"""Slips at the desk, and changes of settled money: each is shown before it is saved, and the log has old and new."""

import json
import re
import shutil
from datetime import date

import pytest
from pytest import approx

import sunbid
from sunbid.services import backtests
from sunbid.site import load_site
from tests import steps
from tests.company.made_up import write_company
from tests.helpers import PV
from tests.services.live import D1, D2, Live, at, eve
from tests.web.served import PLANT, Tab, serving

SITE = "/sites/plant"
MORNING = at(D2, "09:00")


@pytest.fixture(scope="module")
def settled_folder(planned_folder, tmp_path_factory):
    live = Live(tmp_path_factory.mktemp("settled") / "plant")
    shutil.copytree(planned_folder, live.folder, dirs_exist_ok=True)
    live.set(market={"lot_mwh": 0.1})
    live.catch_up(MORNING)
    return live.folder


@pytest.fixture
def desk(settled_folder, tmp_path):
    with serving(tmp_path, MORNING, plant=settled_folder) as served:
        yield served


def logged(desk, action):
    return [change["detail"] for change in desk.api.get("/api/v1/log").json() if change["action"] == action]


def nets(page):
    """The first day's net before and after, in a table of a change's effect."""
    found = re.search(r"Difference \d+ May 2025 ([-−\d,.]+) ([-−\d,.]+)", page.text)
    return [float(text.replace(",", "").replace("−", "-")) for text in found.groups()]


def logger(day):
    rows = "".join(f"{day} {hour}:00;{hour * 100};{hour};20\n" for hour in range(10, 15))
    return f"Time;Channel A;Channel B;Air\n{rows}"


def test_a_fill_that_looks_like_a_slip_is_queried_and_cancelling_keeps_what_was_typed(desk):
    page = Tab.open(desk.api, f"{SITE}/fills?day={D2}")
    assert page.send("/fills", **{"day-ahead-mwh-0": "15030"}).marked == ["day-ahead-mwh-0"]
    asked = page.send("/fills", **{"day-ahead-mwh-0": "15.03"})
    assert "more than the 1 MWh" in asked.text and "not a whole number of lots of 0.1" in asked.text
    back = asked.confirm(cancel="on")
    assert (back.fields("/fills")["day-ahead-mwh-0"], logged(desk, "fills")) == ("15.03", [])
    back.send("/fills", **{"day-ahead-mwh-0": "0.5"}).send("/fills", **{"day-ahead-mwh-0": "0.7"})
    assert logged(desk, "fills")[0] == f"{D2}T00:00+03:00 day-ahead: 0.5 → 0.7"
    asked = page.drop("/fills/file", "fills.csv", f"start,bid_mwh\n{D2}T01:00+03:00,7\n")
    assert "Periods changed: 1." in asked.confirm().text


def test_a_mark_is_refused_on_a_stale_page_and_an_old_version_is_queried(desk):
    stale = Tab.open(desk.api, f"{SITE}/days/{D2}")
    steps.plan(load_site(desk.folder / "plant"), eve(D2, "11:00"), D2)
    assert "Versions: 1 → 2" in stale.send("/submit").text
    asked = Tab.open(desk.api, f"{SITE}/days/{D2}").send("/submit", 1).send("/submit")
    assert "It is not the latest" in asked.text
    assert logged(desk, "submission") == [f"{D2} v2"]
    asked.confirm()
    assert logged(desk, "submission")[0] == f"{D2} v2 → v1"


def test_a_correction_moves_the_books_as_it_said_and_an_impossible_value_is_not_accepted_unasked(desk):
    address = f"{SITE}/data/values?column=pv_mwh&day={D1}"
    net = desk.api.get(f"{PLANT}/days/{D1}").json()["money"]["net"]
    asked = Tab.open(desk.api, address).send("/correct", **{"value-12": "1.5"})
    before, after = nets(asked)
    assert before == approx(net, abs=0.01) and after < before - 1000
    assert asked.confirm().fields("/correct")["value-12"] == "1.5"
    assert logged(desk, "correction")[0].endswith("→ 1.5")
    [job] = desk.desk.jobs.of_site("plant")
    desk.desk.jobs.get("plant", job.id, 120)
    assert desk.api.get(f"{PLANT}/days/{D1}").json()["money"]["net"] == approx(after, abs=0.01)
    reading = {"start": at(D1, "13:00").isoformat(), "pv_mwh": 61}
    [note] = desk.api.post(f"{PLANT}/readings", json={"readings": [reading]}).json()["notes"]
    assert "not possible at this site" in note["text"]
    asked = Tab.open(desk.api, f"{SITE}/data").send("/rule", verdict="accept")
    assert "61.000" in asked.text and logged(desk, "acceptance") == []


def test_each_of_the_two_hours_at_a_clock_change_can_be_overridden(desk):
    night = {"start": "2025-10-26T03:00", "end": "2025-10-26T04:00", "value": "0,5", "reason": "a test"}
    asked = Tab.open(desk.api, f"{SITE}/change").ask(1, **night)
    assert asked.marked == ["start-pass"]
    asked.ask(1, **{"start-pass": "second"}).send("/change")
    [override] = desk.api.get(f"{PLANT}/changes").json()["overrides"]
    assert (override["start"], override["end"]) == ("2025-10-26T03:00+02:00", "2025-10-26T04:00+02:00")
    assert "replaces an override of 0.500" in asked.ask(1, **{"start-pass": "second", "value": "1"}).text
    assert asked.ask(1, **{"start-pass": "second", "value": "5"}).marked == ["value"]
    assert "A star marks" in Tab.open(desk.api, f"{SITE}/fills?day=2025-10-26").text


def test_answers_on_two_unknown_columns_serve_the_next_file_until_their_file_is_withdrawn(desk):
    answers = {"as": "pv_mwh", "column": "Channel A", "unit": "kWh", "stamps": "end"}
    answers |= {"as-2": "load_mwh", "column-2": "Channel B"}
    data = Tab.open(desk.api, f"{SITE}/data")
    data.drop("/files", "logger 1.csv", logger("2025-04-01")).ask(**answers).confirm()
    preview = data.drop("/files", "april.csv", logger("2025-04-08"))
    assert "answers that were given for logger 1.csv" in preview.text
    assert "from 8 Apr, 09:00" in preview.text and "(load_mwh) Channel B MWh" in preview.text

    def posted(name):
        return desk.api.post(f"{PLANT}/files/preview", files={"file": (name, logger("2025-04-08"))}).json()

    assert posted("logger 2.csv")["first_start"] == "2025-04-08T09:00+03:00"
    assert posted("another meter.csv")["questions"]
    desk.desk.replayed = at(D2, "13:00")

    desk.api.post(f"{PLANT}/withdrawals", json={"facts": ["logger 1.csv"]}).raise_for_status()
    assert posted("logger 2.csv")["questions"]


def test_the_preview_tells_what_a_file_replaces_and_is_held_to_it(desk):
    def meter(day, mwh):
        return f"start,pv_mwh\n{day}T11:00+03:00,{mwh}\n{day}T12:00+03:00,1.5\n"

    data = Tab.open(desk.api, f"{SITE}/data")
    assert "lie in the future" in data.drop("/files", "m.csv", meter("2025-06-05", 1)).text
    preview = data.drop("/files", "m.csv", meter(D1, 1))
    assert "New values: 0. Stored values that it revises: 2." in preview.text
    assert re.search(r"14 May, 12:00 PV output \(pv_mwh\) [\d.]+ 1.500", preview.text)
    assert nets(preview)[1] < nets(preview)[0]
    desk.api.post(f"{PLANT}/files", files={"file": ("other.csv", meter(D1, 2))})
    assert "Revised values: 2 → 1" in preview.confirm().text


def test_today_adds_up_the_orders_and_offers_to_plan_a_day_that_has_begun(desk):
    bid = [period["bid_mwh"] for period in desk.api.get(f"{PLANT}/days/{D2}").json()["periods"]]
    sales = [mwh for mwh in bid if mwh > 0]
    page = Tab.open(desk.api, f"{SITE}/days/{D2}")
    assert f"Orders to sell: {len(sales)}, for {round(sum(sales), 3):g} MWh" in page.text
    desk.desk.replayed = at(date(2025, 5, 16), "08:00")
    page = Tab.open(desk.api, SITE)
    assert "Today has no plan" in page.text and page.fields("/plan", 1)["day"] == "2025-05-16"


def test_backtests_of_the_same_days_stand_side_by_side_and_one_that_was_cut_leaves_a_trace(desk):
    site = load_site(desk.folder / "plant")
    for strategy, gain in (("arbitrage", 100), ("balancing", 200), ("combined", None)):
        folder = backtests.begin(site, backtests.Order(D1, D2, (strategy,), "olha", MORNING))
        if gain:
            for name in ("report.html", "report.xlsx", "summary.json"):
                (folder / name).write_text(json.dumps({"strategies": {strategy: {"gain": gain}}}))
            backtests.finish(folder)
    page = Tab.open(desk.api, f"{SITE}/money")
    assert re.search("Combined It had not finished.*Balancing: \\+200.*Arbitrage: \\+100", page.text)
    files = re.findall(r'href="([^"]+summary.json)"', page.html)
    assert [list(desk.api.get(file).json()["strategies"]) for file in files] == [["balancing"], ["arbitrage"]]
    assert files[0].endswith(f"/{D1}_{D2}/summary.json")


def test_a_companys_members_take_files_outages_and_settings_at_the_desk(tmp_path):
    folder = write_company(tmp_path / "company", {key: {"pv": PV} for key in ("east", "north")})
    sunbid.plan(folder, D1, now=eve(D1))
    with serving(tmp_path, at(D2, "09:00"), company=None) as desk:
        trader = desk.logged_in(role="trader", sites=["company"])
        for page in ("", "/position", "/change", "/fills", "/data", "/settings", ":east", ":east/data"):
            assert trader.get(f"/sites/company{page}").status_code == 200, page
        assert "east, north: There is too little history" in Tab.open(trader, f"/sites/company/days/{D1}").text
        meter = f"start,pv_mwh\n{D1}T11:00+03:00,1\n{D1}T12:00+03:00,1.5\n"
        assert "on its member's page" in Tab.open(trader, "/sites/company/data").drop("/files", "m.csv", meter).text
        before, after = nets(Tab.open(trader, "/sites/company:north/data").drop("/files", "m.csv", meter))
        assert after < before - 1000
        member = Tab.open(trader, "/sites/company/change").ask(member="north")
        member.ask(reason="a new inverter").send("/change")
        assert "North. The PV plant: 0% of its power" in Tab.open(trader, "/sites/company/change").text
        assert logged(desk, "outage")[0].startswith("north: pv")
        Tab.open(trader, "/sites/company:east/settings").send("settings", export_limit_mw="8")
        assert load_site(folder).members["east"].grid.export_limit_mw == 8
        assert desk.with_role("viewer", "company").get("/api/v1/sites/company:west/status").status_code == 404
