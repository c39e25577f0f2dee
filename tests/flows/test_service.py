import os
import signal
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import psutil
import pytest
import tomlkit

from sunbid.common.errors import SettingsError
from sunbid.flows import gate_watch, service
from sunbid.flows.run_state import RunState
from sunbid.flows.timetable import day_to_rescue, timetable
from sunbid.services.alarms import raised_alarms
from sunbid.services.settings.last_good import keep_as_last_good
from sunbid.site import load_site
from tests import steps
from tests.flows.conftest import PATIENCE_SECONDS, eventually, free_port
from tests.flows.sites import run_day, small_site
from tests.helpers import make_site
from tests.services.live import D1, eve
from tests.standin import reply, standing_in


def test_the_usual_day_has_two_bids_and_a_settlement():
    table = timetable(make_site(), "plant")
    assert (table.bid, table.settle, table.train) == (("15 9 * * *", "15 11 * * *"), ("30 14 * * *",), ())
    assert timetable(make_site(market={"gate_closure": "09:30"}), "plant").bid == ("45 8 * * *",)
    assert timetable(make_site(schedule={"bid": "0 10 * * *", "settle": []}), "plant").bid == ("0 10 * * *",)


@pytest.mark.parametrize("settings", [{"schedule": {"bid": "09:15"}}, {"notify": {"webhook_env": "http://127.0.0.1"}}])
def test_a_schedule_is_cron_and_a_webhook_stays_out_of_the_file(settings):
    with pytest.raises(ValueError, match=r"cron line|pattern"):
        make_site(**settings)


@pytest.mark.parametrize(("clock", "day"), [("11:29", None), ("11:30", date(2025, 3, 31)), ("12:00", None)])
def test_the_rescue_falls_in_the_last_half_hour_by_the_local_clock(clock, day):
    assert day_to_rescue(make_site(), eve(date(2025, 3, 31), clock)) == day


def test_only_a_missing_bid_is_rescued_and_not_that_of_a_retired_site(tmp_path, monkeypatch, caplog):
    asked = []
    monkeypatch.setattr(
        gate_watch, "run_sites", lambda orders, **_: [asked.append(one) or RunState() for one in orders]
    )
    sites = [small_site(tmp_path / name, retired=name == "retired").site for name in ("planned", "missed", "retired")]
    steps.plan(sites[0], eve(D1))
    gate_watch.GateWatch().look(sites, eve(D1, "11:31"))
    assert [(order.site, order.day) for order in asked] == [(sites[1].path, D1)]
    assert f"no plan for {D1}" in caplog.text
    table = timetable(sites[2], "retired")
    assert table.bid + table.settle + table.train + table.watch == ()


def test_a_rescue_that_fails_is_tried_again_until_the_gate_and_its_failure_is_told_once(tmp_path, monkeypatch):
    tries = []
    live = small_site(tmp_path / "site", notify={"telegram": {"reminder_minutes": 0}})
    watch = gate_watch.GateWatch()

    def look(clock):
        def run_here(orders, **_):
            tries.extend(clock for _ in orders)
            return [run_day(replace(order, now=eve(D1, clock))) for order in orders]

        monkeypatch.setattr(gate_watch, "run_sites", run_here)
        watch.look([live.site], eve(D1, clock))

    (live.folder / "out").write_text("a file in the folder's place")
    with standing_in(reply()) as hook:
        monkeypatch.setenv("SUNBID_WEBHOOK_URL", hook.url)
        for clock in ("11:31", "11:31", "11:32", "12:00"):
            look(clock)
        (live.folder / "out").unlink()
        for clock in ("11:58", "11:59"):
            look(clock)
    assert tries == ["11:31", "11:32", "11:58"]
    assert len(live.bid(D1)) == 24
    assert [seen.body["event"] for seen in hook.seen] == ["failed", "fallback", "resolved"]


