"""The second step of a day: find what the auction filled of the bid, and schedule the battery to deliver that."""

from dataclasses import replace
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from sunbid.battery.physics import Schedule, State, Target
from sunbid.common.errors import SolverError
from sunbid.common.members import by_member
from sunbid.common.periods import DAY, Floats, local_moment
from sunbid.engine.plan import NO_PLAN, Plan
from sunbid.engine.record import DayRecord
from sunbid.market.clearing import Position, clear
from sunbid.market.orders import Auction
from sunbid.models.forecasts import DayForecast
from sunbid.models.later import latest_forecast
from sunbid.models.observation import Observation
from sunbid.optimize.optimise import optimise
from sunbid.optimize.problem import Problem
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.strategies.context import DayContext
from sunbid.strategies.green import strategy_for
from sunbid.strategies.offers import day_problem, delivering
from sunbid.strategies.registry import STRATEGIES
from sunbid.strategies.strategy import ControlContext, Strategy, follow_schedule


class Delivery(NamedTuple):
    schedule: Schedule
    export_mwh: Floats
    """Through the grid meter in each period."""


def planned_delivery(site: Site, plan: Plan) -> Delivery:
    """The plan's schedule on its point forecasts, within the grid's limits.

    A strategy may schedule on less or more PV than the point forecast. Where the point forecast would then break a
    limit, the PV is curtailed or the battery gives way, as in control.
    """
    context = plan.context(site)
    states = context.split(plan.opening)
    schedules = by_member(plan.schedule)
    parts = {key: _site_delivery(own, schedules[key], states[key]) for key, own in by_member(context).items()}
    export = np.sum([part.export_mwh for part in parts.values()], axis=0)
    return Delivery(Schedule.total({key: part.schedule for key, part in parts.items()}), export)


def _site_delivery(context: DayContext, planned: Schedule, opening: State) -> Delivery:
    physics, pv, load = context.physics, context.forecast.pv.point, context.load_mwh

    def delivery(schedule: Schedule) -> Delivery:
        return Delivery(schedule, pv - load - schedule.curtailed_mwh + schedule.flow_mwh)

    as_made = delivery(planned)
    beyond_mwh = np.maximum(as_made.export_mwh - physics.export_limit, -as_made.export_mwh - physics.import_limit)
    if beyond_mwh.max() < 1e-6:
        return as_made

    def target(period: int, _: State) -> Target:
        return planned.target(period)

    return delivery(physics.follow(opening, target, pv, load, context.available, context.headrooms))


def auction_of(site: Site, plan: Plan, known: AsOf) -> Auction:
    starts = plan.forecast.starts
    return Auction.of(site, starts, known.values("dam_price", starts))


def clear_day(site: Site, plan: Plan, record: DayRecord, known: AsOf) -> Position:
    """The day's position: the recorded fills where there are any, and elsewhere what should have cleared."""
    if record.orders is None:
        return clear(record.offered_mwh, record.fills)
    return clear(record.offered_mwh, record.fills, record.orders, auction_of(site, plan, known))


def held_ahead(position: Position, record: DayRecord) -> Floats:
    """The position before the day begins: the day-ahead volume, plus intraday trades as recorded or else as advised."""
    traded = record.advised_ahead_mwh if position.intraday_mwh is None else position.intraday_mwh
    return position.day_ahead_mwh + (0.0 if traded is None else traded)


def observe(site: Site, forecast: DayForecast, known: AsOf, period: int) -> Observation:
    """What control can see in `period`: the readings, and the latest forecast as of the period's start."""
    latest = latest_forecast(site, forecast, known.earlier(forecast.starts[period]))
    return Observation.at(site, latest, known, period)


def day_before(site: Site, plan: Plan, position_mwh: Floats, known: AsOf, moment: datetime) -> ControlContext:
    """The whole day as it looks at `moment` of the day before, from the charge that the plan expects at midnight."""
    known = known.earlier(moment)
    site = site.declared_by(known.seconds)
    unread = np.full(len(position_mwh), np.nan)
    readings = dict.fromkeys(by_member(plan.forecast), (unread, unread))
    observation = Observation.of_readings(site, latest_forecast(site, plan.forecast, known), readings, known)
    context = plan.context(site)
    return ControlContext(context, plan.schedule, position_mwh + context.contracted_mwh, observation, 0, plan.opening)


def replanned(site: Site, plan: Plan, position: Position, known: AsOf) -> Plan:
    """The plan with what cleared in place of its bid, and the battery scheduled anew to deliver that.

    Predictive control would adapt by itself, but a strategy that follows a schedule would charge what it never bought.
    If the solver fails, the schedule stays.
    """
    cleared = position.day_ahead_mwh
    if plan.choice == NO_PLAN or np.array_equal(cleared, plan.bid_mwh):
        return plan
    followed = replace(plan, bid_mwh=cleared)
    if np.allclose(cleared, plan.bid_mwh) or not STRATEGIES[plan.choice].uses_battery or plan.context(site).green:
        return followed
    ahead = day_before(site, plan, cleared, known, plan.forecast.starts[0])
    context, observation = ahead.context, ahead.observation
    outputs = {key: own.pv.point for key, own in by_member(observation.forecast).items()}
    states = context.split(plan.opening)
    problem = Problem.together(
        {key: day_problem(own, states[key], outputs[key]) for key, own in by_member(context).items()}
    )
    try:
        best = optimise(delivering(context, problem, ahead.position_mwh, *observation.prices))
    except SolverError:
        return followed
    return replace(followed, schedule=best.schedule)


def strategy_in_force(context: DayContext, plan: Plan, observation: Observation, position_mwh: Floats) -> Strategy:
    """The strategy that controls a period. `plan` is `replanned`, and `position_mwh` is without contracts.

    A fixed schedule is followed only while it is up to date. After a later forecast or an intraday trade, the rest
    of the day is scheduled anew in each period.
    """
    strategy = strategy_for(context, plan.choice)
    has_fixed_schedule = strategy.uses_battery and strategy.predict is None and strategy.control is follow_schedule
    if not has_fixed_schedule or context.site.market.role == "consumer":
        return strategy
    if observation.forecast.updated or not np.array_equal(position_mwh, plan.bid_mwh):
        return replace(strategy, predict=_deliver_position)
    return strategy


def _deliver_position(current: ControlContext) -> Problem:
    """The rest of the day, delivering the position as cheaply as can be on the latest point forecast."""
    context, observation = current.context, current.observation
    rest = slice(current.period, context.periods)
    problem = current.rest_of_day()
    dam, surplus, deficit = (price[rest] for price in observation.prices)
    return delivering(context, problem, current.position_mwh[rest], dam, surplus, deficit)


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
