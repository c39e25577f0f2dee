"""A consumer's predictive control: the least cost of imports over a receding horizon (Zinkevych et al.)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sunbid.battery.physics import State, Target
from sunbid.battery.reserve import held_reserve
from sunbid.common.periods import DAY, Floats, day_periods
from sunbid.models.forecasts import LEVELS
from sunbid.optimize.optimise import optimise
from sunbid.optimize.problem import Exposure, Problem, TerminalPenalty, at_price, behind_meter, with_position
from sunbid.settlement.terms import hourly_tariff
from sunbid.strategies.context import DayContext, Proposal
from sunbid.strategies.self_consumption import cover_load
from sunbid.strategies.strategy import ControlContext, Strategy

_FIFTHS = LEVELS.searchsorted([0.1, 0.3, 0.5, 0.7, 0.9])
"""The quantiles that stand for five equally likely loads."""


def _with_preferences(context: DayContext, problem: Problem, price: Floats) -> Problem:
    """Add the price, the cost of use (equation 9), the terminal penalty (equation 10) and the blackout reserve."""
    site, capacity = context.site, context.physics.capacity
    settings = site.strategy
    terminal_penalty = None
    if settings.reference_soc is not None:
        energy_cost = float(np.abs(price).mean()) + site.market.network_tariff_per_mwh
        terminal_penalty = TerminalPenalty(
            settings.reference_soc * capacity, settings.reference_weight * energy_cost / capacity
        )
    return replace(
        at_price(problem, price, 0.0),
        charge_cost=problem.charge_cost + settings.use_cost_per_mwh,
        discharge_cost=problem.discharge_cost + settings.use_cost_per_mwh,
        floor_mwh=np.full(len(price), settings.blackout_reserve_soc * capacity),
        terminal_penalty=terminal_penalty,
    )


def _bid(context: DayContext, opening: State) -> Proposal:
    problem = context.problem(opening, context.forecast.pv.point, context.load_mwh)
    best = optimise(_with_preferences(context, problem, context.forecast.prices.dam))
    return Proposal(np.zeros(context.periods), best.schedule, best.notes)


def _predict(current: ControlContext) -> Problem:
    context = current.context
    observation = current.observation
    period = current.period
    site, forecast = context.site, context.forecast
    tomorrow = day_periods(forecast.day + DAY, site.timezone, forecast.minutes)
    ahead = slice(period, period + site.strategy.horizon_hours * 60 // forecast.minutes)
    price = np.concatenate([observation.prices.dam, observation.next_day_price])[ahead]
    # Tomorrow's sun hardly bears on today's steps, so today's forecast stands in for it.
    pv = np.concatenate([observation.pv.point, np.resize(forecast.pv.point, len(tomorrow))])[ahead]
    available = np.concatenate([context.available, site.availability("battery", tomorrow, forecast.minutes)])[ahead]
    today = min(context.periods - period, len(price))
    days = (today, len(price) - today) if len(price) > today else (today,)
    loads = observation.load.quantiles[_FIFTHS, ahead]
    dates = (forecast.day, forecast.day + DAY)[: len(days)]
    reserve = hourly = None
    if site.reserves or site.market.has_hourly_tariff:
        starts = pd.DatetimeIndex(forecast.starts.append(tomorrow))[ahead]
        reserve = held_reserve(site, context.physics, starts)
        hourly = hourly_tariff(site, starts)
    wear = context.wear_per_mwh
    problem = behind_meter(site, context.physics, current.state, days, pv, loads[-1], wear, dates, hourly)
    at_midnight = period + len(price) in (context.periods, context.periods + len(tomorrow))
    problem = replace(
        problem,
        available=available,
        open_ended=not at_midnight,
        reserve=reserve,
        fixed_flow_mwh=context.fixed_flow_mwh(period, len(price)),
    )
    problem = _with_preferences(context, problem, price)
    return _on_average(problem, loads[-1] - loads)


def _on_average(problem: Problem, less_load_mwh: Floats) -> Problem:
    """The mean bill over loads that are lower than the problem's by each row.

    A discharge saves nothing if the load turns out lower, unless it can be exported. On the mean load alone, the
    battery would be kept for hours whose load may never come.
    """
    meter = problem.connection
    assert meter is not None
    if not less_load_mwh.any():
        return problem
    nothing = np.zeros(problem.periods)
    worth = nothing + meter.export_value if problem.physics.export_limit > 0 else nothing
    unpriced = replace(problem, connection=replace(meter, export_value=0.0, import_cost=0.0))
    return with_position(unpriced, Exposure(nothing, worth, nothing + meter.import_cost, less_load_mwh))


def _control(current: ControlContext) -> Target:
    """The rule for when the solver fails: follow the plan, but store any surplus and give no more than the load."""
    return Target(min(current.schedule.target(current.period).flow_mwh, cover_load(current).flow_mwh))


MPC = Strategy(("consumer",), _bid, _control, _predict)
