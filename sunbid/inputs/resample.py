"""Bringing a reading to the market's period."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.columns import COLUMNS, level_of, plain_of
from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.common.periods import Floats, from_seconds, to_seconds
from sunbid.inputs.faults import NotPublishedError, hint
from sunbid.inputs.reading import Ints, Reading

SUNLIT_FORECASTS = ("ghi_wm2", "direct_wm2", "diffuse_wm2", "pv_forecast_mwh")


def to_period(reading: Reading, minutes: int) -> Reading:
    """The reading in periods of `minutes`.

    Short periods make a long one only if none is missing: energy is summed, prices and weather are averaged.
    A long period's price holds for all its parts, metered energy is shared evenly, and a forecast of sunshine
    follows the slope of its neighbours and keeps its mean.
    """
    if reading.period_assumed and minutes < reading.period_minutes:
        reading = replace(reading, period_minutes=minutes)
    own = reading.period_minutes
    if own == minutes and not _seconds_into_period(reading, minutes).any():
        return reading
    # Ten minutes become fifteen by way of five.
    common = math.gcd(own, minutes)
    if (off := np.flatnonzero(_seconds_into_period(reading, common))).size:
        moment = reading.starts[off[0]].tz_convert(reading.timezone)
        raise InputError(
            Note(
                "{place}: the period from {moment} does not fit the {minutes}-minute periods of {timezone}.",
                {
                    "place": reading.name,
                    "moment": f"{moment:%Y-%m-%d %H:%M}",
                    "minutes": minutes,
                    "timezone": reading.timezone,
                },
            ),
            hint("timezone", "Europe/Kyiv"),
            shell_advice="Check the file's time zone:",
        )
    result = _join(_split(reading, common), minutes)
    result = replace(result, frame=result.frame.dropna(axis=1, how="all"))
    if result.frame.empty:
        raise NotPublishedError(
            Note(
                "{place}: no {minutes}-minute period has all of its {own}-minute readings.",
                {"place": reading.name, "minutes": minutes, "own": own},
            )
        )
    if own < minutes:
        return replace(result, notes=reading.notes + _incomplete(reading, result))
    notes = reading.notes
    if any(COLUMNS[column].timing == "metered" for column in reading.frame.columns):
        notes += (
            Note(
                "{file} has a reading every {own} minutes. Each is shared evenly among the {minutes}-minute periods, "
                "so imbalances come out too small.",
                {"file": reading.name, "own": own, "minutes": minutes},
            ),
        )
    return replace(result, notes=notes, split_from_minutes=own)


def _incomplete(reading: Reading, joined: Reading) -> tuple[Note, ...]:
    """A note on the periods that had some of their readings and stay missing. The last may simply not be over."""
    begins = to_seconds(reading.starts) - _seconds_into_period(reading, joined.period_minutes)
    lost: set[int] = set()
    for column in reading.frame.columns:
        if COLUMNS[column].combine == "last":
            continue
        touched = np.unique(begins[reading.frame[column].notna()])[1:-1]
        whole = to_seconds(pd.DatetimeIndex(joined.latest(column).index)) if column in joined.frame else touched[:0]
        lost.update(np.setdiff1d(touched, whole))
    if not lost:
        return ()
    when = f"{from_seconds(np.array([min(lost)]))[0].tz_convert(reading.timezone):%Y-%m-%d %H:%M}"
    found: dict[str, str | int | float] = {"file": reading.name, "when": when, "count": len(lost)}
    return (Note("{file} lacks some readings of the period from {when}. Such periods stay missing: {count}.", found),)


def _seconds_into_period(reading: Reading, minutes: int) -> Ints:
    """How many seconds each start lies past a period's start on the local clock."""
    return to_seconds(reading.starts.tz_convert(reading.timezone).tz_localize(None)) % (minutes * 60)


def _issues(reading: Reading) -> Ints:
    return np.zeros(len(reading.frame), np.int64) if reading.issued_at is None else to_seconds(reading.issued_at)


