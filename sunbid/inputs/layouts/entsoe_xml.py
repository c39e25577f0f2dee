"""ENTSO-E's XML: day-ahead prices (document type A44) and imbalance prices (A85)."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from xml.etree.ElementTree import Element

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import ParseError, fromstring

from sunbid.errors import InputError
from sunbid.inputs.assemble import Part
from sunbid.inputs.faults import MAX_ROWS, NotPublishedError, quoted, within
from sunbid.inputs.reading import Origin
from sunbid.inputs.source import Source

_CATEGORIES = {"A04": "surplus_price", "A05": "deficit_price", "": "imbalance_price"}
_INTRADAY = "A07"


def read(source: Source) -> list[Part] | None:
    if not re.match(r"\s*<[?!\w]", source.text):
        return None
    root = _parse(source)
    if root.tag.endswith("Acknowledgement_MarketDocument"):
        reason = " ".join(" ".join(found.text or "" for found in root.iterfind(".//{*}Reason/{*}text")).split())
        if "no matching data" in reason.lower():
            raise NotPublishedError(f"{source.name}: ENTSO-E has no matching data.")
        raise InputError(f"{source.name}: ENTSO-E refused the request: {reason[:300]!r}.")
    if not root.tag.endswith("_MarketDocument"):
        raise InputError(f"{source.name}: this XML is not ENTSO-E's. If it is a table, save it as .xlsx or CSV.")
    if _text(root, "type") not in ("A44", "A85", ""):
        raise InputError(
            f"{source.name}: ENTSO-E's document type {quoted(_text(root, 'type'))} is not read; "
            "day-ahead prices (A44) and imbalance prices (A85) are."
        )
    all_series = root.findall("{*}TimeSeries")
    if len({_text(series, "in_Domain.mRID") for series in all_series} - {""}) > 1:
        raise InputError(f"{source.name}: it has the prices of several bidding zones. Download one zone.")
    # Sequence 2 is a second exchange's auction in the same zone.
    sequences = [_text(series, "classificationSequence_AttributeInstanceComponent.position") for series in all_series]
    parts: list[Part] = []
    periods = 0
    for number, (series, sequence) in enumerate(zip(all_series, sequences, strict=True), 1):
        if (sequence or "1") == min(found or "1" for found in sequences):
            for part in _parts(series, f"{source.name}, series {number}"):
                parts.append(part)
                within(MAX_ROWS, periods := periods + len(part.starts), "periods", source.name)
    return parts + _single_price(parts)


def _parse(source: Source) -> Element:
    if re.search(r"<(!doctype html|html|head|body|table)\b", source.text[:2000], re.IGNORECASE):
        raise InputError(f"{source.name}: it is a web page. If a spreadsheet shows a table in it, save that as .xlsx.")
    try:
        # The text is decoded already, so its declaration no longer holds.
        return fromstring(re.sub(r"\A\s*<\?xml[^>]*>", "", source.text), forbid_dtd=True)
    except DefusedXmlException:
        raise InputError(f"{source.name}: it has a DTD or XML entities, which are never expanded.") from None
    except ParseError as error:
        raise InputError(f"{source.name}: the XML is damaged or cut short: {error}.") from None


def _text(element: Element, *path: str) -> str:
    return (element.findtext("/".join("{*}" + name for name in path)) or "").strip()


def _parts(series: Element, place: str) -> Iterator[Part]:
    currency, measure = _text(series, "currency_Unit.name").upper() or None, _text(series, "price_Measure_Unit.name")
    if measure.upper() not in ("MWH", ""):
        raise InputError(f"{place}: its prices are per {quoted(measure)}, not per MWh.")
    auction = "idm_price" if _text(series, "contract_MarketAgreement.type") == _INTRADAY else "dam_price"
    for period in series.iterfind("{*}Period"):
        begin, step, count = _grid(period, place)
        for column, points in _points(period, auction, count, place).items():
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
                {column: Origin("price.amount", f"{currency or ''} per MWh".strip())},
                place=lambda row: f"{place}, position {row + 1}",
                currency=currency,
            )


def _grid(period: Element, place: str) -> tuple[int, int, int]:
    """A period's start, its step in seconds, and its number of steps."""
    resolution = _text(period, "resolution")
    found = re.fullmatch(r"PT([1-9]\d?)M", resolution.replace("PT1H", "PT60M"))
    if not found or int(found[1]) > 60:
        raise InputError(f"{place}: its resolution is {quoted(resolution)}, and only 1 to 60 minutes can be read.")
    step, texts = int(found[1]) * 60, [_text(period, "timeInterval", end) for end in ("start", "end")]
    try:
        begin, end = map(datetime.fromisoformat, texts)
        sound = begin.tzinfo and end > begin and 1980 <= begin.year <= end.year <= 2200
    except (ValueError, TypeError):
        sound = False
    if not sound:
        raise InputError(f"{place}: {quoted(texts[0])} to {quoted(texts[1])} is not a span of UTC times.")
    count = int((end - begin).total_seconds()) // step
    within(MAX_ROWS, count, "periods", place)
    return int(begin.timestamp()), step, count


def _points(period: Element, auction: str, count: int, place: str) -> dict[str, dict[int, float]]:
    """For each column, its values by their place in the period."""
    columns: dict[str, dict[int, float]] = {}
    for point in period.iterfind("{*}Point"):
        fields = {child.tag.rpartition("}")[2]: (child.text or "").strip() for child in point}
        amount, position = (
            fields.get("price.amount", fields.get("imbalance_Price.amount", "")),
            fields.get("position", ""),
        )
        column = auction if "price.amount" in fields else _CATEGORIES.get(fields.get("imbalance_Price.category", ""))
        where = f"{place}, position {quoted(position)}"
        if not re.fullmatch(r"[0-9]{1,7}", position) or not 1 <= int(position) <= count:
            raise InputError(f"{where}: it is not one of the period's {count} positions.")
        if not re.fullmatch(r"([+-]?\d{1,12}(\.\d*)?([eE][+-]?\d)?)?", amount):
            raise InputError(f"{where}: {quoted(amount)} is not a price.")
        if column:
            value = float(amount or "nan")
            if columns.setdefault(column, {}).setdefault(int(position) - 1, value) != value and amount:
                raise InputError(f"{where}: it comes twice, with different prices.")
    return columns


def _single_price(parts: list[Part]) -> list[Part]:
    """Where a surplus and a deficit always have the same price, that is the imbalance price."""
    surplus, deficit = ([part for part in parts if name in part.columns] for name in ("surplus_price", "deficit_price"))
    same = len(surplus) == len(deficit) and all(
        np.array_equal(one.starts, other.starts)
        and np.array_equal(one.columns["surplus_price"], other.columns["deficit_price"], equal_nan=True)
        for one, other in zip(surplus, deficit, strict=True)
    )
    return [
        replace(
            part,
            columns={"imbalance_price": part.columns["surplus_price"]},
            origins={"imbalance_price": part.origins["surplus_price"]},
        )
        for part in (surplus if same else [])
    ]
