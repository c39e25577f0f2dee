import os
import subprocess
import sys
import threading
import time

import psutil
import pytest

from sunbid.common.errors import SunbidError
from sunbid.studies.pool import ProcessPool

BUSY_POOL = """
import os, time
from sunbid.studies.pool import ProcessPool
tasks = [lambda tick: time.sleep(600), lambda tick: (print(os.getpid(), flush=True), time.sleep(600))]
ProcessPool(2).run("Days", tasks, 1)
"""


def test_a_pools_worker_does_not_outlive_a_parent_that_is_killed():
    command = [sys.executable, "-c", BUSY_POOL]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as parent:
        worker = psutil.Process(int(parent.stderr.readline()))
        assert worker.pid != parent.pid
        parent.kill()
        parent.communicate(timeout=120)  # The pipe stays open for as long as any of its children lives.


def test_a_worker_that_dies_is_one_clear_error():
    here = os.getpid()
    with pytest.raises(SunbidError, match="A worker process died"), ProcessPool(2) as pool:
        pool.run("Days", [lambda tick: time.sleep(1), lambda tick: os.getpid() == here or os._exit(9)], 2)


def test_a_tasks_own_error_comes_back_from_a_worker():
    ran_elsewhere = threading.Event()
    tasks = [lambda tick: ran_elsewhere.wait(60), lambda tick: (tick(), 1 / 0)]
    with pytest.raises(ZeroDivisionError), ProcessPool(2, lambda _, done, __: done and ran_elsewhere.set()) as pool:
        pool.run("Days", tasks, 1)


class SlowToSend:
    """Sets off a change in another thread when it is pickled, and gives that thread time to make it."""

    def __init__(self, sending=None, changed=None):
        self.sending, self.changed = sending, changed

    def __reduce__(self):
        self.sending.set()
        self.changed.wait(0.5)
        return SlowToSend, ()


def test_a_task_that_fills_a_shared_cache_does_not_disturb_the_sending_of_another():
    sending, changed, ran_elsewhere = threading.Event(), threading.Event(), threading.Event()
    cache = {"first": SlowToSend(sending, changed), "second": 2, "third": 3}

    def fill(tick):
        sending.wait(60)
        cache["fourth"] = 4
        changed.set()
        ran_elsewhere.wait(60)

    def read(tick):
        tick()
        return list(cache)

    with ProcessPool(2, lambda stage, done, steps: done and ran_elsewhere.set()) as pool:
        assert pool.run("Days", [fill, read], 1) == [None, ["first", "second", "third"]]
