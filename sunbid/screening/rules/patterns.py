"""Faults that look the same in any column."""

from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from sunbid.common.periods import Floats
from sunbid.screening.reasons import Reason, Verdicts
from sunbid.screening.window import WEEK, Integers, Mask, Window, following, previous, week_before

Found = Iterator[tuple[Reason, Mask]]
"""What a rule yields: each reason with the periods that it holds for. The first to name a period wins."""

_LEAST_PERIODS_OF_A_SHAPE = 6
_HABIT_SPREAD = 0.25
"""The share by which a habit's level may differ from one time to the next."""
_HABIT_SLACK_HOURS = 8
_Item = TypeVar("_Item", bound=np.generic)


class Runs(NamedTuple):
    """Stretches of equal values."""

    begins: Integers
    lengths: Integers

    @classmethod
    def of(cls, values: Floats | Mask | Verdicts) -> "Runs":
        begins = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
        return cls(begins, np.diff(begins, append=len(values)))

    def spread(self, per_run: NDArray[_Item]) -> NDArray[_Item]:
        """One value for each period, from one for each run."""
        return np.repeat(per_run, self.lengths)

    def before(self, values: Floats) -> Floats:
        """The value just before each run."""
        return previous(values)[self.begins]

    def after(self, values: Floats) -> Floats:
        return following(values)[self.begins + self.lengths - 1]


def outside(values: Floats, lowest: Floats | float, highest: Floats | float) -> Mask:
    return (values < lowest) | (values > highest)


def zero_days(window: Window, values: Floats) -> Mask:
    """Days with at least twenty hours of values, all of them zero."""
    zero = values == 0
    if not np.count_nonzero(zero):
        return zero
    days = window.days
    return ((days.highest(np.abs(values)) == 0) & (days.total(zero) * window.hours >= 20))[days.number]


def copies(window: Window, values: Floats) -> Mask:
    """For each day: whether it has the very values of the day before, for twenty hours at least."""
    table = window.days.table(values)
    difference = np.abs(np.diff(table, axis=0, prepend=np.nan))
    return ((difference == 0).sum(axis=1) * window.hours >= 20) & ~(difference > 0).any(axis=1)


def repeated_days(window: Window, values: Floats) -> Mask:
    """Days that copy the day before, in a series whose days otherwise differ. A flat day is no copy."""
    days = window.days
    copied = copies(window, values)
    if copied.any():
        table = days.table(values)
        differs = (np.abs(np.diff(table, axis=0, prepend=np.nan)) > 0).any(axis=1)
        copied &= (np.diff(np.sort(table, axis=1), axis=1) > 0).sum(axis=1) >= _LEAST_PERIODS_OF_A_SHAPE
        copied &= (week_before(differs.astype(float)) == 1).sum(axis=1) >= 2
    return copied[days.number] & (values != 0)


def stuck(window: Window, values: Floats, least: float, hours: float, could_be_true: Mask) -> Mask:
    """Runs of one value above `least` that last for `hours` or more.

    An inverter at its limit and a meter that rounds repeat a value too. So where every period `could_be_true`, a run
    passes if nothing in the week before it was higher, or if that week came back to the same value three times.
    """
    runs = Runs.of(values)
    levels = values[runs.begins]
    suspect = (runs.lengths >= window.periods_in(hours)) & (levels > least)
    week = window.periods_in(24 * WEEK)
    for run in np.flatnonzero(suspect & np.logical_and.reduceat(could_be_true, runs.begins)).tolist():
        earlier = levels[runs.begins.searchsorted(runs.begins[run] - week) : run]
        at_its_limit = not (earlier > 1.01 * levels[run]).any()
        suspect[run] = not (at_its_limit or (earlier == levels[run]).sum() >= 3)
    return runs.spread(suspect)


def flat(window: Window, values: Floats, hours: float) -> Mask:
    """Runs of one value that last for `hours` or more."""
    runs = Runs.of(values)
    return runs.spread(runs.lengths >= window.periods_in(hours)) & ~np.isnan(values)


def unless_habit(window: Window, suspect: Mask, pattern: Mask, level: Floats) -> Mask:
    """The `suspect` periods less those that are the site's habit, such as a works that idles every weekend.

    A period is a habit if the same pattern held at a like level one or two weeks before, or on both of the last two
    days, and if the meter was normal in between. A habit may run some hours longer than it did then.

    Args:
        window: The days to judge.
        suspect: The periods that a rule doubts.
        pattern: Every period that looks the same, whether the rule doubts it or not.
        level: What must be alike for two such periods to be the same habit.
    """
    if not suspect.any():
        return suspect
    runs = Runs.of(pattern)
    number = np.where(pattern, runs.spread(np.arange(len(runs.begins), dtype=float)), np.nan)

    def also(days_before: int) -> Mask:
        back = window.periods_in(24 * days_before)
        alike = np.abs(level - previous(level, back)) <= _HABIT_SPREAD * np.abs(level)
        return alike & (previous(number, back) < number)

    habit = also(WEEK) | also(2 * WEEK) | (also(1) & also(2))
    hours_within = np.add.reduceat(habit, runs.begins, dtype=float) * window.hours
    hours_beyond = runs.lengths * window.hours - hours_within
    return suspect & ~habit & ~runs.spread((hours_within > 0) & (hours_beyond < _HABIT_SLACK_HOURS))


def counter_jumps(values: Floats, gap: Mask) -> Mask:
    """The first reading after a `gap`, where it is nearly twice the reading before the gap and the one after itself."""
    runs = Runs.of(gap)
    first_after = runs.after(values)
    around = np.fmax(runs.before(values), runs.after(following(values)))
    jumped = gap[runs.begins] & (first_after > 1.8 * around) & (around > 0)
    found = np.zeros(len(values), dtype=bool)
    found[(runs.begins + runs.lengths)[jumped]] = True
    return found
