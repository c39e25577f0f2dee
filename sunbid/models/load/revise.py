"""The load forecast for the next hours, given the readings so far. Light enough for every control step."""

from dataclasses import replace

import numpy as np

from sunbid.models.forecasts import EnergyForecast
from sunbid.periods import Floats


def revise_load(forecast: EnergyForecast, observed: Floats) -> EnergyForecast:
    """The forecast with the readings in their places. `observed` is NaN where there is no reading yet."""
    unread = np.isnan(observed)
    return replace(
        forecast,
        point=np.where(unread, forecast.point, observed),
        quantiles=np.where(unread, forecast.quantiles, observed),
    )
