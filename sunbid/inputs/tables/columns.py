"""Which of a table's columns holds PV, load, a price and so on."""

import re
from dataclasses import dataclass
from typing import NoReturn

from sunbid.common.columns import COLUMNS, is_column, is_further_weather, takes_source
from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.common.translatable import Translatable
from sunbid.inputs.faults import NoSeriesError, any_of, hint, quoted
from sunbid.inputs.tables.numbers import is_number
from sunbid.inputs.tables.table import DataTable
from sunbid.inputs.text import folded, words
from sunbid.inputs.units import as_unit_of, unit_in, without_unit
from sunbid.site.hints import Hints

_PV = r"pv|solar|generation|production|yield|output|генерація|генерації|виробіток|виробництво|вироблено|сес|фотоел\w*"
_FILLERS = re.compile(
    r"\b(energy|power|value|active|actual|metered|per|(?<!feed[ -])in|електроенергії|енергія|обсяг|факт|фактична|за)\b"
)
_PHRASES = {
    "pv_mwh": rf"(({_PV}) ?)+",
    "pv_forecast_mwh": rf"(({_PV}) )+forecast|(forecast|прогноз)( ({_PV}))+",
    "load_mwh": r"load|consumption|usage|споживання|навантаження|спожито",
    "charge_mwh": r"(battery )?charge|заряд",
    "discharge_mwh": r"(battery )?discharge|розряд",
    "dam_price": r"(dam|day ahead) price|ціна (на )?рдн",
    "idm_price": r"(idm|intraday) price|ціна (на )?вдр",
    "imbalance_price": r"imbalance price|ціна небалансу",
}
_WEAK_PHRASES = {
    "export_mwh": r"(grid )?(export(ed)?|feed ?in|віддача|відпуск|експорт|einspeisung)( to grid| [ву] мережу)?",
    "import_mwh": r"(grid )?(import(ed)?|прийом|відбір|імпорт|(netz)?bezug)( from grid| з мережі)?",
    "stored_mwh": r"(\w+ )?(soc|state of charge|charge level|stored|(рівень|стан) заряду|ladezustand)( \w+)?",
}
"""Headers that suggest a plain column. Unlike with `_PHRASES`, the `as` hint may still give them another meaning."""
_STANDS_FOR = {"export_mwh": "pv_mwh", "import_mwh": "load_mwh"}
"""A site with no battery may have only a grid meter, whose export is its PV and whose import is its load."""
_CUES = {"pv_mwh": _PV, "load_mwh": _PHRASES["load_mwh"], "pv_forecast_mwh": "forecast|прогноз"}
_SIDES = {
    "charge_mwh": r"\b(charg(e|ed|ing)|заряд\w*|(be)?lad(en|ung|eleistung)|ładowani\w|carga|carica)\b",
    "discharge_mwh": r"\b(discharg\w+|розряд\w*|разряд\w*|entlad\w+|rozładowani\w|décharge|descarga|scarica)\b",
    "import_mwh": r"\b(import\w*|purchas\w+|from grid|прийом|відбір|імпорт|з мережі|\w*bezug|pobór)\b",
    "export_mwh": r"\b(export\w*|feed ?in|to grid|віддача|відпуск|експорт|[ву] мережу|\w*einspeisung|oddanie)\b",
}
_OPPOSITES = {
    "charge_mwh": "discharge_mwh",
    "discharge_mwh": "charge_mwh",
    "import_mwh": "export_mwh",
    "export_mwh": "import_mwh",
}
PRICE = "prices?|цін[аи]|цен[аы]|тариф|preise?|prix|prezz[oi]|precios?|cen[ay]"
_VALUE_WORD = re.compile(rf"\b({PRICE}|{_PV}|{_PHRASES['load_mwh']}|value|energy|power|значення|енергія)\b")
_ROW_NUMBER = re.compile(r"no|no з п|no п п|n|id|index|unnamed 0|номер")


@dataclass(frozen=True)
class ChosenColumn:
    """A column of the table, and the plain column that it is read as."""

    index: int
    column: str
    unit: str | None = None
    """The unit that the hints give for it, if any."""


def plain_name(table: DataTable, index: int) -> str | None:
    """The plain column that the header names outright, in any letter case and with or without a unit after it."""
    for cell in table.header_cells[index]:
        name = words(re.sub(r"[(\[,].*", "", cell)).replace(" ", "_")
        # A header such as `Weather station`, or a column of words such as `sunny`, is no weather forecast.
        if is_further_weather(name) and not (folded(cell).startswith("weather_") and _may_be_numbers(table, index)):
            continue
        if is_column(name):
            return name
    return None


