"""One real Prefect server on loopback, with a home of its own, for all tests that need one."""

import os
import socket
import time

import httpx
import pytest

from sunbid.flows.prefect_api import environment_for, start_server
from sunbid.system.workers import Worker
from tests.helpers import ROOT

PATIENCE_SECONDS = 300


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def eventually(look):
    """The first result of `look` that is true. Prefect records what happened a moment later."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := look()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.5)
    return found


class Api:
    def __init__(self, address):
        self.address = address
        self.client = httpx.Client(base_url=f"{address}/api", trust_env=False, timeout=PATIENCE_SECONDS)

    def get(self, path):
        return self.client.get(path).raise_for_status().json()

    def post(self, path, **body):
        return self.client.post(path, json=body).raise_for_status().json()

    def flow_runs(self, site):
        return [run for run in self.post("/flow_runs/filter") if run["parameters"].get("site") == str(site)]

    def of_run(self, kind, run):
        return self.post(f"/{kind}/filter", flow_runs={"id": {"any_": [run["id"]]}})

    def tasks(self, run, count):
        """The run's tasks by name, once `count` of them have ended."""

        def ended():
            tasks = [task for task in self.of_run("task_runs", run) if task["state_type"] in ("COMPLETED", "FAILED")]
            return len(tasks) >= count and {task["name"]: task for task in tasks}

        return eventually(ended)


def _isolate(monkeypatch, home):
    for name in [name for name in os.environ if name.startswith(("PREFECT_", "SUNBID_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PREFECT_HOME", str(home))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    # So that workers find the tasks that tests give them.
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)


@pytest.fixture(autouse=True)
def _own_home(monkeypatch, tmp_path):
    _isolate(monkeypatch, tmp_path / "prefect")
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="package")
def _server(tmp_path_factory):
    with pytest.MonkeyPatch.context() as monkeypatch, Worker() as worker:
        _isolate(monkeypatch, tmp_path_factory.mktemp("prefect"))
        api = Api(start_server(worker, free_port()))
        monkeypatch.undo()
        with api.client:
            yield api


@pytest.fixture
def api(_server, _own_home, monkeypatch):
    """The server, as the configured API. A test that takes it belongs to the xdist group `prefect`."""
    for name, value in environment_for(_server.address).items():
        monkeypatch.setenv(name, value)
    return _server
