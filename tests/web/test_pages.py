"""The pages for other kinds of site, and on input and settings that are wrong."""

import re
import shutil

import pytest

from sunbid.common.columns import COLUMNS
from tests.services.live import D1, D2, D3, Live, at
from tests.web.served import PLANT, post_form, serving

PAGES = ["", f"/days/{D1}", f"/days/{D2}", "/days/2025-10-26", "/change", "/fills", "/data", "/money", "/settings"]
PAGES += ["/position", f"/position?day={D1}", f"/position?day={D3}", "/position?day=2025-10-26", "/money/2025-05"]


@pytest.mark.parametrize("role", ["consumer", "storage"])
def test_every_page_serves_other_roles(tmp_path, role):
    live = Live(tmp_path / "made", role, simulated=True)
    live.run(D1)
    live.run(D2)
    live.catch_up(at(D2, "09:00"))
    change = f"/change?kind=override&part=battery&start={D2}T19:00&end={D2}T20:00&value=0&reason=x"
    with serving(tmp_path, at(D2, "09:00"), plant=live.folder) as desk:
        for page in [*PAGES, change]:
            for code, label in (("en", "Simulated data"), ("uk", "Змодельовані дані")):
                reply = desk.api.get(f"/sites/plant{page}", headers={"Accept-Language": code})
                assert (reply.status_code, label in reply.text) == (200, True), page
        assert "Expected after" in desk.api.get(f"/sites/plant{change}").text
        assert desk.api.get("/money").status_code == 200


def test_the_hour_that_comes_twice_has_two_rows_of_fills(desk):
    page = desk.api.get("/sites/plant/fills?day=2025-10-26").text
    assert page.count('name="day-ahead-mwh-') == 25 and "03:00*" in page


@pytest.mark.parametrize(("code", "charging"), [("en", "Battery charging"), ("uk", "Заряджання УЗЕ")])
def test_every_column_is_offered_in_plain_words(desk, code, charging):
    trader = desk.logged_in()
    unnamed = {"files": ("logger.csv", "start,value\n2025-06-01T10:00+03:00,1\n2025-06-01T11:00+03:00,2\n")}
    address = post_form(trader, "/sites/plant/data/files", {}, files=unnamed).headers["location"]
    page = trader.get(address, headers={"Accept-Language": code}).text
    offered = {column: name for name, column in re.findall(r">([^<>]+) \((\w+)\)</option>", page)}
    assert list(offered) == list(COLUMNS)
    assert offered["charge_mwh"] == charging


def test_a_wrong_entry_is_told_and_changes_nothing(desk):
    trader, before = desk.logged_in(), desk.fingerprint()
    names = ["day", "version", "kind", "part", "start", "end", "value", "reason", "outage", "column", "first", "last"]
    names += ["month", "strategy", "name", "role", "battery_energy_mwh"]
    actions = ["plan", "clear", "submit", "change", "change/end", "fills", "fills/file", "data/files", "data/rule"]
    actions += ["report", "backtest", "settings"]
    for typed in ("", "<b>ніщо</b>", "9" * 400, "0001-01-01"):
        fields = dict.fromkeys(names, typed)
        for path in [*(f"/sites/plant/{action}" for action in actions), "/new", "/people/token", "/people/invite"]:
            reply = post_form(trader, path, fields)
            assert 400 <= reply.status_code < 500 and "<b>ніщо" not in reply.text, (path, typed[:20])
        for page in PAGES:
            assert trader.get(f"/sites/plant{page}", params=fields).status_code < 500, (page, typed[:20])
    assert {file: digest for file, digest in desk.fingerprint().items() if file.suffix != ".lock"} == {
        file: digest for file, digest in before.items() if file.suffix != ".lock"
    }


def test_one_sites_broken_settings_hide_no_other(planned_folder, tmp_path):
    with serving(tmp_path, plant=planned_folder, other=planned_folder) as desk:
        for name in ("plant", "other"):
            (tmp_path / name / "site.toml").write_text("name = ")
        (tmp_path / "other" / ".site.last-good.toml").unlink()
        page = desk.api.get("/").text
        assert "the last good ones are used" in page and page.count("not valid TOML") == 2
        assert [bool(site["error"]) for site in desk.api.get("/api/v1/sites").json()] == [False, True]
        assert desk.api.post(f"{PLANT}/setpoint").json()["given"]


def test_reports_and_checks_are_jobs_that_lead_to_their_pages(planned_folder, tmp_path):
    live = Live(tmp_path / "made")
    shutil.copytree(planned_folder, live.folder, dirs_exist_ok=True)
    live.hand_over(at(D3, "09:00"))
    with serving(tmp_path, at(D3, "09:00"), plant=live.folder) as desk:
        jobs = [desk.api.post(f"{PLANT}/{path}?wait=120").json() for path in ("reports/2025-05", "checks")]
        assert jobs[0]["result"]["net"] == desk.api.get(f"{PLANT}/money").json()["months"][0]["net"]
        report, checked = (desk.api.get(f"/sites/plant/jobs/{job['id']}", follow_redirects=True) for job in jobs)
        assert report.url.path.endswith("2025-05/report.html") and "Values in doubt" in checked.text
        failed = desk.api.post(f"{PLANT}/clearings/2025-07-01?wait=120").json()
        assert (failed["state"], "has no plan" in failed["error"]) == ("failed", True)
