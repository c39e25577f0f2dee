"""`sunbid check`."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sunbid.cli.daily_text import print_result
from sunbid.cli.options import START, Json, Lang, Now, SitePath
from sunbid.cli.terminal import print_table
from sunbid.common.parsing import parse_day, parse_moment
from sunbid.system.progress_bar import progress_bar

if TYPE_CHECKING:
    from sunbid.services.check import Checked

PANEL = START
_MOST_PRINTED = 40


def command(
    site_path: SitePath,
    first: Annotated[str | None, typer.Option("--from", metavar="DAY", help="The first day. Unset: all.")] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="DAY", help="The last day. Unset: all.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The page's folder. Unset: the site's out.")] = None,
    now: Now = None,
    lang: Lang = None,
    as_json: Json = False,
) -> None:
    """Screen the settings and the whole history for gaps and for impossible or doubtful values. Run it first."""
    from sunbid.reports.folder import check_folder
    from sunbid.services.check import check
    from sunbid.site import load_site

    site = load_site(site_path)
    check_folder(out)
    moment = parse_moment(now, "--now", site.timezone)
    first_day = parse_day(first, "--from") if first else date.min
    last_day = parse_day(last, "--to") if last else date.max
    with progress_bar() as progress:
        result = check(site, moment, first_day, last_day, out=out or site.folder / "out", lang=lang, progress=progress)
    print_result(site, result, as_json, lambda: _print(result))


def _print(result: "Checked") -> None:
    if not result.columns:
        print("There are no data to check.")
    else:
        print(f"Values set aside: {result.set_aside:,}. Values flagged: {result.flagged:,}.")
        rows = []
        for row in result.columns:
            counts = (row.values, row.missing, row.set_aside, row.flagged, row.explained)
            rows.append((row.column, row.first_day, row.last_day, *(f"{count:,}" for count in counts)))
        print_table(("Column", "From", "To", "Values", "Gaps", "Set aside", "Flagged", "Explained"), rows)
    if battery := result.battery:
        at_least = "at least " if battery.usable_is_lower_bound else ""
        efficiency = ("Round-trip efficiency", f"{battery.efficiency:.1%}", f"{battery.declared_efficiency:.1%}")
        usable = ("Usable capacity, MWh", f"{at_least}{battery.usable_mwh:.2f}", f"{battery.declared_usable_mwh:.2f}")
        title = f"The battery from {battery.first_day} to {battery.last_day}, over {battery.cycles:.0f} full cycles:"
        print_table(("", "By its readings", "By its settings"), (efficiency, usable), title)
    doubts = [finding for finding in result.findings if finding.grade != "explained"]
    if len(doubts) > _MOST_PRINTED:
        print(f"The latest {_MOST_PRINTED} of {len(doubts):,} findings. --json gives them all.")
    for finding in doubts[-_MOST_PRINTED:]:
        print(finding.note)
    if result.page:
        print(f"Page: {result.page}")
    for key, own in result.members.items():
        print(f"\nMember {key}:")
        _print(own)
