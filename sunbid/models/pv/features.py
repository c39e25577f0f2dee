"""What the learners see. A day's features use only its own forecasts and the readings up to its own cut-off."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sunbid.common.columns import is_further_weather
from sunbid.common.periods import Floats
from sunbid.models.daytable import days_ago, fading_mean, rolling_highest, rolling_sum, shifted
from sunbid.models.pv.adjusted import Adjusted, adjusted_guess
from sunbid.models.pv.physical import BLEND
from sunbid.models.pv.record import Record
from sunbid.models.pv.sources import SPREAD, VENDORS_SHARE
from sunbid.models.pv.sun import LOW_SUN_OFFSET
from sunbid.models.pv.weather import VENDOR_BAND
from sunbid.screening.rules.forecasts import VENDOR
from sunbid.site import Site

Features = NDArray[np.float32]
CALENDAR_FEATURES = 3
"""How many of the first features tell the date."""


def features_of(site: Site, record: Record, adjusted: Adjusted | None = None) -> Features:
    """A row for each period of the record, with no NaN. Pass `adjusted` if it has been worked out already."""
    columns = [*_calendar_and_sun(record), *_guess(record), *_weather(record), *_readings(site, record)]
    columns += _adjusted(record, adjusted or adjusted_guess(record))
    return np.nan_to_num(np.array(columns, dtype=np.float32), copy=False).T


def _calendar_and_sun(record: Record) -> Iterator[Floats]:
    days = np.datetime64(record.first) + np.arange(record.today + 1)
    month = 2 * np.pi * (days - days.astype("datetime64[Y]")).astype(float) / 365.25
    yield from (np.sin(month)[record.rows], np.cos(month)[record.rows])
    # Grid operators curtail most at weekends, when demand is low.
    yield ((record.first.weekday() + record.rows) % 7).astype(float)
    hour = 2 * np.pi * np.arange(record.table.shape[1]) / record.table.shape[1]
    yield from (wave(hour)[record.table.cells % len(hour)] for wave in (np.sin, np.cos))
    yield from (record.sun.clear_share, record.sun.elevation)


def _adjusted(record: Record, adjusted: Adjusted) -> Iterator[Floats]:
    """The adjusted guess and its parts, and how broken the forecast cloud is around each period."""
    table = record.table
    scale = record.sun.clear_share + LOW_SUN_OFFSET
    reach = 2 * 60 // record.minutes
    yield (adjusted.clear_day + LOW_SUN_OFFSET) / scale
    yield (adjusted.clear_day * adjusted.brightness - record.guess) / scale
    yield (adjusted.median - record.guess) / scale
    yield adjusted.median / (adjusted.clear_day + LOW_SUN_OFFSET)
    clears, brightness = (np.nan_to_num(table.fold(values)) for values in (scale - LOW_SUN_OFFSET, adjusted.brightness))
    light = rolling_sum(clears, reach) + 1e-3
    nearby = rolling_sum(brightness * clears, reach) / light
    yield table.unfold(nearby)
    yield table.unfold(rolling_sum(abs(brightness - nearby) * clears, reach) / light)


def _guess(record: Record) -> Iterator[Floats]:
    """The first guess, with the lags and rolling statistics that it supplies itself."""
    table = record.table
    clear = record.sun.clear_share
    guess = np.nan_to_num(record.guess)
    clearness = (guess + LOW_SUN_OFFSET / 2) / (clear + LOW_SUN_OFFSET)
    per_hour = 60 // record.minutes
    yield from (guess, clearness)
    guesses, clears, clearnesses = (np.nan_to_num(table.fold(values)) for values in (guess, clear, clearness))
    for hours in (3, 7):
        reach = hours * per_hour // 2
        yield table.unfold(rolling_sum(guesses, reach) / (rolling_sum(clears, reach) + LOW_SUN_OFFSET))
    yield table.unfold(shifted(clearnesses, per_hour) - shifted(clearnesses, -per_hour))
    daily = record.daily_mean(clearness)
    yield daily[record.rows]
    yield days_ago(daily, 1)[record.rows]
    yield np.sqrt(record.daily_mean((clearness - daily[record.rows]) ** 2))[record.rows]
    # A weather model has its own idea of a clear sky, which its brightest recent days show.
    brightest = table.unfold(rolling_highest(guesses / (clears + LOW_SUN_OFFSET), 21))
    relative = guess / (clear + LOW_SUN_OFFSET) / (brightest + 0.01)
    yield relative
    yield record.daily_mean(relative)[record.rows]


def _weather(record: Record) -> Iterator[Floats]:
    """Light as a share of the clear sky's, and the other columns with their daily means and changes."""
    scale = record.sun.clear_share + LOW_SUN_OFFSET
    for name, values in record.weather.items():
        if name in (BLEND, VENDORS_SHARE):
            continue
        if name == VENDOR:
            if record.weather.keys() - {VENDOR, *VENDOR_BAND}:
                yield (values - record.guess) / scale
        elif name == SPREAD or name in VENDOR_BAND:
            yield values / scale
        elif is_further_weather(name):
            yield from _further_weather(record, values)
        elif name.endswith("_wm2"):
            whole = record.weather.get("ghi_wm2") if name != "ghi_wm2" else None
            share = values / ((record.sun.clear_ghi_wm2 if whole is None else whole) + 20)
            yield from (share, record.daily_mean(share)[record.rows])
        else:
            daily = record.daily_mean(values)
            yield np.diff(daily, prepend=daily[0])[record.rows]
            if name != "pressure_hpa":
                yield from (values, daily[record.rows])
            if name in ("cloud_pct", "humidity_pct"):
                yield record.sum_nearby(values)
            if name in ("temp_c", "humidity_pct"):
                begins = record.day_begins
                yield (np.maximum.reduceat(values, begins) - np.minimum.reduceat(values, begins))[record.rows]


def _further_weather(record: Record, values: Floats) -> Iterator[Floats]:
    """A column of unknown meaning, with its means over the day and the hours around."""
    # Rain and cloud water are mostly near zero and now and then huge. The root keeps their small values apart.
    root = np.cbrt(values)
    yield from (root, record.daily_mean(root)[record.rows])
    yield record.sum_nearby(root)


def _readings(site: Site, record: Record) -> Iterator[Floats]:
    """How the plant lately did against the first guess. Without readings, these say that it matched."""
    table = record.table
    excess = record.output - record.guess
    errors = np.nan_to_num(table.fold(excess))
    clears = np.nan_to_num(table.fold(np.where(np.isnan(excess), np.nan, record.sun.clear_share)))
    cutoff = site.market.forecast_time
    morning = (cutoff.hour * 60 + cutoff.minute) // record.minutes
    hours = record.minutes / 60
    yield days_ago(errors[:, :morning].sum(1) / (clears[:, :morning].sum(1) + 0.2 / hours), 1)[record.rows]
    for error, clear in ((errors, clears), (fading_mean(errors, 0.1), fading_mean(clears, 0.1))):
        yield table.unfold(days_ago(error / (clear + LOW_SUN_OFFSET), 2))
        yield days_ago(error.sum(1) / (clear.sum(1) + 0.1 / hours), 2)[record.rows]
