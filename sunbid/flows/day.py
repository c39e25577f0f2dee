"""One site's daily run, step by step. It is the same with Prefect and without."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from zoneinfo import ZoneInfo

from sunbid.daily import steps
from sunbid.daily.clock import tomorrow
from sunbid.errors import SunbidError
from sunbid.flows import line
from sunbid.flows.journal import DayOrder, Journal
from sunbid.flows.notify import BlockSender, notify
from sunbid.flows.step import Step, directly
from sunbid.notes import Note
from sunbid.reports.portfolio import bare_site, folder_of
from sunbid.site import Site, load_site

PREFECT_SECONDS = 60.0
"""How long Prefect may take between two steps before the run goes on without it."""
HURRY = timedelta(minutes=10)
"""This near to gate closure, a run does not wait for Prefect, and waits less for feeds."""
NOTIFY, PUBLISH = "notify", "publish-artifact"

Work = Callable[[Journal], Journal]


@dataclass(frozen=True)
class Host:
    """What Prefect adds to a run."""

    step: Step = directly
    network_step: Step = directly
    publish: Callable[[Site, Journal], None] | None = None
    send_to_block: BlockSender | None = None


class _FeedError(SunbidError):
    """Raised so that the task fails and is tried again."""

    def __init__(self, notes: tuple[Note, ...]) -> None:
        super().__init__(" ".join(map(str, notes)))
        self.notes = notes


def run_day(order: DayOrder, journal: Journal | None = None, host: Host | None = None) -> Journal:
    """Takes the steps that `journal` lacks. Each failure ends up in the journal, and none is raised."""
    journal, host = journal or Journal(), host or Host()
    try:
        site = load_site(order.site)
    except SunbidError as error:
        return notify(bare_site(folder_of(order.site).name), order, replace(journal, error=str(error)), None)
    if order.now and order.now.tzinfo is None:
        order = replace(order, now=order.now.replace(tzinfo=ZoneInfo(site.timezone)))
    order = replace(order, day=order.day or tomorrow(site, order.moment()))
    for name, work in works(site, order, host).items():
        if name not in journal.done:
            step = host.network_step if name.startswith("fetch") else host.step
            journal = _take(step, name, work, order, journal, _seconds_for(site, name))
    return journal


def works(site: Site, order: DayOrder, host: Host) -> dict[str, Work]:
    """The run's steps by name, in order."""

    def settle(journal: Journal) -> Journal:
        settlements = steps.settle_due(site, order.moment())
        return replace(journal, settled=settlements.days).noting(*settlements.notes)

    def train(journal: Journal) -> Journal:
        notes = steps.train(site, order.moment(), order.day).notes
        if order.goal == "train" and (faults := [note for note in notes if note.warning]):
            raise SunbidError(str(faults[0]))
        return journal.noting(*notes)

    def plan(journal: Journal) -> Journal:
        planned = steps.plan(site, order.moment(), order.day, notes=journal.notes, force=order.force, lang=order.lang)
        return replace(journal, planned=planned, notes=planned.notes)

    def publish(journal: Journal) -> Journal:
        if host.publish:
            line.allow(PREFECT_SECONDS)
            host.publish(site, journal)
        return journal

    chosen: dict[str, Work] = {
        "read-inbox": lambda journal: journal.noting(*steps.import_inbox(site, order.moment()).notes),
        **{f"fetch-{name}".replace("_", "-"): partial(_fetch, site, order, name) for name in steps.feed_names(site)},
    }
    own = {"settle": settle, "train": train, "plan": plan}
    chosen |= own if order.goal == "plan" else {order.goal: own[order.goal]}
    return chosen | {PUBLISH: publish, NOTIFY: partial(notify, site, order, send_to_block=host.send_to_block)}


def after_failure(order: DayOrder, journal: Journal, name: str, error: Exception) -> Journal:
    """The journal with a step given up."""
    journal = replace(journal, done=(*journal.done, name))
    if name == order.goal:
        return replace(journal, error=line.describe(error))
    if isinstance(error, _FeedError):
        return journal.noting(*error.notes)
    if name in (PUBLISH, NOTIFY):
        return journal.noting(Note("A step after the plan failed. {cause}", {"cause": line.describe(error)}))
    return journal.noting(steps.failed(error))


def time_left(site: Site, order: DayOrder) -> timedelta | None:
    """Until gate closure, if the run is on the clock and has to hurry."""
    if order.now or order.goal != "plan":
        return None
    left = site.gate_closure(order.day or tomorrow(site, order.moment())) - order.moment()
    return left if timedelta(0) < left < HURRY else None


def _take(step: Step, name: str, work: Work, order: DayOrder, before: Journal, seconds: float) -> Journal:
    after = before

    def watched() -> None:
        nonlocal after
        line.allow(seconds, name)
        try:
            after = replace(work(before), done=(*before.done, name))
        except Exception as error:
            after = after_failure(order, before, name, error)
            raise
        finally:
            line.tell(after)
            line.allow(PREFECT_SECONDS)

    # The second is for a task that Prefect never began.
    for way in (step, directly):
        if after is before:
            with contextlib.suppress(Exception):
                way(name, watched)
    return after


def _fetch(site: Site, order: DayOrder, name: str, journal: Journal) -> Journal:
    if left := time_left(site, order):
        seconds = min(site.feeds.timeout_seconds, max(left.total_seconds() // 30, 1))
        site = site.model_copy(update={"feeds": site.feeds.model_copy(update={"timeout_seconds": seconds})})
    fetched = steps.fetch_feeds(site, order.moment(), [name])
    if fetched.failed:
        raise _FeedError(fetched.notes)
    return journal.noting(*fetched.notes)


def _seconds_for(site: Site, name: str) -> float:
    """Well past the step's own limits, for what those cannot end: a disk that hangs, a library that holds the GIL."""
    waits = 6 if name == "plan" else 2
    return waits * site.daily.patience_seconds + site.feeds.timeout_seconds + 60
