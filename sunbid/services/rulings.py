"""A user's acceptance or rejection of values. Each is added to the record, and none changes or deletes a value."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from sunbid.common.columns import COLUMNS
from sunbid.common.errors import MissingDataError, SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import local_day, span_periods, to_seconds
from sunbid.screening.reasons import FLAGGED, SET_ASIDE
from sunbid.screening.view import Ruling, screened
from sunbid.services.data.history import stored_history
from sunbid.services.data.sources import market_period
from sunbid.services.ingest import Intake
from sunbid.services.running.clock import shown, stamp
from sunbid.site import Site
from sunbid.store.database import Store, open_store, transaction
from sunbid.store.encoding import moment_at
from sunbid.store.plans import first_live_day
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
    if column not in COLUMNS:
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
    with open_store(site) as store:
        notes = tuple(note for note in Intake(store, site, now).run().notes if note.warning)
        minutes = market_period(site, store)
        known = screened(site, stored_history(store, site, minutes).as_of(now))
        starts = span_periods(local_day(first, site.timezone), local_day(last, site.timezone), site.timezone, minutes)
        seconds = to_seconds(starts)
        starts = starts[(seconds + 60 * minutes > first.timestamp()) & (seconds <= last.timestamp())]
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
        holds_from = stamp(now) if first_live_day(store) else 0
        given = [
            Ruling(column, start, value, accept, by.strip(), stamp(now), holds_from, comment)
            for start, value in zip(to_seconds(starts)[chosen].tolist(), values[chosen].tolist(), strict=True)
        ]
        with transaction(store):
            add_rulings(store, given)
    return Ruled(tuple(ShownRuling.of(site, ruling) for ruling in given), notes)


def shown_rulings(store: Store, site: Site) -> tuple[ShownRuling, ...]:
    """Every ruling on the record, oldest first."""
    return tuple(ShownRuling.of(site, ruling) for ruling in rulings(store))
