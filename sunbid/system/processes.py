"""What all of sunbid's child processes share. loky starts them, in the same way on Linux, macOS and Windows."""

import contextlib
import os
import signal
import sys
import threading
import time

import loky
import psutil

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""The environment of a process that shares the cores with others."""
SAFE_START = {"PYTHONSAFEPATH": "1"}
"""Keeps a child from importing a file in the current folder that happens to have a library's name."""

_MOST_WORKERS = 8
_HAS_PROCESS_GROUPS = sys.platform != "win32"


def worker_count(asked: int | None) -> int:
    """How many processes to use: as asked, or else one for each core, up to eight."""
    return asked or min(loky.cpu_count(), _MOST_WORKERS)


def exit_with_parent(parent_pid: int) -> None:
    """End this process soon after its parent ends, even if the parent is killed and can tell nobody."""

    def watch() -> None:
        # On Windows, os.getppid() goes on naming a parent that is dead.
        with contextlib.suppress(psutil.NoSuchProcess):
            parent = psutil.Process(parent_pid)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def leave_terminal() -> None:
    """Keep Ctrl-C from this process and its children, so that the parent can stop them in the right order."""
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, True)
    else:
        os.setsid()


def kill_tree(pid: int) -> None:
    """Kill a process that has called `leave_terminal`, and all that it started. It may be this process."""
    if sys.platform != "win32" and _HAS_PROCESS_GROUPS:
        # The group still holds the children of a process that has crashed.
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    with contextlib.suppress(psutil.Error):
        root = psutil.Process(pid)
        for process in [*root.children(recursive=True), root]:
            with contextlib.suppress(psutil.Error):
                process.kill()
