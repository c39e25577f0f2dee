"""A process that does jobs for this one, so that a job that hangs or crashes takes nothing else with it."""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from typing import IO, Any, Self, TypeVar

from sunbid.errors import SunbidError
from sunbid.flows import line

Result = TypeVar("Result")

_JOBS_A_PROCESS = 25
"""A process is then replaced, so that what its caches gather does not grow with the number of sites."""


class WorkerLostError(SunbidError):
    """A worker died, or was ended for taking too long."""

    def __init__(self, cause: str, doing: str = "") -> None:
        super().__init__(cause)
        self.doing = doing
        """What it last said that it was doing."""


class Worker:
    """Starts its process when it is first needed, and again after losing it. The process ends with this one."""

    def __init__(self, environment: Mapping[str, str] | None = None, quiet: bool = True) -> None:
        self._environment = {**os.environ, **(environment or {})}
        self._quiet = quiet and "PREFECT_LOGGING_LEVEL" not in os.environ
        self._process: subprocess.Popen[bytes] | None = None
        self._log: IO[bytes] | None = None
        self._closed, self._jobs, self._lock = False, 0, threading.RLock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._closed = True
        self.stop()

    @property
    def alive(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def call(
        self, job: Callable[[], Result], listen: Callable[..., object] | None = None, seconds: float | None = None
    ) -> Result:
        """What `job` returns or raises. `listen` gets what it tells; `seconds` holds until it says `allow`."""
        messages, doing, began = self._hand_over(job), "", time.monotonic()
        while True:
            try:
                kind, *content = messages.get(timeout=seconds and max(began + seconds - time.monotonic(), 0))
            except queue.Empty:
                self.stop(0)
                raise WorkerLostError(f"no answer within {seconds:g} s", doing) from None
            if kind == "allow":
                (seconds, doing), began = content, time.monotonic()
            elif kind == "tell" and listen:
                listen(*content)
            elif kind == "answer":
                return content[0]
            elif kind == "raise":
                raise content[0]
            elif kind == "gone":
                raise WorkerLostError(self.stop(2), doing)

    def _hand_over(self, job: Callable[[], object]) -> queue.SimpleQueue[Any]:
        with self._lock:
            if self._closed:
                raise KeyboardInterrupt
            if self._jobs == _JOBS_A_PROCESS or not self.alive:
                self.stop()
                self._start()
            self._jobs += 1
            assert self._process and self._process.stdin
            with contextlib.suppress(OSError):  # A process that is gone shows as such in its messages.
                # Wrapped twice, so that the imports it brings happen in the job's own thread and under its clock.
                pickle.dump(pickle.dumps(job), self._process.stdin)
                self._process.stdin.flush()
            return self._messages

    def _start(self) -> None:
        self._jobs, self._messages = 0, queue.SimpleQueue[Any]()
        try:
            with contextlib.suppress(OSError):  # A full disk costs only the last words of a process that dies.
                self._log = tempfile.TemporaryFile() if self._quiet else None  # noqa: SIM115
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"import {line.__name__} as line; line.work()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log or (subprocess.DEVNULL if self._quiet else None),
                env=self._environment,
                # Ctrl-C then reaches this process alone, which stops its workers in the right order.
                start_new_session=True,
            )
        except OSError as error:
            raise WorkerLostError(f"no process can be started: {error.strerror}") from None
        threading.Thread(target=_relay, args=(self._process.stdout, self._messages), daemon=True).start()

    def stop(self, grace: float = line.GRACE_SECONDS) -> str:
        """End the process and all that it started, and say how it ended."""
        with self._lock:
            process, log, self._process, self._log = self._process, self._log, None, None
        if process is None or process.stdin is None:
            return "its process was stopped"
        with contextlib.suppress(OSError):
            process.stdin.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(grace)
        line.end_group(process.pid)
        code, words = process.wait(), []
        if log:
            with log:
                log.seek(max(log.seek(0, os.SEEK_END) - 2000, 0))
                words = log.read().decode(errors="replace").strip().splitlines()[-1:]
        if code < 0:
            return f"its process was ended by {signal.Signals(-code).name}"
        return ": ".join([f"its process ended with code {code}", *words])


def _relay(pipe: IO[bytes], messages: queue.SimpleQueue[Any]) -> None:
    with pipe, contextlib.suppress(Exception):
        while True:
            messages.put(pickle.load(pipe))
    messages.put(("gone",))
