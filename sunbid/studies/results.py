"""Settled days as tables: what a backtest gives, and what a month's report is made from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Self

import numpy as np
import pandas as pd

from sunbid.common.notes import Note
from sunbid.common.periods import Floats, from_seconds, to_seconds
from sunbid.engine.plan import NO_PLAN
from sunbid.engine.settle import Settled
from sunbid.models.forecasts import LEVELS
from sunbid.settlement.ledger import AGREED_MWH, MONEY_IN, MONEY_OUT
from sunbid.site import Site
from sunbid.strategies.registry import DAILY_CHOICE, PERFECT

QUANTILE_COLUMNS = [f"pv_p{round(100 * level):02}_mwh" for level in LEVELS]
_LOST = ["strategy", "day", "cause", "mwh", "value"]
_CHOICE = ["strategy", "day", "candidate", "chosen", "expected_net", "correction", "result"]


@dataclass(frozen=True)
class Results:
    """One site's days under one or more strategies. Money is in the site's currency, and NaN on unsettled days."""

    site: Site
    period_minutes: int
    periods: pd.DataFrame
    """A row for each strategy and period: the columns of `periods.csv`, with `start` in UTC."""
    days: pd.DataFrame
    """A row for each strategy and day: the columns of `days.csv`."""
    inputs: pd.DataFrame
    """By UTC `start`: `day`, what was metered and published, the forecasts, and benchmarks named as `pv:naive`."""
    unsettled: dict[date, dict[str, int]]
    """For each unsettled day, how many periods each needed column lacks."""
    notes: dict[Note, tuple[date, ...]]
    """Fallbacks and assumptions, with the days that they touch; none for those on the input files."""
    doubted: frozenset[date]
    """The days that rest on a value which screening set aside or flagged."""
    lost: pd.DataFrame
    """What curtailment and outages cost: `strategy`, `day`, `cause`, `mwh`, and its `value` at day-ahead prices."""
    choices: pd.DataFrame
    """A row for each strategy, day and candidate, where there was a choice: the columns of `choices.csv`."""
    prices_known: bool = False
    gap: dict[str, float] = field(default_factory=dict)
    """What lies between `gap_strategy` and `perfect`, by cause."""
    gap_strategy: str | None = None
    members: pd.DataFrame = field(default_factory=pd.DataFrame)
    """In a company, a row for each strategy, member and period: the columns of `members.csv`, with `start` in UTC."""

    @property
    def strategies(self) -> list[str]:
        return list(self.days["strategy"].unique())

    @property
    def main_strategy(self) -> str:
        """The strategy that a report follows: the daily run's, or else the last one other than `perfect`."""
        names = self.strategies
        return DAILY_CHOICE if DAILY_CHOICE in names else [name for name in names if name != PERFECT][-1]


@dataclass(frozen=True)
class StrategyTables:
    """One strategy's part of the `Results`. It is far quicker to send between processes than the days themselves."""

    periods: pd.DataFrame
    days: list[dict[str, object]]
    notes: list[tuple[Note, date]]
    doubted: set[date]
    lost: list[tuple[object, ...]]
    choices: list[tuple[object, ...]]
    members: list[pd.DataFrame]

    @classmethod
    def of(cls, site: Site, name: str, days: Sequence[Settled]) -> Self:
        return cls(
            periods=_periods(site, name, days),
            days=[_day(name, day) for day in days],
            notes=[(note, day.day) for day in days for note in day.plan.notes + day.dispatch.notes + day.basis.notes],
            doubted={day.day for day in days if day.basis.doubted},
            lost=[(name, day.day, cause, *sums) for day in days for cause, sums in day.lost.items()],
            choices=[row for day in days for row in _choices(name, day)],
            members=[
                _member_periods(name, key, own)
                for key in site.members
                if (own := [day for day in days if key in day.shares])
            ],
        )


def collect(site: Site, runs: Mapping[str, Sequence[Settled]], file_notes: Iterable[Note] = ()) -> Results:
    """Turn each strategy's settled days into tables. All strategies have the same days, and at least one."""
    tables = [StrategyTables.of(site, name, days) for name, days in runs.items()]
    return joined(site, next(iter(runs.values())), tables, file_notes)


