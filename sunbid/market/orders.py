"""Limit orders for the day-ahead auction: their lots, ticks and steps, and what the auction makes of them."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, Self

import numpy as np
import pandas as pd

from sunbid.common.periods import Floats
from sunbid.site import Site

Side = Literal["sell", "buy"]

_SAME_PRICE = 1e-6


@dataclass(frozen=True)
class Order:
    """One step of a period's curve. The steps of a period add up."""

    period: int
    """Counted from 0 at local midnight."""
    side: Side
    mwh: float
    """Always positive."""
    limit_price: float
    """The lowest price at which it sells, or the highest at which it buys."""

    @property
    def sign(self) -> int:
        """1 for a sale, and -1 for a purchase."""
        return 1 if self.side == "sell" else -1

    def margin(self, price: float) -> float:
        """How much better than the limit `price` is. Below zero, the order is not filled."""
        margin = self.sign * (price - self.limit_price)
        return 0.0 if abs(margin) < _SAME_PRICE else margin


@dataclass(frozen=True)
class Auction:
    """One day's clearing prices, and how orders that are just at the price are filled."""

    price: Floats
    """NaN where it is not published yet."""
    floor: Floats
    cap: Floats
    share_at_limit: float = 1.0
    """The share that is filled of a sale when the price is on the floor, and of a purchase when it is on the cap."""
    share_at_tie: float = 1.0
    """The share that is filled of any other order whose limit is the clearing price."""
    lot_mwh: float = 0.0

    @classmethod
    def of(cls, site: Site, starts: pd.DatetimeIndex, price: Floats) -> Self:
        market = site.market
        floor, cap = site.price_limits(starts)
        return cls(price, floor, cap, market.fill_share_at_limit, market.fill_share_at_tie, market.lot_mwh)

    def in_full(self) -> Self:
        """The same auction, but every order that is at the clearing price is filled in full."""
        return replace(self, share_at_limit=1.0, share_at_tie=1.0)

    def cleared_mwh(self, orders: Iterable[Order]) -> Floats:
        """Sold less bought in each period, with NaN where the price is not known."""
        cleared = np.where(np.isnan(self.price), np.nan, 0.0)
        for order in orders:
            cleared[order.period] += order.sign * self._filled_mwh(order)
        return cleared.round(6) + 0.0

    def _filled_mwh(self, order: Order) -> float:
        price = float(self.price[order.period])
        margin = order.margin(price)
        if margin != 0:
            return order.mwh if margin > 0 else 0.0
        # At the floor there are more sellers than buyers, and at the cap more buyers than sellers.
        own_limit, other_limit = (self.floor, self.cap) if order.side == "sell" else (self.cap, self.floor)
        if abs(price - other_limit[order.period]) < _SAME_PRICE:
            return order.mwh
        share = self.share_at_limit if abs(price - own_limit[order.period]) < _SAME_PRICE else self.share_at_tie
        if share == 1 or not self.lot_mwh:
            return share * order.mwh
        return float(np.floor(share * order.mwh / self.lot_mwh + 1e-9)) * self.lot_mwh


def volume_at(orders: Iterable[Order], price: float) -> float:
    """The net sale of one period's orders at this clearing price, if none is filled in part."""
    return round(sum(order.sign * order.mwh for order in orders if order.margin(price) >= 0), 6) + 0.0


def price_range(site: Site, starts: pd.DatetimeIndex, forecast_price: Floats) -> tuple[Floats, Floats]:
    """The lowest and the highest limit that an order may have in each period.

    Those are the floor and the cap. An order needs a number even where they are not declared: the lowest is then zero,
    or the day's lowest forecast if that is negative, and the highest is twice the day's highest forecast.
    """
    floor, cap = site.price_limits(starts)
    lowest = np.where(np.isfinite(floor), floor, np.floor(min(forecast_price.min(), 0.0)))
    highest = np.where(np.isfinite(cap), cap, np.ceil(2 * np.abs(forecast_price).max()))
    return lowest, np.maximum(highest, lowest + site.market.price_step)


def limit_in_ticks(price: Floats, side: Side, tick: float) -> Floats:
    """Round limit prices to the exchange's price step: up for a sale, and down for a purchase."""
    ticks = np.ceil(price / tick - 1e-6) if side == "sell" else np.floor(price / tick + 1e-6)
    return (ticks * tick).round(6) + 0.0


def whole_lots(mwh: Floats, lot_mwh: float, most_bought_mwh: Floats | float, most_sold_mwh: Floats | float) -> Floats:
    """The nearest whole lots that stay within both limits. Sales are positive. A lot of 0 allows any amount."""
    if lot_mwh:
        fewest = -np.floor(most_bought_mwh / lot_mwh + 1e-9)
        most = np.floor(most_sold_mwh / lot_mwh + 1e-9)
        mwh = np.clip(np.round(mwh / lot_mwh), fewest, most) * lot_mwh
    return mwh.round(6) + 0.0


def orders_for(period: int, prices: Floats, net_mwh: Floats, highest: float, tick: float) -> list[Order]:
    """The orders that sell `net_mwh[i]`, or buy it if it is negative, from `prices[i]` up to the next price.

    Both arrays rise, and the first price is the lowest allowed. Every purchase then has a lower limit than every
    sale, so the orders cannot trade with each other.
    """
    sold = np.diff(net_mwh.clip(min=0), prepend=0.0).round(6)
    bought = np.diff(net_mwh.clip(max=0), append=0.0).round(6)
    buy_limits = np.append(prices[1:] - tick, highest).round(6)
    purchases = [Order(period, "buy", float(bought[i]), float(buy_limits[i])) for i in np.flatnonzero(bought > 0)]
    sales = [Order(period, "sell", float(sold[i]), float(prices[i])) for i in np.flatnonzero(sold > 0)]
    return purchases + sales


def fewer_steps(orders: list[Order], most: int, expected_price: float, firm_limits: Collection[float]) -> list[Order]:
    """At most `most` orders, which give the same volume at the expected price. `orders` are sorted by their limits.

    Neighbouring orders are merged, starting with the pair that moves the least volume over the least distance in price.
    An order with a firm limit, such as a break-even price, is moved last. If no two can be merged, the order that is
    least likely to be filled is dropped.
    """
    orders = list(orders)

    def is_filled(order: Order) -> bool:
        return order.margin(expected_price) >= 0

    def harm(move: tuple[Order, Order]) -> tuple[bool, float]:
        moved, kept = move
        return moved.limit_price in firm_limits, moved.mwh * abs(moved.limit_price - kept.limit_price)

    while len(orders) > most:
        alike = [(a, b) for a, b in pairwise(orders) if a.side == b.side and is_filled(a) == is_filled(b)]
        if alike:
            moved, kept = min((move for a, b in alike for move in ((a, b), (b, a))), key=harm)
            orders[orders.index(kept)] = replace(kept, mwh=round(kept.mwh + moved.mwh, 6))
            orders.remove(moved)
        else:
            orders.remove(min(orders, key=lambda order: (is_filled(order), order.margin(expected_price))))
    return orders


def is_whole_lots(mwh: float, lot_mwh: float) -> bool:
    """Whether the exchange takes this amount. With a lot of zero it takes any."""
    return not lot_mwh or abs(mwh / lot_mwh - round(mwh / lot_mwh)) <= 1e-6
