"""Several sources' forecasts made into one, so that the learners see the same columns whichever sources a day has.

A new source therefore costs no history, and a late one needs no other model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sunbid.common.columns import DEFAULT_SOURCE, from_source
from sunbid.common.periods import Floats, to_seconds
from sunbid.models.blend import blend_weights, without_small
from sunbid.models.daytable import DayTable, days_ago, fading_sum, known_mean, rolling_sum
from sunbid.models.pv.physical import BLEND, SKY_COLUMNS, USUAL_CLEARNESS, weather_output
from sunbid.models.pv.sun import MILD_AIR_C, MILD_WIND_MS, Sun
from sunbid.models.pv.weather import Weather
from sunbid.screening.rules.forecasts import VENDOR
from sunbid.site.history import AsOf
from sunbid.site.plant import Pv

SPREAD = "spread"
VENDORS_SHARE = "vendors_share"
"""Two columns that a blend adds: how far the sources disagree, and the weight of those that forecast PV itself."""
_FRESH_DAYS = 2
_USELESS_DAYS = 10
"""A forecast of the sky is taken to lose its skill between these numbers of days ahead."""
_SCALE_FORGETTING = 0.03
_SCALE_PRIOR = 1.0
"""A source is taken to need no scaling, with the weight of so many hours of output at capacity."""
_LEAST_MEAN_WEIGHT = 0.05
_JUDGED_DAYS = 28
"""A source whose mean weight over this many days is below `_LEAST_MEAN_WEIGHT` is used only if the others are late."""
_LEAST_WEIGHT = 1e-6
"""Lets a source with no weight give the columns that no other has."""


@dataclass(frozen=True)
class Blend:
    weather: Weather
    """Each column's weighted mean over the sources. With several of the sky, also `BLEND`, `SPREAD` and so on."""
    main: str
    """The source of the sky whose history the models rest on."""
    guesses: dict[str, Floats] = field(default_factory=dict)
    """The first guess of each source in use. This and the staleness are given only beside a `BLEND`."""
    staleness: Floats = field(default_factory=lambda: np.empty(0))


def blend_sources(
    pv: Pv, known: AsOf, table: DayTable, sun: Sun, by_source: Mapping[str, Weather], output: Floats
) -> Blend:
    """Blend the sources' forecasts. Each day's weights rest only on the readings that its own plan had.

    `output` holds the readings as shares of capacity, with NaN for those that are not to be learnt from.
    """
    skies = {source: sky for source, weather in by_source.items() if (sky := sorted(SKY_COLUMNS & weather.keys()))}
    if len(skies) < 2:
        main = next(iter(skies), DEFAULT_SOURCE)
        return Blend(_weighted_columns(by_source, {main: 1.0}), main)

    rows = table.cells // table.shape[1]
    guesses = np.array([_guess(pv, sun, by_source[source]) for source in skies])
    staleness = np.array([_daily_staleness(known, table, source, by_source[source]) for source in skies])
    weights, scales, usual_share = _weights_and_scales(table, sun, guesses, output, staleness, known.period_minutes)
    main_row = _main_row(guesses, weights)
    main = list(skies)[main_row]
    poor = {source for source, own in zip(skies, weights, strict=True) if source != main and not _has_weight(own)}
    in_use = {source: weather for source, weather in by_source.items() if source not in poor}
    if len(poor) == len(skies) - 1 and weights[main_row, -1] > 0.5:
        return Blend(_weighted_columns(in_use, {main: 1.0}), main)

    by_period = weights[:, rows]
    weather = _weighted_columns(in_use, dict(zip(skies, by_period, strict=True)))
    if VENDOR not in skies[main] or skies[main] == [VENDOR]:
        weather.pop(VENDOR, None)  # It tells more than the blend only beside the same source's weather.
    # The blend keeps the main source's bias, which the learners have learnt to correct.
    factors = table.unfold(scales / scales[main_row])
    rescaled = guesses * factors[:-1]
    mean = known_mean(rescaled, weights=by_period)
    weather[BLEND] = mean + usual_share[rows] * (USUAL_CLEARNESS * sun.clear_share * factors[-1] - mean)
    weather[SPREAD] = np.sqrt(known_mean((rescaled - mean) ** 2, weights=by_period))
    vendors_share = by_period[[VENDOR in sky for sky in skies.values()]].sum(axis=0)
    weather[VENDORS_SHARE] = np.where(np.isnan(weather[BLEND]), np.nan, vendors_share)
    guesses_in_use = {source: guess for source, guess in zip(skies, guesses, strict=True) if source in in_use}
    return Blend(weather, main, guesses_in_use, (weights * staleness).sum(axis=0)[rows])


