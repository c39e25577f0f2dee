"""The backtest's and the month's reports, as Chromium shows them."""

import re
from dataclasses import replace
from datetime import date

import pytest

from sunbid.common.notes import Note
from sunbid.reports.kit import Bar, Bars, Language
from sunbid.reports.month import MonthBooks, write_month_report
from sunbid.reports.outputs import write_backtest_page
from sunbid.reports.parts.data import ReportData
from sunbid.reports.parts.reasons import why_it_gained
from sunbid.studies.results import collect
from sunbid.studies.summary import totals
from tests.reports.pages import check_page
from tests.reports.samples import LIVE, MAY, every_strategy, four_weeks, live_days, month_of, plant, shown, without
from tests.simulated import frame_for, walked

SCRIPT = "</script><script>alert(1)</script><img src=x>"


def test_the_backtests_page_gives_the_ledgers_totals_and_prints_on_a4(browser, tmp_path):
    results = four_weeks()
    written = write_backtest_page(results, tmp_path / "out")
    # It must work when it is sent on alone.
    seen = check_page(browser, written.rename(tmp_path / "alone.html"), printed=True)
    nets = results.periods.groupby("strategy")["net"].sum()
    assert seen.figures["Net income"] == shown(nets["daily-choice"])
    assert seen.figures["Battery's gain"] == shown(nets["daily-choice"] - nets["no-battery"], signed=True)
    for row in totals(results).drop("no-battery").itertuples():
        assert f"{shown(row.gain_low)} to {shown(row.gain_high)}" in seen.text
        assert shown(row.net) in seen.text
    assert "1 day is left out of all sums for lack of PV meter readings: 3 May." in seen.printed[0]
    assert "Simulated data" in seen.printed[0]
    assert re.findall(r"Table (\d)\.", seen.text) == list("123456")
    assert "Same as two days before" in seen.text
    assert len(seen.charts) == 7
    assert (tmp_path / "alone.html").stat().st_size < 8e6


def test_a_ukrainian_page_has_no_english_and_a_users_text_stays_text(browser, tmp_path):
    results, note = every_strategy("producer"), Note("{file} holds no values.", {"file": SCRIPT})
    site = plant(name=SCRIPT, report={"eur_rate": 50.0, "language": "uk"})
    results = replace(results, site=site, notes={note: ()}, prices_known=True)
    seen = check_page(browser, write_backtest_page(results, tmp_path))
    assert seen.text.count(SCRIPT) == 3
    everything = " ".join([seen.text.replace(SCRIPT, ""), *(text for chart in seen.charts for text in chart["text"])])
    latin = {"EUR", "MAE", "RMSE", "MBE", "nMAE", "nRMSE", "pinball", "loss", "sunbid"}
    assert set(re.findall("[A-Za-z]+", everything)) <= latin
    net = totals(results)["net"]["daily-choice"]
    assert seen.figures["Чистий дохід"] == shown(net).replace(",", " ")
    assert f"{shown(net / 50).replace(',', ' ')} EUR" in seen.text
    for words in ("Ціни відомі наперед", "РДН", "ВДР", "небаланс", "УЗЕ", "1 EUR = 50 грн"):
        assert words in seen.text
    for amount in results.gap.values():
        assert shown(amount, signed=True).replace(",", " ").replace("+0", "0").replace("−0", "0") in seen.text


def test_a_consumer_reads_of_the_bill_the_saving_and_the_import_limit(browser, tmp_path):
    results = every_strategy("consumer")
    seen, total = check_page(browser, write_backtest_page(results, tmp_path)), totals(results).loc["daily-choice"]
    assert seen.figures["Bill"] == shown(-total["net"])
    assert seen.figures["Saved by the battery"] == shown(total["gain"], signed=True)
    assert float(seen.figures["Load past the import limit"]) == pytest.approx(total["over_limit_mwh"], rel=0.01)
    top = seen.text[: seen.text.index("Where the saving came from")]
    assert "past its import limit" in top
    assert "Same as the week before" in top
    assert not re.search(r"\b(bid|imbalance)", seen.text, re.IGNORECASE)


def test_a_battery_alone_has_no_word_of_pv(browser, tmp_path):
    results = every_strategy("storage")
    seen = check_page(browser, write_backtest_page(results, tmp_path))
    assert seen.figures["Net income"] == shown(totals(results)["net"]["daily-choice"])
    assert "PV" not in seen.text


@pytest.mark.parametrize("others", [(), ("perfect",), ("balancing",), ("intraday", "perfect")])
def test_any_subset_of_strategies_makes_a_report(tmp_path, others):
    whole, names = every_strategy("producer"), ["no-battery", *others]
    periods, days = (table[table["strategy"].isin(names)] for table in (whole.periods, whole.days))
    results = replace(whole, periods=periods, days=days, gap={})
    page = write_backtest_page(results, tmp_path).read_text(encoding="utf-8")
    assert f"<b>{shown(totals(results)['net'][results.main_strategy])}</b>" in page
    assert ("Mean charging price" in page) == (results.main_strategy != "no-battery")
    assert ("less an assumed 150" in page) == ("intraday" in others)


