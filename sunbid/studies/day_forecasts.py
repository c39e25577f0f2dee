"""Every day's forecasts for a study, each as of its own gate closure, shared out among the processes."""

from collections.abc import Callable, Sequence
from datetime import date
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from sunbid.models.calendar import CYCLE_DAYS, refit_day
from sunbid.models.forecasts import DayForecast, EnergyForecast
from sunbid.models.losses import with_pv
from sunbid.screening.view import learning_view
from sunbid.site import Site
from sunbid.site.history import AsOf, History
from sunbid.studies.pool import DAYS_WORTH_A_PROCESS, ProcessPool, Task, Tick

if TYPE_CHECKING:
    from sunbid.models.forecasters import Forecasters

Forecast = TypeVar("Forecast")


def prepare_to_forecast(pool: ProcessPool, days: int) -> None:
    """Has the processes that will forecast so many days load the learners now."""
    pool.prepare(
        ("sunbid.models.forecasters", "sklearn.ensemble", "lightgbm", "xgboost"), 2 * (days // DAYS_WORTH_A_PROCESS)
    )


def forecast_days(site: Site, history: History, days: Sequence[date], pool: ProcessPool) -> list[DayForecast]:
    """The forecasts of consecutive days.

    No model serves beyond its cycle of refits, and PV has models of its own. So the work is cut there, and no model is
    fitted twice.
    """
    if len(days) < DAYS_WORTH_A_PROCESS or pool.workers == 1:
        return pool.run("Forecasts", [partial(_whole, site, history, days)], len(days))[0]
    cycles = [list(cycle) for _, cycle in groupby(days, lambda day: refit_day(day, CYCLE_DAYS))]
    if site.pv is None:
        parts = pool.run("Forecasts", [partial(_whole, site, history, cycle) for cycle in cycles], len(days))
        return [forecast for part in parts for forecast in part]
    # Prices begin with a replay of the last months, so they are cut no more than it takes to keep all processes busy.
    shares = np.array_split(np.arange(len(cycles)), min(pool.workers // 2, len(cycles)))
    spans = [[day for number in share for day in cycles[number]] for share in shares]
    tasks: list[Task[dict[date, DayForecast] | dict[date, EnergyForecast]]]
    tasks = [partial(_without_pv, site, history, span) for span in spans]
    tasks += [partial(_pv, site, history, cycle) for cycle in sorted(cycles, key=len, reverse=True)]
    made = [item for part in pool.run("Forecasts", tasks, len(days), ticks_per_step=2) for item in part.items()]
    pv = {day: forecast for day, forecast in made if isinstance(forecast, EnergyForecast)}
    rest = {day: forecast for day, forecast in made if isinstance(forecast, DayForecast)}
    return [with_pv(site, _known(site, history, day), rest[day], pv[day]) for day in days]


def _known(site: Site, history: History, day: date) -> AsOf:
    return learning_view(site, history.as_of(site.gate_closure(day)), day)


def _whole(site: Site, history: History, days: Sequence[date], tick: Tick) -> list[DayForecast]:
    return list(_each_day(_forecasters(site).forecast, site, history, days, tick).values())


def _without_pv(site: Site, history: History, days: Sequence[date], tick: Tick) -> dict[date, DayForecast]:
    return _each_day(_forecasters(site).without_pv, site, history, days, tick)


def _pv(site: Site, history: History, days: Sequence[date], tick: Tick) -> dict[date, EnergyForecast]:
    return _each_day(_forecasters(site).pv, site, history, days, tick)


def _forecasters(site: Site) -> "Forecasters":
    from sunbid.models.forecasters import Forecasters  # pvlib and SciPy are slow to load.

    return Forecasters(site)


def _each_day(
    forecast: Callable[[AsOf, date], Forecast], site: Site, history: History, days: Sequence[date], tick: Tick
) -> dict[date, Forecast]:
    made = {}
    for day in days:
        made[day] = forecast(_known(site, history, day), day)
        tick()
    return made
