"""What sites save as one balancing group, from their settled days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import pandas as pd

from sunbid.common.errors import InputError, MissingDataError, SettingsError
from sunbid.engine.group import STEERED, Member, walk_group
from sunbid.settlement.group import share_costs
from sunbid.site import Site
from sunbid.studies.pool import Tick
from sunbid.studies.results import Results, collect

_PRICES = ["dam_price", "surplus_price", "deficit_price"]
_SAME_PRICE = 0.011
"""Two copies of a price may differ by its rounding."""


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
    """The group when its batteries cover its net imbalance, and not each its own site's."""

    strategy: str
    cost_together: float
    net_together: float
    gain: float
    """Over the same strategy when each site steers for itself."""


@dataclass(frozen=True)
class Group:
    """The content of `group.json`."""

    currency: str
    simulated: bool
    periods_settled: int
    """Those that are settled at every site. No others count."""
    days_settled: int
    sites: dict[str, str]
    """The name of each site, by the key that it has in `shares`."""
    strategies: dict[str, Sharing] = field(default_factory=dict)
    steering: Steering | None = None


def check_members(sites: Sequence[Site]) -> None:
    """Raises unless the sites can be netted against each other."""
    if len(sites) < 2:
        raise SettingsError("A balancing group needs two sites or more.")
    first = sites[0]
    for site in sites:
        if site.market.role == "consumer":
            raise SettingsError(f"{site.path}: a consumer has no imbalance of its own, so it cannot join a group.")
        for key, own, other in (
            ("currency", site.currency, first.currency),
            ("timezone", site.timezone, first.timezone),
            ("market.imbalance_rule", site.market.imbalance_rule, first.market.imbalance_rule),
            ("market.imbalance_margin", site.market.imbalance_margin, first.market.imbalance_margin),
        ):
            if own != other:
                raise SettingsError(
                    f"{site.path}: {key} is {own}, but {other} in {first.path}. A group has one market."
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
    """Runs the members' days again, steering for the group."""
    days = []
    for results_of_day in walk_group(list(members.values())):
        days.append(results_of_day)
        tick()
    runs = zip(members.items(), zip(*days, strict=True), strict=True)
    steered = group_of({key: collect(member.site, {STEERED: run}) for (key, member), run in runs}).strategies[STEERED]
    gain = steered.net_together - each_for_itself.strategies[STEERED].net_together
    return Steering(STEERED, steered.cost_together, steered.net_together, round(gain, 2))


def _common_starts(results: Sequence[Results]) -> pd.Index:
    for each in results:
        if each.period_minutes != results[0].period_minutes:
            raise SettingsError(
                f"{each.site.path}: its periods have {each.period_minutes} minutes, but those of "
                f"{results[0].site.path} have {results[0].period_minutes}. Set market.period_minutes alike."
            )

    def settled(each: Results) -> pd.Index:
        days = each.days.loc[each.days["stage"] != "unsettled", "day"]
        return each.inputs.index[each.inputs["day"].isin(days)]

    starts = reduce(pd.Index.intersection, map(settled, results))
    if starts.empty:
        raise MissingDataError("No day is settled at every site of the group.")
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
                f"{each.site.folder}: its {column} at {when} is not that of {first.folder}. "
                "A group settles on one set of prices."
            )
    return prices


def _sharing(members: Mapping[str, Results], strategy: str, prices: pd.DataFrame) -> Sharing:
    ledgers = [
        each.periods[each.periods["strategy"] == strategy].set_index("start").loc[prices.index]
        for each in members.values()
    ]
    costs = share_costs(np.array([ledger["imbalance_mwh"] for ledger in ledgers]), *prices.to_numpy().T)
    # The totals are summed from the rounded parts, so that an invoice made from them adds up.
    alone, shares = (dict(zip(members, (part.sum(axis=1).round(2) + 0.0).tolist(), strict=True)) for part in costs)
    cost_alone = round(sum(alone.values()), 2)
    cost_together = round(sum(shares.values()), 2)
    net = sum(float(ledger["net"].sum()) for ledger in ledgers)
    return Sharing(cost_alone, cost_together, alone, shares, round(net + cost_alone - cost_together, 2))
