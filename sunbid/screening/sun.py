"""The sun's position, good to a few minutes, and the most that a plant can produce under it.

pvlib is exact, but importing it takes longer than a set-point may.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sunbid.common.periods import Floats

DARK = -0.1
"""The sine of the sun's height at the end of civil twilight, six degrees below the horizon."""


class SolarTime(NamedTuple):
    from_noon: Floats
    """Hours after solar noon."""
    sine: Floats
    """The sine of the sun's height above the horizon."""
    day: Floats
    """A number that changes at solar midnight."""


def solar_time(seconds: NDArray[np.int64], latitude: float, longitude: float) -> SolarTime:
    """The sun at these Unix times."""
    season = 2 * np.pi * ((seconds / 86_400 - 79.5) / 365.2425 % 1)
    equation_of_time = (9.87 * np.sin(2 * season) - 7.53 * np.cos(season) - 1.5 * np.sin(season)) / 60
    days, hours = np.divmod(seconds / 3600 + longitude / 15 + equation_of_time, 24)
    declination = np.radians(23.44) * np.sin(season)
    north = np.radians(latitude)
    sine = np.sin(north) * np.sin(declination) - np.cos(north) * np.cos(declination) * np.cos(hours * np.pi / 12)
    return SolarTime(hours - 12, sine, days)


def highest_sine(seconds: NDArray[np.int64], minutes: int, latitude: float, longitude: float) -> Floats:
    """The sine of the sun's height at the brighter end of each period that starts at `seconds`."""
    return np.maximum(
        solar_time(seconds, latitude, longitude).sine, solar_time(seconds + 60 * minutes, latitude, longitude).sine
    )


def clear_sky_ceiling(sine: Floats) -> Floats:
    """The share of its capacity that no plant passes, whatever its tilt, trackers or spare panels.

    It allows a tenth at sunrise, for twilight and a clock that is a little out, and all from 13 degrees up.
    """
    return np.clip(0.1 + 4 * sine, 0.05, 1.1)


def daily_shifts(middles: NDArray[np.int64], light: Floats, minutes: int, latitude: float, longitude: float) -> Floats:
    """For each whole day with some light, the hours by which its middle comes after solar noon.

    `light` is output or radiation in the periods whose `middles` are given, with no gaps marked.
    """
    sun = solar_time(middles, latitude, longitude)
    light = light.clip(min=0)
    days = (sun.day - sun.day.min()).astype(int)
    peaks = np.zeros(days.max() + 1)
    np.maximum.at(peaks, days, light)
    usable = (np.bincount(days) * minutes >= 23 * 60) & (peaks > 0.2 * np.quantile(peaks, 0.9))
    # Clipped this low, a day's shape is just its first and last light, whatever the clouds or the panels' aspect.
    lit = np.minimum(light, 0.1 * peaks[days])
    angle = sun.from_noon * np.pi / 12
    middle = np.arctan2(np.bincount(days, lit * np.sin(angle)), np.bincount(days, lit * np.cos(angle)))
    return middle[usable] * 12 / np.pi
