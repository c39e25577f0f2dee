"""Closing a month, its corrections, its budget and its workbook, on a live site."""

import shutil
import subprocess
from datetime import date
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from pytest import approx

import sunbid
from sunbid.common.periods import DAY
from sunbid.services.money import site_money
from tests.services.live import Live, at, eve
from tests.simulated import frame_for

APRIL_29, APRIL_30, MAY_1 = (date(2025, 4, 29) + number * DAY for number in range(3))
LATER = at(date(2025, 6, 2), "08:00")
SETTINGS = {
    "market": {"vat_share": 0.2, "revenue_levy_share": 0.032, "fee_per_mwh": 7.0},
    "battery": {"wear_cost_per_mwh": 250.0},
    "budget": [
        {"month": "2025-04", "pv_mwh": 1500, "net": 6_000_000},
        {"month": "2025-05", "pv_mwh": 3100, "net": 9_300_000, "imbalance_cost": 620_000, "battery_income": 310_000},
    ],
}


@pytest.fixture(scope="module")
def settled(tmp_path_factory):
    """Two final days of April and one of May."""
    live = Live(tmp_path_factory.mktemp("closing") / "site", frame=frame_for("producer", APRIL_29 - 6 * DAY, MAY_1))
    live.set(**SETTINGS)
    for day in (APRIL_29, APRIL_30, MAY_1):
        live.run(day)
    live.catch_up(LATER)
    return live


@pytest.fixture
def live(settled, tmp_path):
    return Live(shutil.copytree(settled.folder, tmp_path / "site"), frame=settled.frame)


def halve_the_meter(live, day, name="corrected.csv"):
    live.drop(name, live.part(day, "pv_mwh") / 2)


def test_a_closed_month_never_changes_and_each_correction_is_carried_once(live, cli):
    def run(command, month, *more):
        return cli(command, live.folder, "--month", month, "--now", LATER.isoformat(), "--json", *more).json

    files = [live.folder / "out" / "2025-04" / name for name in ("report.html", "report.xlsx")]
    closed = run("close", "2025-04", "--by", "olha")
    assert "closed with days that are missing or not final: 28" in str(closed["notes"])
    frozen = [file.read_bytes() for file in files]

    halve_the_meter(live, APRIL_29)
    live.set(**SETTINGS | {"budget": [], "market": SETTINGS["market"] | {"vat_share": 0.1}})
    again = run("close", "2025-04")
    assert (again["net"], again["account"], again["closed_by"]) == (closed["net"], closed["account"], "olha")
    assert run("report", "2025-04")["net"] == site_money(live.site).months[0].net == closed["net"]
    assert [file.read_bytes() for file in files] == frozen
    first = again["corrections"][0]
    assert (first["day"], first["cause"], first["sources"]) == ("2025-04-29", "meter readings", ["inbox/corrected.csv"])
    assert (
        first["difference"]
        == approx(first["after"] - first["before"])
        == approx(sum(first["lines"].values()), abs=0.05)
    )
    assert first["difference"] < 0

    assert run("report", "2025-05")["corrections"] == again["corrections"]
    page = (live.folder / "out/2025-05/report.html").read_text("utf-8")
    assert "meter readings (inbox/corrected.csv)" in page
    assert f"{-0.1 * sum(one['lines']['deficit_cost'] for one in again['corrections']):,.2f}" in page
    assert run("close", "2025-05")["carried"] == again["corrections"]
    assert (
        "2025-04-29: meter readings" in cli("report", live.folder, "--month", "2025-05", "--now", LATER.isoformat()).out
    )
    live.drop("prices.csv", live.part(APRIL_30, "imbalance_price") + 9000)
    assert run("report", "2025-05")["corrections"] == again["corrections"]
    assert [(one["day"], one["cause"]) for one in run("report", "2025-06")["corrections"]] == [
        ("2025-04-30", "imbalance prices")
    ]

    refused = cli("reopen", live.folder, "--month", "2025-04", "--reason", "The meter")
    assert (refused.code, refused.err[:20]) == (2, "Reopen 2025-05 first")
    since = sum(one["difference"] for one in run("close", "2025-04")["corrections"])
    for month in ("2025-05", "2025-04"):
        run("reopen", month, "--reason", "The meter")
    assert run("report", "2025-05")["corrections"] == []
    anew = run("close", "2025-04")
    assert (anew["net"], anew["corrections"]) == (approx(closed["net"] + since, abs=0.001), [])
    assert anew["reopenings"][0]["reason"] == "The meter"


