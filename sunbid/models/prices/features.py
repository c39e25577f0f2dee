"""What the day-ahead learners see. Each day's features use only earlier days' prices and its own forecasts.

Prices are taken from the recent mean of the same hour, in units of the recent scatter. So a model carries over
to a new price level, a new cap or another currency.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sunbid.common.periods import Floats
from sunbid.models.calendar import FRIDAY, MONDAY, SATURDAY, SUNDAY
from sunbid.models.daytable import day_mean, fading_mean, lagged, ratio, rolling_highest, shifted, unusual
from sunbid.models.prices.market import MarketDays
from sunbid.models.prices.system import AFTER_MIDNIGHT, Named, system_features

_HOURS = np.arange(24.0)
_NIGHT = slice(0, 6)
_NOON = slice(10, 16)
_EVENING = slice(17, 22)
_LATE = slice(22, 24)
_DAYLIGHT = slice(8, 17)
_COMFORT_C = 15.0
"""Demand rises with the distance from about this temperature, either way."""


class LearningTask(NamedTuple):
    """The features and the target of one regression, for each day and hour."""

    linear: Floats
    """Features on the last axis, near zero on an ordinary day."""
    context: Floats
    """More features, which only trees can use."""
    target: Floats


@dataclass(frozen=True)
class Features:
    """A price is `base + scale * level`. A battery earns on the order of the hours, so `step` is learnt separately."""

    base: Floats
    scale: Floats
    level: LearningTask
    step: LearningTask
    """The level's change from the hour before."""


def features_of(days: MarketDays, wanted: slice = slice(None)) -> Features:
    """The features of the `wanted` ones among `days`."""
    last = lagged(days.filled)
    base = fading_mean(last, 0.35)
    slow = fading_mean(last, 0.1)
    scatter = abs(last - lagged(slow)).mean(axis=1) + 0.2 * last.std(axis=1) + 0.01 * abs(last).mean(axis=1)
    scale = fading_mean(scatter[:, None], 0.1) + 1e-6
    hourly, daily = (
        {name: x / scale for name, x in part.items()} for part in _price_features(days, base, slow, wanted)
    )
    unrest = hourly["unrest"]
    hourly |= _weather_features(days, unrest)
    highest = rolling_highest(last, 21)
    headroom = (highest - last) / np.maximum(abs(highest), scale)
    # A move means something else at the cap, near the floor, and on the way into or out of a weekend.
    move = hourly["yesterday"]
    capped = 1.0 * (headroom < 0.02)
    low = 1.0 * (headroom > 0.85)
    hourly |= {"capped": capped, "low": low, "move to the cap": move * capped, "move to a low": move * low}
    hourly |= {"size of the move": abs(move), "sunnier after a low": hourly["sunnier"] * low}
    for day in (MONDAY, SATURDAY, SUNDAY):
        today = (days.weekday == day)[:, None]
        hourly |= {f"weekday {day}": today * unrest, f"move before weekday {day}": today * move}
        hourly[f"rank on weekday {day}"] = today * hourly["rank"]
    holiday = 2 * days.holiday[:, None].astype(float)
    hourly |= {"holiday": holiday * unrest, "after a holiday": lagged(holiday) * unrest}
    hourly |= {"bridge": 2 * days.bridge[:, None] * unrest, "Friday": (days.weekday == FRIDAY)[:, None] * unrest}
    system = system_features(days, base, scale)
    hourly |= system.hourly

    context = [
        _HOURS,
        days.weekday[:, None],
        days.sun,
        headroom,
        ratio(base, abs(highest).max(axis=1, keepdims=True)),
        base.argsort(axis=1, kind="stable").argsort(axis=1),
        *system.context,
    ]
    shape = _step(base) / scale
    stretches = [*daily.values(), hourly["sunnier day"], *([system.daily["tighter"]] if system.daily else [])]
    step_extras = [shape, *(shape * stretch.clip(-2, 2) for stretch in stretches), daily["day"], daily["late"]]
    step_extras += [hourly[name] for name in ("yesterday", "slow", "weekday", "sunnier")]
    step_context = [*context, _step(days.sun), _step(headroom), hourly["highest"], hourly["rank"]]

    def stacked(*features: NDArray[Any]) -> Floats:
        """Single precision is ample for a forecast, and halves the time of a fit."""
        table = np.empty((len(features), *base[wanted].shape), dtype=np.float32)
        for layer, feature in zip(table, features, strict=True):
            layer[:] = feature[wanted] if feature.ndim == 2 else feature
        return np.ascontiguousarray(np.moveaxis(table, 0, -1))

    by_hour = stacked(*hourly.values())
    target = ((days.dam - base) / scale)[wanted]
    whole = stacked(*daily.values(), *system.daily.values())
    return Features(
        base[wanted],
        scale[wanted],
        LearningTask(np.dstack([by_hour, whole]), stacked(*context), target),
        LearningTask(np.dstack([_step(by_hour), stacked(*step_extras)]), stacked(*step_context), _step(target)),
    )


