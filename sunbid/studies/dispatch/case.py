"""A battery and its prices, checked and cut into delivery days."""

from dataclasses import dataclass
from datetime import date, tzinfo
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.errors import InputError, MissingDataError, SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, from_seconds, to_seconds
from sunbid.settlement.terms import HourlyTariff, hourly_tariff
from sunbid.site import Site

_DAY_SECONDS = 86400
_MARGIN_SECONDS = 2 * _DAY_SECONDS
_EPOCH = date(1970, 1, 1)


class Day(NamedTuple):
    date: date
    periods: slice
    """Its place in the case's arrays."""
    whole: bool

    @property
    def length(self) -> int:
        return self.periods.stop - self.periods.start


@dataclass(frozen=True, eq=False)
class Case:
    """What the battery studies run on. The arrays hold the periods of `days` only, and have no gaps."""

    site: Site
    """The site with the role `storage`, whatever its own role is."""
    minutes: int
    days: tuple[Day, ...]
    starts: pd.DatetimeIndex
    """In local time."""
    dam_price: Floats
    pv_mwh: Floats | None
    """The PV output, which is given only for a battery that may not charge from the grid."""
    available: Floats | None
    hourly_tariff: HourlyTariff | None
    skipped: tuple[date, ...]
    notes: tuple[Note, ...]


def make_case(
    site: Site,
    prices: pd.Series,
    pv: pd.Series | None = None,
    *,
    first: date | None = None,
    last: date | None = None,
    skip_gaps: bool = False,
    zone: tzinfo | None = None,
    source: str = "prices",
) -> Case:
    """Days are those of `zone`, or else of the site. `source` names the prices in messages."""
    seconds, values = _checked(prices, source)
    minutes = _period(seconds, source) if len(seconds) > 1 else site.market.period_minutes or 60
    grid = np.arange(seconds[0] - _MARGIN_SECONDS, seconds[-1] + _MARGIN_SECONDS, minutes * 60)
    starts = from_seconds(grid).tz_convert(zone or ZoneInfo(site.timezone))
    columns = {"price": _on_grid(grid, seconds, values)}
    if not site.battery.grid_charging:
        if pv is None:
            raise SettingsError(f"{site.path}: battery.grid_charging is false, so this needs the PV output (pv_mwh).")
        columns["PV output"] = np.maximum(_on_grid(grid, *_summed(*_checked(pv, "pv"), grid)), 0.0)

    inside = (grid >= seconds[0]) & (grid <= seconds[-1])
    spans = _days_wanted(_spans(starts, inside), first, last, source)
    missing = inside & np.isnan(sum(columns.values()))
    lacking = {_EPOCH + DAY * int(number) for number in _day_numbers(starts[missing])}
    days = []
    skipped = []
    kept = np.zeros(len(grid), dtype=bool)
    end = 0
    for day in spans:
        if day.date not in lacking:
            kept[day.periods] = True
            days.append(Day(day.date, slice(end, end + day.length), day.whole))
            end += day.length
        elif skip_gaps:
            skipped.append(day.date)
        else:
            raise _gap(source, day, starts, columns)
    if not days:
        raise MissingDataError(f"{source}: every day has a gap.")
    pv_mwh = columns.get("PV output")
    starts = starts[kept]
    return Case(
        site=_as_storage(site),
        minutes=minutes,
        days=tuple(days),
        starts=starts,
        dam_price=columns["price"][kept],
        pv_mwh=None if pv_mwh is None else pv_mwh[kept],
        available=site.availability("battery", starts, minutes) if site.outages else None,
        hourly_tariff=hourly_tariff(site, starts),
        skipped=tuple(skipped),
        notes=_notes(days, skipped),
    )


def _checked(series: pd.Series, source: str) -> tuple[NDArray[np.int64], Floats]:
    index = getattr(series, "index", None)
    if not isinstance(series, pd.Series) or not isinstance(index, pd.DatetimeIndex) or index.tz is None:
        raise InputError(f"{source}: give a pandas Series indexed by the periods' starts, with a time zone.")
    if series.empty or index.hasnans:
        raise InputError(f"{source}: {'it has no values' if series.empty else 'a value has no time'}.")
    series = series.sort_index()
    try:
        values = series.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{source}: the values must be numbers, but their type is {series.dtype}.") from None
    for wrong, fault in ((series.index.duplicated(), "comes twice"), (np.isinf(values), "has an infinite value")):
        if wrong.any():
            raise InputError(f"{source}: {series.index[wrong][0].isoformat(timespec='minutes')} {fault}.")
    return to_seconds(pd.DatetimeIndex(series.index)), values


