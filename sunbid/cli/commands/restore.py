"""`sunbid restore`."""

from pathlib import Path
from typing import Annotated

import typer

from sunbid.cli.options import FILES, Json
from sunbid.cli.terminal import print_json
from sunbid.system.progress_bar import progress_bar

PANEL = FILES


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An archive that `backup` wrote.")],
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new or empty folder.")],
    as_json: Json = False,
) -> None:
    """Check a backup, and make the site from it. It never writes over a site."""
    from sunbid.services.backup import restore

    with progress_bar() as progress:
        made = restore(file, folder, progress)
    if as_json:
        print_json({"site": folder, "made_at": made.made_at, "files": len(made.files), "accounts": made.has_accounts})
    else:
        print(f"{folder} is the site as it was at {made.made_at}, in {len(made.files)} files.")
