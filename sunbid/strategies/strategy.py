"""What a strategy is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from sunbid.optimize.physics import Schedule, State, Target
from sunbid.optimize.problem import Problem
from sunbid.periods import Floats
from sunbid.strategies.sight import Sight
from sunbid.strategies.situation import Offer, Situation


class Moment(NamedTuple):
    """All that a strategy may use to steer one period."""

    situation: Situation
    schedule: Schedule
    """As planned the day before."""
    position_mwh: Floats
    """The bid, plus the intraday trades so far."""
    sight: Sight
    period: int
    state: State

    @property
    def net_output_mwh(self) -> float:
        """This period's PV less its load."""
        return float(self.sight.pv_read[self.period] - self.sight.load_read[self.period])


def curtailed_for(moment: Moment, flow_mwh: float) -> Target:
    """This flow, with any surplus curtailed where delivering it is expected to lose money."""
    market, period = moment.situation.site.market, moment.period
    prices = moment.sight.prices
    price = (prices.dam if market.role == "consumer" else prices.surplus)[period]
    if price >= (0.0 if market.tariff_at_battery else market.tariff_out_per_mwh):
        return Target(flow_mwh)
    return Target(flow_mwh, max(moment.net_output_mwh + flow_mwh - float(moment.position_mwh[period]), 0.0))


def follow_schedule(moment: Moment) -> Target:
    return curtailed_for(moment, moment.schedule.target(moment.period).flow_mwh)


@dataclass(frozen=True)
class Strategy:
    """A way to bid and a way to steer. Whatever it asks for, the battery's and the grid's limits still hold."""

    roles: tuple[str, ...]
    """The kinds of site that it suits."""
    bid: Callable[[Situation, State], Offer]
    """From the forecasts and the battery as expected at midnight."""
    steer: Callable[[Moment], Target] = follow_schedule
    """The rule for one period. Under predictive control it stands in when the solver fails."""
    predict: Callable[[Moment], Problem] | None = None
    """Predictive control: the problem from this period on, of whose optimum only the first step is carried out."""
    trade: Callable[[Moment], Floats] | None = None
    """The intraday trades to make at this period's start: MWh sold for each period of the day."""
    uses_battery: bool = True
