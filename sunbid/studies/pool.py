"""Shares a study's independent tasks between this process and workers, with one progress count for them all."""

import contextlib
import importlib
import pickle
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache, partial
from itertools import chain
from typing import Any, Self, TypeVar

import cloudpickle

from sunbid.common.errors import SunbidError
from sunbid.common.notes import Note
from sunbid.common.progress import Progress, silent
from sunbid.settlement.rules import IMBALANCE_RULES, ImbalanceRule
from sunbid.strategies.registry import STRATEGIES
from sunbid.strategies.strategy import Strategy
from sunbid.system.garbage import collect_seldom
from sunbid.system.workers import ONE_THREAD, Worker, WorkerLostError, report, worker_count

Result = TypeVar("Result")
Tick = Callable[[], None]
Task = Callable[[Tick], Result]
"""Calls its argument once for each step that it has done."""

DAYS_WORTH_A_PROCESS = 30
"""A worker must load the libraries and warm up its models, which does not pay for fewer days."""


class ProcessPool:
    """`workers` processes in all, this one among them. Unset: one for each core, up to eight."""

    def __init__(self, workers: int | None = None, progress: Progress = silent) -> None:
        self.workers = worker_count(workers)
        self._progress = progress
        self._helpers: list[tuple[Worker, ThreadPoolExecutor]] = []
        """Each worker that has been started, and the one thread that hands it its jobs."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for worker, thread in self._helpers:
            thread.shutdown(wait=False, cancel_futures=True)
            worker.close(grace_seconds=0)

    @property
    def started(self) -> bool:
        """Whether the other processes are running, so that a task for them does not have to wait for their start."""
        return bool(self._helpers)

    def prepare(self, modules: Sequence[str], processes: int) -> None:
        """Start the other processes early, so that they load the `modules` while this one does something else."""
        while len(self._helpers) < min(self.workers, processes) - 1:
            worker = Worker(ONE_THREAD, quiet=False, most_jobs=None)
            thread = ThreadPoolExecutor(1)
            thread.submit(worker.call, partial(_prepare_worker, modules, STRATEGIES, IMBALANCE_RULES))
            self._helpers.append((worker, thread))

    def run(self, stage: str, tasks: Sequence[Task[Result]], steps: int, ticks_per_step: int = 1) -> list[Result]:
        """Each task's result. Tasks start in the order given, so put the longest first."""
        done = 0
        counting = threading.Lock()
        waiting = deque(enumerate(tasks))
        results: dict[int, Result] = {}

        def tick() -> None:
            nonlocal done
            with counting:
                done += 1
                self._progress(stage, min(done // ticks_per_step, steps), steps)

        def feed(worker: Worker, packed: bytes, first: tuple[int, Task[Result]]) -> None:
            try:
                for number, _ in chain([first], _drain(waiting)):
                    results[number] = _result_from(worker, packed, number, tick)
            finally:
                waiting.clear()  # After a failure, no more tasks are begun.

        self._progress(stage, 0, steps)
        # The first task stays here, where the libraries are loaded already.
        own = [waiting.popleft()] if waiting else []
        try:
            feeders: list[Future[None]] = []
            if others := min(self.workers - 1, len(waiting)):
                self.prepare((), others + 1)
                # Tasks share objects, and fill their caches as they run. So all are pickled before any has begun.
                packed = cloudpickle.dumps(dict(waiting))
                firsts = [waiting.popleft() for _ in range(others)]
                for (worker, thread), first in zip(self._helpers, firsts, strict=False):
                    feeders.append(thread.submit(feed, worker, packed, first))
            for number, task in chain(own, _drain(waiting)):
                results[number] = task(tick)
            for feeder in feeders:
                feeder.result()
        finally:
            waiting.clear()
        self._progress(stage, steps, steps)
        return [results[number] for number in range(len(tasks))]


def _drain(waiting: deque[Result]) -> Iterator[Result]:
    """Takes from the front until nothing is left, while other threads do the same."""
    with contextlib.suppress(IndexError):
        while True:
            yield waiting.popleft()


def _result_from(worker: Worker, packed: bytes, number: int, tick: Tick) -> Any:
    """A task's result from a worker. Its error is raised as it would have been had the task run here."""
    try:
        result, error = worker.call(partial(_run_task, packed, number), tick)
    except WorkerLostError:
        raise SunbidError(
            Note("A worker process died, perhaps for lack of memory."), shell_advice="Try fewer --workers."
        ) from None
    if error:
        raise error
    return result


def _prepare_worker(modules: Sequence[str], strategies: dict[str, Strategy], rules: dict[str, ImbalanceRule]) -> None:
    """A worker starts afresh, so it is told of the strategies and rules that the user has added."""
    collect_seldom()
    STRATEGIES.update(strategies)
    IMBALANCE_RULES.update(rules)
    for module in modules:
        importlib.import_module(module)


def _run_task(packed: bytes, number: int) -> tuple[object, Exception | None]:
    try:
        return _unpacked(packed)[number](report), None
    except Exception as error:
        error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        return None, error


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> dict[int, Task[object]]:
    """The tasks of one stage, by number. Those that this worker runs share their objects, as they do in the parent."""
    return pickle.loads(packed)
