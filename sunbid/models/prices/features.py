"""What the hourly ridge regressions see. Each day's features use only earlier days' prices and its own forecasts.

Prices are taken from the recent mean of the same hour, in units of the recent scatter. So a model carries over
to a new price level, a new cap or another currency.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sunbid.common.periods import Floats
from sunbid.models.calendar import FRIDAY, MONDAY, SATURDAY, SUNDAY
from sunbid.models.daytable import anomaly, day_mean, fading_mean, lagged, rolling_highest, shifted
from sunbid.models.prices.market import MarketDays

Named = dict[str, Floats]
_PARTS_OF_DAY = {
    "day": slice(0, 24),
    "late": slice(22, 24),
    "night": slice(0, 6),
    "noon": slice(10, 16),
    "evening": slice(17, 22),
}
_AFTER_MIDNIGHT = np.exp(-np.arange(24) / 4)
"""How much of the last hour of yesterday still shows in each hour."""
_DAYLIGHT = slice(8, 17)
_COMFORT_C = 15.0
"""Demand rises with the distance from about this temperature, either way."""


class Regression(NamedTuple):
    features: Floats
    """By day, hour and feature. They are near zero on an ordinary day."""
    target: Floats
    """By day and hour."""


@dataclass(frozen=True)
class Features:
    """A price is `base + scale * level`."""

    base: Floats
    """The recent mean price of each hour."""
    scale: Floats
    """The recent scatter of prices, as a column."""
    level: Regression
    step: Regression
    """The level's change from the hour before."""


def features_of(days: MarketDays) -> Features:
    """The features and the targets of every day."""
    last = lagged(days.filled)
    base = fading_mean(last, 0.35)
    slow = fading_mean(last, 0.1)
    scatter = abs(last - lagged(slow)).mean(axis=1) + 0.2 * last.std(axis=1) + 0.01 * abs(last).mean(axis=1)
    scale = fading_mean(scatter[:, None], 0.1) + 1e-6
    hourly = {name: prices / scale for name, prices in _price_features(days, base, slow).items()}
    hourly |= _weather_features(days, hourly["volatility"])
    hourly |= _cap_features(last, scale, hourly)
    hourly |= _calendar_features(days, hourly)
    move = hourly["yesterday"]
    daily = {name: day_mean(move[:, hours]) for name, hours in _PARTS_OF_DAY.items()}
    daily["trend"] = day_mean(hourly["slow"])
    system_hourly, system_daily = _system_features(days, base, scale)

    # These stretch or flatten the day's usual shape.
    shape = _step(base) / scale
    stretches = [*daily.values(), hourly["sunnier day"]]
    if system_daily:
        stretches.append(system_daily["tighter"])
    of_steps = [shape, *(shape * stretch.clip(-2, 2) for stretch in stretches), daily["day"], daily["late"]]
    of_steps += [hourly[name] for name in ("yesterday", "slow", "weekday", "sunnier")]

    by_hour = [*hourly.values(), *system_hourly.values()]
    target = (days.dam - base) / scale
    level = Regression(_stacked([*by_hour, *daily.values(), *system_daily.values()]), target)
    step = Regression(_stacked([*map(_step, by_hour), *of_steps]), _step(target))
    return Features(base, scale, level, step)


def _stacked(features: list[Floats]) -> Floats:
    """The features on one last axis, through the inverse hyperbolic sine, so that large values cannot dominate a fit.

    Single precision is ample for a forecast, and halves the time of a fit.
    """
    table = np.array(np.broadcast_arrays(*features), dtype=np.float32)
    return np.ascontiguousarray(np.moveaxis(2 * np.arcsinh(table / 2), 0, -1))


def _price_features(days: MarketDays, base: Floats, slow: Floats) -> Named:
    """What earlier days' prices say of each hour, as differences from `base` per MWh."""
    week = [lagged(days.filled, back) for back in range(1, 8)]
    ordered = np.sort(np.dstack(week))
    move = week[0] - base
    same_weekday = np.mean([lagged(days.filled, back) for back in (7, 14, 21, 28)], axis=0) - base
    effect_before = lagged(days.weekday_effect)
    return {
        "yesterday": move,
        "yesterday, next hour": shifted(move, 1),
        "yesterday, hour before": shifted(move, -1),
        "two days ago": week[1] - base,
        "three days ago": week[2] - base,
        "last week": week[6] - base,
        "weekday's shape": same_weekday - day_mean(same_weekday),
        "like days": _like_days(days, base) - base,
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
        "midnight": move[:, -1:] * _AFTER_MIDNIGHT,
        "volatility": fading_mean(abs(week[0] - lagged(base)), 0.1),
    }


def _like_days(days: MarketDays, base: Floats) -> Floats:
    """The last four weeks' prices, with more weight on days that are recent, as sunny and as much a day off."""
    back = np.arange(1, 29)
    earlier = (np.arange(len(days))[:, None] - back).clip(0)
    sun = day_mean(days.sun[:, _DAYLIGHT])[:, 0]
    rest = (days.weekday == SUNDAY) + 0.6 * (days.weekday == SATURDAY)
    unlike = 60 * np.nan_to_num(sun[earlier] - sun[:, None]) ** 2 + 2 * (rest[earlier] - rest[:, None]) ** 2
    weights = 0.88**back * np.exp(-unlike)
    total = (weights[:, None] @ days.filled[earlier])[:, 0]
    return (total + 0.1 * base) / (weights.sum(axis=1, keepdims=True) + 0.1)


