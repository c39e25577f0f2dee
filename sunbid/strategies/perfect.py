"""The bound that no strategy can pass: one optimisation over the whole span, with everything known."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from sunbid.history import AsOf
from sunbid.optimize.objectives import at_price, behind_meter
from sunbid.optimize.optimise import optimise
from sunbid.optimize.physics import Physics, Schedule, State
from sunbid.periods import span_periods
from sunbid.settlement.facts import facts_for, gaps
from sunbid.site import Site
from sunbid.strategies.control import Course
from sunbid.strategies.outlook import Outlook
from sunbid.strategies.plan import Plan
from sunbid.strategies.registry import PERFECT
from sunbid.strategies.settle import Carry, Settled, settle_day


def perfect_days(site: Site, outlooks: Sequence[Outlook], hindsight: AsOf) -> list[Settled]:
    """Bids exactly what it delivers. Energy is free on unsettled days, as it is for every other strategy."""
    minutes, days = hindsight.period_minutes, tuple(len(outlook.starts) for outlook in outlooks)
    starts = span_periods(outlooks[0].day, outlooks[-1].day, site.timezone, minutes)
    facts, carry, wear = facts_for(site, hindsight, starts), Carry.first(site), site.battery.wear_per_mwh()
    counted = np.repeat([not gaps(site, hindsight, outlook.starts) for outlook in outlooks], days)
    pv, load = np.nan_to_num(facts.pv_mwh), np.nan_to_num(facts.load_mwh)
    problem = behind_meter(site, Physics.of(site, minutes), carry.state, days, pv, load, wear)
    problem = replace(
        at_price(problem, np.where(counted, facts.dam_price, 0.0), site.market.trading_fee_per_mwh),
        available=site.availability("battery", starts, minutes),
        final_mwh=None,
        seconds=site.strategy.solver_seconds * math.ceil(len(days) / 7),
    )
    best = optimise(problem).schedule
    bid = (pv - load - best.curtailed_mwh + best.flow_mwh) * (site.market.role != "consumer")
    settled = []
    for outlook, (begin, end) in zip(outlooks, pairwise(accumulate(days, initial=0)), strict=True):
        schedule = Schedule(**{name: column[begin:end] for name, column in vars(best).items()})
        plan = Plan(PERFECT, outlook, State(carry.state.stored_mwh), wear, bid[begin:end], schedule, {})
        settled.append(settle_day(site, plan, Course(schedule, np.zeros(end - begin)), hindsight, carry))
        carry = settled[-1].closing
    return settled
