"""Short simulated histories and their forecasts, made once for all tests that can share them."""

from datetime import date
from functools import cache

import numpy as np

from sunbid.common.periods import DAY, day_periods, span_periods
from sunbid.models.forecasts import LEVELS, DayForecast, EnergyForecast, PriceForecast, certain
from sunbid.site.history import History
from sunbid.studies.simulate import simulate
from tests.helpers import make_site

DAY_ONE = date(2025, 5, 14)


@cache
def _frame(role, first, last, minutes):
    return simulate(make_site(role), first, last, minutes)


def frame_for(role="producer", first=date(2025, 4, 1), last=date(2025, 5, 20), minutes=60):
    return _frame(role, first, last, minutes).copy()


def outlook_from(site, frame, day, minutes=60, spread=0.3):
    """Forecasts that are simply the day before's values, so that a test of strategies needs no learners."""
    starts, two_days = day_periods(day, site.timezone, minutes), span_periods(day, day + DAY, site.timezone, minutes)

    def earlier(column, index):
        return frame[column].reindex(index - 2 * DAY).fillna(0).to_numpy() if column in frame else np.zeros(len(index))

    def spread_out(point):
        quantiles = point * (1 + 2 * spread * (LEVELS[:, None] - 0.5))
        return EnergyForecast(point, quantiles, quantiles[[1, 3, 5, 7, 9]], "test")

    dam = earlier("dam_price", starts)
    prices = PriceForecast(dam, dam - 0.45 * abs(dam), dam + 0.05 * abs(dam) + 1000, "test")
    return DayForecast(
        day, starts, minutes, spread_out(earlier("pv_mwh", starts)), certain(earlier("load_mwh", two_days)), prices
    )


def walked(site, frame, first, count, names, minutes=60):
    """Each strategy's settled days."""
    from sunbid.engine.loop import walk_forward

    forecasts = [outlook_from(site, frame, first + n * DAY, minutes) for n in range(count)]
    days = list(walk_forward(site, History.from_frame(site, frame, minutes), forecasts, names))
    return {name: [day[name] for day in days] for name in names}
