"""From a period's supply curve to the few orders that an exchange takes."""

from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sunbid.common.periods import Floats
from sunbid.market.orders import Order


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
