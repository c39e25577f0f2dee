"""The verdicts that screening can give a value, and the message for each."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sunbid.common.notes import Note

Grade = Literal["set aside", "flagged", "explained"]
"""A value that is set aside counts as missing. A flagged one is used, with a warning. An explained one is true, but
does not show what the weather allowed."""

Verdicts = NDArray[np.int8]
"""A `Reason` for each period, or 0 where nothing is wrong."""


class Reason(IntEnum):
    """Why a value is set aside, flagged or explained. Outputs carry the `label`; the number is never stored."""

    REJECTED = 1
    OUT_OF_RANGE = 2
    AT_NIGHT = 3
    OUTSIDE_MARKET = 4
    ZERO_DAY = 5
    NO_LIGHT = 6
    SWAPPED = 7
    LEAP = 8
    STUCK = 9
    DROPOUT = 10
    COUNTER_JUMP = 11
    NO_OUTPUT = 12
    ABOVE_CLEAR_SKY = 13
    RECURRING_DIP = 14
    OUTLIER = 15
    BEYOND_LIMIT = 16
    REPEATED_DAY = 17
    STALE = 18
    BATTERY_BALANCE = 19
    METER_BALANCE = 20
    SNOW = 21
    GRID_ORDER = 22
    OWN_CURTAILMENT = 23
    EXPORT_LIMIT = 24
    OUTAGE = 25
    SPOILT_DAY = 26
    REVERSED = 27
    SILENT = 28
    BATTERY_UNREAD = 29
    INCLUDES_BATTERY = 30

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")

    @property
    def grade(self) -> Grade:
        return _MEANINGS[self].grade

    @property
    def sentence(self) -> Note:
        """A note with the blanks `column`, `value`, `when` and `count` still to fill."""
        return _MEANINGS[self].sentence


@dataclass(frozen=True)
class _Meaning:
    grade: Grade
    sentence: Note
    learnt: bool = False
    """Whether forecasts still learn from such a reading or price."""


def _aside(sentence: Note) -> _Meaning:
    return _Meaning("set aside", sentence)


def _flagged(sentence: Note, learnt: bool = False) -> _Meaning:
    return _Meaning("flagged", sentence, learnt)


def _explained(sentence: Note) -> _Meaning:
    return _Meaning("explained", Note(sentence.template, warning=False))


_MEANINGS = {
    Reason.REJECTED: _aside(
        Note("Set aside: {column} of {value:g} at {when} was rejected by a user. Periods: {count}.")
    ),
    Reason.OUT_OF_RANGE: _aside(
        Note("Set aside: {column} is {value:g} at {when}, which is not possible at this site. Periods: {count}.")
    ),
    Reason.AT_NIGHT: _aside(
        Note("Set aside: {column} is {value:g} at {when}, when the sun is down. Periods: {count}.")
    ),
    Reason.OUTSIDE_MARKET: _aside(
        Note("Set aside: {column} is {value:g} at {when}, far outside the market's range. Periods: {count}.")
    ),
    Reason.ZERO_DAY: _aside(
        Note("Set aside: {column} is zero all day from {when}, as if it were not published. Periods: {count}.")
    ),
    Reason.NO_LIGHT: _aside(
        Note("Set aside: {column} forecasts no light from {when}, though the sun is up. Periods: {count}.")
    ),
    Reason.SWAPPED: _aside(
        Note(
            "Set aside: {column} goes against stored_mwh from {when}. Are charge and discharge swapped? "
            "Periods: {count}."
        )
    ),
    Reason.LEAP: _aside(
        Note("Set aside: {column} leaps to {value:g} at {when}, faster than the battery can. Periods: {count}.")
    ),
    Reason.SPOILT_DAY: _aside(
        Note("Set aside: the rest of {column} from {when}, since much of that day is impossible. Periods: {count}.")
    ),
    Reason.REVERSED: _aside(
        Note(
            "Set aside: {column} goes against the site's other meters from {when}. Are export and import swapped? "
            "Periods: {count}."
        )
    ),
    Reason.SILENT: _aside(
        Note(
            "Set aside: {column} shows next to nothing from {when}, though the site's other meters ran. "
            "Periods: {count}."
        )
    ),
    Reason.BATTERY_UNREAD: _aside(
        Note("Set aside: {column} includes the battery, which has no readings from {when}. Periods: {count}.")
    ),
    Reason.INCLUDES_BATTERY: _flagged(
        Note(
            "Doubtful: {column} seems to count the battery's flows from {when}. Does pv.meter_includes say how the "
            "meter is wired? Periods: {count}."
        )
    ),
    Reason.STUCK: _flagged(
        Note("Doubtful: {column} stays at {value:g} from {when}, as a stuck meter does. Periods: {count}.")
    ),
    Reason.DROPOUT: _flagged(
        Note("Doubtful: {column} drops to nothing at {when}, with no known cause. Periods: {count}.")
    ),
    Reason.COUNTER_JUMP: _flagged(
        Note("Doubtful: {column} jumps to {value:g} at {when}, as a counter does after a gap. Periods: {count}.")
    ),
    Reason.NO_OUTPUT: _flagged(
        Note("Doubtful: {column} shows almost no output all day from {when}, with no known cause. Periods: {count}.")
    ),
    Reason.ABOVE_CLEAR_SKY: _flagged(
        Note("Doubtful: {column} is {value:g} at {when}, more than so low a sun can give. Periods: {count}.")
    ),
    Reason.RECURRING_DIP: _flagged(
        Note(
            "Doubtful: {column} dips at the same hours on several days, first at {when}. Was the plant held back? "
            "Periods: {count}."
        )
    ),
    Reason.OUTLIER: _flagged(
        Note("Doubtful: {column} is {value:g} at {when}, far from the values around it. Periods: {count}.")
    ),
    Reason.BEYOND_LIMIT: _flagged(
        Note("Doubtful: {column} is {value:g} at {when}, beyond the limit that holds for it. Periods: {count}."),
        learnt=True,
    ),
    Reason.REPEATED_DAY: _flagged(
        Note("Doubtful: {column} repeats the day before, value for value, from {when}. Periods: {count}.")
    ),
    Reason.STALE: _flagged(
        Note("Doubtful: {column} from {when} was issued more than three days before that day. Periods: {count}.")
    ),
    Reason.BATTERY_BALANCE: _flagged(
        Note("Doubtful: {column} at {when} does not agree with the battery's other readings. Periods: {count}.")
    ),
    Reason.METER_BALANCE: _flagged(
        Note("Doubtful: {column} at {when} does not agree with the site's other meters. Periods: {count}.")
    ),
    Reason.SNOW: _explained(Note("{column} shows no output from {when}, which snow can explain. Periods: {count}.")),
    Reason.GRID_ORDER: _explained(Note("The grid operator held {column} back from {when}. Periods: {count}.")),
    Reason.OWN_CURTAILMENT: _explained(Note("Our own set-points held {column} back from {when}. Periods: {count}.")),
    Reason.EXPORT_LIMIT: _explained(Note("The export limit held {column} back from {when}. Periods: {count}.")),
    Reason.OUTAGE: _explained(Note("A declared outage held {column} back from {when}. Periods: {count}.")),
}

# Tables to index with `Verdicts`.
SET_ASIDE = np.array([False, *(reason.grade == "set aside" for reason in Reason)])
FLAGGED = np.array([False, *(reason.grade == "flagged" for reason in Reason)])
LEARNT = np.array([True, *(_MEANINGS[reason].learnt for reason in Reason)])
