"""Makes each day's forecasts as of its own gate closure, of whatever the site has data for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from sunbid.common.errors import MissingDataError, SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, day_periods, days_between, local_day, span_periods
from sunbid.common.translatable import Translatable, linked
from sunbid.models.forecasts import LEVELS, OWN_BLEND, benchmark_source
from sunbid.models.source_output import pv_sources
from sunbid.screening.settings import doubt_settings, refuse_grave
from sunbid.settlement.rules import imbalance_prices
from sunbid.site import Site
from sunbid.site.history import AsOf, History
from sunbid.studies.day_forecasts import views_at_gates
from sunbid.studies.pool import ProcessPool, Tick

_DAYS_WORTH_A_PROCESS = 60


class Quantity(NamedTuple):
    """Something that can be forecast."""

    actual: str
    forecast: str
    """The columns of its readings and of its forecast."""
    sources: tuple[str, ...]
    """Any one of these columns is enough to forecast it from."""


PV = Quantity("pv_mwh", "pv_forecast_mwh", ("pv_mwh", "pv_forecast_mwh", "ghi_wm2", "direct_wm2", "cloud_pct"))
PRICE = Quantity("dam_price", "dam_forecast", ("dam_price",))
LOAD = Quantity("load_mwh", "load_forecast_mwh", ("load_mwh",))


@dataclass(frozen=True)
class ForecastWalk:
    site: Site
    period_minutes: int
    levels: Floats
    """The levels of the PV quantiles, rising."""
    table: pd.DataFrame
    """The forecasts and the readings, by the periods' starts in UTC."""
    days: pd.Series
    """Each period's delivery day."""
    benchmarks: dict[Quantity, pd.DataFrame]
    """For each quantity that was forecast, other forecasts of it."""
    notes: dict[Note, list[date]]
    prices: tuple[Floats, Floats, Floats]
    """The published day-ahead, surplus and deficit prices."""
    without: dict[str, Floats]
    """Where PV has several sources: for each, sunbid's PV forecast had that one been missing."""


@dataclass
class _Day:
    columns: dict[str, Floats] = field(default_factory=dict)
    benchmarks: dict[Quantity, dict[str, Floats]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)


def quantile_column(level: float) -> str:
    return f"pv_p{round(100 * level):02}_mwh"


def checked_levels(further: Iterable[float] | float | str, name: str) -> Floats:
    """The usual levels and the `further` ones, rising. As text, those are `all` or a list with commas.

    `name` is what the user calls them.
    """
    if isinstance(further, str) and further == "all":
        return np.arange(1, 100) / 100
    percents = set(np.round(100 * LEVELS).tolist())
    for level in str(further).split(",") if isinstance(further, str | float | int) else further:
        try:
            percent = 100 * float(str(level))
        except ValueError:
            percent = np.nan
        if not (0.5 < percent < 99.5 and abs(percent - round(percent)) < 1e-6):
            raise SettingsError(
                Note(
                    "{name}: {level} is not a level. Give whole hundredths from 0.01 to 0.99.",
                    {"name": name, "level": repr(str(level))},
                )
            )
        percents.add(round(percent))
    return np.array(sorted(percents)) / 100


