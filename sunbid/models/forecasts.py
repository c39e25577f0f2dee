"""What the forecasters hand over. Plain arrays, so that a plan can store them and control needs no model."""

from dataclasses import dataclass, field

import numpy as np

from sunbid.common.notes import Note
from sunbid.common.periods import Floats

LEVELS = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
"""The probabilities at which quantiles are forecast."""


@dataclass(frozen=True)
class EnergyForecast:
    """PV output or load, in MWh for each period."""

    point: Floats
    quantiles: Floats
    """One row for each of `LEVELS`. Rows never cross."""
    scenarios: Floats
    """Equally likely scenarios, one in each row, which every candidate of the daily choice is judged on."""
    model: str
    """Which model made it, and on data up to when."""
    benchmarks: dict[str, Floats] = field(default_factory=dict)
    """Other forecasts of the same periods, for the accuracy table."""
    learning: dict[str, Floats] = field(default_factory=dict)
    """What `revise` needs to learn from the day so far."""
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True)
class PriceForecast:
    """Expected prices per MWh for each period."""

    dam: Floats
    surplus: Floats
    deficit: Floats
    model: str
    benchmarks: dict[str, Floats] = field(default_factory=dict)
    """Other forecasts of the day-ahead price."""
    learning: dict[str, Floats] = field(default_factory=dict)
    """What `imbalance_given` needs to follow the published day-ahead price, and a PV site's `earned_trust`."""
    notes: tuple[Note, ...] = ()
