"""`sunbid convert`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sunbid.cli.hints import with_hints
from sunbid.cli.options import FILES, Json
from sunbid.cli.terminal import print_json, warn
from sunbid.common.errors import SettingsError

if TYPE_CHECKING:
    from sunbid.site.hints import Hints

PANEL = FILES


@with_hints
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table, or a publisher's download.")],
    period: Annotated[
        int | None, typer.Option("--period", metavar="MIN", help="The period to print. Unset: the file's own.")
    ] = None,
    site_path: Annotated[
        Path | None, typer.Option("--site", metavar="SITE", help="Use this site's zone, hints and sense checks.")
    ] = None,
    as_json: Json = False,
    hints: "Hints | None" = None,
) -> None:
    """Print any file that can be read in the plain layout."""
    from sunbid.inputs.inbox import hints_for
    from sunbid.inputs.read import read_file, to_period
    from sunbid.inputs.reading import summary
    from sunbid.site import load_site

    if period is not None and (period < 1 or 60 % period):
        raise SettingsError(f"--period: {period} minutes do not divide an hour. Give one such as 15, 30 or 60.")
    site = load_site(site_path) if site_path else None
    reading = read_file(file, hints or (hints_for(site, file) if site else None), site)
    if period:
        reading = to_period(reading, period)
    table = reading.plain_table()
    if as_json:
        print_json({**reading.describe(), "rows": table.to_dict("records")})
        return
    print(f"{reading.name}: {summary(reading.describe())}", file=sys.stderr)
    for note in reading.notes:
        if note.warning:
            warn(note)
        else:
            print(note, file=sys.stderr)
    table.to_csv(sys.stdout, index=False, lineterminator="\n")
