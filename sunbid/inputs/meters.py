"""The habits of meters and loggers: markers, blanks that mean zero, signs, dropped samples and running totals."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.columns import plain_of
from sunbid.common.errors import InputError, Question
from sunbid.common.notes import Note
from sunbid.common.periods import Floats, from_seconds, local_day, span_periods, to_seconds
from sunbid.inputs.assemble import Part
from sunbid.inputs.faults import hint
from sunbid.inputs.reading import Ints, Reading
from sunbid.inputs.text import words
from sunbid.screening.sun import solar_time
from sunbid.site import Site

_NO_READING = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99_999, -999_999)
_SOLAR_COLUMNS = ("pv_mwh", "pv_forecast_mwh")
_SAMPLED_COLUMNS = ("pv_mwh", "load_mwh", "charge_mwh", "discharge_mwh", "export_mwh", "import_mwh")
_LONGEST_BRIDGE_MINUTES = 15
_NIGHT_SINE = np.sin(np.radians(3))
"""An inverter wakes a little after sunrise, so a period is night while the sun at its middle is below 3 degrees."""
_CALLED_A_TOTAL = re.compile(
    r"\b(total|cumul\w*|accum\w*|running|lifetime|counter|register|reading|index|today|daily|e ?day|e?total\w*"
    r"|показ\w*|лічильник\w*|наростаюч\w*|накопич\w*|загальн\w*|сумарн\w*|всього)\b"
)
_NEARLY_A_DAY = 23 * 3600


def without_markers(values: Floats) -> Floats:
    """Turn -999 and similar markers into NaN, unless other values are so far below zero that it may be real."""
    marked = np.isin(values, _NO_READING)
    return values if (values[~marked] < -300).any() else np.where(marked, np.nan, values)


def stored_energy(per_cent: Floats, site: Site | None, place: str, sure: bool) -> Floats:
    """A state of charge as MWh. `sure` is false where only a header says that the values are in per cent."""
    if site is None:
        raise InputError(
            Note("{place}: a charge in per cent needs the size of the battery.", {"place": place}),
            shell_advice="Give --site SITE.",
        )
    held = per_cent[~np.isnan(per_cent)]
    if 0 < held.max(initial=0) <= 1 and not sure:
        # Excel shows 0.55 as 55%.
        raise InputError(
            Note("{place}: its values never pass 1, so they may be shares of 1.", {"place": place}),
            Question("unit", "share", ("share", "%")),
            shell_advice="If they are per cent, give --unit %; if shares,",
        )
    if 2 * np.count_nonzero(held > 110) > len(held):
        raise InputError(
            Note("{place}: most of its values are over 100 per cent.", {"place": place}),
            hint("unit", "kWh"),
            shell_advice="Give their unit:",
        )
    return per_cent / 100 * site.battery.energy_mwh


def is_written_negative(side: Floats, opposite: Floats) -> bool:
    """Whether one side of a pair, such as discharge beside charge, has a minus sign throughout.

    A column that only mirrors the other one runs at the same times, and is no side of a pair.
    """
    negative = side < 0
    noise = 0.01 * np.abs(side[negative]).max(initial=0)
    mirrored = np.isclose(side[negative], -opposite[negative]).all()
    return bool(negative.sum() > 1 and not (side > noise).any() and not mirrored)


def idle_rows(side: Floats, blank: NDArray[np.bool_], opposite: Floats, others: Iterable[Floats]) -> NDArray[np.bool_]:
    """The rows in which a blank on one side of a pair means zero.

    That takes a logger that leaves this side blank while the opposite one runs, and never writes a zero there. Where
    both sides are blank, the logger may have been down, so one of the table's `others` must give their net as zero.
    """
    running = np.abs(opposite) > 0
    writes_zeros = (side[running] == 0).any() or (np.isnan(side).all() and (opposite == 0).any())
    if writes_zeros or 2 * blank[running].sum() <= running.sum():
        return np.zeros_like(blank)
    shown = ~np.isnan(opposite)
    net = np.abs(np.nan_to_num(np.abs(side)) - np.nan_to_num(np.abs(opposite)))
    for other in others if (blank & ~shown).any() else ():
        if np.allclose(np.abs(other[net > 0]), net[net > 0], rtol=0.01):
            shown |= other == 0
    return blank & shown


def bridge_short_gaps(reading: Reading, parts: Sequence[Part]) -> Reading:
    """The reading with a straight line across each short gap in samples of power. Gaps in energy stay missing."""
    longest = _LONGEST_BRIDGE_MINUTES // reading.period_minutes
    if reading.issued_at is not None or not longest:
        return reading
    step = reading.period_minutes * 60
    frame = reading.frame
    notes = []
    for column in _SAMPLED_COLUMNS:
        if column not in frame or not all(part.origins[column].sampled for part in parts if column in part.columns):
            continue
        known = reading.latest(column)
        seconds = to_seconds(pd.DatetimeIndex(known.index))
        missing = np.diff(seconds) // step - 1
        gaps = np.flatnonzero((missing > 0) & (missing <= longest))
        bridged = np.array([start for gap in gaps for start in range(seconds[gap] + step, seconds[gap + 1], step)])
        if not bridged.size:
            continue
        filled = pd.DataFrame({column: np.interp(bridged, seconds, known.to_numpy())}, from_seconds(bridged))
        frame = frame.combine_first(filled)[reading.frame.columns]
        found: dict[str, str | int | float] = {"file": reading.name, "column": column, "count": len(bridged)}
        many = len(bridged) > len(known) / 10
        notes.append(
            Note("{file}: {column} lacks samples of power. Bridged from their neighbours: {count}.", found, many)
        )
    return replace(reading, frame=frame, notes=(*reading.notes, *notes))


def fill_nights_with_zero(reading: Reading, site: Site | None, listed: Ints) -> Reading:
    """The reading with zero for solar output that is blank while the sun is down. `listed` are its rows' starts.

    Only days on which the file shows a third of the daylight are filled, so that a correction of a few periods
    changes nothing else. In the plain layout, a period that has no row stays missing too.
    """
    columns = [column for column in reading.frame.columns if plain_of(column) in _SOLAR_COLUMNS]
    if not (site and site.pv and columns) or reading.issued_at is not None or 60 % reading.period_minutes:
        return reading
    first, last = (local_day(start, site.timezone) for start in reading.starts[[0, -1]])
    starts = span_periods(first, last, site.timezone, reading.period_minutes)
    if len(starts) > 50 * len(listed) or not reading.starts.isin(starts).all():
        return reading
    seconds = to_seconds(starts)
    dark = solar_time(seconds + 30 * reading.period_minutes, site.pv.latitude, site.pv.longitude).sine < _NIGHT_SINE
    days = to_seconds(starts.tz_convert(site.timezone).tz_localize(None)) // 86_400
    in_file = np.isin(seconds, listed) | (reading.layout != "plain")
    frame = reading.frame.reindex(starts.rename("start"))
    notes = []
    for column in columns:
        held = frame[column].notna().to_numpy()
        daylight_share = pd.Series(np.where(dark, np.nan, held)).groupby(days).transform("mean").to_numpy()
        day_is_covered = daylight_share >= 1 / 3
        # A file that begins or stops at noon says nothing of the night beyond, which another file may have read.
        before = np.cumsum((~dark & (seconds < seconds[held].min()))[::-1])[::-1]
        after = np.cumsum(~dark & (seconds > seconds[held].max()))
        beyond = (before + after) * reading.period_minutes > 60
        if (night := dark & ~held & day_is_covered & in_file & ~beyond).any():
            frame.loc[night, column] = 0.0
            found: dict[str, str | int | float] = {"file": reading.name, "column": column, "count": int(night.sum())}
            notes.append(
                Note("{file}: {column} is blank while the sun is down. Periods taken as zero: {count}.", found, False)
            )
    return replace(reading, frame=frame.dropna(how="all"), notes=(*reading.notes, *notes)) if notes else reading


def is_counter(header: str, starts: Ints, values: Floats, place: str) -> bool:
    """Whether the values are a running meter total.

    A total hardly ever falls, while energy per period falls about as often as it rises. Raises if both readings are
    plausible.
    """
    order = _in_order(starts, values)
    starts = starts[order]
    values = values[order]
    held = ~np.isnan(values)
    values = values[held]
    steps = np.diff(values)
    rises = steps[steps > 0]
    falls = np.count_nonzero(steps < 0)
    if len(rises) < 2 or len(rises) < 6 * falls or values.min() < 0:
        return False
    called_a_total = _CALLED_A_TOTAL.search(words(header))
    whole_day = np.ptp(starts[held]) >= _NEARLY_A_DAY
    far_from_zero = values[0] > 20 * rises.max()
    if called_a_total and (whole_day or far_from_zero):
        return True
    # Values that climb by one and the same step are a ramp, unless the step is nothing beside them.
    uneven = len(np.unique(rises.round(6))) > 2 or values[0] > 2000 * rises.max()
    if not called_a_total and not (uneven and (whole_day or (far_from_zero and len(rises) > 5))):
        return False
    if not called_a_total and not falls and whole_day:
        return True
    cause = Note("{place}: its values never fall, so they may be a running meter total.", {"place": place})
    if falls:
        cause = Note("{place}: its values hardly ever fall, so they may be a running meter total.", {"place": place})
    cure = "If each is one period's energy, give --no-counter; if they are a total,"
    raise InputError(cause, hint("counter", "true"), shell_advice=cure)


def differences(
    starts: Ints, lengths: Ints, totals: Floats, at_end: bool, place: Callable[[int], str]
) -> tuple[Floats, Ints]:
    """The energy of each row's period, and the rows in which the total falls back."""
    order = _in_order(starts, totals)
    if (twice := np.flatnonzero(np.diff(starts[order]) == 0)).size:
        raise InputError(
            Note("{place}: a second, different total for the same time.", {"place": place(order[twice[0] + 1])})
        )
    energy = np.full(len(totals), np.nan)
    energy[order], falls = _rises(starts[order], lengths[order], totals[order], at_end)
    return energy, order[falls]


