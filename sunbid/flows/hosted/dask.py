"""The flow that spreads jobs over Dask workers."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any

import distributed
from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect_dask import DaskTaskRunner

import sunbid
from sunbid.common.errors import SunbidError, describe
from sunbid.system.workers import report, reset_watchdog

_CONNECT_SECONDS = 15
_SECONDS_WITHOUT_WORKERS = 120

_work: ContextVar[tuple[Any, Sequence[tuple[str, Callable[[], object]]], float | None]] = ContextVar("work")
"""Prefect sends the flow and its parameters along with every task, so all the jobs cannot be among them."""


def spread(
    address: str, name: str, jobs: Sequence[tuple[str, Callable[[], object]]], size: int, patience: float | None
) -> None:
    """Run the jobs on the cluster, and report each one's number and its result or failure as it finishes."""
    with _connected(address, size) as client:
        runner = DaskTaskRunner(address=client.scheduler.address)
        _work.set((client, jobs, patience))
        as_flow = flow(name="sunbid-cluster", flow_run_name=name, task_runner=runner, persist_result=False)
        as_flow(_on_cluster)(address, len(jobs))


def _on_cluster(cluster: str, job_count: int) -> None:
    client, jobs, patience = _work.get()
    as_task = task(name="job", task_run_name="{label}", cache_policy=NO_CACHE, persist_result=False)(_job)
    futures: list[Any] = [as_task.submit(label, job, sunbid.__version__) for label, job in jobs]
    failed = 0
    for number, outcome in _as_they_finish(client, [future.wrapped_future for future in futures]):
        if isinstance(outcome, SunbidError):
            failed += 1
        report(number, outcome)
        reset_watchdog(patience)
    if failed:
        raise SunbidError(f"{failed} of {job_count} jobs failed")


def _job(label: str, job: Callable[[], object], version: str) -> tuple[object]:
    """Run a job. The result is wrapped in a tuple, so that Prefect does not mistake it for one of its own states."""
    if version != sunbid.__version__:
        raise SunbidError(f"A Dask worker has sunbid {sunbid.__version__}. Install {version} on all of them.")
    return (job(),)


@contextlib.contextmanager
def _connected(address: str, size: int) -> Iterator[Any]:
    with contextlib.ExitStack() as stack:
        if address == "local":
            # The scheduler serves HTTP even without a dashboard, on every interface unless it is given one.
            cluster = distributed.LocalCluster(
                n_workers=size,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
            )
            address = stack.enter_context(cluster).scheduler_address
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError):
            raise SunbidError("no Dask scheduler answers there") from None
        yield stack.enter_context(client)


def _as_they_finish(client: Any, futures: list[Any]) -> Iterator[tuple[int, object]]:
    waiting = dict(enumerate(futures))
    last_had_workers = time.monotonic()
    while waiting:
        for number in [number for number, future in waiting.items() if future.done()]:
            # A result that was lost with its worker is made again, and is waited for like the rest.
            with contextlib.suppress(TimeoutError):
                yield number, _outcome(waiting[number])
                del waiting[number]
        if client.nthreads():
            last_had_workers = time.monotonic()
        elif time.monotonic() - last_had_workers > _SECONDS_WITHOUT_WORKERS:
            raise SunbidError(f"it has had no workers for {_SECONDS_WITHOUT_WORKERS} s")
        time.sleep(0.25)


def _outcome(future: Any) -> object:
    try:
        return future.result(timeout=5).result()[0]
    except SunbidError as error:
        return error
    except Exception as error:
        if isinstance(error, TimeoutError) and not future.done():
            raise
        return SunbidError(describe(error))
