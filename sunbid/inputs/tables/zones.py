"""Local clock times as UTC, across both clock changes."""

import re
from enum import IntEnum
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.periods import Floats, from_seconds, to_seconds
from sunbid.inputs.reading import Ints
from sunbid.inputs.tables.stamps import DAY_SECONDS, offset_seconds
from sunbid.inputs.text import folded

_NAMED = {
    "cet|cest": "Europe/Brussels",
    "kyiv|kiev|київ|київськ\\w+": "Europe/Kyiv",
    "eet|eest": "Europe/Athens",
    "wet": "Europe/Lisbon",
}


class Doubt(IntEnum):
    NONE = 0
    SKIPPED_HOUR = 1
    """The clock never showed this time."""
    REPEATED_HOUR = 2
    """The clock showed it twice, and the file does not tell which is meant."""
    HOUR_COUNT = 3
    """The day's numbered hours do not add up to its length."""
    SPARE_ROW = 4
    """The row counts past the end of its day, and holds nothing or zero."""


def fixed_zone(seconds: float) -> str:
    hours, minutes = divmod(abs(int(seconds)) // 60, 60)
    return f"UTC{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}" if seconds else "UTC"


def zone_in(text: str) -> str | None:
    """The zone that a header names, as in `Time (CET/CEST)`, `time_utc` or `Час, UTC+2`."""
    for name in re.findall(r"[A-Z][a-z]+/[A-Z][A-Za-z_]+", text):
        try:
            return ZoneInfo(name).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            continue
    normalised = folded(re.sub(r"(?<=[a-z])(?=UTC)|_", " ", text))
    if named := next((zone for names, zone in _NAMED.items() if re.search(rf"\b({names})\b", normalised)), None):
        return named
    found = re.search(r"\b(?:utc|gmt)\b( ?[+-] ?(?:0?\d|1[0-4])(?::?[0-5]\d)?\b)?", normalised)
    return fixed_zone(offset_seconds((found[1] or "").replace(" ", ""))) if found else None


def midnights(days: Floats, zone: str) -> Ints:
    """The Unix time at which each local day begins."""
    wall = from_seconds((days * DAY_SECONDS).astype(np.int64)).tz_localize(None)
    return to_seconds(wall.tz_localize(zone, ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward"))


def localize(wall: Ints, zone: str, values: Floats) -> tuple[Ints, Ints]:
    """Unix times of clock times in the file's order, and a `Doubt` for each. `values` has a row for each time."""
    naive = from_seconds(wall).tz_localize(None)
    passes = [
        naive.tz_localize(zone, ambiguous=np.full(len(wall), first), nonexistent="NaT") for first in (True, False)
    ]
    skipped = np.asarray(passes[0].isna())
    one, other = (np.where(skipped, wall, to_seconds(moments)) for moments in passes)
    moments = np.minimum(one, other)
    later = np.maximum(one, other)
    doubts = np.where(skipped, Doubt.SKIPPED_HOUR, np.where(one != other, Doubt.REPEATED_HOUR, Doubt.NONE))
    repeated = np.flatnonzero(one != other)
    if not repeated.size:
        return moments, doubts
    if direction := direction_of(wall):
        for run in np.split(repeated, np.flatnonzero(np.diff(repeated) > 1) + 1):
            rows = run[::direction]
            second = _second_pass(wall[rows], newest=wall[rows].max() == wall.max())
            if second is not None:
                moments[rows[second]] = later[rows[second]]
                doubts[rows] = Doubt.NONE
    # Where both passes have the same values, it does not matter which is which.
    unsettled = np.flatnonzero(doubts == Doubt.REPEATED_HOUR)
    for places in pd.Series(unsettled).groupby(wall[unsettled]).indices.values():
        twins = unsettled[places]
        if len(twins) == 2 and np.array_equal(values[twins[0]], values[twins[1]], equal_nan=True):
            moments[twins[1]] = later[twins[1]]
            doubts[twins] = Doubt.NONE
    return moments, doubts


def direction_of(times: Ints) -> int:
    """1 if nearly all rows follow the one before, -1 if they precede it, and 0 for rows in no order."""
    steps = np.diff(times)
    rising = (steps > 0).sum()
    falling = (steps < 0).sum()
    if rising >= 4 * falling:
        return 1
    return -1 if falling >= 4 * rising else 0


def _second_pass(wall: Ints, newest: bool) -> NDArray[np.bool_] | None:
    """Which of the repeated hour's rows, earliest first, come after the clocks went back."""
    if (np.unique(wall, return_counts=True)[1] == 2).all():
        return pd.Index(wall).duplicated()
    back = np.flatnonzero(np.diff(wall) <= 0)
    if len(back) == 1:
        return np.arange(len(wall)) > back[0]
    # A meter's file may simply end before the clocks go back.
    return np.zeros(len(wall), dtype=bool) if newest and not len(back) else None
