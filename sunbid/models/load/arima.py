"""The ARIMA benchmark. Zinkevych et al. name no order, so this is a seasonal one that can see the week."""

import numpy as np

from sunbid.common.periods import Floats

_FITTED_DAYS = 56


def arima(series: Floats, per_day: int, steps: int) -> Floats:
    """The next `steps` values of a series without gaps: the change over a day, regressed on its own past.

    The lags are one and two periods, and one to seven days where there are three weeks to fit them on.
    """
    series = series[-_FITTED_DAYS * per_day :]
    change = series[per_day:] - series[:-per_day]
    seasons = 7 if len(series) >= 21 * per_day else 0
    lags = np.array([1, 2, *(per_day * np.arange(1, seasons + 1))])
    rows = np.arange(lags.max(), len(change))
    coefficients = np.linalg.lstsq(change[rows[:, None] - lags], change[rows])[0]
    begin = len(series)
    highest = series.max()
    series = np.concatenate([series, np.zeros(steps)])
    for now in range(begin, begin + steps):
        changes = series[now - lags] - series[now - lags - per_day]
        series[now] = min(max(series[now - per_day] + coefficients @ changes, 0.0), highest)
    return series[begin:]
