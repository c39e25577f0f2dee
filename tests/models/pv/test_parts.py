from datetime import date

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx
from scipy.signal import savgol_filter

from sunbid.common.periods import DAY
from sunbid.models.forecasts import LEVELS
from sunbid.models.pv.analogues import Cases, grow_forest
from sunbid.models.pv.calibration import RAW_LEVELS, blended, calibrate
from sunbid.models.pv.ensemble import best_weights, smoothed
from sunbid.models.pv.features import features_of
from sunbid.models.pv.network import Networks
from sunbid.models.pv.record import read_record
from sunbid.models.pv.scenarios import scenarios_of
from sunbid.models.pv.sun import DIM, clear_sky_mwh, daylight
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

    plain, plain_days = [], WeatherReader._plain_days
    monkeypatch.setattr(WeatherReader, "_plain_days", lambda *given: plain.extend(plain_days(*given)) or plain)
    at_once = weather()
    assert 10 < sum(plain) <= len(plain) - 2
    monkeypatch.setattr(WeatherReader, "_plain_days", lambda *given: [False] * len(plain))
    np.testing.assert_equal(at_once, weather())


def test_weights_cancel_opposite_errors_and_are_never_negative():
    assert best_weights(np.array([[1.0, 0], [-3, 0], [0, 5]])) == approx([0.75, 0.25, 0], abs=1e-3)
    assert best_weights(np.array([[1.0, 1], [2, 2]])) == approx([1, 0], abs=1e-6)


def test_smoothing_the_ratio_keeps_the_shape_of_a_day_and_smoothing_output_lifts_dawn():
    day = 0.7 * (CLEAR + DIM) * (CLEAR > 0)
    assert smoothed(day, CLEAR, ForecastSettings(), 60) == approx(day)
    raw = smoothed(day, CLEAR, ForecastSettings(smoothing="output"), 60)
    assert raw[6] > day[6] and not raw[CLEAR == 0].any()