def holds_numbers(table: DataTable, index: int) -> bool:
    sample = table.samples[index]
    return 2 * sum(map(is_number, sample)) > len(sample)


def _may_be_numbers(table: DataTable, index: int) -> bool:
    return holds_numbers(table, index) or not table.samples[index]


def holds_forecasts(table: DataTable, meanings: dict[int, str], hints: Hints) -> bool:
    """Whether some column that will be read is a forecast of weather, PV or prices."""
    names = hints.as_ or meanings.values() or [_meaning(table, index) for index in range(len(table.headers))]
    return any(takes_source(name) for name in names if name)


def choose_columns(
    table: DataTable, times: frozenset[int], meanings: dict[int, str], hints: Hints
) -> list[ChosenColumn]:
    """The columns to read: those that the hints ask for, or else all whose headers say what they are."""
    if not hints.as_ and {"bid_mwh", "intraday_mwh", "load_forecast_mwh"} & set(table.headers):
        # A schedule's columns have plain names, and would pass for the battery's meter.
        raise InputError(
            Note(
                "{place}: it is a bid, a position or a schedule, and holds no readings. Keep it out of the inbox.",
                {"place": table.sheet.place},
            ),
            shell_advice="`sunbid position` records what cleared.",
        )
    others = [index for index in range(len(table.headers)) if index not in times]
    if table.from_grid:
        others = list(table.with_copies({2: "value"}))
    known = meanings or {index: name for index in others if (name := _meaning(table, index))}
    numeric = [index for index in others if _holds_values(table, index)]
    loose = {index: name for index in numeric if (name := _phrase(table, index, _WEAK_PHRASES))}
    units = tuple(unit or None for unit in hints.unit) or (None,) * max(len(hints.as_), 1)
    if hints.column:
        wanted = zip(hints.column, hints.as_ or [None], strict=True)
        indexes = [
            table.column_called(name, "column", _of_series(table, numeric, known, column)) for name, column in wanted
        ]
        columns = hints.as_ or [(loose | known).get(indexes[0]) or _refuse_unnamed(table, indexes)]
        return list(map(ChosenColumn, indexes, columns, units))
    # The columns that `as` may still claim.
    free = [i for i in numeric if not meanings and (i not in known or _STANDS_FOR.get(known[i]) in hints.as_)]
    # Without hints, loose headers are read only if they explain every column that has a unit.
    if not known and not hints.as_ and {index for index in numeric if unit_in(table.headers[index])} == set(loose):
        known = loose
        free = []
    if not known and not hints.as_:
        _refuse_unnamed(table, numeric)
    if hints.unit and not hints.as_ and len(known) > 1:
        raise InputError(
            Note("{place}: say which column is in {unit}.", {"place": table.sheet.place, "unit": hints.unit[0]}),
            hint("as", *known.values()),
            shell_advice="Give",
        )
    names = hints.as_ or dict.fromkeys(known.values())
    units = units if hints.as_ else units * len(names)
    return [
        ChosenColumn(_column_for(table, name, known, loose, free), name, unit)
        for name, unit in zip(names, units, strict=True)
    ]


def opposite_column(table: DataTable, pick: ChosenColumn, picks: list[ChosenColumn]) -> int | None:
    """The column with the other side of a pair: discharge beside charge, or export beside import."""
    if chosen := [other.index for other in picks if other.column == _OPPOSITES.get(pick.column)]:
        return chosen[0]
    side = _side_in_header(table, pick.index)
    if side is None or COLUMNS[pick.column].unit != "MWh":
        return None
    unit = unit_in(table.headers[pick.index])
    opposite = [
        index
        for index, header in enumerate(table.headers)
        if _side_in_header(table, index) == _OPPOSITES[side] and unit_in(header) == unit
    ]
    return min(opposite, key=lambda index: abs(index - pick.index), default=None)


def _side_in_header(table: DataTable, index: int) -> str | None:
    sides = [side for side, pattern in _SIDES.items() if table.is_called(index, pattern)]
    return sides[0] if len(sides) == 1 else None


def _of_series(table: DataTable, numeric: list[int], known: dict[int, str], column: str | None) -> list[int]:
    """In a table of several series, the columns that may be meant by a series' name and the plain `column`."""
    if not table.copied_from:
        return []
    named = [index for index, name in known.items() if column in (name, None)]
    return named or [index for index in numeric if column and _unit_fits(table, index, column)] or numeric


def _unit_fits(table: DataTable, index: int, column: str) -> bool:
    """Whether the header names a unit of the plain column."""
    unit = unit_in(table.headers[index])
    return bool(unit and (as_unit_of(unit, column) if unit.hours else unit).fits(column))


