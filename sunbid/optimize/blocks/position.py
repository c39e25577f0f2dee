"""The position: energy already sold, the imbalances against it, and the trades that can still change it."""

from functools import cache
from typing import Any

import numpy as np
import pulp

from sunbid.common.periods import Floats
from sunbid.optimize.model import NUDGE, Formulation, Numbers, Shape
from sunbid.optimize.problem import Exposure, Trading


def formulate(model: Formulation, shape: Shape) -> None:
    """Delivery less the position is a deficit, or fills tranches of surplus that are each worth less."""
    count = shape.periods
    exported = model.columns["exported"]
    imported = model.columns["imported"]
    surplus = model.add("surplus", shape.tranches * count)
    deficit = model.add("deficit", count)
    traded: list[Any] = [0] * count
    if shape.trading:
        sold = model.add("sold", count)
        bought = model.add("bought", count)
        traded = [sale - purchase for sale, purchase in zip(sold, bought, strict=True)]
        if shape.only_to_charge:
            for purchase, amount in zip(bought, model.columns["charge"], strict=True):
                model.require("bought_to_charge", purchase - amount == 0)
    for t in range(count):
        imbalance = pulp.lpSum(surplus[t::count]) - deficit[t]
        model.require("position", exported[t] - imported[t] - traded[t] - imbalance == 0)


def fill(numbers: Numbers, position: Exposure) -> None:
    deficit = position.deficit_price
    # At negative prices a rule can pay more for a surplus than it charges for a deficit; no period has both.
    surplus = np.minimum(position.surplus_price, deficit)
    numbers.cost["deficit"] = deficit + NUDGE
    if position.errors_mwh is None:
        numbers.right["position"], numbers.cost["surplus"] = position.mwh, -surplus
        return
    # Past each break, one more of the equally likely errors leaves the site long instead of short.
    breaks = -position.errors_mwh
    breaks.sort(axis=0)
    widths = np.empty(breaks.shape)
    np.subtract(breaks[1:], breaks[:-1], out=widths[:-1])
    widths[-1] = np.inf
    numbers.right["position"] = position.mwh + breaks[0]
    numbers.upper["surplus"] = widths.ravel()
    numbers.cost["surplus"] = (_chances_long(len(breaks)) * (deficit - surplus) - deficit).ravel()


@cache
def _chances_long(tranches: int) -> Floats:
    """The chance that a MWh in each tranche ends as a surplus, as a column."""
    return np.arange(1, tranches + 1)[:, None] / tranches


def fill_trading(numbers: Numbers, trading: Trading) -> None:
    numbers.cost.update(sold=NUDGE - trading.sell_price, bought=NUDGE + trading.buy_price)
    numbers.upper.update(sold=trading.sell_limit_mwh, bought=trading.buy_limit_mwh)
