"""Which meter readings can be learnt from. All values are shares of capacity."""

import numpy as np
from numpy.typing import NDArray

from sunbid.periods import Floats

_STUCK_HOURS = 3
_NOISE = 0.01
_TOLERANCE = 0.1
_USUAL_RUNS = 5


def faulty(readings: Floats, clear: Floats, minutes: int) -> NDArray[np.bool_]:
    """Readings that are impossible or stuck."""
    impossible = (readings < -_TOLERANCE) | (readings > np.where(clear > 0, 1 + _TOLERANCE, _TOLERANCE / 2))
    return impossible | _stuck(readings, clear, minutes)


def silent(readings: Floats, clear: Floats, rows: NDArray[np.int64]) -> NDArray[np.bool_]:
    """The daylight of days that gave nothing at all: a dead meter, deep snow or an outage that nobody declared."""
    due = np.bincount(rows, clear * (readings <= 0))
    given = np.bincount(rows, (readings > 0) & (clear > 0))
    return ((given == 0) & (due > np.bincount(rows, clear) / 2))[rows] & (clear > 0) & (readings <= 0)


def _stuck(readings: Floats, clear: Floats, minutes: int) -> NDArray[np.bool_]:
    begins = np.flatnonzero(np.append(True, readings[1:] != readings[:-1]))
    lengths, values = np.diff(begins, append=len(readings)), readings[begins]
    suspect = (lengths * minutes >= _STUCK_HOURS * 60) & (values > _NOISE)
    # An inverter at its limit and a meter that rounds both repeat a value too, but they come back to it on other days.
    seen = np.sort(values[values > _NOISE])
    usual = seen.searchsorted(values[suspect], "right") - seen.searchsorted(values[suspect]) >= _USUAL_RUNS
    sunny = np.minimum.reduceat(clear, begins)[suspect] > values[suspect] / 2
    suspect[suspect] = ~(usual & sunny)
    return np.repeat(suspect, lengths)
