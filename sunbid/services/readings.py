"""Meter readings that a plant's system sends as they come. They take the same road into the store as a file's."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from sunbid.common.columns import COLUMNS
from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, from_seconds, local_day, span_periods, to_seconds
from sunbid.inputs.read import Reading
from sunbid.screening.findings import doubts
from sunbid.screening.rules import DAYS_AFTER, DAYS_BEFORE
from sunbid.screening.view import ScreenedView
from sunbid.services.data.deduplicate import Kept, dating_for, keep
from sunbid.services.data.history import stored_history
from sunbid.services.data.sources import market_period
from sunbid.services.running import midnight, shown
from sunbid.site import Site
from sunbid.store.database import Store, open_store, peek_store, transaction
from sunbid.store.encoding import seconds
from sunbid.store.imports import Import

_WAIT_SECONDS = 5.0
_CLOCK_SLACK = timedelta(minutes=1)
"""How far a device's clock may run ahead."""


@dataclass(frozen=True)
class PostedReading:
    start: datetime
    values: Mapping[str, float]
    """By plain column."""


@dataclass(frozen=True)
class KeptReadings(Kept):
    notes: tuple[Note, ...] = ()
    """Which of the readings are impossible, and so are not used, and which are in doubt."""


def record_readings(site: Site, now: datetime, readings: Sequence[PostedReading], minutes: int | None, by: str) -> Kept:
    """Keeps all the readings, or none. Each lasts `minutes`, or else a market period. A new value is a revision."""
    with open_store(site, _WAIT_SECONDS) as store:
        return keep_values(store, site, now, readings, minutes, f"posted by {by}")


def with_doubts(site: Site, now: datetime, readings: Sequence[PostedReading], kept: Kept) -> KeptReadings:
    """What was kept of the readings, with what screening says of their periods."""
    starts = [one.start for one in readings]
    with peek_store(site) as store:
        notes = doubts_between(store, site, now + _CLOCK_SLACK, kept.columns, min(starts), max(starts))
    return KeptReadings(**vars(kept), notes=notes)


def doubts_between(
    store: Store, site: Site, now: datetime, columns: Sequence[str], first: datetime, last: datetime
) -> tuple[Note, ...]:
    """What is set aside or flagged in the periods from the one that holds `first` to that of `last`."""
    known, starts = known_around(store, site, now, columns, first, last)
    return tuple(finding.note for finding in doubts(known.site, known, columns, starts))


def known_around(
    store: Store, site: Site, now: datetime, columns: Sequence[str], first: datetime, last: datetime
) -> tuple[ScreenedView, pd.DatetimeIndex]:
    """As much of one site's history as the verdicts on those periods need, and the periods' starts."""
    minutes = market_period(site, store)
    first_day = local_day(first, site.timezone)
    last_day = local_day(last, site.timezone)
    span = (
        seconds(midnight(site, first_day - DAYS_BEFORE * DAY)),
        seconds(midnight(site, last_day + (DAYS_AFTER + 1) * DAY)),
    )
    known = stored_history(store, site.model_copy(update={"members": {}}), minutes, span).as_of(now)
    starts = span_periods(first_day, last_day, site.timezone, minutes)
    begins = to_seconds(starts)
    return known, starts[(begins + 60 * minutes > seconds(first)) & (begins <= seconds(last))]


def keep_values(
    store: Store,
    site: Site,
    now: datetime,
    readings: Sequence[PostedReading],
    minutes: int | None,
    origin: str,
    in_full: bool = False,
) -> Kept:
    """Adds values that come in no file. Their source is called by `origin` and their last day."""
    if not (readings := sorted((one for one in readings if one.values), key=lambda one: one.start)):
        raise InputError(Note("The readings hold no values."))
    period = market_period(site, store)
    own = minutes or period
    _check(site, now, readings, own, period)
    starts = from_seconds(np.array([seconds(one.start) for one in readings]))
    frame = pd.DataFrame([dict(one.values) for one in readings], index=starts, dtype=float)
    source = f"{origin} {local_day(readings[-1].start, site.timezone)}"
    reading = Reading(source, "plain", frame, own, timezone=site.timezone)
    sha256 = hashlib.sha256(frame.to_csv().encode()).hexdigest()
    with transaction(store):
        entry = Import(source, sha256, seconds(now), dating_for(store, site, now, False), period, own, False, "{}")
        return keep(store, site, reading, entry, in_full)[0]


def _check(site: Site, now: datetime, readings: Sequence[PostedReading], own: int, period: int) -> None:
    if period % own:
        raise InputError(
            Note(
                "minutes: readings of {own} min do not add up to the market's periods of {period} min.",
                {"own": own, "period": period},
            )
        )
    seen = set()
    for one in readings:
        place = shown(site, one.start)
        if (one.start - midnight(site, local_day(one.start, site.timezone))).total_seconds() % (60 * own):
            raise InputError(Note("{place}: no {own}-minute period starts then.", {"place": place, "own": own}))
        is_metered = any(COLUMNS[column].timing == "metered" for column in one.values)
        if is_metered and one.start + timedelta(minutes=own) > now + _CLOCK_SLACK:
            raise InputError(
                Note("{place}: that period is not over.", {"place": place}),
                shell_advice="`start` is a period's start, not its end.",
            )
        if one.start in seen:
            raise InputError(Note("{place}: the period is listed twice.", {"place": place}))
        seen.add(one.start)
