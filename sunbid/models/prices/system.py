"""What the hourly learners see of the forecasts of the power system's load and output."""

from typing import NamedTuple

import numpy as np

from sunbid.common.periods import Floats
from sunbid.models.daytable import day_mean, fading_mean, lagged, shifted, unusual
from sunbid.models.prices.market import MarketDays

Named = dict[str, Floats]
AFTER_MIDNIGHT = np.exp(-np.arange(24) / 4)
"""How much of the last hour of yesterday still shows in each hour."""


class SystemFeatures(NamedTuple):
    """Features near zero on an ordinary day, and zero where the forecasts are missing."""

    hourly: Named
    daily: Named
    context: list[Floats]
    """Features that only trees can use."""


def system_features(days: MarketDays, base: Floats, scale: Floats) -> SystemFeatures:
    """The features of every day. Those that are prices count from `base`, in units of `scale`."""
    found = SystemFeatures({}, {}, [])
    if days.curves is None:
        return found
    for number, forecast in enumerate(np.moveaxis(days.system, -1, 0)):
        _add_changes(found, f"system {number}", forecast)

    for name, curve in (("slow curve", days.curves.slow), ("quick curve", days.curves.quick)):
        _add_curve(found, name, (curve - base) / scale, (days.filled - curve) / scale)

    tightness = days.curves.tightness
    found.hourly["tighter"] = unusual(tightness, 0.35)
    found.hourly["scarcer"] = unusual(np.maximum(tightness - 1, 0), 0.35)
    found.hourly["more glutted"] = unusual(np.minimum(tightness + 1, 0), 0.35)
    found.hourly["nearer the peak"] = unusual(tightness - tightness.max(axis=1, keepdims=True), 0.35)
    found.hourly["nearer the trough"] = unusual(tightness - tightness.min(axis=1, keepdims=True), 0.35)
    found.daily["tighter"] = day_mean(found.hourly["slow curve"])
    found.context.extend([tightness, day_mean(tightness), tightness - shifted(tightness, -1)])
    return found


def _add_changes(found: SystemFeatures, name: str, forecast: Floats) -> None:
    """How one forecast differs from those behind the recent prices."""
    change = unusual(forecast, 0.35)
    size = 2 * fading_mean(day_mean(abs(change)), 0.02) + 1e-3 * day_mean(abs(np.nan_to_num(forecast))) + 1e-6
    change /= size
    yesterday = np.nan_to_num(lagged(forecast - fading_mean(forecast, 0.35))) / size
    found.hourly.update(
        {
            name: change,
            f"{name}, yesterday": yesterday,
            f"{name}, against the month": unusual(forecast, 0.1) / size,
            f"{name}, next hours": (shifted(change, 1) + shifted(change, 2)) / 2,
            f"{name}, hours before": (shifted(change, -1) + shifted(change, -2)) / 2,
            f"{name}, midnight": lagged(change)[:, -1:] * AFTER_MIDNIGHT,
            f"{name}, shape": np.nan_to_num(forecast - day_mean(forecast)) / size,
        }
    )
    found.daily.update(
        {
            name: day_mean(change),
            f"{name}, yesterday": day_mean(yesterday),
            f"{name}, late": day_mean(yesterday[:, -2:]),
        }
    )
    found.context.append(unusual(forecast, 0.02) / size)


def _add_curve(found: SystemFeatures, name: str, curve: Floats, misses: Floats) -> None:
    """A supply curve's price, and how far the market has lately been from it."""
    misses = np.nan_to_num(misses)
    misses[0] = 0  # The first row stands in for the days before it, and must not give its own prices away.
    yesterday = lagged(misses)
    found.hourly.update(
        {
            name: np.nan_to_num(curve),
            f"{name}, yesterday's miss": yesterday,
            f"{name}, week's miss": fading_mean(yesterday, 0.2),
            f"{name}, month's miss": fading_mean(yesterday, 0.05),
            f"{name}, weekday's miss": (lagged(misses, 7) + lagged(misses, 14)) / 2,
            f"{name}, midnight": yesterday[:, -1:] * AFTER_MIDNIGHT,
        }
    )
    found.daily[name] = day_mean(yesterday)
