"""The first step of a day: choose a strategy and make its bid."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from sunbid.battery.physics import Schedule, State
from sunbid.battery.reserve import reserve_notes
from sunbid.common.errors import SolverError
from sunbid.common.members import ALONE, by_member
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, day_periods, span_periods, to_seconds
from sunbid.engine.agreements import after_midnight
from sunbid.market.orders import Order
from sunbid.models.forecasts import DayForecast, PriceForecast, certain
from sunbid.models.observation import Observation
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.strategies.context import DayContext, Proposal
from sunbid.strategies.expectation import by_rule, expected_net, with_foresight
from sunbid.strategies.green import expected_income, strategy_for
from sunbid.strategies.learning import Correction, PastResult, best_of, corrections_for
from sunbid.strategies.offers import coarse_lots, rest_battery
from sunbid.strategies.overridden_bid import with_firm_orders, with_overridden_bid
from sunbid.strategies.overrides import Overrides
from sunbid.strategies.priced_orders import priced_orders, undeclared_limits
from sunbid.strategies.registry import BASELINE, STRATEGIES, candidates
from sunbid.strategies.strategy import ControlContext, Strategy

NO_PLAN = "none"
"""The `choice` of a day for which no plan was made."""

Health = Mapping[str, float]
"""Each member's battery's capacity, as a share of that when new."""
Evaluations = dict[tuple[str, State, float], "Plan"]
"""A cache of one day's candidate plans, so that strategies with a candidate in common work it out only once."""


@dataclass(frozen=True)
class Plan:
    """All that control and settlement need to know of a day's bid."""

    choice: str
    """The strategy that runs the day."""
    forecast: DayForecast
    opening: State
    """The battery as expected at midnight."""
    wear_per_mwh: float
    bid_mwh: Floats
    schedule: Schedule
    expected_nets: dict[str, float]
    """Each candidate's expected net, with its correction. It is NaN if the forecasts were incomplete."""
    notes: tuple[Note, ...] = ()
    """The plan's own notes, and those of its forecasts."""
    orders: tuple[Order, ...] | None = None
    """The bid as orders with limit prices, which give `bid_mwh` at the forecast price. None if it has no prices."""
    corrections: dict[str, Correction] = field(default_factory=dict)
    """What earlier days added to each expected net. Each candidate named here is also simulated and settled."""
    rivals: dict[str, "Plan"] = field(default_factory=dict)
    """The plans of the candidates that were not chosen."""
    bid_alone: "Plan | None" = None
    """The same bid for the PV with no battery, if that is not simply the forecast. It tells what the bid earned."""
    overrides: Overrides | None = None
    """What a trader has fixed for the day, be it before the plan was made or since."""
    member_wear: Mapping[str, float] = field(default_factory=dict)
    """In a company, each member's cost of wear per MWh. `wear_per_mwh` is their mean."""

    @property
    def expected_net(self) -> float:
        return self.expected_nets.get(self.choice, math.nan)

    def uncorrected_net(self, candidate: str) -> float:
        """The candidate's expected net on the forecasts alone."""
        return self.expected_nets[candidate] - self.corrections[candidate].amount

    def of(self, candidate: str) -> "Plan":
        """That candidate's own plan."""
        return self if candidate == self.choice else self.rivals[candidate]

    def context(self, site: Site) -> DayContext:
        return DayContext(site, self.forecast, self.wear_per_mwh, self.overrides, self.member_wear)


