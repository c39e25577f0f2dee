"""Starting the desk from a command. This is the only module of the commands that knows of it."""

import signal
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sunbid.cli.terminal import print_json, warn
from sunbid.system.log import goes_to_journal

if TYPE_CHECKING:
    from sunbid.web.server import Listening

DESK_PORT = 8000
LOOPBACK = "127.0.0.1"

Host = Annotated[str, typer.Option(metavar="ADDRESS", help="Where the desk listens. Keep loopback, behind a proxy.")]
PublicUrl = Annotated[str, typer.Option(metavar="URL", help="The address of the TLS proxy in front of the desk.")]
AccountsFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The desk's users, tokens and log. Unset: in the first site's folder."),
]


def run_here(paths: Sequence[Path], port: int, as_json: bool, **options: Any) -> None:
    """Run the desk in this process until it is interrupted. `options` are those of `DeskOptions`."""
    from sunbid.web.server import DeskOptions, run_desk

    def ready(listening: "Listening") -> None:
        if as_json:
            print_json(asdict(replace(listening, invitation=None) if goes_to_journal(sys.stdout) else listening))
        _announce(listening, sys.stderr if as_json else sys.stdout, is_asked=options.get("invite", False))

    signal.signal(getattr(signal, "SIGBREAK", signal.SIGTERM), signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        run_desk(DeskOptions(paths, port, **options), ready)


def run_beside(paths: Sequence[Path], port: int, as_json: bool, **options: Any) -> AbstractContextManager[None]:
    """Run the desk in a process of its own, for as long as the context lasts."""
    from sunbid.web.server import DeskOptions, desk_beside

    stream = sys.stderr if as_json else sys.stdout
    return desk_beside(DeskOptions(paths, port, **options), lambda listening: _announce(listening, stream), warn)


def with_desk_sites(paths: Sequence[Path]) -> list[Path]:
    from sunbid.web.server import all_paths

    return all_paths(paths)


def _announce(listening: "Listening", stream: Any, is_asked: bool = False) -> None:
    """A one-time link is shown on a terminal, or if it was asked for. A log only learns where to find it."""
    for warning in listening.warnings:
        warn(warning)
    sites = ", ".join(listening.sites) or "none yet, so a form will make one"
    print(f"The desk is at {listening.url}. Sites: {sites}.", file=stream)
    if listening.invitation and (stream.isatty() or (is_asked and not goes_to_journal(stream))):
        print(f"This link makes an admin's account. It works once, within a day:\n{listening.invitation}", file=stream)
    elif listening.invitation_file:
        print(
            f"A link that makes an admin's account, once and within a day, is in {listening.invitation_file}",
            file=stream,
        )
    elif listening.invitation:
        warn("The link for the first account could not be saved. Start the desk from a terminal to see it.")
    sys.stdout.flush()
