"""The forecasts that a day is planned and controlled on."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.models.forecasts import LEVELS, EnergyForecast, PriceForecast


@dataclass(frozen=True)
class DayForecast:
    """Made once for each day, at gate closure or before, and shared by all strategies."""

    day: date
    starts: pd.DatetimeIndex
    minutes: int
    pv: EnergyForecast
    load: EnergyForecast
    """The load plus the site's own losses. It covers the next day too, into which a consumer's control looks."""
    prices: PriceForecast
    complete: bool = True
    """False if prices or load could not be forecast at all. The plan is then safe, but has no expected net."""

    @cached_property
    def loss_mwh(self) -> Floats:
        """The part of the day's load that is auxiliary consumption and transformer losses."""
        return self.load.learning.get("loss", np.zeros(len(self.starts)))[: len(self.starts)]

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.pv.notes + self.load.notes + self.prices.notes


def certain(values: Floats, model: str = "", notes: tuple[Note, ...] = ()) -> EnergyForecast:
    """A forecast with no spread."""
    return EnergyForecast(values, values[None].repeat(len(LEVELS), axis=0), values[None], model, notes=notes)
