"""The short cuts that keep a question quick give what the long way gives."""

import os

import pytest

from sunbid.engine.day_state import DayState
from sunbid.services import ingest, position
from sunbid.services.control import control
from sunbid.services.data import inbox_watch
from tests import steps
from tests.services.live import D1, D2, Live, at, eve


@pytest.fixture
def live(tmp_path):
    live = Live(tmp_path, strategy={"candidates": ["intraday"]})
    live.run(D1)
    return live


def test_only_files_that_changed_on_disk_are_read_again(tmp_path, monkeypatch):
    monkeypatch.setattr(inbox_watch, "_SETTLED_NANOSECONDS", 0)
    live, hashed, digest_of = Live(tmp_path), [], ingest.digest_of
    monkeypatch.setattr(ingest, "digest_of", lambda path: hashed.append(path.name) or digest_of(path))
    prices = live.drop("prices.csv", live.part(D1, "dam_price") * 0 + 1000)
    live.drop("meter.csv", live.part(D1, "pv_mwh"))
    steps.import_inbox(live.site, at(D2, "08:00"))
    hashed.clear()
    assert steps.import_inbox(live.site, at(D2, "09:00")).files == () and hashed == []
    # As a copy that keeps the time of the original would leave it.
    before = prices.stat()
    prices.write_text(prices.read_text().replace("1000", "2000"))
    os.utime(prices, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert steps.import_inbox(live.site, at(D2, "10:00")).files[0].revised_values == 24
    assert hashed == ["prices.csv"]
    live.set(files=[{"pattern": "meter*", "unit": "kWh", "as": "pv_mwh"}])
    steps.import_inbox(live.site, at(D2, "11:00"))
    assert "meter.csv" in hashed


def test_starting_from_the_last_known_charge_gives_the_whole_days_answer(live, monkeypatch):
    for hour, stored_mwh in ((9, None), (10, 1.2), (11, None)):
        live.catch_up(now := at(D1, f"{hour:02}:00"))
        control(live.site, now, now, stored_mwh)
    live.catch_up(now := at(D1, "13:00"))
    quick = [control(live.site, now, now, stored_mwh, give=False) for stored_mwh in (None, 0.3)]
    monkeypatch.setattr(DayState, "_last_certain", lambda *_: None)
    assert quick == [control(live.site, now, now, stored_mwh, give=False) for stored_mwh in (None, 0.3)]


def test_what_is_remembered_gives_way_to_a_new_reading(live):
    live.run(D2)
    live.catch_up(at(D1, "23:00"))
    now = at(D2, "01:00")
    first = control(live.site, now, now, give=False)
    live.drop("battery.csv", live.part(D1, "pv_mwh").iloc[-1:].assign(pv_mwh=float("nan"), stored_mwh=1.7))
    second = control(live.site, now, now, give=False)
    position._CLOSINGS.clear()
    assert first.opening_mwh != second.opening_mwh and second == control(live.site, now, now, give=False)


def test_status_finds_the_end_of_a_column_that_stopped_long_ago(live):
    last = {one.column: one.last_start for one in steps.status(live.site, eve(D1)).inputs}
    later = {one.column: one for one in steps.status(live.site, at(D1.replace(month=12), "10:00")).inputs}
    assert all(later[column].last_start == start and later[column].stale for column, start in last.items() if start)
