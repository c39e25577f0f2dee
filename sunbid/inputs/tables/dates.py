"""Dates: whether their day or their month comes first, and where to find them if a table's rows have none."""

import re
from collections.abc import Callable, Sequence
from datetime import date

import numpy as np

from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.common.translatable import Translatable
from sunbid.inputs.faults import all_of, hint
from sunbid.inputs.source import Source
from sunbid.inputs.text import folded

_MONTHS = (
    "jan|jän|січ|янв", "feb|лют|фев", "mar|mär|бер|мар", "apr|кві|апр", "ma[yi]|тра|ма[йя]", "jun|чер|июн",
    "jul|лип|июл", "aug|сер|авг", "sep|вер|сен", "o[ck]t|жов|окт", "nov|лис|ноя", "de[cz]|гру|дек",
)  # fmt: skip
_MONTH = rf"(?:{'|'.join(_MONTHS)})[^\W\d]*\.?"
DATE = (
    r"\d{4}[-./]\d\d?[-./]\d\d?|\d\d?[-./]\d\d?[-./](?:\d{4}|\d\d)"
    rf"|\d\d?[ ./-]{{0,2}}{_MONTH}[ ,/-]{{0,2}}(?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}"
)
YEARLESS_DATE = re.compile(
    rf"(?:(?P<weekday>[^\W\d]{{2,10}})[., ]+)?"
    rf"(?P<date>\d\d?/\d\d?|\d\d?\.\d\d?(?(weekday)\.?|\.)|\d\d?[ .-]{{0,2}}{_MONTH}|{_MONTH} \d\d?)"
)
"""`Tue 11/03`, `11.03.` or `11 Mar`. With neither a weekday nor a last point, `11.03` is a number."""
_WEEKDAYS = ("mon|пн", "tue|вт", "wed|ср", "thu|чт", "fri|пт", "sat|сб", "sun|нд")
_ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
_EPOCH = date(1970, 1, 1).toordinal()
_ABOUT_THE_EXPORT = re.compile(r"export|creat|generated|print|download|updat|сформов|створ|експорт|друк|оновл")


def parse_dates(texts: Sequence[str], order: str | None, place: Callable[[int], str]) -> Floats:
    """Days since 1970 of distinct texts that match `DATE`; NaN for an empty text or a day that does not exist."""
    readings = {name: np.array([_day(text, name) for text in texts]) for name in ([order] if order else _ORDERS)}
    if order:
        return readings[order]
    ambiguous = [code for code, text in enumerate(texts) if re.match(r"\d\d?[-./]\d", text)]
    if not ambiguous:
        return readings["day-first"]
    faults = {name: np.isnan(days).sum() for name, days in readings.items()}
    possible = [name for name in readings if faults[name] == min(faults.values())]
    first = ambiguous[0]
    # Nobody writes the month first with points.
    if "." in texts[first] and faults["day-first"] <= faults["month-first"] + 1:
        possible = ["day-first"]
    spans = {name: np.ptp(np.nan_to_num(readings[name][ambiguous])) for name in possible}
    if len(possible) > 1 and spans.get("year-first", -1) >= spans[possible[0]]:
        possible.remove("year-first")
    days = readings[possible[0]]
    for rival in possible[1:]:
        if (unlike := np.flatnonzero(abs(readings[rival] - days) > 0)).size:
            code = unlike[0]
            raise InputError(
                Note(
                    "{place}: {text} may be {one} or {other}.",
                    {
                        "place": place(code),
                        "text": texts[code],
                        "one": _in_words(days[code]),
                        "other": _in_words(readings[rival][code]),
                    },
                ),
                hint("dates", possible[0], rival),
                shell_advice="Say whether the day or the month comes first:",
            )
    _refuse_half_converted(texts, days, ambiguous, place)
    return days


def dates_in(text: str, order: str | None, place: str) -> set[float]:
    """The days that a title or a file's name mentions."""
    texts = re.findall(rf"(?<!\d)(?:{DATE})(?!\d)", _with_separators(text))
    return {day for day in parse_dates(texts, order, lambda _: place) if not np.isnan(day)}


