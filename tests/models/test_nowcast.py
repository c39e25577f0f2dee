import subprocess
import sys
from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sunbid.models.nowcast import revise
from tests.models.pv.plants import forecast, simulate

NEW_PLANT = forecast(simulate(days=2).drop(columns="pv_mwh"))


def until(hour, readings):
    return np.where(np.arange(24) < hour, readings, np.nan)


def test_the_night_says_nothing():
    for hour in (0, 3):
        assert revise(NEW_PLANT, until(hour, 0.0)).quantiles.tolist() == NEW_PLANT.quantiles.tolist()


def test_a_dull_morning_lowers_the_near_hours_most():
    kept = revise(NEW_PLANT, until(11, NEW_PLANT.point / 2)).point[11:16] / NEW_PLANT.point[11:16]
    assert (np.diff(kept) > 0).all() and kept[0] < 0.75 and kept[-1] < 1


def test_the_band_is_narrowest_for_the_nearest_hour():
    revised = revise(NEW_PLANT, until(11, NEW_PLANT.quantiles[5]))
    kept = np.ptp(revised.quantiles[:, 11:16], axis=0) / np.ptp(NEW_PLANT.quantiles[:, 11:16], axis=0)
    assert (np.diff(kept) > 0).all() and kept[-1] < 1


def test_an_impossible_reading_says_nothing_of_the_sky():
    readings = until(11, NEW_PLANT.quantiles[5])
    readings[10] = 950
    assert revise(NEW_PLANT, readings).point[11:] == approx(NEW_PLANT.point[11:])


def test_a_forecast_that_cannot_learn_still_holds_the_readings():
    assert revise(replace(NEW_PLANT, nowcast=None), until(11, 1.0)).point.tolist() == [1] * 11 + [*NEW_PLANT.point[11:]]


@given(st.lists(st.floats(-1, 20) | st.just(np.nan), max_size=24))
def test_any_readings_give_ordered_quantiles_within_the_plant_s_limits(readings):
    observed, before = np.r_[readings, np.full(24 - len(readings), np.nan)], NEW_PLANT.quantiles.copy()
    revised, read = revise(NEW_PLANT, observed), ~np.isnan(observed)
    rows = np.vstack([revised.quantiles, revised.point])
    assert (rows[:, read] == observed[read]).all()
    assert ((rows >= 0) & (rows <= NEW_PLANT.nowcast.ceiling_mwh))[:, ~read].all()
    assert (np.diff(revised.quantiles, axis=0) >= 0).all()
    assert (before == NEW_PLANT.quantiles).all()


def test_control_loads_no_heavy_library():
    code = "import sys, sunbid.models.nowcast; print({'pvlib', 'scipy', 'sklearn', 'xgboost'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"
