"""`sunbid backup` and `sunbid restore`."""

from pathlib import Path
from typing import Annotated

import typer

from sunbid.cli.desk import AccountsFile
from sunbid.cli.options import FILES, Json, SitePath
from sunbid.cli.terminal import print_json
from sunbid.system.progress_bar import progress_bar

PANEL = FILES


def backup(
    site_path: SitePath,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The archive to write. It is a zip file.")],
    accounts: AccountsFile = None,
    as_json: Json = False,
) -> None:
    """Write one archive of a site, with its settings and accounts. The site may be in use."""
    from sunbid.services.backup import back_up

    with progress_bar() as progress:
        made = back_up(site_path, file, accounts, progress)
    if as_json:
        print_json({"file": file, "made_at": made.made_at, "files": len(made.files), "accounts": made.has_accounts})
    else:
        which = "with the desk's accounts" if made.has_accounts else "and no accounts of a desk"
        print(f"{file} holds {len(made.files)} files, {which}.")


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An archive that `backup` wrote.")],
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new or empty folder.")],
    as_json: Json = False,
) -> None:
    """Check a backup, and make the site from it. It never writes over a site."""
    from sunbid.services.backup import restore as restore_site

    with progress_bar() as progress:
        made = restore_site(file, folder, progress)
    if as_json:
        print_json({"site": folder, "made_at": made.made_at, "files": len(made.files), "accounts": made.has_accounts})
    else:
        print(f"{folder} is the site as it was at {made.made_at}, in {len(made.files)} files.")


COMMANDS = {"backup": backup, "restore": restore}
