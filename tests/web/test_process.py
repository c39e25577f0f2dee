"""The desk as a process: started by its command, and kept running beside the flows."""

import json
import os
import queue
import socket
import subprocess
import sys
from contextlib import redirect_stdout

import httpx
import psutil
import pytest

import sunbid
from sunbid.cli.desk import run_here
from sunbid.web import server
from sunbid.web.server import DeskOptions, desk_beside
from tests.services.live import D1, D2, Live, eve
from tests.web.served import PASSWORD, TOKEN, post_form


def test_the_command_starts_on_a_new_folder_with_a_token_alone(tmp_path):
    command = [sys.executable, "-m", "sunbid", "web", tmp_path / "plant", "--port", "0", "--json"]
    environment = {**os.environ, "SUNBID_API_TOKEN": TOKEN}
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, text=True, **pipes) as desk:
        try:
            started = json.loads("".join(iter(lambda: desk.stdout.readline() or "}\n", "}\n")) + "}")
            client = httpx.Client(base_url=started["url"], timeout=120, follow_redirects=True, trust_env=False)
            assert started["url"].startswith("http://127.0.0.1:")
            assert "Make the site" in client.get("/", headers={"Authorization": f"Bearer {TOKEN}"}).text
            assert "Make the account" in client.get(started["invitation"]).text
            code = started["invitation"].rpartition("=")[2]
            joining = {"invitation": code, "name": "olha", "password": PASSWORD, "password_again": PASSWORD}
            post_form(client, "/login", {"name": PASSWORD, "password": "wrong"}, page="/login")
            post_form(client, "/login", joining, page="/login")
            post_form(client, "/login", {"name": "olha", "password": f"{PASSWORD}!"}, page="/login")
            client.get(started["invitation"])
            client.get("/api/v1/sites/a%0AERROR%20forged/status", headers={"Authorization": f"Bearer {TOKEN}"})
            client.get("/api/v1/sites", headers={"Authorization": f"Bearer {TOKEN}!"})
        finally:
            desk.terminate()
        log = "".join(desk.communicate(timeout=60))
        assert desk.returncode == 0
    assert [secret for secret in (TOKEN, PASSWORD, code) if secret in log] == []
    announcement, where, *events = log.splitlines()
    assert [event.split(" ", 2)[2].partition(":")[0] for event in events] == [
        "Wrong password for an unknown name from 127.0.0.1.",
        "Change by olha at the desk",
        "Login by olha from 127.0.0.1.",
        "Wrong password for olha from 127.0.0.1.",
        "Error 403 for olha from 127.0.0.1 in GET /login",
        "Error 404 for SUNBID_API_TOKEN from 127.0.0.1 in GET /api/v1/sites/{site}/status",
        "Error 401 for nobody from 127.0.0.1 in GET",
    ]
    file = tmp_path / "plant" / ".sunbid-invitation"
    assert (started["url"] in announcement, str(file) in where) == (True, True)
    assert file.read_text("utf-8").strip() == started["invitation"]
    assert os.name != "posix" or file.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("is_journal", "is_asked", "shown"), [(True, True, False), (False, True, True), (False, False, False)]
)
def test_a_link_is_printed_only_if_asked_for_and_never_to_a_journal(tmp_path, monkeypatch, is_journal, is_asked, shown):
    listening = server.Listening("http://desk", (), "http://desk/login?invitation=s3cret", (), tmp_path / "link")
    monkeypatch.setattr(server, "run_desk", lambda options, ready: ready(listening))
    monkeypatch.setattr("signal.signal", lambda *_: None)
    with (tmp_path / "log").open("w") as log, redirect_stdout(log):
        found = os.fstat(log.fileno())
        monkeypatch.setenv("JOURNAL_STREAM", f"{found.st_dev}:{found.st_ino + (not is_journal)}")
        run_here([tmp_path], 0, False, invite=is_asked)
    assert ("s3cret" in (tmp_path / "log").read_text()) == shown


def test_a_port_in_use_is_one_clear_error(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refused = cli("web", tmp_path / "plant", "--port", taken.getsockname()[1])
    assert (refused.code, "cannot listen" in refused.err, list(tmp_path.iterdir())) == (2, True, [])


def test_beside_the_flows_a_desk_that_is_killed_comes_back(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "_RESTART_SECONDS", 0.1)
    started, warnings = queue.Queue(), []

    def listener_of(url):
        port, children = int(url.rpartition(":")[2]), psutil.Process().children()
        return next(one for one in children if any(each.laddr.port == port for each in one.net_connections("tcp")))

    with desk_beside(DeskOptions([tmp_path], 0), started.put, warnings.append):
        listener_of(started.get(timeout=180).url).kill()
        url = started.get(timeout=180).url
        assert httpx.get(f"{url}/health", timeout=120, trust_env=False).status_code == 200
        second = listener_of(url)
    assert len(warnings) == 1 and "The desk has stopped" in warnings[0]
    assert not second.is_running()


def test_plan_and_settle_from_python_are_the_commands(cli, tmp_path):
    live = Live(tmp_path)
    live.hand_over(eve(D1))
    planned = sunbid.plan(tmp_path, now=eve(D1))
    assert cli("plan", tmp_path, "--now", eve(D1).isoformat(), "--json").json == planned | {"outcome": "unchanged"}
    live.hand_over(eve(D2 + (D2 - D1)))
    [day] = sunbid.settle(tmp_path, now=f"{D2}T11:00")["days"]
    assert sunbid.settle(live.site, D1, now=f"{D2}T11:00")["net"] == day["net"] > 0
