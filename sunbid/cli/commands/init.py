"""`sunbid init`."""

import math
import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sunbid.cli.options import START, Json
from sunbid.cli.terminal import print_json
from sunbid.common.errors import SettingsError

PANEL = START


class _Role(StrEnum):
    producer = "producer"
    consumer = "consumer"
    storage = "storage"


class _Preset(StrEnum):
    ukraine = "ukraine"


_NEEDS = {
    _Role.producer: "the meter's readings, day-ahead prices, imbalance prices and a weather forecast",
    _Role.consumer: "the load's and the PV's readings, day-ahead prices and a weather forecast",
    _Role.storage: "day-ahead prices and imbalance prices",
}


def command(
    site: Annotated[Path, typer.Argument(metavar="SITE", help="The folder to make.")],
    role: Annotated[_Role, typer.Option(help="A solar plant, a factory, or a battery alone.")] = _Role.producer,
    no_battery: Annotated[bool, typer.Option("--no-battery", help="The site has PV alone.")] = False,
    preset: Annotated[
        _Preset | None, typer.Option(help="Add this market's dated price caps, tariffs and fees.")
    ] = None,
    distribution: Annotated[
        float, typer.Option(metavar="PRICE", help="Your distribution tariff per MWh, to add to the preset's.")
    ] = 0.0,
    as_json: Json = False,
) -> None:
    """Make a site folder with a commented site.toml."""
    from sunbid.site.new import example, new_site, with_ukraine, without_battery

    if not 0 <= distribution < math.inf or (distribution and not preset):
        raise SettingsError("--distribution takes a price of 0 or more, and goes with --preset.")
    if no_battery and role == _Role.storage:
        raise SettingsError("--no-battery does not go with --role storage, which is a battery alone.")
    settings = without_battery(example(role)) if no_battery else example(role)
    file = new_site(site, with_ukraine(settings, role, distribution) if preset else settings)
    if as_json:
        print_json({"site_file": file, "inbox": site / "inbox"})
    else:
        print(f"1. Put your own values in {file}.")
        print(f"2. Put {_NEEDS[role]} in {site / 'inbox'}, as the files come.")
        typed = shlex.quote(str(site))
        print(f"3. Run `sunbid check {typed}` to find gaps and wrong values, then `sunbid run {typed}`.")
        if not preset:
            print("In Ukraine, the option --preset ukraine also writes the price caps, tariffs and fees since 2024.")
        elif not distribution:
            print("The network tariffs lack your distribution operator's. Add it in the file, under [[market.rates]].")
