"""What a day's plan rests on, and the draft that is chosen from its candidates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import TYPE_CHECKING, Self

from sunbid.battery.physics import State
from sunbid.common.errors import SolverError, describe
from sunbid.common.members import ALONE, by_member
from sunbid.common.notes import Note
from sunbid.common.periods import day_periods
from sunbid.engine.doubts import with_warnings
from sunbid.engine.plan import Health, Plan, choose_plan, day_context, plan_day, safe_plan_note
from sunbid.engine.settle import CarryOver
from sunbid.models.company import MemberForecast, forecast_member
from sunbid.models.forecasts import DayForecast
from sunbid.models.simple import SIMPLE_MODEL
from sunbid.screening.settings import doubt_settings
from sunbid.screening.view import learning_view
from sunbid.services.bidding.model_cache import DiskCache
from sunbid.services.books.plan_record import Plans, load_overrides
from sunbid.services.books.replay import SettlementReplay
from sunbid.services.data.history import load_history, stored_history
from sunbid.services.data.sources import market_period
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.store.database import Store
from sunbid.store.plans import PlanHead, standing_plans
from sunbid.strategies.context import DayContext
from sunbid.strategies.learning import PastResult
from sunbid.strategies.overrides import Overrides
from sunbid.strategies.registry import BASELINE, DAILY_CHOICE, candidates

if TYPE_CHECKING:
    from sunbid.models.forecasters import Forecasters


@dataclass(frozen=True)
class PlanRequest:
    """Which plan is asked for, and what the run has met before it comes to plan."""

    day: date
    now: datetime
    force: bool
    notes: tuple[Note, ...] = ()
    """The notes of the earlier steps, for the day's page."""
    store_failures: tuple[Note, ...] = ()
    """A note for each way of opening the store that has failed."""


@dataclass(frozen=True)
class PlanInputs:
    """All that a day's plan needs from the store, as of now or of gate closure, whichever is earlier."""

    site: Site
    request: PlanRequest
    known: AsOf
    standing: PlanHead | None
    """The version of the day's bid that counted when the store was read."""
    opening: State
    """The battery as expected at midnight."""
    health: Health | None = None
    strategies: tuple[str, ...] = ()
    """The candidates of the daily choice."""
    past: Sequence[dict[str, PastResult]] = ()
    """The candidates' results on earlier days."""
    overrides: Overrides | None = None
    faults: tuple[Note, ...] = ()
    """What could not be read, and makes the plan less sound."""
    remarks: tuple[Note, ...] = ()
    """What could not be read, though the plan is sound without it."""

    @property
    def day(self) -> date:
        return self.request.day

    @property
    def is_closed(self) -> bool:
        """Whether the gate has closed on a plan, so that no other is drafted."""
        is_past_gate = self.request.now >= self.site.gate_closure(self.day)
        return self.standing is not None and is_past_gate and not self.request.force

    @property
    def declared_site(self) -> Site:
        """The site with only those outages that had been declared by then."""
        return self.site.declared_by(self.known.seconds)

    def context(self, forecast: DayForecast) -> DayContext:
        return day_context(self.declared_site, forecast, self.health, self.overrides)


@dataclass(frozen=True)
class TrainedModels:
    """The site's fitted models. One that the cache lacks is fitted when it is first asked for a forecast."""

    site: Site
    cache: DiskCache
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, inputs: PlanInputs, *notes: Note) -> Self:
        return cls(inputs.declared_site, DiskCache(inputs.site), notes)

    def forecasters(self) -> "Forecasters":
        from sunbid.models.forecasters import Forecasters  # Slow to load, and a broken library must not be fatal.

        return Forecasters(self.site, self.cache)


@dataclass(frozen=True)
class Candidate:
    strategy: str
    plan: Plan | None
    """None if no schedule could be made."""
    fault: Note | None = None
    """Why there is no plan. It is None if the solver only ran out of time, or found no schedule."""


@dataclass(frozen=True)
class Draft:
    plans: Plans
    faults: tuple[Note, ...]
    """What failed on the way. A draft with any fault never replaces a bid that had none."""
    notes: tuple[Note, ...] = ()
    """What else the run should tell."""

    @property
    def chosen(self) -> Plan:
        return self.plans[DAILY_CHOICE]


def known_for(store: Store, site: Site, now: datetime, day: date) -> AsOf:
    return stored_history(store, site, market_period(site, store)).as_of(min(now, site.gate_closure(day)))


def plan_inputs(store: Store, site: Site, request: PlanRequest, known: AsOf) -> PlanInputs:
    """Read what the plan needs beside the history. Whatever cannot be read is done without, with a note."""
    day = request.day
    inputs = PlanInputs(site, request, known, standing_plans(store, day, day).get(day), CarryOver.first(site).state)
    if inputs.is_closed:
        return inputs
    inputs = _with_books(store, replace(inputs, strategies=candidates(site.on(day), DAILY_CHOICE)))
    for key, own in (site.members_on(day) if site.members else {ALONE: site}).items():
        if own.pv and not known.member(key).holds("pv_mwh"):
            unmetered = Note("No PV meter reading is known, so the forecast cannot learn from the plant.")
            inputs = replace(inputs, faults=(unmetered.about(key), *inputs.faults))
    try:
        starts = day_periods(day, site.timezone, known.period_minutes)
        return replace(inputs, overrides=load_overrides(store, starts, known.period_minutes))
    except Exception as error:  # A schedule might go against what a trader has fixed.
        return replace(inputs, strategies=(), faults=(*inputs.faults, _no_schedule(inputs.declared_site, error)))


