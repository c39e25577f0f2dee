"""The sizing study's page."""

from dataclasses import replace

import pytest

from sunbid.common.periods import DAY
from sunbid.reports.kit import Language
from sunbid.reports.studies.size import write_sizing
from sunbid.site.history import History
from sunbid.studies.pool import ProcessPool
from sunbid.studies.sizing.sweep import sweep
from tests.helpers import make_site
from tests.reports.pages import check_page
from tests.simulated import DAY_ONE, frame_for


@pytest.fixture(scope="module")
def sizing():
    """A factory with a week of history and a weak connection, and batteries too dear to pay."""
    site = make_site(
        "consumer",
        grid={"import_limit_mw": 0.01},
        economics={"capex_per_mwh": 1e9},
        screening={"confirmed": ["battery.power_mw"]},
    )
    history = History.from_frame(site, frame_for("consumer").loc[str(DAY_ONE - 7 * DAY) :])
    return sweep(site, history, DAY_ONE, DAY_ONE, [], [0.5], ProcessPool(1))


def test_the_page_tells_a_loss_and_what_it_rests_on(sizing, tmp_path, browser):
    seen = check_page(browser, write_sizing(sizing, tmp_path, Language.of(sizing.site)), printed=True)
    assert seen.figures["Payback, years"] == "Never"
    for words in ("None of these sizes repays", "past its import limit", "too little history", "discounted at 5.0%"):
        assert words in seen.text
    [heat_map] = [chart for chart in seen.charts if chart["title"] == "Saving, %"]
    assert {"0.5", "1", "1.5", "2", "3", "4", "6", "8"} <= set(heat_map["text"])


def test_the_page_without_economics_in_ukrainian(sizing, tmp_path, browser):
    plain = replace(sizing, site=sizing.site.model_copy(update={"economics": None}), notes=())
    seen = check_page(browser, write_sizing(plain, tmp_path, Language.of(plain.site, "uk")))
    assert "Із цих розмірів найбільше дає" in seen.text
    assert "За 1 розраховану добу." in seen.text
    assert seen.figures == {}
