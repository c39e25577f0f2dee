"""Reading what a person typed into one field: a number as the page prints numbers, a day, a time, or a choice."""

import math
import re
from contextlib import suppress
from datetime import date, datetime, time

from sunbid.common.notes import Note
from sunbid.reports.kit import Language
from sunbid.web.pages.blocks import FormField
from sunbid.web.refusals import Refusal

Value = str | float | bool | date | time | None

_SEPARATED_ONCE = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[.,])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))[.,]\d+)?")
_DECIMAL = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)")


def read_field(field: FormField, text: str, lang: Language) -> Value:
    """The value of `text` in that field, or None if it is empty. A fault names the field, and says what to type."""
    if field.kind == "checkbox":
        return bool(text)
    if not text:
        if field.required:
            raise at_fault(field, Note("{field}: fill this in."))
        return None
    if field.kind == "number":
        return _within_bounds(field, read_number(field, text, lang))
    if field.kind == "date":
        return _read_day(field, text)
    if field.kind == "datetime-local":
        return _read_moment(field, text)
    if field.kind == "clock":
        return _read_clock(field, text)
    if field.kind == "select" and text not in field.choices:
        raise at_fault(field, Note("{field}: choose one from the list."))
    return text


def read_number(field: FormField, text: str, lang: Language) -> float:
    """Takes 5,719.23 and 5 719,23 alike.

    A lone separator before three digits, as in 2,500, may mark decimals or thousands. It is read as the decimal sign
    where the page prints decimals so. Otherwise the person is asked.
    """
    digits = re.sub(r"\s", "", text).replace("−", "-")
    if lone := _SEPARATED_ONCE.fullmatch(digits):
        if lone[1] != lang.separators[0]:
            small = float(digits.replace(",", "."))
            note = Note(
                "{field}: is “{text}” {large} or {small}? Type the one that you mean.",
                {
                    "text": text,
                    "large": digits.replace(lone[1], ""),
                    "small": f"{small:g}".replace(".", lang.separators[0]),
                },
            )
            raise at_fault(field, note)
    elif grouped := _GROUPED.fullmatch(digits):
        digits = digits.replace(grouped["group"], "")
    if not (_DECIMAL.fullmatch(digits) and math.isfinite(number := float(digits.replace(",", ".")))):
        note = Note("{field}: “{text}” is not a number. Type digits alone, with no unit.", {"text": text})
        raise at_fault(field, note)
    return number


def at_fault(field: FormField, note: Note) -> Refusal:
    """A refusal that marks the field. Its label fills the note's blank `{field}`."""
    return Refusal(400, Note(note.template, {"field": field.label, **note.values}), field=field.name)


def _within_bounds(field: FormField, number: float) -> float:
    if field.refuses_shares and 0 < number < 1:
        note = Note("{field}: this is a percentage. For {percent}%, type {percent}.", {"percent": f"{100 * number:g}"})
        raise at_fault(field, note)
    low, high = field.bounds
    if low <= number <= high:
        return number
    if math.isinf(high):
        raise at_fault(field, Note("{field}: type {low} or more.", {"low": low}))
    if math.isinf(low):
        raise at_fault(field, Note("{field}: type {high} or less.", {"high": high}))
    raise at_fault(field, Note("{field}: type a number from {low} to {high}.", {"low": low, "high": high}))


def _read_day(field: FormField, text: str) -> date:
    try:
        if 1980 <= (day := date.fromisoformat(text)).year <= 2200:
            return day
    except ValueError:
        pass
    raise at_fault(field, Note("{field}: choose a day between the years 1980 and 2200."))


def _read_moment(field: FormField, text: str) -> datetime:
    """It has no zone, unless the text gives an offset."""
    day, _, clock = text.replace(" ", "T", 1).partition("T")
    with suppress(ValueError):
        return datetime.combine(_read_day(field, day), time.fromisoformat(clock))
    return datetime.combine(_read_day(field, day), _read_clock(field, clock))


def _read_clock(field: FormField, text: str) -> time:
    if clock := re.fullmatch(r"([01]?[0-9]|2[0-3])(?:[:.]([0-5][0-9]))?", text):
        return time(int(clock[1]), int(clock[2] or 0))
    raise at_fault(field, Note("{field}: type a time of day, such as 09:30."))
