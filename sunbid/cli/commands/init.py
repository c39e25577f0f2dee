"""`sunbid init`."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sunbid.cli.options import START, Json
from sunbid.cli.terminal import print_json

PANEL = START


class _Role(StrEnum):
    producer = "producer"
    consumer = "consumer"
    storage = "storage"


_NEEDS = {
    _Role.producer: "the meter's readings, day-ahead prices, imbalance prices and a weather forecast",
    _Role.consumer: "the load's and the PV's readings, day-ahead prices and a weather forecast",
    _Role.storage: "day-ahead prices and imbalance prices",
}


def command(
    site: Annotated[Path, typer.Argument(metavar="SITE", help="The folder to make.")],
    role: Annotated[_Role, typer.Option(help="A solar plant, a factory, or a battery alone.")] = _Role.producer,
    as_json: Json = False,
) -> None:
    """Make a site folder with a commented site.toml."""
    from sunbid.site.new import example, new_site

    file = new_site(site, example(role))
    if as_json:
        print_json({"site_file": file, "inbox": site / "inbox"})
    else:
        print(f"1. Put your own values in {file}.")
        print(f"2. Put {_NEEDS[role]} in {site / 'inbox'}, as the files come.")
        typed = shlex.quote(str(site))
        print(f"3. Run `sunbid import {typed}` to see what was understood, then `sunbid run {typed}`.")
