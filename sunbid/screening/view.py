"""The history after screening: impossible values read as missing, and every value has a verdict."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from sunbid.common.columns import COLUMNS
from sunbid.common.periods import Floats, to_seconds
from sunbid.screening.reasons import FLAGGED, LEARNT, SET_ASIDE, Reason, Verdicts
from sunbid.screening.rules import DAYS_AFTER, DAYS_BEFORE, rules_for
from sunbid.screening.rules.patterns import Band, Found, outside
from sunbid.screening.window import Days, Integers, Mask, Window, days_around
from sunbid.site import Site
from sunbid.site.history import AsOf, History

_BLOCK_SECONDS = 32 * 86_400
_MOST_PERIODS_OF_A_DAY = 100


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
    """In the order given. The last on a value wins."""
    curtailed: Mapping[int, int] = field(default_factory=dict)
    """The periods in which we told the plant to hold back: each one's start, and when we said so."""


@dataclass(frozen=True)
class _Terms:
    """The settings and context that a view screens by. Views of earlier moments share them."""

    site: Site
    context: Context
    bands: dict[tuple[str, bytes], Band] = field(default_factory=dict)
    """Those worked out so far, by column and periods. They follow from the settings alone."""
    plain_days: dict[tuple[str, bytes], "_PlainDay"] = field(default_factory=dict)
    """Those read so far, by column and periods."""
    judged: dict[tuple[str, float], list["_Judged"]] = field(default_factory=dict)
    """The verdicts so far, by column and by the moment of the view that reached them."""


class _PlainDay(NamedTuple):
    """A day of a column that is never revised, with no value near being set aside. Control reads it in every period.

    A view of an earlier moment than `seconds` holds just those of these values that were known by then.
    """

    seconds: float
    values: Floats
    known_at: Floats


class _Judged(NamedTuple):
    """One column's verdicts between two Unix times."""

    begin: int
    end: int
    days: Days
    """They reach further on both sides, since the rules read the days around."""
    verdicts: Verdicts
    learnt: Floats
    """The values that forecasts may learn from."""


