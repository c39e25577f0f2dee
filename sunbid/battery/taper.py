"""Power that falls near full and near empty (Zinkevych et al., equations 5 to 7), and the energy that it leaves.

Charging and discharging mirror each other. So a charge level is given here as how far it lies `past` the level at which
the power has halved, in the direction of travel. Levels, distances and the `width` are shares of the capacity.
"""

import math
from collections.abc import Callable
from functools import lru_cache

_LEAST_DELIVERED = 0.96
"""A set-point is a steady power that the taper cuts late in the period. It must still give this share of its energy."""
_HALVINGS = 36
_LARGEST_EXPONENT = 300.0


def power_share(past: float, width: float) -> float:
    """The share of the rated power that is left at one moment."""
    return (1 - math.tanh(past / width)) / 2


def level_with_share(share: float, width: float) -> float:
    """The inverse of `power_share`, for a share between 0 and 1."""
    return width * math.atanh(1 - 2 * share)


@lru_cache(maxsize=4096)
def energy_share(past: float, width: float, full_speed: float) -> float:
    """The share of a period's rated energy that can be scheduled, given that the power falls within the period.

    Args:
        past: The level at the period's start.
        width: How gradual the fall is.
        full_speed: How far the level would move in one period at the rated power.
    """

    def can_deliver(share: float) -> bool:
        distance = share * full_speed
        at_full_power = _periods_to_move(past, distance, 1.0, width, full_speed)
        at_steady_power = _periods_to_move(past, _LEAST_DELIVERED * distance, share, width, full_speed)
        return max(at_full_power, at_steady_power) <= 1

    if power_share(past + full_speed, width) > 1 - 1e-9:
        return 1.0
    return largest_allowed(can_deliver, 1.0)


def _periods_to_move(past: float, distance: float, asked_share: float, width: float, full_speed: float) -> float:
    """How long the battery takes to move so far, if it is asked for a steady share of its rated power."""
    end = past + distance
    cut_from = past if asked_share >= 1 else min(max(level_with_share(asked_share, width), past), end)
    steady = (cut_from - past) / asked_share
    # The integral of 1 / power_share, which is 1 + exp(2 * level / width), from `cut_from` to the end.
    opening = math.exp(min(2 * cut_from / width, _LARGEST_EXPONENT))
    closing = math.exp(min(2 * end / width, 2 * _LARGEST_EXPONENT))
    tapered = end - cut_from + width / 2 * (closing - opening)
    return (steady + tapered) / full_speed


def largest_allowed(is_allowed: Callable[[float], bool], most: float) -> float:
    """The largest allowed number from 0 to `most`, by bisection. Control calls this, and must not wait for SciPy."""
    if is_allowed(most):
        return most
    least = 0.0
    for _ in range(_HALVINGS):
        middle = (least + most) / 2
        if is_allowed(middle):
            least = middle
        else:
            most = middle
    return least
