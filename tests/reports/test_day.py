"""The day's page and the index."""

import math
import re
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from sunbid.battery.physics import Schedule
from sunbid.common.notes import Note
from sunbid.reports.day import write_day_page
from sunbid.reports.index import write_index
from sunbid.reports.kit import Language, Page, Series, chart, write_page
from sunbid.reports.month import MonthBooks, write_month_report
from sunbid.reports.parts.reasons import what_was_chosen, why_it_was_chosen
from tests.reports.pages import check_page
from tests.reports.samples import MAY, live_days, shown


def page_of(out, site, runs, **options):
    """The plan of the last day, and the result of the first."""
    own = runs["daily-choice"]
    options = {"last": own[0], "last_baseline": runs["no-battery"][0]} | options
    return write_day_page(site, own[-1].plan, out, **options)


def test_the_days_page_gives_the_plan_the_choice_and_the_last_result(browser, tmp_path):
    site, runs = live_days()
    plan, last = runs["daily-choice"][-1].plan, runs["daily-choice"][0]
    page = page_of(tmp_path, site, runs, notes=[Note("The feed is down."), Note("A remark.", warning=False)])
    seen = check_page(browser, page, printed=True)
    assert page == tmp_path / "2025-05-03" / "index.html"
    assert seen.figures["Expected net income"] == shown(plan.expected_net)
    assert float(seen.figures["Bid to sell"]) == pytest.approx(plan.bid_mwh.clip(min=0).sum(), abs=0.05)
    assert seen.figures["Net income, 29 April"] == shown(last.net)
    assert seen.figures["Battery's gain"] == shown(last.net - runs["no-battery"][0].net, signed=True)
    lead = plan.expected_net - min(plan.expected_nets.values())
    order = [seen.text.index(words) for words in ("The feed is down.", f"earn {shown(lead)} UAH more", "A remark.")]
    assert order == sorted(order)
    assert len(seen.charts) == 7


def test_a_quarter_hourly_day_of_25_hours_in_ukrainian(browser, tmp_path):
    site, runs = live_days(first=date(2025, 10, 26), count=1, minutes=15)
    last = replace(runs["daily-choice"][0], stage="provisional")
    seen = check_page(browser, page_of(tmp_path, site, runs, last=last, lang="uk"))
    for words in ("03:00 (13)", "03:00* (17)", "23:45 (100)", "попередньо"):
        assert words in seen.text
    assert re.findall("[A-Za-z]+", seen.text) == ["Test", "site", "sunbid"]


def test_a_consumers_day_has_a_bill_and_no_bid(browser, tmp_path):
    site, runs = live_days("consumer", count=2)
    tight = site.model_copy(update={"grid": site.grid.model_copy(update={"import_limit_mw": 0.5})})
    seen = check_page(browser, page_of(tmp_path, tight, runs))
    assert seen.figures["Expected bill"] == shown(-runs["daily-choice"][-1].plan.expected_net)
    assert "expected to pass the import limit" in seen.text
    assert "past its import limit: 29 April" in seen.text
    assert not re.search(r"\b(bid|imbalance)", seen.text, re.IGNORECASE)


def test_a_safe_plan_and_an_unsettled_day_show_no_money(browser, tmp_path):
    site, runs = live_days("storage", count=2)
    plan = runs["no-battery"][-1].plan
    prices = replace(plan.forecast.prices, dam=np.zeros(24))
    safe = replace(
        plan, expected_nets={"no-battery": math.nan}, forecast=replace(plan.forecast, prices=prices, complete=False)
    )
    last = replace(runs["daily-choice"][0], stage="unsettled", gaps={"dam_price": 24})
    seen = check_page(browser, write_day_page(site, safe, tmp_path, last=last))
    assert seen.figures["Expected net income"] == "—"
    assert "29 April 2025 is not settled, for lack of day-ahead prices." in seen.text
    assert "the battery rests" in seen.text