class ScreenedView(AsOf):
    """A view in which a value that is set aside reads as missing."""

    def __init__(self, raw: AsOf, terms: _Terms, asked_at: float, for_learning: bool = False) -> None:
        self.raw = raw
        """The same view of the record itself."""
        self.site = terms.site
        self.seconds = raw.seconds
        self.period_minutes = raw.period_minutes
        self._terms = terms
        self._context = terms.context
        self._asked_at = asked_at
        self._for_learning = for_learning

    def earlier(self, moment: datetime) -> "ScreenedView":
        if moment.timestamp() >= self.seconds:
            return self
        return ScreenedView(self.raw.earlier(moment), self._terms, self._asked_at, self._for_learning)

    def for_learning(self) -> "ScreenedView":
        """The view that forecasts learn from. It also lacks flagged readings and prices, and output held back."""
        return ScreenedView(self.raw, self._terms, self._asked_at, for_learning=True)

    def under(self, site: Site) -> "ScreenedView":
        """The same data judged by other settings, such as those that a past day was run with."""
        return ScreenedView(self.raw, _Terms(site, self._context), self._asked_at, self._for_learning)

    def values(self, column: str, starts: pd.DatetimeIndex) -> Floats:
        doubting = self._for_learning and COLUMNS[column].timing != "forecast"
        if not (len(starts) and self.raw.holds(column)):
            return np.full(len(starts), np.nan)
        if doubting:
            judged = self._judged(column, starts)
            return judged.days.pick(judged.learnt, starts, np.nan)
        if len(starts) <= _MOST_PERIODS_OF_A_DAY:
            key = (column, starts.asi8.tobytes())
            if (day := self._terms.plain_days.get(key)) and self.seconds <= day.seconds:
                return np.where(day.known_at <= self.seconds, day.values, np.nan)
            values = self.raw.values(column, starts)
            if self._plainly_possible(column, starts, values):
                if self.seconds == self._asked_at and not self.raw.has_revisions(column):
                    self._terms.plain_days[key] = _PlainDay(self.seconds, values.copy(), self.known_at(column, starts))
                return values
            ends = to_seconds(starts)
        else:
            ends = _block_ends(starts)
        days = days_around(self.site, ends, self.period_minutes, rules_for(self.site, column).reach_days, 0)
        return days.pick(Window(self, days).possible(column), starts, np.nan)

    def _plainly_possible(self, column: str, starts: pd.DatetimeIndex, values: Floats) -> bool:
        """Whether all values are in the range that is never set aside.

        This saves control from running the rules in every period.
        """
        rules = rules_for(self.site, column)
        if self._context.rulings or rules.band is None or (rules.doubts_zero and not values.all()):
            return False
        key = (column, starts.asi8.tobytes())
        if key not in self._terms.bands:
            days = days_around(self.site, to_seconds(starts), self.period_minutes, 0, 0)
            lowest, highest = rules.band(Window(self, days), column)
            self._terms.bands[key] = lowest, days.pick(highest, starts, -np.inf)
        return not np.count_nonzero(outside(values, *self._terms.bands[key]))

    def known_at(self, column: str, starts: pd.DatetimeIndex) -> Floats:
        return self.raw.known_at(column, starts)

    def holds(self, column: str) -> bool:
        return self.raw.holds(column)

    def has_revisions(self, column: str) -> bool:
        return self.raw.has_revisions(column)

    def extent(self, column: str) -> tuple[pd.Timestamp, pd.Timestamp] | None:
        """The first and the last start on the record, whatever their verdicts."""
        return self.raw.extent(column)

    def verdicts(self, column: str, starts: pd.DatetimeIndex) -> Verdicts:
        """The `Reason` that holds for each of `starts`, or 0 where the value is sound or missing."""
        if not (len(starts) and self.raw.holds(column)):
            return np.zeros(len(starts), dtype=np.int8)
        judged = self._judged(column, starts)
        return judged.days.pick(judged.verdicts, starts, 0)

    def _judged(self, column: str, starts: pd.DatetimeIndex) -> _Judged:
        """The verdicts for the blocks of days that hold `starts`, and perhaps for more.

        They are cached: settlement asks day by day, and a block takes hardly longer to screen than a day.
        """
        ends = _block_ends(starts)
        begin, end = ends.tolist()
        so_far = self._terms.judged.setdefault((column, self.seconds), [])
        for judged in reversed(so_far):
            if judged.begin <= begin and end <= judged.end:
                return judged
        window = Window(self, days_around(self.site, ends, self.period_minutes, DAYS_BEFORE, DAYS_AFTER))
        verdicts = window.set_aside(column).copy()
        _enter(verdicts, rules_for(self.site, column).doubtful(window, column))
        self._overrule(verdicts, window, column)
        verdicts[np.isnan(window.raw(column))] = 0
        judged = _Judged(begin, end, window.days, verdicts, np.where(LEARNT[verdicts], window.raw(column), np.nan))
        so_far.append(judged)
        return judged

    def set_aside_in(self, window: Window, column: str) -> Verdicts:
        """The reasons for which values of the window are set aside."""
        verdicts = np.zeros(len(window.days.seconds), dtype=np.int8)
        _enter(verdicts, rules_for(self.site, column).impossible(window, column))
        self._overrule(verdicts, window, column)
        return verdicts

    def curtailed_by_us(self, seconds: Integers) -> Mask:
        """Whether we had told the plant to hold back in the periods that start at these Unix times."""
        told = [start for start, at in self._context.curtailed.items() if at <= self._asked_at]
        return np.isin(seconds, told)

    def _overrule(self, verdicts: Verdicts, window: Window, column: str) -> None:
        """Apply the users' rulings to `verdicts`, in place."""
        if not self._context.rulings:
            return
        seconds = window.days.seconds
        latest = {}
        for ruling in self._context.rulings:
            known = ruling.holds_from <= self._asked_at
            if known and ruling.column == column and seconds[0] <= ruling.start <= seconds[-1]:
                period = int(seconds.searchsorted(ruling.start))
                if math.isclose(window.raw(column)[period], ruling.value, rel_tol=1e-7):
                    latest[period] = ruling.accepted
        for period, accepted in latest.items():
            if not accepted:
                verdicts[period] = Reason.REJECTED
            elif SET_ASIDE[verdicts[period]] or FLAGGED[verdicts[period]]:
                verdicts[period] = 0


def _block_ends(starts: pd.DatetimeIndex) -> Integers:
    """The ends of the fixed blocks of time that hold these moments. Their days and their sun are worked out once."""
    seconds = to_seconds(starts)
    return np.array([seconds.min() // _BLOCK_SECONDS, seconds.max() // _BLOCK_SECONDS + 1]) * _BLOCK_SECONDS


def _enter(verdicts: Verdicts, found: Found) -> None:
    for reason, periods in found:
        if np.count_nonzero(periods):
            verdicts[periods & (verdicts == 0)] = reason


class ScreenedHistory(History):
    """A history whose every view is screened."""

    def __init__(self, site: Site, raw: History, context: Context | None = None) -> None:
        self.period_minutes = raw.period_minutes
        self.site = site
        self.raw = raw
        self.context = context or Context()
        self._bands: dict[tuple[str, bytes], Band] = {}
        # Every walk of a backtest reads this one view, and shares the verdicts that it has worked out.
        self._hindsight = ScreenedView(raw.hindsight(), _Terms(site, self.context, self._bands), math.inf)

    def as_of(self, moment: datetime) -> ScreenedView:
        site = self.site.declared_by(moment.timestamp())
        terms = _Terms(site, self.context, self._bands if site is self.site else {})
        return ScreenedView(self.raw.as_of(moment), terms, moment.timestamp())

    def hindsight(self) -> ScreenedView:
        return self._hindsight


def screened(site: Site, known: AsOf) -> ScreenedView:
    """Return `known` as a screened view. One that is screened already is returned as it is."""
    return known if isinstance(known, ScreenedView) else ScreenedView(known, _Terms(site, Context()), known.seconds)


def learning_view(site: Site, known: AsOf, day: date) -> ScreenedView:
    """What the forecasts for `day` may learn from."""
    return screened(site, known).earlier(site.gate_closure(day)).for_learning()
