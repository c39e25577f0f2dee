from datetime import date

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx
from scipy.signal import savgol_filter

from sunbid.common.periods import DAY
from sunbid.models.forecasts import ALL_LEVELS, LEVELS, USUAL_LEVELS, at_levels
from sunbid.models.pv import quantiles
from sunbid.models.pv import weather as weather_module
from sunbid.models.pv.calibration import calibrated_levels, recent_gain
from sunbid.models.pv.ensemble import best_weights, smoothed
from sunbid.models.pv.features import features_of
from sunbid.models.pv.persistence import scenarios_of
from sunbid.models.pv.quantiles import QuantileForest, QuantileModel, QuantileNetwork, Samples
from sunbid.models.pv.record import read_record
from sunbid.models.pv.sun import LOW_SUN_OFFSET, clear_sky_mwh, daylight
from sunbid.models.pv.weather import WeatherReader
from sunbid.site.forecast import ForecastSettings
from tests.helpers import make_site
from tests.models.pv.plants import DAY_AHEAD, SITE, known, periods, simulate

CLEAR = clear_sky_mwh(SITE, periods(), 60) / 9.5


@pytest.mark.parametrize(("day", "first", "last"), [(date(2025, 6, 21), 5, 20), (date(2025, 12, 21), 8, 15)])
def test_daylight_at_the_solstices(day, first, last):
    assert np.flatnonzero(daylight(SITE, periods(day), 60)).tolist() == list(range(first, last + 1))


def test_clear_sky_energy_is_the_same_in_any_period_length():
    quarters = clear_sky_mwh(SITE, periods(minutes=15), 15)
    assert quarters.reshape(24, 4).sum(axis=1) == approx(CLEAR * 9.5, abs=0.02)
    assert 6 < CLEAR.sum() < 7.5


def test_panels_that_face_east_peak_earlier():
    assert clear_sky_mwh(make_site(pv={"azimuth_deg": 90}), periods(), 60).argmax() < CLEAR.argmax()


@pytest.mark.parametrize("days_back", [1, 10, 19])
def test_a_training_day_has_the_features_that_its_own_plan_had(days_back):
    frame, day = simulate(days=21), DAY_AHEAD - days_back * DAY

    def features(last):
        record = read_record(SITE, known(frame, last), date.min, last, WeatherReader(SITE))
        return features_of(SITE, record)[record.rows == (day - record.first).days]

    assert features(DAY_AHEAD) == approx(features(day))


def test_weather_read_for_all_days_at_once_is_that_of_each_days_gate(monkeypatch):
    frame = simulate(days=21)
    frame["pv_forecast_mwh"] = frame["pv_mwh"].fillna(0) - 0.01
    frame.loc[periods(DAY_AHEAD - 3 * DAY), "pv_forecast_mwh"] = 0.0
    frame.loc[periods(DAY_AHEAD - 5 * DAY)[12], "ghi_wm2"] = np.nan

    def weather():
        return read_record(SITE, known(frame, DAY_AHEAD), date.min, DAY_AHEAD, WeatherReader(SITE)).weather

    at_once = weather()
    monkeypatch.setattr(weather_module, "_may_differ_at_gate", lambda *_: np.ones(len(frame), dtype=bool))
    np.testing.assert_equal(at_once, weather())
    assert np.isnan(at_once["pv_forecast_mwh"]).sum() == 24 and not np.isnan(at_once["ghi_wm2"]).any()


def test_weights_cancel_opposite_errors_and_are_never_negative():
    assert best_weights(np.array([[1.0, 0], [-3, 0], [0, 5]])) == approx([0.75, 0.25, 0], abs=1e-3)
    assert best_weights(np.array([[1.0, 1], [2, 2]])) == approx([1, 0], abs=1e-6)


def test_smoothing_the_ratio_keeps_the_shape_of_a_day_and_smoothing_output_lifts_dawn():
    day = 0.7 * (CLEAR + LOW_SUN_OFFSET) * (CLEAR > 0)
    assert smoothed(day, CLEAR, ForecastSettings(), 60) == approx(day)
    raw = smoothed(day, CLEAR, ForecastSettings(smoothing="output"), 60)
    assert raw[6] > day[6] and not raw[CLEAR == 0].any()


