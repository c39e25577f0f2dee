"""SolarEdge's monitoring API: a site's `energy` or `power`, or the `Details` of each of its meters."""

from collections import Counter
from typing import Any

from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.inputs.assemble import Part
from sunbid.inputs.formats.records import inside, records_in
from sunbid.inputs.source import Source
from sunbid.inputs.tables.extract import Profile, extract
from sunbid.inputs.tables.table import table_of

_USUAL_UNITS = {"energy": "Wh", "power": "W", "energyDetails": "Wh", "powerDetails": "W"}
_METERS = {"production": "pv_mwh", "consumption": "load_mwh", "feedin": "export_mwh", "purchased": "import_mwh"}


def read_json(source: Source) -> list[Part] | None:
    for kind in _USUAL_UNITS:
        block = inside(source.json, kind)
        if isinstance(block, dict) and {"values", "meters"} & set(block):
            break
    else:
        return None
    if block.get("timeUnit") in ("DAY", "WEEK", "MONTH", "YEAR"):
        raise InputError(
            Note(
                "{place}: its timeUnit is {text}. Ask for HOUR or QUARTER_OF_AN_HOUR.",
                {"place": source.name, "text": block["timeUnit"]},
            )
        )
    rows: dict[tuple[str, int], dict[str, Any]] = {}
    for meter in records_in(block, "meters") or [{"type": "value", "values": block.get("values")}]:
        # Local times repeat in the autumn.
        seen = Counter[str]()
        for reading in records_in(meter, "values"):
            time = str(reading.get("date"))
            seen[time] += 1
            row = rows.setdefault((time, seen[time]), {"date": time})
            row[str(meter.get("type"))] = "" if reading.get("value") is None else reading["value"]
    table = table_of(list(rows.values()), source.name)
    # Alone, the values are the site's production, unless the user knows better.
    names = _METERS | {"value": next(iter(source.hints.as_), "pv_mwh")}
    meanings = {index: names[name.lower()] for index, name in enumerate(table.headers) if name.lower() in names}
    units = dict.fromkeys(range(len(table.headers)), str(block.get("unit") or _USUAL_UNITS[kind]))
    return [extract(table, Profile("solaredge", meanings, units, stamps=source.hints.stamps or "start"), source)]
