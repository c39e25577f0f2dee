"""Forecast.Solar's estimates. A time ends its period, and each day begins at sunrise and stops at sunset."""

from typing import Any
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from sunbid.common.errors import InputError, Question
from sunbid.common.notes import Note
from sunbid.common.periods import Floats, from_seconds, to_seconds
from sunbid.inputs.assemble import Part
from sunbid.inputs.faults import NotPublishedError, hint, quoted
from sunbid.inputs.formats.records import inside
from sunbid.inputs.reading import Ints, Origin
from sunbid.inputs.source import Source
from sunbid.inputs.tables.stamps import parse_stamps
from sunbid.inputs.tables.zones import localize, midnights

_SERIES = ("watt_hours_period", "watt_hours", "watts")
"""The energy of each period, the energy since sunrise, and the power at each instant."""


def read_json(source: Source) -> list[Part] | None:
    result = inside(source.json, "result")
    message = inside(source.json, "message")
    named = [key for key in _SERIES if inside(result, key) is not None]
    has_their_message = isinstance(message, dict) and "result" in source.json and {"info", "ratelimit"} & set(message)
    if not named and not has_their_message:
        return None
    if inside(message, "type") == "error":
        raise InputError(
            Note(
                "{place}: Forecast.Solar refused the request: {text}.",
                {"place": source.name, "text": quoted(message.get("text"))},
            )
        )
    key = _series_to_read(named, source)
    series = result[key] if named else result
    if not isinstance(series, dict) or not series:
        raise NotPublishedError(Note("{place}: it holds no values.", {"place": source.name}))
    zone = _zone(message, source)
    times, amounts = _points(series, zone, source.name)
    starts, step, energy = _periods(times, amounts, key, zone or "UTC")
    column = "pv_mwh" if "pv_mwh" in source.hints.as_ else "pv_forecast_mwh"
    made = inside(message, "info", "time_utc") or inside(message, "info", "time")
    issued = np.full(len(starts), _points({made: 0.0}, zone, source.name)[0][0]) if isinstance(made, str) else None
    lengths = np.full(len(starts), step)
    origins = {column: Origin(key, "W" if key == "watts" else "Wh")}

    def place(row: int) -> str:
        return source.name

    return [Part("forecast-solar", starts, lengths, {column: energy / 1e6}, origins, place, issued, timezone=zone)]


def _series_to_read(named: list[str], source: Source) -> str:
    """A reply to a request for one series does not say which it is."""
    known = named or list(_SERIES)
    asked = next(iter(source.hints.column or named), None)
    if asked not in known:
        raise InputError(
            Note("{place}: say which of Forecast.Solar's series is meant.", {"place": source.name}),
            Question("column", known[0], tuple(known)),
            shell_advice="Give",
        )
    return str(asked)


def _zone(message: Any, source: Source) -> str | None:
    stated = str(inside(message, "info", "timezone"))
    if stated in available_timezones():
        return stated
    return source.hints.timezone or (source.site.timezone if source.site else None)


def _points(series: dict[str, Any], zone: str | None, name: str) -> tuple[Ints, Floats]:
    """Unix times in rising order, and the amount at each."""
    labels = np.array(list(series), dtype=object)
    stamps = parse_stamps(labels, None, lambda _: name)
    for label, moment in zip(labels, stamps.day + stamps.clock, strict=True):
        if not isinstance(series[label], float) or not np.isfinite(moment + series[label]):
            raise InputError(
                Note(
                    "{place}: {label}: {text} is not a time of day and a number.",
                    {"place": name, "label": quoted(label), "text": quoted(series[label])},
                )
            )
    amounts = np.array(list(series.values()))
    local = np.isnan(stamps.offset)
    times = stamps.less_offset
    if local.any():
        if zone is None:
            raise InputError(
                Note("{place}: its times have no offset.", {"place": name}),
                hint("timezone", "Europe/Kyiv"),
                shell_advice="Give",
            )
        times[local] = localize(times[local], zone, amounts[local, None])[0]
    order = np.argsort(times)
    return times[order], amounts[order]


def _periods(times: Ints, amounts: Floats, key: str, zone: str) -> tuple[Ints, int, Floats]:
    """The starts and the length of whole periods, and the Wh in each, with zero for the night."""
    gaps = np.diff(times)
    step = max((3600, 1800, 900), key=lambda length: np.count_nonzero(gaps == length))
    wall = to_seconds(from_seconds(times).tz_convert(zone).tz_localize(None))
    days = np.floor(wall / 86_400)
    opens = np.r_[True, np.diff(days) > 0]
    closes = np.roll(opens, -1)
    energy = amounts
    if key != "watt_hours_period":
        since = np.diff(amounts) if key == "watt_hours" else (amounts[1:] + amounts[:-1]) / 2 * gaps / 3600
        energy = np.where(opens, np.where(amounts == 0, 0.0, np.nan), np.r_[np.nan, since])
        energy[1:][(gaps > step) & ~opens[1:]] = np.nan
    starts = times - (wall - 1) % step - 1
    periods = pd.Series(energy).groupby(starts).sum(skipna=False)
    # Sunrise is a zero. Sunset is one too, or else a time between two whole periods.
    bounds = [(midnights(days[row, None], zone)[0], starts[row]) for row in np.flatnonzero(opens & (amounts == 0))]
    sunsets = np.flatnonzero(closes & ((amounts == 0) | (wall % step > 0)))
    bounds += [(starts[row] + step, midnights(days[row, None] + 1, zone)[0]) for row in sunsets]
    night = [start for first, end in bounds for start in range(first, end, step)]
    periods = periods.combine_first(pd.Series(0.0, night)) if night else periods
    return periods.index.to_numpy(np.int64), step, np.asarray(periods, dtype=np.float64)
