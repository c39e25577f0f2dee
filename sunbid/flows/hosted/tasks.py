"""What the flows share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run

from sunbid.reports.portfolio import folder_of

Result = TypeVar("Result")


def as_task(name: str, work: Callable[[], Result], **options: Any) -> Result:
    """The `Step` that is a Prefect task. Histories and forecasts stay out of its parameters, and are never stored."""

    def run() -> tuple[Result]:
        return (work(),)

    return task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False, **options)(run)()[0]


def run_name() -> str:
    """A flow run's name in the UI: the site's folder, and the days that were asked for."""
    given = flow_run.get_parameters()
    days = [str(given[key]) for key in ("day", "first_day", "last_day") if given.get(key)]
    return f"{folder_of(Path(given['site'])).name} {' to '.join(days)}".rstrip()
