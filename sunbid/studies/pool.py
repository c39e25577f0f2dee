"""Runs independent tasks in this process and in loky's process pool, with one progress count for them all."""

import contextlib
import importlib
import os
import pickle
import queue
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import lru_cache
from types import TracebackType
from typing import Any, Self, TypeVar

import cloudpickle
import loky

from sunbid.common.errors import SunbidError
from sunbid.common.progress import Progress, silent
from sunbid.settlement.rules import IMBALANCE_RULES, ImbalanceRule
from sunbid.strategies.registry import STRATEGIES
from sunbid.strategies.strategy import Strategy
from sunbid.system.garbage import collect_seldom
from sunbid.system.processes import ONE_THREAD, SAFE_START, exit_with_parent, worker_count

Result = TypeVar("Result")
Tick = Callable[[], None]
Task = Callable[[Tick], Result]
"""Calls its argument once for each step that it has done."""

DAYS_WORTH_A_PROCESS = 30
"""A helper process must load the libraries and warm up its models, which does not pay for fewer days."""

_ticks_to_parent: Any = None

# loky replaces a worker whose memory has grown, which loses nothing and is no news to a user.
warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while some jobs", UserWarning)


class ProcessPool:
    """`workers` processes in all, this one among them. Unset: one for each core, up to eight."""

    def __init__(self, workers: int | None = None, progress: Progress = silent) -> None:
        self.workers = worker_count(workers)
        self._progress = progress
        self._executor: Any = None
        self._ticks: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._executor:
            self._executor.shutdown(kill_workers=error is not None)

    @property
    def started(self) -> bool:
        """Whether the other processes are running, so that a task for them does not have to wait for their start."""
        return self._executor is not None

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

        def feed_a_worker(packed: bytes) -> None:
            try:
                for number, _ in _drain(waiting):
                    results[number] = self._in_worker(packed, number, tick)
            finally:
                waiting.clear()  # After a failure, no more tasks are begun.

        self._progress(stage, 0, steps)
        # The first task stays here, where the libraries are loaded already.
        own = [waiting.popleft()] if waiting else []
        threads = ThreadPoolExecutor(self.workers)
        try:
            feeders = []
            if others := min(self.workers - 1, len(waiting)):
                self._start()
                # Tasks share objects, and fill their caches as they run. So all are pickled before any has begun.
                packed = cloudpickle.dumps(dict(waiting))
                feeders = [threads.submit(feed_a_worker, packed) for _ in range(others)]
            for share in (own, _drain(waiting)):
                for number, task in share:
                    results[number] = task(tick)
            for feeder in feeders:
                feeder.result()
        finally:
            waiting.clear()
            threads.shutdown(wait=False)
        self._progress(stage, steps, steps)
        return [results[number] for number in range(len(tasks))]

    def prepare(self, modules: Sequence[str], processes: int) -> None:
        """Starts the other processes early, so that they load the `modules` while this one does something else."""
        if (others := min(self.workers, processes) - 1) > 0:
            self._start()
            for _ in range(others):
                self._executor.submit(_load, modules)

    def _start(self) -> None:
        if self._executor is None:
            self._ticks = loky.backend.get_context().Queue()
            self._executor = loky.ProcessPoolExecutor(
                self.workers - 1,
                initializer=_prepare_worker,
                initargs=(os.getpid(), self._ticks, STRATEGIES, IMBALANCE_RULES),
                env=ONE_THREAD | SAFE_START,
            )

    def _in_worker(self, packed: bytes, number: int, tick: Tick) -> Any:
        try:
            running = self._executor.submit(_run_task, packed, number)
            finished = False
            while not finished:
                finished = bool(wait([running], timeout=0.2).done)
                with contextlib.suppress(queue.Empty):
                    while self._ticks.get_nowait():
                        tick()
            return running.result()
        except loky.process_executor.TerminatedWorkerError:
            raise SunbidError("A worker process died, perhaps for lack of memory. Try fewer --workers.") from None


def _drain(waiting: deque[Result]) -> Iterator[Result]:
    """Takes from the front until nothing is left, while other threads do the same."""
    with contextlib.suppress(IndexError):
        while True:
            yield waiting.popleft()


def _prepare_worker(parent: int, ticks: Any, strategies: dict[str, Strategy], rules: dict[str, ImbalanceRule]) -> None:
    """A worker starts afresh, so it is told of the strategies and rules that the user has added."""
    global _ticks_to_parent
    _ticks_to_parent = ticks
    STRATEGIES.update(strategies)
    IMBALANCE_RULES.update(rules)
    collect_seldom()
    exit_with_parent(parent)


def _load(modules: Sequence[str]) -> None:
    for module in modules:
        importlib.import_module(module)


def _run_task(packed: bytes, number: int) -> object:
    return _unpacked(packed)[number](lambda: _ticks_to_parent.put(True))


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> dict[int, Task[object]]:
    """The tasks of one stage, by number. Those that this worker runs share their objects, as they do in the parent."""
    return pickle.loads(packed)
