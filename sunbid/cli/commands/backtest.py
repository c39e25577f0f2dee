"""`sunbid backtest`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sunbid.cli.options import STUDIES, Json, Lang, SitePath, parse_day

PANEL = STUDIES


class _Prices(StrEnum):
    forecast = "forecast"
    known = "known"


def command(
    site: SitePath,
    first: Annotated[str, typer.Option("--from", metavar="DAY", help="The first delivery day.")],
    last: Annotated[str, typer.Option("--to", metavar="DAY", help="The last delivery day.")],
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the tables and the report.")],
    strategy: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Give it once for each. Unset: all that suit the site.")
    ] = None,
    prices: Annotated[
        _Prices, typer.Option(help="'known' shows what knowing day-ahead prices would be worth.")
    ] = _Prices.forecast,
    workers: Annotated[int | None, typer.Option(min=1, help="Processes to use. Unset: one for each core.")] = None,
    lang: Lang = None,
    as_json: Json = False,
) -> None:
    """Walk forward through history, and compare the strategies."""
    from sunbid.cli.backtest_table import print_summary
    from sunbid.cli.terminal import print_json, progress_bar
    from sunbid.reports.outputs import write_backtest
    from sunbid.site import load_site
    from sunbid.sources import load_history
    from sunbid.studies.backtest import Request, run_backtest

    request = Request(parse_day(first, "--from"), parse_day(last, "--to"), tuple(strategy or ()), prices == "known")
    settings = load_site(site)
    history, notes = load_history(settings)
    with progress_bar() as progress:
        results = run_backtest(settings, history, request, notes, workers, progress)
    summary = write_backtest(results, out, lang)
    if as_json:
        print_json(summary)
    else:
        print_summary(summary)
        print(f"Report: {out / 'report.html'}")
