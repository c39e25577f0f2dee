"""ENTSO-E's Transparency Platform: its CSV exports, old and new, and its XML documents.

The documents are day-ahead prices (A44), imbalance prices (A85), and day-ahead forecasts (A65, A69 and A71).
"""

import re
from collections.abc import Iterator
from datetime import datetime
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.common.translatable import Translatable
from sunbid.inputs.assemble import Part
from sunbid.inputs.faults import MAX_ROWS, NotPublishedError, check_limit, quoted
from sunbid.inputs.reading import Origin
from sunbid.inputs.source import Source
from sunbid.inputs.tables.extract import Profile
from sunbid.inputs.tables.table import DataTable
from sunbid.inputs.text import words

_HEADERS = {
    "dam_price": r"^day.?ahead price",
    "surplus_price": r"^(\+|positive) ?imbalance price",
    "deficit_price": r"^(-|negative) ?imbalance price",
}
_CATEGORIES = {"A04": "surplus_price", "A05": "deficit_price", "": "imbalance_price"}
_INTRADAY = "A07"
_FORECASTS = {
    "A65": "system_load_forecast_mw",
    "A69": "system_renewables_forecast_mw",
    "A71": "system_generation_forecast_mw",
}
_DAY_AHEAD = "A01"
"""The process type. With another, the same document types hold actual load, later forecasts or installed capacity."""
_ZONE_TAGS = ("in_Domain.mRID", "inBiddingZone_Domain.mRID", "outBiddingZone_Domain.mRID")


def recognise(table: DataTable, source: Source) -> Profile | None:
    times = table.matching({"time": r"^(mtu|isp|imbalance settlement period)\b"})
    meanings = table.matching(_HEADERS)
    if not times or not meanings:
        return None
    rows = None
    for index in table.matching({"sequence": "^sequence$"}):
        # Sequence 2 is a second exchange's auction in the same zone.
        cells = table.sheet.cells[:, index]
        rows = ~np.isin(cells, [cell for cell in set(cells) if re.fullmatch(r"(sequence )*[2-9]", words(cell))])
    slashes = any(re.match(r"\d\d/\d\d/\d{4} .* - ", str(cell)) for cell in table.samples[min(times)])
    return Profile(
        "entsoe-csv",
        meanings,
        dates="day-first" if slashes else None,
        time_column=min(times),
        rows=rows if rows is not None and rows.any() else None,
    )


def read_xml(source: Source) -> list[Part] | None:
    root = source.xml
    if root is None or not root.tag.endswith("_MarketDocument"):
        return None
    if root.tag.endswith("Acknowledgement_MarketDocument"):
        reason = " ".join(" ".join(found.text or "" for found in root.iterfind(".//{*}Reason/{*}text")).split())
        if "no matching data" in reason.lower():
            raise NotPublishedError(Note("{place}: ENTSO-E has no matching data.", {"place": source.name}))
        raise InputError(
            Note("{place}: ENTSO-E refused the request: {text}.", {"place": source.name, "text": repr(reason[:300])})
        )
    kind = _text(root, "type")
    forecast = _FORECASTS.get(kind) if _text(root, "process.processType") == _DAY_AHEAD else None
    if not forecast and kind not in ("A44", "A85", ""):
        raise InputError(
            Note(
                "{place}: ENTSO-E's document type {kind} is not read; day-ahead prices (A44), imbalance prices (A85) "
                "and the forecasts of the day-ahead process (A65, A69 and A71 with process type A01) are.",
                {"place": source.name, "kind": quoted(kind)},
            )
        )
    all_series = root.findall("{*}TimeSeries")
    if len({_text(series, tag) for series in all_series for tag in _ZONE_TAGS} - {""}) > 1:
        raise InputError(
            Note(
                "{place}: it has the prices or forecasts of several bidding zones. Download one zone.",
                {"place": source.name},
            )
        )
    by_plant: dict[str, list[Part]] = {}
    periods = 0
    for number, series in _wanted(all_series, kind):
        place = Translatable(Note("{place}, series {number}", {"place": source.name, "number": number}))
        for part in _parts(series, place, forecast):
            by_plant.setdefault(_text(series, "MktPSRType", "psrType"), []).append(part)
            periods += len(part.starts)
            check_limit(MAX_ROWS, periods, "periods", source.name)
    parts = [part for plant in by_plant.values() for part in plant]
    if forecast and len(by_plant) > 1:
        return [_total(list(by_plant.values()), forecast, source)]
    return parts + _single_price(parts, source)