def walk_forecasts(
    site: Site, history: History, first: date, last: date, levels: Floats, file_notes: Iterable[Note], pool: ProcessPool
) -> ForecastWalk:
    """The forecasts that a backtest or the daily run would have used on these days."""
    hindsight = history.hindsight()
    minutes = history.period_minutes
    quantities = _quantities(site, hindsight, first, last)
    days = days_between(first, last)
    doubts = [doubt for doubt in doubt_settings(site, hindsight, False) if not doubt.key.startswith("battery.")]
    refuse_grave(site, doubts)
    parts = np.array_split(np.array(days), max(min(pool.workers, len(days) // _DAYS_WORTH_A_PROCESS), 1))
    tasks = [partial(_forecast_days, site, history, part.tolist(), quantities, levels) for part in parts]
    made = [day for part in pool.run("Forecasts", tasks, len(days)) for day in part]

    starts = span_periods(first, last, site.timezone, minutes)
    lengths = [len(day_periods(day, site.timezone, minutes)) for day in days]

    def joined(names: Iterable[str], rows: list[dict[str, Floats]]) -> pd.DataFrame:
        blanks = [np.full(length, np.nan) for length in lengths]
        pairs = list(zip(rows, blanks, strict=True))
        return pd.DataFrame({name: np.hstack([row.get(name, blank) for row, blank in pairs]) for name in names}, starts)

    names = [quantity.forecast for quantity in quantities]
    if PV in quantities:
        names[1:1] = map(quantile_column, levels)
    table = joined(names, [day.columns for day in made])
    table = table.assign(**{quantity.actual: hindsight.values(quantity.actual, starts) for quantity in quantities})
    benchmarks = {}
    for quantity in quantities:
        rows = [day.benchmarks.get(quantity, {}) for day in made]
        benchmarks[quantity] = joined(dict.fromkeys(name for row in rows for name in row), rows)
    notes: dict[Note, list[date]] = {note: [] for note in (*(doubt.note for doubt in doubts), *file_notes)}
    for day, result in zip(days, made, strict=True):
        for note in result.notes:
            notes.setdefault(note, []).append(day)
    delivery_days = pd.Series(np.repeat(np.array(days), lengths), starts)
    prices = (hindsight.values("dam_price", starts), *imbalance_prices(site, hindsight, starts))
    sources = pv_sources(hindsight) if PV in quantities else []
    unscored = _unscored(sources, benchmarks[PV]) if len(sources) > 1 else []
    for source in unscored:
        template = Note("The source {source} is not ranked: it had no usable PV forecast by any day's gate closure.")
        notes[replace(template, values={"source": source})] = []
    scored = [source for source in sources if source not in unscored]
    without = _without_each(site, history, days, scored, pool) if len(sources) > 1 else {}
    return ForecastWalk(site, minutes, levels, table, delivery_days, benchmarks, notes, prices, without)


def _unscored(sources: list[str], benchmarks: pd.DataFrame) -> list[str]:
    scored = {benchmark_source(name) for name in benchmarks.dropna(axis="columns", how="all").columns}
    return [source for source in sources if source not in scored]


def _without_each(
    site: Site, history: History, days: Sequence[date], sources: list[str], pool: ProcessPool
) -> dict[str, Floats]:
    tasks = [partial(_pv_without, site, history, days, source) for source in sources]
    return dict(zip(sources, pool.run("Sources", tasks, len(days) * len(sources)), strict=True))


def _pv_without(site: Site, history: History, days: Sequence[date], source: str, tick: Tick) -> Floats:
    from sunbid.models.pv.forecaster import PvForecaster  # The learners are slow to load.

    points = []
    for forecast in PvForecaster(site, without=source).forecast_days(views_at_gates(site, history, days)):
        points.append(forecast.benchmarks.get(OWN_BLEND, forecast.point))
        tick()
    return np.hstack(points)


def _quantities(site: Site, hindsight: AsOf, first: date, last: date) -> list[Quantity]:
    """What the site has data for, if the days are sound and the data reach them."""
    if last < first:
        raise SettingsError(
            Note("The last day ({last}) is before the first ({first}).", {"last": str(last), "first": str(first)})
        )
    possible = [] if site.pv is None else [PV]
    if site.market.time_of_use_prices is None:
        possible.append(PRICE)
    possible.append(LOAD)
    spans = {
        column: [local_day(moment, site.timezone) for moment in extent]
        for quantity in possible
        for column in hindsight.held_as(*quantity.sources)
        if (extent := hindsight.extent(column))
    }
    inbox = site.folder / "inbox"
    if not spans:
        wanted = ", ".join(quantity.actual for quantity in possible)
        advice = "A PV forecast needs a [pv] table." if site.pv is None and hindsight.holds(PV.actual) else ""
        raise MissingDataError(
            Note("there is nothing to forecast, as no file has any of {wanted}.", {"wanted": wanted}),
            file=inbox,
            shell_advice=advice,
        )
    begin = min(span[0] for span in spans.values())
    end = max(span[1] for span in spans.values())
    if first < begin or last > end + DAY:
        template = Note("{column} runs from {first} to {last}")
        reaches = (
            replace(template, values={"column": column, "first": str(span[0]), "last": str(span[1])})
            for column, span in spans.items()
        )
        reach = linked(Note("{one}; {other}"), map(Translatable, reaches))
        outside = str(first if first < begin else last)
        raise MissingDataError(
            Note("{day} is outside the data: {reach}.", {"day": outside, "reach": reach}), file=inbox
        )
    return [quantity for quantity in possible if hindsight.held_as(*quantity.sources)]


def _forecast_days(
    site: Site, history: History, days: Sequence[date], quantities: list[Quantity], levels: Floats, tick: Tick
) -> list[_Day]:
    # The learners are slow to load.
    from sunbid.models.load.forecaster import LoadForecaster
    from sunbid.models.prices.forecaster import PriceForecaster
    from sunbid.models.pv.forecaster import PvForecaster

    views = views_at_gates(site, history, days)
    outputs = PvForecaster(site).forecast_days(views) if PV in quantities else None
    prices = PriceForecaster(site, settled_prices=None).forecast_days(views) if PRICE in quantities else None
    load = LoadForecaster(site)
    made = []
    for day, known in views.items():
        result = _Day()
        count = len(day_periods(day, site.timezone, history.period_minutes))
        if outputs:
            output = next(outputs)
            _enter(result, PV, count, output.point, output.benchmarks, output.notes)
            result.columns |= zip(map(quantile_column, levels), output.quantiles_at(levels), strict=True)
        if prices:
            if price := next(prices):
                _enter(result, PRICE, count, price.dam, price.benchmarks, price.notes)
            else:
                result.notes.append(Note("No earlier day-ahead price is known, so there is no price forecast."))
        if LOAD in quantities:
            try:
                demand = load.forecast(known, day)
                _enter(result, LOAD, count, demand.point, demand.benchmarks, demand.notes)
            except MissingDataError:
                result.notes.append(Note("No earlier load reading is known, so there is no load forecast."))
        made.append(result)
        tick()
    return made


def _enter(
    day: _Day, quantity: Quantity, count: int, point: Floats, benchmarks: dict[str, Floats], notes: Iterable[Note]
) -> None:
    """Keep the first `count` periods of a forecast. That of the load runs on through the next day."""
    day.columns[quantity.forecast] = point[:count]
    day.benchmarks[quantity] = {name: values[:count] for name, values in benchmarks.items()}
    day.notes += notes
