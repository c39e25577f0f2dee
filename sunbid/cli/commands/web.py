"""`sunbid web`."""

from pathlib import Path
from typing import Annotated

import typer

from sunbid.cli.desk import DESK_PORT, LOOPBACK, AccountsFile, Host, PublicUrl, run_here
from sunbid.cli.options import DAILY, Json, Now

PANEL = DAILY


def command(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="SITE...", help="Site folders. In a new or empty one, a form makes the site."),
    ],
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any that is free.")] = DESK_PORT,
    host: Host = LOOPBACK,
    public_url: PublicUrl = "",
    accounts: AccountsFile = None,
    invite: Annotated[bool, typer.Option("--invite", help="Print a one-time link for an admin's account.")] = False,
    now: Now = None,
    as_json: Json = False,
) -> None:
    """Run the desk and the HTTP API until stopped."""
    run_here(paths, port, as_json, host=host, now=now, public_url=public_url, accounts=accounts, invite=invite)
