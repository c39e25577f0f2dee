"""Expected imbalance prices once the day-ahead prices are out. Light enough for every control step."""

import numpy as np

from sunbid.common.periods import Floats
from sunbid.models.forecasts import LEVELS, PriceForecast

UNTRIED_TRUST = 0.5
"""Until results tell them apart, the point forecast and the best quantile have equal weight in a bid."""


def imbalance_given(forecast: PriceForecast, dam: Floats) -> tuple[Floats, Floats]:
    """The expected surplus and deficit prices in each of the forecast's periods, at these day-ahead prices.

    Where `dam` is NaN, the forecast's own expectations stand.
    """
    if not forecast.learning:
        dam = np.where(np.isnan(dam), forecast.dam, dam)
        return dam, dam
    surplus, deficit = np.where(np.isnan(dam), (forecast.surplus, forecast.deficit), expected(forecast.learning, dam))
    return surplus, deficit


def best_level(dam: Floats, surplus: Floats, deficit: Floats) -> Floats:
    """The PV quantile to bid: the chance of a deficit at which one more MWh breaks even, kept within 5-95%."""
    gain = dam - surplus
    spread = deficit - surplus
    level = np.divide(gain, spread, out=0.5 + np.sign(gain), where=spread > 0)
    return level.clip(LEVELS[0], LEVELS[-1])


def trust_in(forecast: PriceForecast) -> Floats | float:
    """How far a bid should follow these imbalance prices, from 0 to 1. Prices that no model made are taken as sure."""
    return forecast.learning.get("earned_trust", UNTRIED_TRUST) if forecast.learning else 1.0


def expected(learning: dict[str, Floats], dam: Floats) -> Floats:
    """The expected surplus and deficit prices as two rows, from the arrays that `imbalance.py` describes."""
    gaps = learning["assumed"][0] + learning["assumed"][1] * abs(dam)
    if "odds" in learning:
        short = 0.5 + 0.5 * np.tanh(0.5 * (learning["odds"][0] + learning["odds"][1] * dam))
        if_long, if_short = learning["gaps"][0] + learning["gaps"][1] * dam
        learnt = np.maximum(if_long + short * (if_short - if_long), learning["lowest_gap"])
        learnt = np.maximum(learnt, np.minimum(learning["lowest_price"] - dam, gaps))
        gaps = gaps + learning["trust"] * (np.minimum(learnt, learning["highest_gap"]) - gaps)
    prices = dam + gaps
    prices[1] = np.maximum(prices[0], prices[1])
    return prices
