"""One size's whole life, carried forward from the days on which it was run."""

import math
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.periods import Floats
from sunbid.site import Site
from sunbid.studies.economics import DAYS_A_YEAR, Appraisal, OwnersCase, appraise, economics_of, owners_cases
from sunbid.studies.intervals import gain_interval

_LONGEST_LIFE_YEARS = 25


@dataclass(frozen=True, eq=False)
class SizedLife:
    """Every day of the life earns what the mean day of the run did, in proportion to the capacity that is left."""

    site: Site
    first_day: date
    """The first day of the run, on which the life begins too."""
    days_run: int
    closing_health: float
    trading_gain: pd.Series
    """What each settled day gained over having no battery, with no reserve held."""
    reserve_gain: pd.Series
    """What holding the reserves added to that: their fees, less the trading that they cost."""

    @cached_property
    def daily_gain(self) -> Floats:
        """The gain on each day of the life. Reserves add to it in proportion to the fees contracted for that day."""
        fees = self._contracted_fees(self.first_day.toordinal() + np.arange(len(self._health)))
        fees_run = self._contracted_fees(np.array([day.toordinal() for day in self.reserve_gain.index])).sum()
        gain_per_fee = self.reserve_gain.sum() / fees_run if fees_run else 0.0
        return self.trading_gain.mean() * self._health + gain_per_fee * fees

    @cached_property
    def appraisal(self) -> Appraisal:
        return appraise(economics_of(self.site), self.site.battery, self.daily_gain)

    @cached_property
    def owners_cases(self) -> tuple[OwnersCase, ...]:
        return owners_cases(economics_of(self.site), self.site.battery, self.daily_gain)

    def clearly_beats(self, other: "SizedLife") -> bool:
        """Whether its NPV is higher over the whole 95% interval that resampling the run's weeks gives.

        It never is on fewer than four weeks, which have no interval.
        """
        lead_by_day = self._npv_by_day - other._npv_by_day
        lowest_sum = gain_interval(lead_by_day.to_frame())[0, 0]
        return bool(lowest_sum > 0)

    @cached_property
    def _npv_by_day(self) -> pd.Series:
        """The NPV that it would have if every day traded like that day of the run."""
        one_more = appraise(economics_of(self.site), self.site.battery, self.daily_gain + self._health)
        npv_per_daily_gain = one_more.npv - self.appraisal.npv
        return self.appraisal.npv + npv_per_daily_gain * (self.trading_gain - self.trading_gain.mean())

    @cached_property
    def _health(self) -> Floats:
        """The health on each day of the life. Under steady use, both kinds of fade grow with the root of time."""
        fade_rate = (1 - self.closing_health) / math.sqrt(self.days_run)
        days = math.ceil(((1 - economics_of(self.site).end_of_life_soh) / fade_rate) ** 2)
        return 1 - fade_rate * np.sqrt(np.arange(min(days, _LONGEST_LIFE_YEARS * DAYS_A_YEAR)))

    def _contracted_fees(self, ordinals: NDArray[np.int64]) -> Floats:
        fees = np.zeros(len(ordinals))
        for reserve in self.site.reserves:
            holds = (reserve.from_day.toordinal() <= ordinals) & (ordinals <= reserve.to_day.toordinal())
            hours = len(reserve.hours or range(24))
            fees += holds * hours * reserve.price_per_mw_hour * max(reserve.up_mw, reserve.down_mw)
        return fees
