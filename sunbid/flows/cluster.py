"""Jobs on a Dask cluster, through Prefect's task runner."""

import importlib.util
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from sunbid.common.errors import SettingsError, SunbidError, missing_extra
from sunbid.common.progress import Progress, silent
from sunbid.flows.prefect_api import check_api, hosted, prefect_api
from sunbid.system.workers import ONE_THREAD, Worker, worker_count

Result = TypeVar("Result")


def on_cluster(
    address: str, name: str, jobs: Sequence[Callable[[], Result]], progress: Progress = silent
) -> list[Result]:
    """Each job's result, in order, or the first failure raised.

    `address` is `local` or a scheduler's. `name` names the flow run and the progress bar. A job is picklable and
    starts no processes, and may be run twice if a worker is lost.
    """
    check_cluster(address)
    labelled = [(f"{name} {number}", job) for number, job in enumerate(jobs, 1)]
    with prefect_api() as environment:
        outcomes = spread(address, name, labelled, environment, progress)
    for outcome in outcomes:
        if isinstance(outcome, SunbidError):
            raise outcome
    return [outcome for outcome in outcomes if not isinstance(outcome, SunbidError)]


def check_cluster(address: str) -> None:
    """Raise before any work is done if the address is malformed, or if Dask is not installed."""
    if address != "local" and not address.rpartition(":")[2].isdecimal():
        raise SettingsError(f"--cluster: {address!r} is neither 'local' nor an address such as tcp://scheduler:8786.")
    if importlib.util.find_spec("prefect_dask") is None:
        raise missing_extra("--cluster", "cluster")


def spread(
    address: str,
    name: str,
    jobs: Sequence[tuple[str, Callable[[], Result]]],
    environment: Mapping[str, str],
    progress: Progress,
    workers: int | None = None,
    patience: float | None = None,
) -> list[Result | SunbidError]:
    """Each labelled job's result or failure, in order. Raises only if not one job came back.

    `workers` is the size of a local cluster. The cluster is given up if nothing comes back for `patience` seconds.
    """
    outcomes: dict[int, Result | SunbidError] = {}

    def keep(number: int, outcome: Result | SunbidError) -> None:
        outcomes[number] = outcome
        progress(name, len(outcomes), len(jobs))

    if not jobs:
        return []
    size = min(worker_count(workers), len(jobs))
    lost = SunbidError("The cluster gave no result.")
    with Worker({**ONE_THREAD, **environment}) as worker:
        check_api(worker)
        progress(name, 0, len(jobs))
        try:
            worker.call(hosted("dask", "spread", address, name, list(jobs), size, patience), keep, patience)
        except SunbidError as error:
            lost = SunbidError(f"The cluster at {address} failed: {str(error).rstrip('.')}.")
            if not outcomes:
                raise lost from None
    return [outcomes.get(number, lost) for number in range(len(jobs))]
