"""The Money page: the report for anyone who may see it, closing and reopening, a statement, and the budget."""

import shutil
from datetime import date

import pytest

from sunbid.services.money import site_money
from sunbid.site import load_site
from tests import steps
from tests.services.live import D1, D2, Live, at
from tests.web.served import Tab, post_form, serving

JUNE = at(date(2025, 6, 20), "08:00")
MONEY = "/sites/plant/money"


@pytest.fixture(scope="module")
def settled(planned_folder, tmp_path_factory):
    live = Live(shutil.copytree(planned_folder, tmp_path_factory.mktemp("money") / "plant"))
    live.frame = live.frame[: at(D2, "23:00")]
    live.catch_up(JUNE)
    return live


@pytest.fixture
def desk(settled, tmp_path):
    with serving(tmp_path, JUNE, plant=settled.folder) as served:
        yield served


def test_a_viewer_gets_the_report_in_her_language_as_files_named_for_the_site_and_month(desk):
    viewer = desk.logged_in(role="viewer")
    before = desk.fingerprint()
    money = Tab.open(viewer, MONEY)
    assert "These days are not settled, and are in none of the sums: 1–13 May, 16–31 May." in money.text
    assert "Close the month" not in money.text
    page, workbook = (viewer.get(f"{MONEY}/2025-05.{kind}?lang=uk") for kind in ("html", "xlsx"))
    assert page.headers["content-disposition"].endswith("plant-2025-05.html")
    assert workbook.headers["content-disposition"].endswith("plant-2025-05.xlsx")
    assert "Для бухгалтера" in page.text and f'href="{desk.url}{MONEY}/2025-05"' in page.text
    assert "<script src" not in page.text.partition("<script>")[0] and "Plotly.react" in page.text
    assert post_form(viewer, f"{MONEY}/2025-05/close", {}).status_code == 403
    assert desk.fingerprint() == before


def test_a_month_is_closed_at_the_sum_that_was_seen_and_a_ruling_is_never_silent(desk, cli):
    person = desk.logged_in()
    site = load_site(desk.folder / "plant")
    net = site_money(site).months[0].net
    asked = Tab.open(person, MONEY).send("/close")
    assert f"{net:,.2f} UAH" in asked.text and site_money(site).months[0].closed_at is None
    assert "Closed on 20 June 2025 at 08:00 (olha)" in asked.send("/close").text
    assert "closed meanwhile" in asked.send("/close").text
    assert "← Back" in person.get("/sites/plant/out/2025-05/report.html").text

    assert cli("reject", site.folder, "pv_mwh", f"{D1}T12:00", "--now", JUNE.isoformat()).code == 0
    assert "The record has changed since these days were last settled" in Tab.open(person, MONEY).text
    steps.settle_due(site, JUNE)
    money = Tab.open(person, MONEY)
    assert "The record has changed" not in money.text and "14 May 2025: meter readings" in money.text
    assert site_money(site).months[0].net == net

    assert money.send("/reopen").marked == ["reason"]
    reopened = money.send("/reopen", reason="<b>A wrong meter").send("/reopen")
    assert "by olha: <b>A wrong meter" in reopened.text
    assert site_money(site).months[0].days_settled == 1
    assert [change["action"] for change in desk.api.get("/api/v1/log").json()[:2]] == ["reopening", "closing"]


def test_a_statement_is_compared_and_a_budget_reaches_the_report(desk):
    person = desk.logged_in()
    statement = {"file": ("act.csv", "стаття;сума\nЧистий дохід;1\n".encode())}
    compared = Tab(person, post_form(person, f"{MONEY}/2025-05/reconcile", {}, files=statement).text)
    assert "Lines that differ: 1 of 1." in compared.text
    junk = {"file": ("junk.csv", "foo,bar\nx,y\n")}
    refused = Tab(person, post_form(person, f"{MONEY}/2025-05/reconcile", {}, files=junk).text)
    assert "'monthly_fee'" in refused.text and "'export_mwh'" in refused.text

    budget = Tab.open(person, "/sites/plant/budget/2025")
    assert budget.send("budget/2025", **{"pv_mwh-2025-05": "3100"}).marked == ["net-2025-05"]
    budget.send("budget/2025", **{"pv_mwh-2025-05": "3100", "net-2025-05": "9 300 000"})
    assert "while your page was open" in budget.send("budget/2025", **{"net-2025-06": "1"}).text
    assert "Budget 600,000" in Tab.open(person, f"{MONEY}/2025-05").text
    Tab.open(person, "/sites/plant/budget/2025").send("budget/2025", **{"pv_mwh-2025-05": "", "net-2025-05": ""})
    assert load_site(desk.folder / "plant").budget == ()


def test_a_battery_is_priced_and_sized_at_the_desk(desk):
    person = desk.logged_in()
    page = "/sites/plant/investment"
    assert Tab.open(person, page).send("/terms", tax_rate="18").marked == ["capex_per_mwh"]
    terms = {"capex_per_mwh": "5 000 000", "tax_rate": "18", "horizon_years": "10"}
    Tab.open(person, page).send("/terms", **terms, **{"0.name": "Narrow", "0.gain_trend_per_year": "-8"})
    economics = load_site(desk.folder / "plant").economics
    assert (economics.tax_rate, economics.horizon_years, economics.scenarios[0].gain_trend_per_year) == (
        0.18,
        10,
        -0.08,
    )
    assert Tab.open(person, page).send("/size", capacities="2; 0").marked == ["capacities"]
    asked = {"first": str(D1), "last": str(D1), "capacities": "2", "c_rates": "0,5"}
    job = post_form(person, f"{page}/size", asked).headers["location"]
    assert desk.desk.jobs.get("plant", job.rpartition("/")[2], wait_seconds=120).error is None
    report = person.get(job, follow_redirects=True).text
    assert "Narrow" in report and f'href="{page}"' in report
    assert "cashflows.csv" in Tab.open(desk.logged_in("petro", "viewer"), page).text
