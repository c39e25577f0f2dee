"""Running the daily flow so that it ends in a bid even if Prefect, the cluster or a process fails.

The flow runs in a worker, which reports each step's result. If the worker is lost, a new one goes on from the last
finished step, without Prefect.
"""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from zoneinfo import ZoneInfo

from sunbid.common.errors import SunbidError
from sunbid.common.notes import Note
from sunbid.common.progress import Progress, silent
from sunbid.flows.cluster import spread
from sunbid.flows.daily import run_directly
from sunbid.flows.prefect_api import IMPORT_SECONDS, check_api, hosted, prefect_api
from sunbid.flows.run_state import RunRequest, RunState, time_left
from sunbid.flows.steps import Journal
from sunbid.flows.wording import bid_mwh
from sunbid.reports.portfolio import Entry, entry_for, failed_entry, short_names
from sunbid.services.bidding.drafting import train_member
from sunbid.services.running import tomorrow
from sunbid.services.settings.last_good import working_site
from sunbid.site import Site
from sunbid.system.workers import Worker, map_on_workers

_CLUSTER_SECONDS = 600.0
"""A cluster from which nothing has come for so long is given up, and the bids are made here."""


def run_sites(
    requests: Sequence[RunRequest],
    progress: Progress = silent,
    cluster: str | None = None,
    workers: int | None = None,
    environment: Mapping[str, str] | None = None,
    without_prefect: Note | None = None,
) -> list[RunState]:
    """Each site's finished run.

    `environment` leads to an API that is running already. `without_prefect` is a reason not to use Prefect at all.
    """
    requests = [replace(request, site=request.site.absolute()) for request in requests]
    sites = {request: site for request in requests if (site := _readable(request))}
    without = [without_prefect] if without_prefect else []  # The reasons for doing without Prefect or the cluster.
    if any(time_left(site, request) for request, site in sites.items()):
        without.append(Note("Gate closure is near, so the run did not wait for Prefect.", warning=False))
    with contextlib.ExitStack() as stack:
        if sites and not without and environment is None:
            progress("Starting Prefect", 0, 1)
            try:
                environment = stack.enter_context(prefect_api())
            except SunbidError as error:
                without.append(_went_without(error))
            progress("Starting Prefect", 1, 1)
        states: dict[RunRequest, RunState] = {}
        if cluster and sites and not without:
            companies = {request: site for request, site in sites.items() if site.members}
            _train_members(companies, cluster, workers, environment or {}, progress)
            single = [request for request in sites if request not in companies]
            states = _on_cluster(single, cluster, workers, environment or {}, progress, without)
        # One site shows its steps, and many show how many are done.
        steps, count = (progress, silent) if len(requests) == 1 else (silent, progress)
        rest = [request for request in sites if request not in states]
        tasks = [partial(_supervised, request, without, steps) for request in rest]
        states |= zip(rest, map_on_workers(tasks, workers, environment or {}, count) if rest else (), strict=True)
    return [states.get(request) or run_directly(request) for request in requests]


def entry_of(request: RunRequest, state: RunState) -> Entry:
    """The run as a line of a portfolio."""
    planned = state.planned
    site = _readable(request)
    if planned is None or site is None:
        return failed_entry(request.site, state.error or "Its settings can no longer be read.")
    return entry_for(
        site,
        planned.page,
        status="fallback" if state.warnings else "ok",
        warnings=state.warnings,
        day=date.fromisoformat(planned.day),
        strategy=planned.choice,
        net=planned.expected_net,
        bid_mwh=bid_mwh(planned),
    )


def _readable(request: RunRequest) -> Site | None:
    try:
        return working_site(request.site)[0]
    except SunbidError:
        return None


def _went_without(error: SunbidError) -> Note:
    cause = str(error).rstrip(".")
    return Note("The run went on without Prefect. {cause}", {"cause": f"{cause[:1].upper()}{cause[1:]}."})


def _as_flow(request: RunRequest, journal: Journal | None = None) -> Callable[[], RunState]:
    return hosted("client", "run_daily_flow", request, journal)


def _on_cluster(
    requests: Sequence[RunRequest],
    cluster: str,
    workers: int | None,
    environment: Mapping[str, str],
    progress: Progress,
    without: list[Note],
) -> dict[RunRequest, RunState]:
    """Run the sites on the cluster, and give the runs that came back. If any did not, add the reason to `without`."""
    jobs = list(zip(short_names([request.site for request in requests]), map(_as_flow, requests), strict=True))
    try:
        outcomes = spread(cluster, "Sites", jobs, environment, progress, workers, _CLUSTER_SECONDS)
    except SunbidError as error:
        outcomes = [error] * len(requests)
    if lost := [outcome for outcome in outcomes if isinstance(outcome, SunbidError)]:
        without.append(Note("The run was made here, not on the cluster. {cause}", {"cause": str(lost[0])}))
    return {
        request: outcome for request, outcome in zip(requests, outcomes, strict=True) if isinstance(outcome, RunState)
    }


def _train_members(
    companies: Mapping[RunRequest, Site],
    cluster: str,
    workers: int | None,
    environment: Mapping[str, str],
    progress: Progress,
) -> None:
    """Has the cluster fit each member's models, which its company's run then finds in the member's folder.

    Whatever the cluster fails to do, that run does itself.
    """
    jobs = []
    for request, company in companies.items():
        now = request.moment()
        now = now if now.tzinfo else now.replace(tzinfo=ZoneInfo(company.timezone))
        day = request.day or tomorrow(company, now)
        jobs += [
            (key, partial(train_member, member, now, day))
            for key, member in company.members_on(day).items()
            if member.pv
        ]
    with contextlib.suppress(SunbidError):
        spread(cluster, "Members' forecasts", jobs, environment, progress, workers, _CLUSTER_SECONDS)


def _supervised(request: RunRequest, without: list[Note], progress: Progress, worker: Worker) -> RunState:
    """Runs the flow in `worker`, and goes on directly from wherever that stops.

    `without` says why Prefect is not used. All sites share it, so that only the first waits for an API that hangs.
    """
    journal = Journal()

    def keep(step: str, result: object) -> None:
        journal.results[step] = result
        progress(step, 1, 1)

    if not without:
        try:
            check_api(worker)
            return worker.call(_as_flow(request, journal), keep, IMPORT_SECONDS)
        except SunbidError as error:
            if not journal.note_loss(error):
                without.append(_went_without(error))
    journal.notes = tuple(without[:1])
    try:
        while True:
            try:
                return worker.call(partial(run_directly, request, journal), keep, IMPORT_SECONDS)
            except SunbidError as error:
                if not journal.note_loss(error):
                    return run_directly(request, journal)  # No worker can be had, so this process does the work.
    finally:
        if not without:
            worker.stop()  # The next site's run needs a process that loads Prefect first.