def _cap_features(yesterday: Floats, scale: Floats, hourly: Named) -> Named:
    """Yesterday's move means something else in an hour that sat at its cap, or near the floor."""
    highest = rolling_highest(yesterday, 21)
    headroom = (highest - yesterday) / np.maximum(abs(highest), scale)
    capped = 1.0 * (headroom < 0.02)
    low = 1.0 * (headroom > 0.85)
    move = hourly["yesterday"]
    return {
        "capped": capped,
        "low": low,
        "move to the cap": move * capped,
        "move to a low": move * low,
        "size of the move": abs(move),
        "sunnier after a low": hourly["sunnier"] * low,
    }


def _calendar_features(days: MarketDays, hourly: Named) -> Named:
    """The way into and out of weekends and holidays. They move volatile hours most."""
    volatility = hourly["volatility"]
    holiday = 2 * days.holiday[:, None].astype(float)
    features = {
        "holiday": holiday * volatility,
        "after a holiday": lagged(holiday) * volatility,
        "bridge": 2 * days.bridge[:, None] * volatility,
        "Friday": (days.weekday == FRIDAY)[:, None] * volatility,
    }
    for weekday in (MONDAY, SATURDAY, SUNDAY):
        today = (days.weekday == weekday)[:, None]
        features[f"weekday {weekday}"] = today * volatility
        features[f"move before weekday {weekday}"] = today * hourly["yesterday"]
        features[f"rank on weekday {weekday}"] = today * hourly["rank"]
    return features


def _weather_features(days: MarketDays, volatility: Floats) -> Named:
    """How the weather differs from that behind the recent prices; zero where it is unknown."""
    sunnier = 3 * anomaly(days.sun, 0.35)
    sunnier_day = np.broadcast_to(day_mean(sunnier[:, _DAYLIGHT]), sunnier.shape)
    return {
        "sunnier": sunnier,
        "sunnier day": sunnier_day,
        "sunnier yesterday": lagged(sunnier),
        "sunnier than the month": 3 * anomaly(days.sun, 0.1),
        "sunnier in a volatile hour": sunnier * volatility,
        "sunnier day in a volatile hour": sunnier_day * volatility,
        "harsher": anomaly(abs(days.temp_c - _COMFORT_C), 0.35) / 8,
        "windier": anomaly(days.wind_ms, 0.35) / 4,
    }


def _system_features(days: MarketDays, base: Floats, scale: Floats) -> tuple[Named, Named]:
    """What the forecasts of the power system say of each hour, and of the whole day. Zero where they are missing."""
    hourly: Named = {}
    daily: Named = {}
    if days.curves is None:
        return hourly, daily
    for number, forecast in enumerate(np.moveaxis(days.system, -1, 0)):
        changes = _changes_in(forecast)
        hourly |= {f"system {number}, {name}": values for name, values in changes.items()}
        daily[f"system {number}"] = day_mean(changes["change"])
        daily[f"system {number}, yesterday"] = day_mean(changes["yesterday"])
        daily[f"system {number}, late"] = day_mean(changes["yesterday"][:, _PARTS_OF_DAY["late"]])
    for kind, curve in (("slow curve", days.curves.slow), ("quick curve", days.curves.quick)):
        features = _curve_features((curve - base) / scale, (days.filled - curve) / scale)
        hourly |= {f"{kind}, {name}": values for name, values in features.items()}
        daily[kind] = day_mean(features["yesterday's error"])

    tightness = days.curves.tightness
    hourly["tighter"] = anomaly(tightness, 0.35)
    hourly["more scarcity"] = anomaly(np.maximum(tightness - 1, 0), 0.35)
    hourly["less surplus"] = anomaly(np.minimum(tightness + 1, 0), 0.35)
    hourly["nearer the peak"] = anomaly(tightness - tightness.max(axis=1, keepdims=True), 0.35)
    hourly["nearer the trough"] = anomaly(tightness - tightness.min(axis=1, keepdims=True), 0.35)
    daily["tighter"] = day_mean(hourly["slow curve, price"])
    return hourly, daily


def _changes_in(forecast: Floats) -> Named:
    """How one forecast of the system differs from those behind the recent prices, in units of its usual change."""
    change = anomaly(forecast, 0.35)
    size = 2 * fading_mean(day_mean(abs(change)), 0.02) + 1e-3 * day_mean(abs(np.nan_to_num(forecast))) + 1e-6
    change /= size
    return {
        "change": change,
        "yesterday": np.nan_to_num(lagged(forecast - fading_mean(forecast, 0.35))) / size,
        "against the month": anomaly(forecast, 0.1) / size,
        "next hours": (shifted(change, 1) + shifted(change, 2)) / 2,
        "hours before": (shifted(change, -1) + shifted(change, -2)) / 2,
        "midnight": lagged(change)[:, -1:] * _AFTER_MIDNIGHT,
        "shape": np.nan_to_num(forecast - day_mean(forecast)) / size,
    }


def _curve_features(price: Floats, errors: Floats) -> Named:
    """A supply curve's price, and how far the market has lately been from it."""
    errors = np.nan_to_num(errors)
    errors[0] = 0  # The first row stands in for the days before it, and must not give its own prices away.
    yesterday = lagged(errors)
    return {
        "price": np.nan_to_num(price),
        "yesterday's error": yesterday,
        "week's error": fading_mean(yesterday, 0.2),
        "month's error": fading_mean(yesterday, 0.05),
        "weekday's error": (lagged(errors, 7) + lagged(errors, 14)) / 2,
        "midnight": yesterday[:, -1:] * _AFTER_MIDNIGHT,
    }


def _step(table: Floats) -> Floats:
    """Each hour less the hour before."""
    return table - shifted(table, -1)