def plan_day(
    site: Site,
    name: str,
    forecast: DayForecast,
    opening: State,
    health: Health | None = None,
    evaluations: Evaluations | None = None,
    evaluate: bool = True,
    past: Sequence[Mapping[str, PastResult]] = (),
    overrides: Overrides | None = None,
) -> Plan:
    """The plan of strategy `name`. If the solver fails for every candidate, it bids the PV alone, and says so.

    `evaluate=False` leaves out the expected net where there is no choice to make. `past` holds the candidates' results
    on earlier days, by which their expected nets are corrected.
    """
    context = day_context(site, forecast, health, overrides)
    evaluations = {} if evaluations is None else evaluations
    names = candidates(context.site, name)
    plans: dict[str, Plan | None] = {}
    for candidate in names:
        key = (candidate, opening, context.wear_per_mwh)
        with suppress(SolverError):
            if key not in evaluations:
                evaluations[key] = candidate_plan(candidate, context, opening, evaluate or len(names) > 1)
        plans[candidate] = evaluations.get(key)
    return choose_plan(context, opening, plans, past, evaluate)


def day_context(site: Site, forecast: DayForecast, health: Health | None, overrides: Overrides | None) -> DayContext:
    """What every candidate plans on: the forecasts, the cost of wear, and the outages declared by gate closure."""
    site = site.declared_by(site.gate_closure(forecast.day).timestamp())
    if not site.members:
        return DayContext(site, forecast, site.battery.wear_per_mwh((health or {}).get(ALONE)), overrides)
    batteries = {key: site.member(key).battery for key in forecast.members}
    wear = {key: battery.wear_per_mwh((health or {}).get(key)) for key, battery in batteries.items()}
    sizes = [battery.capacity_mwh for battery in batteries.values()]
    mean_wear = float(np.average(list(wear.values()), weights=sizes)) if any(sizes) else 0.0
    return DayContext(site, forecast, mean_wear, overrides, wear)


def choose_plan(
    context: DayContext,
    opening: State,
    candidate_plans: Mapping[str, Plan | None],
    past: Sequence[Mapping[str, PastResult]] = (),
    evaluate: bool = True,
) -> Plan:
    """The daily choice: the plan with the highest expected net, once each is corrected by its candidate's `past`.

    A candidate's plan is None if the solver gave no schedule for it. With no plan at all, the battery rests.
    """
    notes = coarse_lots(context)
    for key, own in by_member(context).items():
        notes += [note.about(key) for note in reserve_notes(own.reserve, own.physics)]
    notes += context.forecast.notes
    plans = {}
    for candidate, plan in candidate_plans.items():
        if plan is None:
            notes.append(Note("The solver gave no schedule for {strategy} in time.", {"strategy": candidate}))
        else:
            plans[candidate] = plan
    if not plans:
        notes.append(safe_plan_note(context.site))
        plans[BASELINE] = candidate_plan(BASELINE, context, opening, evaluate)
    nets = {candidate: plan.expected_net for candidate, plan in plans.items()}
    corrections = {} if context.green else corrections_for(nets, past)
    nets |= {candidate: nets[candidate] + correction.amount for candidate, correction in corrections.items()}
    chosen = plans.pop(best_of(nets))
    if chosen.orders is not None:
        notes += undeclared_limits(context)
    return replace(chosen, expected_nets=nets, notes=(*notes, *chosen.notes), corrections=corrections, rivals=plans)


def safe_plan_note(site: Site) -> Note:
    if site.has_battery:
        return Note("The safe plan is used: it counts on the PV forecast alone, and the battery rests.")
    return Note("The safe plan is used: it counts on the PV forecast alone.")


def candidate_plan(name: str, context: DayContext, opening: State, evaluate: bool = True) -> Plan:
    """One strategy's plan, with its expected net on the forecasts alone."""
    strategy = STRATEGIES[name]
    proposal, net = _evaluated(name, context, opening, evaluate)
    plan = replace(_plan_of(name, strategy, context, proposal, opening), expected_nets={name: net})
    if strategy.pv_at is None or math.isnan(net) or context.green:
        return plan
    offered = strategy.pv_at(context, context.forecast.prices.dam)
    if np.array_equal(offered, context.forecast.pv.point):
        return plan
    bare = replace(context, site=context.site.without_reserves(), overrides=None)
    resting = replace(STRATEGIES[BASELINE], pv_at=strategy.pv_at)
    return replace(plan, bid_alone=_plan_of(BASELINE, resting, bare, rest_battery(bare, opening, offered), opening))


