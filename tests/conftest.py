"""Fixtures for all tests."""

import gc
import json
import logging
import os
from dataclasses import dataclass

import pytest
from hypothesis import settings

from sunbid.cli.app import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """All libraries and tests are loaded by now, and the garbage collector need not go through them again."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def apart_from_the_users_services(tmp_path_factory):
    """No test may reach the Prefect server or the webhook of whoever runs it."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("PREFECT_", "SUNBID_", "ENTSOE_", "OPEN_METEO_")):
                patch.delenv(name)
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect-home")))
        yield


@pytest.fixture(autouse=True)
def _no_log_left_behind(monkeypatch):
    """A command that keeps running starts the log, which must not write into a later test's output."""
    monkeypatch.setattr(logging.getLogger("sunbid"), "handlers", [])


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Runs a command in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Ran(ended.value.code or 0, *capsys.readouterr())

    return run
