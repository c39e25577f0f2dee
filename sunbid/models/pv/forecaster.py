"""A day's PV output, from what is known at gate closure."""

import logging
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np

from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.models.cache import Latest, ModelCache, no_cache
from sunbid.models.forecasts import EnergyForecast, PvNowcast
from sunbid.models.learners import one_thread
from sunbid.models.nowcast import MEDIAN
from sunbid.models.pv import remarks
from sunbid.models.pv.adjusted import Adjusted, adjusted_guess
from sunbid.models.pv.calibration import RAW_LEVELS, RECENT_DAYS, calibrate
from sunbid.models.pv.ensemble import LEARNERS, smoothed
from sunbid.models.pv.features import features_of
from sunbid.models.pv.model import PvModel, TrainingSet, raw_quantiles
from sunbid.models.pv.persistence import usual_persistence
from sunbid.models.pv.physical import SKY_COLUMNS, assumed_quantiles
from sunbid.models.pv.record import Mask, Record, read_record
from sunbid.models.pv.refits import current_model, latest_days, training_start
from sunbid.models.pv.scenarios import scenarios_of
from sunbid.models.pv.sun import plant_of
from sunbid.models.pv.weather import VENDOR, WeatherReader
from sunbid.site import Site
from sunbid.site.history import AsOf

_MODELS_KEPT = 9
_MATURE_DAYS = 90
"""With fewer days of training, the learners are blended with the adjusted first guess."""
_ENSEMBLE_WEIGHT = 0.4


@dataclass(frozen=True)
class _Draft:
    """A forecast before calibration, in shares of capacity."""

    name: str
    raw: Floats
    """Quantiles at `RAW_LEVELS`, of the recent periods and the day's own."""
    notes: tuple[Note, ...]
    model: PvModel | None = None
    reason: str | None = None
    learnt: dict[str, Floats] = field(default_factory=dict)
    """The day by the ensemble and by each of its learners."""

    @property
    def maturity(self) -> float:
        """The learners' weight in that blend, from 0 to 1."""
        return min(self.model.days / _MATURE_DAYS, 1) if self.model else 0.0


