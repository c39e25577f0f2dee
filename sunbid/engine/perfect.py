"""The bound that no strategy can pass: one optimisation over the whole span, with everything known.

It starts from `soc_initial`, and has a free end level and neither lots nor `soc_final`.
It bids what it delivers, which bounds every strategy under a rule that never rewards an imbalance. Under `single`
it also keeps the forecast's error in each period where the imbalance price rewarded it, so it bounds every
strategy whose imbalances stay within that error.

Under `published` prices, with the `ukraine` margin on negative prices, or with real intraday prices, a lucky imbalance
or trade can still earn more than the day-ahead price.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from sunbid.battery.physics import BatteryModel, Schedule, State
from sunbid.battery.reserve import held_reserve
from sunbid.common.members import ALONE, by_member, unbroken_runs
from sunbid.common.periods import Floats, span_periods
from sunbid.engine.control import ActualDispatch
from sunbid.engine.loop import run_day
from sunbid.engine.plan import Plan
from sunbid.engine.record import DayRecord
from sunbid.engine.settle import CarryOver, Settled, actuals_of
from sunbid.market.clearing import Position
from sunbid.models.forecasts import DayForecast
from sunbid.optimize.optimise import optimise
from sunbid.optimize.problem import at_price, behind_meter, charges
from sunbid.settlement.actuals import Actuals, gaps
from sunbid.settlement.terms import activation, contracted_mwh, hourly_tariff
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.strategies.registry import PERFECT
from sunbid.strategies.single_price import has_single_price


def perfect_days(site: Site, forecasts: Sequence[DayForecast], hindsight: AsOf) -> list[Settled]:
    """Run and settle the days under `perfect`.

    A day that cannot be settled counts no money, so energy is free on it, as it is for every other strategy.
    """
    minutes = hindsight.period_minutes
    days = tuple(len(forecast.starts) for forecast in forecasts)
    starts = span_periods(forecasts[0].day, forecasts[-1].day, site.timezone, minutes)
    actuals = [actuals_of(site, forecast, hindsight) for forecast in forecasts]
    counted = [not gaps(site, hindsight, forecast.starts) for forecast in forecasts]
    schedules: list[dict[str, Schedule]] = [{} for _ in forecasts]
    bid = -contracted_mwh(site, starts, minutes)
    edges = list(accumulate(days, initial=0))
    # With no imbalance left to net, each member's best schedule is the one that it would have alone.
    for key in dict.fromkeys(key for forecast in forecasts for key in by_member(forecast)):
        for numbers in unbroken_runs([key in by_member(forecast) for forecast in forecasts]):
            own = [_KnownDay(forecasts[number], by_member(actuals[number])[key], counted[number]) for number in numbers]
            member = site.member(key) if key != ALONE or not site.members else site.on(own[0].forecast.day)
            best, delivery = _best_schedule(member, own, hindsight.member(key))
            offset = edges[numbers[0]]
            bid[offset : edges[numbers[-1] + 1]] += delivery
            for number in numbers:
                schedules[number][key] = best[edges[number] - offset : edges[number + 1] - offset]
    bid *= site.market.role != "consumer"
    if has_single_price(site):
        bid -= np.concatenate([_lucky_errors(*day) for day in zip(forecasts, actuals, strict=True)])
    carry_over = CarryOver.first(site)
    wear = site.battery.wear_per_mwh()
    settled = []
    for forecast, parts, (begin, end) in zip(forecasts, schedules, pairwise(edges), strict=True):
        schedule = Schedule.total(parts)
        plan = Plan(PERFECT, forecast, State(carry_over.state.stored_mwh), wear, bid[begin:end], schedule, {})
        done = Position(plan.bid_mwh), ActualDispatch(schedule, np.zeros(end - begin))
        settled.append(run_day(site, plan, DayRecord(plan.bid_mwh), hindsight, carry_over, done=done))
        carry_over = settled[-1].closing
    return settled


class _KnownDay(NamedTuple):
    forecast: DayForecast
    actuals: Actuals
    is_counted: bool
    """False if the day cannot be settled."""


def _best_schedule(site: Site, known_days: Sequence[_KnownDay], hindsight: AsOf) -> tuple[Schedule, Floats]:
    """One site's best schedule over consecutive days, and the MWh that it then has to sell in each period."""
    minutes = hindsight.period_minutes
    days = tuple(len(day.forecast.starts) for day in known_days)
    dates = [day.forecast.day for day in known_days]
    starts = span_periods(dates[0], dates[-1], site.timezone, minutes)
    counted = np.repeat([day.is_counted for day in known_days], days)
    pv = np.nan_to_num(np.concatenate([day.actuals.pv_mwh for day in known_days]))
    load = np.nan_to_num(np.concatenate([day.actuals.load_mwh + day.actuals.loss_mwh for day in known_days]))
    dam = np.concatenate([day.actuals.dam_price for day in known_days])
    physics = BatteryModel.of(site, minutes)
    tariffs = np.repeat([green.price_per_mwh if (green := site.green_tariff_on(day)) else 0.0 for day in dates], days)
    price = np.where(counted, np.where(tariffs > 0, tariffs, dam), 0.0)
    opening = CarryOver.first(site).state
    wear = site.battery.wear_per_mwh()
    problem = behind_meter(site, physics, opening, days, pv, load, wear, dates, hourly_tariff(site, starts))
    problem = replace(
        at_price(problem, price, charges(site, days, dates).fee),
        reserve=held_reserve(site, physics, starts),
        available=site.availability("battery", starts, minutes),
        final_mwh=None,
        seconds=site.strategy.solver_seconds * math.ceil(len(days) / 7),
    )
    best = optimise(problem).schedule
    # It knows of each call of a reserve in advance, and takes it out of its bid as it does a contract.
    called = activation(problem.reserve, hindsight, starts)
    return best, pv - load - best.curtailed_mwh + best.flow_mwh - (called.mwh if called else 0.0)


def _lucky_errors(forecast: DayForecast, actuals: Actuals) -> Floats:
    """The forecast's errors in the periods where a single imbalance price rewarded them, and zero elsewhere.

    A strategy that does not speculate keeps its imbalance between zero and that error, so it cannot gain more.
    """
    expected = forecast.pv.point - forecast.load.point[: len(forecast.starts)]
    error = actuals.pv_mwh - actuals.load_mwh - actuals.loss_mwh - expected
    return np.where(error * (actuals.surplus_price - actuals.dam_price) > 0, error, 0.0)


def imbalance_luck(days: Sequence[Settled]) -> float:
    """What imbalances earned beyond the day-ahead price, in the settled periods where they did."""
    luck = 0.0
    for day in days:
        earned = day.money["surplus_revenue"] - day.money["deficit_cost"]
        luck += float(np.nansum((earned - day.money["imbalance_mwh"] * day.actuals.dam_price).clip(min=0)))
    return luck
