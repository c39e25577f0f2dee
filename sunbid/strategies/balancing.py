"""Kulyk et al., scenario 2: buy the charge day-ahead, cover deficits with it, and release the rest in the evening.

The MILP buys only to charge, and values a discharge at the imbalance price that it is likely to meet. Control is a
rule: charge what was bought, cover any deficit, and from `evening_start` release what the better hours still to come
will not need.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pulp

from sunbid.battery.physics import State, Target
from sunbid.common.members import by_member
from sunbid.common.periods import Floats
from sunbid.optimize.formulation import Expression, Variables
from sunbid.optimize.objective import imbalance_revenue, operating_costs, worth
from sunbid.optimize.optimise import optimise
from sunbid.optimize.problem import Exposure, Problem
from sunbid.strategies.combined import likely_errors
from sunbid.strategies.context import DayContext, Proposal
from sunbid.strategies.offers import day_problem, in_lots, rest_battery
from sunbid.strategies.single_price import assumed_imbalance_cost, prohibitive_penalty
from sunbid.strategies.strategy import ControlContext, Strategy, curtailed_for


def balancing_profit(charge_price: Floats, problem: Problem, variables: Variables) -> Expression:
    """The objective of scenario 2: imbalances at their prices, less the cost of the charge, tariffs and wear.

    The nomination stays the PV forecast. The plant delivers E_fact(t) = E_PV(t) + E_dis(t) - E_ch(t) (equation 12), and
    its charge is bought day-ahead at `charge_price` per MWh. The imbalance (equation 1) is paid the surplus price or
    costs the deficit price (equations 2 and 3). So a discharge first covers a deficit (E_dis,cov), and only the rest
    is a surplus (E_dis,grid). The battery keeps to equation 9.
    """
    assert problem.position is not None
    imbalances = imbalance_revenue(problem.position, variables.position)
    charging = pulp.lpSum(worth(charge_price, site.charge) for site in variables.sites)
    return imbalances - charging - operating_costs(problem, variables)


def balancing_problem(context: DayContext, opening: State, pv_bid_mwh: Floats) -> Problem:
    """The MILP of scenario 2. Imbalances against `pv_bid_mwh` are averaged over ten equally likely PV errors."""
    pv = context.forecast.pv
    charge_price = context.forecast.prices.dam + context.site.market.trading_fee_per_mwh
    sites = by_member(day_problem(context, opening, pv.point))
    return replace(
        Problem.together({key: replace(site, closing_value=0.0) for key, site in sites.items()}),
        position=Exposure(pv_bid_mwh, *_imbalance_prices(context), likely_errors(pv), buys_charge=True),
        objective=partial(balancing_profit, charge_price),
    )


def _bid(context: DayContext, opening: State) -> Proposal:
    """Bids the PV forecast, less the charge that is expected to pay."""
    resting = rest_battery(context, opening).schedule
    pv_bid = context.forecast.pv.point - context.load_mwh - resting.curtailed_mwh
    best = optimise(balancing_problem(context, opening, pv_bid))
    # PV that would be curtailed charges the battery for nothing.
    spare = by_member(resting)
    bought = sum(
        np.maximum(own.charge_mwh - spare[key].curtailed_mwh, 0) for key, own in by_member(best.schedule).items()
    )
    return Proposal(in_lots(context, pv_bid - bought), best.schedule, best.notes)


def _imbalance_prices(context: DayContext) -> tuple[Floats, Floats]:
    """The surplus and deficit prices to plan on. Under a single price a surplus is penalised, since it is a bet."""
    prices = context.forecast.prices
    if context.single_price:
        surplus_price = prices.dam - prohibitive_penalty(context.site, prices.dam)
        return surplus_price, prices.dam + assumed_imbalance_cost(prices.dam)
    return prices.surplus, prices.deficit


def _control(current: ControlContext) -> Target:
    period = current.period
    shortfall = current.position_mwh.item(period) - current.net_output_mwh
    bought = current.schedule.charge_mwh.item(period)
    return curtailed_for(current, _towards_final(current, max(shortfall, -bought if bought else _release(current))))


def _towards_final(current: ControlContext, flow_mwh: float) -> float:
    """The nearest flow after which the charging still planned, or full discharge, reaches `soc_final` by midnight."""
    context = current.context
    final = context.site.battery.soc_final
    if final is None:
        return flow_mwh
    later = slice(current.period + 1, None)
    physics = context.physics
    stored = current.state.stored_mwh
    gap = final * physics.capacity - physics.after_leak(stored)
    most_out = context.available[later] * min(physics.max_discharge, physics.export_limit)
    rise, fall = (
        sum(physics.change_from(flow, stored) for flow in flows.tolist())
        for flows in (-current.schedule.charge_mwh[later], most_out)
    )
    most, least = (
        min(max(physics.flow_for(gap - change, stored), -physics.max_charge), physics.max_discharge)
        for change in (rise, fall)
    )
    return min(max(flow_mwh, least), most)


def _release(current: ControlContext) -> float:
    """The energy to discharge now: what is stored beyond the needs of the evening's better-priced periods."""
    context, period = current.context, current.period
    if period < context.before(context.site.strategy.evening_start) or context.single_price:
        return 0.0
    physics = context.physics
    price = current.observation.prices.surplus
    final = context.site.battery.soc_final
    if price[period] <= context.wear_per_mwh:
        return 0.0
    kept = physics.lowest if final is None else final * physics.capacity
    power = min(physics.max_discharge, physics.export_limit)
    if headroom := context.headroom(period):
        kept = max(kept, headroom.lowest_mwh)
        power = power - headroom.up_mwh
    better = float(context.available[period + 1 :] @ (price[period + 1 :] > price[period]))
    left = (current.state.stored_mwh - kept) * physics.discharge_efficiency
    return max(left - better * power, 0.0)


BALANCING = Strategy(("producer",), _bid, _control, sells_battery=False)
