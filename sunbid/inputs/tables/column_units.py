"""The unit and the currency of a table's column, wherever the table states them."""

import re

from sunbid.common.columns import COLUMNS
from sunbid.common.errors import InputError
from sunbid.inputs.faults import hint, quoted
from sunbid.inputs.tables.meaning import PRICE, Pick, plain_name
from sunbid.inputs.tables.numbers import is_number
from sunbid.inputs.tables.table import DataTable
from sunbid.inputs.text import folded
from sunbid.inputs.units import Unit, currency_in, in_role, is_unit, unit_in, unknown_unit_in

_UNIT_HEADER = r"\b(unit[séà]?|unidad\w*|uom|um|\w*einheit|eenheid|enhe[td]|jedno\w+|од|одиниц\w+|ед|единиц\w+)\b"


def unit_of(table: DataTable, pick: Pick, typed: str, usual: str) -> tuple[Unit, str | None]:
    """The column's unit and currency.

    The first of these that names a unit counts: the hint, the text `typed` in the cells, the header, the layout's
    `usual` unit, a column beside it, the title. With none, it is the plain column's unit.
    """
    header = table.headers[pick.index]
    own = COLUMNS[pick.column].unit
    if name := plain_name(table, pick.index):
        header = re.sub(name.replace("_", r"[\W_]+"), "", folded(header), count=1)
    statements = [pick.unit or "", typed, header, usual]
    if not any(map(unit_in, statements)):
        beside = _beside(table, pick, currencies=False)
        if not name:
            statements += beside or _titles(table, pick)
        elif any(unit and unit.fits(name) and (unit.factor, unit.hours) != (1, 0) for unit in map(unit_in, beside)):
            cause = f"its name says {own}, but {beside[0]!r} stands beside it. Say which counts:"
            raise InputError(f"{table.place_of(pick.index)}: {cause}", hint("unit", beside[0], own))
    currency = None
    if own == "per MWh":
        # ENTSO-E's older exports may say EUR in the header, whatever their column of currencies says.
        texts = [pick.unit or "", *_beside(table, pick, currencies=True), *statements]
        currency = next(filter(None, map(currency_in, texts)), None)
    stated = next((text for text in statements if unit_in(text) or text == pick.unit), None)
    if stated is None and not name:
        stated = unknown_unit_in(header) or _unknown_beside(table)
    if stated is None:
        return Unit(own, own), currency
    unit = unit_in(stated) or (Unit(own, own) if currency and stated == pick.unit else None)
    if unit and (own != "per MWh" or name or stated != header or re.search(PRICE, folded(header))):
        unit = in_role(unit, pick.column)
    if unit is None or not (unit.fits(pick.column) or (pick.column, unit.plain) == ("stored_mwh", "%")):
        raise InputError(
            f"{table.place_of(pick.index)}: {quoted(unit.name if unit else stated)} "
            f"is not a known unit of {pick.column}. Give",
            hint("unit", {"MWh": "kWh", "per MWh": "UAH/MWh"}.get(own, own)),
            *([] if table.unfolded else [table.ask("column")]),
        )
    return unit, currency


def _beside(table: DataTable, pick: Pick, currencies: bool) -> list[str]:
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
    cause = f"{table.place_of(columns[0])}: it has both {found[0]!r} and {found[1]!r}"
    if len(columns) == 1 or currencies:
        raise InputError(f"{cause}. Give each a file of its own.")
    raise InputError(f"{cause} beside it. Say which counts:", hint("unit", *found))


def _unknown_beside(table: DataTable) -> str | None:
    """A word under a header such as `Unit` that is no known unit, no currency and no machine's number."""
    called = (sample for index, sample in enumerate(table.samples) if table.is_called(index, _UNIT_HEADER))
    texts = (str(sample[0]) for sample in called if len(set(sample)) == 1)
    return next((text for text in texts if re.fullmatch(r"[^\W\d]+|m[23]", text) and not currency_in(text)), None)


def _titles(table: DataTable, pick: Pick) -> list[str]:
    """What names a unit for the column above the header, or else below the data. The plant's rating does not."""

    def fitting(cells: list[str]) -> dict[Unit, str]:
        units = {unit_in(cell): cell for cell in cells if not re.search(r"\d ?[kmкм](w|вт)\b(?![·*.])", folded(cell))}
        return {unit: cell for unit, cell in units.items() if unit and unit.fits(pick.column)}

    rows = [row for row in table.title if not any(map(is_number, row))]
    legend = [line for line in table.title_text.splitlines() if line.startswith(f"{table.label(pick.index)} ")]
    if len(legend) == 1 and legend[0].endswith(")") and unit_in(legend[0]):
        return legend
    found = fitting([row[pick.index] for row in rows if not table.unfolded])
    found = found or fitting([*(cell for row in rows for cell in row), table.sheet.name])
    found = found or fitting(list(table.footnotes))
    if len(found) > 1:
        names = [unit.name for unit in found]
        raise InputError(f"{table.sheet.place}: its title names {' and '.join(names)}. Give", hint("unit", *names))
    return list(found.values())
