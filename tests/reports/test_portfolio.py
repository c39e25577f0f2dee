from datetime import date
from pathlib import Path

import pytest

from sunbid.common.notes import Note
from sunbid.reports.portfolio import Entry, problems, short_names, totals
from sunbid.reports.portfolio_page import write_portfolio
from tests.reports.pages import check_page

ABOUT = {"from": date(2025, 1, 1), "to": date(2025, 1, 31), "prices": "forecast"}


def entry(name, net, gain=10.0, **fields):
    fields = {"role": "producer", "currency": "UAH", "strategy": "combined", "days_settled": 31} | fields
    return Entry(name, Path("/sites") / name, net=net, gain=gain, **fields)


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        (["/a/plant", "/a/fleet/site.toml", "/a/shop.toml"], ["plant", "fleet", "shop"]),
        (["/north/plant", "/south/Plant", "/south/shop"], ["north-plant", "south-Plant", "shop"]),
        (["/a/x/plant", "/b/x/plant"], ["a-x-plant", "b-x-plant"]),
        (["/a/plant", "/a/plant.toml"], ["a-plant-1", "a-plant-2"]),
    ],
)
def test_every_site_gets_a_name_of_its_own(paths, names):
    assert short_names(list(map(Path, paths))) == names


def test_totals_keep_currencies_apart_and_never_count_the_unknown_as_zero():
    entries = [entry("a", 100), entry("b", -30), entry("c", None, currency="EUR"), entry("d", 7, currency="EUR")]
    entries.append(Entry("e", Path("/sites/e"), "failed", "broken"))
    assert totals(entries) == {"UAH": {"net": 70, "gain": 20}, "EUR": {"net": None, "gain": 20}}


def test_a_warning_that_many_sites_share_is_told_once():
    entries = [entry(name, 1, warnings=(Note("A feed failed."),)) for name in "abcdefg"]
    assert problems(entries) == ["a, b, c, d, e (+2): A feed failed."]


def test_the_page_shows_a_consumers_bill_and_keeps_names_as_text(tmp_path):
    entries = [
        entry("<script>", 1000, page=tmp_path / "a #1/report.html", simulated=True),
        entry("Works", -2500, role="consumer"),
        Entry("lost", Path("/sites/lost"), "failed", "There is no such site."),
    ]
    page = write_portfolio(tmp_path, entries, ABOUT, "en").read_text("utf-8")
    for words in ("Sites that failed: 1 of 3.", "no such site", "Simulated data", 'href="a%20%231/report.html"'):
        assert words in page
    assert 'data-name="Bill, UAH">2,500<' in page
    assert "<script>" not in page


def test_the_page_speaks_the_language_of_most_sites(tmp_path):
    entries = [entry(name, 1, language=code) for name, code in (("a", "en"), ("b", "uk"), ("c", "uk"))]
    assert "Результат є для кожного об’єкта." in write_portfolio(tmp_path, entries, ABOUT, None).read_text("utf-8")


@pytest.mark.parametrize("lang", ["en", "uk"])
def test_each_sites_row_leads_to_its_page(tmp_path, browser, lang):
    entries = [entry(f"Plant {n}", 1e6, page=tmp_path / f"p{n}/report.html") for n in range(30)] + [entry("Bare", 1)]
    page = write_portfolio(tmp_path, entries, ABOUT, lang)
    assert check_page(browser, page).text.count("Plant 17") == 1
    for row in ('<th scope="row"><a href="p17/report.html">Plant 17</a></th>', '<th scope="row">Bare</th>'):
        assert row in page.read_text("utf-8")
