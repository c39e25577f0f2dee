"""`sunbid serve`."""

import signal
import sys
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import asdict
from typing import Annotated

import typer

from sunbid.cli.desk import DESK_PORT, LOOPBACK, AccountsFile, Host, PublicUrl, run_beside, with_those_made_at_the_desk
from sunbid.cli.options import DAILY, Json
from sunbid.cli.portfolio import SitePaths, Workers, distinct
from sunbid.cli.terminal import print_json, print_table, warn
from sunbid.common.errors import SunbidError

PANEL = DAILY


def command(
    paths: SitePaths,
    port: Annotated[
        int,
        typer.Option(
            metavar="N", min=1, max=65535, help="The UI's port on loopback, where no Prefect API is configured."
        ),
    ] = 4200,
    workers: Workers = None,
    web: Annotated[bool, typer.Option("--web", help="Run the desk too, in a process of its own.")] = False,
    web_port: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=65535, help=f"The desk's port. Unset: {DESK_PORT}.")
    ] = None,
    host: Host = LOOPBACK,
    public_url: PublicUrl = "",
    accounts: AccountsFile = None,
    as_json: Json = False,
) -> None:
    """Keep the flows on their schedules, with Prefect's UI, until stopped."""
    from sunbid.flows.service import serve
    from sunbid.flows.timetable import timetable
    from sunbid.reports.portfolio import short_names
    from sunbid.services.settings.last_good import working_site

    desk: AbstractContextManager[None] = nullcontext()
    if web or web_port:
        desk = run_beside(paths, web_port or DESK_PORT, as_json, host=host, public_url=public_url, accounts=accounts)
        paths = with_those_made_at_the_desk(paths)
    paths = distinct(paths)
    sites = []
    tables = []
    faults = []
    for path, name in zip(paths, short_names(paths), strict=True):
        try:
            site, alarms = working_site(path)
        except SunbidError as error:
            faults.append(error)
            continue
        sites.append(site)
        tables.append(timetable(site, name))
        for alarm in alarms:
            warn(alarm)
    if not sites:
        raise faults[0]
    for fault in faults:
        warn(f"{fault} This site is not served.")

    def ready(address: str | None) -> None:
        if as_json:
            print_json({"ui": address, "sites": list(map(asdict, tables))})
        else:
            rows = [[one.name, one.timezone, "; ".join(one.bid), "; ".join(one.settle)] for one in tables]
            print_table(["Site", "Time zone", "Bids", "Settles"], rows)
            print(f"Serving {f'at {address}' if address else 'on the configured Prefect server'}. Ctrl-C stops it.")
        sys.stdout.flush()

    # Windows sends no SIGTERM. Its service managers stop a program with Ctrl-C or Ctrl-Break.
    signal.signal(getattr(signal, "SIGBREAK", signal.SIGTERM), signal.default_int_handler)
    with suppress(KeyboardInterrupt), desk:
        serve(sites, tables, port, workers, ready, warn)
    if faults:
        raise typer.Exit(1)
