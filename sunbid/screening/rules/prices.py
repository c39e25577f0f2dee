"""Rules for prices. Real prices spike to forty times their level, so they are judged by what the market allows."""

import numpy as np

from sunbid.common.periods import Floats
from sunbid.screening.reasons import Reason
from sunbid.screening.rules import patterns
from sunbid.screening.rules.patterns import Found
from sunbid.screening.window import Mask, Window, usual, week_before
from sunbid.site import Site

_PER_EURO = {
    "EUR": 1.0, "GBP": 1.0, "CHF": 1.0, "BGN": 2.0, "BAM": 2.0, "PLN": 4.5, "RON": 5.0, "DKK": 7.5, "NOK": 12.0,
    "SEK": 12.0, "MDL": 20.0, "CZK": 25.0, "RSD": 120.0, "HUF": 400.0,
}  # fmt: skip
"""Round figures: they only carry the range of Europe's coupled markets over to its other currencies."""
_EURO_AUCTION = (-600.0, 5_000.0)
_EURO_CONTINUOUS = (-15_000.0, 15_000.0)
_HRYVNIA = (-5_000.0, 30_000.0)
"""Twice the highest cap so far, and room for a floor below zero."""
_HRYVNIA_FLOOR = 10.0
_MARKERS = np.array([-99_999, -32_768, -9_999, -999, 9_999, 32_767, 65_535, 99_999, 999_999], dtype=float)
"""Placeholders that programs write for a missing value."""
_MAY_BE_ZERO_ALL_DAY = ("bm_up_price", "bm_down_price", "surplus_price")
_RAISED_LIMIT_HOURS = 3
"""A limit that prices pass for this long within a week has moved."""


def impossible(window: Window, column: str) -> Found:
    prices = window.raw(column)
    lowest, highest = _market_range(window, column)
    unusual = patterns.outside(prices, lowest, highest)
    if column.startswith("dam_") and window.site.market.floor_price != -999:
        unusual |= prices == -999
    if np.count_nonzero(unusual):
        yield Reason.OUTSIDE_MARKET, unusual & np.isin(prices, _MARKERS)
        yield Reason.OUTSIDE_MARKET, patterns.outside(prices, 2 * lowest, 2 * highest)
    if column == "dam_price" and window.site.prices.caps:
        yield Reason.OUTSIDE_MARKET, _far_above_the_cap(window, prices)
    if column not in _MAY_BE_ZERO_ALL_DAY:
        yield Reason.ZERO_DAY, patterns.zero_days(window, prices)


def doubtful(window: Window, column: str) -> Found:
    prices = window.possible(column)
    days = window.days
    unusual = patterns.outside(prices, *_market_range(window, column))
    yield Reason.OUTLIER, _rare(window, unusual)
    if column not in ("dam_price", "idm_price"):
        return
    yield Reason.OUTLIER, _misscaled_days(window, column, prices)
    yield Reason.STUCK, _flat_days(window, prices)
    floor, cap = window.site.price_limits(days.starts)
    if column == "dam_price":
        yield Reason.BEYOND_LIMIT, _rare(window, prices > cap + 0.01)
    if window.site.market.floor_price is not None:
        yield Reason.BEYOND_LIMIT, _rare(window, prices < floor - 0.01)
    if window.site.currency == "UAH" and window.site.market.floor_price is None:
        floor = np.full(len(prices), _HRYVNIA_FLOOR)
    if (zero := (prices == 0) & (floor > 0)).any():
        yield Reason.DROPOUT, zero & (usual(days.lowest(prices)) > 0)[days.number]
    yield Reason.REPEATED_DAY, patterns.repeated_days(window, prices)


def is_impossible_fill(site: Site, price: float) -> bool:
    """Whether a trade's price lies so far outside the market's range that a published one would be set aside."""
    known = _currency_range(site.currency, "idm_price")
    if known is None:
        return False
    lowest, highest = _widened(site, *known)
    return bool(price < 2 * lowest or price > 2 * highest)


