"""Taking facts back, of any kind, and showing first what that would do."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np

from sunbid.common.errors import SunbidError
from sunbid.common.notes import Note
from sunbid.common.progress import Progress, silent
from sunbid.inputs.reading import differ
from sunbid.services.changes import checked_reason
from sunbid.services.data.sources import market_period
from sunbid.services.effects import (
    DayEffect,
    SettledEffect,
    effects_ahead,
    effects_on_the_books,
    money_unknown,
    plans_ahead,
    standing_values,
)
from sunbid.services.facts import Fact, days_of, find_facts, shown_fact
from sunbid.services.ingest import Intake
from sunbid.services.running import stamp
from sunbid.services.trade import write_standing_bid
from sunbid.site import Site
from sunbid.store.database import Store, open_store, peek_store, read_store, transaction
from sunbid.store.facts import StoredFact, Withdrawal, add_withdrawal
from sunbid.store.imports import about_import
from sunbid.store.inputs import repeated_by

_IMPORTS = ("file", "readings", "import")
_MOST_SOURCES_NAMED = 5


@dataclass(frozen=True)
class ColumnEffect:
    """What becomes of one column's values, counted in the market's periods."""

    column: str
    removed: int
    """No other source has a value for these."""
    restored: int
    """An earlier value counts again."""


@dataclass(frozen=True)
class WithdrawalEffect:
    facts: tuple[Fact, ...]
    """Those that are named and still in force."""
    currency: str
    values: tuple[ColumnEffect, ...] = ()
    settled_days: tuple[SettledEffect, ...] = ()
    """The days that are over and whose net changes."""
    days: tuple[DayEffect, ...] = ()
    """The planned days that are not over, and whose position or expected money changes."""
    plan_again: tuple[str, ...] = ()
    """The planned days whose gate is open, and whose bid may rest on the facts."""
    notes: tuple[Note, ...] = ()


def weigh_withdrawal(site: Site, now: datetime, names: Sequence[str], progress: Progress = silent) -> WithdrawalEffect:
    """What withdrawing the named facts would do. It writes nothing. `find_facts` says what a name may be."""
    with peek_store(site) as before, read_store(site) as after:
        named = find_facts(after, site, names)
        facts = [fact for fact in named if fact.rows_in_force]
        if not facts:
            return WithdrawalEffect((), site.currency, notes=(Note("That is withdrawn already.", warning=False),))
        _take_back(after, site, now, facts, Withdrawal(stamp(now), "", ""))
        notes = _notes_on_inputs(before, after, site, facts)
        first = min(days_of(site, fact)[0] for fact in facts)
        settled = tuple[SettledEffect, ...]()
        ahead = tuple[DayEffect, ...]()
        try:
            settled = effects_on_the_books(before, after, site, now, first, progress)
            ahead, _ = effects_ahead(before, after, site, now, plans_ahead(after, site, now))
        except SunbidError as error:  # A wrong fact must not be able to block its own withdrawal.
            notes.append(money_unknown(error))
        return WithdrawalEffect(
            facts=tuple(shown_fact(site, fact) for fact in facts),
            currency=site.currency,
            values=_values_changed(before, after, site, facts),
            settled_days=settled,
            days=tuple(effect for effect in ahead if effect.before != effect.after),
            plan_again=tuple(map(str, _days_to_plan_again(after, site, now, facts))),
            notes=tuple(notes),
        )


def withdraw(
    site: Site, now: datetime, names: Sequence[str], by: str, reason: str = ""
) -> tuple[list[Fact], list[date]]:
    """Takes the named facts back, all or none. Returns those that were in force, and the days to plan again.

    The books follow at the next settlement.
    """
    withdrawal = Withdrawal(stamp(now), by, checked_reason(reason, required=False))
    with peek_store(site) as store:  # A name that is wrong must not leave a new store behind.
        find_facts(store, site, names)
    with open_store(site) as store:
        facts = [fact for fact in find_facts(store, site, names) if fact.rows_in_force]
        _take_back(store, site, now, facts, withdrawal)
        days = _days_to_plan_again(store, site, now, facts)
    for day in {days_of(site, fact)[0] for fact in facts if fact.kind == "submission"}:
        write_standing_bid(site, day)
    return [shown_fact(site, fact) for fact in facts], days


def _take_back(store: Store, site: Site, now: datetime, facts: Sequence[StoredFact], withdrawal: Withdrawal) -> None:
    with transaction(store):
        for fact in facts:
            add_withdrawal(store, fact, withdrawal)
    if any(fact.kind in _IMPORTS for fact in facts):
        Intake(store, site, now).read_again()


def _days_to_plan_again(store: Store, site: Site, now: datetime, facts: Sequence[StoredFact]) -> list[date]:
    """Data of any day can bear on a bid through the forecasts. An outage or an override bears on its own days."""
    open_days = [day for day in plans_ahead(store, site, now) if now < site.gate_closure(day)]
    if any(fact.kind in (*_IMPORTS, "ruling") for fact in facts):
        return open_days
    spans = [days_of(site, fact) for fact in facts if fact.kind in ("outage", "override")]
    return [day for day in open_days if any(first <= day <= last for first, last in spans)]


def _values_changed(before: Store, after: Store, site: Site, facts: Sequence[StoredFact]) -> tuple[ColumnEffect, ...]:
    imports = [fact for fact in facts if fact.kind in _IMPORTS]
    minutes = market_period(site, after)
    effects = []
    for column in dict.fromkeys(name for fact in imports for name in fact.subject.split(",") if name):
        old = standing_values(before, site, column, minutes)
        new = standing_values(after, site, column, minutes).reindex(old.index).to_numpy()
        effects.append(ColumnEffect(column, int(np.isnan(new).sum()), int(differ(old.to_numpy(), new).sum())))
    return tuple(effects)


def _notes_on_inputs(before: Store, after: Store, site: Site, facts: Sequence[StoredFact]) -> list[Note]:
    """Notes on what a person may not expect: a change of the market's period, and a copy that stays in force."""
    notes = []
    old = market_period(site, before)
    new = market_period(site, after)
    if old != new:
        note = Note(
            "The site's bids go back from periods of {old} minutes to {new}.", {"old": old, "new": new}, warning=False
        )
        notes.append(note)
    imports = [row for fact in facts if fact.kind in _IMPORTS for row in fact.rows_in_force]
    if sources := sorted({about_import(after, number)[0] for number in repeated_by(after, imports)}):
        named = ", ".join(sources[:_MOST_SOURCES_NAMED])
        note = Note(
            "Some of the same values were also given by {sources}, and stay in force.",
            {"sources": named},
            warning=False,
        )
        notes.append(note)
    return notes
