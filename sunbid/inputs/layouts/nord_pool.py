"""Nord Pool's prices: the data portal's JSON, and that of the older market data pages."""

from typing import Any

from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.inputs.assemble import Part
from sunbid.inputs.formats.records import inside, records_in
from sunbid.inputs.source import Source
from sunbid.inputs.tables.extract import Profile, extract
from sunbid.inputs.tables.table import table_of


def read_json(source: Source) -> list[Part] | None:
    reply = source.json
    if key := next((key for key in ("multiAreaEntries", "multiIndexEntries") if inside(reply, key) is not None), None):
        rows = [_portal_row(entry, source.name) for entry in records_in(reply, key)]
    elif any("StartTime" in row for row in records_in(reply, "data", "Rows")):
        # The extra rows are the day's lowest, highest and mean prices.
        rows = [_page_row(row, source.name) for row in records_in(reply, "data", "Rows") if not row.get("IsExtraRow")]
    else:
        return None
    table = table_of(rows, source.name)
    areas = range(2, len(table.headers))
    column = "idm_price" if "intraday" in str(reply.get("market")).lower() else "dam_price"
    units = dict.fromkeys(areas, f"{reply.get('currency') or ''} per MWh")
    profile = Profile("nord-pool", dict.fromkeys(areas, column), units, usual_timezone="Europe/Oslo")
    return [extract(table, profile, source)]


def _portal_row(entry: dict[str, Any], name: str) -> dict[str, Any]:
    prices = entry.get("entryPerArea") or {}
    if not isinstance(prices, dict) or any(isinstance(price, dict) for price in prices.values()):
        raise InputError(Note("{place}: it holds Nord Pool's volumes or flows. Download the prices.", {"place": name}))
    return {"start": entry.get("deliveryStart") or "", "end": entry.get("deliveryEnd") or "", **prices}


def _page_row(row: dict[str, Any], name: str) -> dict[str, Any]:
    prices = {str(cell.get("Name")): cell.get("Value") for cell in records_in(row, "Columns")}
    if any(area[:2].isdigit() for area in prices):
        raise InputError(
            Note(
                "{place}: it has a column for each day. Download the page with a column for each area.", {"place": name}
            )
        )
    return {"start": row.get("StartTime") or "", "end": row.get("EndTime") or "", **prices}