def test_a_minute_before_the_gate_the_bid_is_made_before_prefect_is_started(tmp_path, monkeypatch):
    # Whatever the time is, a zone can be found in which it is about noon.
    now = datetime.now(UTC)
    zone = f"Etc/GMT{now.hour - 12:+d}"
    gate = (now + timedelta(minutes=5)).astimezone(ZoneInfo(zone))
    file = small_site(tmp_path / "site").site.path
    settings = tomlkit.parse(file.read_text("utf-8"))
    settings["timezone"] = zone
    settings["market"]["gate_closure"] = f"{gate:%H:%M}"
    file.write_text(tomlkit.dumps(settings), "utf-8")
    site = load_site(file)
    bid_file = site.folder / "out" / str(gate.date() + timedelta(days=1)) / "bid.csv"

    def start_server(worker, port):
        raise SettingsError(f"Started with{'' if bid_file.is_file() else 'out'} a bid.")

    monkeypatch.setattr(service, "start_server", start_server)
    with pytest.raises(SettingsError, match="with a bid"):
        service.serve(lambda: {"site": site}, free_port(), 1, pytest.fail)


@pytest.mark.xdist_group("prefect")
def test_a_served_flow_is_triggered_and_completes_with_its_artifact(api, tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_RUNNER_POLL_FREQUENCY", "2")
    # Only on a leap day, so that no run but the test's own begins.
    schedule = {"bid": ["15 9 29 2 *", "15 11 29 2 *"], "settle": [], "watch": [], "rescue_minutes": 0}
    live = small_site(tmp_path / "served", schedule=schedule)
    keep_as_last_good(live.site)
    (live.folder / "site.toml").write_text("name = ")
    command = [sys.executable, "-m", "sunbid", "serve", "served", "lost"]
    with (tmp_path / "log").open("w") as log, subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log) as serve:
        try:
            assert any(line.startswith(b"Serving") for line in serve.stdout), (tmp_path / "log").read_text()
            deployment = api.get("/deployments/name/sunbid-daily/served")
            run = api.post(f"/deployments/{deployment['id']}/create_flow_run", parameters={"now": f"{eve(D1)}"})
            path = f"/flow_runs/{run['id']}"
            eventually(lambda: api.get(path)["state_type"] in ("COMPLETED", "FAILED", "CRASHED"))
        finally:
            serve.terminate()
            serve.wait(PATIENCE_SECONDS)
    assert api.get(path)["state_type"] == "COMPLETED", (tmp_path / "log").read_text()
    [artifact] = api.of_run("artifacts", run)
    assert f"the bid for {D1} is ready" in artifact["data"]
    assert "the last good ones are used" in artifact["data"]
    assert f"| {D1}T12:00+03:00 | {live.bid(D1)[12]:.3f} |" in artifact["data"]

    crons = {one["schedule"]["cron"]: one for one in deployment["schedules"]}
    assert {one["schedule"]["timezone"] for one in crons.values()} == {"Europe/Kyiv"}
    assert [crons[cron]["parameters"] for cron in schedule["bid"]] == [{}, {"repeat": True}]
    assert serve.returncode == 1, "one of its sites could not be served"
    assert "Traceback" not in (tmp_path / "log").read_text()
    assert [one["paused"] for one in api.post("/deployments/filter")] == [True] * 5


@pytest.mark.skipif(os.name != "posix", reason="needs SIGSTOP")
@pytest.mark.xdist_group("prefect")
def test_a_hung_server_raises_an_alarm_and_is_started_again(tmp_path, monkeypatch):
    monkeypatch.setattr(service, "_PROBE_SECONDS", 1)
    monkeypatch.setattr(service.PrefectKeeper, "_start_runner", lambda keeper, _: keeper._runner.call(os.getpid))
    live = small_site(tmp_path / "site")
    port = free_port()

    def server():
        children = psutil.Process().children()
        return next(one for one in children if any(each.laddr.port == port for each in one.net_connections("tcp")))

    with service.PrefectKeeper({"site": live.site}, port, 1, lambda *_: None) as prefect:
        eventually(lambda: prefect.is_up)
        hung = server()
        with monkeypatch.context() as impatient:
            hung.send_signal(signal.SIGSTOP)
            impatient.setattr(service, "_HUNG_SECONDS", 1)
            [alarm] = eventually(lambda: raised_alarms(live.site))
        assert (alarm.name, "has not answered" in str(alarm.note)) == ("prefect", True)
        eventually(lambda: not raised_alarms(live.site))
        assert (hung.is_running(), server() != hung) == (False, True)
