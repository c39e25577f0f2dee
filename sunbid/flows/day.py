"""One site's daily run, step by step. It is the same with Prefect and without."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from zoneinfo import ZoneInfo

from sunbid.common.errors import SunbidError, describe
from sunbid.common.notes import Note
from sunbid.flows.notify import BlockSender, notify
from sunbid.flows.run_state import RunRequest, RunState
from sunbid.flows.timetable import trades_intraday
from sunbid.reports.portfolio import bare_site, folder_of
from sunbid.services import steps
from sunbid.services.bid import LATE
from sunbid.services.running.clock import tomorrow
from sunbid.services.running.step import Step, directly
from sunbid.services.settings.last_good import working_site
from sunbid.site import Site
from sunbid.system.workers import report, reset_watchdog

PREFECT_SECONDS = 60.0
"""How long Prefect may take between two steps before the run goes on without it."""
HURRY = timedelta(minutes=10)
"""This near to gate closure, a run does not wait for Prefect, and waits less for feeds."""
NOTIFY, PUBLISH = "notify", "publish-artifact"

Work = Callable[[RunState], RunState]


@dataclass(frozen=True)
class Host:
    """The hooks by which Prefect runs steps as tasks, publishes an artifact and notifies.

    The defaults do without it.
    """

    step: Step = directly
    network_step: Step = directly
    publish: Callable[[Site, RunState], None] | None = None
    send_to_block: BlockSender | None = None


class _FeedError(SunbidError):
    """Raised so that the task fails and is tried again."""

    def __init__(self, notes: tuple[Note, ...]) -> None:
        super().__init__(" ".join(map(str, notes)))
        self.notes = notes


def run_day(request: RunRequest, state: RunState | None = None, host: Host | None = None) -> RunState:
    """Run the steps that `state` has not done yet. A failure is recorded in the returned state, and never raised."""
    state = state or RunState()
    host = host or Host()
    try:
        site, alarms = working_site(request.site)
    except SunbidError as error:
        return notify(bare_site(folder_of(request.site).name), request, replace(state, error=str(error)), None)
    state = state.alarmed(*alarms)
    if request.now and request.now.tzinfo is None:
        request = replace(request, now=request.now.replace(tzinfo=ZoneInfo(site.timezone)))
    request = replace(request, day=request.day or tomorrow(site, request.moment()))
    for name, work in works(site, request, host).items():
        if name not in state.done:
            step = host.network_step if name.startswith("fetch") else host.step
            state = _run_step(step, name, work, request, state, _seconds_for(site, name))
    return state


def works(site: Site, request: RunRequest, host: Host) -> dict[str, Work]:
    """The run's steps by name, in order."""

    def settle(state: RunState) -> RunState:
        settlements = steps.settle_due(site, request.moment())
        return replace(state, settled=settlements.days).noting(*settlements.notes)

    def clear(state: RunState) -> RunState:
        cleared = steps.clear_due(site, request.moment(), request.lang)
        return replace(state, cleared=cleared).noting(*cleared.notes) if cleared else state

    def train(state: RunState) -> RunState:
        notes = steps.train(site, request.moment(), request.day).notes
        if request.goal == "train" and (faults := [note for note in notes if note.warning]):
            raise SunbidError(str(faults[0]))
        return state.noting(*notes)

    def plan(state: RunState) -> RunState:
        planned = steps.plan(
            site, request.moment(), request.day, notes=state.notes, force=request.force, lang=request.lang
        )
        state = replace(state, planned=planned, notes=planned.notes)
        return state.alarmed(LATE) if planned.late else state

    def publish(state: RunState) -> RunState:
        if host.publish:
            reset_watchdog(PREFECT_SECONDS)
            host.publish(site, state)
        return state

    chosen: dict[str, Work] = {
        "read-inbox": lambda state: state.noting(*steps.import_inbox(site, request.moment()).notes),
        **{f"fetch-{name}".replace("_", "-"): partial(_fetch, site, request, name) for name in steps.feed_names(site)},
    }
    if request.goal == "settle" and (site.market.orders == "priced" or trades_intraday(site)):
        chosen["clear"] = clear
    own = {"settle": settle, "train": train, "plan": plan}
    if request.goal == "plan":
        chosen |= own
    else:
        chosen[request.goal] = own[request.goal]
    return chosen | {PUBLISH: publish, NOTIFY: partial(notify, site, request, send_to_block=host.send_to_block)}


def after_failure(request: RunRequest, state: RunState, name: str, error: Exception) -> RunState:
    """The run's state once the step `name` has failed for good. Only a failure of the run's goal is an error."""
    state = replace(state, done=(*state.done, name))
    if name == request.goal:
        return replace(state, error=describe(error))
    if isinstance(error, _FeedError):
        return state.noting(*error.notes)
    if name in (PUBLISH, NOTIFY):
        return state.noting(Note("A step after the plan failed. {cause}", {"cause": describe(error)}))
    return state.noting(steps.failed(error))


def time_left(site: Site, request: RunRequest) -> timedelta | None:
    """The time until gate closure if that is under ten minutes, and otherwise None. Always None for a replay."""
    if request.now or request.goal != "plan":
        return None
    left = site.gate_closure(request.day or tomorrow(site, request.moment())) - request.moment()
    return left if timedelta(0) < left < HURRY else None


def _run_step(step: Step, name: str, work: Work, request: RunRequest, before: RunState, seconds: float) -> RunState:
    """Run one step under the watchdog, and report the new state to the parent process."""
    after = before

    def watched() -> None:
        nonlocal after
        reset_watchdog(seconds, name)
        try:
            after = replace(work(before), done=(*before.done, name))
        except Exception as error:
            after = after_failure(request, before, name, error)
            raise
        finally:
            report(after)
            reset_watchdog(PREFECT_SECONDS)

    # If Prefect failed before it began the task, run the step directly.
    for way in (step, directly):
        if after is before:
            with contextlib.suppress(Exception):
                way(name, watched)
    return after


def _fetch(site: Site, request: RunRequest, name: str, state: RunState) -> RunState:
    if left := time_left(site, request):
        seconds = min(site.feeds.timeout_seconds, max(left.total_seconds() // 30, 1))
        site = site.model_copy(update={"feeds": site.feeds.model_copy(update={"timeout_seconds": seconds})})
    fetched = steps.fetch_feeds(site, request.moment(), [name])
    if fetched.failed:
        raise _FeedError(fetched.notes)
    return state.noting(*fetched.notes)


def _seconds_for(site: Site, name: str) -> float:
    """The watchdog's limit for a step.

    It lies well past the step's own time-outs, and catches what those cannot: a disk that hangs, or a library that
    holds the GIL.
    """
    waits = 6 if name == "plan" else 2
    return waits * site.daily.patience_seconds + site.feeds.timeout_seconds + 60
