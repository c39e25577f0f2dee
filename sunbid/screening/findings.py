"""Verdicts on single values, grouped into findings and worded as warnings for a bid, a set-point or a settled day."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from sunbid.common.columns import COLUMNS, is_shared
from sunbid.common.members import ALONE
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, day_periods, local_day, span_periods
from sunbid.screening.reasons import Reason
from sunbid.screening.rules.patterns import Runs
from sunbid.screening.view import ScreenedView, screened
from sunbid.site import Site
from sunbid.site.history import AsOf

_RECENT_DAYS = 7
"""A bid warns of the readings and prices of this many days, which weigh most in its forecasts."""


@dataclass(frozen=True)
class Finding:
    """Periods of one column that share a verdict."""

    column: str
    reason: Reason
    first: pd.Timestamp
    last: pd.Timestamp
    """The starts of the first and the last period, in local time."""
    count: int
    value: float
    """The first period's."""
    member: str = ALONE
    """In a company, whose data they are."""

    @property
    def note(self) -> Note:
        when = f"{self.first:%Y-%m-%d %H:%M}"
        values: dict[str, str | int | float] = {"column": self.column, "when": when, "count": self.count}
        return replace(self.reason.sentence, values=values | {"value": float(f"{self.value:.6g}")}).about(self.member)


def findings(view: ScreenedView, columns: Iterable[str], starts: pd.DatetimeIndex) -> list[Finding]:
    """One finding for each unbroken run of a verdict. A company's include those of its members' own data."""
    columns = list(columns)
    found = []
    for column in columns:
        if not view.holds(column) or not np.count_nonzero(verdicts := view.verdicts(column, starts)):
            continue
        values = view.unscreened(column, starts)
        local = starts.tz_convert(view.site.timezone)
        runs = Runs.of(verdicts)
        for begin, count in zip(runs.begins.tolist(), runs.lengths.tolist(), strict=True):
            if verdicts[begin]:
                reason = Reason(verdicts[begin])
                last = local[begin + count - 1]
                found.append(Finding(column, reason, local[begin], last, count, float(values[begin])))
    if view.members and len(starts):
        own_columns = [column for column in columns if not is_shared(column)]
        for key in view.site.members_on(local_day(starts[-1], view.site.timezone)):
            found += [replace(finding, member=key) for finding in findings(view.members[key], own_columns, starts)]
    return found


def merged(found: Iterable[Finding]) -> list[Finding]:
    """One finding for each column and reason."""
    alike: dict[tuple[str, str, Reason], Finding] = {}
    for finding in found:
        key = (finding.member, finding.column, finding.reason)
        if earlier := alike.get(key):
            finding = replace(earlier, last=finding.last, count=earlier.count + finding.count)
        alike[key] = finding
    return list(alike.values())


def doubts(site: Site, known: AsOf, columns: Iterable[str], starts: pd.DatetimeIndex) -> list[Finding]:
    """What is set aside or flagged in these columns and periods, with one finding for each column and reason."""
    found = findings(screened(site, known), columns, starts)
    return merged(finding for finding in found if finding.reason.grade != "explained")


def doubts_for_plan(site: Site, known: AsOf, day: date) -> list[Finding]:
    """The doubts on the forecasts for `day`, and on the readings and prices of the week that leads up to it."""
    zone, minutes = site.timezone, known.period_minutes
    known = known.earlier(site.gate_closure(day))
    recent = span_periods(day - (_RECENT_DAYS + 1) * DAY, day - DAY, zone, minutes)
    read = [name for name, column in COLUMNS.items() if column.timing == "metered"]
    ahead = [name for name in known.columns if COLUMNS[name].timing == "forecast"]
    found = doubts(site, known, ahead, day_periods(day, zone, minutes))
    found += doubts(site, known, ["dam_price"], recent)
    found += doubts(site, known.earlier(site.readings_cutoff(day)), read, recent)
    late = [name for name, column in COLUMNS.items() if column.timing == "imbalance"]
    if site.market.imbalance_rule != "up-down":
        late = [name for name in late if not name.startswith("bm_")]
    found += doubts(site, known, late, recent - np.timedelta64(site.market.imbalance_lag_days, "D"))
    return found