class PvForecaster:
    """PV forecasts for one site. Each depends on the site, the view and the day alone: caches only save time."""

    def __init__(self, site: Site, cache: ModelCache = no_cache) -> None:
        self._site = site
        self._capacity_mw = plant_of(site).capacity_mw
        self._weather = WeatherReader(site)
        self._models = Latest(cache, _MODELS_KEPT)

    def train(self, known: AsOf, day: date) -> dict[str, Any]:
        """Makes sure that the model for `day` is fitted and cached, and returns facts about it."""
        record = self._record(known, day)
        with one_thread():
            draft = self._draft(record, latest_days(record))
        facts = {"model": draft.name, "inputs": list(record.weather), "readings_left_out": int(record.left_out.sum())}
        if model := draft.model:
            facts |= {
                "reason": draft.reason,
                "training_days": model.days,
                "weights": model.ensemble.weights,
                "validation_nrmse_pct": model.validation_nrmse_pct,
                "tries": model.ensemble.tries,
                "passed": model.ensemble.passed,
            }
        return facts

    def forecast(self, known: AsOf, day: date) -> EnergyForecast:
        """The forecast for a delivery day. It falls back, with a note, rather than fail."""
        whole = self._record(known, day)
        record = latest_days(whole)
        with one_thread():
            draft = self._draft(whole, record)
        recent = _recent(record)
        today = record.rows == record.today
        clear = record.sun.clear_share
        hours = record.minutes / 60
        calibrated = calibrate(draft.raw, record.output[recent], clear[recent], record.today - record.rows[recent])
        full = self._capacity_mw * hours
        ceiling = full * (clear[today] > 0)
        available = record.available[today]
        shares, tails = (np.zeros((len(rows), len(ceiling))) for rows in (calibrated.quantiles, calibrated.tails))
        shares[:, recent[today]] = calibrated.quantiles
        tails[:, recent[today]] = calibrated.tails

        plain = draft.learnt.get("ensemble", record.guess[today])
        blend = shares[MEDIAN] + _ENSEMBLE_WEIGHT * draft.maturity * (
            np.minimum(plain * calibrated.gain, 1) - shares[MEDIAN]
        )
        persistence = draft.model.persistence if draft.model else usual_persistence(record.minutes)
        missing = np.full(len(ceiling), np.nan)
        benchmarks = {name: draft.learnt.get(name, missing) * ceiling * available for name in ("ensemble", *LEARNERS)}
        whole_plant = EnergyForecast(
            point=(plain if self._site.forecast.point == "ensemble" else blend) * ceiling,
            quantiles=shares * ceiling,
            scenarios=scenarios_of(shares * ceiling, persistence.memory_hours / hours),
            model=draft.name,
            benchmarks=benchmarks | self._given(known.earlier(self._site.gate_closure(day)), record),
            tails=tails * ceiling,
            nowcast=PvNowcast(clear[today] * ceiling, ceiling, full, hours, persistence.weights),
            notes=(*draft.notes, *remarks.on_inputs(whole), *remarks.on_gain(calibrated.gain)),
        )
        return (
            whole_plant if (available == 1).all() else replace(whole_plant.scaled(available), whole_plant=whole_plant)
        )

    def _record(self, known: AsOf, day: date) -> Record:
        known = known.earlier(self._site.gate_closure(day))
        return read_record(self._site, known, training_start(day), day, self._weather)

    def _draft(self, whole: Record, record: Record) -> _Draft:
        """From the `whole` history, of which `record` holds the latest days."""
        adjusted = adjusted_guess(record)
        recent = _recent(record)
        sky = SKY_COLUMNS & record.weather.keys()
        raw = assumed_quantiles(adjusted.median[recent], adjusted.envelope[recent], RAW_LEVELS, bool(sky))
        try:
            if draft := self._learnt_draft(whole, record, adjusted):
                return replace(draft, raw=raw + draft.maturity * (draft.raw - raw))
            cause = Note("There is too little history to train the PV model.")
        except Exception:  # Each library has its own errors, and a bid is due whichever it is.
            logging.getLogger(__name__).info("The PV model failed", exc_info=True)
            cause = Note("The PV model failed.")
        if sky == {VENDOR}:
            return _Draft("vendor", raw, (cause, Note("The PV forecast rests on the vendor's.", warning=False)))
        return _Draft("physical", raw, (cause, Note("The PV forecast rests on a physical model.", warning=False)))

    def _learnt_draft(self, whole: Record, record: Record, adjusted: Adjusted) -> _Draft | None:
        features = features_of(self._site, record, adjusted)
        settings = self._site.forecast
        found = current_model(whole, record, features, lambda row: self._model(TrainingSet(self._site, whole, row)))
        if found is None:
            return None
        (model, reason) = found
        today = record.rows == record.today
        clear = record.sun.clear_share[today]
        learnt = {
            name: (record.guess[today] + correction).clip(0, 1) * (clear > 0)
            for name, correction in model.ensemble.predict(features[today]).items()
        }
        learnt["ensemble"] = smoothed(learnt["ensemble"], clear, settings, record.minutes)
        raw = raw_quantiles(model, record, features, _recent(record))
        return _Draft(f"ensemble {model.last_day}", raw, tuple(remarks.on_model(model)), model, reason, learnt)

    def _model(self, training_set: TrainingSet) -> PvModel:
        return self._models(training_set.key(), training_set.learn)

    def _given(self, known: AsOf, record: Record) -> dict[str, Floats]:
        """The benchmarks that need no model: the same time two days before, and the vendor's."""
        starts = record.table.starts[record.rows == record.today]
        given = {"naive": known.values("pv_mwh", starts - np.timedelta64(48, "h"))}
        if known.holds(VENDOR):
            given["vendor"] = known.values(VENDOR, starts)
        return given


def _recent(record: Record) -> Mask:
    """The day's periods with sun, and those of the days that it is calibrated on."""
    judged = (record.rows >= record.today - RECENT_DAYS) & ~np.isnan(record.output)
    return record.forecastable & (judged | (record.rows == record.today))
