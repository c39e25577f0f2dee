"""Kills a day's run at random moments, and checks what each kill leaves behind.

    python -m tests.services.killing SITE NOW KILLS

Every run is a fork of this process, so the libraries load once, and a kill always falls in sunbid's own work.
"""

import importlib
import os
import random
import shutil
import signal
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from datetime import datetime
from pathlib import Path

from sunbid.flows.daily import plan_now
from sunbid.site import load_site
from tests import steps

TABLES = ("imports", "inputs", "plans", "forecast_arrays", "settlements")


def start(folder, now):
    if child := os.fork():
        return child
    code = 1
    try:
        plan_now(load_site(folder), now)
        code = 0
    finally:
        os._exit(code)


def finish(child):
    assert os.waitpid(child, 0)[1] == 0, "a run failed"


def tables(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.glob("out/*/*.csv")}


def stored(folder):
    with closing(sqlite3.connect(folder / "sunbid.db")) as store:
        assert store.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert store.execute("PRAGMA foreign_key_check").fetchall() == []
        return [store.execute(f"SELECT * FROM {table}").fetchall() for table in TABLES]


def main(source, now, kills):
    for heavy in ("models.forecasters", "reports.day", "reports.index"):
        importlib.import_module(f"sunbid.{heavy}")
    with tempfile.TemporaryDirectory() as scratch:
        whole, began = shutil.copytree(source, Path(scratch, "whole")), time.monotonic()
        finish(start(whole, now))
        seconds, chance = time.monotonic() - began, random.Random(1)
        expected, hits = (tables(whole), stored(whole)), 0
        assert expected[0] != tables(source), "the run has nothing to do"

        both = shutil.copytree(source, Path(scratch, "both"))
        for child in [start(both, now), start(both, now)]:
            finish(child)
        assert (tables(both), stored(both)) == expected, "two runs at once differ from one"

        while hits < kills:
            folder = shutil.copytree(source, Path(scratch, "killed"))
            child = start(folder, now)
            time.sleep(seconds * (hits + chance.random()) / kills)
            os.kill(child, signal.SIGKILL)
            if os.WIFSIGNALED(os.waitpid(child, 0)[1]):
                hits += 1
                steps.status(load_site(folder), now)
                assert tables(folder).items() <= expected[0].items(), "a file is half written"
                finish(start(folder, now))
                assert (tables(folder), stored(folder)) == expected, "the next run did not finish the job"
                assert not list(folder.glob("out/**/*.part"))
            else:
                seconds *= 0.9
            shutil.rmtree(folder)
    print(f"Survived {hits} kills, and two runs at once.")


if __name__ == "__main__":
    main(Path(sys.argv[1]), datetime.fromisoformat(sys.argv[2]), int(sys.argv[3]))
