import numpy as np
import pytest
from pytest import approx

from sunbid.common.errors import SettingsError
from sunbid.common.periods import DAY
from sunbid.models.fitting import no_cache
from sunbid.models.pv import ensemble
from sunbid.models.pv.forecaster import PvForecaster
from sunbid.models.pv.sun import clear_sky_mwh
from tests.helpers import make_site
from tests.models.pv.plants import DAY_AHEAD, SITE, assert_sound, forecast, periods, said, simulate

FRAME = simulate(days=40)
CLEAR_DAY = clear_sky_mwh(SITE, periods(), 60).sum()


def without(columns, starts):
    frame = FRAME.copy()
    frame.loc[starts, columns] = np.nan
    return frame


def test_whole_data_give_no_note():
    result = forecast(FRAME)
    assert_sound(result)
    assert not result.notes


def test_a_new_plant_gets_the_physical_forecast():
    result = forecast(FRAME.drop(columns="pv_mwh"))
    assert_sound(result)
    assert result.model == "physical" and "too little history" in said(result)
    assert result.point.sum() == approx(FRAME.pv_mwh[periods()].sum() / 0.8, rel=0.25)
    assert np.isnan(result.benchmarks["ensemble"]).all() and np.isnan(result.benchmarks["naive"]).all()


def test_a_week_of_readings_corrects_the_physical_forecast():
    week = FRAME.iloc[-8 * 24 :]
    result = forecast(week.assign(pv_mwh=week.pv_mwh / 2))
    assert result.model == "physical"
    assert result.point.sum() < 0.65 * forecast(week.drop(columns="pv_mwh")).point.sum()


def test_a_new_plant_with_a_vendor_starts_from_the_vendor():
    result = forecast(FRAME[["pv_mwh"]].rename(columns={"pv_mwh": "pv_forecast_mwh"}))
    assert result.model == "vendor"
    assert result.benchmarks["vendor"].tolist() == FRAME.pv_mwh[periods()].tolist()
    assert result.point.sum() == approx(result.benchmarks["vendor"].sum(), rel=0.05)


def test_cloud_cover_alone_is_enough():
    overcast, clear = (forecast(FRAME[[]].assign(cloud_pct=cloud)).point.sum() for cloud in (100, 0))
    assert overcast < 0.35 * CLEAR_DAY and clear == approx(CLEAR_DAY, rel=0.1)


@pytest.mark.parametrize(
    "frame",
    [without(["ghi_wm2", "temp_c"], periods()), without("ghi_wm2", periods()[9:]), FRAME[["pv_mwh"]], FRAME[[]]],
    ids=["for the day", "for most of the day", "at all", "nor readings"],
)
def test_no_weather(frame):
    result = forecast(frame)
    assert_sound(result)
    assert "no weather" in said(result)
    assert 0.3 * CLEAR_DAY < result.point.sum() < 0.8 * CLEAR_DAY
    assert np.ptp(result.quantiles[:, 12]) > np.ptp(forecast(FRAME).quantiles[:, 12])


def test_a_missing_column_is_done_without():
    result = forecast(without("temp_c", periods()))
    assert "Part of the weather" in said(result)
    assert result.point.sum() == approx(forecast(FRAME).point.sum(), rel=0.1)


def test_short_gaps_and_markers_in_the_weather_are_bridged():
    frame = without("ghi_wm2", periods()[11:13])
    frame.loc[periods()[15], ["ghi_wm2", "temp_c"]] = -999
    assert forecast(frame).point == approx(forecast(FRAME).point, abs=0.7)


def test_a_new_column_does_not_cost_the_history():
    frame = FRAME.assign(pv_forecast_mwh=FRAME.pv_mwh.iloc[-72:])
    assert forecast(frame).point.tolist() == forecast(FRAME).point.tolist()


def test_no_recent_readings():
    result = forecast(without("pv_mwh", FRAME.index >= periods(DAY_AHEAD - 12 * DAY)[0]))
    assert_sound(result)
    assert "reading is from 2025-05-22" in said(result)
    assert result.point.sum() == approx(forecast(FRAME).point.sum(), rel=0.15)


def test_faulty_readings_are_counted_and_teach_nothing():
    stuck, spike = periods(DAY_AHEAD - 20 * DAY)[10:22], periods(DAY_AHEAD - 3 * DAY)[12:13]
    frame = FRAME.copy()
    frame.loc[stuck, "pv_mwh"], frame.loc[spike, "pv_mwh"] = 4.321, 950
    result = forecast(frame)
    assert "left out of training: 13." in said(result)
    assert result.quantiles.tolist() == forecast(without("pv_mwh", stuck.union(spike))).quantiles.tolist()


def unloadable(*_):
    raise OSError("libomp could not be loaded")


def test_a_learner_that_fails_is_done_without(monkeypatch):
    monkeypatch.setitem(ensemble.LEARNERS, "xgboost", unloadable)
    result = forecast(FRAME, cache=no_cache)
    assert_sound(result)
    assert "1 of the three" in said(result)
    assert np.isnan(result.benchmarks["xgboost"]).all() and np.isfinite(result.benchmarks["ensemble"]).all()


def test_with_no_learner_the_forecast_is_physical(monkeypatch):
    for name in ensemble.LEARNERS:
        monkeypatch.setitem(ensemble.LEARNERS, name, unloadable)
    result = forecast(FRAME, cache=no_cache)
    assert_sound(result)
    assert result.model == "physical" and "The PV model failed." in said(result)


def test_a_quality_check_that_never_passes_is_reported():
    result = forecast(FRAME, site=make_site(forecast={"max_nrmse_pct": 0.01}))
    assert_sound(result)
    assert "quality check in 3 tries" in said(result)


def test_a_site_without_pv_is_refused():
    with pytest.raises(SettingsError, match=r"needs a \[pv\] table"):
        PvForecaster(make_site("storage"))
