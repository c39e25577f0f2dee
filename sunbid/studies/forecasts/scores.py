"""How good the forecasts were. A score has a 95% interval, under its name with `_low` and `_high`."""

from typing import Any

import numpy as np
import pandas as pd

from sunbid.common.periods import Floats
from sunbid.models.accuracy import in_band, pinball_losses
from sunbid.models.forecasts import LEVELS
from sunbid.studies.forecasts.walk import LOAD, PRICE, PV, ForecastWalk, Quantity, quantile_column
from sunbid.studies.intervals import mean_with_interval
from sunbid.studies.ranking import Ranking, imbalance_rates, rank_sources

Scores = dict[str, Any]
KEYS = {PV: "pv_forecast", PRICE: "price_forecast", LOAD: "load_forecast"}
RANKED = {PV: "pv", PRICE: "prices"}
MAIN_SCORES = {PV: "nmae_pct", PRICE: "mae_per_mwh", LOAD: "mae_mwh"}


def forecast_summary(walk: ForecastWalk) -> Scores:
    """What `summary.json` holds. Whatever cannot be told is None."""
    return {
        "site": walk.site.name,
        "simulated": walk.site.simulated,
        "currency": walk.site.currency,
        "from": walk.days.iloc[0].isoformat(),
        "to": walk.days.iloc[-1].isoformat(),
        **{key: _scores(walk, quantity) if quantity in walk.benchmarks else None for quantity, key in KEYS.items()},
        "sources": {key: _ranking(walk, quantity) for quantity, key in RANKED.items()},
        "notes": [
            {"text": str(note), "warning": note.warning, "days": [day.isoformat() for day in days]}
            for note, days in walk.notes.items()
        ],
    }


def _scores(walk: ForecastWalk, quantity: Quantity) -> Scores:
    actual = walk.table[quantity.actual].to_numpy()
    own = walk.table[quantity.forecast].to_numpy() - actual
    scores = _of_errors(walk, quantity, own) | (_of_quantiles(walk) if quantity == PV else {})
    scores["benchmarks"] = {}
    for name, forecast in walk.benchmarks[quantity].items():
        theirs = forecast.to_numpy() - actual
        if np.isfinite(theirs).any():
            # Both err most on the same days, so their difference is surer than either error.
            excess = mean_with_interval(walk.days, "excess", (abs(theirs) - abs(own)) * _main_unit(walk, quantity))
            scores["benchmarks"][name] = _of_errors(walk, quantity, theirs) | excess
    return scores


def _ranking(walk: ForecastWalk, quantity: Quantity) -> Ranking:
    if quantity not in walk.benchmarks:
        return []
    forecasts = {"forecast": walk.table[quantity.forecast], **dict(walk.benchmarks[quantity].items())}
    return rank_sources(
        walk.days,
        walk.table[quantity.actual].to_numpy(),
        {str(name): forecast.to_numpy() for name, forecast in forecasts.items()},
        unit=_main_unit(walk, quantity),
        rates=imbalance_rates(walk.site, walk.period_minutes, *walk.prices) if quantity == PV else None,
        without=walk.without if quantity == PV else None,
    )


def _main_unit(walk: ForecastWalk, quantity: Quantity) -> float:
    """What turns an error into the unit of the quantity's main score."""
    if quantity == PV and walk.site.pv:
        return 100 / (walk.site.pv.capacity_mw * walk.period_minutes / 60)
    return 1.0


def _of_errors(walk: ForecastWalk, quantity: Quantity, errors: Floats) -> Scores:
    main = MAIN_SCORES[quantity]
    scaled = errors * _main_unit(walk, quantity)
    bias_name = "mbe_mw" if quantity == PV else main.replace("mae", "mbe")
    return {
        "periods": int(np.isfinite(errors).sum()),
        **mean_with_interval(walk.days, main, abs(scaled)),
        **mean_with_interval(walk.days, main.replace("mae", "rmse"), scaled**2, np.sqrt),
        **mean_with_interval(walk.days, bias_name, errors * 60 / walk.period_minutes if quantity == PV else errors),
    }


def _of_quantiles(walk: ForecastWalk) -> Scores:
    from sunbid.models.pv.sun import daylight  # pvlib is slow to load.

    actual = walk.table[PV.actual].to_numpy()
    usual, asked = (walk.table[list(map(quantile_column, levels))].to_numpy().T for levels in (LEVELS, walk.levels))
    lit = np.where(daylight(walk.site, pd.DatetimeIndex(walk.table.index), walk.period_minutes), actual, np.nan)
    return {
        **mean_with_interval(walk.days, "coverage_pct", 100 * in_band(usual, lit)),
        **mean_with_interval(walk.days, "pinball_mwh", pinball_losses(usual, lit)),
        **mean_with_interval(
            walk.days, "pinball_pct", pinball_losses(asked, actual, walk.levels) * _main_unit(walk, PV)
        ),
        "levels": walk.levels.tolist(),
    }
