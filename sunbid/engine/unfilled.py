"""What to do in each period about volume that did not clear as the plan expected."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sunbid.battery.physics import Schedule
from sunbid.common.errors import SolverError
from sunbid.common.periods import Floats
from sunbid.engine.clear import auction_of, clear_day, day_before, held_ahead, replanned
from sunbid.engine.plan import Plan
from sunbid.engine.record import DayRecord
from sunbid.market.clearing import Position, should_clear
from sunbid.market.lots import whole_lots
from sunbid.market.orders import limit_in_ticks
from sunbid.optimize.optimise import optimise
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.strategies.green import strategy_for

Action = Literal["sell", "buy", "curtail", "battery", "none"]

_NOTICEABLE_MWH = 0.001


@dataclass(frozen=True)
class AuctionResult:
    """A day after its auction. The arrays have a value for each period."""

    price: Floats
    position: Position
    schedule: Schedule
    """What the battery is now expected to do."""
    open_mwh: Floats
    """What is left to sell, or to buy if negative, beyond what the battery and curtailment take up."""
    limit_price: Floats
    """For that volume: beyond this price, its expected imbalance is the better deal. NaN where there is none."""
    actions: tuple[Action, ...]


def auction_result(site: Site, plan: Plan, record: DayRecord, known: AsOf) -> AuctionResult:
    """What cleared, the battery's new schedule, and the volume that is still open after any intraday trades."""
    forecast = plan.forecast
    auction = auction_of(site, plan, known)
    position = clear_day(site, plan, record, known)
    cleared = position.day_ahead_mwh
    ahead = day_before(site, plan, held_ahead(position, record), known, forecast.starts[0])
    context = ahead.context
    prices = ahead.observation.prices
    market = ahead.context.site.market
    schedule = replanned(site, plan, position, known).schedule
    if predict := strategy_for(context, plan.choice).predict:
        with suppress(SolverError):  # Control would fall back on that schedule too.
            schedule = optimise(predict(ahead)).schedule

    besides_pv = schedule.flow_mwh - schedule.curtailed_mwh - context.load_mwh - ahead.position_mwh
    # A bid leans off the PV forecast on purpose. So a period is open only if less was filled than its orders asked for
    # at the real price, or if the battery's new schedule leaves a gap that no likely PV output closes.
    asked = should_clear(plan.bid_mwh, plan.orders, auction.in_full())
    least, most = forecast.pv.quantiles[[0, -1]] + besides_pv
    beyond_band = (least > _NOTICEABLE_MWH) | (most < -_NOTICEABLE_MWH)
    rescheduled = np.abs(schedule.flow_mwh - plan.schedule.flow_mwh) > max(market.lot_mwh / 2, _NOTICEABLE_MWH)
    moved = np.abs(cleared - plan.bid_mwh) > _NOTICEABLE_MWH
    is_open = (np.abs(asked - cleared) > _NOTICEABLE_MWH) | (beyond_band & (rescheduled | moved))
    gap = np.where(is_open, forecast.pv.point + besides_pv, 0.0)
    open_mwh = whole_lots(gap, market.lot_mwh or _NOTICEABLE_MWH, np.inf, np.inf)

    fee, tick = market.trading_fee_per_mwh, market.price_step
    to_sell = limit_in_ticks(np.minimum(prices.surplus, prices.dam) + fee, "sell", tick)
    to_buy = limit_in_ticks(np.maximum(prices.deficit, prices.dam) - fee, "buy", tick)
    limits = np.select([open_mwh > 0, open_mwh < 0], [to_sell, to_buy], np.nan).clip(auction.floor, auction.cap)
    curtails = schedule.curtailed_mwh - plan.schedule.curtailed_mwh > _NOTICEABLE_MWH
    actions = np.select(
        [open_mwh > 0, open_mwh < 0, curtails, rescheduled], ["sell", "buy", "curtail", "battery"], "none"
    )
    return AuctionResult(auction.price, position, schedule, open_mwh, limits, tuple(actions.tolist()))
