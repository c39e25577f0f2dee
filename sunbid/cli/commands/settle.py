"""`sunbid settle`."""

from typing import Annotated

import typer

from sunbid.cli.daily_text import print_days, print_result
from sunbid.cli.options import STEPS, Json, Now, SitePath, parse_day, parse_moment
from sunbid.cli.terminal import progress_bar, warn
from sunbid.errors import SettingsError

PANEL = STEPS


def command(
    site_path: SitePath,
    day: Annotated[
        str | None, typer.Option("--day", metavar="DAY", help="The day to show. Unset: those that changed.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Settle that day again under today's settings.")] = False,
    now: Now = None,
    as_json: Json = False,
) -> None:
    """Read the inbox, and count what the planned days that are over have earned."""
    from sunbid.daily.intake import import_inbox
    from sunbid.daily.settling import settle_due, settle_one
    from sunbid.site import load_site

    if force and not day:
        raise SettingsError("--force needs --day.")
    site, wanted = load_site(site_path), parse_day(day, "--day") if day else None
    moment = parse_moment(now, "--now", site.timezone)
    for note in import_inbox(site, moment).notes:
        if note.warning:
            warn(note)
    if wanted:
        with progress_bar() as progress:
            money = settle_one(site, moment, wanted, force=force, progress=progress)
        print_result(site, money, as_json, lambda: print_days(site, [money]))
        return
    with progress_bar() as progress:
        result = settle_due(site, moment, progress=progress)
    print_result(
        site, result, as_json, lambda: print_days(site, result.days) if result.days else print("Nothing is new.")
    )