def joined(
    site: Site, first: Sequence[Settled], tables: Sequence[StrategyTables], file_notes: Iterable[Note]
) -> Results:
    """The strategies' tables as one. The readings, prices and forecasts come from the `first` strategy's days."""
    notes: dict[Note, set[date]] = {note: set() for note in file_notes}
    for table in tables:
        for note, day in table.notes:
            notes.setdefault(note, set()).add(day)
    return Results(
        site=site,
        period_minutes=first[0].plan.forecast.minutes,
        periods=pd.concat([table.periods for table in tables], ignore_index=True),
        days=pd.DataFrame([row for table in tables for row in table.days]),
        inputs=_stacked(first, map(_inputs, first)).set_index("start"),
        unsettled={day.day: day.gaps for day in first if day.stage == "unsettled"},
        notes={note: tuple(sorted(touched)) for note, touched in notes.items()},
        doubted=frozenset(day for table in tables for day in table.doubted),
        lost=pd.DataFrame([row for table in tables for row in table.lost], columns=_LOST),
        choices=pd.DataFrame([row for table in tables for row in table.choices], columns=_CHOICE),
        members=pd.concat([own for table in tables for own in table.members] or [pd.DataFrame()], ignore_index=True),
    )


def _stacked(days: Sequence[Settled], columns: Iterable[dict[str, Floats]]) -> pd.DataFrame:
    """One table from each day's columns. A column that some days lack is NaN on those."""
    parts = list(columns)
    lengths = [len(day.position_mwh) for day in days]
    names = dict.fromkeys(name for part in parts for name in part)
    blank = np.full(max(lengths), np.nan)
    table = {
        name: np.concatenate([part.get(name, blank)[:n] for part, n in zip(parts, lengths, strict=True)])
        for name in names
    }
    starts = from_seconds(np.concatenate([to_seconds(day.plan.forecast.starts) for day in days]))
    return pd.DataFrame({"start": starts, "day": np.repeat(np.array([day.day for day in days]), lengths), **table})


def _periods(site: Site, name: str, days: Sequence[Settled]) -> pd.DataFrame:
    import_limit = site.import_limit_mw * days[0].plan.forecast.minutes / 60

    def columns(day: Settled) -> dict[str, Floats]:
        return {
            "pv_forecast_mwh": day.plan.forecast.pv.point + _nan_if_unplanned(day),
            "bid_mwh": day.position_mwh if day.plan.orders is None else day.plan.bid_mwh,
            "intraday_mwh": day.dispatch.intraday_mwh,
            **day.dispatch.schedule.columns,
            "imbalance_mwh": day.money["imbalance_mwh"],
            "net": day.money["net"],
            "export_mwh": day.money["export_mwh"],
            "over_limit_mwh": np.maximum(-day.money["export_mwh"] - import_limit, 0.0).round(9),
            **{kind: day.money[kind] for kind in MONEY_IN + MONEY_OUT + AGREED_MWH if kind != "revenue_levy"},
            "cleared_mwh": day.position_mwh,
            # A new column goes last, because a user's spreadsheet may rely on the places of the others.
            "revenue_levy": day.money["revenue_levy"],
        }

    table = _stacked(days, map(columns, days))
    table.insert(0, "strategy", name)
    return table


def _member_periods(name: str, key: str, days: Sequence[Settled]) -> pd.DataFrame:
    table = _stacked(days, ({**day.dispatch.schedule.members[key].columns, **day.shares[key]} for day in days))
    table.insert(0, "strategy", name)
    table.insert(1, "member", key)
    return table


def _day(name: str, day: Settled) -> dict[str, object]:
    return {
        "strategy": name,
        "day": day.day,
        "choice": day.plan.choice,
        "expected_net": day.plan.expected_net,
        "net": day.net,
        "stage": day.stage,
        "opening_mwh": day.opening_mwh,
        "health": day.closing.ageing.health,
        "bid_gain": np.nan if day.stage == "unsettled" else day.bid_gain,
    }


def _choices(name: str, day: Settled) -> list[tuple[object, ...]]:
    plan = day.plan
    results = {each: np.nan if day.stage == "unsettled" else shadow.result for each, shadow in day.shadows.items()}
    return [
        (name, day.day, each, each == plan.choice, plan.expected_nets[each], plan.corrections[each].amount, result)
        for each, result in results.items()
        if len(results) > 1
    ]


def _nan_if_unplanned(day: Settled) -> float:
    """NaN for a day with no plan, and otherwise 0. Adding it to a forecast blanks that of such a day."""
    return np.nan if day.plan.choice == NO_PLAN else 0.0


def _inputs(day: Settled) -> dict[str, Floats]:
    forecast = day.plan.forecast
    blank = _nan_if_unplanned(day)
    benchmarks = {"pv": forecast.pv.benchmarks, "load": forecast.load.benchmarks, "dam": forecast.prices.benchmarks}
    return {
        **day.actuals.columns,
        "pv_forecast_mwh": forecast.pv.point + blank,
        **dict(zip(QUANTILE_COLUMNS, forecast.pv.quantiles + blank, strict=True)),
        "load_forecast_mwh": forecast.load.point[: len(forecast.starts)] - forecast.loss_mwh + blank,
        "dam_forecast": forecast.prices.dam + blank,
        **{f"{kind}:{name}": values for kind, group in benchmarks.items() for name, values in group.items()},
    }
