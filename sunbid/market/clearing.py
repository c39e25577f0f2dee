"""From what was offered, and any fills on record, to the position that the site must deliver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sunbid.common.periods import Floats
from sunbid.market.fills import Fill, PricedFills, net_mwh
from sunbid.market.orders import Auction, Order

PositionBasis = Literal["recorded", "partly recorded", "assumed", "none"]


@dataclass(frozen=True)
class Position:
    """What is sold for each period of a day, in MWh. Purchases are negative."""

    day_ahead_mwh: Floats
    basis: PositionBasis = "assumed"
    """Where the day-ahead volumes come from. `none` says that nothing was offered in time, and nothing recorded."""
    intraday_mwh: Floats | None = None
    """None if the day has no intraday trade on record. Those that control advised then count as made."""
    day_ahead_priced: PricedFills | None = None
    intraday_priced: PricedFills | None = None


def should_clear(offered_mwh: Floats, orders: Sequence[Order] | None, auction: Auction | None) -> Floats:
    """The volume that priced orders should get at the auction's prices.

    For a bid without prices, and in a period whose price is not published yet, it is the whole bid.
    """
    if orders is None or auction is None:
        return offered_mwh
    return np.where(np.isnan(auction.price), offered_mwh, auction.cleared_mwh(orders))


def clear(
    offered_mwh: Floats,
    fills: Sequence[Fill] = (),
    orders: Sequence[Order] | None = None,
    auction: Auction | None = None,
) -> Position:
    """Recorded fills count where there are some. Elsewhere the offer is assumed to have cleared as it should.

    `offered_mwh` is the bid at the forecast price, and all NaN if none was ready by gate closure.
    """
    offered = not np.isnan(offered_mwh).all()
    basis: PositionBasis = "assumed" if offered else "none"
    cleared = should_clear(offered_mwh, orders, auction)
    assumed = np.where(np.isnan(cleared), 0.0, cleared)
    if not fills:
        return Position(assumed, basis)
    periods = len(offered_mwh)
    day_ahead = [fill for fill in fills if fill.venue == "day-ahead"]
    intraday = [fill for fill in fills if fill.venue == "intraday"]
    filled = net_mwh(day_ahead, periods)
    unrecorded = np.isnan(filled)
    if day_ahead:
        basis = "partly recorded" if offered and unrecorded.any() else "recorded"
    return Position(
        day_ahead_mwh=np.where(unrecorded, assumed, filled),
        basis=basis,
        intraday_mwh=np.nan_to_num(net_mwh(intraday, periods)) if intraday else None,
        day_ahead_priced=PricedFills.of(day_ahead, periods),
        intraday_priced=PricedFills.of(intraday, periods),
    )


def like_fills(other_mwh: Floats, offered_mwh: Floats, fills: Sequence[Fill]) -> tuple[Fill, ...]:
    """The day-ahead fills that another bid would have had from the auction that gave `fills` to `offered_mwh`.

    Where both bids are on one side, the other is filled in the same share. Where nothing was offered through sunbid,
    the other has the very same fills. All are at the price that was really paid.
    """
    day_ahead = [fill for fill in fills if fill.venue == "day-ahead"]
    filled = net_mwh(day_ahead, len(offered_mwh))
    like = []
    for period, price in {fill.period: fill.price for fill in day_ahead}.items():
        offer = offered_mwh[period]
        other = other_mwh[period]
        if np.isnan(offer):
            mwh = filled[period]
        elif offer * other > 0:
            mwh = other * np.clip(filled[period] / offer, 0.0, 1.0)
        else:
            mwh = other
        like.append(Fill("day-ahead", period, float(mwh), price))
    return tuple(like)
