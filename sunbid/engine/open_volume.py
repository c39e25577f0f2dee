"""The open volume: where the expected delivery differs from the position, and a trade beats bearing the imbalance."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sunbid.common.periods import Floats, to_seconds
from sunbid.market.orders import limit_in_ticks, whole_lots
from sunbid.models.observation import Prices
from sunbid.site import Site
from sunbid.strategies.context import DayContext
from sunbid.strategies.single_price import assumed_imbalance_cost, has_single_price

NOTICEABLE_MWH = 0.001
_LEAST_SHARE = 0.01
"""A difference that the forecast's error may close is not worth an order below this share of the site's power."""


@dataclass(frozen=True)
class OpenVolume:
    """What is left to trade on the intraday market. The arrays have a value for each period of a day."""

    mwh: Floats
    """To sell if positive, to buy if negative, in whole lots. It is 0 where nothing is open."""
    limit_price: Floats
    """The worst price at which that trade is still as good as the imbalance. NaN where nothing is open."""
    gain: Floats
    """What the trade is expected to earn over the imbalance, at the expected intraday price less the spread."""


def intraday_gates(site: Site, starts: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The last moment at which each period can be traded."""
    return starts - pd.Timedelta(minutes=site.market.intraday_gate_minutes)


def full_power_mwh(context: DayContext) -> float:
    """What the plant and the battery can deliver together in a period."""
    pv = context.site.pv
    return (pv.capacity_mw * context.physics.hours if pv else 0.0) + context.physics.max_discharge


def open_volume(
    context: DayContext,
    seconds: float,
    imbalance_mwh: Floats,
    likely_mwh: Floats,
    prices: Prices,
    idm_price: Floats,
) -> OpenVolume:
    """The trades that close the expected imbalance, in the periods in which they are worth making.

    A bid leans off the forecast on purpose, towards the cheaper side of an imbalance. So a difference is open only
    if closing it is expected to gain after the spread, or if no likely output would close it by itself.

    Args:
        context: The day and its settings.
        seconds: The Unix time. A period is not open after its intraday gate.
        imbalance_mwh: The expected delivery less the position. NaN where it is not known.
        likely_mwh: Equally likely values of that imbalance, one in each row.
        prices: The day-ahead and expected imbalance prices, per MWh.
        idm_price: The expected intraday price, per MWh.
    """
    site, starts = context.site, context.forecast.starts
    market = site.market
    gap_mwh = np.nan_to_num(imbalance_mwh)
    mwh = whole_lots(gap_mwh, market.lot_mwh or NOTICEABLE_MWH, np.inf, np.inf)
    side = np.sign(mwh)
    surplus, deficit = _imbalance_prices(site, prices)

    def mean_worth(imbalances_mwh: Floats) -> Floats:
        return np.where(imbalances_mwh > 0, imbalances_mwh * surplus, imbalances_mwh * deficit).mean(axis=0)

    given_up = mean_worth(likely_mwh) - mean_worth(likely_mwh - gap_mwh)
    break_even = (
        np.divide(given_up, gap_mwh, out=np.zeros(len(mwh)), where=mwh != 0) + side * market.trading_fee_per_mwh
    )
    gain = mwh * (idm_price - side * market.intraday_spread_per_mwh - break_even)
    is_certain = (side * likely_mwh > 0).all(axis=0)
    can_trade = to_seconds(intraday_gates(site, starts)) >= seconds
    pays = (gain > 0) & (np.abs(mwh) >= _LEAST_SHARE * full_power_mwh(context))
    is_open = can_trade & (mwh != 0) & (pays | is_certain)

    to_sell = limit_in_ticks(break_even, "sell", market.price_step)
    to_buy = limit_in_ticks(break_even, "buy", market.price_step)
    limit_price = np.where(mwh > 0, to_sell, to_buy).clip(*site.price_limits(starts))
    return OpenVolume(
        mwh=np.where(is_open, mwh, 0.0),
        limit_price=np.where(is_open, limit_price, np.nan),
        gain=np.where(is_open, np.maximum(gain, 0.0), 0.0),
    )


def nothing_open(periods: int) -> OpenVolume:
    return OpenVolume(np.zeros(periods), np.full(periods, np.nan), np.zeros(periods))


def _imbalance_prices(site: Site, prices: Prices) -> tuple[Floats, Floats]:
    """The worth of a surplus and the cost of a deficit. No volume is left open as a bet on a good imbalance price."""
    if has_single_price(site):
        cost = assumed_imbalance_cost(prices.dam)
        return prices.dam - cost, prices.dam + cost
    return np.minimum(prices.surplus, prices.dam), np.maximum(prices.deficit, prices.dam)
