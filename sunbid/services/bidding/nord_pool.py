"""A day's priced orders as Nord Pool's sheet of curves, with prices across and periods down."""

from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sunbid.common.notes import Note
from sunbid.common.periods import span_periods
from sunbid.market.orders import Order, price_range, volume_at
from sunbid.models.forecasts import DayForecast
from sunbid.services.bidding.order_files import Cell, csv_text
from sunbid.site import Site

_MOST_STEPS = 99
"""A curve may have 200 points: its two ends, and two for each step."""
_EURO_PRICE_LIMITS = (-500.0, 4000.0)
_OUTSIDE_THE_AUCTION = ("Europe/Kyiv", "Europe/Kiev")
"""Ukraine has an auction of its own, so its sites keep their own day."""


def nord_pool_csv(site: Site, forecast: DayForecast, orders: Sequence[Order]) -> str:
    """The curves in MW, with buying positive. Every cell is filled, because Nord Pool reads an empty one as zero.

    Nord Pool draws straight lines between the points, so each step takes two that are one price step apart.
    """
    low, high = _price_limits(site, forecast)
    tick = site.market.price_step
    orders = _on_shared_steps(orders, low, high, tick)
    steps = _step_prices(orders, low, high, tick)
    prices = sorted({low, high, *steps, *(round(step - tick, 6) for step in steps)})
    rows: list[list[Cell]] = []
    for number, period in enumerate(forecast.starts.get_indexer(_auction_periods(site, forecast)), 1):
        curve = [order for order in orders if order.period == period]
        rows.append([number, *(-volume_at(curve, price) * 60 / forecast.minutes for price in prices)])
    return csv_text(site, ["period", *prices], rows)


def nord_pool_notes(site: Site, forecast: DayForecast, orders: Sequence[Order]) -> Iterator[Note]:
    """Where the sheet cannot say what `orders.csv` says."""
    in_auction = forecast.starts.isin(_auction_periods(site, forecast))
    if left_out := sum(not in_auction[order.period] for order in orders):
        yield Note(
            "Nord Pool's day begins at 00:00 CET, and the site's does not. Orders left out of its sheet: {count}.",
            {"count": left_out},
        )
    shared = _on_shared_steps(orders, *_price_limits(site, forecast), site.market.price_step)
    if moves := [abs(new.limit_price - old.limit_price) for old, new in zip(orders, shared, strict=True) if new != old]:
        yield Note(
            "Nord Pool's sheet takes 200 prices, so some of its limits are up to {most} stricter. Orders: {count}.",
            {"most": round(max(moves), 2), "count": len(moves)},
            warning=False,
        )


def _auction_periods(site: Site, forecast: DayForecast) -> pd.DatetimeIndex:
    """Nord Pool's period 1 begins at 00:00 CET, also in Finland and the Baltic states."""
    zone = site.timezone if site.timezone in _OUTSIDE_THE_AUCTION else "Europe/Oslo"
    return span_periods(forecast.day, forecast.day, zone, forecast.minutes)


def _price_limits(site: Site, forecast: DayForecast) -> tuple[float, float]:
    """The exchange's lowest and highest price, which every curve must include."""
    if site.order_files.nord_pool_price_limits:
        return site.order_files.nord_pool_price_limits
    lowest, highest = price_range(site, forecast.starts, forecast.prices.dam)
    if site.currency != "EUR":
        return float(lowest.min()), float(highest.max())
    declared = np.concatenate([*site.price_limits(forecast.starts), _EURO_PRICE_LIMITS])
    declared = declared[np.isfinite(declared)]
    return float(declared.min()), float(declared.max())


def _step_price(order: Order, tick: float) -> float:
    """The lowest price at which the net sale is larger by this order: where a sale begins, or a purchase has ended."""
    return round(order.limit_price + (tick if order.side == "buy" else 0), 6)


def _step_prices(orders: Sequence[Order], low: float, high: float, tick: float) -> list[float]:
    """The prices at which any period's curve has a step. An order that takes any price makes none."""
    return sorted({price for order in orders if low < (price := _step_price(order, tick)) <= high})


def _on_shared_steps(orders: Sequence[Order], low: float, high: float, tick: float) -> list[Order]:
    """The orders with no more step prices than a curve may have, since all periods share the sheet's columns.

    The price whose loss moves the least money is dropped first. Its sales move up to the next price and its purchases
    down to the one before, so nothing is ever traded at a worse price than its limit.
    """
    prices = _step_prices(orders, low, high, tick)
    sold = dict.fromkeys(prices, 0.0)
    bought = dict.fromkeys(prices, 0.0)
    for order in orders:
        if (price := _step_price(order, tick)) in sold:
            (sold if order.side == "sell" else bought)[price] += order.mwh
    while len(prices) > _MOST_STEPS:
        neighbours = zip(prices, prices[1:], prices[2:], strict=False)
        _, below, price, above = min((sold[b] * (c - b) + bought[b] * (b - a), a, b, c) for a, b, c in neighbours)
        sold[above] += sold[price]
        bought[below] += bought[price]
        prices.remove(price)

    def moved(order: Order) -> Order:
        price = _step_price(order, tick)
        if price in prices or price not in sold:
            return order
        above = bisect(prices, price)
        limit = prices[above] if order.side == "sell" else round(prices[above - 1] - tick, 6)
        return replace(order, limit_price=limit)

    return [moved(order) for order in orders]
