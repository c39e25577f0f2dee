"""Every day's forecasts for a study, each as of its own gate closure, shared out among the processes."""

from collections import ChainMap
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from sunbid.common.members import ALONE, by_member
from sunbid.models.calendar import CYCLE_DAYS, refit_day
from sunbid.models.company import MemberForecast, company_forecast, forecast_member
from sunbid.models.forecasts import DayForecast, EnergyForecast
from sunbid.models.losses import with_pv
from sunbid.screening.view import learning_view
from sunbid.site import Site
from sunbid.site.history import AsOf, History
from sunbid.studies.pool import DAYS_WORTH_A_PROCESS, ProcessPool, Task, Tick

if TYPE_CHECKING:
    from sunbid.models.forecasters import Forecasters

Forecast = TypeVar("Forecast")
Spread = Callable[[Sequence[Callable[[], Any]]], list[Any]]
"""Runs jobs elsewhere, as on a cluster, and gives their results in order."""


def prepare_to_forecast(pool: ProcessPool, days: int) -> None:
    """Have the processes that will forecast so many days load the learners now."""
    pool.prepare(
        ("sunbid.models.forecasters", "lightgbm", "xgboost"),
        2 * (days // DAYS_WORTH_A_PROCESS),
    )


def forecast_days(
    site: Site, history: History, days: Sequence[date], pool: ProcessPool, spread: Spread | None = None
) -> list[DayForecast]:
    """The forecasts of consecutive days. With `spread`, it makes those of a company's members, and not the `pool`.

    No PV model serves beyond its cycle of refits. So the work is cut there, and no model is fitted twice.
    """
    cycles = [list(cycle) for _, cycle in groupby(days, lambda day: refit_day(day, CYCLE_DAYS))]
    # Prices begin with a replay of the last months, so they are cut no more than it takes to keep all processes busy.
    price_tasks = pool.workers // 2 if site.pv else pool.workers
    shares = np.array_split(np.arange(len(cycles)), max(min(price_tasks, len(cycles)), 1))
    for_prices: list[Task[dict[date, Any]]] = [
        partial(_without_pv, site, history, [day for number in share for day in cycles[number]]) for share in shares
    ]
    owners = []
    for_plants: list[Task[dict[date, Any]]] = []
    for key, member in by_member(site).items():
        for cycle in sorted(cycles, key=len, reverse=True):
            if own_days := [day for day in cycle if member.is_member_on(day)]:
                owners.append(key)
                for_plants.append(partial(_member if site.members else _pv, member, history.member(key), own_days))
    tasks = for_prices if spread else for_prices + for_plants
    ticks = 1 if spread else 1 + len(by_member(site))
    if len(days) * len(by_member(site)) < DAYS_WORTH_A_PROCESS:
        parts = pool.run("Forecasts", [lambda tick: [task(tick) for task in tasks]], len(days), ticks)[0]
    else:
        parts = pool.run("Forecasts", tasks, len(days), ticks)
    if spread:
        parts += spread([partial(task, _no_tick) for task in for_plants])
    priced = ChainMap(*parts[: len(shares)])
    plants: dict[date, dict[str, Any]] = {day: {} for day in days}
    for key, made in zip(owners, parts[len(shares) :], strict=True):
        for day, forecast in made.items():
            plants[day][key] = forecast
    if site.members:
        return [company_forecast(site, priced[day], plants[day]) for day in days]
    views = views_at_gates(site, history, days)
    return [with_pv(site, known, priced[day], plants[day][ALONE]) for day, known in views.items()]


def views_at_gates(site: Site, history: History, days: Sequence[date]) -> dict[date, AsOf]:
    """What each day's forecasts may learn from."""
    return {day: learning_view(site, history.as_of(site.gate_closure(day)), day) for day in days}


def _without_pv(site: Site, history: History, days: Sequence[date], tick: Tick) -> dict[date, DayForecast]:
    return _by_day(days, _forecasters(site).days_without_pv(views_at_gates(site, history, days)), tick)


def _pv(site: Site, history: History, days: Sequence[date], tick: Tick) -> dict[date, EnergyForecast]:
    return _by_day(days, _forecasters(site).pv_days(views_at_gates(site, history, days)), tick)


def _member(site: Site, history: History, days: Sequence[date], tick: Tick) -> dict[date, MemberForecast]:
    return _by_day(days, forecast_member(site, views_at_gates(site, history, days)), tick)


def _no_tick() -> None:
    """Work on a cluster is counted by whole jobs."""


def _forecasters(site: Site) -> "Forecasters":
    from sunbid.models.forecasters import Forecasters  # The learners are slow to load.

    return Forecasters(site)


def _by_day(days: Sequence[date], forecasts: Iterable[Forecast], tick: Tick) -> dict[date, Forecast]:
    made = {}
    for day, forecast in zip(days, forecasts, strict=True):
        made[day] = forecast
        tick()
    return made
