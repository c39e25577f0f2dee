"""`sunbid fetch`."""

from typing import Annotated

import typer

from sunbid.cli.daily_text import print_kept, print_result
from sunbid.cli.options import STEPS, Json, Now, SitePath
from sunbid.common.errors import SettingsError
from sunbid.common.parsing import parse_day, parse_moment
from sunbid.system.progress_bar import progress_bar

PANEL = STEPS


def command(
    site_path: SitePath,
    feed: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Give it once for each. Unset: all that are on.")
    ] = None,
    since: Annotated[str | None, typer.Option("--from", metavar="DAY", help="Backfill history from this day.")] = None,
    until: Annotated[str | None, typer.Option("--to", metavar="DAY", help="End the backfill on this day.")] = None,
    now: Now = None,
    as_json: Json = False,
) -> None:
    """Keep the web feeds' latest data in the site's store. Exits 1 if a feed fails."""
    from sunbid.services.fetch import feed_names, fetch_feeds
    from sunbid.site import load_site

    site = load_site(site_path)
    names = feed_names(site)
    first = parse_day(since, "--from") if since else None
    last = parse_day(until, "--to") if until else None
    if last and (first is None or last < first):
        raise SettingsError(f"--to: give --from too, with a day no later than {last}.")
    for name in feed or ():
        if name not in names:
            raise SettingsError(f"--feed: {name!r} is not turned on in {site.path}. On: {', '.join(names) or 'none'}.")
    with progress_bar() as progress:
        result = fetch_feeds(
            site, parse_moment(now, "--now", site.timezone), feed or (), since=first, until=last, progress=progress
        )
    print_result(site, result, as_json, lambda: print_kept(result.replies) if names else print("No feed is turned on."))
    if result.failed:
        raise typer.Exit(1)
