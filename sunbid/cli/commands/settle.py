"""`sunbid settle`."""

from dataclasses import replace
from typing import Annotated

import typer

from sunbid.cli.daily_text import daily_site, print_days, print_result
from sunbid.cli.options import STEPS, Json, Now, SitePath
from sunbid.common.errors import SettingsError
from sunbid.common.parsing import parse_day, parse_moment
from sunbid.system.progress_bar import progress_bar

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
    """Read the inbox, and count what the days that are over have earned."""
    from sunbid.services.ingest import import_inbox
    from sunbid.services.settle import DayMoney, Settlements, settle_due, settle_one

    if force and not day:
        raise SettingsError("--force needs --day.")
    site = daily_site(site_path)
    wanted = parse_day(day, "--day") if day else None
    moment = parse_moment(now, "--now", site.timezone)
    with progress_bar() as progress:
        inbox = import_inbox(site, moment, progress=progress).notes
        if wanted:
            result: DayMoney | Settlements = settle_one(site, moment, wanted, force=force, progress=progress)
        else:
            result = settle_due(site, moment, progress=progress)
    days = [result] if isinstance(result, DayMoney) else result.days
    told = replace(result, notes=inbox + result.notes)
    print_result(site, told, as_json, lambda: print_days(site, days) if days else print("Nothing is new to settle."))
