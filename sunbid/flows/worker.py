"""Worker processes under a watchdog, so that a task that hangs or crashes takes nothing else with it.

A worker is a loky process. It is not in loky's executor, which has no time limits, fails every task when one process
dies, and cannot let a server shut down in good order.
"""

import contextlib
import os
import pickle
import queue
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any, Self, TypeVar

from loky.backend import get_context

from sunbid.common.errors import SunbidError
from sunbid.common.progress import Progress
from sunbid.flows.in_worker import GRACE_SECONDS, run_tasks
from sunbid.system.processes import ONE_THREAD, SAFE_START, kill_tree, worker_count

Result = TypeVar("Result")

_TASKS_A_PROCESS = 25
"""A process is then replaced, so that what its caches gather does not grow with the number of sites."""


class WorkerLostError(SunbidError):
    """A worker died, or was killed for taking too long."""

    def __init__(self, cause: str, step: str = "") -> None:
        super().__init__(cause)
        self.step = step
        """The step that it named when it last reset the watchdog."""


class Worker:
    """One child process that runs tasks.

    It is started when first needed, restarted if lost, and ends with this process.
    """

    def __init__(self, environment: Mapping[str, str] | None = None, quiet: bool = True) -> None:
        self._environment = {**SAFE_START, "PYTHONIOENCODING": "utf-8", **(environment or {})}
        self._quiet = quiet and "PREFECT_LOGGING_LEVEL" not in os.environ
        self._process: Any = None
        self._closed = False
        self._tasks_given = 0
        self._lock = threading.RLock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._closed = True
        self.stop()

    @property
    def alive(self) -> bool:
        return self._process is not None and self._process.is_alive()

    def call(
        self, task: Callable[[], Result], listen: Callable[..., object] | None = None, seconds: float | None = None
    ) -> Result:
        """Run `task` in the worker, and return its result or raise its error.

        `listen` is called with the task's progress reports. The worker is killed after `seconds`, unless the task
        resets the watchdog.
        """
        messages, ended = self._submit(task)
        step = ""
        began = time.monotonic()
        while ready := wait([messages, ended], seconds and max(began + seconds - time.monotonic(), 0)):
            try:
                kind, *content = messages.recv() if messages in ready else ("lost",)
            except (EOFError, OSError):
                kind = "lost"
            match kind:
                case "watchdog":
                    seconds, step = content
                    began = time.monotonic()
                case "report" if listen:
                    listen(*content)
                case "return":
                    return content[0]
                case "raise":
                    raise content[0]
                case "lost":
                    raise WorkerLostError(self.stop(2), step)
        self.stop(0)
        raise WorkerLostError(f"no answer within {seconds:g} s", step)

    def stop(self, grace: float = GRACE_SECONDS) -> str:
        """End the process and all that it started, and say how it ended."""
        with self._lock:
            process, self._process = self._process, None
            if process is None:
                return "its process was stopped"
            self._tasks.close()
            # Not `join`: until the process is reaped, no other can be given its number.
            wait([process.sentinel], grace)
            kill_tree(process.pid)
            process.join()
            last_words = _take_last_line(self._log)
        if process.exitcode < 0:
            return f"its process was ended by {signal.Signals(-process.exitcode).name}"
        return ": ".join([f"its process ended with code {process.exitcode}", *last_words])

    def _submit(self, task: Callable[[], object]) -> tuple[Any, int]:
        """Gives the pipe of the task's messages, and a handle that is ready once its process has ended."""
        with self._lock:
            if self._closed:
                raise KeyboardInterrupt
            if self._tasks_given == _TASKS_A_PROCESS or not self.alive:
                self.stop()
                self._start()
            self._tasks_given += 1
            with contextlib.suppress(OSError):  # A process that is gone shows as such in its messages.
                self._tasks.send_bytes(pickle.dumps(task))
            return self._messages, self._process.sentinel

    def _start(self) -> None:
        context = get_context("loky")
        self._tasks_given = 0
        self._log = _new_log() if self._quiet else None
        try:
            their_tasks, self._tasks = context.Pipe(duplex=False)
            self._messages, their_messages = context.Pipe(duplex=False)
            with their_tasks, their_messages:
                arguments = (their_tasks, their_messages, self._log)
                process = context.Process(target=run_tasks, args=arguments, env=self._environment)
                process.start()
        except OSError as error:
            _take_last_line(self._log)
            raise WorkerLostError(f"no process can be started: {error.strerror}") from None
        self._process = process


def map_on_workers(
    tasks: Sequence[Callable[[Worker], Result]], workers: int | None, environment: Mapping[str, str], progress: Progress
) -> list[Result]:
    """Each task's result, in order. A task is one site's work, and has a worker to itself while it lasts."""
    count = max(min(worker_count(workers), len(tasks)), 1)
    free: queue.SimpleQueue[Worker] = queue.SimpleQueue()

    def run(task: Callable[[Worker], Result]) -> Result:
        worker = free.get()
        try:
            return task(worker)
        finally:
            free.put(worker)

    with ThreadPoolExecutor(count) as threads, contextlib.ExitStack() as stack:
        for _ in range(count):
            free.put(stack.enter_context(Worker({**(ONE_THREAD if count > 1 else {}), **environment})))
        stack.callback(threads.shutdown, wait=False, cancel_futures=True)
        futures = [threads.submit(run, task) for task in tasks]
        progress("Sites", 0, len(futures))
        for done, _ in enumerate(as_completed(futures), 1):
            progress("Sites", done, len(futures))
        return [future.result() for future in futures]


def _new_log() -> str:
    try:
        descriptor, name = tempfile.mkstemp(prefix="sunbid-worker-", suffix=".log")
    except OSError:  # A full disk costs only the last words of a process that dies.
        return os.devnull
    os.close(descriptor)
    return name


def _take_last_line(log: str | None) -> list[str]:
    """The last line that a worker printed, if any. Its log is then removed."""
    lines: list[str] = []
    if log and log != os.devnull:
        with contextlib.suppress(OSError):
            with Path(log).open("rb") as file:
                file.seek(max(file.seek(0, os.SEEK_END) - 2000, 0))
                lines = file.read().decode(errors="replace").strip().splitlines()
            Path(log).unlink()
    return lines[-1:]
