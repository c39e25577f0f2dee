"""A plant's learnt model: all that is fitted at a refit, and what it predicts from a record."""

from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from sunbid.common.periods import Floats
from sunbid.models.cache import fingerprint
from sunbid.models.forecasts import LEVELS
from sunbid.models.pv.analogues import Cases, Forest, Placed, grow_forest
from sunbid.models.pv.calibration import RAW_LEVELS, RECENT_DAYS, at_levels, blended
from sunbid.models.pv.ensemble import Ensemble, fit_ensemble
from sunbid.models.pv.features import Features, features_of
from sunbid.models.pv.network import Networks
from sunbid.models.pv.persistence import Persistence, learn_persistence
from sunbid.models.pv.record import Mask, Record
from sunbid.models.pv.sun import DIM
from sunbid.models.trees import Nodes
from sunbid.site import Site

_METHOD = 3
"""Part of the cache key. Raise it when fitting changes, so that saved models are retrained."""
_HELD_OUT_SHARE = 0.25
_MOST_HELD_OUT_DAYS = 60
_JUDGED_PERIODS = 3200
"""How many periods the nowcast learns from: most of a year of hours with sun."""


@dataclass(frozen=True)
class PvModel:
    ensemble: Ensemble
    forest: Forest
    networks: Networks
    judged: Floats
    """The forest's and the networks' quantiles for the last training periods, each made without its own day."""
    judged_until: date
    """The day with whose last period `judged` ends."""
    persistence: Persistence
    last_day: date
    days: int
    validation_nrmse_pct: float
    daily_error: float
    """The root mean square of the held-out days' mean errors, against which drift is judged."""
    answers: dict[int, NDArray[Any]] = field(default_factory=dict)
    """Cached predictions for later days, by a hash of their inputs, so that a backtest computes each only once."""


@dataclass(frozen=True)
class TrainingSet:
    """What a refit learns from: the record's days up to `last_row`."""

    site: Site
    record: Record
    last_row: int

    @property
    def periods(self) -> Mask:
        return self.record.sample & (self.record.rows <= self.last_row)

    def key(self) -> str:
        record = self.record
        end = self.record.rows.searchsorted(self.last_row, "right")
        series = (record.output, record.left_out, record.guess, record.staleness, *record.weather.values())
        settings = self.site.pv, self.site.timezone, self.site.market.forecast_time, self.site.forecast.max_nrmse_pct
        layout = record.first, record.minutes, list(record.weather)
        return "pv-" + fingerprint(_METHOD, settings, layout, *(values[:end] for values in series))

    def learn(self) -> PvModel:
        # Sums that are split between threads round differently, and the result would depend on the core count.
        with threadpool_limits(1):
            return self._learn()

    def _learn(self) -> PvModel:
        record, periods = self.record, self.periods
        features = features_of(self.site, record)
        rows = record.rows[periods]
        days = np.unique(rows)
        held_out = rows >= days[-min(round(_HELD_OUT_SHARE * len(days)), _MOST_HELD_OUT_DAYS)]
        # Errors are quoted over all periods, and the learners see only those with sun.
        to_pct = 100 * np.sqrt(np.mean(record.sun.clear_share[np.isin(record.rows, rows[held_out])] > 0))
        target = (record.output - record.guess)[periods]
        ensemble = fit_ensemble(features[periods], target, held_out, self.site.forecast.max_nrmse_pct / to_pct)

        cases = _cases(record, features, periods)
        weights = _scale(record)[periods]
        networks = Networks.fit(cases, weights, RAW_LEVELS)
        end = record.rows.searchsorted(self.last_row, "right")
        wanted = record.forecastable & ~np.isnan(record.output) & (record.rows <= self.last_row)
        wanted &= (wanted[::-1].cumsum()[::-1] <= _JUDGED_PERIODS) | (record.rows >= self.last_row - RECENT_DAYS)
        judged = np.full((2, len(RAW_LEVELS), end), np.nan)
        judged_cases = _cases(record, features, wanted)
        forest, placed = grow_forest(cases, weights, judged_cases)
        errors = np.array([forest.quantiles(placed, placed[:0], RAW_LEVELS), networks.quantiles(judged_cases)])
        judged[..., wanted[:end]] = _output(record, wanted, errors)
        output = np.where(record.left_out | ~wanted, np.nan, record.output)[:end]
        both = blended(judged[0], judged[1], output, self.last_row - record.rows[:end])
        persistence = learn_persistence(
            at_levels(both, RAW_LEVELS, LEVELS), output, record.sun.clear_share[:end], record.rows[:end], record.minutes
        )
        return PvModel(
            ensemble=ensemble,
            forest=forest,
            networks=networks,
            judged=judged[..., record.rows[:end] >= self.last_row - RECENT_DAYS],
            judged_until=date.fromordinal(record.first.toordinal() + self.last_row),
            persistence=persistence,
            last_day=date.fromordinal(int(forest.days[-1])),
            days=len(days),
            validation_nrmse_pct=float(to_pct * ensemble.rmse),
            daily_error=float(np.sqrt(np.mean(daily_means(ensemble.held_out_errors, rows[held_out]) ** 2))),
        )


