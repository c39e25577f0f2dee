"""Rules for forecasts: of the weather, of the plant by a vendor, and of the power system."""

import numpy as np

from sunbid.common.columns import plain_of
from sunbid.common.periods import Floats
from sunbid.screening.reasons import Reason
from sunbid.screening.rules import patterns, pv
from sunbid.screening.rules.patterns import Found
from sunbid.screening.sun import DARK, clear_sky_ceiling
from sunbid.screening.window import Mask, Window, following, previous, usual

VENDOR = "pv_forecast_mwh"
LIGHT = ("ghi_wm2", "direct_wm2", "diffuse_wm2")
AIR = {
    "cloud_pct": (0, 100),
    "temp_c": (-70, 60),
    "humidity_pct": (0, 110),
    "wind_ms": (0, 80),
    "pressure_hpa": (400, 1100),
}
"""What each can be anywhere on earth."""
_LARGEST_STEP = {"temp_c": 15.0, "pressure_hpa": 30.0, "wind_ms": 25.0}
"""The most by which a value can differ from both its neighbours."""
_STALE_SECONDS = 3 * 86_400
_SPOILING_HOURS = 3
_MARKER_SHARE = 15
"""A value above this multiple of full output is a placeholder such as 9999, and does not spoil the rest of its day."""


def impossible_light(window: Window, column: str) -> Found:
    """Radiation, and the vendor's forecast of output."""
    values = window.raw(column)
    if plain_of(column) != VENDOR:
        yield Reason.OUT_OF_RANGE, patterns.outside(values, -20, 1500)
    if window.site.pv is None:
        return
    days = window.days
    share = _share(window, column, values)
    yield Reason.OUT_OF_RANGE, patterns.outside(share, -0.1, 1.5)
    at_night = (days.highest_sine < DARK) & (share > 0.05)
    yield Reason.AT_NIGHT, at_night
    # A day of another plant, scale or time zone shows in some hours only, but is wrong in all of them.
    too_bright = (at_night | (share > 1.5)) & (share < _MARKER_SHARE)
    spoilt = days.total(too_bright) * window.hours >= _SPOILING_HOURS
    yield Reason.SPOILT_DAY, spoilt[days.number] & (share > 0)
    if plain_of(column) == "direct_wm2":
        return  # An overcast day has none.
    no_light = lacks_light(window, column)
    if plain_of(column) == VENDOR and no_light.any():
        no_light &= (window.pv_available >= pv.LEAST_AVAILABLE) & ~_snowed_in(window)
    yield Reason.NO_LIGHT, no_light


def lacks_light(window: Window, column: str) -> Mask:
    """The periods in which no light is forecast although the sun is high."""
    days = window.days
    share = _share(window, column, window.raw(column))
    high_sun = (days.sine > 1.5 * pv.SUN_WELL_UP) & ~np.isnan(share)
    lit = (days.sine > pv.SUN_WELL_UP) & ~np.isnan(share)
    dark_day = (days.highest(np.where(lit, share, np.nan)) <= pv.NOTHING)[days.number]
    return (high_sun & (share <= 0)) | (dark_day & (days.highest_sine > 0))


def doubtful_light(window: Window, column: str) -> Found:
    values = window.possible(column)
    if window.site.pv and plain_of(column) != "direct_wm2":  # Some give direct light on a plane that faces the sun.
        share = _share(window, column, values)
        ceiling = clear_sky_ceiling(window.days.highest_sine)
        yield Reason.ABOVE_CLEAR_SKY, (share > ceiling) & (ceiling < 1)
        raw = _share(window, column, window.raw(column))
        yield Reason.STUCK, patterns.stuck(window, raw, 0.01, 6, raw <= ceiling)
    yield from _stale_or_repeated(window, column)


def impossible_quantile(window: Window, column: str) -> Found:
    if window.site.pv:
        yield Reason.OUT_OF_RANGE, patterns.outside(window.raw(column) / window.full_output_mwh, -0.1, 1.5)


def impossible_air(window: Window, column: str) -> Found:
    values = window.raw(column)
    yield Reason.OUT_OF_RANGE, patterns.outside(values, *AIR[plain_of(column)])
    if plain_of(column) != "cloud_pct":
        yield Reason.ZERO_DAY, patterns.zero_days(window, values)


def doubtful_air(window: Window, column: str) -> Found:
    values = window.possible(column)
    if step := _LARGEST_STEP.get(plain_of(column)):
        rise = values - previous(values)
        fall = values - following(values)
        yield Reason.OUTLIER, (np.minimum(rise, fall) > step) | (np.maximum(rise, fall) < -step)
    yield from _stale_or_repeated(window, column)


def impossible_system(window: Window, column: str) -> Found:
    values = window.raw(column)
    days = window.days
    level = usual(days.highest(values))[days.number]
    # Wind and sun can give nothing for an hour, and many times last week's peak on the next day.
    renewable = column == "system_renewables_forecast_mw"
    yield Reason.ZERO_DAY, patterns.zero_days(window, values)
    yield Reason.OUT_OF_RANGE, (values < 0) | ((level > 0) & (values > (100 if renewable else 5) * level))
    if not renewable:
        yield Reason.OUT_OF_RANGE, (values == 0) | (values < level / 20)


def doubtful_system(window: Window, column: str) -> Found:
    yield from _stale_or_repeated(window, column)


def _stale_or_repeated(window: Window, column: str) -> Found:
    """Forecasts that were issued long ago, or that copy the day before. They are still used, for want of better."""
    days = window.days
    issued = window.known_at(column)
    yield Reason.STALE, days.seconds[days.openings][days.number] - issued > _STALE_SECONDS
    yield Reason.REPEATED_DAY, patterns.repeated_days(window, window.possible(column))


def _share(window: Window, column: str, values: Floats) -> Floats:
    """The values as shares of the plant's capacity, or of full sun."""
    return values / (window.full_output_mwh if plain_of(column) == VENDOR else 1000.0)


def _snowed_in(window: Window) -> Mask:
    """Days on which a vendor may rightly expect nothing: snow is possible, and the plant gave none two days before."""
    peak = window.days.highest(window.raw("pv_mwh")) / window.full_output_mwh
    return (pv.snow_possible(window) & (previous(peak, 2) <= 0.02))[window.days.number]