def _main_row(guesses: Floats, weights: Floats) -> int:
    """The row of the main source, which is the one with the longest history.

    A source with no weight gives way to one that has some, if that one's history is at least three quarters as long.
    """
    lengths = np.logical_or.accumulate(~np.isnan(guesses), axis=1).sum(axis=1)
    qualifies = (lengths >= 0.75 * lengths.max()) & np.array([_has_weight(own) for own in weights])
    return int((lengths * qualifies if qualifies.any() else lengths).argmax())


def _has_weight(weights: Floats) -> bool:
    """Whether a source has lately had some weight, on the days that it was given."""
    given = weights[weights > 0][-_JUDGED_DAYS:]
    return bool(len(given) and given.mean() >= _LEAST_MEAN_WEIGHT)


def staleness_of(known: AsOf, starts: pd.DatetimeIndex, columns: Sequence[str]) -> Floats:
    """How stale each period's forecast of the sky is, from 0 to 1, by the latest issued of the columns."""
    if not columns:
        return np.zeros(len(starts))
    issued = np.fmax.reduce([known.known_at(column, starts) for column in columns])
    days_ahead = np.nan_to_num(to_seconds(starts) - issued) / 86400
    return ((days_ahead - _FRESH_DAYS) / (_USELESS_DAYS - _FRESH_DAYS)).clip(0, 1)


def _weights_and_scales(
    table: DayTable, sun: Sun, guesses: Floats, output: Floats, staleness: Floats, minutes: int
) -> tuple[Floats, Floats, Floats]:
    """The sources' weights, which they earn in competition with a forecast of a usual day.

    A poor source would otherwise earn weight only by drawing the blend towards the mean, which the learners do
    without its noise.

    Returns:
        The weights by source and day. The factors that fit each guess to the readings, by source, day and time, with
        those of the usual day last. By day, how far a usual day must stand in because only poor sources came.
    """
    tables = np.array([table.fold(guess) for guess in (*guesses, USUAL_CLEARNESS * sun.clear_share)])
    readings = table.fold(output)
    scales = np.array([_scales(guess, readings, minutes) for guess in tables])
    errors = scales * tables - readings
    offered = ~np.isnan(tables).all(axis=2)
    errors[-1, ~offered[:-1].any(axis=0)] = np.nan
    with_usual = blend_weights(errors, offered, 2, np.pad(staleness, ((0, 1), (0, 0))))
    usual_share = np.interp(with_usual[-1], (0.5, 1), (0, 1))
    weights = without_small(with_usual[:-1] + _LEAST_WEIGHT * offered[:-1])
    return weights + _LEAST_WEIGHT * offered[:-1], scales, usual_share


def _daily_staleness(known: AsOf, table: DayTable, source: str, weather: Weather) -> Floats:
    """A source's staleness at the middle of each day. A day that only repeats the one before is wholly stale."""
    sky = sorted(SKY_COLUMNS & weather.keys())
    begins = table.cells.searchsorted(np.arange(table.shape[0]) * table.shape[1])
    middles = table.starts[begins + table.shape[1] // 2]
    staleness = staleness_of(known, middles, [from_source(column, source) for column in sky])
    totals = np.add.reduceat([weather[column] for column in sky], begins, axis=1)
    repeated = ((totals == np.roll(totals, 1, axis=1)) & (totals > 0)).all(axis=0)
    repeated[0] = False
    return np.where(repeated, 1.0, staleness)


def _guess(pv: Pv, sun: Sun, weather: Weather) -> Floats:
    """One source's first guess, from what it has on each day: its PV forecast, physics on its weather, or both."""
    mild = {"temp_c": MILD_AIR_C, "wind_ms": MILD_WIND_MS}
    air = {name: np.nan_to_num(weather[name], nan=value) for name, value in mild.items() if name in weather}
    each = [guess for guess in (weather_output(pv, sun, weather | air), weather.get(VENDOR)) if guess is not None]
    return known_mean(np.array(each)).clip(0, 1) * (sun.clear_share > 0)


def _scales(guess: Floats, readings: Floats, minutes: int) -> Floats:
    """By day and time, the ratio of the readings to a source's guess at about that time on the days before."""
    both = ~np.isnan(guess + readings)
    read, guessed = (
        days_ago(fading_sum(rolling_sum(np.where(both, values, 0.0), 60 // minutes), _SCALE_FORGETTING), 2)
        for values in (readings, guess)
    )
    prior = _SCALE_PRIOR * 60 / minutes
    return ((read + prior) / (guessed + prior)).clip(0.25, 4)


def _weighted_columns(by_source: Mapping[str, Weather], weights: Mapping[str, Floats | float]) -> Weather:
    blended = {}
    for column in dict.fromkeys(column for weather in by_source.values() for column in weather):
        given = {source: weather[column] for source, weather in by_source.items() if column in weather}
        values = np.array(list(given.values()))
        shares = np.array([np.broadcast_to(weights.get(source, 0.0), values.shape[1]) for source in given])
        blended[column] = known_mean(values, weights=shares + _LEAST_WEIGHT) if len(given) > 1 else values[0]
    return blended