def test_a_correction_that_is_taken_back_is_none_and_the_tables_are_as_closed(live, cli):
    net = sunbid.close(live.folder, "2025-04", now=LATER)["net"]
    halve_the_meter(live, APRIL_30)
    sunbid.settle(live.folder, now=LATER)
    books = sunbid.books(live.folder, last=APRIL_30)
    assert books.days["net"].round(2).sum() == approx(net, abs=0.001) == approx(books.periods["net"].sum(), abs=0.02)
    assert books.corrections["day"].tolist() == [APRIL_30]
    assert cli("withdraw", live.folder, "corrected.csv", "--now", LATER.isoformat()).code == 0
    assert sunbid.close(live.folder, "2025-04", now=LATER)["corrections"] == []


@pytest.mark.parametrize("role", ["producer", "consumer"])
def test_a_month_with_readings_but_no_plan_has_a_report(tmp_path, role):
    live = Live(tmp_path / "site", role, frame=frame_for(role, APRIL_29 - 6 * DAY, MAY_1 + DAY))
    live.set()
    live.run(APRIL_30)
    live.catch_up(LATER)
    report = sunbid.report(live.folder, "2025-05", now=LATER)
    assert (report["days"][0]["day"], report["days_planned"]) == ("2025-05-01", 0)
    assert role == "consumer" or "left out: 2025-05-01 – 2025-05-02" in str(report["notes"])
    assert "How good the forecasts were" not in Path(report["page"]).read_text("utf-8")


def test_only_a_month_that_is_over_and_has_days_closes_and_reopening_needs_a_reason(live):
    for call, words in (
        (lambda: sunbid.close(live.folder, "2025-05", now=at(date(2025, 5, 31), "23:59")), "before it is over"),
        (lambda: sunbid.close(live.folder, "2025-03", now=LATER), "nothing to close"),
        (lambda: sunbid.close(live.folder, "April"), "not a month"),
        (lambda: sunbid.reopen(live.folder, "2025-04", " "), "Give a reason"),
        (lambda: sunbid.reopen(live.folder, "2025-04", "Why not"), "is not closed"),
    ):
        with pytest.raises(sunbid.SunbidError, match=words):
            call()
    assert live.query("SELECT * FROM closings") == []


def test_the_gap_to_the_budget_is_split_into_parts_that_add_up(live):
    budget = sunbid.report(live.folder, "2025-05", now=LATER)["budget"]
    books = sunbid.books(live.folder)
    day = books.periods[books.periods["start"].dt.date == MAY_1]
    # A day has 300,000 on 100 MWh: 310,000 for the PV, less 20,000 for imbalances, plus 10,000 from the battery.
    lost = day["imbalance_mwh"] @ day["dam_price"] - day["surplus_revenue"].sum() + day["deficit_cost"].sum()
    shifted = (day["discharge_mwh"] - day["charge_mwh"]) @ day["dam_price"] - day["wear"].sum()
    output = day["pv_mwh"].sum() - day["curtailed_mwh"].sum()
    assert budget["gap"] == approx(
        {
            "prices": day["net"].sum() + lost - shifted - 3100 * output,
            "sunshine": 3100 * (day["pv_mwh"].sum() - 100),
            "outages_and_curtailment": -3100 * day["curtailed_mwh"].sum(),
            "imbalances": 20_000 - lost,
            "battery": shifted - 10_000,
        },
        abs=0.05,
    )
    assert sum(budget["gap"].values()) == approx(budget["month"]["net"] - 300_000, abs=0.001)
    assert budget["month"]["price"] == approx(day["net"].sum() / output, abs=0.01)
    year = budget["year_to_date"]
    assert (year["days"], year["budget_net"], year["budget_pv_mwh"]) == (3, 2 * 200_000 + 300_000, 2 * 50 + 100)
    assert year["net"] == approx(books.days["net"].sum(), abs=0.02)


