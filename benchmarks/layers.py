"""What each layer of the PV and price forecasts is worth: the error with that layer taken away, against the whole.

python benchmarks/layers.py CASES pv|prices [CASE...] [--layers NAME...]

CASES is the folder that holds the site folders. The case `fault` is `plant` with 60% of its output from 12 March on.
"""

import argparse
from contextlib import ExitStack
from datetime import date
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from sunbid.common.columns import COLUMNS
from sunbid.common.periods import day_periods, days_between, span_periods
from sunbid.models import nowcast
from sunbid.models.accuracy import coverage_pct, pinball_loss, pinball_losses
from sunbid.models.forecasts import ALL_LEVELS
from sunbid.models.prices import dayahead, market
from sunbid.models.prices import features as price_features
from sunbid.models.prices import forecaster as prices
from sunbid.models.pv import ensemble, features, model, quantiles
from sunbid.models.pv import forecaster as pv
from sunbid.models.pv.persistence import usual_persistence
from sunbid.models.pv.sun import daylight
from sunbid.screening.view import ScreenedHistory
from sunbid.services.data.history import load_history
from sunbid.site import load_site
from sunbid.site.history import History
from sunbid.studies.day_forecasts import views_at_gates

SPANS = {
    "plant": ("2025-01-01", "2025-06-12"),
    "fault": ("2025-03-12", "2025-05-31"),
    "fleet": ("2025-01-01", "2025-09-30"),
    "gefcom": ("2013-07-01", "2014-06-30"),
    "nikopol": ("2026-03-17", "2026-05-06"),
    "belgium": ("2025-04-01", "2025-05-31"),
    "epf-de": ("2016-01-04", "2017-12-31"),
    "epf-be": ("2015-01-04", "2016-12-31"),
}
PERCENTILES = np.arange(1, 100) / 100


class Change(NamedTuple):
    patches: list[tuple[object, str, object]]
    retrains: bool = False
    """Whether the models must be fitted again. Otherwise those of the whole forecast are used."""


def training_days_only(forest, wanted, since_training, whole=quantiles.QuantileForest.quantiles):
    return whole(forest, wanted, since_training[np.zeros(0, dtype=int)])


def of_usual_size(make):
    """The learner with the libraries' default of 100 trees, on all rows."""

    def larger(settings, rows):
        slower = settings._replace(learning_rate=settings.learning_rate * settings.boosting_rounds / 100)
        learner = make(slower, rows).set_params(n_estimators=100)
        return learner.set_params(max_samples=None) if "max_samples" in learner.get_params() else learner

    return larger


