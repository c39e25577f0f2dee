"""Kills, two runs at once, a full disk and folders that cannot be written lose nothing."""

import errno
import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

from sunbid.services.running import BusyError
from tests import steps
from tests.helpers import ROOT
from tests.services.live import D1, D2, D3, at, eve

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and resource limits")


@contextmanager
def room_for(size):
    """The system itself refuses any write past `size` bytes into a file, as it does on a full disk."""
    import resource

    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def plan(cli, live, day, clock="11:00"):
    return cli("plan", live.folder, "--now", eve(day, clock).isoformat())


@posix
def test_a_killed_run_leaves_a_whole_store_and_the_next_run_finishes_the_job(live):
    live.run(D1)
    live.hand_over(eve(D3))
    command = [sys.executable, "-m", "tests.services.killing", live.folder, eve(D3).isoformat(), "5"]
    ran = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert "Survived 5 kills" in ran.stdout, ran.stderr


def test_a_run_that_hangs_with_the_lock_stops_settlement_but_not_the_bid(live):
    live.hand_over(eve(D1))
    live.set(daily={"patience_seconds": 0.3})
    held, release = threading.Event(), threading.Event()

    def hang():
        with steps.site_lock(live.site), steps.site_lock(live.site):
            held.set()
            release.wait()

    threading.Thread(target=hang, daemon=True).start()
    held.wait()
    try:
        with pytest.raises(BusyError, match="another run"):
            steps.settle_due(live.site, eve(D1))
        steps.plan(live.site, eve(D1))
    finally:
        release.set()
    assert live.bid(D1).sum() > 10


def test_work_that_hangs_at_the_desk_does_not_hold_up_a_run(live):
    live.run(D1)
    live.set(daily={"patience_seconds": 60})
    script = (
        "import sys; from sunbid.services import running; from sunbid.site import load_site\n"
        "running.give_way_to_runs()\n"
        "with running.site_lock(load_site(sys.argv[1])): print('held', flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, live.folder], **pipes) as desk:
        assert desk.stdout.readline().strip() == b"held"
        assert live.run(D2).outcome == "new"
        assert desk.poll() is None


@posix
def test_with_room_for_the_bid_alone_it_is_written_and_stands_after_the_gate(live, cli):
    live.run(D1)
    before = live.query("SELECT * FROM inputs")
    live.hand_over(eve(D2))
    with room_for(4000):
        ran = plan(cli, live, D2)
    assert (ran.code, "not kept" in ran.err) == (0, True)
    assert live.query("SELECT * FROM inputs") == before
    submitted = live.bid_file(D2).read_bytes()
    assert "found in the file stands" in plan(cli, live, D2, "13:00").err
    assert live.bid_file(D2).read_bytes() == submitted
    live.catch_up(at(D3, "08:00"))
    assert live.settled(D2)["position_mwh"] == live.bid(D2).tolist()


@posix
def test_with_no_room_at_all_the_earlier_bid_is_left_whole(live, cli):
    live.run(D1, "10:00")
    before = live.bid_file(D1).read_bytes()
    live.set(market={"lot_mwh": 1.0})
    with room_for(100):
        ran = plan(cli, live, D1)
        forced = cli("plan", live.folder, "--now", eve(D1).isoformat(), "--force")
    assert (ran.code, "the bid that was there stands" in ran.err) == (0, True)
    assert (forced.code, "bid.csv: cannot be written" in forced.err) == (2, True)
    assert live.bid_file(D1).read_bytes() == before
    assert not list(live.folder.rglob("*.part"))
    assert "version 2" in plan(cli, live, D1).out


def test_a_read_only_out_leaves_the_plan_in_the_store_and_a_spare_bid(live, cli, monkeypatch):
    live.hand_over(eve(D1))
    out, mkdir = live.folder / "out", Path.mkdir

    def refusing(path, *rest, **options):
        if path.is_relative_to(out):
            raise PermissionError(errno.EACCES, "Permission denied")
        mkdir(path, *rest, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "mkdir", refusing)  # Permissions alone would not stop root.
        ran = plan(cli, live, D1)
    spare = live.folder / "bid-2025-05-14.csv"
    assert (ran.code, str(spare) in ran.err) == (2, True)
    submitted = spare.read_bytes()
    assert plan(cli, live, D1, "13:00").code == 0
    assert (live.bid_file(D1).read_bytes(), spare.exists()) == (submitted, False)


def test_a_damaged_store_is_left_alone_and_the_bid_is_made_from_the_inbox(live, cli):
    live.run(D1)
    live.hand_over(eve(D2))
    path = live.folder / "sunbid.db"
    whole = path.read_bytes()
    for damaged in (b"junk" * 999, whole[: len(whole) // 2], whole[:30000] + b"\xff" * (len(whole) - 30000)):
        path.write_bytes(damaged)
        ran = plan(cli, live, D2)
        assert (ran.code, "damaged" in ran.err, path.read_bytes() == damaged) == (0, True, True)
        assert live.bid(D2).sum() > 10
        live.bid_file(D2).unlink()


def test_every_command_refuses_a_newer_store(live, cli):
    live.run(D1)
    live.query("PRAGMA user_version = 99")
    before = (live.folder / "sunbid.db").read_bytes()
    for command, *options in (
        ["import"],
        ["plan"],
        ["control"],
        ["settle"],
        ["status"],
        ["report", "--month", "2025-05"],
    ):
        ran = cli(command, live.folder, *options)
        assert (ran.code, ran.err.count("newer release")) == (2, 1)
    assert (live.folder / "sunbid.db").read_bytes() == before
