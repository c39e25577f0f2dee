"""Working out a day's plan from the store, whatever fails on the way."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import partial
from typing import Any

from sunbid.common.notes import Note
from sunbid.engine.doubts import with_warnings
from sunbid.engine.plan import SAFE_PLAN, Plan, plan_day
from sunbid.engine.settle import CarryOver
from sunbid.screening.settings import doubt_settings
from sunbid.services.bidding.fallback import best_forecast
from sunbid.services.bidding.model_cache import DiskCache
from sunbid.services.books.override_record import load_overrides
from sunbid.services.books.plan_record import Plans
from sunbid.services.books.replay import SettlementReplay
from sunbid.services.data.history import stored_history
from sunbid.services.data.sources import market_period
from sunbid.services.running.clock import tomorrow
from sunbid.services.running.guard import cause_of
from sunbid.services.running.lock import site_lock
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.store.database import Store, read_store
from sunbid.strategies.learning import PastResult
from sunbid.strategies.registry import BASELINE, DAILY_CHOICE, candidates
from sunbid.system.workers import within


@dataclass(frozen=True)
class Trained:
    day: str
    fitted: int
    """How many models were not in the cache."""
    facts: dict[str, Any]
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class Draft:
    plans: Plans
    faults: tuple[Note, ...]
    """What failed on the way. A draft with any fault never replaces a bid that had none."""

    @property
    def chosen(self) -> Plan:
        return self.plans[DAILY_CHOICE]


def train(site: Site, now: datetime, day: date | None = None) -> Trained:
    """Fits the models that the plan for `day` needs, if they are due. The plan would do so itself."""
    day = day or tomorrow(site, now)
    cache = DiskCache(site)

    def fit() -> dict[str, Any]:
        from sunbid.models.forecasters import Forecasters  # The learners are slow to load.

        return Forecasters(site, cache).train(known, day)

    with site_lock(site):
        with read_store(site) as store:
            known = known_for(store, site, now, day)
        try:
            facts = within(site.daily.patience_seconds, fit)
        except Exception as error:
            return Trained(str(day), cache.trained, {}, (Note("Training failed. {cause}", {"cause": cause_of(error)}),))
    return Trained(str(day), cache.trained, facts, ())


def known_for(store: Store, site: Site, now: datetime, day: date) -> AsOf:
    return stored_history(store, site, market_period(site, store)).as_of(min(now, site.gate_closure(day)))


def draft(store: Store, site: Site, now: datetime, day: date, known: AsOf | None = None) -> Draft:
    """The plans as of `now` or gate closure, whichever is earlier. `known` saves calling `known_for` again."""
    candidates(site, DAILY_CHOICE)
    known = known or known_for(store, site, now, day)
    cache = DiskCache(site)
    site = site.declared_by(known.seconds)
    notes = []
    if site.pv and not known.holds("pv_mwh"):
        notes.append(Note("No PV meter reading is known, so the forecast cannot learn from the plant."))
    forecast, faults = best_forecast(site, known, day, cache)
    cache.prune()
    replay = None
    try:
        replay = SettlementReplay(store, site, min(now, site.gate_closure(day)), near=day)
        opening = replay.expected(day, known.period_minutes)
    except Exception as error:
        opening = CarryOver.first(site)
        notes.append(Note("The battery's charge at midnight is not known. {cause}", {"cause": cause_of(error)}))
    past, unlearnt = _past_results(replay, day, known) if replay else ([], ())
    state, health = opening.state, opening.ageing.health
    baseline = plan_day(site, BASELINE, forecast, CarryOver.first(site).state, health, evaluate=False)
    try:
        overrides = load_overrides(store, forecast.starts, forecast.minutes)
        choose = partial(plan_day, site, DAILY_CHOICE, forecast, state, health, past=past, overrides=overrides)
        plan = within(site.daily.patience_seconds, choose)
    except Exception as error:
        plan = plan_day(site, BASELINE, forecast, state, health, evaluate=False)
        notes.append(Note("No schedule could be made, so the battery rests. {cause}", {"cause": cause_of(error)}))
    faults += tuple(notes)
    if SAFE_PLAN in plan.notes:
        faults += (SAFE_PLAN,)
    if not forecast.complete:
        faults += forecast.load.notes + forecast.prices.notes
    plan, unsound = _screened(site, known, replace(plan, notes=(*plan.notes, *notes, *unlearnt)))
    return Draft({DAILY_CHOICE: plan, BASELINE: baseline}, faults + unsound)


def _past_results(
    replay: SettlementReplay, day: date, known: AsOf
) -> tuple[list[dict[str, PastResult]], tuple[Note, ...]]:
    """The candidates' results on earlier days. A bid is sound without them, so a failure only gives a note."""
    try:
        return replay.track_record(day, known.period_minutes).before(day, known).get(DAILY_CHOICE, []), ()
    except Exception as error:
        cause = cause_of(error)
        return [], (
            Note("Past results could not be read, so the expected nets are not corrected. {cause}", {"cause": cause}),
        )


def _screened(site: Site, known: AsOf, plan: Plan) -> tuple[Plan, tuple[Note, ...]]:
    """The plan with screening's warnings, and those of them that keep it from replacing a sound bid."""
    try:
        settings = tuple(doubt.note for doubt in doubt_settings(site, known))
        warned, unsound = with_warnings(site, known, plan, settings)
    except Exception as error:
        note = Note("The bid could not be checked. {cause}", {"cause": cause_of(error)})
        return replace(plan, notes=(note, *plan.notes)), (note,)
    return warned, unsound
