"""How far apart a table's readings are."""

from collections.abc import Callable

import numpy as np

from sunbid.common.errors import InputError
from sunbid.inputs.faults import hint
from sunbid.inputs.reading import Ints

HOUR = 3600
LOGGER_STEP = 300
"""Loggers that write this often keep to no grid, so their readings move to the nearest period."""

_SLACK = 60
_STRETCH = 6
"""This many longer steps in a row are a change of period, and not readings that are missing."""


def common_step(times: Ints) -> int | None:
    """The seconds between readings: the usual step, or a shorter one that part of the file keeps to."""
    steps = np.round(np.diff(np.unique(times).astype(float)) / 60).astype(np.int64) * 60
    near = steps[(steps > 0) & (steps <= HOUR)]
    if not near.size:
        return None
    usual = _mode(near)
    kept = steps[2:][(steps[2:] == steps[1:-1]) & (steps[2:] == steps[:-2]) & (steps[2:] > 0)]
    return int(min([usual, *kept[usual % kept == 0]]))


def on_grid(times: Ints, step: int, place: Callable[[int], str]) -> Ints:
    """The times without their few seconds of jitter. One that lies between two periods is refused."""
    if step <= LOGGER_STEP and HOUR % step == 0:
        phase = np.angle(np.exp(2j * np.pi * (times % step) / step).mean()) / (2 * np.pi) * step
        return np.round((times - phase) / step).astype(np.int64) * step
    phase = _mode((times + 30) // 60 * 60 % step)
    if min(phase, step - phase) <= _SLACK and HOUR % step == 0:
        phase = 0
    snapped = np.round((times - phase) / step).astype(np.int64) * step + phase
    if (stray := np.flatnonzero(abs(snapped - times) > _SLACK)).size:
        raise InputError(
            f"{place(stray[0])}: this time falls between the other readings, which come every {step // 60} minutes. "
            "Mend it, or if readings are shorter and most are missing, give",
            hint("every", "15"),
        )
    return snapped


def lengths_of(times: Ints, step: int, at_end: bool) -> Ints:
    """Each reading's seconds, in a file that may turn from hours to quarter-hours part of the way through."""
    distinct, rows = np.unique(-times if at_end else times, return_inverse=True)
    steps = np.diff(distinct)
    lengths = np.full(len(distinct), step)
    for longer in range(2 * step, HOUR + 1, step):
        if HOUR % longer or (steps == longer).sum() < _STRETCH:
            continue
        fits = steps % longer == 0
        stretches = np.cumsum(~fits)
        long_enough = np.bincount(stretches, steps == longer)[stretches] >= _STRETCH
        chosen = fits & long_enough
        lengths[np.append(chosen, chosen[-1])] = longer
    return lengths[rows]


def _mode(values: Ints) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])
