"""A balancing group's figures: from its members' backtests, or from the books of live sites."""

import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import date
from functools import partial
from pathlib import Path

from sunbid.common.errors import MissingDataError
from sunbid.common.progress import Progress, silent
from sunbid.engine.group import STEERED, Member
from sunbid.reports.portfolio import Entry, short_names
from sunbid.services.backtest import BacktestJob, backtest_with_data
from sunbid.services.books.settled_record import load_settled
from sunbid.site import Site, load_site
from sunbid.store.database import peek_store
from sunbid.store.settlements import latest_settlements
from sunbid.strategies.registry import BASELINE, DAILY_CHOICE, suitable
from sunbid.studies.group import Group, check_members, group_of, steering_of
from sunbid.studies.oracles import knowing_dam
from sunbid.studies.pool import ProcessPool
from sunbid.studies.results import Results, collect
from sunbid.system.files import write_whole


def backtest_group(jobs: Sequence[BacktestJob], out: Path, progress: Progress = silent) -> tuple[list[Entry], Group]:
    """Backtests each site, then the group, and writes `group.json`. A group cannot do without a site that fails."""
    sites = [load_site(job.site) for job in jobs]
    request = jobs[0].request
    check_members(sites)
    for site in sites:
        suitable(site, request.strategies)
    entries = []
    results = {}
    members = {}
    for job, site in zip(jobs, sites, strict=True):
        done, results[job.out.name], history, forecasts = backtest_with_data(job, progress)
        if request.prices_known:
            forecasts = [knowing_dam(site, forecast, history.hindsight()) for forecast in forecasts]
        members[job.out.name] = Member(site, history, forecasts)
        entries.append(done.entry)
    group = group_of(results)
    if STEERED in group.strategies:
        with ProcessPool(1, progress) as pool:
            [steering] = pool.run("Steering for the group", [partial(steering_of, members, group)], len(forecasts))
        group = replace(group, steering=steering)
    about = {"from": str(request.first), "to": str(request.last), "prices_known": request.prices_known}
    text = json.dumps(about | asdict(group), indent=2, ensure_ascii=False) + "\n"
    write_whole(out / "group.json", text.encode(errors="replace"))
    return entries, group


def settled_group(sites: Sequence[Site], first: date, last: date) -> Group:
    """The group that live sites would have made on the days that all have settled on published prices. It only reads.

    Its strategies are `daily-choice`, which is what happened, and `no-battery`. Raises `MissingDataError` if there is
    no such day.
    """
    check_members(sites)
    keys = short_names([site.path for site in sites])
    return group_of({key: _settled(site, first, last) for key, site in zip(keys, sites, strict=True)})


def _settled(site: Site, first: date, last: date) -> Results:
    with peek_store(site, frozen=False) as store:
        heads = [head for head in latest_settlements(store, first, last).values() if not head.gaps]
        days = [load_settled(store, site, head) for head in heads]
    if not days:
        raise MissingDataError(f"{site.folder}: no day from {first} to {last} is settled on published prices yet.")
    return collect(site, {name: [day[name] for day in days] for name in (BASELINE, DAILY_CHOICE)})
