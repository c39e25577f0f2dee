"""What sites save as one balancing group, from their settled days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
import pandas as pd

from sunbid.common.errors import InputError, MissingDataError, SettingsError
from sunbid.common.notes import Note
from sunbid.common.translatable import path_called
from sunbid.engine.green_members import with_green_runs
from sunbid.engine.loop import walk_forward
from sunbid.models.company import company_forecast, with_past_errors
from sunbid.models.forecasts import DayForecast, certain
from sunbid.screening.company import CompanyHistory
from sunbid.screening.view import ScreenedHistory
from sunbid.settlement.group import imbalance_cost, share_costs
from sunbid.site import Site
from sunbid.site.company import PARTY_KEYS, Company, require_single
from sunbid.site.history import History
from sunbid.studies.day_forecasts import views_at_gates
from sunbid.studies.pool import Tick
from sunbid.studies.results import Results, collect

STEERED = "combined"
"""The strategy that steers for a group: its control weighs every imbalance, and it makes no trades."""
_PRICES = ["dam_price", "surplus_price", "deficit_price"]
_SAME_PRICE = 0.011
"""Two copies of a price may differ by its rounding."""


@dataclass(frozen=True)
class Member:
    """A site with the forecasts and the results of its own backtest."""

    site: Site
    history: History
    forecasts: Sequence[DayForecast]
    results: Results


@dataclass(frozen=True)
class Sharing:
    """One strategy's imbalances, as costs against the day-ahead price. The sites' parts add up to the totals."""

    cost_alone: float
    cost_together: float
    alone: dict[str, float]
    shares: dict[str, float]
    net_together: float
    """The sites' nets, with their shares in place of their own imbalance costs."""


@dataclass(frozen=True)
class Steering:
    """The group run as one company: with one bid, and with its batteries covering its net imbalance."""

    strategy: str
    cost_together: float
    net_together: float
    gain: float
    """What that earns beyond the same strategy when each site bids and steers for itself."""


@dataclass(frozen=True)
class Group:
    """The content of `group.json`."""

    currency: str
    simulated: bool
    periods_settled: int
    """How many periods are settled at every site. No others count."""
    days_settled: int
    sites: dict[str, str]
    """The name of each site, by the key that it has in `shares`."""
    strategies: dict[str, Sharing] = field(default_factory=dict)
    steering: Steering | None = None


def check_members(sites: Sequence[Site]) -> None:
    """Raises unless the sites can be netted against each other."""
    if len(sites) < 2:
        raise SettingsError(Note("A balancing group needs two sites or more."))
    first = sites[0]
    for site in sites:
        require_single(site, "A place in a balancing group")
        if site.market.role == "consumer":
            raise SettingsError(
                Note(
                    "{site}: a consumer has no imbalance of its own, so it cannot join a group.",
                    {"site": path_called(site.path, site.name)},
                )
            )
        for key, own, other in (
            ("currency", site.currency, first.currency),
            ("timezone", site.timezone, first.timezone),
            ("market.imbalance_rule", site.market.imbalance_rule, first.market.imbalance_rule),
            ("market.imbalance_margin", site.market.imbalance_margin, first.market.imbalance_margin),
        ):
            if own != other:
                raise SettingsError(
                    Note(
                        "{site}: {key} is {own}, but {other} in {first}. A group has one market.",
                        {
                            "site": path_called(site.path, site.name),
                            "key": key,
                            "own": str(own),
                            "other": str(other),
                            "first": path_called(first.path, first.name),
                        },
                    )
                )


def group_of(members: Mapping[str, Results]) -> Group:
    """The group's figures for each strategy that all members ran."""
    results = list(members.values())
    check_members([each.site for each in results])
    starts = _common_starts(results)
    prices = _common_prices(results, starts)
    names = [name for name in results[0].strategies if all(name in each.strategies for each in results)]
    return Group(
        currency=results[0].site.currency,
        simulated=any(each.site.simulated for each in results),
        periods_settled=len(starts),
        days_settled=int(results[0].inputs.loc[starts, "day"].nunique()),
        sites={key: each.site.name for key, each in members.items()},
        strategies={name: _sharing(members, name, prices) for name in names},
    )


