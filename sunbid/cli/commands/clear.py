"""`sunbid clear`."""

from typing import Annotated

import typer

from sunbid.cli.daily_text import daily_site, print_position, print_result
from sunbid.cli.options import STEPS, DeliveryDay, Json, Lang, Now, SitePath, check_options
from sunbid.common.parsing import parse_day, parse_moment

PANEL = STEPS


def command(
    site_path: SitePath,
    day: DeliveryDay = None,
    show: Annotated[bool, typer.Option("--show", help="Only show the result, and write nothing.")] = False,
    lang: Lang = None,
    now: Now = None,
    as_json: Json = False,
) -> None:
    """Once prices are out, work out what should have cleared, what is now expected, and what is left to trade."""
    from sunbid.services.clearing import clear

    site = daily_site(site_path)
    check_options(lang)
    wanted = parse_day(day, "--day") if day else None
    result = clear(site, parse_moment(now, "--now", site.timezone), wanted, give=not show, lang=lang)
    print_result(site, result, as_json, lambda: print_position(site, result))
