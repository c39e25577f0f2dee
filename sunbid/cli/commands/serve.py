"""`sunbid serve`."""

import signal
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sunbid.cli.desk import DESK_PORT, LOOPBACK, AccountsFile, Host, PublicUrl, run_beside, with_desk_sites
from sunbid.cli.options import DAILY, Json, Workers
from sunbid.cli.portfolio import SitePaths, distinct_sites
from sunbid.cli.terminal import print_json, print_table, warn
from sunbid.common.errors import SunbidError

if TYPE_CHECKING:
    from sunbid.flows.timetable import Timetable
    from sunbid.site import Site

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
    from sunbid.system.log import start_log

    start_log()
    has_desk = web or web_port is not None
    desk: AbstractContextManager[None] = nullcontext()
    if has_desk:
        desk = run_beside(paths, web_port or DESK_PORT, as_json, host=host, public_url=public_url, accounts=accounts)
    served = _ServedSites(distinct_sites(paths), has_desk)

    def ready(address: str | None, tables: Sequence["Timetable"]) -> None:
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
        serve(served.read, port, workers, ready)
    if served.faults:
        raise typer.Exit(1)


class _ServedSites:
    """The sites to serve. With the desk, they include those made there, and a folder may still await its site."""

    def __init__(self, paths: list[Path], has_desk: bool) -> None:
        self._paths = paths
        self._has_desk = has_desk
        self._sites: dict[Path, Site] = {}
        self.faults: dict[Path, SunbidError] = {}
        """The error of each site whose settings have never been readable."""
        if not self.read() and self.faults:
            raise next(iter(self.faults.values()))
        for fault in self.faults.values():
            warn(f"{fault} This site is not served.")

    def read(self) -> dict[str, "Site"]:
        """The sites by name. One that can no longer be read keeps the settings that it last had."""
        from sunbid.reports.portfolio import folder_of, short_names
        from sunbid.services.settings.last_good import working_site

        paths = with_desk_sites(self._paths) if self._has_desk else self._paths
        self.faults = {}
        for path in paths:
            try:
                self._sites[path] = working_site(path)[0]
            except SunbidError as error:
                awaits_site = self._has_desk and path.suffix != ".toml" and not any(folder_of(path).glob("*.toml"))
                if path not in self._sites and not awaits_site:
                    self.faults[path] = error
        names = zip(short_names(paths), paths, strict=True)
        return {name: self._sites[path] for name, path in names if path in self._sites}
