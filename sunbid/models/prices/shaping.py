"""From hourly forecasts to a price for each of the market's periods."""

import numpy as np

from sunbid.common.periods import Floats
from sunbid.models.daytable import fading_mean


def within_hours(hourly: Floats, dam: Floats) -> Floats:
    """Hourly prices spread over shorter periods, as the recent days in `dam` were spread about their hourly means.

    Part of that spread follows the slope between the hours, and part recurs at the same time each day.
    """
    parts = dam.shape[1] // 24
    means = dam.reshape(len(dam), 24, parts).mean(axis=-1)
    spread = dam - means.repeat(parts, axis=1)
    slopes = _slopes(means, parts)
    slope_share = np.nansum(spread * slopes) / (np.nansum(slopes**2) + 1e-9)
    recurring = fading_mean(spread - slope_share * slopes, 0.15, doubt=0.5)[-1]
    return hourly.repeat(parts) + slope_share * _slopes(hourly, parts) + recurring


def _slopes(hourly: Floats, parts: int) -> Floats:
    offsets = (np.arange(parts) + 0.5) / parts - 0.5
    return (np.gradient(hourly, axis=-1)[..., None] * offsets).reshape(*hourly.shape[:-1], -1)
