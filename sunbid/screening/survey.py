"""Screening of a whole history: what each column holds, lacks and has wrong, day by day."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from sunbid.common.periods import DAY, to_seconds
from sunbid.screening.findings import Finding, findings
from sunbid.screening.reasons import FLAGGED, SET_ASIDE
from sunbid.screening.view import screened
from sunbid.screening.window import days_around
from sunbid.site import Site
from sunbid.site.history import AsOf

COUNTS = ("values", "missing", "set_aside", "flagged", "explained")
_OCCASIONAL = ("curtailment_order_mwh", "reserve_up_mwh", "reserve_down_mwh")
"""These may be given only for the periods that have any, so they have no gaps."""


@dataclass(frozen=True)
class Survey:
    days: dict[str, pd.DataFrame]
    """For each column that has values, a row for each day with the `COUNTS` of its periods."""
    findings: list[Finding]
    """In order of time."""

    @property
    def by_day(self) -> pd.DataFrame:
        """The counts of all columns together."""
        if not self.days:
            return pd.DataFrame(columns=list(COUNTS), dtype=int)
        return pd.concat(self.days.values()).groupby(level=0).sum()


def survey(site: Site, known: AsOf, first: date = date.min, last: date = date.max) -> Survey:
    """Screens every column on the days from `first` to `last`. A gap is a hole between a column's own two ends."""
    view = screened(site, known)
    tables = {}
    found = []
    for column in view.columns:
        if (extent := view.extent(column)) is None:
            continue
        ends = to_seconds(pd.DatetimeIndex(extent))
        days = days_around(site, ends, view.period_minutes, 0, 0)
        present = ~np.isnan(view.unscreened(column, days.starts))
        expected = (days.seconds >= ends[0]) & (days.seconds <= ends[1]) & (column not in _OCCASIONAL)
        verdicts = view.verdicts(column, days.starts)
        explained = (verdicts > 0) & ~SET_ASIDE[verdicts] & ~FLAGGED[verdicts]
        masks = (present, expected & ~present, SET_ASIDE[verdicts], FLAGGED[verdicts], explained)
        dates = [days.first + number * DAY for number in range(len(days.openings))]
        table = pd.DataFrame({name: days.total(mask) for name, mask in zip(COUNTS, masks, strict=True)}, dates)
        wanted = np.array([first <= day <= last for day in dates])
        if wanted.any():
            tables[column] = table[wanted].astype(int)
            found += findings(view, [column], days.starts[wanted[days.number]])
    return Survey(tables, sorted(found, key=lambda finding: finding.first))
