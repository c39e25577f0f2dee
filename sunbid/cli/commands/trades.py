"""`sunbid submit` and `sunbid position`: recording what was really entered at the exchange, and what cleared."""

from pathlib import Path
from typing import Annotated

import typer

from sunbid.cli.daily_text import daily_site, print_position, print_result, user_name
from sunbid.cli.options import STEPS, DeliveryDay, Json, Now, SitePath
from sunbid.common.errors import SettingsError
from sunbid.common.parsing import parse_day, parse_moment

PANEL = STEPS


def submit(
    site_path: SitePath,
    day: DeliveryDay = None,
    version: Annotated[
        int | None, typer.Option("--version", metavar="N", help="The bid's version. Unset: the one last written.")
    ] = None,
    none: Annotated[bool, typer.Option("--none", help="No bid was entered at the exchange.")] = False,
    now: Now = None,
    as_json: Json = False,
) -> None:
    """Mark a bid as the one that you submitted, or record that none was. It sends nothing to the exchange."""
    from sunbid.services.trade import mark_not_submitted, mark_submitted

    if none and version is not None:
        raise SettingsError("Give --version or --none, not both.")
    site = daily_site(site_path)
    wanted = parse_day(day, "--day") if day else None
    moment = parse_moment(now, "--now", site.timezone)
    if none:
        result = mark_not_submitted(site, moment, wanted, by=user_name())
        text = f"It is on record that no bid was entered for {result.day}. Only recorded fills count as sold."
    else:
        result = mark_submitted(site, moment, wanted, version, by=user_name())
        text = f"Version {result.version} for {result.day} is marked as submitted."
    print_result(site, result, as_json, lambda: print(text))


def position(
    site_path: SitePath,
    file: Annotated[
        Path | None,
        typer.Argument(metavar="FILE", help="A table with start, and bid_mwh or intraday_mwh, and price if known."),
    ] = None,
    day: Annotated[str | None, typer.Option("--day", metavar="DAY", help="The day to show. Unset: today.")] = None,
    now: Now = None,
    as_json: Json = False,
) -> None:
    """Show a day's position. With FILE, record what really cleared and the intraday trades that were really made."""
    from sunbid.common.periods import local_day
    from sunbid.services.clearing import show_position_with_inbox
    from sunbid.services.trade import record_position

    if file and day:
        raise SettingsError("Give FILE or --day, not both: the file's own times say which days it is about.")
    site = daily_site(site_path)
    moment = parse_moment(now, "--now", site.timezone)
    if file is None:
        wanted = parse_day(day, "--day") if day else local_day(moment, site.timezone)
        shown = show_position_with_inbox(site, moment, wanted)
        print_result(site, shown, as_json, lambda: print_position(site, shown))
        return
    result = record_position(site, moment, file)
    text = f"Values recorded for {', '.join(result.days)}: {result.changed_values}. Control and settlement use them."
    print_result(site, result, as_json, lambda: print(text if result.changed_values else "Nothing is new."))


COMMANDS = {"submit": submit, "position": position}
