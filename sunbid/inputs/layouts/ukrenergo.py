"""Ukrenergo's workbooks of imbalance prices: a date, a range of hours in Kyiv, and four prices."""

from sunbid.inputs.source import Source
from sunbid.inputs.tables.extract import Profile
from sunbid.inputs.tables.table import DataTable

_HEADERS = {
    "imbalance_price": r"фактична ціна небалансу|actual imbalance price|\bimsp\b",
    "dam_price": r"ціна рдн|dam price|\bpdam\b",
    "surplus_price": r"позитивний небаланс|positive imbalance",
    "deficit_price": r"негативний небаланс|negative imbalance",
}


def recognise(table: DataTable, source: Source) -> Profile | None:
    meanings = table.matching(_HEADERS)
    if "imbalance_price" not in meanings.values():
        return None
    return Profile("ukrenergo", meanings, usual_timezone="Europe/Kyiv")
