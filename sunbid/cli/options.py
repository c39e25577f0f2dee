"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

START, DAILY, STEPS, STUDIES, FILES = PANELS = ("Start", "Every day", "The daily steps", "Studies", "Files and reports")

SitePath = Annotated[Path, typer.Argument(metavar="SITE", help="A site folder, or its TOML file.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
By = Annotated[str | None, typer.Option("--by", metavar="NAME", help="Who decides. Unset: your login name.")]
Lang = Annotated[str | None, typer.Option("--lang", metavar="en|uk", help="The pages' language.")]
DeliveryDay = Annotated[str | None, typer.Option("--day", metavar="DAY", help="The delivery day. Unset: tomorrow.")]
FirstDay = Annotated[str, typer.Option("--from", metavar="DAY", help="The first delivery day.")]
LastDay = Annotated[str, typer.Option("--to", metavar="DAY", help="The last delivery day.")]
Now = Annotated[
    str | None, typer.Option("--now", metavar="TIME", help="Use this time in place of the clock, for replays.")
]
