"""Ukrainian metering messages: maket 30817 for hours, and 30917 for half-hours.

`((//30817:MMDD:sender:++` opens a day and `==))` closes it. Each line between is `(code):total:first:second:...:`,
in kWh, with periods that count from midnight.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.inputs.assemble import Part
from sunbid.inputs.faults import hint, in_row, quoted
from sunbid.inputs.source import Source
from sunbid.inputs.tables.dates import year_of_file
from sunbid.inputs.tables.extract import Profile, extract
from sunbid.inputs.tables.table import table_of

_HEADER = re.compile(r"\(\(\s*//\s*30([89])17\s*:\s*(\d+)\s*:")
_LINE = re.compile(r"\(\s*(\w+)\s*\)\s*:([^()=]*)")


def read(source: Source) -> list[Part] | None:
    headers = list(_HEADER.finditer(source.text))
    if not headers:
        return None
    rows: dict[tuple[str, int, int], dict[str, Any]] = {}
    lines: dict[tuple[str, int, int], int] = {}
    notes = []
    for number, header in enumerate(headers):
        day = _day(header[2], source, alone=len(headers) == 1)
        for line, code, (total, *amounts) in _readings(source, header):
            if not _adds_up(total, amounts):
                found: dict[str, str | int | float] = {"file": source.name, "row": line}
                notes.append(Note("{file}: the periods in row {row} do not add up to its total.", found))
            for period, amount in enumerate(amounts, 1):
                rows.setdefault((day, period, number), {"date": day, "period": float(period)})[code] = amount
                lines.setdefault((day, period, number), line)
    table = table_of(list(rows.values()), source.name, list(lines.values()))
    table = replace(table, sheet=replace(table.sheet, separator=";"))
    units = dict.fromkeys(range(len(table.headers)), "kWh")
    part = extract(table, Profile("maket", units=units, usual_timezone="Europe/Kyiv", stamps="end"), source)
    return [replace(part, notes=(*part.notes, *notes))]


def _readings(source: Source, header: re.Match[str]) -> Iterator[tuple[int, str, list[str]]]:
    """Each line's number, its code, and its total and periods."""
    text = source.text
    per_hour = 1 if header[1] == "8" else 2
    end = text.find("==))", header.end())
    if end < 0 or _HEADER.search(text, header.end(), end):
        raise InputError(
            Note(
                "{place}: the message for {text} does not close with ==)), so it is cut short.",
                {"place": source.name, "text": header[2]},
            )
        )
    for found in _LINE.finditer(text, header.end(), end):
        line = text.count("\n", 0, found.start()) + 1
        cells = [cell.strip() for cell in found[2].strip().removesuffix(":").split(":")]
        hours = (len(cells) - 1) / per_hour
        # A line with 23 hours may have lost a number, unless its total shows that it is whole.
        if hours not in (23, 24, 25) or (hours == 23 and not _adds_up(cells[0], cells[1:])):
            raise InputError(
                Note(
                    "{place}: it has {count} numbers, which are not the day's total and {periods} periods.",
                    {"place": in_row(source.name, line), "count": len(cells), "periods": 24 * per_hour},
                )
            )
        yield line, found[1], cells


def _adds_up(total: str, amounts: list[str]) -> bool:
    """Whether the periods sum to the total, allowing for rounding to whole kWh.

    A cell that is not a number passes here, and is refused later with its place.
    """
    try:
        numbers = np.array([float(cell.replace(",", ".") or "nan") for cell in (total, *amounts)])
    except ValueError:
        return True
    return not abs(numbers[0] - np.nansum(numbers[1:])) > len(numbers) / 2


def _day(digits: str, source: Source, alone: bool) -> str:
    """The ISO date of a message headed `MMDD`. The `day` hint counts only if the message is `alone` in its file."""
    given = source.hints.day if alone else None
    if given and (len(digits) != 4 or digits in (f"{given:%m%d}", f"{given:%d%m}")):
        return str(given)
    if not given and len(digits) == 4:
        return f"{year_of_file(source)}-{digits[:2]}-{digits[2:]}"
    cause = Note(
        "{place}: its day is {digits}, which is not a month and a day.",
        {"place": source.name, "digits": quoted(digits)},
    )
    if given:
        cause = Note(
            "{place}: its day is {digits}, which is not {day}.",
            {"place": source.name, "digits": quoted(digits), "day": str(given)},
        )
    raise InputError(cause, hint("day", "2025-06-18"), shell_advice="Give")
