"""Where backtests run: one site through Prefect, and many side by side or on a cluster."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from sunbid.common.errors import SunbidError
from sunbid.common.progress import Progress
from sunbid.flows.api import PrefectError, check_api, configured_api, hosted, prefect_api
from sunbid.flows.cluster import spread
from sunbid.reports.portfolio import Entry, failed_entry
from sunbid.services.backtest import Backtested, BacktestJob, backtest
from sunbid.system.workers import Worker, map_on_workers

Warn = Callable[[str], None]


def backtest_one(order: BacktestJob, prefect: bool, cluster: str | None, progress: Progress, warn: Warn) -> Backtested:
    """Through Prefect if that is asked for or an API is configured. Otherwise in this process."""
    with _api(prefect or bool(cluster), warn) as environment:
        if environment is None:
            return backtest(order, progress)
        if cluster:
            job = _as_flow(replace(order, workers=1))
            [outcome] = spread(cluster, "Sites", [(order.site.name, job)], environment, progress)
            if isinstance(outcome, SunbidError):
                raise outcome
            return outcome
        with Worker(environment) as worker:
            return worker.call(_as_flow(order), progress)


def backtest_many(
    orders: Sequence[BacktestJob],
    prefect: bool,
    cluster: str | None,
    workers: int | None,
    progress: Progress,
    warn: Warn,
) -> list[Entry]:
    """An entry for each site, also for one that fails. Each site gets one core."""
    orders = [replace(order, workers=1) for order in orders]
    with _api(prefect or bool(cluster), warn) as environment:
        jobs = [
            partial(_entry, partial(backtest, order) if environment is None else _as_flow(order)) for order in orders
        ]
        if cluster:
            labelled = [(order.out.name, job) for order, job in zip(orders, jobs, strict=True)]
            outcomes = spread(cluster, "Sites", labelled, environment or {}, progress, workers)
        else:
            outcomes = map_on_workers([partial(_caught, job) for job in jobs], workers, environment or {}, progress)
    return [
        failed_entry(order.site, str(outcome)) if isinstance(outcome, SunbidError) else outcome
        for order, outcome in zip(orders, outcomes, strict=True)
    ]


@contextlib.contextmanager
def _api(asked: bool, warn: Warn) -> Iterator[dict[str, str] | None]:
    """The workers' environment, or None to do without Prefect. An API that is only configured need not be up."""
    if not asked and not configured_api():
        yield None
        return
    if configured_api():
        try:
            with Worker() as worker:
                check_api(worker)
        except PrefectError as error:
            if asked:
                raise
            warn(f"{error} The backtest runs without it.")
            yield None
            return
    with prefect_api() as environment:
        yield environment


def _as_flow(order: BacktestJob) -> Callable[[], Backtested]:
    def whole(path: Path) -> str:
        return str(path.absolute())

    request = order.request
    return hosted(
        "backtest",
        "backtest_flow",
        site=whole(order.site),
        first_day=request.first,
        last_day=request.last,
        out=whole(order.out),
        strategies=list(request.strategies),
        prices_known=request.prices_known,
        lang=order.lang,
        workers=order.workers,
    )


def _entry(job: Callable[[], Backtested]) -> Entry:
    """Only the entry travels back, so memory here does not grow with the sites' results."""
    return job().entry


def _caught(job: Callable[[], Entry], worker: Worker) -> Entry | SunbidError:
    try:
        return worker.call(job)
    except SunbidError as error:
        return error
