"""What a planned day is expected to bring once something has changed, by the same planner and control."""

import math
from dataclasses import replace

import numpy as np

from sunbid.common.periods import Floats
from sunbid.engine.plan import Plan
from sunbid.models.forecasts import DayForecast
from sunbid.models.observation import Observation
from sunbid.site import Site
from sunbid.strategies.context import Proposal
from sunbid.strategies.expectation import by_rule, expected_net, with_foresight
from sunbid.strategies.green import strategy_for
from sunbid.strategies.strategy import ControlContext


def with_later_outages(forecast: DayForecast, then: Site, now: Site) -> DayForecast:
    """Rescale a PV forecast that was made under the outages of `then` to the outages of `now`."""
    if not now.outages:
        return forecast
    had, has = (site.availability("pv", forecast.starts, forecast.minutes) for site in (then, now))
    if np.array_equal(had, has):
        return forecast
    pv = forecast.pv
    share = np.divide(has, had, out=np.ones(len(has)), where=had > 0)
    left = replace(pv, point=pv.point * share, quantiles=pv.quantiles * share, scenarios=pv.scenarios * share)
    if nowcast := pv.nowcast:
        # These two bound what the day's readings may revise the forecast to.
        nowcast = replace(nowcast, clear_mwh=nowcast.clear_mwh * share, ceiling_mwh=nowcast.ceiling_mwh * share)
    return replace(forecast, pv=replace(left, nowcast=nowcast))


def holding(site: Site, plan: Plan, position_mwh: Floats) -> tuple[float, Floats]:
    """The expected net of a whole day whose position is fixed, and the battery's flows on the point forecasts."""
    context = plan.context(site)
    forecast = plan.forecast
    strategy = strategy_for(context, plan.choice)
    seen = Observation(site, forecast, 0, forecast.pv.point, context.load_mwh)
    current = ControlContext(context, plan.schedule, position_mwh + context.contracted_mwh, seen, 0, plan.opening)
    schedule = with_foresight(strategy, current)[0] if strategy.predict else by_rule(strategy, current)
    if context.green or not forecast.complete:
        return math.nan, schedule.flow_mwh
    return expected_net(strategy, context, Proposal(position_mwh, plan.schedule), plan.opening), schedule.flow_mwh