def months_in(text: str) -> set[str]:
    """The months, as `2025-06`, that a text mentions apart from its whole dates."""
    normalised = re.sub(rf"(?<!\d)(?:{DATE})(?!\d)", " ", _with_separators(text)).replace("_", " ")
    found = re.findall(rf"(?<![^\W\d])({_MONTH})[ ,-]+(20\d\d)(?!\d)", normalised)
    found = found or re.findall(r"(?<!\d)(\d\d|\d(?=[./]))[-./ ](20\d\d)(?!\d)", normalised)
    found = found or [pair[::-1] for pair in re.findall(r"(?<!\d)(20\d\d)[-./ ]?(\d\d)(?!\d)", normalised)]
    days = (_day(f"1 {month} {year}", "day-first") for month, year in found)
    return {f"{date_of(day):%Y-%m}" for day in days if not np.isnan(day)}


def _with_separators(text: str) -> str:
    """The text with `20250630` written as `2025-06-30`, and `30_06_2025` as `30.06.2025`."""
    normalised = re.sub(r"(?<!\d)(20\d\d)_?(\d\d)_?(\d\d)(?!\d)", r"\1-\2-\3", folded(text))
    return re.sub(r"(?<!\d)(\d\d)_(\d\d)_(20\d\d)(?!\d)", r"\1.\2.\3", normalised)


def day_number(day: date) -> float:
    return float(day.toordinal() - _EPOCH)


def date_of(day: float) -> date:
    return date.fromordinal(int(day) + _EPOCH)


def _in_words(day: float) -> str:
    return Translatable(Note("{day}", {"day": str(date_of(day))}), f"{date_of(day).day} {date_of(day):%B %Y}")


def _day(text: str, order: str) -> float:
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 2:
        month = next(number for number, names in enumerate(_MONTHS, 1) if re.search(rf"(?<![^\W\d])({names})", text))
        numbers = [numbers[0], str(month), numbers[1]]
        order = "day-first"
    elif not numbers:
        return np.nan
    year, month, day = (int(numbers[part]) for part in _ORDERS["year-first" if len(numbers[0]) == 4 else order])
    try:
        found = date(year + 2000 if year < 100 else year, month, day)
    except (ValueError, OverflowError):
        return np.nan
    return day_number(found) if 1980 <= found.year <= 2200 else np.nan


def _refuse_half_converted(texts: Sequence[str], days: Floats, typed: list[int], place: Callable[[int], str]) -> None:
    """Raise if a spreadsheet swapped the day and month of days 1 to 12, which shows in the rest being text."""
    real = sorted(set(np.flatnonzero(~np.isnan(days)).tolist()) - set(typed))
    if real and np.ptp(days[real]) > 27 and all(date_of(day).day <= 12 for day in days[real]):
        raise InputError(
            Note(
                "{place}: some dates are text and others, such as {text}, are not, so a spreadsheet may have swapped "
                "their day and month.",
                {"place": place(real[0]), "text": texts[real[0]]},
            ),
            hint("dates", "day-first"),
            shell_advice="Export the file again, or if they are right give",
        )


def day_of_file(source: Source, title: str = "", sheet: str = "") -> float:
    """The day of a table that has only hours: from the hint, else its title and sheet, else the file's name."""
    hints = source.hints
    if hints.day:
        return day_number(hints.day)
    days = dates_in(f"{_about_the_data(title)} | {sheet}", hints.dates, source.name)
    if not dates_in(sheet, hints.dates, source.name):
        days |= dates_in(source.name, hints.dates, source.name)
    if len(days) != 1:
        cause = Note("{place}: it has hours, but no date.", {"place": source.name})
        if days:
            cause = Note(
                "{place}: it has hours, but it mentions {days}.",
                {"place": source.name, "days": all_of(str(date_of(day)) for day in sorted(days))},
            )
        cure = "Put its one day in the file's name, as in prices_2025-03-30, or give"
        raise InputError(cause, hint("day", "2025-03-30"), shell_advice=cure)
    return days.pop()


def month_of_file(source: Source, title: str, sheet: str) -> str:
    """The month, as `2025-06`, of a table that numbers its days: from the hint, its sheet, its title or its name."""
    if source.hints.month:
        return source.hints.month
    texts = (sheet, _about_the_data(title), source.name)
    for months in (*map(months_in, texts), *(_months_of_days(text, source) for text in texts[:2])):
        if len(months) == 1:
            return months.pop()
    raise InputError(
        Note("{place}: it numbers its days, but names no one month.", {"place": source.name}),
        hint("month", "2025-06"),
        shell_advice="Put that in the file's name, as in prices_2025-06, or give",
    )


