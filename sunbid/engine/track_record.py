"""What each candidate strategy would have earned in the last weeks, on the data known at a given moment."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import partial

import numpy as np

from sunbid.common.columns import COLUMNS
from sunbid.common.members import by_member
from sunbid.common.periods import DAY, span_periods, to_seconds
from sunbid.engine.plan import Plan
from sunbid.engine.settle import Shadow, actuals_so_far, result_of
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.strategies.learning import MEMORY_DAYS, PastResult

_SETTLED_ON = [name for name, column in COLUMNS.items() if column.timing != "forecast"]


@dataclass
class _TrackedDay:
    site: Site
    """The settings in force on that day."""
    first_second: int
    periods: int
    runs: dict[str, tuple[Plan, Mapping[str, Shadow]]] = field(default_factory=dict)
    """By strategy: its plan, and its candidates' shadows."""
    results: dict[str, dict[str, PastResult]] = field(default_factory=dict)
    counted_on: bytes | None = None
    """The readings and prices behind `results`."""
    provisional: dict[tuple[object, ...], float] = field(default_factory=dict)
    """Each run's result at expected imbalance prices. It need not be counted again when the real ones come out."""


class TrackRecord:
    """The candidates' simulated runs of earlier days.

    It keeps what the batteries did, and counts the money only when it is asked, on what is known by then. So a plan
    never learns from a price or a revised reading that was not yet out. Until a day's imbalance prices are published,
    its result is the provisional one.
    """

    def __init__(self) -> None:
        self._days: dict[date, _TrackedDay] = {}

    def add(self, site: Site, name: str, plan: Plan, shadows: Mapping[str, Shadow]) -> None:
        """Keeps a day of the strategy `name`. Days come in their order, and have periods of one length."""
        if shadows:
            seconds = to_seconds(plan.forecast.starts)
            tracked = self._days.setdefault(plan.forecast.day, _TrackedDay(site, int(seconds[0]), len(seconds)))
            tracked.runs[name] = plan, shadows
            tracked.counted_on = None
            tracked.provisional = {}

    def before(self, day: date, known: AsOf) -> dict[str, list[dict[str, PastResult]]]:
        """For each strategy, the results that the plan for `day` learns from. It forgets the days that are too old."""
        self._days = {past: tracked for past, tracked in self._days.items() if past >= day - MEMORY_DAYS * DAY}
        # The day before is still under way when a plan is made.
        over = {past: tracked for past, tracked in self._days.items() if past < day - DAY}
        if over:
            _count(over, known)
        results: dict[str, list[dict[str, PastResult]]] = {}
        for tracked in over.values():
            for name, of_day in tracked.results.items():
                results.setdefault(name, []).append(of_day)
        return results


def _count(days: Mapping[date, _TrackedDay], known: AsOf) -> None:
    """Settles again each day whose readings or prices have changed since it was last settled."""
    starts = span_periods(min(days), max(days), days[max(days)].site.timezone, known.period_minutes)
    columns = [known.values(column, starts) for column in _SETTLED_ON if known.holds(column)]
    values = np.reshape(columns, (-1, len(starts)))
    seconds = to_seconds(starts)
    for tracked in days.values():
        begin = seconds.searchsorted(tracked.first_second)
        inputs = values[:, begin : begin + tracked.periods].tobytes()
        if inputs != tracked.counted_on:
            tracked.results = _results(tracked, known)
            tracked.counted_on = inputs


def _volumes(run: Shadow) -> bytes:
    """The run's trades and flows as bytes, by which two identical runs are recognised."""
    flows = [mwh for own in by_member(run.dispatch.schedule).values() for mwh in own.columns.values()]
    return np.concatenate([run.position.day_ahead_mwh, run.dispatch.intraday_mwh, *flows]).tobytes()


def _results(tracked: _TrackedDay, known: AsOf) -> dict[str, dict[str, PastResult]]:
    site = tracked.site
    results = dict[str, dict[str, PastResult]]()
    published, expected = actuals_so_far(site, next(iter(tracked.runs.values()))[0], known)
    final = not np.isnan(published.surplus_price + published.deficit_price).any()
    rests_on = b"".join(column.tobytes() for column in expected.columns.values())
    # Agreements read further columns, whose revisions `rests_on` would miss.
    earlier = {} if site.holds_reserves or site.green_tariff else tracked.provisional
    tracked.provisional = {}
    finals = {}
    for name, (plan, shadows) in tracked.runs.items():
        for candidate, run in shadows.items():
            own = plan.of(candidate)
            # Several strategies often have the very same run among their candidates.
            key = (_volumes(run), run.opening.state, run.opening.month_intake_mwh, own.wear_per_mwh, rests_on)
            if key not in finals:
                count = partial(result_of, site, own, run.position, run.dispatch, known=known, opening=run.opening)
                tracked.provisional[key] = earlier[key] if key in earlier else count(expected).with_charge
                finals[key] = count(published).with_charge if final else tracked.provisional[key]
            provisional = tracked.provisional[key]
            settled = finals[key]
            if math.isfinite(settled):
                revision = settled - provisional if final else None
                results.setdefault(name, {})[candidate] = PastResult(plan.uncorrected_net(candidate), settled, revision)
    return results
