import math
from dataclasses import astuple

import numpy as np
from pytest import approx

from sunbid.models.accuracy import accuracy, coverage_pct, pinball_loss
from sunbid.models.forecasts import LEVELS

FORECAST, ACTUAL = np.array([1, 2, 1, np.nan, 5]), np.array([0, 2, 4, 3, np.nan])


def test_errors_skip_gaps_on_either_side():
    rmse = math.sqrt(10 / 3)
    assert astuple(accuracy(FORECAST, ACTUAL, 10, 60)) == approx((3, 4 / 3, rmse, -2 / 3, 40 / 3, 10 * rmse, -0.25))


def test_quarter_hours_are_scored_as_power():
    assert accuracy(FORECAST / 4, ACTUAL / 4, 10, 15) == accuracy(FORECAST, ACTUAL, 10, 60)


def test_a_sample_keeps_only_the_periods_above_an_output():
    assert accuracy(FORECAST, ACTUAL, 10, 60, above_mw=2).mae_mw == 3


def test_no_periods_give_no_figures():
    periods, *measures = astuple(accuracy(FORECAST, ACTUAL, 10, 60, above_mw=9))
    assert periods == 0 and np.isnan(measures).all()


def test_coverage_includes_the_band_s_edges():
    assert coverage_pct(np.tile(LEVELS[:, None], 5), np.array([0.07, 0.1, 0.5, 0.9, np.nan])) == 75


def test_pinball_loss_of_a_certain_forecast_is_half_its_error():
    assert pinball_loss(np.ones((11, 3)), np.array([3, 0, np.nan])) == approx(0.75)