def _period(seconds: NDArray[np.int64], source: str) -> int:
    step = int(np.gcd.reduce(np.diff(seconds), initial=3600))
    if step not in (900, 1800, 3600):
        raise InputError(f"{source}: the periods must be 60, 30 or 15 minutes long.")
    return step // 60


def _summed(seconds: NDArray[np.int64], mwh: Floats, grid: NDArray[np.int64]) -> tuple[NDArray[np.int64], Floats]:
    """Energy in the periods of `grid`, from periods that may be shorter. One that lacks a part is missing."""
    step = int(grid[1] - grid[0])
    parts = step // int(np.gcd.reduce(np.diff(seconds), initial=step))
    sums = pd.Series(mwh).groupby(seconds - (seconds - grid[0]) % step).sum(min_count=parts)
    return np.asarray(sums.index, dtype=np.int64), np.asarray(sums, dtype=np.float64)


def _on_grid(grid: NDArray[np.int64], seconds: NDArray[np.int64], values: Floats) -> Floats:
    places = seconds.searchsorted(grid).clip(max=len(seconds) - 1)
    return np.where(seconds[places] == grid, values[places], np.nan)


def _day_numbers(starts: pd.DatetimeIndex) -> NDArray[np.int64]:
    return to_seconds(starts.tz_localize(None)) // _DAY_SECONDS


def _spans(starts: pd.DatetimeIndex, inside: NDArray[np.bool_]) -> list[Day]:
    """Each local day's place among `starts`. The prices may begin or end within a day."""
    numbers = _day_numbers(starts)
    begin, last = np.flatnonzero(inside)[[0, -1]].tolist()
    end = last + 1
    midnights = (np.flatnonzero(np.diff(numbers) > 0) + 1).tolist()
    return [
        Day(_EPOCH + DAY * numbers.item(a), slice(max(a, begin), min(b, end)), begin <= a and b <= end)
        for a, b in pairwise(midnights)
        if b > begin and a < end
    ]


def _days_wanted(days: list[Day], first: date | None, last: date | None, source: str) -> list[Day]:
    held = days[0].date, days[-1].date
    for day in (first, last):
        if day and not held[0] <= day <= held[1]:
            raise MissingDataError(f"{source}: {day} has no prices. They run from {held[0]} to {held[1]}.")
    first = first or held[0]
    last = last or held[1]
    if first > last:
        raise SettingsError(f"The first day ({first}) is after the last ({last}).")
    return [day for day in days if first <= day.date <= last]


def _gap(source: str, day: Day, starts: pd.DatetimeIndex, columns: dict[str, Floats]) -> MissingDataError:
    what, holes = next(
        (what, holes) for what, values in columns.items() if (holes := np.isnan(values[day.periods])).any()
    )
    return MissingDataError(
        f"{source}: {day.date} has no {what} for {holes.sum()} of its {day.length} periods, the first at "
        f"{starts[day.periods][holes][0]:%H:%M}. Fill the gap, or leave such days out with --skip-gaps "
        "(skip_gaps=True in Python)."
    )


def _as_storage(site: Site) -> Site:
    """The site as a battery alone. A consumer's export limit is lifted, since its battery offsets the load."""
    grid = site.grid.model_copy(update={"export_limit_mw": None}) if site.market.role == "consumer" else site.grid
    # A plant or a factory pays its monthly fee with or without the battery.
    market = site.market if site.market.role == "storage" else site.market.throughout("monthly_fee", 0.0)
    return site.model_copy(update={"grid": grid, "market": market.model_copy(update={"role": "storage"})})


def _notes(days: list[Day], skipped: list[date]) -> tuple[Note, ...]:
    notes = [
        Note("The prices cover only part of {day}, which is run as a short day.", {"day": str(day.date)})
        for day in days
        if not day.whole
    ]
    if skipped:
        notes.append(Note("Days left out for gaps: {days}.", {"days": ", ".join(map(str, skipped))}))
    return tuple(notes)
