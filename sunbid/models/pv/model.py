"""A plant's learnt model: all that is fitted at a refit, and what it predicts from a record."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from sunbid.models.cache import fingerprint
from sunbid.models.pv.analogues import Cases, Forest, grow_forest
from sunbid.models.pv.calibration import RAW_LEVELS
from sunbid.models.pv.ensemble import Ensemble, fit_ensemble
from sunbid.models.pv.features import DIM, Features
from sunbid.models.pv.persistence import Persistence, learn_persistence
from sunbid.models.pv.record import Mask, Record
from sunbid.periods import Floats

_METHOD = 1
"""Part of the cache key. Raise it when fitting changes, so that saved models are retrained."""
_HELD_OUT_SHARE = 0.25
_MOST_HELD_OUT_DAYS = 60
_JUDGED_PERIODS = 4500
"""A year of hours with sun, and more than `RECENT_DAYS` of quarter-hours."""


@dataclass(frozen=True)
class Model:
    ensemble: Ensemble
    forest: Forest
    judged: Floats
    """The forest's quantiles for the last training periods, each made without its own day; NaN for the others."""
    persistence: Persistence
    last_day: date
    days: int
    validation_nrmse_pct: float
    daily_error: float
    """The root mean square of the held-out days' mean errors, against which drift is judged."""


@dataclass(frozen=True)
class Lesson:
    """What a refit learns from: the record's days up to `last_row`."""

    record: Record
    features: Features
    last_row: int
    max_nrmse_pct: float

    @property
    def periods(self) -> Mask:
        return self.record.sample & (self.record.rows <= self.last_row)

    def key(self) -> str:
        record, end = self.record, self.record.rows.searchsorted(self.last_row, "right")
        series = (values[:end] for values in (self.features, record.output, record.guess, self.periods))
        return "pv-" + fingerprint(_METHOD, record.first, record.minutes, self.max_nrmse_pct, *series)

    def learn(self) -> Model:
        # Sums that are split between threads round differently, and the result would depend on the core count.
        with threadpool_limits(1):
            return self._learn()

    def _learn(self) -> Model:
        record, periods = self.record, self.periods
        features, rows, days = self.features[periods], record.rows[periods], np.unique(record.rows[periods])
        held_out = rows >= days[-min(round(_HELD_OUT_SHARE * len(days)), _MOST_HELD_OUT_DAYS)]
        # Errors are quoted over all periods, and the learners see only those with sun.
        to_pct = 100 * np.sqrt(np.mean(record.sun.clear_share[np.isin(record.rows, rows[held_out])] > 0))
        target = (record.output - record.guess)[periods]
        ensemble = fit_ensemble(features, target, held_out, self.max_nrmse_pct / to_pct)

        forest = grow_forest(_cases(record, self.features, periods), _scale(record)[periods])
        end = record.rows.searchsorted(self.last_row, "right")
        wanted = record.forecastable & ~np.isnan(record.output) & (record.rows <= self.last_row)
        wanted[np.flatnonzero(wanted)[:-_JUDGED_PERIODS]] = False
        judged = np.full((len(RAW_LEVELS), end), np.nan)
        judged[:, wanted[:end]] = _quantiles(forest, record, self.features, wanted)
        output, clear = np.where(record.left_out, np.nan, record.output)[:end], record.sun.clear_share[:end]
        return Model(
            ensemble=ensemble,
            forest=forest,
            judged=judged,
            persistence=learn_persistence(judged[2:-2], output, clear, record.rows[:end], record.minutes),
            last_day=date.fromordinal(int(forest.days[-1])),
            days=len(days),
            validation_nrmse_pct=float(to_pct * ensemble.rmse),
            daily_error=float(np.sqrt(np.mean(daily_means(ensemble.held_out_errors, rows[held_out]) ** 2))),
        )


def raw_quantiles(model: Model, record: Record, features: Features, wanted: Mask) -> Floats:
    """The quantiles of the `wanted` periods at `RAW_LEVELS`. All readings since the refit must be among them."""
    end = model.judged.shape[1]
    since = wanted & (np.arange(len(wanted)) >= end)
    return np.hstack([model.judged[:, wanted[:end]], _quantiles(model.forest, record, features, since)])


def daily_means(errors: Floats, rows: NDArray[np.int64]) -> Floats:
    """The mean error of each day that has any."""
    _, days, counts = np.unique(rows, return_inverse=True, return_counts=True)
    return np.bincount(days, errors) / counts


def _quantiles(forest: Forest, record: Record, features: Features, wanted: Mask) -> Floats:
    errors = forest.quantiles(_cases(record, features, wanted), RAW_LEVELS)
    return (record.guess[wanted] + errors * _scale(record)[wanted]).clip(0, 1)


def _cases(record: Record, features: Features, periods: Mask) -> Cases:
    errors = np.where(record.sample, (record.output - record.guess) / _scale(record), np.nan)
    return Cases(features[periods], record.first.toordinal() + record.rows[periods], errors[periods])


def _scale(record: Record) -> Floats:
    """Errors grow with the sun's height. Divided by this, those of other hours and seasons can stand in."""
    return record.sun.clear_share + DIM
