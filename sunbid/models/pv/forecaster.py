"""A day's PV output, from what is known at its gate closure."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats
from sunbid.models.calendar import CYCLE_DAYS, refit_day
from sunbid.models.fitting import Latest, ModelCache, batches, no_cache, one_thread
from sunbid.models.forecasts import ALL_LEVELS, TAIL_LEVELS, USUAL_LEVELS, EnergyForecast, PvNowcast, at_levels
from sunbid.models.nowcast import MEDIAN
from sunbid.models.pv.adjusted import adjusted_guess
from sunbid.models.pv.calibration import RECENT_DAYS, calibrated_levels, recent_gain
from sunbid.models.pv.chosen import as_given, source_benchmarks
from sunbid.models.pv.ensemble import LEARNERS, smoothed
from sunbid.models.pv.features import features_of
from sunbid.models.pv.model import PvModel, Refit
from sunbid.models.pv.persistence import scenarios_of, usual_persistence
from sunbid.models.pv.physical import BLEND, assumed_quantiles
from sunbid.models.pv.record import Record, read_record
from sunbid.models.pv.sun import plant_of
from sunbid.models.pv.weather import WeatherReader
from sunbid.screening.rules.forecasts import VENDOR
from sunbid.site import Site
from sunbid.site.history import AsOf

_TRAINING_DAYS = 730
_FEATURE_DAYS = 80
"""The days before a cycle of refits that still bear on its features."""
_ENSEMBLE_WEIGHT = 0.4
"""In the point forecast. The median has the rest."""
_STALE_DAYS = 3
"""With a meter that reports each morning, the last whole day is two before the one to forecast."""
_NOTEWORTHY_GAIN = 0.2


@dataclass(frozen=True)
class _Inputs:
    """What one day is forecast from, all of it read at that day's own gate closure."""

    known: AsOf
    record: Record
    """The latest days, which end with the one to forecast."""
    model: PvModel | None
    benchmarks: dict[str, Floats]
    notes: tuple[Note, ...]

    def continues(self, earlier: "_Inputs") -> bool:
        return self.model is earlier.model and self.record.continues(earlier.record)