def test_the_reason_names_the_hours_the_prices_and_the_shift_of_the_bid():
    site, runs = live_days()
    plan, lang, none = runs["daily-choice"][0].plan, Language.of(site), np.zeros(24)
    charge, discharge = np.isin(np.arange(24), [2, 3]) * 1.0, np.isin(np.arange(24), [23]) * 1.0
    forecast = replace(plan.forecast, prices=replace(plan.forecast.prices, dam=1000.0 * np.arange(24)))
    plan = replace(
        plan,
        choice="combined",
        forecast=forecast,
        schedule=Schedule(charge, discharge, none, none),
        bid_mwh=forecast.pv.point + discharge - charge - 0.5,
        expected_nets={"balancing": 10.0, "arbitrage": 70.0, "combined": 100.0},
    )
    sentences = [what_was_chosen(site, lang, plan), *why_it_was_chosen(site, lang, plan)]
    assert [" ".join(sentence.replace("\u2060", "").split()) for sentence in sentences] == [
        "“Combined” was chosen: it is expected to earn 30 UAH more than “Arbitrage”.",
        "The battery charges at 02:00–04:00, at about 2,500 UAH/MWh.",
        "The battery discharges at 23:00–24:00, at about 23,000 UAH/MWh.",
        "The bid is 12.0 MWh below the PV forecast, to lower the risk of a costly deficit.",
    ]


def test_pages_share_one_chart_library_and_a_damaged_copy_is_replaced(tmp_path):
    site, runs = live_days()
    pages = [write_day_page(site, day.plan, tmp_path) for day in runs["daily-choice"]]
    (library,) = [path for path in tmp_path.rglob("*") if path.stat().st_size > 60_000]
    assert all(f'src="../assets/{library.name}"' in page.read_text("utf-8") for page in pages)
    whole, first = library.read_bytes(), pages[0].read_bytes()
    library.write_bytes(whole[:100])
    assert write_day_page(site, runs["daily-choice"][0].plan, tmp_path).read_bytes() == first
    assert library.read_bytes() == whole


@pytest.mark.parametrize("lang", ["en", "uk"])
def test_the_index_links_every_day_and_month_and_nothing_else(browser, tmp_path, lang):
    site, runs = live_days()
    assert "href" not in write_index(site, tmp_path, lang).read_text("utf-8").partition("<body>")[2]
    pages = [write_day_page(site, day.plan, tmp_path) for day in runs["daily-choice"]]
    months = [write_month_report(MonthBooks(site, month, None, None), tmp_path) for month in (MAY, date(2024, 12, 1))]
    for stray in ("2025-13-40", "2025-W01-1", "back-up-01"):
        (tmp_path / stray).mkdir()
        (tmp_path / stray / "index.html").touch()
    index = write_index(site, tmp_path, lang)
    links = re.findall(r'<a [^>]*href="(.*?)"', index.read_text("utf-8"))
    assert {tmp_path / link for link in links} == {*pages, *months, *(page.with_suffix(".xlsx") for page in months)}
    assert links[0] == "2025-05-03/index.html"
    check_page(browser, index)


def test_a_users_text_stays_text_in_a_chart(browser, tmp_path):
    site, text = live_days()[0], "</script><b>=1+1</b> &amp;"
    lang = Language.of(site)
    drawn = chart(lang, text, [text], [Series(text, [1], "bars"), Series("b", [2])], x_title=text, y_title="MW")
    seen = check_page(browser, write_page(tmp_path / "page.html", Page(site, lang, "Title", "", [drawn])))
    assert seen.charts[0]["text"].count(text) == 2
    assert seen.charts[0]["title"] == text


@pytest.mark.parametrize(
    "fault",
    ['<p style="width: 500px">Wide</p>', "<script>missing()</script>", '<img src="http://127.0.0.1:9/a.png">', "nan"],
)
def test_the_check_of_pages_can_fail(browser, tmp_path, fault):
    page = write_index(live_days()[0], tmp_path)
    page.write_text(page.read_text("utf-8").replace("</main>", f"{fault}</main>"), "utf-8")
    with pytest.raises(AssertionError):
        check_page(browser, page)
