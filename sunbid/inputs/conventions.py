"""Loggers' conventions: -999 for a missing value, per cent for the state of charge, and blanks for the night."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sunbid.common.errors import InputError, Question
from sunbid.common.notes import Note
from sunbid.common.periods import Floats, local_day, span_periods, to_seconds
from sunbid.inputs.faults import hint
from sunbid.inputs.reading import Ints, Reading
from sunbid.screening.sun import solar_time
from sunbid.site import Site

_NO_READING = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99_999, -999_999)
_SOLAR_COLUMNS = ("pv_mwh", "pv_forecast_mwh")
_ASLEEP_SINE = np.sin(np.radians(3))
"""An inverter wakes a little after sunrise, so a period is night while the sun at its middle is below 3 degrees."""


def without_markers(values: Floats) -> Floats:
    """Turn -999 and similar markers into NaN, unless other values are so far below zero that it may be real."""
    marked = np.isin(values, _NO_READING)
    return values if (values[~marked] < -300).any() else np.where(marked, np.nan, values)


def stored_energy(per_cent: Floats, site: Site | None, place: str, sure: bool) -> Floats:
    """A state of charge as MWh. `sure` is false where only a header says that the values are in per cent."""
    if site is None:
        raise InputError(f"{place}: a charge in per cent needs the size of the battery. Give --site SITE.")
    held = per_cent[~np.isnan(per_cent)]
    if 0 < held.max(initial=0) <= 1 and not sure:
        # Excel shows 0.55 as 55%.
        cause = "its values never pass 1, so they may be shares of 1. If they are per cent, give --unit %; if shares,"
        raise InputError(f"{place}: {cause}", Question("unit", "share", ("share", "%")))
    if 2 * np.count_nonzero(held > 110) > len(held):
        raise InputError(f"{place}: most of its values are over 100 per cent. Give their unit:", hint("unit", "kWh"))
    return per_cent / 100 * site.battery.energy_mwh


def with_dark_nights(reading: Reading, site: Site | None, listed: Ints) -> Reading:
    """The reading with zero for solar output that is blank while the sun is down. `listed` are its rows' starts.

    Only days on which the file shows a third of the daylight are filled, so that a correction of a few periods
    changes nothing else. In the plain layout, a period that has no row stays missing too.
    """
    columns = [column for column in _SOLAR_COLUMNS if column in reading.frame]
    if not (site and site.pv and columns) or reading.issued_at is not None or 60 % reading.period_minutes:
        return reading
    first, last = (local_day(start, site.timezone) for start in reading.starts[[0, -1]])
    starts = span_periods(first, last, site.timezone, reading.period_minutes)
    if len(starts) > 50 * len(listed) or not reading.starts.isin(starts).all():
        return reading
    seconds = to_seconds(starts)
    dark = solar_time(seconds + 30 * reading.period_minutes, site.pv.latitude, site.pv.longitude).sine < _ASLEEP_SINE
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
