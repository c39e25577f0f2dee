"""Which model serves a day. It follows from the calendar and the known errors, never from what was asked before."""

from collections.abc import Callable
from datetime import date

import numpy as np

from sunbid.common.periods import DAY
from sunbid.models.calendar import CYCLE_DAYS, refit_day
from sunbid.models.pv.features import Features
from sunbid.models.pv.model import PvModel, daily_means
from sunbid.models.pv.record import Record

LEAST_DAYS = 14
_TRAINING_DAYS = 730
_MEMORY_DAYS = 80
_GROWTH = 1.15
_DRIFT_ERRORS = 3.5
"""How many standard errors a week's bias must reach to count as drift."""


def cycle_start(day: date) -> date:
    """The Monday, one in every eight, on which the calendar last called for a refit."""
    return refit_day(day, CYCLE_DAYS)


def training_start(day: date) -> date:
    return cycle_start(day) - _TRAINING_DAYS * DAY


def latest_days(record: Record) -> Record:
    """The days that bear on a forecast between refits. They begin on the same day all through a cycle."""
    return record.since(cycle_start(record.first + record.today * DAY) - _MEMORY_DAYS * DAY)


def current_model(
    record: Record, latest: Record, features: Features, fit: Callable[[int], PvModel]
) -> tuple[PvModel, str] | None:
    """The last day's model and why it was fitted, or None while the history is too short.

    `features` are those of the record's `latest` days. `fit` gives the model of the record's days up to a row. On the
    Mondays inside a cycle there is a refit if the history has grown by 15%, or if the week's errors have drifted.
    """
    first_monday = (cycle_start(record.first + record.today * DAY) - record.first).days
    # Monday's plan is made on Sunday, when Saturday is the last whole day.
    ends = range(first_monday - 2, record.today - 1, 7)
    sample = record.sample
    chosen = None
    days = 0
    for end in ends:
        count = record.day_count(sample & (record.rows <= end))
        if count >= max(LEAST_DAYS, _GROWTH * days):
            chosen, days = end, count
    if chosen is None:
        return None
    model = fit(chosen)
    reason = "calendar" if chosen == ends[0] else "growth"
    for end in range(chosen + 7, ends.stop, 7):
        if _drifted(model, latest, features, end - (latest.first - record.first).days):
            model = fit(end)
            reason = "drift"
    return model, reason


def _drifted(model: PvModel, record: Record, features: Features, end: int) -> bool:
    week = record.sample & (record.rows > end - 7) & (record.rows <= end)
    if record.day_count(week) < 3:
        return False
    key = hash(("ensemble", features[week].tobytes()))
    if key not in model.answers:
        model.answers[key] = model.ensemble.predict(features[week])["ensemble"]
    errors = model.answers[key] - (record.output - record.guess)[week]
    daily = daily_means(errors, record.rows[week])
    return bool(abs(daily.mean()) * np.sqrt(len(daily)) > _DRIFT_ERRORS * model.daily_error)
