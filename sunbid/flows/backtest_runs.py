"""Where backtests run: one site through Prefect, and many side by side, on a cluster or as a group."""

import contextlib
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from sunbid.common.errors import SunbidError
from sunbid.common.progress import Progress, silent
from sunbid.flows.backtest import Backtested, BacktestJob, backtest
from sunbid.flows.cluster import on_cluster, spread
from sunbid.flows.prefect_api import PrefectError, check_api, configured_api, hosted, prefect_api
from sunbid.reports.portfolio import Entry, failed_entry
from sunbid.site import load_site
from sunbid.strategies.registry import suitable
from sunbid.studies.group import STEERED, Group, Member, check_members, group_of, steering_of
from sunbid.studies.oracles import knowing_dam
from sunbid.studies.pool import ProcessPool
from sunbid.system.files import write_whole
from sunbid.system.workers import Worker, map_on_workers

Warn = Callable[[str], None]


def backtest_one(job: BacktestJob, prefect: bool, cluster: str | None, progress: Progress, warn: Warn) -> Backtested:
    """Backtest one site: through Prefect if that is asked for or an API is configured, and else in this process.

    A company stays in this process, and has the cluster make its members' forecasts.
    """
    if cluster and load_site(job.site).members:
        on_workers = partial(on_cluster, cluster, "Members' forecasts", progress=progress)
        return backtest(replace(job, spread=on_workers), progress).written
    with _api(prefect or bool(cluster), warn) as environment:
        if environment is None:
            return backtest(job, progress).written
        if cluster:
            task = _as_flow("run_backtest_flow", replace(job, workers=1))
            [outcome] = spread(cluster, "Sites", [(job.site.name, task)], environment, progress)
            if isinstance(outcome, SunbidError):
                raise outcome
            return outcome
        with Worker(environment) as worker:
            return worker.call(_as_flow("run_backtest_flow", job), progress)


def backtest_many(
    jobs: Sequence[BacktestJob],
    prefect: bool,
    cluster: str | None,
    workers: int | None,
    progress: Progress,
    warn: Warn,
) -> list[Entry]:
    """Backtest the sites side by side, each on one core. A site that fails gets an entry too."""
    jobs = [replace(job, workers=1) for job in jobs]
    with _api(prefect or bool(cluster), warn) as environment:
        tasks = [
            partial(_entry, job) if environment is None else _as_flow("run_backtest_for_entry", job) for job in jobs
        ]
        if cluster:
            labelled = [(job.out.name, task) for job, task in zip(jobs, tasks, strict=True)]
            outcomes = spread(cluster, "Sites", labelled, environment or {}, progress, workers)
        else:
            outcomes = map_on_workers([partial(_caught, task) for task in tasks], workers, environment or {}, progress)
    return [
        failed_entry(job.site, str(outcome)) if isinstance(outcome, SunbidError) else outcome
        for job, outcome in zip(jobs, outcomes, strict=True)
    ]


def backtest_group(jobs: Sequence[BacktestJob], out: Path, progress: Progress = silent) -> tuple[list[Entry], Group]:
    """Backtests each site, then the group, and writes `group.json`. A group cannot do without a site that fails."""
    sites = [load_site(job.site) for job in jobs]
    request = jobs[0].request
    check_members(sites)
    for site in sites:
        suitable(site, request.strategies)
    entries = []
    results = {}
    members = {}
    for job, site in zip(jobs, sites, strict=True):
        done = backtest(job, progress)
        results[job.out.name] = done.results
        history = done.inputs.history
        forecasts = done.forecasts
        if request.prices_known:
            forecasts = [knowing_dam(site, forecast, history.hindsight()) for forecast in forecasts]
        members[job.out.name] = Member(done.inputs.site, history, forecasts, done.results)
        entries.append(done.written.entry)
    group = group_of(results)
    if STEERED in group.strategies:
        with ProcessPool(1, progress) as pool:
            [steering] = pool.run("Steering for the group", [partial(steering_of, members, group)], len(forecasts))
        group = replace(group, steering=steering)
    about = {"from": str(request.first), "to": str(request.last), "prices_known": request.prices_known}
    text = json.dumps(about | asdict(group), indent=2, ensure_ascii=False) + "\n"
    write_whole(out / "group.json", text.encode(errors="replace"))
    return entries, group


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


def _as_flow(function: str, job: BacktestJob) -> Callable[[], Any]:
    def whole(path: Path) -> str:
        return str(path.absolute())

    request = job.request
    return hosted(
        "client",
        function,
        site=whole(job.site),
        first_day=request.first,
        last_day=request.last,
        out=whole(job.out),
        strategies=list(request.strategies),
        prices_known=request.prices_known,
        lang=job.lang,
        workers=job.workers,
    )


def _entry(job: BacktestJob) -> Entry:
    return backtest(job).written.entry


def _caught(task: Callable[[], Entry], worker: Worker) -> Entry | SunbidError:
    try:
        return worker.call(task)
    except SunbidError as error:
        return error
