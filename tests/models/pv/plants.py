"""A simulated plant whose weather forecast errs for hours at a time."""

from dataclasses import astuple
from datetime import date

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

from sunbid.common.periods import DAY, day_periods, span_periods
from sunbid.models.pv.forecaster import PvForecaster
from sunbid.models.pv.sun import sun_in
from sunbid.site.history import History
from tests.helpers import make_site

SITE = make_site()
DAY_AHEAD = date(2025, 6, 4)


def simulate(last=DAY_AHEAD, days=70, minutes=60, site=SITE, error=0.5):
    """`pv_mwh`, `ghi_wm2` and `temp_c`. The plant makes a fifth less than physics says."""
    starts = span_periods(last - days * DAY, last, site.timezone, minutes)
    sun, rng = sun_in(site.pv, starts, minutes), np.random.default_rng(1)

    def wander(hours):
        kept = np.exp(-minutes / 60 / hours)
        return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=len(starts)))

    foreseen = 1 + 1.5 * wander(20)
    output = 0.8 * expit(foreseen + error * wander(5)) * sun.clear_share * site.pv.capacity_mw * minutes / 60
    return pd.DataFrame(
        {"pv_mwh": output, "ghi_wm2": expit(foreseen) * sun.clear_ghi_wm2, "temp_c": 15 + 3 * wander(30)}, starts
    )


def known(frame, day=DAY_AHEAD, site=SITE, minutes=60):
    return History.from_frame(site, frame, minutes).as_of(site.gate_closure(day))


def periods(day=DAY_AHEAD, minutes=60):
    return day_periods(day, SITE.timezone, minutes)


MODELS = {}


def shared_cache(key, train):
    """Spares the tests from fitting one model many times."""
    if key not in MODELS:
        MODELS[key] = train()
    return MODELS[key]


def forecast(frame, day=DAY_AHEAD, site=SITE, minutes=60, cache=shared_cache):
    return PvForecaster(site, cache).forecast(known(frame, day, site, minutes), day)


def walk(history, days, site=SITE, cache=shared_cache):
    views = {day: history.as_of(site.gate_closure(day)) for day in days}
    return list(PvForecaster(site, cache).forecast_days(views))


def numbers(forecast):
    """Everything that a forecast holds, in a form that `==` compares to the last bit."""
    arrays = [forecast.point, forecast.quantiles, forecast.scenarios]
    arrays += [*forecast.benchmarks.values(), forecast.tails, *map(np.asarray, astuple(forecast.nowcast))]
    return forecast.model, forecast.notes, [array.tobytes() for array in arrays]


def said(forecast):
    return " ".join(map(str, forecast.notes))


def assert_sound(forecast, day=DAY_AHEAD, minutes=60):
    count = len(periods(day, minutes))
    assert forecast.point.shape == (count,)
    assert forecast.quantiles.shape == (11, count)
    assert forecast.scenarios.shape == (8, count)
    assert (np.diff(forecast.quantiles, axis=0) >= 0).all()
    for values in (forecast.point, forecast.quantiles, forecast.scenarios):
        assert ((values >= 0) & (values <= 9.5 * minutes / 60)).all()
        assert not values[..., :2].any()
    assert all(np.isfinite(values).all() for values in (forecast.tails, *astuple(forecast.nowcast)))
