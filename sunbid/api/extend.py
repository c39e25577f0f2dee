"""Adding a strategy, an imbalance rule or a file layout to the running program."""

import contextlib
import re
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sunbid.battery.physics import Schedule, State, Target
from sunbid.common.columns import COLUMNS, is_column, plain_of, source_of
from sunbid.common.errors import InputError, SettingsError
from sunbid.common.members import by_member
from sunbid.common.periods import Floats
from sunbid.inputs.assemble import Part
from sunbid.inputs.layouts import DOCUMENTS
from sunbid.inputs.read import parts_of
from sunbid.inputs.source import Source
from sunbid.models.forecasts import DayForecast, benchmark_source
from sunbid.settlement.rules import IMBALANCE_RULES, ImbalanceRule
from sunbid.site.hints import Hints
from sunbid.strategies.combined import hold_position
from sunbid.strategies.context import DayContext, Proposal
from sunbid.strategies.offers import in_lots
from sunbid.strategies.registry import BEST_OF_TWO, DAILY_CHOICE, PERFECT, STRATEGIES
from sunbid.strategies.strategy import Strategy
from sunbid.studies.results import QUANTILE_COLUMNS

_Planner = Callable[[pd.DataFrame, float], Mapping[str, ArrayLike]]
_Rule = Callable[[Mapping[str, Floats], float], tuple[ArrayLike, ArrayLike]]
_PRICE_COLUMNS = [column for column in COLUMNS if column.endswith("_price")]
_BUILT_IN_STRATEGIES = {*STRATEGIES, BEST_OF_TWO, DAILY_CHOICE, PERFECT}
_BUILT_IN_RULES = set(IMBALANCE_RULES)


def add_strategy(name: str, plan: _Planner, *, predictive: bool = False) -> None:
    """Adds a strategy for producers and storage sites. Adding a name again replaces it.

    Args:
        name: Lower-case letters, digits and hyphens.
        plan: Gets one day's forecasts, indexed by local period starts, and the MWh expected in store at midnight.
            The columns are `pv_forecast_mwh`, its quantiles `pv_p05_mwh` to `pv_p95_mwh`, `load_forecast_mwh`, and the
            expected `dam_price`, `surplus_price` and `deficit_price`. Each source's own forecasts follow, named as
            `pv_forecast_mwh@default` or `ghi_wm2@icon`. It gives `flow_mwh`, the battery's discharge
            less its charge in each period, and may give `pv_mwh`, the PV to bid in place of the forecast.
            sunbid holds these to the battery's and the grid's limits, and bids the result in lots.
        predictive: Control the battery as `combined` does, in place of following the plan.
    """
    _check_name(name, _BUILT_IN_STRATEGIES)
    _check_function(name, plan)
    predict = hold_position if predictive else None
    STRATEGIES[name] = Strategy(("producer", "storage"), partial(_proposal, name, plan), predict=predict)


def add_imbalance_rule(name: str, columns: Iterable[str], prices: _Rule) -> None:
    """Adds a rule that a site can name as its `imbalance_rule`. Adding a name again replaces it.

    Args:
        name: Lower-case letters, digits and hyphens.
        columns: The plain layout's price columns that the rule needs.
        prices: Gets those columns as arrays, and the site's `imbalance_margin`. It gives what a surplus is paid and
            what a deficit costs, per MWh. Where a column has NaN, both count as unknown.
    """
    _check_name(name, _BUILT_IN_RULES)
    _check_function(name, prices)
    needed = (columns,) if isinstance(columns, str) else tuple(columns)
    if not needed or not set(needed) <= set(_PRICE_COLUMNS):
        raise SettingsError(f"{name}: the columns {list(needed)} must be one or more of {', '.join(_PRICE_COLUMNS)}.")
    IMBALANCE_RULES[name] = ImbalanceRule(needed, partial(_two_prices, name, prices))


def add_layout(name: str, read: Callable[[bytes], pd.DataFrame | None]) -> None:
    """Adds a file layout, which is tried before those that are built in.

    Args:
        name: What the layout is called when sunbid says what it understood.
        read: Gets a file's content. It gives None for a file that is not its own, and otherwise plain-layout columns
            indexed by the periods' starts. These then pass the same checks as any other file.
    """
    _check_function(name, read)

    def document(source: Source) -> list[Part] | None:
        if source.translated or (frame := read(source.content)) is None:
            return None
        if not (isinstance(frame, pd.DataFrame) and isinstance(frame.index, pd.DatetimeIndex)):
            raise InputError(f"{source.name}: the layout {name!r} must give a table indexed by the periods' starts.")
        if unknown := [column for column in frame.columns if not _is_plain(str(column))]:
            known = ", ".join(COLUMNS)
            raise InputError(f"{source.name}: the layout {name!r} gives {unknown[0]!r}, which is not one of {known}.")
        plain = frame.to_csv(index_label="start").encode()
        hints = Hints(timezone=source.hints.timezone, every=source.hints.every)
        parts, _ = parts_of(replace(source, content=plain, hints=hints, translated=True))
        return [replace(part, layout=name) for part in parts]

    DOCUMENTS.insert(0, document)