def _market_range(window: Window, column: str) -> tuple[Floats | float, Floats | float]:
    """The prices that pass without question."""
    if known := _currency_range(window.site.currency, column):
        return _widened(window.site, *known)
    level = usual(window.days.highest(np.abs(window.raw(column))))[window.days.number]
    highest = np.where(level > 0, 200 * level, np.inf)
    return _widened(window.site, -highest, highest)


def _currency_range(currency: str, column: str) -> tuple[float, float] | None:
    if currency == "UAH":
        return _HRYVNIA
    if rate := _PER_EURO.get(currency):
        lowest, highest = _EURO_AUCTION if column.startswith("dam_") else _EURO_CONTINUOUS
        return rate * lowest, rate * highest
    return None


def _widened(site: Site, lowest: Floats | float, highest: Floats | float) -> tuple[Floats | float, Floats | float]:
    """A declared floor or cap widens a range, and never narrows it."""
    if site.prices.caps:
        highest = np.maximum(highest, 1.5 * max(max(cap.by_hour) for cap in site.prices.caps))
    if site.market.floor_price is not None:
        lowest = np.minimum(lowest, site.market.floor_price)
    return lowest, highest


def _far_above_the_cap(window: Window, prices: Floats) -> Mask:
    """Isolated prices above twice the day's highest declared cap. A raised cap would show in more hours."""
    days = window.days
    if not (prices > 2 * min(max(cap.by_hour) for cap in window.site.prices.caps)).any():
        return np.zeros(len(prices), dtype=bool)
    cap = window.site.price_limits(days.starts)[1]
    lone = days.total(prices > cap + 0.01) * window.hours < _RAISED_LIMIT_HOURS
    return (prices > 2 * days.highest(np.abs(cap))[days.number]) & lone[days.number]


def _misscaled_days(window: Window, column: str, prices: Floats) -> Mask:
    """Whole days in another unit or currency, or with their sign turned."""
    days = window.days
    highest = days.highest(prices)
    lowest = days.lowest(prices)
    peak = usual(days.highest(np.abs(prices)))
    # Wind can take a whole day to next to nothing elsewhere, but Ukraine's evenings are always dear.
    factor = 20 if window.site.currency == "UAH" else 300
    # A day in the wrong unit keeps its shape, while a day on the floor is flat.
    shrunk = (highest < peak / factor) & (lowest > 0) & (highest > 1.2 * lowest)
    # The dearest hours of a swollen day are set aside, so they count too, though none as more than twice the range.
    raw = window.raw(column)
    least, most = _market_range(window, column)
    swollen = days.total(patterns.outside(raw, least, most)) > 0
    if swollen.any():
        size = days.total(np.minimum(np.abs(raw), 2 * most))
        swollen &= days.total(np.abs(prices)) > usual(np.where(size > 0, size, np.nan))
        swollen &= size > 5 * usual(np.where(size > 0, size, np.nan))
    turned = (highest < 0) & (lowest < -peak / 2)
    return ((shrunk | swollen | turned) & (days.total(~np.isnan(raw)) * window.hours >= 20))[days.number]


def _flat_days(window: Window, prices: Floats) -> Mask:
    """Days of one price, in a market whose prices move. A day that sits on last week's floor or cap is a real one."""
    days = window.days
    highest = days.highest(prices)
    lowest = days.lowest(prices)
    flat = (highest == lowest) & (days.total(~np.isnan(prices)) * window.hours >= 20)
    if flat.any():
        flat &= (usual(lowest) < lowest) & (highest < usual(highest))
    return flat[days.number]


def _rare(window: Window, beyond: Mask) -> Mask:
    """The periods `beyond` a limit, unless the last week has so many that the limit itself must have changed."""
    if not beyond.any():
        return beyond
    hours = window.days.total(beyond) * window.hours
    return beyond & (hours + np.nansum(week_before(hours), axis=1) < _RAISED_LIMIT_HOURS)[window.days.number]
