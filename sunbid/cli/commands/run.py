"""`sunbid run`."""

import sys
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from sunbid.cli.daily_text import print_days, print_plan, print_result
from sunbid.cli.options import DAILY, Cluster, DeliveryDay, Json, Lang, Now, Workers, check_options
from sunbid.cli.portfolio import SitePaths, distinct_sites, report_portfolio
from sunbid.common.errors import SunbidError
from sunbid.common.parsing import parse_day, parse_moment
from sunbid.common.progress import silent
from sunbid.system.progress_bar import progress_bar

PANEL = DAILY
_DAYS_SHOWN = 5


def command(
    sites: SitePaths,
    day: DeliveryDay = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the bid even after gate closure.")] = False,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for a portfolio's page.")] = Path("out"),
    workers: Workers = None,
    cluster: Cluster = None,
    now: Now = None,
    lang: Lang = None,
    as_json: Json = False,
) -> None:
    """The daily flow: read, settle, train, write tomorrow's bid, and notify. Exits 1 if one of several sites fails."""
    from sunbid.flows.daily_runs import entry_of, run_sites
    from sunbid.flows.run_state import RunRequest
    from sunbid.services.settings.last_good import working_site

    wanted = parse_day(day, "--day") if day else None
    check_options(lang, out if len(sites) > 1 else None, cluster)
    requests = [RunRequest(path, wanted, _moment(path, now), force, lang) for path in distinct_sites(sites)]
    with progress_bar() as progress:
        # A log gets no line for each step of a single site.
        states = run_sites(requests, progress if len(sites) > 1 or sys.stderr.isatty() else silent, cluster, workers)
    if len(sites) > 1:
        report_portfolio(list(map(entry_of, requests, states)), {}, out, lang, as_json)
        return
    [state] = states
    if state.planned is None:
        raise SunbidError(str(state.error))
    site, _ = working_site(sites[0])  # Its alarm is among the run's notes.
    planned = replace(state.planned, notes=state.notes)

    def in_words() -> None:
        print_days(site, state.settled[-_DAYS_SHOWN:])
        print_plan(planned)

    print_result(site, planned, as_json, in_words)


def _moment(path: Path, now: str | None) -> datetime | None:
    """`--now` in the site's own zone. A site that cannot be read fails in its run, where that is notified."""
    from sunbid.services.settings.last_good import working_site

    timezone = "UTC"
    with suppress(SunbidError):
        timezone = working_site(path)[0].timezone
    return parse_moment(now, "--now", timezone) if now else None
