"""The daily steps from a program."""

from datetime import date, datetime
from pathlib import Path
from typing import Any

from sunbid.api.arguments import (
    as_json,
    as_moment,
    optional_day,
    site_path,
)
from sunbid.common.notes import to_plain
from sunbid.flows.daily import catch_up, plan_now
from sunbid.services.ingest import import_inbox
from sunbid.services.settings.last_good import working_site
from sunbid.services.settle import settle_one
from sunbid.site import Site
from sunbid.system.progress_bar import progress_bar


def plan(
    site: Site | str | Path, day: date | str | None = None, *, now: datetime | str | None = None, force: bool = False
) -> dict[str, Any]:
    """Reads the inbox, settles what is due, and writes a day's bid, as `sunbid plan` does. It changes the site's books.

    Args:
        site: A site folder, or what `load_site` gave.
        day: The delivery day. Unset: tomorrow.
        now: A time in place of the clock, for replays. Without an offset it is the site's.
        force: Make a new version even if one is submitted, or the gate has closed.

    Returns:
        What the command prints with `--json`. `pandas.DataFrame(result["periods"])` is the bid and the schedule.

    Raises:
        SunbidError: The settings cannot be used, or the bid cannot be written.
    """
    settings, alarms = (site, ()) if isinstance(site, Site) else working_site(site_path(site))
    moment = None if now is None else as_moment(settings, now)
    with progress_bar() as progress:
        planned = plan_now(settings, moment, optional_day(day, "day"), alarms=alarms, force=force, progress=progress)
    return as_json(settings, planned)


def settle(
    site: Site | str | Path, day: date | str | None = None, *, now: datetime | str | None = None
) -> dict[str, Any]:
    """Reads the inbox, and counts what the days that are over have earned, as `sunbid settle` does.

    Args:
        site: A site folder, or what `load_site` gave.
        day: The day to give, with its `stage`, `net` and `gain`. Unset: under `days`, all whose result is new.
        now: A time in place of the clock, for replays. Without an offset it is the site's.

    Raises:
        SunbidError: That day is not over, or is not in the books.
    """
    settings = site if isinstance(site, Site) else working_site(site_path(site))[0]
    moment = as_moment(settings, now)
    wanted = optional_day(day, "day")
    with progress_bar() as progress:
        if wanted is None:
            return as_json(settings, catch_up(settings, moment, progress=progress))
        inbox = import_inbox(settings, moment, progress=progress).notes
        result = as_json(settings, settle_one(settings, moment, wanted, progress=progress))
    return result | {"notes": to_plain(inbox) + result["notes"]}
