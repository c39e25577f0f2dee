"""What a cell says about time: a date, a time of day, an offset, a range, or the number of an hour."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.periods import Floats
from sunbid.inputs.formats.sheet import Cell, Cells
from sunbid.inputs.tables.dates import DATE, parse_dates
from sunbid.inputs.text import folded

Kind = Literal["moment", "date", "clock"]
DAY_SECONDS = 86_400

_NAMED_OFFSETS = {"wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so|пн|вт|ср|чт|пт|сб|нд)\.?"
_OFFSET = r"[+-]\d\d?(?::?\d\d)?"
_NAME = rf"\(?(?:z|dst|utc|gmt|[a-z]{{3,4}} ?{_OFFSET}|{'|'.join(_NAMED_OFFSETS)})\)?"
_RANGE_END = rf"(?: ?(?:-|to|/) ?(?:(?:{DATE})[t ,]+)?({_CLOCK}) ?({_NAME}|{_OFFSET})?)?"


def _pattern(offset: str) -> re.Pattern[str]:
    return re.compile(
        rf"(?:{_WEEKDAY},? )?(?:({DATE})(?: ?р\.?)?)?[t ,_]*(?:({_CLOCK}) ?({_NAME}|{offset})?{_RANGE_END})?"
    )


# After a time, -01:00 is an offset in some files and the end of a range in others.
_WITH_OFFSETS = _pattern(_OFFSET)
_WITH_RANGES = _pattern(r"\+\d\d?(?::?\d\d)?")
_HOUR_WORD = r"(?:година|год|hour|hr|he|h|qh?|час|period|період)"
_HOUR_NUMBER = re.compile(rf"{_HOUR_WORD}?[ ._]*(\d{{1,3}})(?:[.,]0+)?(?:[ -]?{_HOUR_WORD}\.?)?")
_HOUR_RANGE = re.compile(r"(\d\d?)(?:\.00)? ?- ?(\d\d?)(?:\.00)?")
_ARROW = re.compile(r"(?<=[\dmz)]) ?(?:[-=]*>|[→⇒⟶➔➜➝~÷]|\.{2,3}|--|bis|until|до|à) ?(?=\d)")
_CLOCK_FIRST = re.compile(rf"({_CLOCK}),? ({DATE})")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_ISO_DATE_LENGTH = 10
_ISO_TIME = re.compile(r"[T ](\d\d:\d\d(?::\d\d)?)([+-]\d\d:\d\d)", re.ASCII)
_NOTHING = (None,) * 5


@dataclass(frozen=True)
class Stamps:
    """What each row's time cells say. A part that a row does not give is NaN."""

    day: Floats
    """Days since 1970."""
    clock: Floats
    """Seconds on the clock since that day's midnight; 24:00 and 25:00 are kept as they are."""
    offset: Floats
    """Seconds ahead of UTC."""
    until: Floats
    """The clock at a range's end."""

    def take(self, rows: NDArray[np.bool_] | NDArray[np.int64]) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def wall(self) -> NDArray[np.int64]:
        """Seconds since 1970 on the local clock."""
        return (self.day * DAY_SECONDS + self.clock).astype(np.int64)

    @property
    def less_offset(self) -> NDArray[np.int64]:
        """The Unix time of each row that has an offset, and `wall` for the others."""
        return self.wall - np.nan_to_num(self.offset).astype(np.int64)


def kind_of(cell: Cell) -> Kind | None:
    """`date`, `clock` for a time of day, `moment` for both, or None if the cell is no time."""
    found = _WITH_OFFSETS.fullmatch(_normalised(cell)) if isinstance(cell, str) else None
    if not found or not (found[1] or found[2]):
        return None
    if found[1] and found[2]:
        return "moment"
    return "date" if found[1] else "clock"


def hour_number(cell: Cell) -> float:
    """7 for `7`, `H07` or `Год7`; otherwise NaN."""
    text = folded(cell)
    found = _HOUR_NUMBER.fullmatch(f"{float(text):g}" if re.fullmatch(r"\d(\.\d+)?e\+?\d\d?", text) else text)
    return float(found[1]) if found else np.nan


def parse_stamps(cells: Cells, order: str | None, place: Callable[[int], str]) -> Stamps:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    parts = _split(distinct)

    def each(part: int, parse: Callable[[str], float]) -> Floats:
        inner, spellings = pd.factorize(parts[:, part])
        return np.array([*map(parse, spellings), np.nan])[inner[codes]]

    dates, spellings = pd.factorize(parts[:, 0])
    days = parse_dates(list(spellings), order, lambda code: place(int(np.argmax(dates[codes] == code))))
    return Stamps(np.append(days, np.nan)[dates[codes]], each(1, _seconds), each(2, offset_seconds), each(3, _seconds))


def _split(cells: Cells) -> Cells:
    """Each cell's date, clock and offset, and the clock and offset at a range's end."""
    if _holds_ranges([_normalised(cell) for cell in cells[:48]]):
        match = _WITH_RANGES.fullmatch
    elif (plain := _split_plain(cells)) is not None:
        return plain
    else:
        match = _WITH_OFFSETS.fullmatch
    return np.array(
        [found.groups() if (found := match(_normalised(cell))) else _NOTHING for cell in cells], dtype=object
    )


