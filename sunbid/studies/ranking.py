"""The forecast sources beside sunbid's own forecast: by their errors, and by what those cost as imbalances."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sunbid.common.periods import Floats
from sunbid.models.forecasts import OWN_BLEND, benchmark_source
from sunbid.site import Site
from sunbid.studies.intervals import mean_with_interval

Ranking = list[dict[str, Any]]
"""A row for each source, and one with the `source` None for sunbid. `docs/reference/outputs.md` has the keys."""
_MINUTES_A_MONTH = 30 * 24 * 60


class ImbalanceRates(NamedTuple):
    """What an error of 1 MWh loses against the day-ahead price in each period, were it repeated for 30 days."""

    surplus: Floats
    deficit: Floats

    def cost(self, errors: Floats) -> Floats:
        """The cost of selling a forecast with these errors, which are forecast less actual."""
        return errors.clip(min=0) * self.deficit - errors.clip(max=0) * self.surplus


def imbalance_rates(site: Site, minutes: int, dam: Floats, surplus: Floats, deficit: Floats) -> ImbalanceRates | None:
    """None for a consumer, who has no imbalances."""
    if site.market.role == "consumer":
        return None
    periods = _MINUTES_A_MONTH / minutes
    return ImbalanceRates((dam - surplus) * periods, (deficit - dam) * periods)


def rank_sources(
    days: pd.Series,
    actual: Floats,
    forecasts: Mapping[str, Floats],
    unit: float = 1.0,
    rates: ImbalanceRates | None = None,
    without: Mapping[str, Floats] | None = None,
) -> Ranking:
    """The sources among the benchmarks, and sunbid, with the least error first. Empty if no source can be scored.

    Sources may cover different days, so each is ranked by how it compares with sunbid in its own periods.

    Args:
        days: Each period's delivery day.
        actual: The outcome in each period.
        forecasts: The one that was used, named `forecast`, and the benchmarks.
        unit: What turns an error into the unit in which it is reported.
        rates: What errors cost. Without them, there is no money in the ranking.
        without: For some sources, sunbid's forecast had it lacked that one.
    """
    errors = {source: row - actual for name, row in forecasts.items() if (source := benchmark_source(name))}
    errors = {source: row for source, row in errors.items() if np.isfinite(row).any()}
    if not errors:
        return []
    own = forecasts.get(OWN_BLEND, forecasts["forecast"]) - actual
    losses = {"error": lambda errors: unit * np.abs(errors)} | ({"cost": rates.cost} if rates else {})
    ranking: Ranking = []
    for source, theirs in ((None, own), *errors.items()):
        row: dict[str, Any] = {"source": source, "days": int(days[np.isfinite(theirs)].nunique())}
        for name, loss in losses.items():
            row |= mean_with_interval(days, name, loss(theirs))
            if source:
                row |= mean_with_interval(days, f"excess_{name}", loss(theirs) - loss(own))
            if source and without and source in without:
                saved = np.where(np.isnan(theirs), np.nan, loss(without[source] - actual) - loss(own))
                row |= mean_with_interval(days, "worth" if name == "cost" else "error_saved", saved)
        ranking.append(row)
    for name in reversed(losses):
        scored = [row for row in ranking if row[name] is not None]
        for rank, row in enumerate(sorted(scored, key=lambda row: row.get(f"excess_{name}") or 0.0), 1):
            row[f"rank_by_{name}"] = rank
    return sorted(ranking, key=lambda row: row.get("rank_by_error", len(ranking)))