def member_forecast(inputs: PlanInputs, key: str) -> MemberForecast:
    """The forecast of one of a company's members, from the models in its own folder."""
    member = inputs.declared_site.member(key)
    cache = DiskCache(member)
    [forecast] = forecast_member(
        member, {inputs.day: learning_view(member, inputs.known.member(key), inputs.day)}, cache
    )
    cache.prune()
    return forecast


def train_member(member: Site, now: datetime, day: date) -> None:
    """Fits a member's models for `day` ahead of its company's run. It writes only to the member's `models` folder."""
    known = load_history(member)[0].as_of(min(now, member.gate_closure(day)))
    list(forecast_member(member, {day: learning_view(member, known, day)}, DiskCache(member)))


def untrained(error: Exception, inputs: PlanInputs) -> TrainedModels:
    return TrainedModels.of(inputs, Note("Training failed. {cause}", {"cause": describe(error)}))


def failed_candidate(error: Exception, inputs: PlanInputs, forecast: DayForecast, strategy: str) -> Candidate:
    if isinstance(error, SolverError):
        return Candidate(strategy, None)
    values: dict[str, str | int | float] = {"strategy": strategy, "cause": describe(error)}
    return Candidate(strategy, None, Note("No schedule could be made for {strategy}. {cause}", values))


def choose(inputs: PlanInputs, models: TrainedModels, forecast: DayForecast, candidates: Sequence[Candidate]) -> Draft:
    """The draft of the best candidate. With none that has a plan, it bids the PV forecast and rests the battery."""
    plans = {candidate.strategy: candidate.plan for candidate in candidates if candidate.fault is None}
    chosen = choose_plan(inputs.context(forecast), inputs.opening, plans, inputs.past)
    return _draft(inputs, models, chosen, tuple(candidate.fault for candidate in candidates if candidate.fault))


def resting_draft(
    error: Exception, inputs: PlanInputs, models: TrainedModels, forecast: DayForecast, candidates: object
) -> Draft:
    """The draft for a day on which the choice itself has failed."""
    resting = plan_day(inputs.declared_site, BASELINE, forecast, inputs.opening, inputs.health, evaluate=False)
    return _draft(inputs, models, resting, (_no_schedule(inputs.declared_site, error),))


def _draft(inputs: PlanInputs, models: TrainedModels, plan: Plan, schedule_faults: tuple[Note, ...]) -> Draft:
    site = inputs.declared_site
    forecast = plan.forecast
    models.cache.prune()
    baseline = plan_day(site, BASELINE, forecast, CarryOver.first(site).state, inputs.health, evaluate=False)
    faults = (*_forecast_faults(forecast), *inputs.faults, *schedule_faults)
    if (safe_plan := safe_plan_note(inputs.declared_site)) in plan.notes:
        faults += (safe_plan,)
    plan = replace(plan, notes=(*plan.notes, *inputs.faults, *schedule_faults, *inputs.remarks))
    plan, unsound = _screened(site, inputs.known, plan)
    return Draft({DAILY_CHOICE: plan, BASELINE: baseline}, faults + unsound, models.notes)


def _forecast_faults(forecast: DayForecast) -> tuple[Note, ...]:
    """The notes on the forecasts that are missing, or for which a simple one stands in."""
    plants = by_member(forecast).items()
    faults = tuple(note.about(key) for key, own in plants if own.pv.model == SIMPLE_MODEL for note in own.pv.notes)
    if forecast.prices.model == SIMPLE_MODEL or not forecast.complete:
        faults += forecast.load.notes + forecast.prices.notes
    return faults


def _no_schedule(site: Site, error: Exception) -> Note:
    if not site.has_battery:
        return Note(
            "No schedule could be made, so the forecast is followed as it is. {cause}", {"cause": describe(error)}
        )
    return Note("No schedule could be made, so the battery rests. {cause}", {"cause": describe(error)})


def _with_books(store: Store, inputs: PlanInputs) -> PlanInputs:
    """The inputs with the battery's state at midnight, and the candidates' results on earlier days."""
    site = inputs.declared_site
    day = inputs.day
    minutes = inputs.known.period_minutes
    try:
        replay = SettlementReplay(store, site, min(inputs.request.now, site.gate_closure(day)), near=day)
        opening = replay.expected(day, minutes)
    except Exception as error:
        note = Note("The battery's charge at midnight is not known. {cause}", {"cause": describe(error)})
        return replace(inputs, health=CarryOver.first(site).health, faults=(note,) if site.has_battery else ())
    inputs = replace(inputs, opening=opening.state, health=opening.health)
    try:
        return replace(inputs, past=replay.track_record(day, minutes).before(day, inputs.known).get(DAILY_CHOICE, []))
    except Exception as error:
        cause = describe(error)
        note = Note("Past results could not be read, so the expected nets are not corrected. {cause}", {"cause": cause})
        return replace(inputs, remarks=(note,))


def _screened(site: Site, known: AsOf, plan: Plan) -> tuple[Plan, tuple[Note, ...]]:
    """The plan with screening's warnings, and those of them that keep it from replacing a sound bid."""
    try:
        settings = tuple(doubt.note for doubt in doubt_settings(site, known))
        warned, unsound = with_warnings(site, known, plan, settings)
    except Exception as error:
        note = Note("The bid could not be checked. {cause}", {"cause": describe(error)})
        return replace(plan, notes=(note, *plan.notes)), (note,)
    return warned, unsound
