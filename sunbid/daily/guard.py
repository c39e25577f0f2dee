"""Keeping one step's failure from stopping the bid."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from sunbid.errors import SunbidError
from sunbid.notes import Note

Result = TypeVar("Result")


def cause_of(error: BaseException) -> str:
    """One line for a note."""
    text = " ".join(str(error).split())
    return text if isinstance(error, SunbidError) else f"{type(error).__name__}: {text[:300]}".removesuffix(": ")


def failed(error: BaseException) -> Note:
    return Note("A step before the plan failed. {cause}", {"cause": cause_of(error)})


def not_kept(error: BaseException) -> Note:
    return Note("The store failed, so this run is not kept in it. {cause}", {"cause": cause_of(error)})


def within(seconds: float, work: Callable[[], Result]) -> Result:
    """What `work` gives, or a `TimeoutError`. Work that hangs is left behind, and does not keep the process alive."""
    outcome = Future[Result]()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    worker = threading.Thread(target=run, daemon=True)
    worker.start()
    worker.join(seconds)
    if not outcome.done():
        raise TimeoutError(f"{seconds:g} s")
    return outcome.result()
