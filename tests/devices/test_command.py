"""`sunbid link` as a user runs it."""

import os
import subprocess
import sys
from contextlib import ExitStack
from datetime import UTC, datetime

import pytest

pytest.importorskip("pymodbus", reason="the link extra is not installed")

from sunbid.common.periods import DAY, local_day
from sunbid.services.link import loop as link_loop
from sunbid.services.link import run as link
from sunbid.services.link import simulation as link_simulation
from sunbid.services.link.state import battery_now
from tests import steps
from tests.devices.rig import BATTERY, Hardware, SunSpec, eventually
from tests.helpers import ROOT
from tests.services.live import D1, ZONE, Live, at, toml_text
from tests.simulated import frame_for
from tests.standin import reply, standing_in


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def fresh(tmp_path):
    reserve = {"from_day": str(D1), "to_day": str(D1), "up_mw": 0.3, "down_mw": 0.2, "price_per_mw_hour": 1000}
    live = Live(tmp_path, grid={"export_limit_mw": 5.0})
    with (tmp_path / "site.toml").open("a") as file:
        file.write(f"[[reserves]]\n{toml_text(reserve)}")
    live.hand_over(at(D1 + DAY, "01:00"))
    return live


def test_a_simulated_day_keeps_the_limits_tracks_and_leaves_the_site_alone(cli, fresh):
    before = contents(fresh.folder)
    day = cli("link", fresh.folder, "--simulate", "--day", D1, "--json").json
    assert (day["simulated"], day["periods"], day["commands"], day["limit_breaches"]) == (True, 24, 2880, 0)
    assert day["tracking_error_pct"] < 2
    assert day["periods_with_room"] >= 6
    assert [note for note in day["notes"] if note["warning"]] == []
    assert min(period["stored_mwh"] for period in day["by_period"][1:]) > 0.3 / 0.938 - 0.005
    assert contents(fresh.folder) == before


def test_a_loop_that_does_nothing_shows_in_the_tracking_error_and_alike_each_time(fresh, monkeypatch):
    monkeypatch.setattr(link_loop, "steer", lambda curve, *_: link_loop.at_rest(curve.limits))
    monkeypatch.setattr(link_simulation, "STEP_SECONDS", 1800)
    first, second = (link_simulation.simulate_link(fresh.site, D1, steps.plan) for _ in range(2))
    assert first.tracking_error_pct > 2
    assert first == second


@pytest.mark.parametrize(
    ("flags", "message"),
    [((), "no device is named"), (("--check",), "needs write = true"), (("--simulate",), "go together")],
)
def test_what_is_lacking_is_said(cli, tmp_path, monkeypatch, flags, message):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    ran = cli("link", Live(tmp_path).folder, *flags)
    assert ran.code == 2
    assert message in ran.err


def test_without_the_extra_it_says_how_to_install_it(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(link, "find_spec", lambda name: None)
    ran = cli("link", Live(tmp_path).folder, "--simulate", "--day", D1)
    assert ran.code == 2
    assert f'pip install "{ROOT}[link]"' in ran.err


@pytest.fixture
def today(tmp_path):
    """A site with plans for the present, and its devices."""
    day, rig = local_day(datetime.now(UTC), ZONE), SunSpec(Hardware(0.5))
    live = Live(tmp_path, frame=frame_for("producer", day - 6 * DAY, day + DAY))
    live.set()
    live.run(day)
    live.run(day + DAY)
    settings = toml_text({"write": True, "step_seconds": 0.2, "stale_seconds": 8})
    tables = "".join(f"[[link.modbus]]\n{toml_text(device)}" for device in rig.devices)
    with (tmp_path / "site.toml").open("a") as file:
        file.write(f"[link]\n{settings}{tables}")
    with rig:
        yield live, rig


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM")
def test_killed_in_mid_command_the_timer_is_armed_and_stopped_the_battery_rests(cli, today, monkeypatch):
    live, rig = today
    with ExitStack() as held:
        webhook = held.enter_context(standing_in(reply()))

        def start():
            environment = os.environ | {"SUNBID_WEBHOOK_URL": webhook.url}
            command = [sys.executable, "-m", "sunbid", "link", live.folder]
            process = held.enter_context(subprocess.Popen(command, cwd=ROOT, env=environment))
            held.callback(process.kill)
            started = datetime.now(UTC)
            eventually(
                lambda: (now := battery_now(live.site, started)).state == "steering" and now.updated_at > started
            )
            return process

        first = start()
        assert cli("link", live.folder, "--status", "--json").json["soc"] == 0.5
        monkeypatch.setattr("signal.signal", lambda *_: None)
        assert "another link is running" in cli("link", live.folder).err
        rig.after_write = lambda *place: place == (BATTERY, "WSet") and first.kill()
        first.wait(60)
        assert [rig.get(BATTERY, 704, name) for name in ("WSetRvrt", "WSetEnaRvrt", "WSetRvrtTms")] == [0, 1, 30]
        second = start()
        second.terminate()
        assert second.wait(60) == 0
    assert rig.hardware.command_mw == 0
    assert battery_now(live.site, datetime.now(UTC)).state == "stopped"
    assert [request.body["error"] for request in webhook.seen if request.body["error"]] == [
        "The link had ended without putting the battery to rest, and has started again.",
        "The link was stopped, so the battery rests.",
    ]


def test_a_wrong_sign_keeps_the_link_from_steering(cli, today, monkeypatch):
    live, rig = today
    monkeypatch.setattr("signal.signal", lambda *_: None)
    rig.hardware.gain = -1
    ran = cli("link", live.folder)
    assert ran.code == 2
    assert "A sign is wrong" in ran.err
    assert rig.hardware.command_mw == 0
    settings = live.folder / "site.toml"
    text = settings.read_text().replace("unit = 1\n", 'unit = 1\nreverse = ["command"]\n')
    settings.write_text(text.replace("stale_seconds = 8", "stale_seconds = 2\nrevert_seconds = 2"))
    assert cli("link", live.folder, "--check", "--json").json["battery_mw"] == pytest.approx(-0.05)
