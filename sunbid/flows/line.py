"""A worker's own side: it takes jobs from its parent, and they talk back. Outside a worker, talking does nothing."""

import contextlib
import os
import pickle
import queue
import signal
import threading
import traceback
from typing import IO

from sunbid.errors import SunbidError

GRACE_SECONDS = 20.0
"""How long a worker may take to wind up."""

_parent: IO[bytes] | None = None
_sending, _busy, _serving = threading.Lock(), threading.Event(), threading.Event()


def tell(*news: object) -> None:
    """Hand `news` to whoever listens to the job."""
    _send("tell", *news)


def allow(seconds: float | None, doing: str = "") -> None:
    """Be ended if the job says nothing more of the kind within `seconds`."""
    _send("allow", seconds, doing)


def answer(result: object) -> None:
    """Answer now. A server does so once it is up. It is the worker's last job, so that its end shows."""
    _serving.set()
    _send("answer", result)


def describe(error: BaseException) -> str:
    """An error in one line. A `SunbidError` speaks for itself; any other is named."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, SunbidError):
        return str(error)
    return ": ".join([type(error).__name__, *str(error).strip().splitlines()[:1]])[:300]


def end_group(leader: int) -> None:
    """Kill a worker and whatever it started."""
    with contextlib.suppress(OSError):
        if hasattr(os, "killpg"):
            os.killpg(leader, signal.SIGKILL)
        else:
            os.kill(leader, signal.SIGTERM)


def work() -> None:
    """The worker's main loop."""
    global _parent
    # The pipes are moved aside, so that nothing a job prints or starts can touch them.
    orders, _parent = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    signal.signal(signal.SIGTERM, lambda *_: end_group(os.getpid()))
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_follow, args=(orders, jobs), daemon=True).start()
    while job := jobs.get():
        _busy.set()
        try:
            outcome = "answer", pickle.loads(job)()
        except SunbidError as error:
            outcome = "raise", error
        except Exception as error:
            traceback.print_exc()
            outcome = "raise", SunbidError(describe(error))
        _busy.clear()
        if _serving.is_set():
            end_group(os.getpid())
        _send(*outcome)


def _follow(orders: IO[bytes], jobs: queue.SimpleQueue[bytes]) -> None:
    """Pass on jobs until the parent closes the pipe or is killed. Then wind up, by force if need be."""
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            jobs.put(pickle.load(orders))
    jobs.put(b"")
    if _busy.is_set() or jobs.qsize() > 1:
        os.kill(os.getpid(), signal.SIGTERM)
    threading.Event().wait(GRACE_SECONDS)
    end_group(os.getpid())


def _send(*message: object) -> None:
    if _parent:
        content = pickle.dumps(message)
        with _sending, contextlib.suppress(OSError):
            _parent.write(content)
            _parent.flush()
