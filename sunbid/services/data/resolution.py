"""Readings are kept at their own resolution, and brought to the market's period when they are read.

So an hour is whole once all its quarters have come, whichever files or calls they came in.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from sunbid.common.columns import COLUMNS
from sunbid.common.errors import InputError
from sunbid.common.periods import from_seconds, to_seconds
from sunbid.inputs.inbox import values_of
from sunbid.inputs.read import Reading, to_period
from sunbid.site import Site
from sunbid.store.database import Store
from sunbid.store.encoding import seconds
from sunbid.store.inputs import ALWAYS, Span, Versions, in_precedence, length_of_reading_before, period_starts, versions

_LONGEST_PERIOD_SECONDS = 3600


def for_the_store(store: Store, reading: Reading, minutes: int) -> Reading:
    """The reading as it is kept at a site whose market has periods of `minutes`.

    Readings that fit into a period stay as they are. Longer ones are split at once, because the shape of a forecast
    of sunshine comes from its neighbours in the same file.
    """
    reading = _with_length_of_series(store, reading)
    if reading.period_assumed and minutes < reading.period_minutes:
        reading = replace(reading, period_minutes=minutes)
    return to_period(reading, math.gcd(reading.period_minutes, minutes))


def _with_length_of_series(store: Store, reading: Reading) -> Reading:
    """A lone row shows no length of its own. If it comes right after shorter readings, it is as long as they are."""
    column = reading.frame.columns[0]
    if not reading.period_assumed or COLUMNS[column].timing != "metered":
        return reading
    minutes = length_of_reading_before(store, column, seconds(reading.starts[0]))
    if minutes is None or minutes >= reading.period_minutes:
        return reading
    return replace(reading, period_minutes=minutes, period_assumed=False)


def rows_around(store: Store, site: Site, column: str, minutes: int, span: Span) -> Versions:
    """The stored values of every period that `span` touches, at their own resolution."""
    return versions(
        store, site, column, minutes, (span[0] - _LONGEST_PERIOD_SECONDS, span[1] + _LONGEST_PERIOD_SECONDS)
    )


def period_versions(store: Store, site: Site, column: str, minutes: int, span: Span = ALWAYS) -> Versions:
    """Every version of the column in the market's periods that start within `span`, in order of precedence."""
    rows = in_market_periods(site, column, rows_around(store, site, column, minutes, span), minutes)
    return rows[(span[0] <= rows["start"]) & (rows["start"] <= span[1])]


def in_market_periods(site: Site, column: str, rows: Versions, minutes: int) -> Versions:
    """One column's stored values, whatever their lengths, as versions of periods of `minutes`."""
    lengths = rows["minutes"]
    if (lengths == minutes).all():
        return rows
    found = [rows[lengths == minutes]]
    if (lengths < minutes).any():
        found.append(_joined(rows[lengths < minutes], column, minutes, site.timezone))
    longer = rows[lengths > minutes]
    found += [_split(site, column, longer[longer["rank"] == rank], minutes) for rank in np.unique(longer["rank"])]
    return in_precedence(np.concatenate(found))


def _split(site: Site, column: str, rows: Versions, minutes: int) -> Versions:
    """One import's values from before the market's period became shorter. They keep their place among revisions."""
    frame = pd.DataFrame({column: rows["value"]}, index=from_seconds(rows["start"]))
    issued = from_seconds(rows["due"]) if rows["dated"][0] else None
    reading = Reading("store", "plain", frame, int(rows["minutes"][0]), issued, timezone=site.timezone)
    try:
        [values] = values_of(to_period(reading, minutes), site)
    except InputError:
        return rows[:0]  # Readings of 20 minutes, say, that leave no quarter-hour whole.
    split = rows[:1].repeat(len(values.starts))
    split["start"] = to_seconds(values.starts)
    split["value"] = values.values
    split["minutes"] = minutes
    split["due"] = to_seconds(values.known_at)
    split["known"] = np.maximum(split["due"], rows["known"].max(initial=0, where=rows["known"] > rows["due"]))
    return split


def _joined(rows: Versions, column: str, minutes: int, timezone: str) -> Versions:
    """The versions of each market period that the short readings in `rows` make.

    A period has a value once all of its parts have one, and a new version with each import or issue that revises a
    part. Energy is summed, prices and weather are averaged, and a state of charge is that of the last part.

    Args:
        rows: One column's values, each shorter than the market's period. Their lengths may differ.
        column: The plain column that they belong to.
        minutes: The length of the market's period.
        timezone: The zone on whose clock the periods begin.
    """
    combine = COLUMNS[column].combine
    part_minutes = int(np.gcd.reduce(np.append(rows["minutes"], minutes)))
    parts = _in_equal_parts(rows, part_minutes, combine)
    starts = period_starts(parts["start"], minutes, timezone)
    # While they are sorted by period, `minutes` holds each part's offset within its period.
    parts["minutes"] = (parts["start"] - starts) // 60
    parts["start"] = starts
    parts = in_precedence(parts)
    latest = _latest_parts(parts, parts["minutes"] // part_minutes, minutes // part_minutes)
    if combine == "last":
        latest = np.unique(latest[:, -1:], axis=0)
    latest = latest[(latest >= 0).all(axis=1)]
    whole = parts[latest.max(axis=1)]
    whole["value"] = parts["value"][latest].mean(axis=1) if combine == "mean" else parts["value"][latest].sum(axis=1)
    whole["minutes"] = minutes
    for time in ("due", "known"):
        whole[time] = parts[time][latest].max(axis=1)
    return whole


def _in_equal_parts(rows: Versions, minutes: int, combine: str) -> Versions:
    """A copy of the rows, with each longer reading cut into parts of `minutes`."""
    counts = rows["minutes"] // minutes
    parts = rows.repeat(counts)
    places = np.arange(len(parts)) - (counts.cumsum() - counts).repeat(counts)
    parts["start"] += 60 * minutes * places
    if combine == "sum":
        parts["value"] /= counts.repeat(counts)
    return parts[places == counts.repeat(counts) - 1] if combine == "last" else parts


def _latest_parts(parts: Versions, places: np.ndarray, count: int) -> np.ndarray:
    """A row for each import or issue that touches a period: the index of the latest value of each of its parts.

    `parts` are in order of precedence, and `places` says which of the `count` parts of its period each one is.
    A part that has no value yet gets -1.
    """
    issues = np.where(parts["dated"], parts["due"], 0)
    keys = np.column_stack([parts["start"], parts["rank"], issues])
    begins_version = np.ones(len(parts), bool)
    begins_version[1:] = (keys[1:] != keys[:-1]).any(axis=1)
    latest = np.full((begins_version.sum(), count), -1)
    latest[begins_version.cumsum() - 1, places] = np.arange(len(parts))
    latest = np.maximum.accumulate(latest, axis=0)
    first_of_period = parts["start"].searchsorted(parts["start"][begins_version])
    return np.where(latest >= first_of_period[:, None], latest, -1)
