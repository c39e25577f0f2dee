"""Alarms: kept in one place, sent until they get through, repeated, ended, and shown alike everywhere."""

import errno
import json
import sqlite3
from contextlib import closing
from datetime import timedelta

import pytest

from sunbid.common.errors import StoreError
from sunbid.common.notes import Note
from sunbid.flows.alarm_sender import send_alarms, sending_alarms
from sunbid.flows.notify import notify
from sunbid.flows.run_state import RunState
from sunbid.services import alarms, health
from sunbid.services.alarms import raised_alarms, set_alarm
from sunbid.services.health import present_alarms, raise_what_is_seen
from tests.flows.sites import order_for, small_site
from tests.services.live import D1, D2, D3, Live, eve
from tests.standin import reply, standing_in

TRIPPED = Note("The battery has tripped. {cause}", {"cause": "It reads 0 MW."})
NOW = eve(D1)
MINUTE = timedelta(minutes=1)


@pytest.fixture
def site(tmp_path):
    return Live(tmp_path / "site").site


@pytest.fixture
def hook(monkeypatch):
    with standing_in(reply()) as service:
        monkeypatch.setenv("SUNBID_WEBHOOK_URL", service.url)
        yield service


def events(hook):
    return [seen.body["event"] for seen in hook.seen]


def names(site, now):
    return [alarm.name for alarm in present_alarms(site, now)]


def test_an_alarm_is_sent_until_it_gets_through_repeated_and_ended(site, hook):
    hook.replies = [reply(status=503), reply()]
    set_alarm(site, "battery", TRIPPED, NOW)
    assert "503" in str(send_alarms(site, NOW)[0])
    for minutes, sent in [(1, 2), (2, 2), (30, 2), (31, 3)]:
        set_alarm(site, "battery", TRIPPED, NOW + minutes * MINUTE)
        assert send_alarms(site, NOW + minutes * MINUTE) == []
        assert len(hook.seen) == sent
    set_alarm(site, "battery", None, NOW + 40 * MINUTE)
    for minutes in (40, 41, 400):
        send_alarms(site, NOW + minutes * MINUTE)
    assert events(hook) == ["failed", "failed", "failed", "resolved"]
    assert [seen.body["error"] for seen in hook.seen[-2:]] == [str(TRIPPED), None]
    assert {seen.body["since"] for seen in hook.seen} == {NOW.isoformat()}


def test_a_fault_that_returns_is_told_again_and_one_that_passed_unheard_is_told_whole(site, hook):
    set_alarm(site, "battery", TRIPPED, NOW)
    set_alarm(site, "battery", None, NOW + MINUTE)
    send_alarms(site, NOW + MINUTE)
    set_alarm(site, "battery", TRIPPED, NOW + 2 * MINUTE)
    send_alarms(site, NOW + 2 * MINUTE)
    assert events(hook) == ["failed", "resolved", "failed"]


def test_a_channel_that_fails_is_tried_again_alone(tmp_path, hook):
    site = Live(tmp_path, notify={"blocks": ["slack-webhook/traders"]}).site
    hook.replies = [reply(status=500), reply()]
    to_block = []
    set_alarm(site, "battery", TRIPPED, NOW)
    for _ in range(3):
        send_alarms(site, NOW, lambda *message: to_block.append(message))
    assert (len(hook.seen), len(to_block)) == (2, 1)


@pytest.mark.parametrize("rewritable", [True, False], ids=["full", "read-only"])
def test_alarms_work_on_a_disk_that_takes_no_new_file(site, hook, monkeypatch, rewritable):
    def refuse(*_):
        raise StoreError("full") if rewritable else OSError(errno.EROFS, "read-only")

    set_alarm(site, "earlier", TRIPPED, NOW - timedelta(days=3))
    set_alarm(site, "earlier", None, NOW - timedelta(days=2))
    monkeypatch.setattr(alarms, "write_whole", refuse)
    set_alarm(site, "battery", TRIPPED, NOW)
    for _ in range(2):
        send_alarms(site, NOW)
    assert events(hook) == ["failed"]
    assert ('"battery"' in (site.folder / ".alarms.json").read_text()) == rewritable
    monkeypatch.undo()
    set_alarm(site, "battery", TRIPPED, NOW)
    assert '"battery"' in (site.folder / ".alarms.json").read_text()


