"""Screening's warnings on the latest data."""

from collections.abc import Collection
from datetime import datetime

from sunbid.common.columns import COLUMNS
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, local_day, span_periods
from sunbid.screening.findings import doubts
from sunbid.services.data.history import stored_history
from sunbid.services.data.sources import market_period
from sunbid.site import Site
from sunbid.store.database import peek_store

_DAYS = 7


def latest_doubts(site: Site, now: datetime, columns: Collection[str]) -> tuple[Note, ...]:
    """Warnings on the last week that each of these columns holds. `check` tells of all history."""
    if not columns:
        return ()
    with peek_store(site) as store:
        known = stored_history(store, site, market_period(site, store)).as_of(now)
    notes = []
    for column in COLUMNS:
        if column in columns and (extent := known.extent(column)):
            last = local_day(extent[1], site.timezone)
            starts = span_periods(last - (_DAYS - 1) * DAY, last, site.timezone, known.period_minutes)
            notes += [finding.note for finding in doubts(site, known, [column], starts)]
    return tuple(notes)
