"""What the learners see. A day's features use only its own forecasts and the readings up to its own cut-off."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sunbid.models.daytable import fading_mean, rolling_highest, shifted
from sunbid.models.pv.record import Record
from sunbid.models.pv.weather import VENDOR
from sunbid.periods import Floats
from sunbid.site import Site

Features = NDArray[np.float32]
DIM = 0.05
"""Added to the clear sky's output before dividing by it, so that ratios stay calm at dawn and dusk."""


def features_of(site: Site, record: Record) -> Features:
    """A row for each period of the record, with no NaN."""
    columns = [*_sun_and_calendar(record), *_guess(record), *_weather(record), *_readings(site, record)]
    return np.nan_to_num(np.array(columns, dtype=np.float32), copy=False).T


def _sun_and_calendar(record: Record) -> Iterator[Floats]:
    yield from (record.sun.clear_share, record.sun.elevation)
    days = np.datetime64(record.first) + np.arange(record.today + 1)
    hour = 2 * np.pi * np.arange(record.table.shape[1]) / record.table.shape[1]
    month = 2 * np.pi * (days - days.astype("datetime64[Y]")).astype(float) / 365.25
    for wave in (np.sin, np.cos):
        yield wave(hour)[record.table.cells % len(hour)]
        yield wave(month)[record.rows]
    # Grid operators curtail most at weekends, when demand is low.
    yield ((record.first.weekday() + record.rows) % 7).astype(float)


def _guess(record: Record) -> Iterator[Floats]:
    """The first guess, with the lags and rolling statistics that it supplies itself."""
    table, clear, guess = record.table, record.sun.clear_share, np.nan_to_num(record.guess)
    clearness, per_hour = (guess + DIM / 2) / (clear + DIM), 60 // record.minutes
    yield from (guess, clearness)
    guesses, clears, clearnesses = (np.nan_to_num(table.fold(values)) for values in (guess, clear, clearness))
    for hours in (3, 7):
        reach = hours * per_hour // 2
        yield table.unfold(_rolling(guesses, reach) / (_rolling(clears, reach) + DIM))
    yield table.unfold(shifted(clearnesses, per_hour) - shifted(clearnesses, -per_hour))
    daily = _daily_mean(record, clearness)
    yield daily[record.rows]
    yield _days_ago(daily, 1)[record.rows]
    yield np.sqrt(_daily_mean(record, (clearness - daily[record.rows]) ** 2))[record.rows]
    # A weather model has its own idea of a clear sky, which its brightest recent days show.
    brightest = table.unfold(rolling_highest(guesses / (clears + DIM), 21))
    relative = guess / (clear + DIM) / (brightest + 0.01)
    yield relative
    yield _daily_mean(record, relative)[record.rows]


def _weather(record: Record) -> Iterator[Floats]:
    for name, values in record.weather.items():
        if name == VENDOR:
            if len(record.weather) > 1:
                yield (values - record.guess) / (record.sun.clear_share + DIM)
        elif name.endswith("_wm2"):
            whole = record.weather.get("ghi_wm2") if name != "ghi_wm2" else None
            share = values / ((record.sun.clear_ghi_wm2 if whole is None else whole) + 20)
            yield from (share, _daily_mean(record, share)[record.rows])
        else:
            daily = _daily_mean(record, values)
            yield np.diff(daily, prepend=daily[0])[record.rows]
            if name != "pressure_hpa":
                yield from (values, daily[record.rows])
            if name in ("temp_c", "humidity_pct"):
                begins = record.rows.searchsorted(np.arange(record.today + 1))
                yield (np.maximum.reduceat(values, begins) - np.minimum.reduceat(values, begins))[record.rows]


def _readings(site: Site, record: Record) -> Iterator[Floats]:
    """How the plant lately did against the first guess. Without readings, these say that it matched."""
    table, excess = record.table, record.output - record.guess
    errors = np.nan_to_num(table.fold(excess))
    clears = np.nan_to_num(table.fold(np.where(np.isnan(excess), np.nan, record.sun.clear_share)))
    cutoff = site.market.forecast_time
    morning, hours = (cutoff.hour * 60 + cutoff.minute) // record.minutes, record.minutes / 60
    yield _days_ago(errors[:, :morning].sum(1) / (clears[:, :morning].sum(1) + 0.2 / hours), 1)[record.rows]
    for error, clear in ((errors, clears), (fading_mean(errors, 0.1), fading_mean(clears, 0.1))):
        yield table.unfold(_days_ago(error / (clear + DIM), 2))
        yield _days_ago(error.sum(1) / (clear.sum(1) + 0.1 / hours), 2)[record.rows]


def _daily_mean(record: Record, values: Floats) -> Floats:
    """One value for each day, in which a period counts by its clear-sky output."""
    clear = record.sun.clear_share
    return np.bincount(record.rows, values * clear) / (np.bincount(record.rows, clear) + 1e-9)


def _days_ago(values: Floats, days: int) -> Floats:
    """The first days get zeros: any reading of their own would give their outcome away."""
    return np.concatenate([np.zeros_like(values[:days]), values[:-days]])


def _rolling(table: Floats, reach: int) -> Floats:
    """Sums over each period and `reach` more on either side, within the day."""
    totals = np.pad(table, ((0, 0), (reach + 1, reach))).cumsum(axis=1)
    return totals[:, 2 * reach + 1 :] - totals[:, : -2 * reach - 1]