def _split_plain(cells: Cells) -> Cells | None:
    """The same for a column of the plain layout's times, far faster than by the general patterns. None for others."""
    if set(map(type, cells)) != {str}:
        return None
    parts = np.full((len(cells), len(_NOTHING)), None, dtype=object)
    days, dates = pd.factorize(np.array([cell[:_ISO_DATE_LENGTH] for cell in cells], dtype=object))
    times, rests = pd.factorize(np.array([cell[_ISO_DATE_LENGTH:] for cell in cells], dtype=object))
    found = [match.groups() for rest in rests if (match := _ISO_TIME.fullmatch(rest))]
    if len(found) < len(rests) or not all(map(_ISO_DATE.fullmatch, dates)):
        return None
    parts[:, 0] = dates[days]
    parts[:, 1:3] = np.array(found, dtype=object)[times]
    return parts


def offset_seconds(text: str) -> float:
    """The seconds by which an offset such as `+02:00`, `UTC+2` or `EEST` is ahead of UTC."""
    name = text.strip("()")
    if name in _NAMED_OFFSETS:
        return _NAMED_OFFSETS[name] * 3600.0
    found = re.search(r"([+-])(\d\d?)(?::?(\d\d))?$", name)
    if not found:
        return np.nan if name == "dst" else 0.0
    sign = -1.0 if found[1] == "-" else 1.0
    return sign * (int(found[2]) * 3600 + int(found[3] or 0) * 60)


def number_as_time(cell: Cell) -> Cell:
    """ISO 8601 text for Excel's day numbers and fractions, Unix times, and dates run together. Else the cell."""
    try:
        number = float(cell.replace(",", ".") if isinstance(cell, str) else cell)
    except ValueError:
        compact = re.fullmatch(r"(\d{4})(\d\d)(\d\d)[t :_](\d\d):?(\d\d):?(\d\d)?(.*)", folded(cell))
        return "{}-{}-{}T{}:{}:{}{}".format(*compact.groups("00")) if compact else cell
    if digits := re.fullmatch(r"(20\d\d)(0\d|1[0-2])([0-3]\d)([0-2]\d)?([0-5]\d)?(?:00)?", f"{number:.15g}"):
        return "{}-{}-{}".format(*digits.groups()) + (f"T{digits[4]}:{digits[5] or '00'}" if digits[4] else "")
    if 29_000 < number < 80_000:
        moment = str(np.datetime64(round((number - 25_569) * DAY_SECONDS), "s"))
        return moment.removesuffix("T00:00:00")
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3.2e8 < number / per_second < 4e9:
            return f"{np.datetime64(round(number / per_second), 's')}Z"
    return cell


def fraction_as_clock(cell: Cell) -> Cell:
    """A fraction of a day as `HH:MM`. Excel's times look like this once a cell has lost its format."""
    if not isinstance(cell, float) or not 0 <= cell <= 25 / 24:
        return cell
    return "{:02}:{:02}".format(*divmod(round(cell * 1440), 60))


def _normalised(cell: Cell) -> str:
    """The cell in the one spelling that the patterns above expect."""
    text = _ARROW.sub(" - ", folded(cell).rstrip("*"))
    if not text[-1:].isdigit():
        text = re.sub(r"\[.*\]$| uhr$|(?<=\d [ap])\.(?=m\.)|(?<=[ap]\.m)\.$", "", text)
    if ":" not in text and not _HOUR_RANGE.fullmatch(text):
        text = _with_colons(text)
    if ":" in text[:3] and (turned := _CLOCK_FIRST.fullmatch(text)):
        return f"{turned[2]} {turned[1]}"
    hours = _HOUR_RANGE.fullmatch(text) if len(text) < 14 else None
    return f"{hours[1]}:00 - {hours[2]}:00" if hours else text


def _with_colons(text: str) -> str:
    """`13.15` and `13h15` as `13:15`, where a date, a range or AM shows that they are no numbers."""
    found = re.fullmatch(rf"(?:({DATE})(?: klo?\.?)?[t ,]+)?(\d.*)", text)
    if not found or not (found[1] or re.fullmatch(r"\d\d?h\d\d|[\d.]+ ?[ap]m|\d\d?\.\d\d ?- ?\d\d?\.\d\d", text)):
        return text
    clock = re.sub(r"(\d\d?\.\d\d?\.\d{4})|(?<=\d)[.h](?=\d\d(?!\d))", lambda part: part[1] or ":", found[2])
    return (found[1] + " " if found[1] else "") + re.sub(r"^(\d\d?)(?= ?[ap]m)", r"\1:00", clock)


def _holds_ranges(texts: Sequence[str]) -> bool:
    """Whether `10:00-11:00` is a range in these cells, and not a time with an offset.

    A range's end stays within an hour after its start.
    """
    found = [match for text in texts if (match := _WITH_RANGES.fullmatch(text)) and match[4]]
    if any(not match[1] for match in found):
        return True
    ahead = [0 < (_seconds(match[4]) - _seconds(match[2])) % DAY_SECONDS <= 3600 for match in found]
    return 2 * sum(ahead) > len(ahead) and (len({match[4] for match in found}) > 1 or "t" not in found[0][0])


def _seconds(clock: str) -> float:
    hours, minutes, *rest = (float(part) for part in clock.rstrip(" apm").replace(",", ".").split(":"))
    if clock.endswith("m"):
        hours = hours % 12 + (12 if clock.endswith("pm") else 0)
    return round(hours * 3600 + minutes * 60 + sum(rest)) if hours <= 25 and minutes < 60 else np.inf