def _in_order(starts: Ints, totals: Floats) -> Ints:
    """The rows by time, without those that only repeat another."""
    order = np.lexsort((np.isnan(totals), starts))
    again = (np.diff(starts[order]) == 0) & ~(abs(np.diff(totals[order])) > 0)
    return order[np.r_[True, ~again]]


def _rises(starts: Ints, lengths: Ints, totals: Floats, at_end: bool) -> tuple[Floats, Ints]:
    """The rise of a total in each period, and the rows in which it falls. A rise over a gap or a reset is missing."""
    steps = np.where(starts[:-1] + lengths[:-1] == starts[1:], np.diff(totals), np.nan)
    held = np.flatnonzero(~np.isnan(totals))
    falls = np.flatnonzero(np.diff(totals[held]) < 0)
    faults = []
    for fall in falls:
        before = totals[held[fall]]
        row = held[fall + 1]
        rest = held[fall + 1 :]
        back = rest[np.argmax(totals[rest] != totals[row])]
        dropout = totals[back] >= before
        # A total for the day starts again at night, when it has stood still and nothing is lost.
        nightly = totals[row] == 0 and fall > 0 and totals[held[fall - 1]] == before and not dropout
        steps[row - 1] = 0.0 if nightly and not np.isnan(steps[row - 1]) else np.nan
        if dropout:
            steps[row:back] = np.nan
        if not nightly:
            faults.append(row)
    energy = np.r_[np.nan, steps] if at_end else np.r_[steps, np.nan]
    return energy.round(9), np.array(faults, dtype=np.int64)
