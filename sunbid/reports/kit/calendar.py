"""Months as grids of days."""

from calendar import Calendar as Weeks
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from sunbid.reports.kit.blocks import Block
from sunbid.reports.kit.language import Language


@dataclass(frozen=True)
class Cell:
    """A day that has something to show."""

    text: str = ""
    letter: str = ""
    style: str = ""
    """`gain-1` to `gain-4`, `loss` or `void`."""
    hint: str = ""
    address: str = ""


@dataclass(frozen=True)
class Month:
    name: str
    weekdays: Sequence[str]
    days: Sequence[tuple[int, Cell | None]]
    """Whole weeks from a Monday on. A day of another month has the number 0."""
    links: Sequence[tuple[str, str]] = ()


@dataclass(frozen=True)
class Calendar(Block):
    title: str
    months: Sequence[Month]
    caption: str = ""
    legend: Sequence[str] = ()


def month_grid(lang: Language, month: date, cells: Mapping[date, Cell], links: Sequence[tuple[str, str]] = ()) -> Month:
    """A month's grid, from the first week that has a cell to the last."""
    weeks = Weeks().monthdatescalendar(month.year, month.month)
    filled = [n for n, week in enumerate(weeks) if any(day in cells and day.month == month.month for day in week)]
    days = [day for week in weeks[filled[0] : filled[-1] + 1] for day in week] if filled else []
    shown = [(day.day, cells.get(day)) if day.month == month.month else (0, None) for day in days]
    return Month(lang.month(month), [lang.day(day, "EEE") for day in days[:7]], shown, links)