@pytest.mark.parametrize(("minutes", "window", "periods"), [(60, 5, 5), (60, 7, 7), (15, 7, 25)])
def test_the_filters_window_is_in_hours_at_any_period_length(minutes, window, periods):
    output = np.random.default_rng(0).uniform(0.3, 0.7, 23 * 60 // minutes)
    settings = ForecastSettings(smoothing="output", smoothing_window=window, smoothing_order=3)
    assert smoothed(output, np.ones(len(output)), settings, minutes) == approx(savgol_filter(output, periods, 3))


def test_smoothing_keeps_a_third_of_a_spike():
    day = 0.5 * (CLEAR + LOW_SUN_OFFSET) * (CLEAR > 0)
    spiked = day + 0.3 * (np.arange(24) == 12)
    assert smoothed(spiked, CLEAR, ForecastSettings(), 60)[12] == approx(day[12] + 0.1)
    assert smoothed(spiked, CLEAR, ForecastSettings(smoothing="none"), 60) == approx(spiked)


@pytest.mark.parametrize("settings", [{"smoothing_window": 6}, {"smoothing_window": 3, "smoothing_order": 3}])
def test_an_impossible_filter_is_refused(settings):
    with pytest.raises(ValidationError, match="smoothing_window must be odd"):
        make_site(forecast=settings)


def samples(features, days, errors):
    return Samples(features.astype(np.float32), days, errors, np.ones(len(days)))


@pytest.mark.parametrize("network_share", [0, 1])
def test_neither_the_forest_nor_the_network_can_recall_a_training_day(monkeypatch, network_share):
    monkeypatch.setattr(quantiles, "NETWORK_SHARE", network_share)
    days = np.repeat(np.arange(90), 12)
    noise = np.random.default_rng(0).normal(size=(90, 20))[days]
    training = samples(noise[:, 1:], days, noise[:, 0])
    median = QuantileModel.fit(training).quantiles(training, training[days < 0])[ALL_LEVELS == 0.5][0]
    assert np.corrcoef(median, training.errors)[0, 1] < 0.25


def test_the_network_finds_known_quantiles():
    days, random = np.repeat(np.arange(300), 12), np.random.default_rng(0)
    features = random.uniform(-1, 1, (len(days), 6))
    training = samples(features, days, 0.3 * features[:, -1] + random.uniform(-0.2, 0.2, len(days)))
    found = QuantileNetwork.fit(training, seed=0).quantiles(training)[USUAL_LEVELS]
    assert abs(found - 0.3 * features[:, -1] - 0.4 * (LEVELS[:, None] - 0.5)).mean() < 0.02


@pytest.mark.parametrize(("days_before", "counts"), [(2, True), (1, False), (0, False), (-2, False)])
def test_a_reading_since_the_refit_is_an_analogue_only_for_plans_that_had_its_whole_day(days_before, counts):
    days, random = np.repeat(np.arange(30), 12), np.random.default_rng(0)
    features = random.uniform(-1, 1, (len(days), 6))
    forest = QuantileForest.fit(samples(features, days, random.normal(size=len(days))))
    wanted = samples(features[:12], np.full(12, 40), np.zeros(12))
    since = samples(features[:12], np.full(12, 40 - days_before), np.full(12, 9.0))
    assert (forest.quantiles(wanted, since) != forest.quantiles(wanted, since[days[:12] < 0])).any() == counts


def band(ages, median, width):
    return np.tile(median + width * (ALL_LEVELS[:, None] - 0.5), len(ages))


@pytest.mark.parametrize(("true_width", "lowest", "highest"), [(0.1, 0.09, 0.13), (0.2, 0.15, 0.17), (0.4, 0.18, 0.2)])
def test_calibration_moves_a_band_towards_the_outcomes(true_width, lowest, highest):
    ages = np.repeat(np.arange(40, 1, -1), 20)
    output, forecast = 0.5 + true_width * np.tile(np.linspace(-0.475, 0.475, 20), 39), band(ages, 0.5, 0.2)
    calibrated = at_levels(forecast, ALL_LEVELS, calibrated_levels(forecast, output, ages))
    assert recent_gain(calibrated, output, ages) == 1
    assert lowest < calibrated[USUAL_LEVELS][9, 0] - calibrated[USUAL_LEVELS][1, 0] < highest


@pytest.mark.parametrize(("last_read", "gain"), [(2, 0.5), (6, 0.5), (20, 1)])
def test_a_halved_output_halves_the_forecast_unless_the_readings_are_old(last_read, gain):
    ages = np.repeat(np.arange(40, last_read - 1, -1), 10)
    output = np.where(ages < last_read + 4, 0.25, 0.5)
    assert recent_gain(band(ages, 0.5, 0.1), output, ages) == approx(gain, abs=0.051)


@pytest.mark.parametrize(("days_read", "gain"), [(7, 1 + 1 / 16), (28, 2)])
def test_days_outside_the_band_move_a_new_plants_forecast_little(days_read, gain):
    ages = np.repeat(np.arange(days_read + 1, 1, -1), 10)
    assert recent_gain(band(ages, 0.3, 0.01), np.where(ages < 6, 0.6, 0.3), ages) == approx(gain, abs=0.051)


def test_scenarios_fill_each_period_evenly_and_hang_together_for_some_hours():
    scenarios = scenarios_of(np.tile(LEVELS[:, None], 14), 3.5)
    assert np.sort(scenarios, axis=0) == approx(np.tile((np.arange(8)[:, None] + 0.5) / 8, 14))
    correlation = np.corrcoef(scenarios.T)
    for lag in (1, 3, 8):
        assert np.diagonal(correlation, lag).mean() == approx(np.exp(-lag / 3.5), abs=0.15)
