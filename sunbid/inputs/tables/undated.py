"""The day, the month or the year of a table whose rows do not give it."""

import re

from sunbid.common.errors import InputError
from sunbid.inputs.faults import hint
from sunbid.inputs.source import Source
from sunbid.inputs.tables.dates import date_of, dates_in, day_number, months_in
from sunbid.inputs.text import folded

_ABOUT_THE_EXPORT = re.compile(r"export|creat|generated|print|download|updat|сформов|створ|експорт|друк|оновл")


def lone_day(source: Source, title: str = "", sheet: str = "") -> float:
    """The day of a table that has only hours: from the hint, else its title and sheet, else the file's name."""
    hints = source.hints
    if hints.day:
        return day_number(hints.day)
    days = dates_in(f"{_about_the_data(title)} | {sheet}", hints.dates, source.name)
    if not dates_in(sheet, hints.dates, source.name):
        days |= dates_in(source.name, hints.dates, source.name)
    if len(days) != 1:
        found = f"it mentions {' and '.join(str(date_of(day)) for day in sorted(days))}" if days else "no date"
        cure = "Put its one day in the file's name, as in prices_2025-03-30, or give"
        raise InputError(f"{source.name}: it has hours, but {found}. {cure}", hint("day", "2025-03-30"))
    return days.pop()


def lone_month(source: Source, title: str, sheet: str) -> str:
    """The month, as `2025-06`, of a table that numbers its days: from the hint, its sheet, its title or its name."""
    if source.hints.month:
        return source.hints.month
    texts = (sheet, _about_the_data(title), source.name)
    for months in (*map(months_in, texts), *(_months_of_days(text, source) for text in texts[:2])):
        if len(months) == 1:
            return months.pop()
    cure = "Put that in the file's name, as in prices_2025-06, or give"
    raise InputError(f"{source.name}: it numbers its days, but names no one month. {cure}", hint("month", "2025-06"))


def lone_year(source: Source) -> str:
    """The year of a file that gives only months and days: from any hint that has one, else from its name."""
    hints = source.hints
    if given := hints.year or hints.day or hints.month:
        return str(given)[:4]
    days = dates_in(source.name, hints.dates, source.name)
    years = {str(date_of(day).year) for day in days} or set(re.findall(r"(?<!\d)20[1-9]\d(?!\d)", source.name))
    if len(years) != 1:
        raise InputError(f"{source.name}: it names no year. Put that in its name, or give", hint("year", "2025"))
    return years.pop()


def _about_the_data(title: str) -> str:
    return " | ".join(line for line in title.splitlines() if not _ABOUT_THE_EXPORT.search(folded(line)))


def _months_of_days(text: str, source: Source) -> set[str]:
    """The months of a span such as `01.06.2025 - 30.06.2025`. One date alone may be that of the download."""
    days = dates_in(text, source.hints.dates, source.name)
    return {f"{date_of(day):%Y-%m}" for day in days} if len(days) > 1 else set()
