"""The unit and the currency of a table's column, wherever the file states them."""

import re

from sunbid.common.columns import COLUMNS, is_further_weather
from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.inputs.faults import NoSeriesError, all_of, hint, quoted
from sunbid.inputs.tables.columns import PRICE, ChosenColumn, plain_name
from sunbid.inputs.tables.numbers import is_number
from sunbid.inputs.tables.table import DataTable
from sunbid.inputs.text import folded
from sunbid.inputs.units import Unit, as_unit_of, currency_in, is_unit, unit_in, unknown_unit_in

_UNIT_HEADER = r"\b(unit[séà]?|unidad\w*|uom|um|\w*einheit|eenheid|enhe[td]|jedno\w+|од|одиниц\w+|ед|единиц\w+)\b"


def unit_of(table: DataTable, pick: ChosenColumn, typed: str, usual: str) -> tuple[Unit, str | None]:
    """The column's unit and currency.

    The first of these that names a unit counts: the hint, the text `typed` in the cells, the header, the layout's
    `usual` unit, a column beside it, the title. With none, it is the plain column's unit.
    """
    header = table.headers[pick.index]
    own = COLUMNS[pick.column].unit
    if is_further_weather(pick.column):
        return Unit(own, own), None
    if name := plain_name(table, pick.index):
        header = re.sub(name.replace("_", r"[\W_]+"), "", folded(header), count=1)
    statements = [pick.unit or "", typed, header, usual]
    titles = []
    if not any(map(unit_in, statements)):
        beside = _unit_column(table, pick, currencies=False)
        if not name:
            titles = [] if beside else _unit_in_title(table, pick)
            statements += beside + titles
        elif any(unit and unit.fits(name) and (unit.factor, unit.hours) != (1, 0) for unit in map(unit_in, beside)):
            raise InputError(
                Note(
                    "{place}: its name says {own}, but {other} stands beside it.",
                    {"place": table.place_of(pick.index), "own": own, "other": repr(beside[0])},
                ),
                hint("unit", beside[0], own),
                shell_advice="Say which counts:",
            )
    currency = None
    if own == "per MWh":
        # ENTSO-E's older exports may say EUR in the header, whatever their column of currencies says.
        texts = [pick.unit or "", *_unit_column(table, pick, currencies=True), *statements]
        currency = next(filter(None, map(currency_in, texts)), None)
    stated = next((text for text in statements if unit_in(text) or text == pick.unit), None)
    if stated is None and not name:
        stated = unknown_unit_in(header) or _unknown_unit_column(table)
    if stated is None:
        return Unit(own, own), currency
    unit = unit_in(stated) or (Unit(own, own) if currency and stated == pick.unit else None)
    if unit and (own != "per MWh" or name or stated not in (header, *titles) or re.search(PRICE, folded(stated))):
        unit = as_unit_of(unit, pick.column)
    if unit is None or not (unit.fits(pick.column) or (pick.column, unit.plain) == ("stored_mwh", "%")):
        # A table of volumes is no fault if another table holds the prices.
        error = NoSeriesError if unit and unit.plain and stated in (header, *titles) else InputError
        raise error(
            Note(
                "{place}: {text} is not a known unit of {column}.",
                {
                    "place": table.place_of(pick.index),
                    "text": quoted(unit.name if unit else stated),
                    "column": pick.column,
                },
            ),
            hint("unit", {"MWh": "kWh", "per MWh": "UAH/MWh"}.get(own, own)),
            *([] if table.from_grid and (not table.copied_from) else [table.ask("column")]),
            shell_advice="Give",
        )
    return unit, currency


def _unit_column(table: DataTable, pick: ChosenColumn, currencies: bool) -> list[str]:
    """The unit or currency in a column such as `Unit` or `Currency`, as a list of one, or an empty list.

    Such a column is recognised by its cells, whatever its header.
    """
    meaning = currency_in if currencies else unit_in
    figures = {index for index, sample in enumerate(table.samples) if any(map(is_number, sample))}

    def states_one(index: int, cell: str) -> bool:
        # A lone W is as likely to be a status, unless the header says that it is a unit.
        called = table.is_called(index, f"{_UNIT_HEADER}|^$")
        return bool(meaning(cell) and (called or (cell[1:] and is_unit(cell))))

    others = ((index, sample) for index, sample in enumerate(table.samples) if index not in figures)
    columns = [index for index, cells in others if 2 * sum(states_one(index, str(c)) for c in cells) > len(cells)]
    # Where each value has a unit of its own, all stand on the same side of their values.
    sides = [side for side in (1, -1) if all(index - side in figures for index in columns)]
    columns = [index for index in columns if index - pick.index in sides] or columns
    texts = sorted({str(cell).strip() for index in columns for cell in set(table.sheet.cells[:, index])})
    found = list({meaning(text): text for text in texts if meaning(text)}.values())
    if len(found) < 2:
        return found
    both: dict[str, str | int | float] = {
        "place": table.place_of(columns[0]),
        "one": repr(found[0]),
        "other": repr(found[1]),
    }
    if len(columns) == 1 or currencies:
        raise InputError(Note("{place}: it has both {one} and {other}. Give each a file of its own.", both))
    cause = Note("{place}: it has both {one} and {other} beside it.", both)
    raise InputError(cause, hint("unit", *found), shell_advice="Say which counts:")


def _unknown_unit_column(table: DataTable) -> str | None:
    """An unknown unit in a column headed `Unit`. A currency, or a generating unit's number, does not count."""
    called = (sample for index, sample in enumerate(table.samples) if table.is_called(index, _UNIT_HEADER))
    texts = (str(sample[0]) for sample in called if len(set(sample)) == 1)
    return next((text for text in texts if re.fullmatch(r"[^\W\d]+|m[23]", text) and not currency_in(text)), None)


def _unit_in_title(table: DataTable, pick: ChosenColumn) -> list[str]:
    """The texts in the title or the footnotes that give the column's unit. A rating such as `50 kW` is no unit."""

    def fitting(cells: list[str]) -> dict[Unit, str]:
        units = {unit_in(cell): cell for cell in cells if not re.search(r"\d ?[kmкм](w|вт)\b(?![·*.])", folded(cell))}
        return {unit: cell for unit, cell in units.items() if unit and unit.fits(pick.column)}

    rows = [row for row in table.title if not any(map(is_number, row))]
    legend = [line for line in table.title_text.splitlines() if line.startswith(f"{table.label(pick.index)} ")]
    if len(legend) == 1 and legend[0].endswith(")") and unit_in(legend[0]):
        return legend
    found = fitting([row[pick.index] for row in rows if not table.from_grid])
    found = found or fitting([*(cell for row in rows for cell in row), table.sheet.name])
    found = found or fitting(list(table.footnotes))
    if table.from_grid and not found and COLUMNS[pick.column].unit == "per MWh":
        # A grid of traded volumes has the same shape as the grid of their prices.
        texts = [cell for row in rows for cell in row]
        if not any(currency_in(text) or re.search(PRICE, folded(text)) for text in texts):
            return [text for text in texts if unit_in(text) == unit_in("MWh")]
    if len(found) > 1:
        names = [unit.name for unit in found]
        raise InputError(
            Note("{place}: its title names {units}.", {"place": table.sheet.place, "units": all_of(names)}),
            hint("unit", *names),
            shell_advice="Give",
        )
    return list(found.values())
