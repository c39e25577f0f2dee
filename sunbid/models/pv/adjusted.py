"""The first guess, adjusted to the plant by its own readings. It needs no training, so it works from the second day.

Physics knows neither the plant's real size, direction and shade, nor a weather model's idea of a clear sky. The
plant's best recent readings show the first, and the brightest recent forecasts the second. All values are shares of
capacity, and a day's use only the readings of whole days that its own plan had.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sunbid.common.periods import Floats
from sunbid.models.daytable import days_ago, fading_sum, rolling_highest, rolling_sum
from sunbid.models.pv.record import EARLIER_SKY, Mask, Record
from sunbid.models.pv.sun import LOW_SUN_OFFSET

_CLEAR_DAY_WINDOW = 30
_PHYSICS_DAYS = 2
"""Physics counts for as much as this many days of readings."""
_USUAL_SHARE = 0.8
"""The median day's output, as a share of a clear day's."""
_SKY_PERSISTENCE = 0.5
"""The share of one day's departure from the usual sky that the next day is taken to keep, until readings tell."""
_FORGETTING = 0.05
"""In the regression, each day back weighs this share less."""
_PENALTY = 0.6


class Adjusted(NamedTuple):
    median: Floats
    """The adjusted guess itself."""
    clear_day: Floats
    """What the plant makes on a clear day."""
    brightness: Floats
    """The first guess, as a share of what it is on a clear day."""


def adjusted_guess(record: Record) -> Adjusted:
    """The adjusted guess for every period of the record: a starting value, plus a regression's correction of it."""
    clear = record.sun.clear_share
    guess = np.nan_to_num(record.guess)
    clear_day, weight_of_readings = _clear_day(record)
    brightness, nearby = _brightness(record)
    sky = record.sky_columns
    if sky:
        whole_day = record.daily_mean(brightness)[record.rows]
        # A vendor has fitted its forecast to the plant already.
        weight = weight_of_readings * np.interp(record.vendors_share, (0, 1), (1.0, 0.3))
        prior = guess + weight * (0.95 * clear_day * (nearby + whole_day) / 2 - guess)
        eastward = np.sin(np.radians(record.sun.azimuth)) * np.cos(np.radians(record.sun.elevation))
        terms = [prior, guess * eastward / 2, clear_day * nearby - guess, clear_day * whole_day**2 - prior]
        terms.append(0.7 * clear_day - prior)
    else:
        prior = guess + weight_of_readings * (_USUAL_SHARE * clear_day - guess)
        terms = [clear_day / 2]
        if EARLIER_SKY in record.weather:
            earlier = record.weather[EARLIER_SKY][record.day_begins]
            as_bright = earlier / (rolling_highest(earlier[:, None], 21)[:, 0] + 0.01)
            terms.append(clear_day * (as_bright[record.rows] - _USUAL_SHARE))
            prior = prior + _SKY_PERSISTENCE * terms[-1]
    median = prior + _correction(record, np.array(terms).T, record.output - prior)
    median += record.staleness * (_USUAL_SHARE * clear_day - median)
    return Adjusted(median.clip(0, 1) * (clear > 0), clear_day, brightness)


def _clear_day(record: Record) -> tuple[Floats, Floats]:
    """The plant's clear-day output at each time, and how far readings have replaced physics in it, from 0 to 1."""
    table = record.table
    clear = record.sun.clear_share
    clearness = (record.output + LOW_SUN_OFFSET) / (clear + LOW_SUN_OFFSET)
    ratios = np.nan_to_num(table.fold(np.where(record.left_out, np.nan, clearness)))
    padded = np.pad(days_ago(ratios, 2).astype(np.float32), ((_CLEAR_DAY_WINDOW - 1, 0), (0, 0)))
    month = np.sort(sliding_window_view(padded, _CLEAR_DAY_WINDOW, axis=0))
    days = (month > 0).sum(axis=-1)
    # With enough days the very best is passed over, as the edge of a cloud can outshine a clear sky.
    best = np.where(days > 8, month[..., -2], month[..., -1])
    weight_of_readings = days / (days + _PHYSICS_DAYS)
    clear_day = table.unfold(1 + weight_of_readings * (best - 1)) * (clear + LOW_SUN_OFFSET) - LOW_SUN_OFFSET
    return clear_day.clip(0, 1) * (clear > 0), table.unfold(weight_of_readings)


def _brightness(record: Record) -> tuple[Floats, Floats]:
    """The first guess as a share of the brightest recent days': in each period, and over the five hours around it."""
    table = record.table
    reach = 2 * 60 // record.minutes
    clears = np.nan_to_num(table.fold(record.sun.clear_share))
    clearness = np.nan_to_num(table.fold(record.guess)) / (clears + LOW_SUN_OFFSET)
    # The first few days may all have been dull, so physics sets a floor that fades.
    floor = clears / (clears + LOW_SUN_OFFSET) * np.exp(np.cumsum(clearness.any(axis=1)) / -10)[:, None]
    brightness = clearness / (np.maximum(rolling_highest(clearness, 21), floor) + 0.01)
    nearby = rolling_sum(brightness * clears, reach) / (rolling_sum(clears, reach) + 1e-3)
    return table.unfold(brightness), table.unfold(nearby)


def _correction(record: Record, terms: Floats, errors: Floats) -> Floats:
    """Each day's `errors`, as predicted from its `terms` by a ridge regression on the days before it.

    The regression is reweighted by Huber's rule, so that it aims at the median and not at the mean.
    """
    lit: Mask = record.sun.clear_share > 0
    rows = record.rows[lit]
    terms = terms[lit]
    errors = np.nan_to_num(errors[lit])
    count = terms.shape[1]
    ordinary = 0.1 * (record.sun.clear_share[lit] + LOW_SUN_OFFSET)
    products = (terms[:, :, None] * np.c_[terms, errors][:, None]).reshape(len(terms), count * (count + 1))
    days, begins = np.unique(rows, return_index=True)
    usable = record.learnable[lit] * record.minutes / 60
    weights = usable
    correction = np.zeros(len(lit))
    for _ in range(3 if len(rows) else 0):
        sums = np.zeros((record.today + 1, products.shape[1]))
        sums[days] = np.add.reduceat(products * weights[:, None], begins)
        sums = days_ago(fading_sum(sums, _FORGETTING), 2).reshape(-1, count, count + 1)
        coefficients = np.linalg.solve(sums[..., :-1] + _PENALTY * np.eye(count), sums[..., -1:])
        correction[lit] = (terms * coefficients[rows, :, 0]).sum(axis=1)
        weights = 1.5 * usable / np.maximum(abs(errors - correction[lit]) / ordinary, 1)
    return correction