def _wanted(all_series: list[Element], kind: str) -> Iterator[tuple[int, Element]]:
    """The series to read, each with its number in the file."""
    # Sequence 2 is a second exchange's auction in the same zone.
    tag = "classificationSequence_AttributeInstanceComponent.position"
    first_auction = min((_text(series, tag) or "1" for series in all_series), default="1")
    for number, series in enumerate(all_series, 1):
        # Among generation, a series that flows out of the zone is what the plants consume, as by pumping.
        consumed = kind in ("A69", "A71") and _text(series, "outBiddingZone_Domain.mRID")
        if (_text(series, tag) or "1") == first_auction and not consumed:
            yield number, series


def _text(element: Element, *path: str) -> str:
    return (element.findtext("/".join("{*}" + name for name in path)) or "").strip()


def _parts(series: Element, place: str, forecast: str | None) -> Iterator[Part]:
    currency = _text(series, "currency_Unit.name").upper() or None
    measure = _text(series, "price_Measure_Unit.name")
    if measure.upper() not in ("MWH", ""):
        raise InputError(
            Note("{place}: its prices are per {measure}, not per MWh.", {"place": place, "measure": quoted(measure)})
        )
    if forecast and (unit := _text(series, "quantity_Measure_Unit.name")).upper() not in ("MAW", ""):
        raise InputError(
            Note("{place}: its unit is {unit}, not MAW (megawatts).", {"place": place, "unit": quoted(unit)})
        )
    origin = Origin("quantity", "MW") if forecast else Origin("price.amount", f"{currency or ''} per MWh".strip())
    auction = "idm_price" if _text(series, "contract_MarketAgreement.type") == _INTRADAY else "dam_price"
    for period in series.iterfind("{*}Period"):
        begin, step, count = _grid(period, place)
        for column, points in _points(period, auction, forecast, count, place).items():
            latest = np.full(count, -1)
            latest[list(points)] = np.arange(len(points))
            if _text(series, "curveType") == "A03":
                # This curve leaves out a value that repeats, up to the period's end.
                latest = latest[np.maximum.accumulate(np.where(latest >= 0, np.arange(count), 0))]
            yield Part(
                "entsoe-xml",
                begin + step * np.arange(count),
                np.full(count, step),
                {column: np.array([*points.values(), np.nan])[latest]},
                {column: origin},
                place=lambda row: _at_position(place, str(row + 1)),
                currency=currency,
            )


def _at_position(place: str, position: str) -> str:
    return Translatable(Note("{place}, position {position}", {"place": place, "position": position}))


def _grid(period: Element, place: str) -> tuple[int, int, int]:
    """A period's start, its step in seconds, and its number of steps."""
    resolution = _text(period, "resolution")
    found = re.fullmatch(r"PT([1-9]\d?)M", resolution.replace("PT1H", "PT60M"))
    if not found or int(found[1]) > 60:
        raise InputError(
            Note(
                "{place}: its resolution is {resolution}, and only 1 to 60 minutes can be read.",
                {"place": place, "resolution": quoted(resolution)},
            )
        )
    step = int(found[1]) * 60
    texts = [_text(period, "timeInterval", end) for end in ("start", "end")]
    try:
        begin, end = map(datetime.fromisoformat, texts)
        sound = begin.tzinfo and end > begin and 1980 <= begin.year <= end.year <= 2200
    except (ValueError, TypeError):
        sound = False
    if not sound:
        raise InputError(
            Note(
                "{place}: {begin} to {end} is not a span of UTC times.",
                {"place": place, "begin": quoted(texts[0]), "end": quoted(texts[1])},
            )
        )
    count = int((end - begin).total_seconds()) // step
    check_limit(MAX_ROWS, count, "periods", place)
    return int(begin.timestamp()), step, count


