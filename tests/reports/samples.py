"""Short simulated results for the reports, each made once."""

from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np

from sunbid.common.periods import DAY, day_periods, days_between
from sunbid.common.progress import silent
from sunbid.site.history import History
from sunbid.studies.backtest import Request, run_strategies
from sunbid.studies.pool import ProcessPool
from sunbid.studies.results import collect
from tests.helpers import make_site
from tests.simulated import frame_for, outlook_from, walked

LIVE = ("no-battery", "daily-choice")
MAY = date(2025, 5, 1)
UNMETERED_DAY = date(2025, 5, 3)
COSTS = {"fee_per_mwh": 7.0, "network_tariff_per_mwh": 300.0}


def plant(**changes):
    """Every line of its ledger is in use."""
    battery, strategy = {"wear_cost_per_mwh": 250.0}, {"candidates": ["arbitrage", "balancing"]}
    grid = {"export_limit_mw": 5.0}
    return make_site(simulated=True, market=COSTS, battery=battery, strategy=strategy, grid=grid, **changes)


def without(frame, column, day):
    frame.loc[day_periods(day, "Europe/Kyiv", 60), column] = np.nan
    return frame


def _backtest(site, frame, first, last, names=()):
    forecasts = []
    for day in days_between(first, last):
        forecast = outlook_from(site, frame, day)
        pv = replace(forecast.pv, benchmarks={"naive": 0.8 * forecast.pv.point})
        load = replace(forecast.load, benchmarks={"last-week": 0.8 * forecast.load.point})
        forecasts.append(replace(forecast, pv=pv, load=load))
    with ProcessPool(1, silent) as pool:
        return run_strategies(site, History.from_frame(site, frame), Request(first, last, names), forecasts, (), pool)


@cache
def four_weeks():
    """Long enough for confidence intervals. It spans two months, and one day has no meter readings."""
    frame = without(frame_for(), "pv_mwh", UNMETERED_DAY)
    names = ("arbitrage", "balancing", "daily-choice", "perfect")
    return _backtest(plant(), frame, date(2025, 4, 20), date(2025, 5, 12), names)


@cache
def every_strategy(role):
    """Two days. The consumer's load passes its import limit."""
    site = {
        "producer": plant(),
        "consumer": make_site("consumer", grid={"import_limit_mw": 4.0}, market=COSTS),
        "storage": make_site("storage"),
    }[role]
    return _backtest(site, frame_for(role), date(2025, 5, 14), date(2025, 5, 15))


@cache
def live_days(role="producer", first=date(2025, 4, 29), count=5, minutes=60):
    """The site, and its days as the daily run keeps them."""
    site = plant() if role == "producer" else make_site(role, strategy={"candidates": [_QUICK[role]]})
    return site, walked(
        site, frame_for(role, first - 2 * DAY, first + count * DAY, minutes), first, count, LIVE, minutes
    )


_QUICK = {"consumer": "self-consumption", "storage": "arbitrage"}


def month_of(site, runs, days=slice(None), **changes):
    """Results of some of those days, with `changes` made to each."""
    return collect(site, {name: [replace(day, **changes) for day in run[days]] for name, run in runs.items()})


def shown(value, signed=False):
    """A whole sum as an English page writes it."""
    return f"{value:{'+' * signed},.0f}".replace("-", "−")
