"""A balancing group's figures, from the books of live sites."""

from collections.abc import Sequence
from datetime import date

from sunbid.common.errors import MissingDataError
from sunbid.common.notes import Note
from sunbid.common.translatable import path_called
from sunbid.reports.portfolio import short_names
from sunbid.services.books.settled_record import load_settled
from sunbid.site import Site
from sunbid.store.database import peek_store
from sunbid.store.settlements import latest_settlements
from sunbid.strategies.registry import BASELINE, DAILY_CHOICE
from sunbid.studies.group import Group, check_members, group_of
from sunbid.studies.results import Results, collect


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
        raise MissingDataError(
            Note(
                "{site}: no day from {first} to {last} is settled on published prices yet.",
                {"site": path_called(site.folder, site.name), "first": str(first), "last": str(last)},
            )
        )
    return collect(site, {name: [day[name] for day in days] for name in (BASELINE, DAILY_CHOICE)})