def _points(period: Element, auction: str, forecast: str | None, count: int, place: str) -> dict[str, dict[int, float]]:
    """For each column, its values by their place in the period."""
    columns: dict[str, dict[int, float]] = {}
    for point in period.iterfind("{*}Point"):
        fields = {child.tag.rpartition("}")[2]: (child.text or "").strip() for child in point}
        amount = fields.get("price.amount", fields.get("imbalance_Price.amount", ""))
        position = fields.get("position", "")
        column = auction if "price.amount" in fields else _CATEGORIES.get(fields.get("imbalance_Price.category", ""))
        if forecast:
            column = forecast
            amount = fields.get("quantity", "")
        where = _at_position(place, quoted(position))
        if not re.fullmatch(r"[0-9]{1,7}", position) or not 1 <= int(position) <= count:
            raise InputError(
                Note("{place}: it is not one of the period's {count} positions.", {"place": where, "count": count})
            )
        if not re.fullmatch(r"([+-]?\d{1,12}(\.\d*)?([eE][+-]?\d)?)?", amount):
            if forecast:
                raise InputError(Note("{place}: {amount} is not a number.", {"place": where, "amount": quoted(amount)}))
            raise InputError(Note("{place}: {amount} is not a price.", {"place": where, "amount": quoted(amount)}))
        if column:
            value = float(amount or "nan")
            if columns.setdefault(column, {}).setdefault(int(position) - 1, value) != value and amount:
                if forecast:
                    raise InputError(Note("{place}: it comes twice, with different values.", {"place": where}))
                raise InputError(Note("{place}: it comes twice, with different prices.", {"place": where}))
    return columns


def _total(plants: list[list[Part]], column: str, source: Source) -> Part:
    """The sum of solar, onshore and offshore wind. A period that one of them lacks is missing, not smaller."""
    table = _side_by_side(plants, [column] * len(plants), source)
    return _derived(table.sum(axis="columns", skipna=False), column, plants, source)


def _single_price(parts: list[Part], source: Source) -> list[Part]:
    """In a period in which a surplus and a deficit have the same price, that is the imbalance price."""
    names = ["surplus_price", "deficit_price"]
    sides = [[part for part in parts if name in part.columns] for name in names]
    if not all(sides):
        return []
    table = _side_by_side(sides, names, source).dropna()
    same = table[0] == table[1]
    if not same.any():
        return []
    notes: tuple[Note, ...] = ()
    if not same.all():
        first = pd.Timestamp(table.index[~same][0], unit="s", tz=source.site.timezone if source.site else "UTC")
        note = Note(
            "{file}: a surplus and a deficit have different prices, first at {when}, so there is no one imbalance "
            "price for those periods. Periods: {count}.",
            {"file": source.name, "when": first.isoformat(timespec="minutes"), "count": int((~same).sum())},
            warning=not source.site or source.site.market.imbalance_rule in ("ukraine", "single"),
        )
        notes = (note,)
    return [_derived(table[0][same], "imbalance_price", sides, source, notes)]


def _shortest_step(groups: list[list[Part]]) -> int:
    return int(np.gcd.reduce(np.concatenate([part.lengths for parts in groups for part in parts])))


def _side_by_side(groups: list[list[Part]], columns: list[str], source: Source) -> pd.DataFrame:
    """A table with a numbered column for each group, by start in Unix seconds, at the shortest period that any has."""
    step = _shortest_step(groups)
    check_limit(
        2 * MAX_ROWS, sum(int(part.lengths.sum()) for parts in groups for part in parts) // step, "periods", source.name
    )
    table = {}
    for number, (parts, column) in enumerate(zip(groups, columns, strict=True)):
        pieces = [
            pd.Series(part.columns[column], part.starts + shift)
            for part in parts
            for shift in range(0, int(part.lengths.max(initial=step)), step)
        ]
        by_start = pd.concat(pieces).dropna().groupby(level=0)
        if (by_start.nunique() > 1).any():
            raise InputError(
                Note(
                    "{place}: a period of {column} comes twice, with different values.",
                    {"place": source.name, "column": column},
                )
            )
        table[number] = by_start.first()
    return pd.DataFrame(table).sort_index()


def _derived(
    values: pd.Series, column: str, groups: list[list[Part]], source: Source, notes: tuple[Note, ...] = ()
) -> Part:
    like = groups[0][0]
    return Part(
        "entsoe-xml",
        values.index.to_numpy(np.int64),
        np.full(len(values), _shortest_step(groups)),
        {column: values.to_numpy(float)},
        dict.fromkeys([column], *like.origins.values()),
        place=lambda row: source.name,
        currency=like.currency,
        notes=notes,
    )
