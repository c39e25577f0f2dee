"""Kulyk et al., scenario 1: sell the battery's schedule day-ahead, and follow it."""

from sunbid.optimize.physics import State
from sunbid.strategies.offers import sell_day_ahead
from sunbid.strategies.situation import Offer, Situation
from sunbid.strategies.strategy import Strategy


def _bid(situation: Situation, opening: State) -> Offer:
    return sell_day_ahead(situation, opening, situation.outlook.pv.point)


ARBITRAGE = Strategy(("producer", "storage"), _bid)