class PvForecaster:
    """PV forecasts for one site. Each depends on the site, the view and the day alone: caches only save time."""

    def __init__(self, site: Site, cache: ModelCache = no_cache, without: str | None = None) -> None:
        """`without` names a source to ignore, which shows what that source is worth."""
        self._site = site
        self._capacity_mw = plant_of(site).capacity_mw
        self._weather = WeatherReader(site, without)
        self._models = Latest(cache, count=4)  # A day that lacks a weather column has a model of its own.

    def train(self, known: AsOf, day: date) -> dict[str, Any]:
        """Make sure that the model for `day` is fitted and cached, and return facts about it."""
        record = self._read(known, day)
        refit = Refit.due(self._site, record)
        model, _ = self._model(refit, record)
        facts = {
            "model": _name(model, record),
            "inputs": list(record.weather),
            "readings_left_out": int(record.left_out.sum()),
        }
        if refit and model:
            facts |= {
                "reason": refit.reason,
                "training_days": model.days,
                "weights": model.ensemble.weights,
                "validation_nrmse_pct": model.validation_nrmse_pct,
                "tries": model.ensemble.tries,
                "passed": model.ensemble.passed,
            }
        return facts

    def forecast(self, known: AsOf, day: date) -> EnergyForecast:
        """The forecast for a delivery day. It falls back, with a note, rather than fail."""
        return next(self.forecast_days({day: known}))

    def forecast_days(self, views: Mapping[date, AsOf]) -> Iterator[EnergyForecast]:
        """The forecast for each day from its own view, exactly as `forecast` gives it.

        Days that share a model, and agree on the past, are forecast in one batch.
        """
        inputs = (self._inputs(known, day) for day, known in views.items())
        for batch in batches(inputs, _Inputs.continues):
            with one_thread():
                quantiles, by_learner = self._predict(batch)
                forecasts = [self._finish(day, quantiles, by_learner) for day in batch]
            if source := self._site.forecast.use:
                pairs = zip(batch, forecasts, strict=True)
                forecasts = [as_given(self._site, day.known, day.record, own, source) for day, own in pairs]
            yield from map(_with_outages, batch, forecasts)

    def _read(self, known: AsOf, day: date) -> Record:
        known = known.earlier(self._site.gate_closure(day))
        earliest = refit_day(day, CYCLE_DAYS) - _TRAINING_DAYS * DAY
        return read_record(self._site, known, earliest, day, self._weather)

    def _inputs(self, known: AsOf, day: date) -> _Inputs:
        known = known.earlier(self._site.gate_closure(day))
        record = self._read(known, day)
        model, notes = self._model(Refit.due(self._site, record), record)
        starts = record.table.starts[record.is_today]
        benchmarks = {"naive": known.values("pv_mwh", starts - np.timedelta64(48, "h"))}
        benchmarks |= source_benchmarks(self._site, known, starts)
        latest = record.since(refit_day(day, CYCLE_DAYS) - _FEATURE_DAYS * DAY)
        return _Inputs(known, latest, model, benchmarks, (*notes, *_notes_on_inputs(record)))

    def _model(self, refit: Refit | None, record: Record) -> tuple[PvModel | None, tuple[Note, ...]]:
        """The trained model if there can be one, and what a reader must be told about it."""
        cause = Note("There is too little history to train the PV model.")
        if refit:
            try:
                model = self._models(refit.key(), refit.train)
                return model, tuple(_notes_on_model(model))
            except Exception:  # Each library has its own errors, and a bid is due whichever it is.
                logging.getLogger(__name__).info("The PV model failed", exc_info=True)
                cause = Note("The PV model failed.")
        if record.sky_columns == {VENDOR}:
            return None, (cause, Note("The PV forecast rests on the vendor's.", warning=False))
        if BLEND in record.sky_columns:
            return None, (cause, Note("The PV forecast rests on a blend of the sources.", warning=False))
        return None, (cause, Note("The PV forecast rests on a physical model.", warning=False))

    def _predict(self, batch: Sequence[_Inputs]) -> tuple[Floats, dict[str, Floats]]:
        """The quantiles at `ALL_LEVELS` before calibration, and the forecasts of the ensemble and of each learner.

        They are shares of capacity, laid out like the batch's last record, and filled in from some weeks before its
        first day. One record serves all days, since a day's features use only what its own plan had.
        """
        record = batch[-1].record
        model = batch[-1].model
        wanted = record.forecastable & (record.rows >= batch[0].record.today - RECENT_DAYS)
        adjusted = adjusted_guess(record)
        quantiles = np.zeros((len(ALL_LEVELS), len(wanted)))
        assumed = assumed_quantiles(adjusted.median[wanted], adjusted.clear_day[wanted], bool(record.sky_columns))
        if model is None:
            quantiles[:, wanted] = assumed
            return quantiles, {}

        by_learner = {name: np.zeros(len(wanted)) for name in ("ensemble", *model.ensemble.learners)}
        if wanted.any():  # The polar night has no such period.
            features = features_of(self._site, record, adjusted)
            quantiles[:, wanted] = assumed + model.maturity * (model.quantiles(record, features, wanted) - assumed)
            for name, error in model.ensemble.predict(features[wanted]).items():
                by_learner[name][wanted] = (record.guess[wanted] + error).clip(0, 1)
        return quantiles, by_learner

    def _finish(self, inputs: _Inputs, quantiles: Floats, by_learner: dict[str, Floats]) -> EnergyForecast:
        """One day's forecast in MWh, from its batch's predictions and its own readings. It ignores outages."""
        record = inputs.record
        model = inputs.model
        today = np.flatnonzero(record.is_today)
        clear = record.sun.clear_share[today]
        levels, gain = _calibration(record, quantiles)
        shares = (gain * at_levels(quantiles[:, today], ALL_LEVELS, levels)).clip(0, 1)
        median = shares[USUAL_LEVELS][MEDIAN]

        learnt = {name: values[today] for name, values in by_learner.items()}
        if model:
            learnt["ensemble"] = smoothed(learnt["ensemble"], clear, self._site.forecast, record.minutes)
        point = learnt.get("ensemble", record.guess[today])
        if self._site.forecast.point != "ensemble":
            weight = _ENSEMBLE_WEIGHT * model.maturity if model else 0.0
            point = (1 - weight) * median + weight * np.minimum(gain * point, 1)

        hours = record.minutes / 60
        full_mwh = self._capacity_mw * hours
        ceiling_mwh = np.where(clear > 0, full_mwh, 0.0)
        quantiles_mwh = shares[USUAL_LEVELS] * ceiling_mwh
        available = record.available[today]
        benchmarks = {name: learnt.get(name, np.nan) * ceiling_mwh * available for name in ("ensemble", *LEARNERS)}
        persistence = model.persistence if model else usual_persistence(record.minutes)
        return EnergyForecast(
            point=point * ceiling_mwh,
            quantiles=quantiles_mwh,
            scenarios=scenarios_of(quantiles_mwh, persistence.memory_hours / hours),
            model=_name(model, record),
            benchmarks=benchmarks | inputs.benchmarks,
            notes=(*inputs.notes, *_notes_on_gain(gain)),
            tails=shares[TAIL_LEVELS] * ceiling_mwh,
            nowcast=PvNowcast(clear * ceiling_mwh, ceiling_mwh, full_mwh, hours, persistence.weights),
        )


