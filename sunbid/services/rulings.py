"""A user's acceptance or rejection of values. Each is added to the record, and none changes or deletes a value."""

from dataclasses import dataclass
from datetime import datetime
from functools import partial

import numpy as np

from sunbid.common.columns import COLUMNS, is_column
from sunbid.common.errors import MissingDataError, SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import local_day, to_seconds
from sunbid.screening.reasons import FLAGGED, SET_ASIDE
from sunbid.screening.view import Ruling
from sunbid.services.data.deduplicate import is_live
from sunbid.services.effects import SettledEffect, try_on_the_books
from sunbid.services.ingest import Intake
from sunbid.services.readings import known_around
from sunbid.services.running import shown, stamp
from sunbid.site import Site
from sunbid.store.database import Store, open_store, transaction
from sunbid.store.encoding import moment_at
from sunbid.store.rulings import add_rulings, rulings


@dataclass(frozen=True)
class ShownRuling:
    column: str
    start: str
    value: float
    accepted: bool
    by: str
    at: str
    comment: str

    @classmethod
    def of(cls, site: Site, ruling: Ruling) -> "ShownRuling":
        start, at = (shown(site, moment_at(seconds)) for seconds in (ruling.start, ruling.at))
        return cls(ruling.column, start, ruling.value, ruling.accepted, ruling.by, at, ruling.comment)


@dataclass(frozen=True)
class Ruled:
    rulings: tuple[ShownRuling, ...]
    notes: tuple[Note, ...]


def rule_on(
    site: Site, now: datetime, column: str, first: datetime, last: datetime, *, accept: bool, by: str, comment: str = ""
) -> Ruled:
    """Accepts or rejects the values of `column` in the periods from the one that holds `first` to that of `last`.

    Acceptance is recorded for those that are set aside or flagged, and rejection for all that are there. The next
    settlement and the next plan take it into account.
    """
    _check(site, column, first, last, by)
    with open_store(site) as store:
        notes = tuple(note for note in Intake(store, site, now).run().notes if note.warning)
        return Ruled(_rule(store, site, now, column, (first, last), accept, by, comment), notes)


def weigh_ruling(
    site: Site, now: datetime, column: str, first: datetime, last: datetime, *, accept: bool, by: str
) -> tuple[tuple[ShownRuling, ...], tuple[SettledEffect, ...]]:
    """What `rule_on` would record, and the days that are over whose net that would change. It writes nothing."""
    _check(site, column, first, last, by)
    rule = partial(_rule, site=site, now=now, column=column, span=(first, last), accept=accept, by=by, comment="")
    return try_on_the_books(site, now, local_day(first, site.timezone), rule)


def _check(site: Site, column: str, first: datetime, last: datetime, by: str) -> None:
    if not is_column(column):
        raise SettingsError(
            Note(
                "There is no column {column}. The columns are: {known}.",
                {"column": repr(column), "known": ", ".join(COLUMNS)},
            )
        )
    if first > last:
        raise SettingsError(
            Note(
                "The first period, {first}, is after the last, {last}.",
                {"first": shown(site, first), "last": shown(site, last)},
            )
        )
    if not by.strip():
        raise SettingsError(Note("A ruling needs the name of whoever gives it."))


def _rule(
    store: Store,
    site: Site,
    now: datetime,
    column: str,
    span: tuple[datetime, datetime],
    accept: bool,
    by: str,
    comment: str,
) -> tuple[ShownRuling, ...]:
    first, last = span
    known, starts = known_around(store, site, now, [column], first, last)
    values = known.unscreened(column, starts)
    verdicts = known.verdicts(column, starts)
    chosen = SET_ASIDE[verdicts] | FLAGGED[verdicts] if accept else ~np.isnan(values)
    if not chosen.any():
        about: dict[str, str | int | float] = {
            "column": column,
            "first": shown(site, first),
            "last": shown(site, last),
        }
        cause = Note("{column} has no value from {first} to {last}.", about)
        if accept:
            cause = Note("{column} has no value that is set aside or flagged from {first} to {last}.", about)
        raise MissingDataError(cause, file=site.folder, shell_advice="`sunbid check` lists what is in doubt.")
    # Until a site runs live its history is dated by the timing table, so a ruling holds for all of a backtest.
    holds_from = stamp(now) if is_live(store, site) else 0
    given = [
        Ruling(column, start, value, accept, by.strip(), stamp(now), holds_from, comment)
        for start, value in zip(to_seconds(starts)[chosen].tolist(), values[chosen].tolist(), strict=True)
    ]
    with transaction(store):
        add_rulings(store, given)
    return tuple(ShownRuling.of(site, ruling) for ruling in given)


def shown_rulings(store: Store, site: Site) -> tuple[ShownRuling, ...]:
    """Every ruling on the record, oldest first."""
    return tuple(ShownRuling.of(site, ruling) for ruling in rulings(store))
