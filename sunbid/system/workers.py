"""Running work in another process, with a time limit, so that work which hangs or crashes takes nothing else with it.

Daily runs, backtests, the desk's jobs and Prefect's server all run in a `Worker`. loky starts its process, in the same
way on Linux, macOS and Windows, and without running the user's script again. The usual process pools do not suffice:
a job here reports its progress, moves its own time limit, and must take its child processes along when it is killed.
"""

import contextlib
import multiprocessing
import os
import pickle
import queue
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, Self, TypeVar

import cloudpickle
import loky
import psutil

from sunbid.common.errors import SunbidError, describe
from sunbid.common.progress import Progress

Result = TypeVar("Result")

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""The environment of a process that shares the cores with others."""

_ENVIRONMENT = {"PYTHONSAFEPATH": "1", "PYTHONIOENCODING": "utf-8"}
"""The first keeps a worker from importing a file in the current folder that happens to have a library's name."""
_GRACE_SECONDS = 20.0
"""How long a worker may take to shut down."""
_MOST_WORKERS = 8
_HAS_PROCESS_GROUPS = sys.platform != "win32"


class WorkerLostError(SunbidError):
    """A worker died, or was killed for taking too long."""

    def __init__(self, cause: str, step: str = "") -> None:
        super().__init__(cause)
        self.step = step
        """The step that it named when it last reset the watchdog."""


class Worker:
    """One child process that runs jobs. It is started when first needed, restarted if lost, and ends with this process.

    Args:
        environment: Variables that the process gets on top of this one's.
        quiet: Keep what it prints from this process's standard error.
        most_jobs: The process is replaced after so many jobs, so that its caches do not grow for ever. None: never.
    """

    def __init__(
        self, environment: Mapping[str, str] | None = None, quiet: bool = True, most_jobs: int | None = 25
    ) -> None:
        self._environment = {**_ENVIRONMENT, **(environment or {})}
        self._quiet = quiet and "PREFECT_LOGGING_LEVEL" not in os.environ
        self._most_jobs = most_jobs
        self._process: Any = None
        self._closed = False
        self._jobs_given = 0
        self._lock = threading.RLock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @property
    def alive(self) -> bool:
        return self._process is not None and self._process.is_alive()

    def call(
        self, job: Callable[[], Result], listen: Callable[..., object] | None = None, seconds: float | None = None
    ) -> Result:
        """Run `job` in the worker, and return its result or raise its error as a `SunbidError`.

        `listen` is called with whatever the job passes to `report`. The worker is killed after `seconds`, unless the
        job calls `reset_watchdog`.
        """
        messages, ended = self._submit(job)
        step = ""
        began = time.monotonic()
        while ready := wait([messages, ended], seconds and max(began + seconds - time.monotonic(), 0)):
            try:
                kind, *content = pickle.loads(messages.recv_bytes()) if messages in ready else ("lost",)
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

    def stop(self, grace_seconds: float = _GRACE_SECONDS) -> str:
        """End the process and all that it started, and say how it ended. The next job starts another."""
        with self._lock:
            process, self._process = self._process, None
            if process is None:
                return "its process was stopped"
            self._jobs.close()
            # Not `join`: until the process is reaped, no other can be given its number.
            wait([process.sentinel], grace_seconds)
            _kill_tree(process.pid)
            process.join()
            last_line = _take_last_line(self._log)
        if process.exitcode < 0:
            return f"its process was ended by {signal.Signals(-process.exitcode).name}"
        return ": ".join([f"its process ended with code {process.exitcode}", *last_line])

    def close(self, grace_seconds: float = _GRACE_SECONDS) -> None:
        """Stop for good. A thread that calls the worker afterwards gets `KeyboardInterrupt`."""
        self._closed = True
        self.stop(grace_seconds)

    def _submit(self, job: Callable[[], object]) -> tuple[Any, int]:
        """Gives the pipe of the job's messages, and a handle that is ready once its process has ended."""
        with self._lock:
            if self._closed:
                raise KeyboardInterrupt
            if self._jobs_given == self._most_jobs or not self.alive:
                self.stop()
                self._start()
            self._jobs_given += 1
            with contextlib.suppress(OSError):  # A process that is gone shows as such in its messages.
                self._jobs.send_bytes(cloudpickle.dumps(job))
            return self._messages, self._process.sentinel

    def _start(self) -> None:
        context = loky.backend.get_context("loky")
        self._jobs_given = 0
        self._log = _new_log() if self._quiet else None
        try:
            their_jobs, self._jobs = context.Pipe(duplex=False)
            self._messages, their_messages = context.Pipe(duplex=False)
            with their_jobs, their_messages:
                arguments = (their_jobs, their_messages, self._log)
                process = context.Process(target=_run_jobs, args=arguments, env=self._environment)
                process.start()
        except OSError as error:
            _take_last_line(self._log)
            raise WorkerLostError(f"no process can be started: {error.strerror}") from None
        self._process = process


def worker_count(asked: int | None) -> int:
    """How many processes to use: as asked, or else one for each core, up to eight."""
    return asked or min(loky.cpu_count(), _MOST_WORKERS)