def _is_plain(column: str) -> bool:
    return column in ("issued_at", "source") or ("@" not in column and is_column(column))


def _check_name(name: str, built_in: Container[str]) -> None:
    if name in built_in or not re.fullmatch("[a-z][a-z0-9-]*", name):
        raise SettingsError(f"{name!r} cannot be used: choose a new name of lower-case letters, digits and hyphens.")


def _check_function(name: str, function: object) -> None:
    if not callable(function):
        raise SettingsError(f"{name}: give a function, not a {type(function).__name__}.")


def _two_prices(name: str, rule: _Rule, columns: Mapping[str, Floats], margin: float) -> tuple[Floats, Floats]:
    """Apply a user's rule. Where a price that it needs is missing, so are both of its results."""
    unknown = np.isnan(list(columns.values())).any(axis=0)
    given = rule(columns, margin)
    try:
        surplus, deficit = (np.broadcast_to(np.asarray(prices, dtype=float), unknown.shape) for prices in given)
    except (TypeError, ValueError):
        raise SettingsError(f"{name}: the rule must give a surplus and a deficit price for each period.") from None
    return np.where(unknown, np.nan, surplus), np.where(unknown, np.nan, deficit)


def _each_period(place: str, wanted: ArrayLike, count: int) -> Floats:
    with contextlib.suppress(TypeError, ValueError):
        if (values := np.asarray(wanted, dtype=float)).shape == (count,) and np.isfinite(values).all():
            return values
    raise SettingsError(f"{place} needs one number for each of {count} periods.")


def _proposal(name: str, plan: _Planner, context: DayContext, opening: State) -> Proposal:
    """A company asks the user's function about each of its members in turn, and bids their sum."""
    states = context.split(opening)
    planned = {key: _planned(name, plan, own, states[key]) for key, own in by_member(context).items()}
    schedule = Schedule.total({key: own for key, (_, own) in planned.items()})
    pv = sum(pv for pv, _ in planned.values())
    return Proposal(in_lots(context, pv - context.load_mwh - schedule.curtailed_mwh + schedule.flow_mwh), schedule)


def _sources(forecast: DayForecast) -> dict[str, Floats]:
    """Every source's own columns, each with its source's name after an `@`."""
    columns = {f"{plain_of(name)}@{source_of(name)}": values for name, values in (forecast.made_on or {}).items()}
    for name, prices in forecast.prices.benchmarks.items():
        if source := benchmark_source(name):
            columns[f"dam_forecast@{source}"] = prices
    return columns


def _planned(name: str, plan: _Planner, context: DayContext, opening: State) -> tuple[Floats, Schedule]:
    """The PV that the user's function bids for one site, and its schedule within the limits."""
    forecast = context.forecast
    load = context.load_mwh
    forecasts = {
        "pv_forecast_mwh": forecast.pv.point,
        **dict(zip(QUANTILE_COLUMNS, forecast.pv.quantiles, strict=True)),
        "load_forecast_mwh": load,
        "dam_price": forecast.prices.dam,
        "surplus_price": forecast.prices.surplus,
        "deficit_price": forecast.prices.deficit,
        **_sources(forecast),
    }
    wanted = plan(pd.DataFrame(forecasts, forecast.starts.tz_convert(context.site.timezone)), opening.stored_mwh)
    place = f"{name}, {forecast.day}"
    if not isinstance(wanted, Mapping | pd.DataFrame) or set(wanted) - {"pv_mwh"} != {"flow_mwh"}:
        raise SettingsError(f"{place}: the plan must give a dict of flow_mwh and, if it likes, pv_mwh.")
    flow = _each_period(f"{place}: flow_mwh", wanted["flow_mwh"], len(load))
    pv = _each_period(f"{place}: pv_mwh", wanted.get("pv_mwh", forecast.pv.point), len(load))
    schedule = context.physics.follow(
        opening, lambda n, _: Target(float(flow[n])), pv, load, context.available, context.headrooms
    )
    return pv, schedule
