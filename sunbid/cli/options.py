"""Arguments that several commands share, and their check."""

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
Month = Annotated[str, typer.Option("--month", metavar="YYYY-MM", help="The month of delivery.")]
PagesFolder = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="The pages' folder. Unset: the site's out.")
]
Now = Annotated[
    str | None, typer.Option("--now", metavar="TIME", help="Use this time in place of the clock, for replays.")
]
Cluster = Annotated[
    str | None, typer.Option("--cluster", metavar="local|ADDRESS", help="Spread the work over a Dask cluster.")
]
Workers = Annotated[
    int | None, typer.Option("--workers", metavar="N", min=1, help="Processes to use. Unset: one for each core.")
]


def check_options(lang: str | None, out: Path | None = None, cluster: str | None = None) -> None:
    """Raise before any work begins if the language, the output folder or the cluster cannot be used."""
    if lang is not None:
        from sunbid.reports.kit.language import check_language

        check_language(lang)
    if cluster is not None:
        from sunbid.flows.cluster import check_cluster

        check_cluster(cluster)
    if out is not None:
        from sunbid.reports.folder import check_folder

        check_folder(out)
