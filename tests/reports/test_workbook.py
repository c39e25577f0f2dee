import os
import subprocess
import sys
import zipfile
from dataclasses import replace
from datetime import date, datetime
from functools import partial

import openpyxl
import pandas as pd
import pytest

from sunbid.common.notes import Note
from sunbid.reports.month import MonthBooks, write_month_report
from sunbid.reports.outputs import write_backtest, write_backtest_workbook
from sunbid.settlement.ledger import AGREED, MONEY_IN, MONEY_OUT
from tests.helpers import ROOT
from tests.reports.samples import UNMETERED_DAY, every_strategy, four_weeks, live_days, month_of, plant

read_excel = partial(pd.read_excel, engine="calamine")


def workbook_of(results, folder, lang=None):
    return write_backtest_workbook(results, folder, lang)


@pytest.fixture(scope="module")
def workbook(tmp_path_factory):
    return workbook_of(four_weeks(), tmp_path_factory.mktemp("workbook"))


def test_every_sheet_adds_up_to_the_ledger(workbook):
    nets = four_weeks().periods.groupby("strategy", sort=False)["net"].sum()
    summary = read_excel(workbook, "Summary", header=3, index_col=0)
    days, periods = (read_excel(workbook, sheet) for sheet in ("Days", "Periods"))
    assert list(summary.loc["Net income, UAH"]) == pytest.approx(list(nets), abs=0.005)
    lines = summary.loc["Day-ahead sales, UAH":"Battery wear, UAH"]
    assert len(lines) == len(set(MONEY_IN + MONEY_OUT) - set(AGREED))
    assert list(lines.sum()) == pytest.approx(list(nets), abs=0.005)
    for sheet in (days, periods):
        assert sheet["Net income, UAH"].sum() == pytest.approx(nets["daily-choice"], abs=0.005)
        assert sheet["Net income: No battery, UAH"].sum() == pytest.approx(nets["no-battery"], abs=0.005)
    gain = nets["daily-choice"] - nets["no-battery"]
    assert days["Running total of the gain, UAH"].iloc[-1] == pytest.approx(gain, abs=0.005)


def test_dates_are_dates_headers_are_frozen_and_an_unsettled_day_is_empty(workbook):
    book = openpyxl.load_workbook(workbook)
    assert [book[name].freeze_panes for name in ("Summary", "Days", "Periods", "Settings")] == ["B5", "B2", "B2", "B2"]
    days = {row[0].date(): row for row in book["Days"].iter_rows(min_row=2, values_only=True)}
    assert (days[UNMETERED_DAY][1], days[UNMETERED_DAY][4]) == ("not settled", None)
    assert book["Summary"]["A3"].value == "Simulated data"
    assert ("battery.energy_mwh", 2, "MWh") in book["Settings"].values


def test_the_charts_point_at_the_gains(workbook):
    book = openpyxl.load_workbook(workbook)
    ranges = [chart.series[0].val.numRef.f for chart in book["Summary"]._charts]
    assert ranges == ["Days!$G$2:$G$24", "Summary!$C$6:$F$6"]
    assert (book["Days"]["G1"].value, book["Summary"]["A6"].value) == (
        "Running total of the gain, UAH",
        "Battery's gain, UAH",
    )


def test_the_hour_that_happens_twice_is_told_apart_by_its_offset(tmp_path):
    site, runs = live_days(first=date(2025, 10, 26), count=1, minutes=15)
    page = write_month_report(MonthBooks(site, date(2025, 10, 1), month_of(site, runs), None), tmp_path)
    rows = [row[:3] for row in openpyxl.load_workbook(page.with_suffix(".xlsx"))["Periods"].values]
    three = datetime(2025, 10, 26, 3)
    assert [row for row in rows if row[0] == three] == [(three, 3, 13), (three, 2, 17)]


@pytest.mark.parametrize("name", ["=1+1", "<r><t>&</t></r>", "https://example.org", "{=1+1}"])
def test_a_users_text_stays_text(tmp_path, name):
    notes = {Note("{file} holds no values.", {"file": name}): ()}
    results = replace(every_strategy("producer"), site=plant(name=name), notes=notes)
    cells = [cell for sheet in openpyxl.load_workbook(workbook_of(results, tmp_path)) for row in sheet for cell in row]
    found = [cell for cell in cells if str(cell.value).startswith(name)]
    assert [(cell.data_type, cell.hyperlink) for cell in found] == [("s", None)] * 3


def test_a_feeds_address_stays_out_of_the_workbook(tmp_path):
    site = plant(feeds={"entsoe": {"base_url": "https://private.example.org"}})
    with zipfile.ZipFile(workbook_of(replace(every_strategy("producer"), site=site), tmp_path)) as book:
        texts = book.read("xl/sharedStrings.xml").decode()
    assert "battery.power_mw" in texts
    assert "private.example" not in texts


def test_a_consumers_workbook_is_in_bills_and_in_ukrainian(tmp_path):
    results = every_strategy("consumer")
    sheets = read_excel(workbook_of(results, tmp_path, "uk"), sheet_name=None)
    assert list(sheets) == ["Підсумок", "Доби", "Періоди", "Налаштування", "Примітки"]
    bill = -results.days.query("strategy == 'daily-choice'")["net"].sum()
    assert sheets["Періоди"]["Витрати, грн"].sum() == pytest.approx(bill)
    assert not sheets["Періоди"].columns.str.contains("Заявка|ебаланс").any()


def test_another_process_writes_the_same_bytes(tmp_path):
    results = every_strategy("producer")
    pd.to_pickle(results, tmp_path / "results.pickle")
    write_backtest(results, tmp_path / "here")
    script = (
        "import pathlib, sys, pandas; from sunbid.reports.outputs import write_backtest as write;"
        "folder = pathlib.Path(sys.argv[1]); write(pandas.read_pickle(folder / 'results.pickle'), folder / 'there')"
    )
    environment = os.environ | {"PYTHONHASHSEED": "1", "TZ": "Asia/Tokyo", "LANG": "de_DE.UTF-8"}
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True, cwd=ROOT, env=environment)
    for name in ("report.html", "report.xlsx"):
        assert (tmp_path / "here" / name).read_bytes() == (tmp_path / "there" / name).read_bytes()
