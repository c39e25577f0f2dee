"""What the ledger must know of a site's agreements, period by period: contracts, reserves and the green tariff."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.battery.reserve import HeldReserve
from sunbid.common.periods import Floats, clock_hours, day_periods, local_day, month_end, to_seconds
from sunbid.settlement.green_tariff import BuyerFigures, GreenDay
from sunbid.site import Site
from sunbid.site.history import AsOf

_CALL_TOLERANCE = 0.05
"""A call counts as met unless more than this share of it is missing."""


@dataclass(frozen=True)
class HourlyTariff:
    """What each period's hour adds to the network tariff, per MWh."""

    taken: Floats
    given: Floats

    def __getitem__(self, periods: slice) -> "HourlyTariff":
        return HourlyTariff(self.taken[periods], self.given[periods])


class Delivery(NamedTuple):
    """One contract's energy in each period, at `price_per_mwh` plus `index_share` of the day-ahead price."""

    mwh: Floats
    """Sold if positive, bought if negative."""
    price_per_mwh: float
    index_share: float


class Activation(NamedTuple):
    """The energy that the grid operator called from a reserve."""

    mwh: Floats
    """Upward less downward."""
    price: Floats
    """The balancing price of that direction, with NaN where none is given."""
    owed_mwh: Floats
    """The part of the call that lies within the promised power. It is never negative."""

    def shortfall_mwh(self, flow_mwh: Floats, planned_mwh: Floats, imbalance_mwh: Floats | None) -> Floats:
        """How much of what was owed was not delivered.

        A call is met if the battery gave it on top of its plan, or if the meter shows it on top of the position.

        Args:
            flow_mwh: The battery's discharge less its charge.
            planned_mwh: The same, as it was planned.
            imbalance_mwh: The delivery less the position and the call. A consumer has no position, and gives None. Its
                call is then counted from its plan or from rest, whichever asks less of the battery.
        """
        side = np.sign(self.mwh)
        if imbalance_mwh is None:
            delivered = side * flow_mwh - np.minimum(side * planned_mwh, 0.0)
        else:
            delivered = np.fmax(side * (flow_mwh - planned_mwh), side * (imbalance_mwh + self.mwh))
        return np.maximum(self.owed_mwh - delivered, 0.0)

    def is_unmet(self, shortfall_mwh: Floats) -> NDArray[np.bool_]:
        return shortfall_mwh > _CALL_TOLERANCE * self.owed_mwh


@dataclass(frozen=True)
class Terms:
    """The agreements that hold in the periods being settled. The default is a site that has none."""

    hours: float = 1.0
    """The length of a period."""
    month_share: Floats | float = 0.0
    """The part of the monthly fee that each period bears."""
    peak_mwh: float = 0.0
    """The month's highest import before these periods."""
    deliveries: tuple[Delivery, ...] = ()
    reserve: HeldReserve | None = None
    activation: Activation | None = None
    green: GreenDay | None = None
    hourly_tariff: HourlyTariff | None = None


def terms_of_day(
    site: Site,
    starts: pd.DatetimeIndex,
    minutes: int,
    reserve: HeldReserve | None,
    peak_mwh: float = 0.0,
    known: AsOf | None = None,
) -> Terms:
    """Gather the agreements that hold on one delivery day.

    Args:
        site: The settings with the contracts and the green tariff.
        starts: The starts of the periods to settle, all in that day.
        minutes: The length of a period.
        reserve: The reserve that the battery held, if any.
        peak_mwh: The month's highest import in a period before these.
        known: The history. Without it, as in a plan, no reserve is called and the Buyer's figures are missing.
    """
    day = local_day(datetime.fromtimestamp(to_seconds(starts).item(0), UTC), site.timezone)
    tariff = site.green_tariff_on(day)
    return Terms(
        hours=minutes / 60,
        month_share=1 / month_end(day).day / len(day_periods(day, site.timezone, minutes)),
        peak_mwh=peak_mwh,
        deliveries=deliveries(site, starts, minutes),
        reserve=reserve,
        activation=activation(reserve, known, starts) if known else None,
        green=GreenDay(tariff, BuyerFigures.read(known, starts)) if tariff else None,
        hourly_tariff=hourly_tariff(site, starts),
    )


def hourly_tariff(site: Site, starts: pd.DatetimeIndex) -> HourlyTariff | None:
    """`network_tariff_by_hour` in each period, by the local clock and the day's rates. None if the site has none."""
    if not site.market.has_hourly_tariff:
        return None
    hours = clock_hours(starts, site.timezone).astype(int)
    tariff = HourlyTariff(np.zeros(len(starts)), np.zeros(len(starts)))
    for market, periods in site.rate_spans(starts):
        if market.network_tariff_by_hour:
            tariff.taken[periods] = np.array(market.network_tariff_by_hour)[hours[periods]]
            if market.network_tariff_basis == "throughput" and market.network_tariff_sell_per_mwh is None:
                tariff.given[periods] = tariff.taken[periods]
    return tariff


def deliveries(site: Site, starts: pd.DatetimeIndex, minutes: int) -> tuple[Delivery, ...]:
    """The energy and price of each contract that is in force in any of these periods."""
    found = []
    for contract in site.contracts:
        if (holds := contract.holds_in(starts, site.timezone)).any():
            mwh = contract.mw * minutes / 60 * (1 if contract.side == "sell" else -1)
            found.append(Delivery(np.where(holds, mwh, 0.0), contract.price_per_mwh, contract.index_share))
    return tuple(found)


def contracted_mwh(site: Site, starts: pd.DatetimeIndex, minutes: int) -> Floats:
    """The net sale under bilateral contracts in each period."""
    return sum((delivery.mwh for delivery in deliveries(site, starts, minutes)), np.zeros(len(starts)))


def activation(reserve: HeldReserve | None, known: AsOf, starts: pd.DatetimeIndex) -> Activation | None:
    """The energy activated in the periods in which a reserve was held, or None. No record means no activation."""
    if reserve is None:
        return None
    up = np.abs(np.nan_to_num(known.values("reserve_up_mwh", starts)))
    down = np.abs(np.nan_to_num(known.values("reserve_down_mwh", starts)))
    mwh = np.where(reserve.held, up - down, 0.0)
    if not mwh.any():
        return None
    price = np.where(mwh > 0, known.values("bm_up_price", starts), known.values("bm_down_price", starts))
    return Activation(mwh, price, np.abs(mwh.clip(-reserve.down_mwh, reserve.up_mwh)))
