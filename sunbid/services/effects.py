"""What a change to the record would do, found by making it on a copy of the store. Nothing is written."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import TypeVar

import numpy as np
import pandas as pd

from sunbid.common.errors import SunbidError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, local_day
from sunbid.common.progress import Progress, silent
from sunbid.engine.day_state import DayState
from sunbid.engine.plan import plan_day
from sunbid.models.later import latest_forecast
from sunbid.screening.rules import DAYS_AFTER
from sunbid.services.books.replay import SettlementReplay
from sunbid.services.data.resolution import period_versions
from sunbid.services.position import read_day
from sunbid.services.settings.last_good import working_site
from sunbid.site import Site
from sunbid.store.database import Store, peek_store, read_store, standing_in
from sunbid.store.encoding import number
from sunbid.store.inputs import ALWAYS, Span
from sunbid.store.plans import PlanHead, standing_plans
from sunbid.store.settlements import last_settlement, latest_settlements
from sunbid.strategies.learning import best_of
from sunbid.strategies.registry import DAILY_CHOICE

Result = TypeVar("Result")


@dataclass(frozen=True)
class Expected:
    net: float | None
    bid_mwh: tuple[float, ...]
    """Once the gate has closed, this is the position: what cleared, with the intraday trades."""
    battery_mwh: tuple[float, ...]
    """Discharge if positive."""


@dataclass(frozen=True)
class DayEffect:
    """The effect on a day that is planned and not over."""

    day: str
    minutes: int
    gate_open: bool
    """If so, the day is planned anew on its latest forecasts. If not, its bid stays."""
    before: Expected
    after: Expected


@dataclass(frozen=True)
class SettledEffect:
    """The net of a day that is over. None where it cannot be settled."""

    day: str
    before: float | None
    after: float | None
    was_final: bool = field(default=False, compare=False)


@contextmanager
def _books_of(store: Store, site: Site, now: datetime) -> Iterator[tuple[Store, Site]]:
    """The store and the site whose bids and money rest on `store`. For a member, those are its company's."""
    if site.company is None or site.green_tariff_on(local_day(now, site.timezone)):
        yield store, site
        return
    company = working_site(site.company)[0]
    with standing_in(site, store), peek_store(company) as shared:
        yield shared, company


def plans_ahead(store: Store, site: Site, now: datetime) -> dict[date, PlanHead]:
    """The plans that stand for the days that are not over."""
    with _books_of(store, site, now) as (books, _):
        return standing_plans(books, local_day(now, site.timezone))


def effects_ahead(
    before: Store, after: Store, site: Site, now: datetime, days: Iterable[date]
) -> tuple[tuple[DayEffect, ...], tuple[Note, ...]]:
    """The expected money of those planned days on the record `before` and `after` a change, with any warnings."""
    effects = []
    notes = []
    plans = plans_ahead(after, site, now)
    for day in days:
        gate_open = now < site.gate_closure(day)
        expect = _planned_again if gate_open else _as_it_stands
        with _books_of(before, site, now) as books:
            old = expect(read_day(*books, now, day))
        with _books_of(after, site, now) as books:
            state = read_day(*books, now, day)
            new = expect(state)
        effects.append(DayEffect(str(day), plans[day].minutes, gate_open, old, new))
        notes += _missed_overrides(state, new)
        if gate_open and plans[day].submitted:
            notes.append(Note("The submitted bid stands until you submit the new version, and mark it."))
    return tuple(effects), tuple(dict.fromkeys(notes))


def effects_on_the_books(
    before: Store, after: Store, site: Site, now: datetime, first: date, progress: Progress = silent
) -> tuple[SettledEffect, ...]:
    """The days that are over, and whose net differs `before` and `after` a change to the days from `first` on."""
    today = local_day(now, site.timezone)
    if first >= today + DAY:
        return ()
    # A value bears on the verdicts of some days before its own, and a price on the control of the day before.
    since = first - (DAYS_AFTER + 1) * DAY
    with _books_of(before, site, now) as (books, _):
        settled = last_settlement(books, today - DAY)
        last = max([settled.day if settled else date.min, *standing_plans(books, last=today - DAY)])
        final = {day for day, head in latest_settlements(books, since, today).items() if head.stage == "final"}
    if last < since:
        return ()

    def nets_on(store: Store, label: str) -> dict[date, float | None]:
        nets = {}
        with _books_of(store, site, now) as (books, party):
            replay = SettlementReplay(books, party, now, since=since)
            count = len(replay.days(last + DAY))
            for done, review in enumerate(replay.reviews(last + DAY), 1):
                progress(label, done, count)
                nets[review.head.day] = _rounded(review.head.net)
        return nets

    old = nets_on(before, "The books as they are")
    new = nets_on(after, "The books as they would be")
    return tuple(
        SettledEffect(str(day), old.get(day), new.get(day), day in final)
        for day in sorted(old | new)
        if old.get(day) != new.get(day)
    )


def try_on_the_books(
    site: Site, now: datetime, first: date, change: Callable[[Store], Result]
) -> tuple[Result, tuple[SettledEffect, ...]]:
    """Makes a change to the days from `first` on in a copy of the store. Gives its result, and the nets that move."""
    with peek_store(site) as before, read_store(site) as after:
        result = change(after)
        return result, effects_on_the_books(before, after, site, now, first)


def money_unknown(error: SunbidError) -> Note:
    return Note("The effect on the money could not be worked out. {cause}", {"cause": str(error)})


def standing_values(store: Store, site: Site, column: str, minutes: int, span: Span = ALWAYS) -> pd.Series:
    """The value of each market period that counts now, before screening, by the Unix time of the period's start."""
    rows = period_versions(store, site, column, minutes, span)
    return pd.Series(rows["value"]).groupby(rows["start"]).last()


def _as_it_stands(state: DayState) -> Expected:
    position = state.position
    return _expected(
        state.expected_net, position.day_ahead_mwh + position.intraday_mwh, state.batteries[0].expected.flow_mwh
    )


def _planned_again(state: DayState) -> Expected:
    """The daily choice on the stored plan's forecasts, brought up to date, and with what that plan had learnt."""
    stored = state.plan
    forecast = latest_forecast(state.site, stored.forecast, state.known)
    learnt = {name: correction.amount for name, correction in stored.corrections.items()}
    plan = plan_day(state.site, DAILY_CHOICE, forecast, stored.opening, overrides=stored.overrides)
    nets = {name: net + learnt.get(name, 0.0) for name, net in plan.expected_nets.items()}
    plan = plan.of(best_of(nets))
    return _expected(plan.expected_net + learnt.get(plan.choice, 0.0), plan.bid_mwh, plan.schedule.flow_mwh)


def _expected(net: float, position_mwh: Floats, flow_mwh: Floats) -> Expected:
    bid, flows = (tuple((values.round(6) + 0.0).tolist()) for values in (position_mwh, flow_mwh))
    return Expected(_rounded(net), bid, flows)


def _rounded(net: float | None) -> float | None:
    return None if net is None else number(round(net, 2) + 0.0)


def _missed_overrides(state: DayState, expected: Expected) -> list[Note]:
    overrides = state.plan.overrides
    short_mwh = float(np.nansum(np.abs(overrides.flow_mwh - expected.battery_mwh))) if overrides else 0.0
    if short_mwh <= 1e-3:
        return []
    note = Note(
        "On {day}, the battery is expected to miss its overrides by {mwh} MWh: its limits hold.",
        {"day": str(state.day), "mwh": round(short_mwh, 3)},
    )
    return [note]
