"""The Ukrainian Market Operator's prices: its site's and its API's JSON, and its workbooks for a day and a month."""

import re
from dataclasses import replace

import numpy as np

from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.common.translatable import Translatable
from sunbid.inputs.assemble import Part
from sunbid.inputs.faults import NotPublishedError
from sunbid.inputs.formats.records import records_in
from sunbid.inputs.reading import Origin
from sunbid.inputs.source import Source
from sunbid.inputs.tables.dates import date_of, day_of_file
from sunbid.inputs.tables.extract import Profile, extract
from sunbid.inputs.tables.numbers import parse_numbers
from sunbid.inputs.tables.table import DataTable, table_of
from sunbid.inputs.tables.zones import midnights
from sunbid.inputs.text import folded, words
from sunbid.inputs.units import unit_in

_LAYOUT = "market-operator"
_ZONE = "Europe/Kyiv"
_MARKETS = {
    "dam_price": r"\b(dam|рдн|на добу наперед)\b",
    "idm_price": r"\b(idm|вдр|внутрішньодобов\w+)\b",
}


def recognise(table: DataTable, source: Source) -> Profile | None:
    # A title may name both markets, and the sheet then tells which this is.
    markets = _markets(table.sheet.name)
    markets = markets if len(markets) == 1 else _markets(table.title_text)
    if table.from_grid:
        return _monthly(table, markets, source)
    hours = table.matching({"hour": "^година$"})
    prices = table.matching({"price": r"^ціна\W+грн ?/ ?мвт\W*год\W*$"})
    if not hours or not prices:
        return None
    # Only the intraday market has a lowest and a highest price.
    markets = ["idm_price"] if table.matching({"lowest": "^мінімальна ціна"}) else markets
    from_midnight = any(re.match(r"0+\b", folded(cell)) for cell in table.samples[min(hours)])
    return Profile(
        _LAYOUT,
        dict.fromkeys(prices, _column(markets, source)),
        usual_timezone=_ZONE,
        stamps=None if from_midnight or source.hints.stamps else "end",
    )


def _monthly(table: DataTable, markets: list[str], source: Source) -> Profile | None:
    """Recognise a month's grid of prices. It must name its market and a price, since volumes have the same shape."""
    about = folded(f"{table.title_text} {table.sheet.name} {table.headers[2]}").replace("_", " ")
    unit = unit_in(table.headers[2])
    priced = unit.plain == "per MWh" if unit else re.search(r"\bцін[аи]\b|(грн|uah) ?/", about)
    named = markets or _markets(source.name)
    if not (priced and len(named) == 1 and re.search(r"цін|грн|uah|рдн|вдр", about)):
        return None
    column = _column(markets, source)
    return Profile(_LAYOUT, {2: column}, usual_timezone=_ZONE, finish=_without_zeros)


def _without_zeros(part: Part) -> Part:
    """Turn zero prices into missing ones. The market's floor is above zero, so such an hour had no result."""
    return replace(part, columns={name: np.where(values == 0, np.nan, values) for name, values in part.columns.items()})


def read_json(source: Source) -> list[Part] | None:
    """`labels` counts the day's hours from midnight, and `pricesData` has a price for each."""
    reply = source.json
    if not isinstance(reply, dict) or not {"pricesData", "labels"} & set(reply):
        return None
    prices = reply.get("pricesData") or []
    labels = reply.get("labels")
    if not isinstance(prices, list):
        raise InputError(Note("{place}: pricesData is not a list of prices.", {"place": source.name}))
    cells = np.array([price if isinstance(price, float) else str(price) for price in prices], dtype=object)

    def place(row: int) -> str:
        return Translatable(Note("{place}, hour {hour}", {"place": source.name, "hour": row + 1}))

    values, _ = parse_numbers(cells, place, source.hints.decimal, lambda: None)
    if not np.nan_to_num(values).any():
        raise NotPublishedError(
            Note("{place}: the Market Operator has published no prices for this day.", {"place": source.name})
        )
    counted = [str(number) for number in range(1, len(values) + 1)]
    if isinstance(labels, list) and [words(label).lstrip("0").partition(" ")[0] for label in labels] != counted:
        raise InputError(
            Note(
                "{place}: its labels do not count its {count} prices from 1.",
                {"place": source.name, "count": len(values)},
            )
        )
    day = day_of_file(source)
    begin, end = midnights(np.array([day, day + 1]), _ZONE)
    step = (end - begin) / len(values)
    if step not in (900, 1800, 3600):
        raise InputError(
            Note(
                "{place}: it has {count} prices, but {day} has {hours} hours.",
                {"place": source.name, "count": len(values), "day": str(date_of(day)), "hours": (end - begin) // 3600},
            )
        )
    column = _column([], source)
    starts = np.arange(begin, end, int(step))
    origins = {column: Origin("pricesData", "UAH per MWh")}
    lengths = np.full(len(starts), int(step))
    part = Part(_LAYOUT, starts, lengths, {column: values}, origins, place, currency="UAH", timezone=_ZONE)
    return [_without_zeros(part)]


def read_api_reply(source: Source) -> list[Part] | None:
    """The official API's day-ahead prices: `[{zone_eic, trade_day, data: [{period, price}]}]`."""
    days = records_in(source.json if isinstance(source.json, list) else [source.json])
    if not days or not {"trade_day", "data"} <= set(days[0]):
        return None
    rows = [
        {
            "date": day.get("trade_day"),
            "period": hour.get("period"),
            "price": hour.get("price"),
            "zone": day.get("zone_eic"),
        }
        for day in days
        for hour in records_in(day, "data")
    ]
    table = table_of(rows, source.name)
    prices = table.matching({_column([], source): "^price$"})
    if not prices:
        raise NotPublishedError(
            Note("{place}: the Market Operator has published no prices for this day.", {"place": source.name})
        )
    profile = Profile(_LAYOUT, prices, dict.fromkeys(prices, "UAH/MWh"), timezone=_ZONE, finish=_without_zeros)
    return [extract(table, profile, source)]


def _markets(text: str) -> list[str]:
    return [column for column, pattern in _MARKETS.items() if re.search(pattern, words(text))]


def _column(markets: list[str], source: Source) -> str:
    """The market that the content names, or else the hint, or else the file's name. Unnamed, it is day-ahead."""
    hinted = [column for column in source.hints.as_ if column.endswith("_price")]
    return next((found[0] for found in (markets, hinted, _markets(source.name)) if len(found) == 1), "dam_price")