def steering_of(members: Mapping[str, Member], each_for_itself: Group, tick: Tick) -> Steering:
    """Runs the members' days again, as those of one company on the first site's market and forecasts of prices."""
    company, history = _as_company(members)
    own_forecasts = {}
    for key, member in members.items():
        views = views_at_gates(member.site, member.history, [forecast.day for forecast in member.forecasts])
        own_forecasts[key] = list(with_past_errors(member.site, views, member.forecasts))
    forecasts = [
        company_forecast(company, _prices_alone(priced), {key: own[number] for key, own in own_forecasts.items()})
        for number, priced in enumerate(next(iter(members.values())).forecasts)
    ]
    days = []
    for results in walk_forward(company, history, forecasts, [STEERED], evaluate=False):
        days.append(results[STEERED])
        tick()
    starts = _common_starts([member.results for member in members.values()])
    together = collect(company, {STEERED: with_green_runs(company, history, STEERED, days)})
    ledger = _ledger(together, STEERED, starts)
    prices = together.inputs.loc[starts, _PRICES].to_numpy().T
    cost = float(imbalance_cost(ledger["imbalance_mwh"].to_numpy(), *prices).sum())
    monthly_fees = sum(_ledger(member.results, STEERED, starts)["monthly_fee"].sum() for member in members.values())
    net = float(ledger["net"].sum() + ledger["monthly_fee"].sum() - monthly_fees)
    return Steering(
        STEERED, round(cost, 2), round(net, 2), round(net - each_for_itself.strategies[STEERED].net_together, 2)
    )


def _as_company(members: Mapping[str, Member]) -> tuple[Site, History]:
    """The sites as one company, which holds all of their contracts. Each keeps its own network tariff."""
    sites = {key: member.site.model_copy(update={"contracts": ()}) for key, member in members.items()}
    first = next(iter(members.values()))
    contracts = tuple(contract for member in members.values() for contract in member.site.contracts)
    settings = {key: getattr(first.site, key) for key in PARTY_KEYS}
    company = Company(name="Balancing group", contracts=contracts, **settings).with_members(sites)
    histories = {
        key: own if isinstance(own := member.history, ScreenedHistory) else ScreenedHistory(sites[key], own)
        for key, member in members.items()
    }
    return company, CompanyHistory(ScreenedHistory(company, next(iter(histories.values())).raw), histories)


def _prices_alone(forecast: DayForecast) -> DayForecast:
    return replace(forecast, pv=certain(0 * forecast.pv.point), load=certain(0 * forecast.load.point), final=True)


def _ledger(results: Results, strategy: str, starts: pd.Index) -> pd.DataFrame:
    return results.periods[results.periods["strategy"] == strategy].set_index("start").loc[starts]


def _common_starts(results: Sequence[Results]) -> pd.Index:
    for each in results:
        if each.period_minutes != results[0].period_minutes:
            raise SettingsError(
                Note(
                    "{site}: its periods have {own} minutes, but those of {first} have {other}. "
                    "Set market.period_minutes alike.",
                    {
                        "site": path_called(each.site.path, each.site.name),
                        "own": each.period_minutes,
                        "first": path_called(results[0].site.path, results[0].site.name),
                        "other": results[0].period_minutes,
                    },
                )
            )

    def settled(each: Results) -> pd.Index:
        days = each.days.loc[each.days["stage"] != "unsettled", "day"]
        return each.inputs.index[each.inputs["day"].isin(days)]

    starts = reduce(pd.Index.intersection, map(settled, results))
    if starts.empty:
        raise MissingDataError(Note("No day is settled at every site of the group."))
    return starts


def _common_prices(results: Sequence[Results], starts: pd.Index) -> pd.DataFrame:
    first = results[0].site
    prices = results[0].inputs.loc[starts, _PRICES]
    for each in results[1:]:
        differs = (each.inputs.loc[starts, _PRICES] - prices).abs() > _SAME_PRICE
        if differs.any(axis=None):
            start, column = differs.stack().idxmax()  # type: ignore[misc]
            when = pd.Timestamp(start).tz_convert(first.timezone).isoformat(timespec="minutes")
            raise InputError(
                Note(
                    "{site}: its {column} at {when} is not that of {first}. A group settles on one set of prices.",
                    {
                        "site": path_called(each.site.folder, each.site.name),
                        "column": column,
                        "when": when,
                        "first": path_called(first.folder, first.name),
                    },
                )
            )
    return prices


def _sharing(members: Mapping[str, Results], strategy: str, prices: pd.DataFrame) -> Sharing:
    ledgers = [_ledger(each, strategy, prices.index) for each in members.values()]
    costs = share_costs(np.array([ledger["imbalance_mwh"] for ledger in ledgers]), *prices.to_numpy().T)
    # The totals are summed from the rounded parts, so that an invoice made from them adds up.
    alone, shares = (dict(zip(members, (part.sum(axis=1).round(2) + 0.0).tolist(), strict=True)) for part in costs)
    cost_alone = round(sum(alone.values()), 2)
    cost_together = round(sum(shares.values()), 2)
    net = sum(float(ledger["net"].sum()) for ledger in ledgers)
    return Sharing(cost_alone, cost_together, alone, shares, round(net + cost_alone - cost_together, 2))
