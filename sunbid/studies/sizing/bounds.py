"""The battery that would leave nothing over and nothing short (Zinkevych et al., equations 12 to 17)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sunbid.common.periods import Floats


@dataclass(frozen=True)
class Bounds:
    """Each is enough for the worst day. They ignore prices and losses, so the size that pays is far smaller."""

    charge_power_mw: float
    """Takes in the largest surplus (equation 12)."""
    discharge_power_mw: float
    """Covers the largest deficit (equation 13)."""
    surplus_mwh: float
    """The most that one day has over (equation 14)."""
    energy_for_surplus_mwh: float
    """Stores that within the window of charge (equation 15)."""
    energy_for_mismatch_mwh: float
    """Bridges the largest running gap between output and need (equation 17)."""


def bounds(daily_surplus_mwh: Iterable[Floats], hours: float, window: float) -> Bounds:
    """The bounds for each day's output less its need, in periods of `hours`. `window` is `soc_max` less `soc_min`."""
    days = list(daily_surplus_mwh)
    surplus = max(float(day.clip(min=0).sum()) for day in days)
    return Bounds(
        charge_power_mw=max(float(day.max(initial=0)) for day in days) / hours,
        discharge_power_mw=max(float((-day).max(initial=0)) for day in days) / hours,
        surplus_mwh=surplus,
        energy_for_surplus_mwh=surplus / window,
        energy_for_mismatch_mwh=max(float(np.abs(day.cumsum()).max()) for day in days) / window,
    )
