"""Trades that were really made."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from sunbid.common.periods import Floats

Venue = Literal["day-ahead", "intraday"]


@dataclass(frozen=True)
class Fill:
    """One trade for one delivery period."""

    venue: Venue
    period: int
    """Counted from 0 at local midnight."""
    mwh: float
    """Sold if positive, bought if negative."""
    price: float | None = None
    """The price per MWh. None stands for the venue's published price."""


class PricedFills(NamedTuple):
    """By period, the energy and money of the fills that came with a price of their own."""

    sold_mwh: Floats
    sales: Floats
    bought_mwh: Floats
    purchases: Floats

    @classmethod
    def of(cls, fills: Iterable[Fill], periods: int) -> Self | None:
        """Add up the fills that have a price of their own, or return None if none has."""
        sums = cls(*np.zeros((4, periods)))
        for fill in fills:
            if fill.price is not None:
                energy, money = (sums.sold_mwh, sums.sales) if fill.mwh > 0 else (sums.bought_mwh, sums.purchases)
                energy[fill.period] += abs(fill.mwh)
                money[fill.period] += abs(fill.mwh) * fill.price
        return sums if sums.sold_mwh.any() or sums.bought_mwh.any() else None


def sold_and_bought(mwh: Iterable[float | None]) -> tuple[float, float]:
    """The sum of the sales and that of the purchases, both positive, among volumes in which a purchase is negative."""
    volumes = [volume for volume in mwh if volume]
    return sum(volume for volume in volumes if volume > 0), sum(-volume for volume in volumes if volume < 0)


def net_mwh(fills: Iterable[Fill], periods: int) -> Floats:
    """Sold less bought in each period, with NaN where no fill is on record."""
    total = np.full(periods, np.nan)
    for fill in fills:
        total[fill.period] = np.nan_to_num(total[fill.period]) + fill.mwh
    return total
