"""Open-Meteo's JSON and CSV. Radiation is the mean of the period before its stamp; the rest are instants."""

import math
import re
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.inputs.assemble import Part
from sunbid.inputs.faults import NoSeriesError, NotPublishedError, hint, quoted
from sunbid.inputs.formats.sheet import sheet_of
from sunbid.inputs.source import Source
from sunbid.inputs.tables.extract import Profile, extract
from sunbid.inputs.tables.table import DataTable
from sunbid.inputs.tables.zones import fixed_zone
from sunbid.inputs.text import folded, words
from sunbid.inputs.units import unit_in

VARIABLES = {
    "shortwave_radiation": "ghi_wm2",
    "direct_radiation": "direct_wm2",
    "diffuse_radiation": "diffuse_wm2",
    "temperature_2m": "temp_c",
    "cloud_cover": "cloud_pct",
    "relative_humidity_2m": "humidity_pct",
    "wind_speed_10m": "wind_ms",
    "surface_pressure": "pressure_hpa",
}
_NAME = re.compile(rf"({'|'.join(name.replace('_', '') for name in VARIABLES)})(?:previousday(\d))?")
_COLUMNS = {name.replace("_", ""): column for name, column in VARIABLES.items()}
_SAFE_LEAD_DAYS = 2
_FAR_KM = 50


def recognise(table: DataTable, source: Source) -> Profile | None:
    about: dict[str, object] = {}
    for names, values in pairwise(table.title):
        if "utc offset seconds" in map(words, names):
            about = {words(name).replace(" ", "_"): value for name, value in zip(names, values, strict=True)}
    has_their_headers = any(re.match(r"shortwave_radiation|\w+_(2|10)m\b", folded(header)) for header in table.headers)
    return _profile(table, about, source) if about or has_their_headers else None


def read_json(source: Source) -> list[Part] | None:
    reply = source.json
    if isinstance(reply, list) and reply and isinstance(reply[0], dict) and "utc_offset_seconds" in reply[0]:
        if len(reply) > 1:
            raise InputError(
                Note(
                    "{place}: it has the weather of {count} places. Ask for one.",
                    {"place": source.name, "count": len(reply)},
                )
            )
        [reply] = reply
    if not isinstance(reply, dict):
        return None
    if reply.get("error") and "reason" in reply:
        raise InputError(
            Note(
                "{place}: Open-Meteo refused the request: {text}.",
                {"place": source.name, "text": repr(str(reply["reason"])[:300])},
            )
        )
    if not {"hourly", "minutely_15", "utc_offset_seconds"} & set(reply):
        return None
    parts: list[Part] = []
    for block in ("minutely_15", "hourly"):
        if isinstance(reply.get(block), dict) and reply[block].get("time"):
            table = _table(reply[block], reply.get(f"{block}_units"), f"{source.name}, {block}")
            try:
                profile = _profile(table, reply, source)
            except NotPublishedError:
                continue
            taken = {column for part in parts for column in part.columns}
            if meanings := {index: column for index, column in profile.meanings.items() if column not in taken}:
                parts.append(extract(table, replace(profile, meanings=meanings), source))
    if not parts:
        raise NotPublishedError(Note("{place}: it has no hourly or 15-minute weather.", {"place": source.name}))
    return parts


def _table(block: dict[str, object], units: object, place: str) -> DataTable:
    series = {name: values for name, values in block.items() if isinstance(values, list)}
    if len({len(values) for values in series.values()}) != 1:
        raise InputError(Note("{place}: its lists are not all of one length.", {"place": place}))
    stated = units if isinstance(units, dict) else {}
    headers = tuple(f"{name} ({stated[name]})" if stated.get(name) and name != "time" else name for name in series)
    rows = (
        [cell if isinstance(cell, float) else str(cell) for cell in row] for row in zip(*series.values(), strict=True)
    )
    return DataTable(sheet_of(place, enumerate(rows, 1)), headers, tuple((header,) for header in headers), ())


