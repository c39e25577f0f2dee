"""Meter readings that a plant's system sends as they come. They take the same road into the store as a file's."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.common.periods import from_seconds, local_day
from sunbid.inputs.read import Reading
from sunbid.services.data.deduplicate import Kept, dating_for, keep
from sunbid.services.data.sources import market_period
from sunbid.services.running.clock import midnight, shown
from sunbid.site import Site
from sunbid.store.database import open_store, transaction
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


def record_readings(site: Site, now: datetime, readings: Sequence[PostedReading], minutes: int | None, by: str) -> Kept:
    """Keeps all the readings, or none. Each lasts `minutes`, or else a market period. A new value is a revision."""
    if not (readings := sorted((one for one in readings if one.values), key=lambda one: one.start)):
        raise InputError(Note("The readings hold no values."))
    with open_store(site, _WAIT_SECONDS) as store:
        period = market_period(site, store)
        own = minutes or period
        _check(site, now, readings, own, period)
        starts = from_seconds(np.array([seconds(one.start) for one in readings]))
        frame = pd.DataFrame([dict(one.values) for one in readings], index=starts, dtype=float)
        source = f"posted by {by} {local_day(readings[-1].start, site.timezone)}"
        reading = Reading(source, "plain", frame, own, timezone=site.timezone)
        sha256 = hashlib.sha256(frame.to_csv().encode()).hexdigest()
        with transaction(store):
            entry = Import(source, sha256, seconds(now), dating_for(store, site, now, False), period, own, False, "{}")
            return keep(store, site, reading, entry)[0]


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
        if one.start + timedelta(minutes=own) > now + _CLOCK_SLACK:
            raise InputError(
                Note("{place}: that period is not over.", {"place": place}),
                shell_advice="`start` is a period's start, not its end.",
            )
        if one.start in seen:
            raise InputError(Note("{place}: the period is listed twice.", {"place": place}))
        seen.add(one.start)
