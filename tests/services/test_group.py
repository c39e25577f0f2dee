"""A balancing group from the command line, and from live sites' books."""

import json

import pytest
from pytest import approx

from sunbid.common.errors import MissingDataError
from sunbid.common.periods import DAY
from sunbid.services.group import settled_group
from tests.services.live import D1, D2, Live, at


@pytest.fixture
def pair(tmp_path):
    """Two plants on the same prices, of which the second has the other's output of the day before."""
    north, south = Live(tmp_path / "north"), Live(tmp_path / "south", name="<South>")
    south.frame["pv_mwh"] = south.frame["pv_mwh"].shift(24)
    return north, south


def test_live_books_and_a_backtest_give_the_same_group(pair, cli, tmp_path):
    for live in pair:
        live.run(D1)
        live.catch_up(at(D2, "08:00"))
    sites = [live.site for live in pair]
    with pytest.raises(MissingDataError, match="on published prices"):
        settled_group(sites, D1, D1)
    for live in pair:
        live.catch_up(at(D1 + 22 * DAY, "08:00"))
    books = settled_group(sites, D1, D1).strategies["no-battery"]

    out = tmp_path / "study"
    options = ("--from", D1, "--to", D1, "--out", out, "--strategy", "combined", "--workers", 1, "--lang", "uk")
    printed = cli("backtest", *(live.folder for live in pair), "--group", *options, "--json").json
    written = json.loads((out / "group.json").read_text("utf-8"))
    sharing = written["strategies"]["no-battery"]
    assert printed["group"]["strategies"] == written["strategies"]
    assert sharing["shares"] == approx(books.shares)
    assert list(sharing["shares"]) == ["north", "south"]
    assert 0 < sharing["cost_together"] < sharing["cost_alone"]
    assert written["steering"]["strategy"] == "combined"
    page = (out / "portfolio.html").read_text("utf-8")
    assert "Балансуюча група" in page
    assert "<South>" not in page


def test_a_group_that_cannot_be_is_refused_before_any_work(pair, cli, tmp_path):
    options = ("--group", "--from", D1, "--to", D1, "--out", tmp_path / "study")
    consumer = Live(tmp_path / "factory", "consumer")
    for sites, cause in (([pair[0]], "two sites or more"), ([pair[0], consumer], "a consumer has no imbalance")):
        ran = cli("backtest", *(live.folder for live in sites), *options)
        assert (ran.code, cause in ran.err) == (2, True)
