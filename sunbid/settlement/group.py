"""Members' imbalances are netted in each period. This shares the cost of the net, and a company's money, among them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sunbid.common.members import pro_rata
from sunbid.common.periods import Floats
from sunbid.settlement.actuals import Actuals
from sunbid.settlement.ledger import Ledger

SHARE_IN = ("energy_value", "balancing_gain", "trading_gain", "reserve_income")
SHARE_OUT = ("imbalance_cost", "own_costs")
"""A member's `net` is the sum of the first less the sum of the second."""


class GroupCosts(NamedTuple):
    """What imbalances cost against the day-ahead price, with a row for each member and a column for each period."""

    alone: Floats
    shares: Floats
    """In each period these add up to the cost of the group's net imbalance."""


def imbalance_cost(imbalance_mwh: Floats, dam_price: Floats, surplus_price: Floats, deficit_price: Floats) -> Floats:
    """What an imbalance in MWh loses against trading it day-ahead, at prices per MWh. A surplus is positive."""
    return imbalance_mwh * (dam_price - np.where(imbalance_mwh > 0, surplus_price, deficit_price))


def share_costs(imbalance_mwh: Floats, dam_price: Floats, surplus_price: Floats, deficit_price: Floats) -> GroupCosts:
    """Net the members' imbalances, and share the cost of the net.

    Members that are long hand their surplus to those that are short at the day-ahead price, which costs neither side
    anything. Those on the side of the net bear its cost, in proportion to their imbalances.

    Some rules pay a surplus more than the day-ahead price, or charge a deficit less. The energy then changes hands at
    that imbalance price instead, so that here too nobody does worse than alone.

    Args:
        imbalance_mwh: A row for each member and a column for each period. A surplus is positive.
        dam_price: The day-ahead price of each period, per MWh.
        surplus_price: What a surplus is paid, per MWh.
        deficit_price: What a deficit costs, per MWh.
    """
    alone = imbalance_cost(imbalance_mwh, dam_price, surplus_price, deficit_price)
    long = imbalance_mwh.clip(min=0).sum(axis=0)
    short = -imbalance_mwh.clip(max=0).sum(axis=0)
    own_side = np.where(imbalance_mwh > 0, long, short)
    netted_part = np.divide(np.minimum(long, short), own_side, out=np.zeros_like(alone), where=own_side > 0)
    inner_price = dam_price.clip(np.minimum(surplus_price, deficit_price), np.maximum(surplus_price, deficit_price))
    return GroupCosts(alone, (1 - netted_part) * alone + netted_part * imbalance_mwh * (dam_price - inner_price))


class MemberPlan(NamedTuple):
    """What a member was to deliver in each period, and what it changed for the company's sake, in MWh."""

    planned_mwh: Floats
    """Its delivery on its point forecast and its planned schedule."""
    forecast_pv_mwh: Floats
    moved_mwh: Floats
    """How much more than planned it delivered through its battery and by curtailing less."""


def member_shares(ledger: Ledger, prices: Actuals, plans: Mapping[str, MemberPlan]) -> dict[str, dict[str, Floats]]:
    """Each member's part of a company's money, by cause. In each period, the members' nets add up to the company's.

    - `energy_value`: what passed its meter, at the day-ahead price.
    - `imbalance_cost`: its part, by `share_costs`, of what the forecasts' errors would have cost together had every
      battery kept to its plan. Any gap between the position and the plans goes to the plants, by forecast output.
    - `balancing_gain`: what leaving the plans saved of that cost, shared by how far each member moved.
    - `trading_gain`: what contracts and trades brought beyond the day-ahead price, less the market's fees and any levy.
      It is shared by the energy that passed each meter in the day.
    - `reserve_income`, `own_costs`: its own reserves, less their penalties; and its own network tariff and wear.

    Args:
        ledger: The company's day, with the columns of each member's own meter.
        prices: The day's published prices, per MWh.
        plans: Each member's plan, and how far it left it.

    Returns:
        By member, `net` and each of those lines for each period, in the company's currency.
    """
    total = ledger.total
    own = {
        name: np.array([lines[name] for lines in ledger.sites.values()]) for name in next(iter(ledger.sites.values()))
    }
    planned, forecast_pv, moved = np.array([plans[key] for key in ledger.sites]).transpose(1, 0, 2)
    period_prices = prices.dam_price, prices.surplus_price, prices.deficit_price
    delivered = own["export_mwh"] - own["activated_mwh"]
    moved = (moved - own["activated_mwh"]).round(9)
    position = delivered.sum(axis=0) - total["imbalance_mwh"]
    due = planned + pro_rata(forecast_pv + 1e-9 * np.abs(planned)) * (position - planned.sum(axis=0))
    costs = share_costs(delivered - moved - due, *period_prices).shares
    paid = imbalance_cost(total["imbalance_mwh"], *period_prices)
    lines = {
        "energy_value": delivered * prices.dam_price,
        "imbalance_cost": costs,
        "balancing_gain": pro_rata(np.abs(moved)) * (costs.sum(axis=0) - paid),
        "reserve_income": own["reserve_fee"] + own["reserve_energy"] - own["reserve_penalty"],
        "own_costs": own["tariff"] + own["wear"],
    }
    explained = (lines["energy_value"] + lines["reserve_income"] - lines["own_costs"]).sum(axis=0) - paid
    lines["trading_gain"] = pro_rata(np.abs(delivered).sum(axis=1, keepdims=True)) * (total["net"] - explained)
    return {
        key: _with_net({name: rows[number] for name, rows in lines.items()}) for number, key in enumerate(ledger.sites)
    }


def green_share(money: Mapping[str, Floats]) -> dict[str, Floats]:
    """The same lines for a member on the green tariff, from its own ledger. All of its money is its own."""
    lines = dict.fromkeys(SHARE_IN + SHARE_OUT, 0 * money["net"])
    lines["energy_value"] = money["green_tariff_revenue"] + money["dam_sales"] - money["dam_purchases"]
    lines["imbalance_cost"] = money["green_tariff_charge"]
    lines["own_costs"] = money["tariff"] + money["wear"] + money["fees"] + money["revenue_levy"]
    return _with_net(lines)


def _with_net(lines: dict[str, Floats]) -> dict[str, Floats]:
    net = np.sum([lines[name] for name in SHARE_IN], axis=0) - np.sum([lines[name] for name in SHARE_OUT], axis=0)
    return {"net": net} | {name: lines[name] for name in SHARE_IN + SHARE_OUT}
