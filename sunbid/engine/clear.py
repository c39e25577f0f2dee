"""The second step of a day: what the auction made of the offer, and what is done about that before midnight."""

from dataclasses import replace
from datetime import date, datetime

import numpy as np

from sunbid.common.errors import SolverError
from sunbid.common.periods import DAY, Floats, local_moment
from sunbid.engine.plan import NO_PLAN, Plan
from sunbid.engine.record import DayRecord
from sunbid.market.clearing import Position, clear
from sunbid.market.orders import Auction
from sunbid.models.observation import Observation
from sunbid.optimize.optimise import optimise
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.strategies.green import strategy_for
from sunbid.strategies.offers import day_problem, delivering
from sunbid.strategies.registry import STRATEGIES
from sunbid.strategies.strategy import ControlContext


def auction_of(site: Site, plan: Plan, known: AsOf) -> Auction:
    starts = plan.forecast.starts
    return Auction.of(site, starts, known.values("dam_price", starts))


def clear_day(site: Site, plan: Plan, record: DayRecord, known: AsOf) -> Position:
    """The fills on record, and elsewhere what should have cleared."""
    if record.orders is None:
        return clear(record.offered_mwh, record.fills)
    return clear(record.offered_mwh, record.fills, record.orders, auction_of(site, plan, known))


def held_ahead(position: Position, record: DayRecord) -> Floats:
    """The position before the day begins: the day-ahead volume, plus intraday trades as recorded or else as advised."""
    traded = record.advised_ahead_mwh if position.intraday_mwh is None else position.intraday_mwh
    return position.day_ahead_mwh + (0.0 if traded is None else traded)


def day_before(site: Site, plan: Plan, position_mwh: Floats, known: AsOf, moment: datetime) -> ControlContext:
    """The whole day as it looks at `moment` of the day before, from the charge that the plan expects at midnight."""
    known = known.earlier(moment)
    site = site.declared_by(known.seconds)
    unread = np.full(len(position_mwh), np.nan)
    observation = Observation(site, plan.forecast, 0, unread, unread, known)
    context = plan.context(site)
    return ControlContext(context, plan.schedule, position_mwh + context.contracted_mwh, observation, 0, plan.opening)


def replanned(site: Site, plan: Plan, position: Position, known: AsOf) -> Plan:
    """The plan, with the battery scheduled again if its priced orders did not clear as it expected.

    Predictive control would adapt by itself, but a strategy that follows a schedule would charge what it never bought.
    If the solver fails, the schedule stays.
    """
    cleared = position.day_ahead_mwh
    if plan.orders is None or not STRATEGIES[plan.choice].uses_battery or np.allclose(cleared, plan.bid_mwh):
        return plan
    ahead = day_before(site, plan, cleared, known, plan.forecast.starts[0])
    context, prices = ahead.context, ahead.observation.prices
    problem = day_problem(context, plan.opening, plan.forecast.pv.point)
    try:
        best = optimise(delivering(context, problem, ahead.position_mwh, *prices))
    except SolverError:
        return plan
    return replace(plan, schedule=best.schedule)


def intraday_opening(site: Site, day: date) -> datetime:
    """When intraday advice for delivery day `day` starts: that market is open, and day-ahead prices are out."""
    return local_moment(day - DAY, max(site.market.intraday_opens, site.market.results_time), site.timezone)


def opening_trades(site: Site, plan: Plan, position: Position, known: AsOf) -> Floats:
    """What the day's strategy trades when the intraday market opens: MWh sold for each period."""
    nothing = np.zeros(len(plan.bid_mwh))
    if plan.choice == NO_PLAN or (trade := strategy_for(plan.context(site), plan.choice).trade_ahead) is None:
        return nothing
    opens = intraday_opening(site, plan.forecast.day)
    try:
        return trade(day_before(site, plan, position.day_ahead_mwh, known, opens), opens)
    except SolverError:
        return nothing