def _rebuilt(reading: Reading, minutes: int, starts: Ints, issues: Ints, columns: dict[str, Floats]) -> Reading:
    frame = pd.DataFrame(columns, index=from_seconds(starts))
    rows = np.lexsort((issues, starts))
    rows = rows[frame.notna().any(axis=1).to_numpy()[rows]]
    issued_at = None if reading.issued_at is None else from_seconds(issues[rows])
    return replace(reading, frame=frame.iloc[rows], period_minutes=minutes, issued_at=issued_at)


def _split(reading: Reading, minutes: int) -> Reading:
    parts = reading.period_minutes // minutes
    if parts == 1:
        return reading
    order = np.lexsort((to_seconds(reading.starts), _issues(reading)))
    starts = to_seconds(reading.starts)[order]
    issues = _issues(reading)[order]
    adjoining = (np.diff(starts) == reading.period_minutes * 60) & (np.diff(issues) == 0)
    columns = {}
    for name in reading.frame.columns:
        whole = reading.frame[name].to_numpy()[order]
        pieces = np.repeat(whole[:, None], parts, axis=1)
        if plain_of(name) in SUNLIT_FORECASTS or level_of(name):
            pieces += np.outer(_slopes(whole, adjoining), (np.arange(parts) + 0.5) / parts - 0.5)
        if COLUMNS[name].combine == "sum":
            pieces /= parts
        elif COLUMNS[name].combine == "last":
            pieces[:, :-1] = np.nan
        columns[name] = pieces.ravel()
    starts = np.add.outer(starts, np.arange(parts) * minutes * 60).ravel()
    return _rebuilt(reading, minutes, starts, np.repeat(issues, parts), columns)


def _slopes(means: Floats, adjoining: NDArray[np.bool_]) -> Floats:
    """The change across each period, limited so that no part overshoots a neighbour and the night stays dark."""
    steps = np.nan_to_num(np.where(adjoining, np.diff(means), 0.0))
    before = np.r_[0.0, steps]
    after = np.r_[steps, 0.0]
    size = np.minimum(2 * np.minimum(abs(before), abs(after)), abs(before + after) / 2)
    return np.where(before * after > 0, np.sign(before) * size, 0.0)


def _join(reading: Reading, minutes: int) -> Reading:
    parts = minutes // reading.period_minutes
    if parts == 1:
        return reading
    past = _seconds_into_period(reading, minutes)
    rows = reading.frame.reset_index(drop=True)
    rows = rows.assign(start=to_seconds(reading.starts) - past, issue=_issues(reading))
    if reading.issued_at is not None:
        rows = _as_of_each_issue(rows.assign(past=past))
        past = rows["past"].to_numpy()
    for name in reading.frame.columns:
        if COLUMNS[name].combine == "last":
            rows[name] = rows[name].where(past == (minutes - reading.period_minutes) * 60)
    groups = rows.groupby(["start", "issue"])
    columns = {}
    for name in reading.frame.columns:
        combine = COLUMNS[name].combine
        total = groups[name].sum(min_count=1 if combine == "last" else parts).to_numpy()
        columns[name] = total / parts if combine == "mean" else total
    keys = groups.size().index
    return _rebuilt(reading, minutes, keys.get_level_values(0).to_numpy(), keys.get_level_values(1).to_numpy(), columns)


def _as_of_each_issue(rows: pd.DataFrame) -> pd.DataFrame:
    """For each long period and each issue that touches it, the latest value of all its parts at that time."""
    parts = rows[["start", "past"]].drop_duplicates()
    wanted = rows[["start", "issue"]].drop_duplicates().merge(parts, on="start")
    full = wanted.merge(rows, how="left", on=["start", "past", "issue"]).sort_values(["start", "past", "issue"])
    return full.groupby(["start", "past"]).ffill().assign(start=full["start"], past=full["past"])
