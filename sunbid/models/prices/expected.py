"""Expected imbalance prices once the day-ahead prices are out. Light enough for every control step."""

import numpy as np

from sunbid.common.periods import Floats
from sunbid.models.forecasts import LEVELS, ImbalanceModel, PriceForecast


def imbalance_given(forecast: PriceForecast, dam: Floats) -> tuple[Floats, Floats]:
    """The expected surplus and deficit prices in each of the forecast's periods, at these day-ahead prices.

    Where `dam` is NaN, the forecast's own expectations stand.
    """
    if forecast.imbalance is None:
        dam = np.where(np.isnan(dam), forecast.dam, dam)
        return dam, dam
    surplus, deficit = np.where(np.isnan(dam), (forecast.surplus, forecast.deficit), expected(forecast.imbalance, dam))
    return surplus, deficit


def best_level(dam: Floats, surplus: Floats, deficit: Floats) -> Floats:
    """The PV quantile to bid: the chance of a deficit at which one more MWh breaks even, kept within 5-95%."""
    gain = dam - surplus
    spread = deficit - surplus
    level = np.divide(gain, spread, out=0.5 + np.sign(gain), where=spread > 0)
    return level.clip(LEVELS[0], LEVELS[-1])


def trust_in(forecast: PriceForecast) -> float:
    """How far a bid should follow these imbalance prices, from 0 to 1. Prices that no model made are taken as sure."""
    return forecast.imbalance.earned_trust if forecast.imbalance else 1.0


def expected(model: ImbalanceModel, dam: Floats) -> Floats:
    """The expected surplus and deficit prices, as two rows, at these day-ahead prices. All are per MWh."""
    gaps = _on_line(model.assumed_gaps, abs(dam))
    if learnt := model.learnt:
        chance_of_short = 0.5 + 0.5 * np.tanh(0.5 * _on_line(learnt.short_odds, dam))  # The logistic function.
        if_long, if_short = _on_line(learnt.gaps, dam)
        mean = if_long + chance_of_short * (if_short - if_long)
        lowest = np.maximum(learnt.lowest_gap, np.minimum(learnt.lowest_price - dam, gaps))
        mean = np.minimum(np.maximum(mean, lowest), learnt.highest_gap)
        gaps = gaps + learnt.weight * (mean - gaps)
    prices = dam + gaps
    prices[1] = np.maximum(prices[0], prices[1])
    return prices


def _on_line(line: Floats, price: Floats) -> Floats:
    return line[0] + line[1] * price