def test_our_own_figures_reconcile_and_a_dearer_hour_is_found_without_a_write(live, cli, tmp_path):
    periods = sunbid.books(live.folder, last=APRIL_30).periods
    theirs = periods[["start", "cleared_mwh", "dam_sales", "fees"]].round({"dam_sales": 2, "fees": 2})
    theirs.loc[12, "dam_sales"] += 500
    theirs.to_csv(tmp_path / "act.csv", index=False)
    store = (live.folder / "sunbid.db").read_bytes()
    result = cli("reconcile", live.folder, tmp_path / "act.csv", "--month", "2025-04", "--out", tmp_path, "--json").json
    assert [line["agrees"] for line in result["lines"]] == [True, False, True]
    [hour] = pd.read_csv(tmp_path / "differences.csv").itertuples()
    assert (hour.start, hour.difference, hour.cause) == ("2025-04-29T12:00+03:00", -500, "price")
    assert (live.folder / "sunbid.db").read_bytes() == store
    account = sunbid.report(live.folder, APRIL_30, now=LATER)["account"]
    operator = account["counterparties"][0]["amount"]
    (tmp_path / "act.csv").write_text(f"line;amount\nAll;{account['net']}\nmarket_operator;{operator}\n")
    hints = "--as", "net", "--column", "All", "--decimal", "point"
    assert cli("reconcile", live.folder, tmp_path / "act.csv", "--month", "2025-04", *hints, "--json").json["agrees"]


def test_a_day_that_lacks_one_reading_names_its_hour_and_not_the_imbalance_prices(tmp_path):
    live = Live(tmp_path, frame=frame_for("producer", MAY_1 - 6 * DAY, MAY_1))
    live.set()
    live.run(MAY_1)
    live.frame.loc[live.starts(MAY_1)[14], "pv_mwh"] = None
    now = eve(MAY_1 + 2 * DAY)
    assert "it lacks pv_mwh (14:00)." in str(live.catch_up(now).notes[0])
    page = Path(sunbid.report(live.folder, MAY_1, now=now)["page"])
    assert "for lack of PV meter readings (14:00): 1 May." in page.read_text("utf-8")


@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
def test_libreoffice_works_out_the_workbooks_formulas_to_the_books(live, tmp_path):
    report = sunbid.report(live.folder, "2025-04", now=LATER)
    # openpyxl drops the results that are stored with the formulas, so LibreOffice has to find its own.
    written = openpyxl.load_workbook(live.folder / "out" / "2025-04" / "report.xlsx")
    assert all(cell.data_type == "f" for cell in (written["Summary"]["C5"], *written["By counterparty"][2][1:]))
    written.save(tmp_path / "bare.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    convert = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "worked", "bare.xlsx"]
    subprocess.run(convert, cwd=tmp_path, check=True, capture_output=True)
    worked = openpyxl.load_workbook(tmp_path / "worked" / "bare.xlsx", read_only=True, data_only=True)
    rows = {name: sums for name, *sums in worked["By counterparty"].values}
    account = report["account"]
    assert rows["Cash"] == approx([account[key] for key in ("cash", "vat", "cash_with_vat")], abs=0.001)
    assert rows["Net income"][0] == approx(report["net"], abs=0.001)
    stored = openpyxl.load_workbook(live.folder / "out" / "2025-04" / "report.xlsx", data_only=True)
    formulas = [
        (sheet.title, cell.coordinate) for sheet in written for row in sheet for cell in row if cell.data_type == "f"
    ]
    assert [worked[name][at].value for name, at in formulas] == approx(
        [stored[name][at].value for name, at in formulas], abs=0.001
    )
