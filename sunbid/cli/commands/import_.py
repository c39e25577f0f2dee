"""`sunbid import`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sunbid.cli.daily_text import print_kept, print_result
from sunbid.cli.hints import with_hints
from sunbid.cli.options import STEPS, Json, Now, SitePath
from sunbid.common.errors import InputError, SettingsError
from sunbid.common.parsing import parse_moment
from sunbid.system.progress_bar import progress_bar

if TYPE_CHECKING:
    from sunbid.site.hints import Hints

PANEL = STEPS


@with_hints
def command(
    site_path: SitePath,
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE...",
            help="A named file counts again if it was withdrawn or revised. Unset: what is new in the inbox.",
        ),
    ] = None,
    backfill: Annotated[
        bool, typer.Option("--backfill", help="It is history: count it as known when it was published.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what it would change, and keep nothing.")] = False,
    now: Now = None,
    as_json: Json = False,
    hints: "Hints | None" = None,
) -> None:
    """Keep data files in the site's store, and say how each was read."""
    from dataclasses import replace

    from sunbid.services.data.history import latest_doubts
    from sunbid.services.ingest import import_inbox, left_out
    from sunbid.site import load_site

    if hints and not files:
        raise SettingsError("Flags on how to read a file need a FILE. For the inbox, use [[files]] in site.toml.")
    site = load_site(site_path)
    moment = parse_moment(now, "--now", site.timezone)
    with progress_bar() as progress:
        result = import_inbox(
            site, moment, files or (), hints=hints, backfill=backfill, dry_run=dry_run, progress=progress
        )
    if result.files or not result.refused:
        said_below = [left_out(cause) for cause in result.refused]
        shown = replace(result, notes=tuple(note for note in result.notes if note not in said_below))
        if not dry_run:
            doubts = latest_doubts(site, moment, {column for file in result.files for column in file.columns})
            shown = replace(shown, notes=shown.notes + doubts)
        print_result(site, shown, as_json, lambda: print_kept(result.files))
    if dry_run and not as_json:
        print("Nothing was kept.")
    if backfill and not (files or result.files or as_json):
        print("To count a file that is already in the store as history, name it.")
    if result.refused:
        raise InputError("\n".join(result.refused))
