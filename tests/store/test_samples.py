"""A store that any release has made opens whole in this one."""

import json
import shutil
import sqlite3
from contextlib import closing
from datetime import date

import pytest
from pytest import approx

from sunbid.services.control import control
from sunbid.services.month import report_month
from sunbid.store.database import open_store
from sunbid.store.schema import MIGRATIONS
from tests import steps
from tests.helpers import ROOT, make_site
from tests.services.live import D1, D3, D4, Live, at

SAMPLES = ROOT / "tests" / "fixtures"


def layout(path):
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as store:
        return sorted(store.execute("SELECT name, sql FROM sqlite_master WHERE sql IS NOT NULL"))


def test_the_format_has_not_changed_without_a_migration(tmp_path):
    with open_store(make_site(path=tmp_path / "site.toml")):
        pass
    assert layout(tmp_path / "sunbid.db") == layout(SAMPLES / f"format-{len(MIGRATIONS)}" / "sunbid.db")


@pytest.mark.parametrize("version", range(1, len(MIGRATIONS) + 1))
def test_a_sample_gives_back_its_bids_and_money_and_goes_on_running(tmp_path, version):
    folder = shutil.copytree(SAMPLES / f"format-{version}", tmp_path / "site")
    expected, now = json.loads((folder / "expected.json").read_text()), at(D4, "08:00")
    live = Live(folder, frame=())
    before = live.query("SELECT id, money_digest FROM settlements")
    steps.settle_due(live.site, now)
    assert live.query("SELECT id, money_digest FROM settlements") == before
    report = report_month(live.site, D1.replace(day=1), tmp_path / "pages")
    assert [{key: getattr(day, key) for key in ("day", "stage", "net", "gain")} for day in report.days] == expected[
        "days"
    ]
    assert [day.stage for day in report.days] == ["final", "provisional", "unsettled"]
    for day, bid in expected["bids"].items():
        assert [period.bid_mwh for period in steps.plan(live.site, now, date.fromisoformat(day)).periods] == bid
    assert live.known("dam_price", D1) - live.known("dam_price", D1, at(D3, "23:00")) == approx([10] * 24)
    assert control(live.site, now, at(D1, "20:00"), 0.0).discharge_mwh == 0
    assert steps.plan(live.site, now).outcome == "new"