def _meaning(table: DataTable, index: int) -> str | None:
    """The plain column that a header means. A phrase counts only if it has a fitting unit and no unknown word."""
    name = _phrase(table, index, _PHRASES)
    unit = unit_in(table.headers[index])
    return plain_name(table, index) or (name if name and unit and as_unit_of(unit, name).fits(name) else None)


def _phrase(table: DataTable, index: int, phrases: dict[str, str]) -> str | None:
    phrase = words(_FILLERS.sub(" ", without_unit(table.headers[index])))
    return next((name for name, pattern in phrases.items() if re.fullmatch(pattern, phrase)), None)


def _holds_values(table: DataTable, index: int) -> bool:
    """Whether the column may hold readings, and not row numbers, serial numbers or text."""
    sample = table.samples[index]
    numbers = [folded(cell) for cell in sample if is_number(cell)]
    counts = len(numbers) > 2 and numbers[:3] in (["0", "1", "2"], ["1", "2", "3"]) and index == 0
    serial = len(set(sample)) == 1 < len(sample) and re.search(r"\d{8}", folded(sample[0]).partition(".")[0])
    if serial or _ROW_NUMBER.fullmatch(words(table.headers[index])) or (counts and not words(table.headers[index])):
        return False
    # A column that is empty or spoilt still counts, or its neighbour would be read in its place.
    with_digits = sum(bool(re.search(r"(?<![^\W\d])\d", folded(cell))) for cell in sample)
    named = not sample and _VALUE_WORD.search(words(table.headers[index]))
    return bool(2 * with_digits >= len(sample) > 0 or named or unit_in(table.headers[index]) or len(table.headers) == 2)


def _column_for(table: DataTable, column: str, known: dict[int, str], loose: dict[int, str], free: list[int]) -> int:
    """Find the table's column that holds the plain `column`, by its header and unit. Raises unless just one fits."""
    candidates = [index for index, name in known.items() if name == column]
    units = {index: unit_in(table.headers[index]) for index in free}
    fitting = [index for index in free if _unit_fits(table, index, column)]
    if table.copied_from:
        candidates = [index for index in candidates if _unit_fits(table, index, column)] or candidates
    if outright := [index for index in candidates if plain_name(table, index)]:
        candidates = outright
    elif candidates:
        # Beside `Generation`, a column such as `Export` may be the one that is settled.
        if COLUMNS[column].unit == "MWh":
            candidates += fitting
    elif called := [index for index in free if loose.get(index) == column]:
        candidates = [index for index in called if index in fitting] or called
    else:
        cue = PRICE if COLUMNS[column].unit == "per MWh" else _CUES.get(column, column.split("_")[0])
        cued = [index for index in free if re.search(rf"\b({cue})\b", words(table.headers[index]))]
        candidates = [index for index in free if index in fitting or index in cued] or [i for i in free if not units[i]]
        if not candidates and len(free) == 1:
            candidates = free
    if not table.are_alike(candidates):
        raise InputError(
            Note(
                "{place}: {column} may be in {headers}.",
                {"place": table.sheet.place, "column": column, "headers": _listed(table, candidates)},
            ),
            table.ask("column", candidates),
            shell_advice=f"Name the one: --as {column} and",
        )
    if not candidates:
        cause = Translatable(
            Note("{place}: no column of numbers looks like {column}.", {"place": table.sheet.place, "column": column})
        )
        if known:
            cause = Translatable(
                Note("{cause} It has {held}.", {"cause": cause, "held": ", ".join(dict.fromkeys(known.values()))})
            )
        raise NoSeriesError(cause, table.ask("column"), shell_advice="If one is, name it with")
    return candidates[0]


def _refuse_unnamed(table: DataTable, numeric: list[int]) -> NoReturn:
    """Raise the error that asks the user what these columns hold."""
    if not numeric:
        raise NoSeriesError(
            Note("{place}: it has times, but no column of numbers.", {"place": table.sheet.place}),
            table.ask("column"),
            hint("header_row", "1"),
            shell_advice="If it has one, give",
        )
    which = [table.ask("column", numeric)] if len(numeric) > 1 else []
    raise NoSeriesError(
        Note(
            "{place}: nothing says what {headers} holds.",
            {"place": table.sheet.place, "headers": _listed(table, numeric)},
        ),
        hint("as", "COLUMN"),
        *which,
        joiner=" and ",
        shell_advice="Name pv_mwh, dam_price or another plain column:",
    )


def _listed(table: DataTable, indexes: list[int]) -> str:
    listed = any_of(quoted(table.label(index)) for index in indexes[:6])
    return Translatable(Note("{listed} and so on", {"listed": listed})) if len(indexes) > 6 else listed
