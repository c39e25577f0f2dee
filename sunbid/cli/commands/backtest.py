"""`sunbid backtest`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sunbid.cli.options import STUDIES, Cluster, FirstDay, Json, Lang, LastDay, Workers, check_options
from sunbid.cli.portfolio import SitePaths, distinct_sites, report_portfolio
from sunbid.cli.terminal import print_json, warn
from sunbid.common.errors import SettingsError
from sunbid.common.parsing import parse_day
from sunbid.system.progress_bar import progress_bar

PANEL = STUDIES


class _Prices(StrEnum):
    forecast = "forecast"
    known = "known"


def command(
    sites: SitePaths,
    first: FirstDay,
    last: LastDay,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the tables and the report.")],
    strategy: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Give it once for each. Unset: all that suit the site.")
    ] = None,
    prices: Annotated[
        _Prices, typer.Option(help="'known' shows what knowing day-ahead prices would be worth.")
    ] = _Prices.forecast,
    group: Annotated[
        bool, typer.Option("--group", help="Also settle the sites as one balancing group, in group.json.")
    ] = False,
    workers: Workers = None,
    prefect: Annotated[
        bool, typer.Option("--prefect", help="Run as a Prefect flow, also with no API configured.")
    ] = False,
    cluster: Cluster = None,
    lang: Lang = None,
    as_json: Json = False,
) -> None:
    """Walk forward through history, and compare the strategies. Exits 1 if one of several sites fails."""
    from sunbid.cli.backtest_table import print_summary
    from sunbid.flows.backtest import BacktestJob
    from sunbid.flows.backtest_runs import backtest_group, backtest_many, backtest_one
    from sunbid.reports.portfolio import short_names
    from sunbid.site import load_site
    from sunbid.studies.backtest import Request

    request = Request(parse_day(first, "--from"), parse_day(last, "--to"), tuple(strategy or ()), prices == "known")
    check_options(lang, out, cluster)
    if group and (prefect or cluster):
        raise SettingsError("--group runs its sites together in this process. Leave out --prefect and --cluster.")
    if len(sites) > 1 or group:
        sites = distinct_sites(sites)
        jobs = [
            BacktestJob(site, request, out / name, lang, workers)
            for site, name in zip(sites, short_names(sites), strict=True)
        ]
        with progress_bar() as progress:
            figures = None
            if group:
                entries, figures = backtest_group(jobs, out, progress)
            else:
                entries = backtest_many(jobs, prefect, cluster, workers, progress, warn)
        about = {"from": request.first, "to": request.last, "prices": prices.value}
        report_portfolio(entries, about, out, lang, as_json, figures)
        return
    load_site(sites[0])  # A wrong setting is told before any server starts.
    job = BacktestJob(sites[0], request, out, lang, workers)
    with progress_bar() as progress:
        summary = backtest_one(job, prefect, cluster, progress, warn).summary
    if as_json:
        print_json(summary)
    else:
        print_summary(summary)
        print(f"Report: {out / 'report.html'}")
