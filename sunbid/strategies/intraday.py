"""The strategy `intraday`, which bids as `combined` does, and then corrects its position on the intraday market.

At each period's start, the same problem is solved with trading allowed wherever the gate is still open. Only the period
whose gate is closing is traded, since a better forecast is still to come for the others. A trade does not see the
current period's output.

- It trades only where the expected saving passes the spread and the fee, and never opens an imbalance in the hope of a
  good imbalance price.
- It also moves the battery's sales to the hours that turned out dearest.
- An intraday price that is not yet known is the day-ahead price plus the latest gap between the two, which halves every
  two hours. Without `idm_price` data, trades settle at the day-ahead price, less the spread.
"""

import math
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from sunbid.common.errors import SolverError
from sunbid.common.periods import Floats
from sunbid.market.orders import limit_in_ticks, whole_lots
from sunbid.optimize.optimise import least_cost, next_steps
from sunbid.optimize.problem import Exposure, Problem, Trading, with_position
from sunbid.strategies.combined import COMBINED, hold_position
from sunbid.strategies.context import DayContext
from sunbid.strategies.strategy import ControlContext


def _periods_to_gate(current: ControlContext) -> int:
    """How many periods ahead lies the first whose gate is still open at this period's start."""
    return math.ceil(current.context.site.market.intraday_gate_minutes / current.context.forecast.minutes)


def closed_by(context: DayContext, moment: datetime) -> int:
    """How many of the day's periods can no longer be traded at `moment`."""
    gate = timedelta(minutes=context.site.market.intraday_gate_minutes)
    return int(context.forecast.starts.searchsorted(moment + gate))


def _tradable(current: ControlContext, periods: slice) -> tuple[Floats, Floats]:
    """The most MWh that can still be bought and sold for these periods within the grid's limits."""
    export_limit, import_limit = current.context.grid_limits
    held = current.position_mwh[periods]
    return np.maximum(import_limit[periods] + held, 0.0), np.maximum(export_limit[periods] - held, 0.0)


def _with_trading(current: ControlContext, closed: int) -> Problem:
    """The rest of the day, in which all but the first `closed` periods can still be traded."""
    problem = hold_position(current)
    market = current.context.site.market
    held = problem.position
    assert held is not None
    price = current.observation.idm_price[current.period :]
    costs = market.intraday_spread_per_mwh + market.trading_fee_per_mwh
    # A trade may correct an imbalance, but never open one in the hope of a good imbalance price.
    surplus_price = np.minimum(held.surplus_price, price)
    deficit_price = np.maximum(held.deficit_price, price)
    most_bought, most_sold = _tradable(current, slice(current.period, None))
    shut = slice(0, max(closed, 0))
    surplus_price[shut] = held.surplus_price[shut]
    deficit_price[shut] = held.deficit_price[shut]
    most_sold[shut] = most_bought[shut] = 0.0
    held = Exposure(held.mwh, surplus_price, deficit_price, held.errors_mwh)
    return with_position(problem, held, Trading(price - costs, price + costs, most_sold, most_bought))


def _best_trades(current: ControlContext, first: int, end: int) -> Floats:
    """The best trades for the day's periods from `first` up to `end`, if all later ones can be traded too."""
    trades = np.zeros(current.context.periods)
    now = current.period
    end = min(end, len(trades))
    if first < end:
        best = next_steps(_with_trading(current, first - now), end - now)
        most_bought, most_sold = _tradable(current, slice(first, end))
        lot = current.context.site.market.lot_mwh
        trades[first:end] = whole_lots(best.traded_mwh[first - now : end - now], lot, most_bought, most_sold)
    return trades


def _trade(current: ControlContext) -> Floats:
    """Trades only the period whose gate is closing: for the others, a better forecast is still to come."""
    closing = current.period + _periods_to_gate(current)
    return _best_trades(current, closing, closing + 1)


def _trade_ahead(current: ControlContext, moment: datetime) -> Floats:
    """On the day before, trade the periods up to sunrise, since no later PV reading can change them.

    Those whose gates close before midnight are always among them, since this is their only chance.
    """
    if np.isnan(current.observation.published).any():
        return np.zeros(current.context.periods)
    sunny = np.flatnonzero(current.context.forecast.pv.quantiles[-1] > 0)
    sunrise = int(sunny[0]) if len(sunny) else current.context.periods
    return _best_trades(current, closed_by(current.context, moment), max(sunrise, _periods_to_gate(current)))


def limit_prices(current: ControlContext, trades_mwh: Floats) -> Floats:
    """For each trade, the worst price at which it is as good as not trading that period at all. NaN elsewhere.

    The alternative is the best of the rest: using the battery, trading another period, or bearing the imbalance.
    """
    context = current.context
    limits = np.full(len(trades_mwh), np.nan)
    market = context.site.market
    traded = np.flatnonzero(trades_mwh).tolist()
    for period in traded:
        mwh = float(trades_mwh[period])
        closed = traded[0] - current.period
        sign = math.copysign(1, mwh)
        try:
            extra_cost = _cost_with(current, closed, period, mwh) - _cost_with(current, closed, period, 0.0)
            limit = extra_cost / mwh + sign * market.trading_fee_per_mwh
        except SolverError:
            limit = current.observation.idm_price[period] - sign * market.intraday_spread_per_mwh
        limits[period] = limit_in_ticks(np.array(limit), "sell" if mwh > 0 else "buy", market.price_step)
    return limits.clip(*context.site.price_limits(context.forecast.starts))


def _cost_with(current: ControlContext, closed: int, period: int, sold_mwh: float) -> float:
    """The expected cost of the rest of the day if just this much is sold for `period`, without that sale's money."""
    position = current.position_mwh.copy()
    position[period] += sold_mwh
    problem = _with_trading(current._replace(position_mwh=position), closed)
    trading = problem.trading
    elsewhere = np.arange(current.period, len(position)) != period
    assert trading is not None
    most_sold = np.where(elsewhere, trading.sell_limit_mwh, 0.0)
    most_bought = np.where(elsewhere, trading.buy_limit_mwh, 0.0)
    return least_cost(replace(problem, trading=replace(trading, sell_limit_mwh=most_sold, buy_limit_mwh=most_bought)))


def _predict(current: ControlContext) -> Problem:
    return _with_trading(current, _periods_to_gate(current) + 1)


INTRADAY = replace(COMBINED, predict=_predict, trade=_trade, trade_ahead=_trade_ahead)
