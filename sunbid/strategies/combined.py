"""Bids for expected profit, and shares the battery between arbitrage and balancing by predictive control.

In each period, `combined` solves the rest of the day again with the published day-ahead prices, the imbalance prices
expected at those, the real charge, and the PV forecast as revised by the day so far. Imbalances are priced over ten
equally likely PV errors, so the battery keeps energy for a deficit only where that is expected to pay.
`balancing_reserve` also keeps a fixed share of the battery out of the bid from `night_end` on.
"""

import numpy as np

from sunbid.battery.physics import State
from sunbid.common.periods import Floats
from sunbid.models.forecasts import LEVELS, EnergyForecast
from sunbid.models.prices.expected import best_level, imbalance_given, trust_in
from sunbid.optimize.problem import Exposure, Problem, with_position
from sunbid.strategies.arbitrage import sell_day_ahead
from sunbid.strategies.context import DayContext, Proposal
from sunbid.strategies.single_price import within_the_error
from sunbid.strategies.strategy import ControlContext, Strategy

_TENTHS = np.array([np.interp(np.arange(0.05, 1, 0.1), LEVELS, row) for row in np.eye(len(LEVELS))]).T
"""Turns quantiles at `LEVELS` into the middles of ten equally likely parts."""


def likely_errors(forecast: EnergyForecast) -> Floats:
    """Ten equally likely errors of the point forecast, one in each row."""
    return _TENTHS @ forecast.quantiles - forecast.point


def pv_to_offer(context: DayContext, dam: Floats | None = None) -> Floats:
    """The PV to sell at these day-ahead prices, or at the forecast ones.

    It lies between the point forecast and the quantile that the expected imbalance prices call for. Each of the two
    misses the best bid in its own way, and a mix of them never costs more in imbalances than they do on average.
    """
    site = context.site
    pv = context.forecast.pv
    prices = context.forecast.prices
    if context.single_price:
        return pv.point
    fee = site.market.trading_fee_per_mwh
    if dam is None or dam is prices.dam or prices.imbalance is None:
        levels = best_level(prices.dam - fee, prices.surplus, prices.deficit)
    else:
        levels = best_level(dam - fee, *imbalance_given(prices, dam))
    trust = site.strategy.quantile_trust
    return pv.point + (trust_in(prices) if trust is None else trust) * (_quantile_at(levels, pv.quantiles) - pv.point)


def _quantile_at(levels: Floats, quantiles: Floats) -> Floats:
    """For each period, the quantile at its own level, by linear interpolation between those at `LEVELS`."""
    periods = np.arange(len(levels))
    below = LEVELS.searchsorted(levels, side="right") - 1
    slopes = np.zeros_like(quantiles)
    slopes[:-1] = np.diff(quantiles, axis=0) / np.diff(LEVELS)[:, None]
    return slopes[below, periods] * (levels - LEVELS[below]) + quantiles[below, periods]


def _bid(context: DayContext, opening: State) -> Proposal:
    return sell_day_ahead(context, opening, pv_to_offer(context), context.site.strategy.balancing_reserve)


def hold_position(current: ControlContext) -> Problem:
    """The rest of the day at the least expected cost of imbalances."""
    context, observation = current.context, current.observation
    rest = slice(current.period, context.periods)
    pv = observation.pv.point[rest]
    load = observation.load_mwh[rest]
    problem = current.rest_of_day()
    if context.single_price:
        error = pv - load - (context.forecast.pv.point - context.load_mwh)[rest]
        position = within_the_error(context.site, current.position_mwh[rest], error, observation.dam_price)
        return with_position(problem, position)
    prices = observation.prices
    errors = likely_errors(observation.pv)[:, rest]
    unsure = errors if np.count_nonzero(errors) else None
    position = Exposure(current.position_mwh[rest], prices.surplus[rest], prices.deficit[rest], unsure)
    return with_position(problem, position)


COMBINED = Strategy(("producer", "storage"), _bid, predict=hold_position, pv_at=pv_to_offer)
