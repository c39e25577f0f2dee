"""`sunbid submit`."""

from typing import Annotated

import typer

from sunbid.cli.daily_text import daily_site, print_result, user_name
from sunbid.cli.options import STEPS, DeliveryDay, Json, Now, SitePath
from sunbid.common.parsing import parse_day, parse_moment

PANEL = STEPS


def command(
    site_path: SitePath,
    day: DeliveryDay = None,
    version: Annotated[
        int | None, typer.Option("--version", metavar="N", help="The bid's version. Unset: the one last written.")
    ] = None,
    now: Now = None,
    as_json: Json = False,
) -> None:
    """Mark a bid as the one that you submitted. It sends nothing to the exchange."""
    from sunbid.services.trade import mark_submitted

    site = daily_site(site_path)
    wanted = parse_day(day, "--day") if day else None
    result = mark_submitted(site, parse_moment(now, "--now", site.timezone), wanted, version, by=user_name())
    print_result(
        site, result, as_json, lambda: print(f"Version {result.version} for {result.day} is marked as submitted.")
    )
