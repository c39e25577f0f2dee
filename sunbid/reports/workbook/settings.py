"""The settings that a report's figures rest on."""

import re
from collections.abc import Iterator
from datetime import date, datetime, time

from pydantic import BaseModel

from sunbid.reports.kit import Language, message
from sunbid.reports.workbook.sheet import SheetColumn
from sunbid.site import Site

_SHOWN = (
    *("name", "timezone", "currency", "simulated"),
    *("pv", "battery", "grid", "market", "strategy", "forecast", "prices", "outages", "report"),
    *("reserves", "contracts", "green_tariff", "economics", "budget"),
)
"""Named one by one, since a workbook is sent around and other sections hold addresses and keys."""
_OF_A_BATTERY = re.compile(r"battery\.|pv\.meter_includes|strategy\.(?!candidates|quantile_trust|solver_seconds)")
"""The keys that have no effect at a site with no battery."""

_UNITS = {
    message("MW"),
    message("MWh"),
    message("MW/h"),
    message("share"),
    message("cycles"),
    message("days"),
    message("years"),
    message("h"),
    message("min"),
    message("s"),
}


def settings_columns(site: Site, lang: Language) -> list[SheetColumn]:
    rows = [row for row in _rows(site, "") if row[0].split(".")[0] in _SHOWN]
    if not site.has_battery:
        rows = [row for row in rows if not _OF_A_BATTERY.match(row[0])]
    keys, values, units = zip(*rows, strict=True)
    money = {"money": lang.currency, "per MWh": lang.price_unit, "per EUR": f"{lang.currency}/EUR"}
    money["per MW"] = f"{lang.currency}/{lang.say('MW')}"
    money["per MW and hour"] = f"{money['per MW']}/{lang.say('h')}"
    return [
        SheetColumn(lang.say("Setting"), keys, width=40),
        SheetColumn(lang.say("Value"), values, width=44),
        SheetColumn(
            lang.say("Unit"), [lang.say(unit) if unit in _UNITS else money.get(unit, unit) or None for unit in units]
        ),
    ]


def _rows(section: BaseModel, prefix: str) -> Iterator[tuple[str, object, str]]:
    """The dotted key, the value and the unit of all that is set."""
    for name, field in type(section).model_fields.items():
        key = prefix + name
        value = getattr(section, name)
        extra = field.json_schema_extra
        unit = str(extra["unit"]) if isinstance(extra, dict) else ""
        if isinstance(value, BaseModel):
            yield from _rows(value, f"{key}.")
        elif isinstance(value, tuple) and all(isinstance(item, BaseModel) for item in value):
            for number, item in enumerate(value, 1):
                yield from _rows(item, f"{key}.{number}.")
        elif isinstance(value, tuple):
            yield key, ", ".join(map(str, value)), unit
        elif isinstance(value, time | datetime):
            yield key, value.isoformat(timespec="minutes"), unit
        elif isinstance(value, date):
            yield key, value.isoformat(), unit
        elif value is not None:
            yield key, value, unit