def year_of_file(source: Source, title: str = "") -> str:
    """The year of a file that gives only months and days: from any hint that has one, else its title or its name."""
    hints = source.hints
    if given := hints.year or hints.day or hints.month:
        return str(given)[:4]
    for text in (_about_the_data(title), source.name):
        days = dates_in(text, hints.dates, source.name)
        years = {str(date_of(day).year) for day in days} or set(re.findall(r"(?<!\d)20[1-9]\d(?!\d)", text))
        if len(years) == 1:
            return years.pop()
    raise InputError(
        Note("{place}: it names no year.", {"place": source.name}),
        hint("year", "2025"),
        shell_advice="Put that in its name, or give",
    )


def with_years(texts: list[str], source: Source, title: str) -> dict[str, str]:
    """The ISO date of each of a table's distinct `YEARLESS_DATE` texts, which come in the table's order.

    The dates must fit their weekdays, and lie near a date that the file names or else reach into its year. If that
    leaves both orders of day and month, the one that gives consecutive days counts.
    """
    hints = source.hints
    matches = [match for text in texts if (match := YEARLESS_DATE.fullmatch(text))]
    named = {day_number(hints.day)} if hints.day else set()
    if not (named or hints.year or hints.month):
        named = dates_in(f"{_about_the_data(title)} | {source.name}", hints.dates, source.name)
    year = date_of(max(named)).year if named else int(year_of_file(source, title))
    orders = [hints.dates] if hints.dates else ["day-first", "month-first"]
    readings = {_days_from(matches, order, first) for order in orders for first in (year - 1, year, year + 1)} - {()}
    near = [days for days in readings if any(min(days) - 31 <= day <= max(days) + 31 for day in named)]
    possible = near or [days for days in readings if any(date_of(day).year == year for day in days)]
    possible = [days for days in possible if np.ptp(days) < len(days)] or possible
    about: dict[str, str | int | float] = {"place": source.name, "date": texts[0], "year": str(year)}
    questions = hint("day", "2025-03-30"), hint("dates", "day-first")
    if not possible:
        cause = Note("{place}: its dates have no year, and from {date} on they fit no days of {year}.", about)
        raise InputError(cause, *questions, shell_advice="Give")
    if len(possible) > 1:
        cause = Note("{place}: its dates have no year, and {date} fits several days around {year}.", about)
        raise InputError(cause, *questions, shell_advice="Give")
    return {text: str(date_of(day)) for text, day in zip(texts, possible[0], strict=True)}


def _days_from(matches: list[re.Match[str]], order: str, first_year: int) -> tuple[float, ...]:
    """The days, if the first is in `first_year`. Empty if one of them does not exist, or has another weekday."""
    # 2000 was a leap year, so it has every date.
    in_2000 = [_day(f"{match['date']} 2000", "day-first" if "." in match["date"] else order) for match in matches]
    if np.isnan(in_2000).any():
        return ()
    years = first_year + np.unwrap(np.array(in_2000) - day_number(date(2000, 1, 1)), period=366) // 366
    days = tuple(_day(f"{year:.0f}-{date_of(day):%m-%d}", order) for year, day in zip(years, in_2000, strict=True))
    for match, day in zip(matches, days, strict=True):
        weekdays = [number for number, names in enumerate(_WEEKDAYS) if re.match(names, match["weekday"] or "")]
        if np.isnan(day) or weekdays not in ([], [date_of(day).weekday()]):
            return ()
    return days


def _about_the_data(title: str) -> str:
    return " | ".join(line for line in title.splitlines() if not _ABOUT_THE_EXPORT.search(folded(line)))


def _months_of_days(text: str, source: Source) -> set[str]:
    """The months of a span such as `01.06.2025 - 30.06.2025`. One date alone may be that of the download."""
    days = dates_in(text, source.hints.dates, source.name)
    return {f"{date_of(day):%Y-%m}" for day in days} if len(days) > 1 else set()