def test_a_damaged_file_of_alarms_stops_none(site, caplog):
    caplog.set_level("ERROR", "sunbid.alarms")  # pytest's workers cannot pass on a log that is not valid UTF-8.
    (site.folder / ".alarms.json").write_bytes(b"\xff{")
    note = Note("{file} is bad.", {"file": "caf\udce9.csv"})
    set_alarm(site, "battery", note, NOW)
    assert [alarm.note.values for alarm in raised_alarms(site)] == [note.values]


def test_the_sender_makes_a_last_try_on_leaving(site, hook):
    with sending_alarms([site], look=False):
        set_alarm(site, "battery", TRIPPED, NOW)
    assert events(hook) == ["failed"]


def test_a_failed_run_is_an_alarm_until_one_succeeds(tmp_path, hook):
    live = small_site(tmp_path / "site")
    notify(live.site, order_for(live), RunState(error="The disk is full."), None)
    assert (names(live.site, NOW), events(hook)) == (["run-plan"], ["failed"])
    notify(live.site, order_for(live), RunState(), None)
    assert (names(live.site, NOW), events(hook)) == ([], ["failed", "resolved"])


@pytest.mark.parametrize(
    ("planned", "now", "missed"),
    [
        (False, eve(D1, "12:30"), [D1]),
        (True, eve(D1, "12:30"), []),
        (True, eve(D3, "07:00"), [D2]),
        (False, eve(D1, "07:00"), []),
    ],
    ids=["after the gate", "with its bid", "the next morning", "a new site"],
)
def test_a_missed_bid_is_told(tmp_path, hook, planned, now, missed):
    live = small_site(tmp_path / "site")
    if planned:
        live.run(D1)
    for _ in range(2):
        raise_what_is_seen(live.site, now)
        send_alarms(live.site, now)
    assert [(seen.body["event"], seen.body["day"]) for seen in hook.seen] == [("failed", str(day)) for day in missed]


def test_status_tells_of_stale_inputs_and_of_a_store_that_is_locked_damaged_or_gone(tmp_path, cli, monkeypatch):
    live = small_site(tmp_path / "site")
    live.run(D1)
    store = live.folder / "sunbid.db"

    def status(now=NOW):
        return cli("status", live.folder, "--now", now.isoformat(), "--json")

    assert (status().code, status().json["alarms"]) == (0, [])
    later = status(NOW + timedelta(days=540))
    assert (later.code, [alarm["name"] for alarm in json.loads(later.out)["alarms"]]) == (1, ["bid", "inputs"])
    with closing(sqlite3.connect(store)) as other, monkeypatch.context() as patched:
        patched.setattr(health, "_STORE_SECONDS", 0.2)
        other.execute("PRAGMA locking_mode = EXCLUSIVE")
        other.execute("BEGIN EXCLUSIVE")
        assert names(live.site, NOW) == ["store"]
    set_alarm(live.site, "battery", TRIPPED, NOW)
    store.write_bytes(b"not a database" * 100)
    damaged = status()
    assert (damaged.code, "It is damaged" in damaged.err, "tripped" in damaged.err) == (2, True, True)
    store.unlink()
    gone = status()
    assert (gone.code, [alarm["name"] for alarm in json.loads(gone.out)["alarms"]]) == (1, ["battery", "store"])


def test_a_retired_site_misses_no_bid_and_no_input(tmp_path):
    live = small_site(tmp_path / "site")
    live.run(D1)
    later = NOW + timedelta(days=30)
    assert names(live.site, later) == ["bid", "inputs"]
    live.set(retired=True)
    assert names(live.site, later) == []
