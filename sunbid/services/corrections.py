"""One column's values on one day, and a person's correction of some. It is a later fact, which can be withdrawn."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from sunbid.common.columns import is_column, is_shared
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, local_day, to_seconds
from sunbid.screening.reasons import Grade, Reason
from sunbid.services.effects import SettledEffect, standing_values, try_on_the_books
from sunbid.services.readings import PostedReading, doubts_between, keep_values, known_around
from sunbid.services.running import midnight
from sunbid.site import Site
from sunbid.store.database import Store, open_store, peek_store
from sunbid.store.encoding import seconds


@dataclass(frozen=True)
class DayValues:
    starts: pd.DatetimeIndex
    values: Floats
    """As they are stored, before screening. NaN where there is none."""
    grades: list[Grade | None]
    """What screening makes of each. None where it has no doubt."""
    periods_over: int


def is_own_column(site: Site, column: str) -> bool:
    """Whether a column counts in the site's own store. A company keeps the prices, and its members all else."""
    return is_column(column) and (not (site.members or site.company) or is_shared(column) == bool(site.members))


def day_values(site: Site, now: datetime, column: str, day: date) -> DayValues:
    first = midnight(site, day)
    last = midnight(site, day + DAY) - timedelta(seconds=1)
    with peek_store(site) as store:
        known, starts = known_around(store, site, now, [column], first, last)
        stored = standing_values(store, site, column, known.period_minutes, (seconds(first), seconds(last)))
    grades = [Reason(verdict).grade if verdict else None for verdict in known.verdicts(column, starts)]
    periods_over = int((to_seconds(starts) + 60 * known.period_minutes <= seconds(now)).sum())
    return DayValues(starts, np.asarray(stored.reindex(to_seconds(starts)), float), grades, periods_over)


def weigh_correction(
    site: Site, now: datetime, column: str, values: Mapping[datetime, float]
) -> tuple[tuple[Note, ...], tuple[SettledEffect, ...]]:
    """What screening would say of the new values, and the days whose net they would change. It writes nothing."""

    def try_it(copy: Store) -> tuple[Note, ...]:
        _keep(copy, site, now, column, values, "")
        return doubts_between(copy, site, now, [column], min(values), max(values))

    return try_on_the_books(site, now, local_day(min(values), site.timezone), try_it)


def correct(site: Site, now: datetime, column: str, values: Mapping[datetime, float], by: str) -> None:
    """Puts the values, by the starts of their periods, in the place of those that are stored."""
    with open_store(site) as store:
        _keep(store, site, now, column, values, by)


def _keep(store: Store, site: Site, now: datetime, column: str, values: Mapping[datetime, float], by: str) -> None:
    readings = [PostedReading(start, {column: value}) for start, value in values.items()]
    keep_values(store, site, now, readings, None, f"corrected by {by}", in_full=True)
