"""The PV forecast for the rest of a day, revised by the day's readings so far."""

from dataclasses import replace

import numpy as np

from sunbid.models.forecasts import EnergyForecast
from sunbid.periods import Floats


def revise(forecast: EnergyForecast, observed: Floats) -> EnergyForecast:
    """The forecast given `observed`, which has the day's length and is NaN where there is no reading yet."""
    unread = np.isnan(observed)
    return replace(
        forecast,
        point=np.where(unread, forecast.point, observed),
        quantiles=np.where(unread, forecast.quantiles, observed),
    )
