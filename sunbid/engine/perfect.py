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

import numpy as np

from sunbid.battery.physics import BatteryModel, Schedule, State
from sunbid.battery.reserve import held_reserve
from sunbid.common.periods import Floats, span_periods
from sunbid.engine.control import ActualDispatch
from sunbid.engine.loop import run_day
from sunbid.engine.plan import Plan
from sunbid.engine.record import DayRecord
from sunbid.engine.settle import CarryOver, Settled
from sunbid.market.clearing import Position
from sunbid.models.forecasts import DayForecast
from sunbid.optimize.optimise import optimise
from sunbid.optimize.problem import at_price, behind_meter, charges
from sunbid.settlement.actuals import Actuals, actuals_for, gaps
from sunbid.settlement.terms import activation, contracted_mwh, hourly_tariff
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.strategies.registry import PERFECT
from sunbid.strategies.single_price import has_single_price


def perfect_days(site: Site, forecasts: Sequence[DayForecast], hindsight: AsOf) -> list[Settled]:
    """Bids what it delivers, but for lucky errors under a single imbalance price.

    Energy is free on unsettled days, as it is for every other strategy.
    """
    minutes = hindsight.period_minutes
    days = tuple(len(forecast.starts) for forecast in forecasts)
    starts = span_periods(forecasts[0].day, forecasts[-1].day, site.timezone, minutes)
    carry_over = CarryOver.first(site)
    wear = site.battery.wear_per_mwh()
    actuals = [actuals_for(site, hindsight, forecast.starts, forecast.loss_mwh) for forecast in forecasts]
    counted = np.repeat([not gaps(site, hindsight, forecast.starts) for forecast in forecasts], days)
    pv = np.nan_to_num(np.concatenate([day.pv_mwh for day in actuals]))
    load = np.nan_to_num(np.concatenate([day.load_mwh + day.loss_mwh for day in actuals]))
    dam = np.concatenate([day.dam_price for day in actuals])
    physics = BatteryModel.of(site, minutes)
    dates = [forecast.day for forecast in forecasts]
    tariffs = np.repeat([green.price_per_mwh if (green := site.green_tariff_on(day)) else 0.0 for day in dates], days)
    price = np.where(counted, np.where(tariffs > 0, tariffs, dam), 0.0)
    problem = behind_meter(site, physics, carry_over.state, days, pv, load, wear, dates, hourly_tariff(site, starts))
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
    agreed = contracted_mwh(site, starts, minutes) + (called.mwh if called else 0.0)
    bid = (pv - load - best.curtailed_mwh + best.flow_mwh - agreed) * (site.market.role != "consumer")
    if has_single_price(site):
        lucky = np.concatenate([_lucky_errors(*day) for day in zip(forecasts, actuals, strict=True)])
        bid = bid - lucky
    settled = []
    for forecast, (begin, end) in zip(forecasts, pairwise(accumulate(days, initial=0)), strict=True):
        schedule = Schedule(**{name: column[begin:end] for name, column in vars(best).items()})
        plan = Plan(PERFECT, forecast, State(carry_over.state.stored_mwh), wear, bid[begin:end], schedule, {})
        done = Position(plan.bid_mwh), ActualDispatch(schedule, np.zeros(end - begin))
        settled.append(run_day(site, plan, DayRecord(plan.bid_mwh), hindsight, carry_over, done=done))
        carry_over = settled[-1].closing
    return settled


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