PV_LAYERS = {
    "network": Change([(quantiles, "NETWORK_SHARE", 0)]),
    "forest": Change([(quantiles, "NETWORK_SHARE", 1)]),
    "recent-analogues": Change(
        [(quantiles, "_OLD_ANALOGUE_WEIGHT", 1e6), (quantiles.QuantileForest, "quantiles", training_days_only)]
    ),
    "levels": Change([(pv, "calibrated_levels", lambda *_: ALL_LEVELS)]),
    "gain": Change([(pv, "recent_gain", lambda *_: 1.0)]),
    "ensemble-in-point": Change([(pv, "_ENSEMBLE_WEIGHT", 0)]),
    "growth-refits": Change([(model, "GROWTH", 100)]),
    "young-blend": Change([(model, "_MATURE_DAYS", 1)]),
    "learnt-nowcast": Change([(model.PvModel, "persistence", property(lambda _: usual_persistence(60)))]),
    "adjusted-features": Change([(features, "_adjusted", lambda *_: [])], retrains=True),
    "small-ensemble": Change(
        [(ensemble, "LEARNERS", {name: of_usual_size(make) for name, make in ensemble.LEARNERS.items()})], retrains=True
    ),
}
PRICE_LAYERS = {
    "whole-day": Change([(dayahead.DayAheadModel, "whole_day_weight", property(lambda _: 0.0))]),
    "steps": Change([(dayahead, "_STEP_WEIGHT", 0)]),
    "within-hours": Change([(prices, "within_hours", lambda hourly, dam: hourly.repeat(dam.shape[1] // 24))]),
    "spike-damping": Change([(market.MarketDays, "with_spikes_damped", lambda days: days)], retrains=True),
    "huber": Change([(dayahead, "_ORDINARY_ERROR", 1e6)], retrains=True),
    "weather": Change([(price_features, "anomaly", lambda table, rate: np.zeros(table.shape))], retrains=True),
    "supply-curves": Change([(market.MarketDays, "curves", None)], retrains=True),
}


def pv_scores(site, history, views, cache):
    minutes = history.period_minutes
    starts = span_periods(min(views), max(views), site.timezone, minutes)
    actual = history.hindsight().values("pv_mwh", starts)
    lit = daylight(site, starts, minutes)
    forecasts = list(pv.PvForecaster(site, cache).forecast_days(views))
    percentiles = np.hstack([forecast.quantiles_at(PERCENTILES) for forecast in forecasts])
    point_errors = np.hstack([forecast.point for forecast in forecasts]) - actual
    ensemble_errors = np.hstack([forecast.benchmarks["ensemble"] for forecast in forecasts]) - actual
    # The nowcast is scored on each period, given the readings up to two periods before it.
    revised = []
    for day, forecast in zip(views, forecasts, strict=True):
        readings = history.hindsight().values("pv_mwh", day_periods(day, site.timezone, minutes))
        for period in range(len(readings)):
            so_far = np.where(np.arange(len(readings)) <= period - 2, readings, np.nan)
            revised.append(nowcast.revise(forecast, so_far).quantiles[:, period])
    full_mwh = site.pv.capacity_mw * minutes / 60
    return {
        "pinball": np.nanmean(pinball_losses(percentiles, actual, PERCENTILES)) / full_mwh,
        "MAE": np.nanmean(abs(point_errors)) / full_mwh,
        "RMSE": np.nanmean(point_errors**2) ** 0.5 / full_mwh,
        "ensemble RMSE": np.nanmean(ensemble_errors**2) ** 0.5 / full_mwh,
        "nowcast pinball": pinball_loss(np.array(revised).T, actual) / full_mwh,
        "in band": coverage_pct(np.hstack([forecast.quantiles for forecast in forecasts])[:, lit], actual[lit]),
    }


def price_scores(site, history, views, cache):
    starts = span_periods(min(views), max(views), site.timezone, history.period_minutes)
    forecasts = prices.PriceForecaster(site, None, cache).forecast_days(views)
    errors = np.hstack([forecast.dam for forecast in forecasts]) - history.hindsight().values("dam_price", starts)
    return {"MAE": np.nanmean(abs(errors))}


def cache_in(models):
    return lambda key, train: models[key] if key in models else models.setdefault(key, train())


def load_case(folder):
    if folder.name != "fault":
        site = load_site(folder)
        return site, load_history(site)[0]
    site, history = load_case(folder.with_name("plant"))
    starts = span_periods(date(2024, 7, 1), date(2025, 6, 12), site.timezone, 60)
    frame = history.raw.hindsight().frame(COLUMNS, starts)
    frame.loc[SPANS["fault"][0] :, "pv_mwh"] *= 0.6
    return site, ScreenedHistory(site, History.from_frame(site, frame))


def measure(folder, score, changes):
    site, history = load_case(folder)
    views = views_at_gates(site, history, days_between(*map(date.fromisoformat, SPANS[folder.name])))
    models = {}
    whole = score(site, history, views, cache_in(models))
    print(f"{folder.name}:", ", ".join(f"{name} {value:.5g}" for name, value in whole.items()), flush=True)
    for layer, change in changes.items():
        with ExitStack() as stack:
            for target, name, value in change.patches:
                stack.enter_context(patch.object(target, name, value, create=True))
            without = score(site, history, views, cache_in({} if change.retrains else models))
        rises = (f"{name} {100 * (without[name] / whole[name] - 1):+.1f}%" for name in whole)
        print(f"  without {layer}:", ", ".join(rises), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path, help="the folder that holds the cases' site folders")
    parser.add_argument("forecast", choices=["pv", "prices"])
    parser.add_argument("names", nargs="*", default=["plant", "fleet"], help="the cases to measure")
    parser.add_argument("--layers", nargs="*", help="the layers to take away; unset: all")
    arguments = parser.parse_args()
    score, layers = (pv_scores, PV_LAYERS) if arguments.forecast == "pv" else (price_scores, PRICE_LAYERS)
    changes = {name: layers[name] for name in (layers if arguments.layers is None else arguments.layers)}
    for name in arguments.names:
        measure(arguments.cases / name, score, changes)


if __name__ == "__main__":
    main()