def _plan_of(name: str, strategy: Strategy, context: DayContext, proposal: Proposal, opening: State) -> Plan:
    orders = priced_orders(strategy, context, proposal, opening)
    if orders is not None:
        orders = with_firm_orders(context, proposal, orders)
    bid, schedule = proposal.bid_mwh, proposal.schedule
    opening = State.total(context.split(opening))
    plan = Plan(name, context.forecast, opening, context.wear_per_mwh, bid, schedule, {}, proposal.notes, orders)
    return replace(plan, overrides=context.overrides, member_wear=context.member_wear)


def _evaluated(name: str, context: DayContext, opening: State, evaluate: bool) -> tuple[Proposal, float]:
    if context.green:
        # Every candidate would run this day alike.
        proposal = with_overridden_bid(context, strategy_for(context, name).bid(context, opening), opening, False)
        return proposal, expected_income(context, proposal) if evaluate else math.nan
    strategy = STRATEGIES[name]
    complete = context.forecast.complete
    proposal = (strategy.bid if complete else rest_battery)(context, opening)
    proposal = with_overridden_bid(context, proposal, opening, strategy.uses_battery and complete)
    net = expected_net(strategy, context, proposal, opening) if evaluate and complete else math.nan
    return proposal, net


def cutoff_period(site: Site, forecast: DayForecast) -> int:
    """How many of a day's periods are over when the next day's plan stops reading the meter."""
    latest_start = site.readings_cutoff(forecast.day + DAY).timestamp() - 60 * forecast.minutes
    return int(to_seconds(forecast.starts).searchsorted(latest_start, side="right"))


def expected_opening(site: Site, plan: Plan, known: AsOf, state: State, position_mwh: Floats) -> State:
    """The battery as it is expected to be at the end of the plan's day, when the next day's bid is made.

    `state` is the battery at the last reading that this bid may use, which is just before period `cutoff_period`.
    """
    site = site.declared_by(site.gate_closure(plan.forecast.day + DAY).timestamp())
    context = plan.context(site)
    period = cutoff_period(site, plan.forecast)
    strategy = strategy_for(context, plan.choice)
    observation = Observation.at(site, plan.forecast, known, period).blind.as_expected()
    current = ControlContext(context, plan.schedule, position_mwh + context.contracted_mwh, observation, period, state)
    try:
        closing = (with_foresight(strategy, current)[0] if strategy.predict else by_rule(strategy, current)).closing()
    except SolverError:
        closing = by_rule(strategy, current).closing()
    states = {}
    for key, own in context.split(closing).items():
        # Without a ramp limit the last flow bears on nothing.
        flow = round(own.flow_mwh, 9) if site.member(key).battery.ramp_mw_per_hour else 0.0
        states[key] = State(round(own.stored_mwh, 9), flow, peak_mwh=state.peak_mwh)
    return after_midnight(State.total(states), plan.forecast.day)


def no_plan(site: Site, day: date, minutes: int, wear_per_mwh: float) -> Plan:
    """What stands in on a day for which no plan was made: no forecast, no bid, and a battery at rest."""
    starts = day_periods(day, site.timezone, minutes)
    nothing = np.zeros(len(starts))
    load = certain(np.zeros(len(span_periods(day, day + DAY, site.timezone, minutes))), "none")
    prices = PriceForecast(nothing, nothing, nothing, "none")
    forecast = DayForecast(day, starts, minutes, certain(nothing, "none"), load, prices, complete=False)
    resting = Schedule(nothing, nothing, nothing, nothing)
    members = site.members_on(day)
    forecast = replace(forecast, members=dict.fromkeys(members, forecast))
    schedule = replace(resting, members=dict.fromkeys(members, resting))
    return Plan(NO_PLAN, forecast, State(0.0), wear_per_mwh, nothing, schedule, {})
