"""The history after screening: impossible values read as missing, and every value has a verdict.

A `Screener` runs the rules over whole days and keeps the result as arrays. It runs them again only for a view that
knows more, or less, of what the rules read. So no verdict rests on anything that its view does not know.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.columns import COLUMNS
from sunbid.common.periods import DAY, Floats, to_seconds
from sunbid.screening.reasons import FLAGGED, LEARNT, SET_ASIDE, Reason, Verdicts
from sunbid.screening.rules import DAYS_AFTER, DAYS_BEFORE, rules_for
from sunbid.screening.rules.patterns import Found
from sunbid.screening.window import WEEK, Days, Integers, Window, first_and_last_day, pick, site_days
from sunbid.screening.wiring import WIRED, WiredWindow, extent_of, is_metered_directly, sources_of
from sunbid.site import Site
from sunbid.site.history import AsOf, History

_BLOCK_DAYS = 32
"""Long reads are screened in fixed blocks of this many days, since a block takes hardly longer than a day."""
_KEPT_RESULTS = 4
"""How many results are kept for the same days, each for another state of knowledge."""


@dataclass(frozen=True)
class Ruling:
    """A user's acceptance or rejection of one value. It does not apply to a later revision of the same period."""

    column: str
    start: int
    value: float
    accepted: bool
    """False for a rejection."""
    by: str
    at: int
    """When it was given. All times are Unix times."""
    holds_from: int = 0
    """A view from before this does not know of it."""
    comment: str = ""


@dataclass(frozen=True)
class Context:
    """What else on the record bears on the verdicts: users' rulings, and our own curtailment."""

    rulings: Sequence[Ruling] = ()
    """The rulings in the order in which they were given. The last one on a value wins."""
    curtailed: Mapping[int, int] = field(default_factory=dict)
    """The periods in which we told the plant to hold back: each one's start, and when we said so."""

    def known_at(self, seconds: float) -> "Context":
        """The context as it was at that Unix time."""
        rulings = [ruling for ruling in self.rulings if ruling.holds_from <= seconds]
        return Context(rulings, {start: at for start, at in self.curtailed.items() if at <= seconds})


class _Screened(NamedTuple):
    """One column over some whole days, with an entry for each period."""

    seconds: Integers
    """The periods' starts, as Unix times."""
    values: Floats
    """The values as they were before screening."""
    verdicts: Verdicts
    since: float
    until: float
    """The result holds for every view from the moment `since`, up to but not including `until`."""


class Screener:
    """Screens one history by one site's settings and context, and keeps the results."""

    def __init__(self, site: Site, context: Context) -> None:
        self.site = site
        self.context = context
        self._curtailed = list(context.curtailed)
        self._results: dict[tuple[str, date, date, bool], tuple[_Screened, ...]] = {}
        self._last_meters: tuple[float, Days, Window] | None = None

    def window(self, known: AsOf, days: Days) -> Window:
        return WiredWindow(self.site, known, days, self._curtailed, self._find_impossible)

    def holds(self, known: AsOf, column: str) -> bool:
        """Whether the column has a value on the record, or can follow from other meters."""
        return known.holds(column) or bool(sources_of(self.site, known, column))

    def read(self, known: AsOf, column: str, starts: pd.DatetimeIndex, with_flags: bool) -> tuple[Floats, Verdicts]:
        """The column's values at `starts` before screening, and the verdict on each.

        Args:
            known: A view of the record itself.
            column: The column's name in the plain layout.
            starts: The periods' starts.
            with_flags: False looks only for values to set aside, which is quicker.
        """
        if not (len(starts) and self.holds(known, column)):
            return np.full(len(starts), np.nan), np.zeros(len(starts), dtype=np.int8)
        wanted = to_seconds(starts)
        first, last = first_and_last_day(wanted, self.site.timezone)
        spans = [(first, last)] if last - first <= DAY and not with_flags else _blocks(first, last)
        parts = [self._screened(known, column, *span, with_flags) for span in spans]
        arrays = [(part.seconds, part.values, part.verdicts) for part in parts]
        seconds, values, verdicts = arrays[0] if len(parts) == 1 else map(np.concatenate, zip(*arrays, strict=True))
        return pick(seconds, values, wanted, np.nan), pick(seconds, verdicts, wanted, 0)

    def _screened(self, known: AsOf, column: str, first: date, last: date, with_flags: bool) -> _Screened:
        """An earlier result for these days if it holds for this view too, or else a new one."""
        key = (column, first, last, with_flags)
        earlier = self._results.get(key, ())
        for result in earlier:
            if result.since <= known.seconds and (known.seconds < result.until or result.until == math.inf):
                return result
        result = self._screen(known, column, first, last, with_flags)
        self._results[key] = (result, *earlier)[:_KEPT_RESULTS]
        return result

    def _screen(self, known: AsOf, column: str, first: date, last: date, with_flags: bool) -> _Screened:
        """Run the column's rules on the days from `first` to `last`, beside the days that they compare with."""
        before, after = (DAYS_BEFORE, DAYS_AFTER) if with_flags else (WEEK, 0)
        days = site_days(self.site, first - before * DAY, last + after * DAY, known.period_minutes)
        window = self._meters_window(known, days) if COLUMNS[column].timing == "metered" else self.window(known, days)
        values = window.raw(column)
        verdicts = window.set_aside(column).copy()
        if with_flags:
            _enter(verdicts, rules_for(column).doubtful(window, column))
            self._apply_rulings(verdicts, window, column)
        verdicts[np.isnan(values)] = 0
        own = (days.number >= before) & (days.number <= before + (last - first).days)
        return _Screened(days.seconds[own], values[own], verdicts[own], *window.unchanged_between())

    def _meters_window(self, known: AsOf, days: Days) -> Window:
        """One window for all meters at the same moment, since they are read together and checked against each other."""
        last = self._last_meters
        if last is None or last[:2] != (known.seconds, days):
            last = self._last_meters = (known.seconds, days, self.window(known, days))
        return last[2]

    def _find_impossible(self, window: Window, column: str) -> Verdicts:
        verdicts = np.zeros(len(window.days.seconds), dtype=np.int8)
        _enter(verdicts, rules_for(column).impossible(window, column))
        self._apply_rulings(verdicts, window, column)
        return verdicts

    def _apply_rulings(self, verdicts: Verdicts, window: Window, column: str) -> None:
        """Overrule `verdicts`, in place, where a user has accepted or rejected the value."""
        seconds = window.days.seconds
        latest = {}
        for ruling in self.context.rulings:
            if ruling.column == column and seconds[0] <= ruling.start <= seconds[-1]:
                period = int(seconds.searchsorted(ruling.start))
                if math.isclose(window.raw(column)[period], ruling.value, rel_tol=1e-7):
                    latest[period] = ruling.accepted
        for period, accepted in latest.items():
            if not accepted:
                verdicts[period] = Reason.REJECTED
            elif SET_ASIDE[verdicts[period]] or FLAGGED[verdicts[period]]:
                verdicts[period] = 0