def _with_outages(inputs: _Inputs, whole_plant: EnergyForecast) -> EnergyForecast:
    available = inputs.record.available[inputs.record.is_today]
    if (available == 1).all():
        return whole_plant
    return replace(whole_plant.scaled(available), whole_plant=whole_plant)


def _calibration(record: Record, quantiles: Floats) -> tuple[Floats, float]:
    """The levels at which to read the day's quantiles, and the gain on them, from the record's recent readings."""
    read = record.forecastable & ~np.isnan(record.output)
    recent = np.flatnonzero(read & (record.rows >= record.today - RECENT_DAYS))
    output = record.output[recent]
    age_days = record.today - record.rows[recent]
    levels = calibrated_levels(quantiles[:, recent], output, age_days)
    return levels, recent_gain(at_levels(quantiles[:, recent], ALL_LEVELS, levels), output, age_days)


def _name(model: PvModel | None, record: Record) -> str:
    if model:
        return f"ensemble {model.last_day}"
    return "vendor" if record.sky_columns == {VENDOR} else "physical"


def _notes_on_inputs(record: Record) -> Iterator[Note]:
    if not record.sky_columns:
        yield Note("There is no weather or vendor forecast, so the PV forecast rests on the season and on recent days.")
    elif record.late_sources:
        late = ", ".join(record.late_sources)
        yield Note("No forecast came from {sources}, so the PV forecast uses the other sources.", {"sources": late})
    elif record.lacks_a_column:
        yield Note("Part of the weather or vendor forecast is missing, so the PV forecast uses the rest.")
    read = np.flatnonzero(~np.isnan(record.output) & (record.sun.clear_share > 0))
    last = int(record.rows[read[-1]]) if len(read) else record.today
    due = (record.rows > last) & (record.rows <= record.today - _STALE_DAYS)
    if (record.available * record.sun.clear_share)[due].any():
        yield Note(
            "The last usable PV meter reading is from {day}, so the forecast cannot follow changes since then.",
            {"day": (record.first + last * DAY).isoformat()},
        )
    if count := int(record.left_out.sum()):
        yield Note(
            "Doubtful or held-back PV meter readings left out of training: {count}.", {"count": count}, warning=False
        )


def _notes_on_model(model: PvModel) -> Iterator[Note]:
    if failed := len(LEARNERS) - len(model.ensemble.learners):
        yield Note(
            "{count} of the three PV learners could not be trained, so the forecast uses the rest.", {"count": failed}
        )
    if not model.ensemble.passed:
        yield Note(
            "The PV model failed its quality check in {tries} tries. The best is used, with an error of {error}%.",
            {"tries": model.ensemble.tries, "error": round(model.validation_nrmse_pct, 1)},
        )


def _notes_on_gain(gain: float) -> Iterator[Note]:
    if abs(gain - 1) >= _NOTEWORTHY_GAIN:
        yield Note(
            "PV output has lately been about {percent}% of what was expected, and the forecast follows it.",
            {"percent": round(100 * gain)},
        )
