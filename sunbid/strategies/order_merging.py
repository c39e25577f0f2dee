"""Fewer orders for a person to enter: merging the steps of the PV quantile that are expected to earn least.

An offer that misses the best PV quantile by `e` MWh is expected to lose, in imbalances,

    (deficit price - surplus price) * density * e**2 / 2

where the density is that of the PV forecast. That loss is averaged over the prices at which the auction may clear. The
steps of the whole day are then merged, cheapest first, for as long as they keep `market.order_gain_share` of what they
are expected to gain. Nothing here depends on the currency or on the size of the plant.

A firm limit, such as a battery's break-even price, never moves. Nor does the volume at the forecast price.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sunbid.common.periods import Floats
from sunbid.market.orders import Order, fewer_steps, price_range
from sunbid.models.forecasts import LEVELS
from sunbid.models.prices.expected import imbalance_given
from sunbid.strategies.context import DayContext

_NARROWEST_BAND_MWH = 1e-3


class Curve(NamedTuple):
    """One period's orders, with a step wherever the best volume changes."""

    steps: list[Order]
    """Sorted by their limits."""
    expected_price: float
    firm_limits: Collection[float]


class _Version(NamedTuple):
    """A period's orders after some merges."""

    orders: list[Order]
    loss: float
    """What they are expected to earn less than the whole curve."""


def merged_orders(context: DayContext, curves: Sequence[Curve], prices: Floats) -> tuple[Order, ...]:
    """The day's orders, with at most `market.order_steps` in a period, and without the steps that earn least.

    Args:
        context: The day's settings and forecasts.
        curves: One for each period.
        prices: Evenly spaced clearing prices, at which the curves are compared.
    """
    market = context.site.market
    capped = [fewer_steps(curve.steps, market.order_steps, curve.expected_price, curve.firm_limits) for curve in curves]
    is_firm = all(step.limit_price in curve.firm_limits for curve in curves for step in curve.steps)
    if is_firm or market.order_gain_share == 1:
        return tuple(order for orders in capped for order in orders)
    lowest, highest = price_range(context.site, context.forecast.starts, context.forecast.prices.dam)
    cleared_at = prices[:, None].clip(lowest, highest)
    weights = _chances(context.forecast.prices.dam, prices) * _loss_per_squared_mwh(context, cleared_at)
    versions = list(map(_ever_fewer, curves, capped, cleared_at.T, weights.T))
    gain = sum(own[-1].loss - own[0].loss for own in versions)
    to_spare = (1 - market.order_gain_share) * gain
    while mergeable := [own for own in versions if len(own) > 1]:
        cheapest = min(mergeable, key=lambda own: own[1].loss - own[0].loss)
        to_spare -= cheapest[1].loss - cheapest[0].loss
        if to_spare < 0:
            break
        del cheapest[0]
    return tuple(order for own in versions for order in own[0].orders)


def _chances(forecast_price: Floats, prices: Floats) -> Floats:
    """The chance that each period (a column) clears between each price (a row) and the next.

    The price forecast has no quantiles. Its error is taken as logistic, and as large as the differences between the
    day's own hours. The first and the last row take all that lies beyond them, as a floor and a cap do.
    """
    deviation = max(float(forecast_price.std()), prices[1] - prices[0])
    scale = deviation * np.sqrt(3) / np.pi
    chance_below = 0.5 + 0.5 * np.tanh((prices[1:, None] - forecast_price) / (2 * scale))
    return np.diff(chance_below, axis=0, prepend=0.0, append=1.0)


def _loss_per_squared_mwh(context: DayContext, cleared_at: Floats) -> Floats:
    """The factor before `e**2` in the loss above, at each price (a row) and in each period (a column)."""
    forecast = context.forecast
    surplus, deficit = np.stack([imbalance_given(forecast.prices, row) for row in cleared_at], axis=1)
    band_mwh = np.maximum(forecast.pv.quantiles[-1] - forecast.pv.quantiles[0], _NARROWEST_BAND_MWH)
    density = (LEVELS[-1] - LEVELS[0]) / band_mwh
    return (deficit - surplus) * density / 2


def _ever_fewer(curve: Curve, orders: list[Order], prices: Floats, weights: Floats) -> list[_Version]:
    """A period's orders, then the best with one order less, and so on until no more can be merged."""
    best_mwh = _volumes(curve.steps, prices)

    def version(orders: list[Order]) -> _Version:
        return _Version(orders, float(weights @ (_volumes(orders, prices) - best_mwh) ** 2))

    versions = [version(orders)]
    while options := list(map(version, _with_one_less(curve, versions[-1].orders))):
        versions.append(min(options, key=lambda option: option.loss))
    return versions


def _with_one_less(curve: Curve, orders: list[Order]) -> Iterator[list[Order]]:
    """Each way to drop an order or to merge two neighbours that keeps the firm limits and the expected volume."""

    def is_filled(order: Order) -> bool:
        return order.margin(curve.expected_price) >= 0

    for place, order in enumerate(orders):
        if not is_filled(order) and order.limit_price not in curve.firm_limits:
            yield orders[:place] + orders[place + 1 :]
    for place, (lower, upper) in enumerate(pairwise(orders)):
        firm = [order.limit_price for order in (lower, upper) if order.limit_price in curve.firm_limits]
        if lower.side == upper.side and is_filled(lower) == is_filled(upper) and len(firm) < 2:
            limit = firm[0] if firm else _limit_between(curve, lower, upper)
            merged = replace(lower, mwh=round(lower.mwh + upper.mwh, 6), limit_price=limit)
            yield [*orders[:place], merged, *orders[place + 2 :]]


def _limit_between(curve: Curve, lower: Order, upper: Order) -> float:
    """The curve's limit that is nearest to the two orders' mean, so that merging brings no new price into the day."""
    mean = (lower.mwh * lower.limit_price + upper.mwh * upper.limit_price) / (lower.mwh + upper.mwh)
    return min((step.limit_price for step in curve.steps), key=lambda limit: abs(limit - mean))


def _volumes(orders: Sequence[Order], prices: Floats) -> Floats:
    """The net sale at each clearing price."""
    volumes = np.zeros(len(prices))
    for order in orders:
        is_filled = prices >= order.limit_price if order.side == "sell" else prices <= order.limit_price
        volumes += order.sign * order.mwh * is_filled
    return volumes
