"""Calendar and cycle ageing of an LFP battery (Shabani, appendix A, after Naumann et al.).

Both fades grow with a square root, of time and of cycles. Under changing stress each carries on from the fade
reached so far, which is the same as adding up their squares.
"""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sunbid.common.periods import Floats
from sunbid.site import Battery

_RATE_AT_25_C = 1.2571e-5
"""Per square root of a second. The paper's equation A3 leaves this factor out."""
_ACTIVATION_K = 17126 / 8.3145
_REST_MWH = 1e-9

Amount = TypeVar("Amount", float, Floats)


@dataclass(frozen=True)
class Ageing:
    """The capacity lost so far, as shares of the capacity when new."""

    calendar_fade: float = 0.0
    cycle_fade: float = 0.0

    @classmethod
    def of(cls, battery: Battery) -> "Ageing":
        """A battery at its stated health. What caused the fade so far is not known, so each kind gets half."""
        return cls((1 - battery.health) / 2, (1 - battery.health) / 2)

    @property
    def health(self) -> float:
        return 1 - self.calendar_fade - self.cycle_fade


def calendar_stress(soc: Floats, temperature_c: float) -> Floats:
    """Fade for each square root of a second spent at `soc` (equation A3)."""
    arrhenius = math.exp(-_ACTIVATION_K * (1 / (temperature_c + 273.15) - 1 / 298.15))
    return _RATE_AT_25_C * arrhenius * (2.8575 * (soc - 0.5) ** 3 + 0.60225)


def cycle_stress(c_rate: Amount, depth: Amount) -> Amount:
    """Fade for each square root of a full equivalent cycle (equation A4, which gives per cent)."""
    return (0.0630 * c_rate + 0.0971) * (4.0253 * (depth - 0.6) ** 3 + 1.0923) / 100


def half_cycles(changes_mwh: Floats) -> list[tuple[float, int]]:
    """The energy and the active periods of each run of charging or of discharging. A rest does not end a run."""
    runs: list[tuple[float, int]] = []
    for change in changes_mwh.tolist():
        if abs(change) > _REST_MWH:
            energy, periods = runs.pop() if runs and runs[-1][0] * change > 0 else (0.0, 0)
            runs.append((energy + change, periods + 1))
    return [(abs(energy), periods) for energy, periods in runs]


def age(
    ageing: Ageing, battery: Battery, capacity_mwh: float, opening_mwh: float, stored_mwh: Floats, hours: float
) -> Ageing:
    """The fade after consecutive periods, each `hours` long, from the stored energy at their ends.

    `capacity_mwh` is the battery's present capacity, and `opening_mwh` its charge before the first period.
    """
    if not battery.is_installed:
        return ageing
    levels = np.concatenate([[opening_mwh], stored_mwh])
    soc = (levels[1:] + levels[:-1]) / (2 * capacity_mwh)
    calendar = float((calendar_stress(soc, battery.temperature_c) ** 2).sum()) * hours * 3600
    changes = levels[1:] - levels[:-1]
    # Self-discharge is no cycling, and must not count as hours of gentle discharge.
    leak = 2 * battery.self_discharge_per_day * hours / 24 * levels[:-1]
    cycled = np.where((changes < 0) & (-changes <= leak), 0.0, changes)
    # Depth and C-rate are shares of today's capacity (section 2.2.3); cycles are counted on the new one (A6).
    cycling = sum(
        cycle_stress(energy / capacity_mwh / (periods * hours), energy / capacity_mwh) ** 2
        * energy
        / (2 * battery.energy_mwh)
        for energy, periods in half_cycles(cycled)
    )
    return Ageing(math.sqrt(ageing.calendar_fade**2 + calendar), math.sqrt(ageing.cycle_fade**2 + cycling))
