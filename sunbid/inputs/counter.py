"""Running meter totals: telling them from energy per period, and taking their differences."""

import re
from collections.abc import Callable

import numpy as np

from sunbid.common.errors import InputError
from sunbid.common.periods import Floats
from sunbid.inputs.faults import hint
from sunbid.inputs.reading import Ints
from sunbid.inputs.text import words

_CALLED_A_TOTAL = re.compile(
    r"\b(total|cumul\w*|accum\w*|running|lifetime|counter|register|reading|index|today|daily|e ?day|e?total\w*"
    r"|показ\w*|лічильник\w*|наростаюч\w*|накопич\w*|загальн\w*|сумарн\w*|всього)\b"
)
_NEARLY_A_DAY = 23 * 3600


def is_counter(header: str, starts: Ints, values: Floats, place: str) -> bool:
    """Whether the values are a running meter total.

    A total hardly ever falls, while energy per period falls about as often as it rises. Raises if both readings are
    plausible.
    """
    order = _in_order(starts, values)
    starts = starts[order]
    values = values[order]
    held = ~np.isnan(values)
    values = values[held]
    steps = np.diff(values)
    rises = steps[steps > 0]
    falls = np.count_nonzero(steps < 0)
    if len(rises) < 2 or len(rises) < 6 * falls or values.min() < 0:
        return False
    called_a_total = _CALLED_A_TOTAL.search(words(header))
    whole_day = np.ptp(starts[held]) >= _NEARLY_A_DAY
    far_from_zero = values[0] > 20 * rises.max()
    if called_a_total and (whole_day or far_from_zero):
        return True
    # Values that climb by one and the same step are a ramp, unless the step is nothing beside them.
    uneven = len(np.unique(rises.round(6))) > 2 or values[0] > 2000 * rises.max()
    if not called_a_total and not (uneven and (whole_day or (far_from_zero and len(rises) > 5))):
        return False
    if not called_a_total and not falls and whole_day:
        return True
    raise InputError(
        f"{place}: its values {'hardly ever' if falls else 'never'} fall, so they may be a running meter total. "
        "If each is one period's energy, give --no-counter; if they are a total,",
        hint("counter", "true"),
    )


def differences(
    starts: Ints, lengths: Ints, totals: Floats, at_end: bool, place: Callable[[int], str]
) -> tuple[Floats, Ints]:
    """The energy of each row's period, and the rows in which the total falls back."""
    order = _in_order(starts, totals)
    if (twice := np.flatnonzero(np.diff(starts[order]) == 0)).size:
        raise InputError(f"{place(order[twice[0] + 1])}: a second, different total for the same time.")
    energy = np.full(len(totals), np.nan)
    energy[order], falls = _rises(starts[order], lengths[order], totals[order], at_end)
    return energy, order[falls]


def _in_order(starts: Ints, totals: Floats) -> Ints:
    """The rows by time, without those that only repeat another."""
    order = np.lexsort((np.isnan(totals), starts))
    again = (np.diff(starts[order]) == 0) & ~(abs(np.diff(totals[order])) > 0)
    return order[np.r_[True, ~again]]


def _rises(starts: Ints, lengths: Ints, totals: Floats, at_end: bool) -> tuple[Floats, Ints]:
    """A period needs a total at both of its ends. What accrued over a gap or a reset stays missing."""
    steps = np.where(starts[:-1] + lengths[:-1] == starts[1:], np.diff(totals), np.nan)
    held = np.flatnonzero(~np.isnan(totals))
    falls = np.flatnonzero(np.diff(totals[held]) < 0)
    faults = []
    for fall in falls:
        before = totals[held[fall]]
        row = held[fall + 1]
        rest = held[fall + 1 :]
        back = rest[np.argmax(totals[rest] != totals[row])]
        dropout = totals[back] >= before
        # A total for the day starts again at night, when it has stood still and nothing is lost.
        nightly = totals[row] == 0 and fall > 0 and totals[held[fall - 1]] == before and not dropout
        steps[row - 1] = 0.0 if nightly and not np.isnan(steps[row - 1]) else np.nan
        if dropout:
            steps[row:back] = np.nan
        if not nightly:
            faults.append(row)
    energy = np.r_[np.nan, steps] if at_end else np.r_[steps, np.nan]
    return energy.round(9), np.array(faults, dtype=np.int64)