def _price_features(days: MarketDays, base: Floats, slow: Floats, wanted: slice) -> tuple[Named, Named]:
    """Those that differ by the hour, and those that describe yesterday as a whole.

    The slowest to work out are left at zero on the days that are not `wanted`.
    """
    week = [lagged(days.filled, back) for back in range(1, 8)]
    ordered = np.zeros((*base.shape, len(week)))
    ordered[wanted] = np.sort(np.dstack([day[wanted] for day in week]))
    like_days = np.zeros(base.shape)
    like_days[wanted] = _like_days(days, base, wanted)
    move = week[0] - base
    same_weekday = np.mean([lagged(days.filled, back) for back in (7, 14, 21, 28)], axis=0) - base
    effect_before = lagged(days.weekday_effect)
    hourly = {
        "yesterday": move,
        "yesterday, next hour": shifted(move, 1),
        "yesterday, hour before": shifted(move, -1),
        "two days ago": week[1] - base,
        "three days ago": week[2] - base,
        "last week": week[6] - base,
        "weekday's shape": same_weekday - day_mean(same_weekday),
        "like days": like_days - base,
        "slow": slow - base,
        "slowest": fading_mean(week[0], 0.03) - base,
        "week's lowest": ordered[..., 0] - base,
        "week's median": ordered[..., 3] - base,
        "week's highest": ordered[..., 6] - base,
        "highest": rolling_highest(week[0], 21) - base,
        "weekday": days.weekday_effect,
        "yesterday's weekday": effect_before,
        "recent weekdays": fading_mean(effect_before, 0.35),
        "bend": (shifted(base, 1) + shifted(base, -1) - 2 * base) / 3,
        "slope": shifted(base, 1) - shifted(base, -1),
        "rank": base - day_mean(base),
        "midnight": move[:, -1:] * AFTER_MIDNIGHT,
        "unrest": fading_mean(abs(week[0] - lagged(base)), 0.1),
    }
    daily = {"day": day_mean(move), "late": day_mean(move[:, _LATE]), "trend": day_mean(slow - base)}
    daily |= {
        "night": day_mean(move[:, _NIGHT]),
        "noon": day_mean(move[:, _NOON]),
        "evening": day_mean(move[:, _EVENING]),
    }
    return hourly, daily


def _like_days(days: MarketDays, base: Floats, wanted: slice) -> Floats:
    """The last four weeks' prices, with more weight on days that are recent, as sunny and as much a day off."""
    back = np.arange(1, 29)
    earlier = (np.arange(len(days))[wanted, None] - back).clip(0)
    sun = day_mean(days.sun[:, _DAYLIGHT])[:, 0]
    rest = (days.weekday == SUNDAY) + 0.6 * (days.weekday == SATURDAY)
    unlike = 60 * np.nan_to_num(sun[earlier] - sun[wanted, None]) ** 2 + 2 * (rest[earlier] - rest[wanted, None]) ** 2
    weights = 0.88**back * np.exp(-unlike)
    return ((weights[:, None] @ days.filled[earlier])[:, 0] + 0.1 * base[wanted]) / (
        weights.sum(axis=1, keepdims=True) + 0.1
    )


def _weather_features(days: MarketDays, unrest: Floats) -> Named:
    """How the weather differs from that behind the recent prices; zero where it is unknown."""
    sunnier = 3 * unusual(days.sun, 0.35)
    sunnier_day = np.broadcast_to(day_mean(sunnier[:, _DAYLIGHT]), sunnier.shape)
    return {
        "sunnier": sunnier,
        "sunnier day": sunnier_day,
        "sunnier yesterday": lagged(sunnier),
        "sunnier than the month": 3 * unusual(days.sun, 0.1),
        "sunnier in a restless hour": sunnier * unrest,
        "sunnier day in a restless hour": sunnier_day * unrest,
        "harsher": unusual(abs(days.temp_c - _COMFORT_C), 0.35) / 8,
        "windier": unusual(days.wind_ms, 0.35) / 4,
    }


def _step(table: Floats) -> Floats:
    return table - shifted(table, -1)