def raw_quantiles(model: PvModel, record: Record, features: Features, wanted: Mask) -> Floats:
    """The quantiles of the `wanted` periods at `RAW_LEVELS`, each day since the refit as its own plan saw it."""
    end = record.rows.searchsorted((model.judged_until - record.first).days, "right")
    later = record.forecastable & (np.arange(len(wanted)) >= end)
    errors = _later_errors(model, _cases(record, features, later), record.sample[later], wanted[later])
    judged = model.judged[..., wanted[end - model.judged.shape[-1] : end]]
    forest, network = np.dstack([judged, _output(record, wanted & later, errors)])
    return blended(forest, network, record.output[wanted], record.today - record.rows[wanted])


def _later_errors(model: PvModel, cases: Cases, analogues: Mask, wanted: Mask) -> Floats:
    """The forest's and the networks' quantiles for the `wanted` ones among the `cases` since the refit."""
    days, begins = np.unique(cases.days, return_index=True)
    spans = [slice(*ends) for ends in pairwise([*begins, len(cases.days)])]
    keys = [hash((day, cases.features[span].tobytes())) for day, span in zip(days, spans, strict=True)]
    since = Placed(cases.days, cases.errors, _leaves(model, cases, dict(zip(keys, spans, strict=True))))
    learnt_from = np.where(analogues, cases.errors, np.inf)
    errors = np.full((2, len(RAW_LEVELS), len(cases.days)), np.nan)
    for number, (day, span) in enumerate(zip(days, spans, strict=True)):
        if not wanted[span].any():
            continue
        # A plan has whole days of readings up to two days before its own.
        known = slice(0, cases.days.searchsorted(day - 1))
        key = hash((*keys[: number + 1], learnt_from[known].tobytes()))
        if key not in model.answers:
            by_forest = model.forest.quantiles(since[span], since[known][analogues[known]], RAW_LEVELS)
            model.answers[key] = np.array([by_forest, model.networks.quantiles(cases[span])])
        errors[..., span] = model.answers[key]
    return errors[..., wanted]


def _leaves(model: PvModel, cases: Cases, days: dict[int, slice]) -> Nodes:
    """The cases' leaves in the forest. `days` gives each day's cases, by a hash of their features."""
    leaves = np.zeros((len(cases.days), len(model.forest.trees)), dtype=np.intp)
    new = np.ones(len(leaves), dtype=bool)
    for key, span in days.items():
        if key in model.answers:
            leaves[span] = model.answers[key]
            new[span] = False
    leaves[new] = model.forest.place(cases[new]).leaves
    for key, span in days.items():
        if new[span.start]:
            model.answers[key] = leaves[span].copy()
    return leaves


def daily_means(errors: Floats, rows: NDArray[np.int64]) -> Floats:
    """The mean error of each day that has any."""
    _, days, counts = np.unique(rows, return_inverse=True, return_counts=True)
    return np.bincount(days, errors) / counts


def _cases(record: Record, features: Features, periods: Mask) -> Cases:
    errors = (record.output - record.guess) / _scale(record)
    return Cases(features[periods], record.first.toordinal() + record.rows[periods], errors[periods])


def _output(record: Record, periods: Mask, errors: Floats) -> Floats:
    return (record.guess[periods] + errors * _scale(record)[periods]).clip(0, 1)


def _scale(record: Record) -> Floats:
    """Errors grow with the sun's height. Divided by this, those of other hours and seasons can stand in."""
    return record.sun.clear_share + DIM
