"""How a Prefect task also runs without Prefect, and how a run goes on when one of its steps fails.

`@step` goes on top of `@task`. In a flow run, the task is called as usual. Anywhere else its function is called
directly, so one list of steps serves Prefect's schedules, the commands, the desk and the Python API.

Only a process that has loaded Prefect before the flows gets Prefect's own decorators. Any other gets the stand-ins at
the end of this module, so that a broken Prefect, or one wrong `PREFECT_` setting, cannot stop a bid.
"""

import contextvars
import functools
import inspect
import sys
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from sunbid.common.errors import SunbidError
from sunbid.common.notes import Note
from sunbid.reports.portfolio import folder_of
from sunbid.system.workers import WorkerLostError, call_with_timeout, report, reset_watchdog

if TYPE_CHECKING:
    from prefect import Task

Inputs = ParamSpec("Inputs")
Result = TypeVar("Result")

PREFECT_SECONDS = 60.0
"""How long Prefect may take between two steps before the run goes on without it."""
_PAST_THE_LIMIT_SECONDS = 60.0
"""A step that is still running so long after its time limit cannot be interrupted, and its worker is killed."""


@dataclass
class Journal:
    """How far a run has come. With it, another worker can finish a run whose worker was lost."""

    results: dict[str, Any] = field(default_factory=dict)
    """The results of the steps that are done, by name."""
    losses: list[WorkerLostError] = field(default_factory=list)
    notes: tuple[Note, ...] = ()
    """What the parent has to add to the run's notes."""

    def note_loss(self, error: SunbidError) -> bool:
        """Record the error if it is that of a worker which was lost within a step, and say whether it is."""
        if isinstance(error, WorkerLostError) and error.step:
            self.losses.append(error)
            return True
        return False


_journal: contextvars.ContextVar[Journal | None] = contextvars.ContextVar("journal", default=None)


def step(
    *,
    seconds: Callable[[Any], float] | None = None,
    only_computes: bool = False,
    otherwise: Callable[..., Any] | None = None,
) -> Callable[["Task[Inputs, Result]"], Callable[Inputs, Result]]:
    """Make a task a step of a run.

    Args:
        seconds: Gives the task's `timeout_seconds` from its first argument, because each site sets its own limits.
        only_computes: The task takes no lock and changes no books, so it is abandoned at its limit even where
            Prefect is absent, or cannot interrupt it. Any other task is then limited only by its worker's watchdog.
        otherwise: Gives the result that stands in if the task fails, from the error and the task's arguments. Without
            it, the failure ends the run.
    """

    def decorate(prefect_task: Any) -> Callable[..., Any]:
        @functools.wraps(prefect_task.fn)
        def run(*arguments: Any) -> Any:
            name = _run_name(prefect_task, arguments)
            journal = _journal.get() or Journal()
            if name in journal.results:
                return journal.results[name]
            losses = [loss for loss in journal.losses if loss.step == name]
            try:
                # A step that nothing can stand in for is worth a second worker.
                if len(losses) >= (1 if otherwise else 2):
                    raise SunbidError(f"{name}: {losses[-1]}.")
                limit = seconds(arguments[0]) if seconds else None
                result = _call(prefect_task, name, arguments, limit, only_computes)
            except Exception as error:
                if otherwise is None:
                    raise
                result = otherwise(error, *arguments)
            if _journal.get():
                report(name, result)
            return result

        return run

    return decorate


@contextmanager
def with_journal(journal: Journal | None) -> Iterator[None]:
    """In a worker: skip the steps that `journal` has, time the others, and report their results to the parent."""
    token = _journal.set(journal)
    try:
        yield
    finally:
        _journal.reset(token)


def as_one_step() -> AbstractContextManager[None]:
    """Within a step: the steps that it calls in turn stay out of the journal, where their names are taken."""
    return with_journal(None)


def journal_notes() -> tuple[Note, ...]:
    return (_journal.get() or Journal()).notes


def prefect_is_loaded() -> bool:
    return "prefect" in sys.modules


def in_flow_run() -> bool:
    """Whether Prefect is running the present code as a flow."""
    if not prefect_is_loaded():
        return False
    from prefect.context import FlowRunContext

    return FlowRunContext.get() is not None


def flow_run_name() -> str:
    """A flow run's name in Prefect's page: the site's folder, and the days that were asked for."""
    from prefect.runtime import flow_run

    given = flow_run.get_parameters()
    days = [str(given[key]) for key in ("day", "first_day", "last_day") if given.get(key)]
    return f"{folder_of(Path(given['site'])).name} {' to '.join(days)}".rstrip()


def _run_name(prefect_task: Any, arguments: tuple[Any, ...]) -> str:
    """Such as `settle` or `schedule-arbitrage`."""
    parameters = inspect.signature(prefect_task.fn).bind(*arguments).arguments
    return (prefect_task.task_run_name or prefect_task.name).format(**parameters).replace("_", "-")


def _call(prefect_task: Any, name: str, arguments: tuple[Any, ...], limit: float | None, only_computes: bool) -> Any:
    """Call the task through Prefect if a flow is running, and directly if none is or Prefect cannot begin the task."""
    begun = False

    @functools.wraps(prefect_task.fn)
    def function(*given: Any) -> Any:
        nonlocal begun
        begun = True
        work = functools.partial(prefect_task.fn, *given)
        with _under_watchdog(name, limit):
            return call_with_timeout(limit, work) if limit and only_computes else work()

    if in_flow_run() and not isinstance(prefect_task, SimpleNamespace):
        from prefect.cache_policies import NO_CACHE
        from prefect.context import FlowRunContext
        from prefect.utilities.annotations import opaque

        try:
            # Histories and forecasts are never hashed or stored by Prefect.
            limited = prefect_task.with_options(
                task_run_name=name, timeout_seconds=limit, cache_policy=NO_CACHE, persist_result=False
            )
            limited.fn = function
            # Prefect draws an edge from the task that made each argument, and need not search the arguments' insides.
            result = limited(*(list(map(opaque, one)) if isinstance(one, list) else opaque(one) for one in arguments))
            # It knows a result by its address, so one that is freed before the run ends could leave a false edge.
            weakref.finalize(FlowRunContext.get(), id, result)
            return result
        except Exception:
            if begun:
                raise
    return function(*arguments)


@contextmanager
def _under_watchdog(name: str, limit: float | None) -> Iterator[None]:
    """The watchdog catches what a time limit cannot: a disk that hangs, or a library that never returns to Python."""
    if _journal.get() is None:
        yield
        return
    reset_watchdog(limit and limit + _PAST_THE_LIMIT_SECONDS, name)
    try:
        yield
    finally:
        reset_watchdog(PREFECT_SECONDS)


def task(name: str, task_run_name: str | None = None, **options: object) -> Callable[..., SimpleNamespace]:
    """Stands in for `prefect.task` and `prefect.flow`. Like them, it keeps the plain function as `fn`."""
    return lambda function: SimpleNamespace(fn=function, name=name, task_run_name=task_run_name)


flow = task
