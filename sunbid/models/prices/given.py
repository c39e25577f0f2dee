"""Expected imbalance prices once the day-ahead prices are out. Light enough for every control step."""

import numpy as np

from sunbid.models.forecasts import PriceForecast
from sunbid.periods import Floats


def imbalance_given(forecast: PriceForecast, dam: Floats) -> tuple[Floats, Floats]:
    """The expected surplus and deficit prices in each of the forecast's periods, at these day-ahead prices."""
    if not forecast.learning:
        return dam, dam
    dam = np.where(np.isnan(dam), forecast.dam, dam)
    return dam - 0.45 * abs(dam), dam + 0.05 * abs(dam) + forecast.learning["premium"]
