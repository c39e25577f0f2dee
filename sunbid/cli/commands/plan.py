"""`sunbid plan`."""

from typing import Annotated

import typer

from sunbid.cli.daily_text import print_plan, print_result
from sunbid.cli.options import STEPS, DeliveryDay, Json, Lang, Now, SitePath, check_options
from sunbid.common.parsing import parse_day, parse_moment
from sunbid.system.garbage import collect_seldom
from sunbid.system.progress_bar import progress_bar

PANEL = STEPS


def command(
    site_path: SitePath,
    day: DeliveryDay = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the bid even if it is submitted, or after gate closure.")
    ] = False,
    now: Now = None,
    lang: Lang = None,
    as_json: Json = False,
) -> None:
    """Read the inbox, settle what is due, and write a day's bid, schedule and page."""
    collect_seldom(short_lived=True)
    from sunbid.flows.daily import plan_now
    from sunbid.services.settings.last_good import working_site

    site, alarms = working_site(site_path)
    wanted = parse_day(day, "--day") if day else None
    moment = None if now is None else parse_moment(now, "--now", site.timezone)
    check_options(lang)
    with progress_bar() as progress:
        planned = plan_now(site, moment, wanted, alarms=alarms, force=force, lang=lang, progress=progress)
    print_result(site, planned, as_json, lambda: print_plan(planned))
