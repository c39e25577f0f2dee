"""A balancing group: its members' imbalances are netted in each period, and the cost of the net is shared."""

from typing import NamedTuple

import numpy as np

from sunbid.common.periods import Floats


class GroupCosts(NamedTuple):
    """What imbalances cost against the day-ahead price, with a row for each member and a column for each period."""

    alone: Floats
    shares: Floats
    """In each period these add up to the cost of the group's net imbalance."""


def imbalance_cost(imbalance_mwh: Floats, dam_price: Floats, surplus_price: Floats, deficit_price: Floats) -> Floats:
    """What an imbalance in MWh loses against trading it day-ahead, at prices per MWh. A surplus is positive."""
    return imbalance_mwh * (dam_price - np.where(imbalance_mwh > 0, surplus_price, deficit_price))


def share_costs(imbalance_mwh: Floats, dam_price: Floats, surplus_price: Floats, deficit_price: Floats) -> GroupCosts:
    """Nets the members' imbalances, given in rows, and shares the cost.

    Members that are long hand their surplus to those that are short at the day-ahead price, which costs neither side
    anything. Those on the side of the net bear its cost, in proportion to their imbalances.

    Some rules pay a surplus more than the day-ahead price, or charge a deficit less. The energy then changes hands at
    that imbalance price instead, so that here too nobody does worse than alone.
    """
    alone = imbalance_cost(imbalance_mwh, dam_price, surplus_price, deficit_price)
    long = imbalance_mwh.clip(min=0).sum(axis=0)
    short = -imbalance_mwh.clip(max=0).sum(axis=0)
    own_side = np.where(imbalance_mwh > 0, long, short)
    netted_part = np.divide(np.minimum(long, short), own_side, out=np.zeros_like(alone), where=own_side > 0)
    inner_price = dam_price.clip(np.minimum(surplus_price, deficit_price), np.maximum(surplus_price, deficit_price))
    return GroupCosts(alone, (1 - netted_part) * alone + netted_part * imbalance_mwh * (dam_price - inner_price))