def test_a_month_is_compared_with_the_last_by_its_mean_day(browser, tmp_path):
    site, runs = live_days()
    april, may = month_of(site, runs, slice(2)), month_of(site, runs, slice(2, None))
    page = write_month_report(MonthBooks(site, MAY, may, april), tmp_path, "uk")
    seen, nets = check_page(browser, page, printed=True), [day.net for day in runs["daily-choice"]]
    change = f"{100 * (sum(nets[2:]) / 3 / (sum(nets[:2]) / 2) - 1):+.1f}%"
    assert seen.figures["Травень проти квітня"] == change.replace("-", "−").replace(".", ",")
    assert page == tmp_path / "2025-05" / "report.html"
    assert not (tmp_path / "assets").exists()
    assert "попередньо" not in seen.text


def test_a_month_of_one_provisional_quarter_hourly_day_says_so(browser, tmp_path):
    site, runs = live_days(first=date(2025, 10, 26), count=1, minutes=15)
    results = month_of(site, runs, stage="provisional")
    seen = check_page(browser, write_month_report(MonthBooks(site, date(2025, 10, 1), results, None), tmp_path))
    assert seen.figures["Net income"] == shown(runs["daily-choice"][0].net)
    assert seen.figures["October against September"] == "—"
    assert "provisional Imbalance prices are still awaited for 1 day." in seen.text
    assert "worst day" not in seen.text
    assert "Net income by day" in [chart["title"] for chart in seen.charts]


def test_a_month_with_no_settled_day_shows_no_money_and_says_why(browser, tmp_path):
    site = plant()
    results = collect(site, walked(site, without(without(frame_for(), "pv_mwh", MAY), "dam_price", MAY), MAY, 1, LIVE))
    seen = check_page(browser, write_month_report(MonthBooks(site, MAY, results, results), tmp_path))
    assert seen.figures == {}
    assert "No day is settled yet" in seen.text
    assert "for lack of PV meter readings, day-ahead prices: 1 May." in seen.text


def test_a_month_with_no_days_still_has_its_page_and_workbook(browser, tmp_path):
    page = write_month_report(MonthBooks(plant(), MAY, None, None), tmp_path)
    assert "There is no record of any day in this month." in check_page(browser, page).text
    assert page.with_suffix(".xlsx").is_file()


def test_many_warnings_do_not_bury_the_figures_and_none_is_lost(tmp_path):
    site, runs = live_days()
    notes = {Note(f"Fault {letter}."): (MAY,) for letter in "ABCDE"}
    results = replace(month_of(site, runs, slice(2, None, 2)), notes=notes)
    top, _, rest = (
        write_month_report(MonthBooks(site, MAY, results, None), tmp_path).read_text("utf-8").partition("<section")
    )
    assert "There is no record of these days: 2 May." in top
    assert re.findall(r"Fault (\w)", top) == ["A"]
    assert "4 more warnings are at the end of the page." in top
    assert re.findall(r"Fault (\w)", rest) == list("ABCDE")


def test_a_loss_and_a_month_of_next_to_nothing_are_told_without_absurd_shares(tmp_path):
    site, runs = live_days()

    def earning(days, nets):
        results = month_of(site, runs, days)
        daily = results.days["strategy"].map(nets)
        periods = results.periods.assign(net=results.periods["strategy"].map(nets) / 24)
        return replace(results, days=results.days.assign(net=daily), periods=periods)

    april = earning(slice(2), {"no-battery": 0.1, "daily-choice": 0.1})
    may = earning(slice(2, 3), {"no-battery": -600.0, "daily-choice": -200.0})
    page = write_month_report(MonthBooks(site, MAY, may, april), tmp_path).read_text("utf-8").replace("\u00a0", " ")
    assert "the site earned −200 UAH. That is 400 UAH better than without the battery." in page
    assert not re.search(r"\d,\d{3}\.\d%", page)


def test_more_curtailment_at_negative_prices_is_not_called_pv_that_was_spared():
    results = every_strategy("producer")
    day = ReportData(results, Language("en", "UAH")).periods("no-battery").iloc[:24].assign(dam_price=-500.0)
    text = why_it_gained(
        results.site, Language("en", "UAH"), day.assign(curtailed_mwh=day["curtailed_mwh"] + 1), day, 0
    )
    assert "Curtailing PV in cheaper hours brought 12,000\u00a0UAH." in text


def test_a_rounding_error_draws_no_bar():
    assert Bars("", "UAH", [Bar("Other", 1e-5, "0")]).place(1e-5) == 0


@pytest.mark.parametrize("luck", [0, 1e5])
def test_perfect_is_called_a_ceiling_only_while_nothing_passes_it(tmp_path, luck):
    results = every_strategy("producer")
    periods = results.periods.assign(net=results.periods["net"] + luck * (results.periods["strategy"] == "combined"))
    page = write_backtest_page(replace(results, periods=periods), tmp_path).read_text("utf-8")
    assert ("a ceiling that" in page, "of the ceiling" in page, "lucky" in page) == (not luck, not luck, bool(luck))
