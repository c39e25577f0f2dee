"""What a strategy is expected to do with a day: its net, and the charge that it leaves at midnight.

The daily choice goes to the candidate with the highest expected net (Kulyk et al., section 5.4, steps 1 to 3).
"""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from sunbid.battery.physics import Schedule, State, Target
from sunbid.common.members import by_member
from sunbid.common.periods import Floats
from sunbid.models.observation import Observation
from sunbid.optimize.optimise import next_steps
from sunbid.settlement.actuals import Actuals
from sunbid.settlement.ledger import SiteDay, Volumes, settle_party
from sunbid.settlement.terms import terms_of_day
from sunbid.strategies.context import DayContext, Proposal
from sunbid.strategies.single_price import imbalance_prices_to_plan_on
from sunbid.strategies.strategy import ControlContext, Strategy, in_turn, under_ceiling


def expected_net(strategy: Strategy, context: DayContext, proposal: Proposal, opening: State) -> float:
    """The mean settlement over the shared scenarios at expected prices, plus the worth of the change in charge.

    A rule is simulated exactly. Predictive control does better than following the schedule and worse than knowing
    the scenario from the start, so it is taken as halfway between the two. Under set-point control, each period is
    decided without its own PV and load.
    """
    site = context.site
    forecast = context.forecast
    count = max(len(forecast.pv.scenarios), len(forecast.load.scenarios))
    outputs = context.split_pv(np.resize(forecast.pv.scenarios, (count, context.periods)))
    scenarios = {key: _Scenarios.of(own, outputs[key]) for key, own in by_member(context).items()}
    position = proposal.bid_mwh + context.contracted_mwh
    starts = []
    for number in range(count):
        seen = {key: (own.seen_pv[number], own.seen_load[number]) for key, own in scenarios.items()}
        observation = Observation.of_readings(site, forecast, seen)
        starts.append(ControlContext(context, proposal.schedule, position, observation, 0, opening))
    runs = [(by_rule(strategy, current), 0 * proposal.bid_mwh) for current in starts]
    if strategy.predict:
        runs += [with_foresight(strategy, current) for current in starts]
    schedules = [schedule for schedule, _ in runs]
    if not site.control.reacts:
        schedules = [
            _with_set_points_held(context, schedule, opening, scenarios, number % count)
            for number, schedule in enumerate(schedules)
        ]
    traded = np.array([trades for _, trades in runs])
    imbalance_prices = imbalance_prices_to_plan_on(site, forecast.prices)

    def to_settle(own: DayContext, done: list[Schedule], keys: Iterable[str]) -> SiteDay:
        """The runs of the whole party, or of one member, with the scenarios of the members in `keys`."""
        shape = len(done), own.periods
        pv = np.resize(sum(scenarios[key].pv for key in keys), shape)
        load = np.resize(sum(scenarios[key].load for key in keys), shape)
        flows = np.array([(run.charge_mwh, run.discharge_mwh, run.curtailed_mwh) for run in done]).transpose(1, 0, 2)
        return SiteDay(
            market=own.site.market,
            volumes=Volumes(proposal.bid_mwh, traded, *flows),
            actuals=Actuals(pv, load, forecast.prices.dam, forecast.prices.dam, *imbalance_prices),
            wear_per_mwh=own.wear_per_mwh,
            terms=terms_of_day(own.site, forecast.starts, forecast.minutes, own.reserve, opening.peak_mwh),
            members={
                key: to_settle(each, [run.members[key] for run in done], [key]) for key, each in own.members.items()
            },
        )

    nets = settle_party(to_settle(context, schedules, scenarios)).total["net"].sum(axis=1)
    results = nets + [context.worth_of_change(opening, schedule) for schedule in schedules]
    if site.control.reacts:
        return float(results.mean())
    # Acting on a guess as if it were sure can do worse than the rule. Real control weighs the guess's errors, and
    # can always keep to the schedule.
    return float(max(results.mean(), results[:count].mean()))


class _Scenarios(NamedTuple):
    """One site's PV and load, with a row for each scenario: as they turn out, and as control sees them."""

    pv: Floats
    load: Floats
    seen_pv: Floats
    seen_load: Floats

    @classmethod
    def of(cls, context: DayContext, pv: Floats) -> "_Scenarios":
        forecast = context.forecast
        load = np.resize(forecast.load.scenarios[:, : context.periods], pv.shape)
        if context.site.control.reacts:
            return cls(pv, load, pv, load)
        return cls(
            pv, load, _as_seen_at_each_start(pv, forecast.pv.point), _as_seen_at_each_start(load, context.load_mwh)
        )


def _as_seen_at_each_start(scenarios: Floats, point: Floats) -> Floats:
    """What set-point control expects in each scenario at each period's start: the forecast plus the last error."""
    last_error = np.zeros_like(scenarios)
    last_error[:, 1:] = (scenarios - point)[:, :-1]
    return np.clip(point + last_error, scenarios.min(axis=0), scenarios.max(axis=0))


def _with_set_points_held(
    context: DayContext, run: Schedule, opening: State, scenarios: Mapping[str, _Scenarios], number: int
) -> Schedule:
    """The schedule that results if set-points made for what control saw are held while the real PV and load differ."""

    def held(own: DayContext, asked: Schedule, state: State, rows: _Scenarios) -> Schedule:
        def target(period: int, _: State) -> Target:
            return under_ceiling(asked.target(period), rows.seen_pv.item(number, period), rows.pv.item(number, period))

        return own.physics.follow(state, target, rows.pv[number], rows.load[number], own.available, own.headrooms)

    states = context.split(opening)
    runs = by_member(run)
    return Schedule.total(
        {key: held(own, runs[key], states[key], scenarios[key]) for key, own in by_member(context).items()}
    )


def by_rule(strategy: Strategy, current: ControlContext, periods: int | None = None) -> Schedule:
    """The rest of the day, or so many `periods`, under the strategy's rule, on the PV and load of the observation."""
    return Schedule.total(in_turn(current, partial(_site_by_rule, strategy, periods)))


def _site_by_rule(strategy: Strategy, periods: int | None, current: ControlContext) -> Schedule:
    context, schedule, position, observation, first, opening = current
    span = slice(first, None if periods is None else first + periods)

    def target(step: int, state: State) -> Target:
        wanted = strategy.control(ControlContext(context, schedule, position, observation, first + step, state))
        return context.overridden(first + step, wanted)

    available = context.available[span] * strategy.uses_battery
    pv = observation.pv_read[span]
    load = observation.load_read[span]
    return context.physics.follow(opening, target, pv, load, available, context.headrooms[span])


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
    return best.schedule.then(rest), np.concatenate([best.traded_mwh[:count], traded])
