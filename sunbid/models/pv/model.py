"""A plant's trained model: when it is refitted, on which days, and what it predicts from a record."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from threadpoolctl import threadpool_limits

from sunbid.common.periods import DAY, Floats
from sunbid.models.calendar import CYCLE_DAYS, refit_day
from sunbid.models.fitting import fingerprint
from sunbid.models.forecasts import USUAL_LEVELS
from sunbid.models.pv.ensemble import Ensemble, fit_ensemble
from sunbid.models.pv.features import Features, features_of
from sunbid.models.pv.persistence import Persistence, learn_persistence
from sunbid.models.pv.quantiles import QuantileModel, Samples
from sunbid.models.pv.record import Mask, Record
from sunbid.models.pv.sun import LOW_SUN_OFFSET
from sunbid.site import Site

_LEAST_DAYS = 14
GROWTH = 1.15
_MATURE_DAYS = 90
"""With fewer days to train on, a model is blended with the adjusted first guess."""
_VALIDATION_SHARE = 0.25
_MOST_VALIDATION_DAYS = 60
_NOWCAST_PERIODS = 3200
"""How many periods the nowcast learns from: most of a year of hours with sun."""


@dataclass(frozen=True)
class PvModel:
    ensemble: Ensemble
    errors: QuantileModel
    persistence: Persistence
    last_day: date
    """The last day that it was trained on."""
    days: int
    """How many days it was trained on."""
    validation_nrmse_pct: float

    @property
    def maturity(self) -> float:
        """Its weight against the adjusted first guess, from 0 to 1."""
        return min(self.days / _MATURE_DAYS, 1)

    def quantiles(self, record: Record, features: Features, wanted: Mask) -> Floats:
        """The output's quantiles in the `wanted` periods of the record, by level of `ALL_LEVELS`."""
        since_training = record.sample & (record.rows > record.row_of(self.last_day))
        return _output_quantiles(self.errors, record, features, wanted, since_training)


@dataclass(frozen=True)
class Refit:
    """The refit that serves a record's last day. It follows from the calendar, never from what was asked before."""

    site: Site
    record: Record
    last_row: int
    """The last of the record's days to train on."""
    reason: str

    @classmethod
    def due(cls, site: Site, record: Record) -> "Refit | None":
        """That of every eighth Monday, or of a later one if the history has grown by 15%. None if it is too short."""
        # Monday's plan is made on Sunday, when Saturday is the last whole day.
        saturdays = range(record.row_of(refit_day(record.day, CYCLE_DAYS) - 2 * DAY), record.today - 1, 7)
        learnable_rows = np.flatnonzero(np.bincount(record.rows[record.learnable]))
        refit = None
        days_needed: float = _LEAST_DAYS
        for saturday in saturdays:
            days = np.count_nonzero(learnable_rows <= saturday)
            if days >= days_needed:
                refit = cls(site, record, saturday, "calendar" if saturday == saturdays[0] else "growth")
                days_needed = GROWTH * days
        return refit

    def key(self) -> str:
        """A digest of all that the model depends on. A revised reading changes it, and so retrains the model."""
        site = self.site
        record = self.record
        end = record.rows.searchsorted(self.last_row, "right")
        series = (record.output, record.left_out, record.staleness, *record.weather.values())
        settings = (site.pv, site.timezone, site.market.forecast_time, site.forecast.max_nrmse_pct)
        layout = (record.first, record.minutes, list(record.weather))
        return "pv-" + fingerprint(settings, layout, *(values[:end] for values in series))

    def train(self) -> PvModel:
        # Sums that are split between threads round differently, and the result would depend on the core count.
        with threadpool_limits(1):
            return self._train()

    def _train(self) -> PvModel:
        record = self.record
        features = features_of(self.site, record)
        training = record.sample & (record.rows <= self.last_row)
        rows = record.rows[training]
        days = np.unique(rows)
        validation = rows >= days[-min(round(_VALIDATION_SHARE * len(days)), _MOST_VALIDATION_DAYS)]
        # Errors are quoted over all periods, but the learners see only those with sun.
        daylight_share = np.mean(record.sun.clear_share[np.isin(record.rows, rows[validation])] > 0)
        to_pct = 100 * np.sqrt(daylight_share)
        target = (record.output - record.guess)[training]
        ensemble = fit_ensemble(features[training], target, validation, self.site.forecast.max_nrmse_pct / to_pct)
        errors = QuantileModel.fit(_samples(record, features, training))
        return PvModel(
            ensemble=ensemble,
            errors=errors,
            persistence=self._persistence(errors, features),
            last_day=record.first + int(days[-1]) * DAY,
            days=len(days),
            validation_nrmse_pct=float(to_pct * ensemble.validation_rmse),
        )

    def _persistence(self, errors: QuantileModel, features: Features) -> Persistence:
        """How errors carried on through the latest training days, each forecast by the half that never saw it."""
        record = self.record
        wanted = record.learnable & (record.rows <= self.last_row)
        wanted[: np.flatnonzero(wanted)[-_NOWCAST_PERIODS:][0]] = False
        quantiles = np.full((len(USUAL_LEVELS), len(wanted)), np.nan)
        quantiles[:, wanted] = _output_quantiles(errors, record, features, wanted, np.zeros_like(wanted))[USUAL_LEVELS]
        output = np.where(wanted, record.output, np.nan)
        return learn_persistence(quantiles, output, record.sun.clear_share, record.rows, record.minutes)


def _samples(record: Record, features: Features, periods: Mask) -> Samples:
    scale = record.sun.clear_share[periods] + LOW_SUN_OFFSET
    errors = (record.output - record.guess)[periods] / scale
    return Samples(features[periods], record.first.toordinal() + record.rows[periods], errors, scale)


def _output_quantiles(
    model: QuantileModel, record: Record, features: Features, wanted: Mask, since_training: Mask
) -> Floats:
    samples = _samples(record, features, wanted)
    errors = model.quantiles(samples, _samples(record, features, since_training))
    return (record.guess[wanted] + errors * samples.scale).clip(0, 1)
