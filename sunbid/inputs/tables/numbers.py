"""Numbers as people and their spreadsheets write them."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from sunbid.common.errors import InputError, Question
from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.inputs.faults import hint, quoted
from sunbid.inputs.formats.sheet import Cell, Cells
from sunbid.inputs.text import folded
from sunbid.inputs.units import currency_in, unit_in

MISSING = re.compile(r"-*|n/?[ae]|n\.a\.?|nan|null|none|#[\w/]+[!?]?|н/д|н\.д\.?|немає( даних)?|no data")

_NOT_A_NUMBER = {
    None: Note("{place}: {cell} is not a number. Mend the cell, or empty it if the value is missing."),
    "point": Note(
        "{place}: {cell} is not a number with a decimal point. Mend the cell, or empty it if the value is missing."
    ),
    "comma": Note(
        "{place}: {cell} is not a number with a decimal comma. Mend the cell, or empty it if the value is missing."
    ),
}
"""By the `decimal` hint."""
_LARGEST = 1e15
_MARKS = {"point": ".", "comma": ","}
_SHAPES = {
    mark: re.compile(
        rf"[+-]?(?:\d+|[1-9]\d{{0,2}}(?:[ '’{other}]\d{{3}})+(?!.*e)|(?=[{mark}]\d))(?:[{mark}]\d*)?(?:e[+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_SURELY_POINT = re.compile(r"-?\d+\.(?:\d\d?|\d{4,})", re.ASCII)
"""A number whose point can only be a decimal point. In `1.234` it might separate thousands."""
_WITH_SIGN = re.compile(r"(-?)([₴€$£]) ?(.+)")
_WITH_UNIT = re.compile(r"([+-]?[\d., ]*\d) ?([^\d\s.,+-].*)")


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number, with or without a unit beside it."""
    if isinstance(cell, float):
        return True
    text, _ = _split_unit(folded(cell))
    return any(shape.fullmatch(text) for shape in _SHAPES.values())


def mark_shown(cells: Iterable[Cell]) -> str | None:
    """The decimal mark, if some cells can be read with only one and no cell needs the other."""
    texts = (_split_unit(folded(cell))[0] for cell in cells if isinstance(cell, str))
    fits = ([mark for mark, shape in _SHAPES.items() if shape.fullmatch(text)] for text in texts)
    marks = {fit[0] for fit in fits if len(fit) == 1}
    return _only_one(marks)


def _only_one(marks: set[str]) -> str | None:
    return next(iter(marks)) if len(marks) == 1 else None


def parse_numbers(
    cells: Cells, place: Callable[[int], str], decimal: str | None, likely_mark: Callable[[], str | None]
) -> tuple[Floats, str]:
    """A column's values, and the unit typed beside them, if any.

    `1,234` is read by the `decimal` hint, else as the column's other cells show, else by `likely_mark`.
    """
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)

    def fault(code: int, cause: Note, *questions: Question) -> InputError:
        cell = {"place": place(int(np.argmax(codes == code))), "cell": quoted(distinct[code])}
        return InputError(
            replace(cause, values=cause.values | cell), *questions, shell_advice="Give" if questions else ""
        )

    marks = [_MARKS[decimal]] if decimal else [".", ","]
    values = np.full(len(distinct), np.nan)
    doubtful = {}
    shown = set[str]()
    units = {}
    for code, cell in enumerate(distinct):
        if isinstance(cell, float):
            values[code] = cell
            continue
        if decimal != "comma" and _SURELY_POINT.fullmatch(cell):
            values[code] = float(cell)
            shown.add(".")
            continue
        text, unit = _split_unit(folded(cell))
        if MISSING.fullmatch(text):
            continue
        readings = {mark: _value(text, mark) for mark in marks if _SHAPES[mark].fullmatch(text)}
        if not readings:
            raise fault(code, _NOT_A_NUMBER[decimal])
        units[unit] = code
        if len(set(readings.values())) > 1:
            doubtful[code] = readings
        else:
            values[code] = next(iter(readings.values()))
            shown.update(readings if len(readings) == 1 else ())
    if doubtful:
        mark = _only_one(shown) if shown else likely_mark()
        if mark is None or _too_small_beside([readings[mark] for readings in doubtful.values()], values):
            code, readings = next(iter(doubtful.items()))
            either: dict[str, str | int | float] = {"one": readings[","], "other": readings["."]}
            raise fault(code, Note("{place}: {cell} may be {one:g} or {other:g}.", either), hint("decimal", "comma"))
        values[list(doubtful)] = [readings[mark] for readings in doubtful.values()]
    if (huge := np.flatnonzero(abs(values) > _LARGEST)).size:
        raise fault(huge[0], Note("{place}: {cell} is too large to be a reading. Mend the cell, or empty it."))
    named = [unit for unit in units if unit]
    if len(named) > 1:
        raise fault(
            units[named[1]],
            Note("{place}: {cell} is not in {unit}, as other cells are. Give the column one unit.", {"unit": named[0]}),
        )
    return values[codes], named[0] if named else ""


def _too_small_beside(doubtful: list[float], others: Floats) -> bool:
    """Whether `4,800` would be 4.8 among thousands, in a column where no other cell has three decimals."""
    sizes = abs(others[abs(others) > 0])
    coarse = sizes.size > 0 and np.allclose(sizes, sizes.round(2), rtol=0)
    ratio = 50 if (sizes % 1).any() else 10
    return bool(coarse and len(doubtful) > 1 and ratio * np.median(np.abs(doubtful)) < np.median(sizes))


def _split_unit(text: str) -> tuple[str, str]:
    """A number, and the unit typed beside it."""
    if priced := _WITH_SIGN.fullmatch(text):
        return priced[1] + priced[3], priced[2]
    if (text and not text[-1].isdigit()) or text.endswith("m2"):
        found = _WITH_UNIT.fullmatch(text)
        if found and (unit_in(found[2]) or currency_in(found[2])):
            return found[1], found[2]
    return text, ""


def _value(text: str, mark: str) -> float:
    try:
        return float(text if mark == "." else text.replace(".", "").replace(",", "."))
    except ValueError:
        digits = re.sub(rf"[^\de+\-{mark}]", "", text).replace(",", ".")
        return float(digits) if digits else math.nan
