"""`sunbid position`."""

from pathlib import Path
from typing import Annotated

import typer

from sunbid.cli.daily_text import daily_site, print_result
from sunbid.cli.options import STEPS, Json, Now, SitePath
from sunbid.common.parsing import parse_moment

PANEL = STEPS


def command(
    site_path: SitePath,
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A table with start, and bid_mwh or intraday_mwh, and price if known."),
    ],
    now: Now = None,
    as_json: Json = False,
) -> None:
    """Record what really cleared, and the intraday trades that were really made."""
    from sunbid.services.trade import record_position

    site = daily_site(site_path)
    result = record_position(site, parse_moment(now, "--now", site.timezone), file)
    text = f"Values recorded for {', '.join(result.days)}: {result.changed_values}. Control and settlement use them."
    print_result(site, result, as_json, lambda: print(text if result.changed_values else "Nothing is new."))
