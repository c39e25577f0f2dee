"""What runs inside a worker: its loop, and the calls by which a task reports. Outside a worker those do nothing."""

import contextlib
import multiprocessing
import os
import pickle
import queue
import signal
import sys
import threading
import time
import traceback
from multiprocessing.connection import Connection
from pathlib import Path

from sunbid.common.errors import SunbidError
from sunbid.system.processes import kill_tree, leave_terminal

GRACE_SECONDS = 20.0
"""How long a worker may take to shut down."""

_to_parent: Connection | None = None
_sending = threading.Lock()
_busy = threading.Event()
_serving = threading.Event()


def report(*progress: object) -> None:
    """Call the parent's listener with these arguments."""
    _send("report", *progress)


def reset_watchdog(seconds: float | None, step: str = "") -> None:
    """The parent kills this worker unless it calls again within `seconds`, and then blames `step`. None: no limit."""
    _send("watchdog", seconds, step)


def return_early(result: object) -> None:
    """Give the parent its result and go on running, as a server does once it is up. The worker ends with the task."""
    _serving.set()
    _send("return", result)


def describe(error: BaseException) -> str:
    """An error in one line: a `SunbidError`'s message as it is, and any other error with its type."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, SunbidError):
        return str(error)
    return ": ".join([type(error).__name__, *str(error).strip().splitlines()[:1]])[:300]


def run_tasks(from_parent: Connection, to_parent: Connection, log: str | None) -> None:
    """The worker's main loop. What it prints goes to the file `log`, or else to the parent's standard error."""
    global _to_parent
    _to_parent = to_parent
    leave_terminal()
    _redirect_output(log)
    # Dask and Prefect start processes of their own, which do not know loky's start method.
    multiprocessing.set_start_method("spawn", force=True)
    signal.signal(signal.SIGTERM, _kill_self)
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(from_parent, tasks, log), daemon=True).start()
    while task := tasks.get():
        try:
            outcome = "return", pickle.loads(task)()
        except SunbidError as error:
            outcome = "raise", error
        except Exception as error:
            traceback.print_exc()
            outcome = "raise", SunbidError(describe(error))
        _busy.clear()
        if _serving.is_set():
            _kill_self()
        _send(*outcome)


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


def _receive(from_parent: Connection, tasks: queue.SimpleQueue[bytes], log: str | None) -> None:
    """Queue tasks until the parent closes the pipe or is killed. Then shut down, by force if need be."""
    with contextlib.suppress(EOFError, OSError):
        while True:
            task = from_parent.recv_bytes()
            _busy.set()
            tasks.put(task)
    if log and log != os.devnull:
        with contextlib.suppress(OSError):
            Path(log).unlink()  # A parent that was killed cannot.
    tasks.put(b"")
    if _busy.is_set():
        # A server has put its own handler in place, and is given time to finish.
        if signal.getsignal(signal.SIGTERM) is _kill_self:
            kill_tree(os.getpid())
        elif sys.platform == "win32":
            signal.raise_signal(signal.SIGTERM)  # There, os.kill ends a process without calling its handler.
        else:
            os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(GRACE_SECONDS)
    _kill_self()


def _kill_self(*signal_and_frame: object) -> None:
    kill_tree(os.getpid())


def _send(*message: object) -> None:
    if _to_parent:
        with _sending, contextlib.suppress(OSError):
            _to_parent.send(message)
