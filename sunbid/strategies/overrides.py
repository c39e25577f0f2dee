"""What a trader has fixed by hand for single periods. Every strategy plans and controls around it."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from sunbid.common.periods import Floats

Part = Literal["battery", "bid"]


@dataclass(frozen=True)
class Overrides:
    """One value for each period of a day, and NaN where nothing is fixed."""

    bid_mwh: Floats
    flow_mwh: Floats
    """The battery's: discharge if positive. It is followed as far as the battery's and the grid's limits allow."""
    flow_set_at: Floats
    """The Unix time at which each flow was fixed."""

    @classmethod
    def none(cls, periods: int) -> Self:
        return cls(*np.full((3, periods), np.nan))

    def known_by(self, seconds: float) -> Self:
        later = self.flow_set_at > seconds
        return replace(self, flow_mwh=np.where(later, np.nan, self.flow_mwh)) if later.any() else self

    @property
    def fixed(self) -> list[int]:
        """The periods in which either is fixed."""
        return np.flatnonzero(~np.isnan(self.bid_mwh) | ~np.isnan(self.flow_mwh)).tolist()
