"""The pages tell why the choice went as it did, and split the gain between the bid and the battery."""

import re
from dataclasses import replace
from functools import cache

import pandas as pd
import pytest
from pytest import approx

from sunbid.reports.day import write_day_page
from sunbid.reports.kit import Language
from sunbid.reports.month import MonthBooks, write_month_report
from sunbid.reports.outputs import plain_summary
from sunbid.reports.parts.choice import past_results_sentence
from sunbid.strategies.learning import Correction
from tests.helpers import make_site
from tests.reports.pages import check_page
from tests.reports.samples import LIVE, MAY, month_of, shown
from tests.simulated import frame_for, walked

SITE = make_site()


@cache
def runs():
    return walked(SITE, frame_for(), MAY, 4, LIVE)


def test_the_summary_splits_the_gain_and_sums_up_each_candidate():
    summary, days = plain_summary(month_of(SITE, runs())), runs()["daily-choice"]
    own, choices = summary["strategies"]["daily-choice"], summary["choices"]["daily-choice"]
    assert own["bid_gain"] == approx(sum(day.bid_gain for day in days)) != 0
    assert own["bid_gain"] + own["battery_gain"] == approx(own["gain"])
    assert list(choices) == ["arbitrage", "balancing", "combined"]
    assert sum(each["days_chosen"] for each in choices.values()) == 4
    assert choices["balancing"]["result"] == approx(sum(day.shadows["balancing"].result for day in days))


def test_the_months_page_gives_both_parts_and_every_candidates_result(browser, tmp_path):
    days = runs()["daily-choice"]
    seen = check_page(browser, write_month_report(MonthBooks(SITE, MAY, month_of(SITE, runs()), None), tmp_path))
    bid_gain = sum(day.bid_gain for day in days)
    gain = sum(day.net - plain.net for day, plain in zip(days, runs()["no-battery"], strict=True))
    assert seen.figures["Gain"] == shown(gain, signed=True)
    assert f"From the bid: {shown(bid_gain, signed=True)}" in seen.text
    assert f"From the battery: {shown(gain - bid_gain, signed=True)}" in seen.text
    assert shown(sum(day.shadows["balancing"].result for day in days)) in seen.text


def test_the_workbook_does_not_call_the_bids_gain_the_batterys(tmp_path):
    workbook = write_month_report(MonthBooks(SITE, MAY, month_of(SITE, runs()), None), tmp_path).with_suffix(".xlsx")
    summary = pd.read_excel(workbook, "Summary", header=3, index_col=0, engine="calamine")["Daily choice"]
    assert summary["Gain, UAH"] == approx(summary["From the bid, UAH"] + summary["From the battery, UAH"])
    days = pd.read_excel(workbook, "Days", engine="calamine")
    assert days["Gain, UAH"].sum() == approx(summary["Gain, UAH"])


@pytest.mark.parametrize("lang", ["en", "uk"])
def test_the_days_page_shows_the_correction_and_how_the_others_would_have_done(browser, tmp_path, lang):
    last, plan = runs()["daily-choice"][0], runs()["daily-choice"][-1].plan
    page = write_day_page(SITE, plan, tmp_path, last=last, last_baseline=runs()["no-battery"][0], lang=lang)
    text = check_page(browser, page).text
    if lang == "uk":
        assert re.findall("[A-Za-z]+", text) == ["Test", "site", "sunbid"]
        assert "Від заявки" in text
    else:
        assert shown(plan.corrections["balancing"].amount, signed=True) in text
        assert "In simulation" in text
        assert f"brought {shown(last.bid_gain, signed=True)} UAH" in text


def test_the_page_says_so_when_past_results_overturned_the_forecasts():
    lang, plan = Language.of(SITE), runs()["daily-choice"][-1].plan
    nets = {"arbitrage": 100.0, "combined": 95.0}
    corrections = {"arbitrage": Correction(0.0, 9, 1.0), "combined": Correction(-20.0, 9, 0.0)}
    overturned = replace(plan, choice="arbitrage", expected_nets=nets, corrections=corrections)
    assert "On the forecasts alone “Combined” leads" in past_results_sentence(lang, overturned)[0]
    assert past_results_sentence(lang, plan) == []