def map_on_workers(
    jobs: Sequence[Callable[[Worker], Result]], workers: int | None, environment: Mapping[str, str], progress: Progress
) -> list[Result]:
    """Each job's result, in order. A job is one site's work, and has a worker to itself while it lasts."""
    count = max(min(worker_count(workers), len(jobs)), 1)
    free: queue.SimpleQueue[Worker] = queue.SimpleQueue()

    def run(job: Callable[[Worker], Result]) -> Result:
        worker = free.get()
        try:
            return job(worker)
        finally:
            free.put(worker)

    with ThreadPoolExecutor(count) as threads, contextlib.ExitStack() as stack:
        for _ in range(count):
            free.put(stack.enter_context(Worker({**(ONE_THREAD if count > 1 else {}), **environment})))
        stack.callback(threads.shutdown, wait=False, cancel_futures=True)
        futures = [threads.submit(run, job) for job in jobs]
        progress("Sites", 0, len(futures))
        for done, _ in enumerate(as_completed(futures), 1):
            progress("Sites", done, len(futures))
        return [future.result() for future in futures]


def call_with_timeout(seconds: float, work: Callable[[], Result]) -> Result:
    """The result of `work` in this process, or `TimeoutError`. It is for waits that are not worth a worker.

    Late work is left behind in its thread, and does not keep the process alive.
    """
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(seconds)
    if not outcome.done():
        raise TimeoutError(f"{seconds:g} s")
    return outcome.result()


# What follows runs inside a worker. Outside one, the three public functions do nothing.

_to_parent: Connection | None = None
_sending = threading.Lock()
_busy = threading.Event()
_serving = threading.Event()


def report(*news: object) -> None:
    """Call the parent's listener with these arguments."""
    _send("report", *news)


def reset_watchdog(seconds: float | None, step: str = "") -> None:
    """The parent kills this worker unless it calls again within `seconds`, and then blames `step`. None: no limit."""
    _send("watchdog", seconds, step)


def return_early(result: object) -> None:
    """Give the parent its result and go on running, as a server does once it is up. The worker ends with the job."""
    _serving.set()
    _send("return", result)


def _run_jobs(from_parent: Connection, to_parent: Connection, log: str | None) -> None:
    """The worker's main loop. What it prints goes to the file `log`, or else to the parent's standard error."""
    global _to_parent
    _to_parent = to_parent
    _leave_terminal()
    _redirect_output(log)
    # Dask and Prefect start processes of their own, which do not know loky's start method.
    multiprocessing.set_start_method("spawn", force=True)
    signal.signal(signal.SIGTERM, _kill_self)
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(from_parent, jobs, log), daemon=True).start()
    while job := jobs.get():
        try:
            outcome = "return", pickle.loads(job)()
        except SunbidError as error:
            outcome = "raise", error
        except Exception as error:
            traceback.print_exc()
            outcome = "raise", SunbidError(describe(error))
        _busy.clear()
        if _serving.is_set():
            _kill_self()
        _send(*outcome)


def _receive(from_parent: Connection, jobs: queue.SimpleQueue[bytes], log: str | None) -> None:
    """Queue jobs until the parent closes the pipe or is killed. Then shut down, by force if need be."""
    with contextlib.suppress(EOFError, OSError):
        while True:
            job = from_parent.recv_bytes()
            _busy.set()
            jobs.put(job)
    if log and log != os.devnull:
        with contextlib.suppress(OSError):
            Path(log).unlink()  # A parent that was killed cannot.
    jobs.put(b"")
    if _busy.is_set():
        # A server has put its own handler in place, and is given time to finish.
        if signal.getsignal(signal.SIGTERM) is _kill_self:
            _kill_tree(os.getpid())
        elif sys.platform == "win32":
            signal.raise_signal(signal.SIGTERM)  # There, os.kill ends a process without calling its handler.
        else:
            os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_GRACE_SECONDS)
    _kill_self()


def _send(*message: object) -> None:
    if _to_parent:
        with _sending, contextlib.suppress(OSError):
            _to_parent.send_bytes(cloudpickle.dumps(message))


def _leave_terminal() -> None:
    """Keep Ctrl-C from this process and its children, so that the parent can stop them in the right order."""
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, True)
    else:
        os.setsid()


def _redirect_output(log: str | None) -> None:
    """Send all output to the log or to standard error. Standard output belongs to the command, and may be JSON."""
    with contextlib.suppress(OSError):
        if log:
            with Path(log).open("ab") as file:
                os.dup2(file.fileno(), 2)
            # A stream that was opened on a Windows console cannot write to anything else.
            sys.stderr = os.fdopen(2, "w", buffering=1, encoding="utf-8", errors="backslashreplace", closefd=False)
        os.dup2(2, 1)
    sys.stdout = sys.stderr


def _kill_self(*signal_and_frame: object) -> None:
    _kill_tree(os.getpid())


def _kill_tree(pid: int) -> None:
    """Kill a worker and all that it started. It may be this process."""
    if sys.platform != "win32" and _HAS_PROCESS_GROUPS:
        # The group still holds the children of a process that has crashed.
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    with contextlib.suppress(psutil.Error):
        root = psutil.Process(pid)
        for process in [*root.children(recursive=True), root]:
            with contextlib.suppress(psutil.Error):
                process.kill()


def _new_log() -> str:
    try:
        descriptor, name = tempfile.mkstemp(prefix="sunbid-worker-", suffix=".log")
    except OSError:  # A full disk costs only the last line of a process that dies.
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
