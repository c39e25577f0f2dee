import operator
import os
import subprocess
import sys
from functools import partial

import psutil
import pytest

from sunbid.common.errors import InputError, SunbidError
from sunbid.common.progress import silent
from sunbid.system.workers import Worker, WorkerLostError, map_on_workers
from tests.flows.conftest import eventually
from tests.helpers import ROOT
from tests.system import jobs

KILLED = "SIGKILL" if os.name == "posix" else "ended with code"


@pytest.fixture(autouse=True)
def _workers_find_the_jobs(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_job_runs_elsewhere_and_its_news_and_errors_come_back():
    news = []
    with Worker() as worker:
        pid = worker.call(jobs.chatter, lambda *told: news.append(told))
        with pytest.raises(InputError, match=r"meter\.csv: no"):
            worker.call(jobs.refuse)
        with pytest.raises(SunbidError, match="ZeroDivisionError"):
            worker.call(partial(operator.truediv, 1, 0))
        assert worker.call(os.getpid) == pid != os.getpid()
    assert news == [("stage", 1, 2)]
    assert gone(pid)


@pytest.mark.parametrize(
    ("task", "step", "words"), [(jobs.hang, "solving", "no answer within"), (jobs.crash, "training", KILLED)]
)
def test_a_worker_that_is_lost_says_at_what_and_is_replaced(task, step, words):
    with Worker() as worker:
        pid = worker.call(os.getpid)
        with pytest.raises(WorkerLostError, match=words) as lost:
            worker.call(task)
        assert lost.value.step == step
        assert gone(pid)
        assert worker.call(os.getpid) != pid


def test_a_process_does_only_so_many_jobs():
    with Worker(most_jobs=2) as worker:
        first, second, third = (worker.call(os.getpid) for _ in range(3))
    assert first == second != third


def test_closing_a_worker_ends_all_that_it_started():
    with Worker() as worker:
        pids = worker.call(jobs.serve_with_a_child)
        assert not any(map(gone, pids))
    eventually(lambda: all(map(gone, pids)))


def test_a_worker_that_exits_by_itself_leaves_its_last_words():
    with Worker() as worker, pytest.raises(WorkerLostError, match="ended with code 1: out of luck"):
        worker.call(partial(sys.exit, "out of luck"))


@pytest.mark.parametrize("first", [os.getpid, jobs.do_without_process_groups], ids=["posix", "as on Windows"])
def test_a_worker_does_not_outlive_a_parent_that_is_killed(first):
    script = (
        "from sunbid.system.workers import Worker; from tests.system import jobs\n"
        f"import {first.__module__}; worker = Worker(); worker.call({first.__module__}.{first.__name__})\n"
        "print(*worker.call(jobs.serve_with_a_child), flush=True); input()"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        pids = list(map(int, parent.stdout.readline().split()))
        assert len(pids) == 2
        parent.kill()
    eventually(lambda: all(map(gone, pids)))


def test_many_jobs_keep_their_order_and_use_one_thread_each(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "4")

    def task(number, worker):
        return number, worker.call(partial(os.getenv, "OMP_NUM_THREADS")), worker.call(os.getpid)

    numbers, threads, pids = zip(*map_on_workers([partial(task, n) for n in range(6)], 2, {}, silent), strict=True)
    assert (numbers, set(threads), len(set(pids))) == ((0, 1, 2, 3, 4, 5), {"1"}, 2)
