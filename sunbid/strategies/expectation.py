"""What a strategy is expected to do with a day: its net, and the charge that it leaves at midnight.

The daily choice goes to the candidate with the highest expected net (Kulyk et al., section 5.4, steps 1 to 3).
"""

from dataclasses import replace

import numpy as np

from sunbid.battery.physics import Schedule, State, Target
from sunbid.common.periods import Floats
from sunbid.models.observation import Observation
from sunbid.optimize.optimise import next_steps
from sunbid.settlement.actuals import Actuals
from sunbid.settlement.ledger import Volumes, settle
from sunbid.settlement.terms import terms_of_day
from sunbid.strategies.context import DayContext, Proposal
from sunbid.strategies.single_price import imbalance_prices_to_plan_on
from sunbid.strategies.strategy import ControlContext, Strategy, under_ceiling


def expected_net(strategy: Strategy, context: DayContext, proposal: Proposal, opening: State) -> float:
    """The mean settlement over the shared scenarios at expected prices, plus the worth of the change in charge.

    A rule is simulated exactly. Predictive control does better than following the schedule and worse than knowing
    the scenario from the start, so it is taken as halfway between the two. Under set-point control, each period is
    decided without its own PV and load.
    """
    site = context.site
    forecast = context.forecast
    prices = context.forecast.prices
    count = max(len(forecast.pv.scenarios), len(forecast.load.scenarios))
    pv = np.resize(forecast.pv.scenarios, (count, context.periods))
    load = np.resize(forecast.load.scenarios[:, : context.periods], (count, context.periods))
    seen_pv, seen_load = pv, load
    if not site.control.reacts:
        seen_pv = _as_seen_at_each_start(pv, forecast.pv.point)
        seen_load = _as_seen_at_each_start(load, context.load_mwh)
    starts = [
        ControlContext(
            context,
            proposal.schedule,
            proposal.bid_mwh + context.contracted_mwh,
            Observation(site, forecast, 0, *seen),
            0,
            opening,
        )
        for seen in zip(seen_pv, seen_load, strict=True)
    ]
    runs = [(by_rule(strategy, current), 0 * proposal.bid_mwh) for current in starts]
    if strategy.predict:
        runs += [with_foresight(strategy, current) for current in starts]
        pv, load, seen_pv = (np.tile(rows, (2, 1)) for rows in (pv, load, seen_pv))
    if not site.control.reacts:
        runs = [
            (_with_set_points_held(context, run, opening, *scenario), trades)
            for (run, trades), *scenario in zip(runs, seen_pv, pv, load, strict=True)
        ]
    charge, discharge, curtailed, stored, traded = np.array(
        [(run.charge_mwh, run.discharge_mwh, run.curtailed_mwh, run.stored_mwh, trades) for run, trades in runs]
    ).transpose(1, 0, 2)
    actuals = Actuals(pv, load, prices.dam, prices.dam, *imbalance_prices_to_plan_on(site, prices))
    volumes = Volumes(proposal.bid_mwh, traded, charge, discharge, curtailed)
    terms = terms_of_day(site, forecast.starts, forecast.minutes, context.reserve, opening.peak_mwh)
    money = settle(site.market, volumes, actuals, context.wear_per_mwh, terms=terms)
    results = money["net"].sum(axis=1) + (stored[:, -1] - opening.stored_mwh) * context.closing_value
    if site.control.reacts:
        return float(results.mean())
    # Acting on a guess as if it were sure can do worse than the rule. Real control weighs the guess's errors, and
    # can always keep to the schedule.
    return float(max(results.mean(), results[:count].mean()))


def _as_seen_at_each_start(scenarios: Floats, point: Floats) -> Floats:
    """Each scenario as set-point control expects it at each period's start: the last period's error carries on."""
    last_error = np.zeros_like(scenarios)
    last_error[:, 1:] = (scenarios - point)[:, :-1]
    return np.clip(point + last_error, scenarios.min(axis=0), scenarios.max(axis=0))


def _with_set_points_held(
    context: DayContext, run: Schedule, opening: State, seen_pv: Floats, pv: Floats, load: Floats
) -> Schedule:
    """The schedule that results if set-points made for `seen_pv` are held while the real PV and load differ."""

    def target(period: int, state: State) -> Target:
        return under_ceiling(run.target(period), float(seen_pv[period]), float(pv[period]))

    return context.physics.follow(opening, target, pv, load, context.available, context.headrooms)


def by_rule(strategy: Strategy, current: ControlContext) -> Schedule:
    """The rest of the day under the strategy's rule, if PV and load turn out as `current.observation` has them."""
    context, schedule, position, observation, first, opening = current

    def target(step: int, state: State) -> Target:
        wanted = strategy.control(ControlContext(context, schedule, position, observation, first + step, state))
        return context.overridden(first + step, wanted)

    available = context.available[first:] if strategy.uses_battery else np.zeros(context.periods - first)
    return context.physics.follow(
        opening,
        target,
        observation.pv_read[first:],
        observation.load_read[first:],
        available,
        context.headrooms[first:],
    )


def with_foresight(strategy: Strategy, current: ControlContext) -> tuple[Schedule, Floats]:
    """The rest of the day and its intraday trades, under predictive control that knows the PV and load in advance."""
    assert strategy.predict is not None
    problem = strategy.predict(current)
    count = problem.days[0]
    best = next_steps(problem, count)
    if current.period + count == current.context.periods:
        return best.schedule, best.traded_mwh[:count]
    # The horizon ends before midnight, so go on from there.
    state = best.schedule.state_before(count, current.state)
    rest, traded = with_foresight(strategy, current._replace(period=current.period + count, state=state))
    joined = {name: np.concatenate([part, getattr(rest, name)]) for name, part in vars(best.schedule).items()}
    return replace(rest, **joined), np.concatenate([best.traded_mwh[:count], traded])