def _profile(table: DataTable, about: dict[str, object], source: Source) -> Profile:
    runs: dict[int, dict[int, str]] = {}
    for index, header in enumerate(table.headers):
        if found := _NAME.fullmatch(words(folded(header).partition("(")[0]).replace(" ", "")):
            runs.setdefault(int(found[2] or 0), {})[index] = _COLUMNS[found[1]]
    # Beside past runs, the variable with no suffix is the latest run, which nobody had at gate closure.
    usable = [lead for lead in runs if lead >= _SAFE_LEAD_DAYS or set(runs) == {0}]
    if not usable:
        if runs:
            raise NoSeriesError(
                Note(
                    "{place}: it has only runs that came after gate closure; ask for variables ending in "
                    "_previous_day2.",
                    {"place": table.sheet.place},
                )
            )
        raise NoSeriesError(
            Note(
                "{place}: it has none of {variables}.", {"place": table.sheet.place, "variables": ", ".join(VARIABLES)}
            )
        )
    offset = _number(about.get("utc_offset_seconds"))
    if about and not abs(offset) <= 14 * 3600 and not source.hints.timezone:
        raise InputError(
            Note(
                "{place}: utc_offset_seconds is {text}.",
                {"place": table.sheet.place, "text": quoted(about.get("utc_offset_seconds"))},
            ),
            hint("timezone", "UTC"),
            shell_advice="Give the zone of its times:",
        )
    # A variable that the model lacks comes with no values, and with the unit "undefined".
    meanings = runs[min(usable)]
    lacking = [meanings.pop(index) for index in list(meanings) if "(undefined)" in folded(table.headers[index])]
    if not meanings:
        raise NotPublishedError(
            Note("{place}: its weather model has no values for this place and time.", {"place": table.sheet.place})
        )
    notes = _far_away(about, source)
    if lacking:
        blanks: dict[str, str | int | float] = {"file": source.name, "columns": ", ".join(lacking)}
        notes += (Note("{file}: its weather model gives no {columns}.", blanks, warning="ghi_wm2" in lacking),)
    return Profile(
        "open-meteo",
        meanings,
        # One offset holds for the whole reply, even across a clock change.
        timezone=fixed_zone(offset) if abs(offset) <= 14 * 3600 else None,
        needs_timezone=True,
        stamps="end",
        finish=partial(_finish, notes=notes),
    )


def _finish(part: Part, notes: tuple[Note, ...]) -> Part:
    """Turn instantaneous values into period means, by averaging each period's two ends.

    Wind with no unit is in km/h.
    """
    order = np.argsort(part.starts, kind="stable")
    follows = np.diff(part.starts[order]) == part.lengths[order][:-1]
    columns = {column: values.copy() for column, values in part.columns.items()}
    origins = dict(part.origins)
    for column, values in columns.items():
        if not column.endswith("_wm2"):
            before = values[order][:-1]
            after = values[order][1:]
            values[order[1:]] = np.where(follows & ~np.isnan(before), (before + after) / 2, after)
    if "wind_ms" in columns and not unit_in(origins["wind_ms"].header):
        columns["wind_ms"] /= 3.6
        origins["wind_ms"] = replace(origins["wind_ms"], unit="km/h")
    return replace(part, columns=columns, origins=origins, notes=part.notes + notes)


def _number(value: object) -> float:
    try:
        return float(str(value).replace(" ", "").replace(",", "."))
    except ValueError:
        return math.nan


def _far_away(about: dict[str, object], source: Source) -> tuple[Note, ...]:
    if not (source.site and (pv := source.site.pv)):
        return ()
    north = _number(about.get("latitude")) - pv.latitude
    east = _number(about.get("longitude")) - pv.longitude
    km = 111 * math.hypot(north, east * math.cos(math.radians(pv.latitude)))
    if not _FAR_KM < km < math.inf:
        return ()
    return (Note("{file} is the weather of a place {km} km from the plant.", {"file": source.name, "km": round(km)}),)
