"""Confidence intervals of sums and means over days."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sunbid.common.periods import Floats

_RESAMPLES = 4000
_LEAST_WEEKS = 4


def gain_interval(daily_gains: pd.DataFrame) -> Floats:
    """The 95% confidence interval of each column's sum, by a bootstrap over whole weeks.

    Weeks are resampled, and not days, since the days of a week are alike. Fewer than four weeks give NaN.
    """
    weeks = daily_gains.groupby([(day.toordinal() - 1) // 7 for day in daily_gains.index])
    if weeks.ngroups < _LEAST_WEEKS:
        return np.full((2, daily_gains.shape[1]), np.nan)
    draws = np.random.default_rng(0).multinomial(weeks.ngroups, [1 / weeks.ngroups] * weeks.ngroups, _RESAMPLES)
    daily_means = draws @ weeks.sum().to_numpy() / (draws @ weeks.size().to_numpy())[:, None]
    return np.quantile(daily_means * len(daily_gains), [0.025, 0.975], axis=0)


def mean_with_interval(
    days: pd.Series, name: str, values: Floats, finish: Callable[[Floats], Floats] = np.asarray
) -> dict[str, float | None]:
    """The mean over the periods that have a value, under `name`, and its interval under that with `_low` and `_high`.

    `days` are the periods' delivery days. `finish` is applied to all three numbers, and any that is unknown is None.
    """
    known = pd.DataFrame(values, index=days.to_numpy()).dropna()
    found = np.full(3, np.nan)
    if len(known):
        found = finish(np.r_[known.to_numpy().mean(), gain_interval(known)[:, 0] / len(known)])
    numbers = [round(number, 6) + 0.0 if np.isfinite(number) else None for number in found.tolist()]
    return dict(zip((name, f"{name}_low", f"{name}_high"), numbers, strict=True))
