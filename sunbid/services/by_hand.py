"""The daily steps in a row, for a person who asks for a plan or a settlement now. No Prefect, and no notification."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, date, datetime

from sunbid.common.notes import Note
from sunbid.common.progress import Progress, silent
from sunbid.services.bid import Planned, plan
from sunbid.services.bidding.drafting import draft
from sunbid.services.ingest import import_inbox
from sunbid.services.running.clock import tomorrow
from sunbid.services.running.guard import failed
from sunbid.services.settle import Settlements, settle_due
from sunbid.site import Site
from sunbid.store.database import read_store
from sunbid.store.inputs import fetching_once


def catch_up(site: Site, now: datetime, *, progress: Progress = silent) -> Settlements:
    """Reads the inbox, and settles what is due."""
    inbox = import_inbox(site, now, progress=progress).notes
    settled = settle_due(site, now, progress=progress)
    return replace(settled, notes=inbox + settled.notes)


def _fetch(site: Site, now: datetime, progress: Progress) -> tuple[Note, ...]:
    from sunbid.services.fetch import feed_names, fetch_feeds  # The HTTP client is slow to load.

    if not feed_names(site):
        return ()
    progress("Feeds", 0, 1)
    return fetch_feeds(site, now).notes


@fetching_once()
def plan_now(
    site: Site,
    now: datetime | None,
    day: date | None = None,
    *,
    notes: Iterable[Note] = (),
    force: bool = False,
    lang: str | None = None,
    beside_schedule: bool = False,
    progress: Progress = silent,
) -> Planned:
    """Catches up, and plans. A failure before the plan becomes a note. With no `now`, it follows the clock.

    `beside_schedule` is for the desk. It fetches the feeds too, as a scheduled run does, and fits the models before it
    takes the site's lock, so that other work at the desk does not wait for them.
    """
    gathered = list(notes)

    def moment() -> datetime:
        return now or datetime.now(UTC)

    day = day or tomorrow(site, moment())
    try:
        if beside_schedule:
            gathered += _fetch(site, moment(), progress)
    except Exception as error:
        gathered.append(failed(error))
    try:
        gathered += catch_up(site, moment(), progress=progress).notes
        if beside_schedule:
            progress("Plan", 0, 1)
            with read_store(site) as copy:
                draft(copy, site, moment(), day)
    except Exception as error:
        gathered.append(failed(error))
    return plan(site, moment(), day, notes=gathered, force=force, lang=lang)
