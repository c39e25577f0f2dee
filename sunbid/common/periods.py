"""Delivery days and their periods. Time is UTC inside; a day is local, and has 23, 24 or 25 hours."""

from calendar import monthrange
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
DAY = timedelta(days=1)
_UTC_SECONDS = pd.DatetimeTZDtype("s", UTC)
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


@lru_cache(maxsize=256)
def local_moment(day: date, clock: time, timezone: str) -> pd.Timestamp:
    """The UTC moment at which the local clock shows `clock` on `day`."""
    return pd.Timestamp(datetime.combine(day, clock, ZoneInfo(timezone)).astimezone(UTC))


def local_day(moment: datetime, timezone: str) -> date:
    """The delivery day in which `moment` falls."""
    return moment.astimezone(ZoneInfo(timezone)).date()


@lru_cache(maxsize=2048)
def day_periods(day: date, timezone: str, minutes: int) -> pd.DatetimeIndex:
    """The UTC starts of a delivery day's periods."""
    return span_periods(day, day, timezone, minutes)


def span_periods(first: date, last: date, timezone: str, minutes: int) -> pd.DatetimeIndex:
    """The UTC starts of all periods from the first day to the last, both included."""
    begin, end = (int(local_moment(day, time(), timezone).timestamp()) for day in (first, last + DAY))
    return from_seconds(np.arange(begin, end, minutes * 60))


def days_between(first: date, last: date) -> list[date]:
    """Every day from the first to the last, both included."""
    return [first + DAY * n for n in range((last - first).days + 1)]


def month_end(day: date) -> date:
    """The last day of the month in which `day` falls."""
    return day.replace(day=monthrange(day.year, day.month)[1])


def month_before(day: date) -> date:
    """The first day of the month before that of `day`."""
    return (day.replace(day=1) - DAY).replace(day=1)


def months_of(days: Iterable[date]) -> list[date]:
    """The first day of each month that has one of `days`, in order."""
    return sorted({day.replace(day=1) for day in days})


def to_seconds(moments: pd.DatetimeIndex) -> NDArray[np.int64]:
    """Unix times, whatever the index's resolution and zone."""
    per_second = _PER_SECOND[moments.unit]
    return moments.asi8.copy() if per_second == 1 else moments.asi8 // per_second


def from_seconds(seconds: NDArray[np.int64]) -> pd.DatetimeIndex:
    """Unix times as a UTC index named `start`."""
    return pd.DatetimeIndex(np.array(seconds, dtype=np.int64), dtype=_UTC_SECONDS, name="start", copy=False)


def clock_hours(starts: pd.DatetimeIndex, timezone: str) -> Floats:
    """The local time of day of each start, in hours: 13.25 for 13:15."""
    return to_seconds(starts.tz_convert(timezone).tz_localize(None)) % 86400 / 3600


def local_text(starts: pd.DatetimeIndex, timezone: str) -> list[str]:
    """ISO 8601 to the minute with the local offset, as every output writes a time."""
    return [moment.isoformat(timespec="minutes") for moment in starts.tz_convert(timezone).to_pydatetime()]