def _blocks(first: date, last: date) -> list[tuple[date, date]]:
    """The first and the last day of each fixed block that holds some of these days."""
    begins = range(first.toordinal() // _BLOCK_DAYS * _BLOCK_DAYS, last.toordinal() + 1, _BLOCK_DAYS)
    return [(date.fromordinal(begin), date.fromordinal(begin + _BLOCK_DAYS - 1)) for begin in begins]


def _enter(verdicts: Verdicts, found: Found) -> None:
    """Write what a rule found into `verdicts`, in the periods that have no verdict yet."""
    for reason, periods in found:
        if periods.any():
            verdicts[periods & (verdicts == 0)] = reason


class ScreenedView(AsOf):
    """A view in which a value that is set aside reads as missing."""

    members: Mapping[str, "ScreenedView"] = MappingProxyType({})
    """A company's view has those of its members."""

    def __init__(self, raw: AsOf, screener: Screener, for_learning: bool = False, latest: AsOf | None = None) -> None:
        self.raw = raw
        """The view of the same moment before screening."""
        self.site = screener.site
        self.seconds = raw.seconds
        self.period_minutes = raw.period_minutes
        self._screener = screener
        self._for_learning = for_learning
        self._latest = latest or raw
        """The view of the record that this one was wound back from."""

    @property
    def columns(self) -> tuple[str, ...]:
        return self.raw.columns

    def earlier(self, moment: datetime) -> "ScreenedView":
        if moment.timestamp() >= self.seconds:
            return self
        return ScreenedView(self.raw.earlier(moment), self._screener, self._for_learning, self._latest)

    def for_learning(self) -> "ScreenedView":
        """The view that forecasts learn from. It also lacks flagged readings and prices, and output held back."""
        return ScreenedView(self.raw, self._screener, for_learning=True)

    def under(self, site: Site) -> "ScreenedView":
        """The same data judged by other settings, such as those that a past day was run with.

        The meters' wiring is a fact about the data, not a term of that day, so it stays as it is declared today.
        """
        if site.pv and self.site.pv:
            pv = site.pv.model_copy(update={"meter_includes": self.site.pv.meter_includes})
            site = site.model_copy(update={"pv": pv})
        return ScreenedView(self.raw, Screener(site, self._screener.context), self._for_learning)

    def values(self, column: str, starts: pd.DatetimeIndex) -> Floats:
        """The value for each of `starts`, or NaN where it is missing or this view leaves it out."""
        with_flags = self._for_learning and COLUMNS[column].timing != "forecast"
        if not with_flags and (values := self._from_whole_day(column, starts)) is not None:
            return values
        values, verdicts = self._screener.read(self.raw, column, starts, with_flags)
        return np.where(LEARNT[verdicts], values, np.nan)

    def _from_whole_day(self, column: str, starts: pd.DatetimeIndex) -> Floats | None:
        """The PV or load readings so far, with the verdicts that the latest view gave them. None if those might differ.

        Control reads the day anew in every period. A plain PV reading is set aside for its own value alone, and a load
        reading also by the week before its day. So the day need be screened only once, unless one of those has changed.
        """
        if self._latest is self.raw or column not in ("pv_mwh", "load_mwh") or not len(starts):
            return None
        if not is_metered_directly(self.site, self._latest):
            return None
        if column == "load_mwh" and self._earlier_days_change(column, starts):
            return None
        so_far = self.raw.values(column, starts)
        in_the_end, verdicts = self._screener.read(self._latest, column, starts, with_flags=False)
        revised = (so_far != in_the_end) & ~np.isnan(so_far)
        return None if revised.any() else np.where(verdicts, np.nan, so_far)

    def _earlier_days_change(self, column: str, starts: pd.DatetimeIndex) -> bool:
        """Whether the latest view knows more of the days that `starts` are compared with than this view does."""
        first, last = first_and_last_day(to_seconds(starts), self.site.timezone)
        earlier = site_days(self.site, first - WEEK * DAY, last - DAY, self.period_minutes).seconds
        last_change, _ = self._latest.unchanged_between(column, earlier[0], earlier[-1])
        return last_change > self.seconds

    def unscreened(self, column: str, starts: pd.DatetimeIndex) -> Floats:
        """The values that the verdicts are about, with none left out."""
        if column in WIRED and not is_metered_directly(self.site, self.raw):
            return self._screener.read(self.raw, column, starts, with_flags=False)[0]
        return self.raw.values(column, starts)

    def verdicts(self, column: str, starts: pd.DatetimeIndex) -> Verdicts:
        """The `Reason` that holds for each of `starts`, or 0 where the value is sound or missing."""
        return self.with_verdicts(column, starts)[1]

    def with_verdicts(self, column: str, starts: pd.DatetimeIndex) -> tuple[Floats, Verdicts]:
        """The values that the verdicts are about, with none left out, and their `verdicts`."""
        return self._screener.read(self.raw, column, starts, with_flags=True)

    def window(self, days: Days) -> Window:
        """This view's data over `days`, as the rules read them."""
        return self._screener.window(self.raw, days)

    def curtailed_by_us(self, starts: pd.DatetimeIndex) -> NDArray[np.bool_]:
        curtailed = self._screener.context.known_at(self.seconds).curtailed
        return np.isin(to_seconds(starts), list(curtailed)) if curtailed else super().curtailed_by_us(starts)

    def known_at(self, column: str, starts: pd.DatetimeIndex) -> Floats:
        return self.raw.known_at(column, starts)

    def holds(self, column: str) -> bool:
        return self._screener.holds(self.raw, column)

    def extent(self, column: str) -> tuple[pd.Timestamp, pd.Timestamp] | None:
        """The first and the last start that have a value, whatever their verdicts."""
        return extent_of(self.site, self.raw, column)


class ScreenedHistory(History):
    """A history whose every view is screened. Views that know of the same outages and context share a `Screener`."""

    def __init__(self, site: Site, raw: History, context: Context | None = None) -> None:
        self.period_minutes = raw.period_minutes
        self.site = site
        self.raw = raw
        self.context = context or Context()
        self._screeners: dict[tuple[int, int, int], Screener] = {}

    def as_of(self, moment: datetime) -> ScreenedView:
        return self._view(self.raw.as_of(moment))

    def hindsight(self) -> ScreenedView:
        return self._view(self.raw.hindsight())

    def _view(self, known: AsOf) -> ScreenedView:
        site = self.site.declared_by(known.seconds)
        context = self.context.known_at(known.seconds)
        screener = Screener(site, context)
        # A live site's past is a history of its own, without the values that arrived late.
        if known.is_view_of(self.raw):
            # Each of these only grows with time, so its length says which of them are known.
            counts = (len(site.outages), len(context.rulings), len(context.curtailed))
            screener = self._screeners.setdefault(counts, screener)
        return ScreenedView(known, screener)


def screened(site: Site, known: AsOf) -> ScreenedView:
    """Return `known` as a screened view. One that is screened already is returned as it is."""
    return known if isinstance(known, ScreenedView) else ScreenedView(known, Screener(site, Context()))


def learning_view(site: Site, known: AsOf, day: date) -> ScreenedView:
    """What the forecasts for `day` may learn from."""
    return screened(site, known).earlier(site.gate_closure(day)).for_learning()