@pytest.mark.parametrize(("minutes", "window", "periods"), [(60, 5, 5), (60, 7, 7), (15, 7, 25)])
def test_smoothing_is_scipys_savitzky_golay_filter(minutes, window, periods):
    output = np.random.default_rng(0).uniform(0.3, 0.7, 23 * 60 // minutes)
    settings = ForecastSettings(smoothing="output", smoothing_window=window, smoothing_order=3)
    assert smoothed(output, np.ones(len(output)), settings, minutes) == approx(savgol_filter(output, periods, 3))


def test_smoothing_keeps_a_third_of_a_spike():
    day = 0.5 * (CLEAR + DIM) * (CLEAR > 0)
    spiked = day + 0.3 * (np.arange(24) == 12)
    assert smoothed(spiked, CLEAR, ForecastSettings(), 60)[12] == approx(day[12] + 0.1)
    assert smoothed(spiked, CLEAR, ForecastSettings(smoothing="none"), 60) == approx(spiked)


@pytest.mark.parametrize("settings", [{"smoothing_window": 6}, {"smoothing_window": 3, "smoothing_order": 3}])
def test_an_impossible_filter_is_refused(settings):
    with pytest.raises(ValidationError, match="smoothing_window must be odd"):
        make_site(forecast=settings)


def test_a_training_day_cannot_be_its_own_analogue():
    days = np.repeat(np.arange(90), 12)
    noise = np.random.default_rng(0).normal(size=(90, 5))[days]
    cases = Cases(noise[:, 1:].astype(np.float32), days, noise[:, 0])
    forest, placed = grow_forest(cases, np.ones(len(days)), cases)
    assert forest.place(cases).leaves.tolist() == placed.leaves.tolist()
    median = forest.quantiles(placed, placed[:0], np.array([0.5]))[0]
    assert np.corrcoef(median, cases.errors)[0, 1] < 0.25


def test_the_networks_find_known_quantiles_but_cannot_recall_a_training_day():
    days, random = np.repeat(np.arange(300), 12), np.random.default_rng(0)
    features = random.uniform(-1, 1, (len(days), 6)).astype(np.float32)
    spread = random.uniform(-0.2, 0.2, len(days))
    cases = Cases(features, days, 0.3 * features[:, -1] + spread)
    found = Networks.fit(cases, np.ones(len(days)), LEVELS).quantiles(cases)
    assert abs(found - 0.3 * features[:, -1] - 0.4 * (LEVELS[:, None] - 0.5)).mean() < 0.02

    noise = random.normal(size=(60, 20))[days[:720]]
    cases = Cases(noise[:, 1:].astype(np.float32), days[:720], noise[:, 0])
    median = Networks.fit(cases, np.ones(720), LEVELS).quantiles(cases)[5]
    assert np.corrcoef(median, cases.errors)[0, 1] < 0.3


@pytest.mark.parametrize(("output", "expected"), [(0.4, 0.4), (0.6, 0.54), (np.nan, 0.46)])
def test_the_blend_leans_to_the_learner_that_has_been_right(output, expected):
    forest, network = (np.full((len(RAW_LEVELS), 20), value) for value in (0.4, 0.6))
    assert blended(forest, network, np.full(20, output), np.arange(20)) == approx(expected)


@pytest.mark.parametrize(("true_width", "lowest", "highest"), [(0.1, 0.09, 0.13), (0.2, 0.15, 0.17), (0.4, 0.18, 0.2)])
def test_calibration_moves_a_band_towards_the_outcomes(true_width, lowest, highest):
    ages = np.repeat(np.arange(40, -1, -1), 20)
    output = np.where(ages > 1, 0.5 + true_width * np.tile(np.linspace(-0.475, 0.475, 20), 41), np.nan)
    raw = np.tile(0.5 + 0.2 * (RAW_LEVELS[:, None] - 0.5), len(ages))
    result = calibrate(raw, output, np.full(len(ages), 0.8), ages)
    assert result.gain == 1
    assert lowest < result.quantiles[9, 0] - result.quantiles[1, 0] < highest


@pytest.mark.parametrize(("last_read", "gain"), [(2, 0.5), (6, 0.5), (20, 1)])
def test_a_halved_output_halves_the_forecast_unless_the_readings_are_old(last_read, gain):
    ages = np.repeat(np.arange(40, -1, -1), 10)
    output = np.select([ages < last_read, ages < last_read + 4], [np.nan, 0.25], 0.5)
    raw = np.tile(0.5 + 0.1 * (RAW_LEVELS[:, None] - 0.5), len(ages))
    assert calibrate(raw, output, np.full(len(ages), 0.8), ages).gain == approx(gain, abs=0.051)


@pytest.mark.parametrize(("days_read", "gain"), [(7, 1 + 1 / 16), (28, 2)])
def test_days_outside_the_band_move_a_new_plants_forecast_little(days_read, gain):
    ages = np.repeat(np.arange(days_read + 1, -1, -1), 10)
    output = np.select([ages < 2, ages < 6], [np.nan, 0.6], 0.3)
    raw = np.tile(0.3 + 0.01 * (RAW_LEVELS[:, None] - 0.5), len(ages))
    assert calibrate(raw, output, np.full(len(ages), 0.8), ages).gain == approx(gain, abs=0.051)


def test_scenarios_fill_each_period_evenly_and_hang_together_for_some_hours():
    scenarios = scenarios_of(np.tile(LEVELS[:, None], 14), 3.5)
    assert np.sort(scenarios, axis=0) == approx(np.tile((np.arange(8)[:, None] + 0.5) / 8, 14))
    correlation = np.corrcoef(scenarios.T)
    for lag in (1, 3, 8):
        assert np.diagonal(correlation, lag).mean() == approx(np.exp(-lag / 3.5), abs=0.15)
