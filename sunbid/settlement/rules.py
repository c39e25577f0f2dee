"""Imbalance rules: what a surplus is paid and what a deficit costs, per MWh."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.common.plugins import Registry
from sunbid.site import Site
from sunbid.site.history import AsOf

Prices = Mapping[str, Floats]


@dataclass(frozen=True)
class ImbalanceRule:
    """`prices(columns, margin)` gives the surplus and the deficit price from the named price columns."""

    columns: tuple[str, ...]
    prices: Callable[[Prices, float], tuple[Floats, Floats]]


def _ukraine(prices: Prices, margin: float) -> tuple[Floats, Floats]:
    """Ukraine's rule. A surplus is paid the lower of the two prices, and a deficit costs the higher.

    Args:
        prices: `dam_price` and `imbalance_price`, per MWh.
        margin: The share by which the surplus price is then lowered, and the deficit price raised: 0.05 for 5%.
    """
    dam = prices["dam_price"]
    imbalance = prices["imbalance_price"]
    return (1 - margin) * np.minimum(dam, imbalance), (1 + margin) * np.maximum(dam, imbalance)


def _up_down(prices: Prices, margin: float) -> tuple[Floats, Floats]:
    """The worse of the day-ahead price and the balancing price of that direction (Kulyk et al., equations 2 and 3)."""
    dam = prices["dam_price"]
    return np.minimum(dam, prices["bm_down_price"]), np.maximum(dam, prices["bm_up_price"])


def _single(prices: Prices, margin: float) -> tuple[Floats, Floats]:
    """One imbalance price for a surplus and a deficit alike."""
    return prices["imbalance_price"], prices["imbalance_price"]


def _published(prices: Prices, margin: float) -> tuple[Floats, Floats]:
    """The surplus and deficit prices as the market publishes them."""
    return prices["surplus_price"], prices["deficit_price"]


IMBALANCE_RULES = Registry[ImbalanceRule](
    {
        "ukraine": ImbalanceRule(("dam_price", "imbalance_price"), _ukraine),
        "up-down": ImbalanceRule(("dam_price", "bm_up_price", "bm_down_price"), _up_down),
        "single": ImbalanceRule(("imbalance_price",), _single),
        "published": ImbalanceRule(("surplus_price", "deficit_price"), _published),
    }
)
"""The rules that `market.imbalance_rule` can name."""


def rule_of(site: Site) -> ImbalanceRule:
    name = site.market.imbalance_rule
    if name not in IMBALANCE_RULES:
        raise SettingsError(
            Note(
                "market.imbalance_rule: {name} is not one of {known}.",
                {"name": repr(name), "known": ", ".join(IMBALANCE_RULES)},
            ),
            file=site.path,
        )
    return IMBALANCE_RULES[name]


def imbalance_prices(site: Site, known: AsOf, starts: pd.DatetimeIndex) -> tuple[Floats, Floats]:
    """Work out the imbalance prices by the site's rule.

    Args:
        site: The settings, which name the rule and give each day's margin.
        known: The history, with the published prices that the rule needs.
        starts: The starts of the periods.

    Returns:
        What a surplus is paid and what a deficit costs, per MWh. Both are NaN until those prices are published.
    """
    rule = rule_of(site)
    columns = {column: known.values(column, starts) for column in rule.columns}
    if not site.market.changes("imbalance_margin"):
        return rule.prices(columns, site.market.imbalance_margin)
    surplus, deficit = np.empty((2, len(starts)))
    for market, periods in site.rate_spans(starts):
        part = {column: prices[periods] for column, prices in columns.items()}
        surplus[periods], deficit[periods] = rule.prices(part, market.imbalance_margin)
    return surplus, deficit


def assumed_imbalance_prices(site: Site, dam_price: Floats) -> tuple[Floats, Floats]:
    """The surplus and deficit prices by the `[prices]` settings, for use where no model has learnt them."""
    if site.market.role == "consumer":
        return dam_price, dam_price
    settings = site.prices
    surplus = dam_price - (1 - settings.surplus_share) * abs(dam_price)
    deficit = dam_price + (settings.deficit_share - 1) * abs(dam_price) + (settings.deficit_premium_per_mwh or 0.0)
    return surplus, deficit
