"""Named sources on their way in: through files, the store and the weather feed."""

from datetime import date

import numpy as np
import pytest
from pytest import approx

from sunbid.common.periods import DAY
from sunbid.inputs.feeds import ServiceError, fetch, readings
from sunbid.services.withdraw import withdraw
from sunbid.site.hints import Hints
from tests import steps
from tests.inputs.feeds.services import NOW, site_with, weather
from tests.inputs.making import lines, read, refusal
from tests.services.live import D1, Live, eve, texts
from tests.standin import reply, standing_in

TWO_VENDORS = lines(
    "start,pv_forecast_mwh,pv_p10_mwh,dam_forecast,weather_rain (mm),source",
    "2025-06-01T10:00Z,1,0.5,,,acme",
    "2025-06-01T11:00Z,2,1.5,,,acme",
    "2025-06-01T10:00Z,3,,40,0.2,Sun & Co",
    "2025-06-01T11:00Z,4,,50,0,Sun & Co",
    "2025-06-01T10:00Z,5,,,,",
    "2025-06-01T11:00Z,6,,,,default",
)


def held(reading):
    return {column: reading.latest(column).tolist() for column in reading.frame}


def test_each_source_in_a_file_has_columns_of_its_own_and_is_written_back_so():
    reading = read(TWO_VENDORS)
    assert held(reading) == {
        "pv_forecast_mwh": [5, 6],
        "pv_forecast_mwh@acme": [1, 2],
        "pv_p10_mwh@acme": [0.5, 1.5],
        "pv_forecast_mwh@Sun & Co": [3, 4],
        "dam_forecast@Sun & Co": [40, 50],
        "weather_rain@Sun & Co": [0.2, 0],
    }
    assert not reading.notes
    assert held(read(reading.plain_table().to_csv(index=False))) == held(reading)


def test_the_hint_names_the_forecasts_and_never_the_readings():
    content = lines("start,pv_mwh,ghi_wm2,source", "2025-06-01T10:00Z,1,500,old", "2025-06-01T11:00Z,2,600,old")
    assert held(read(content, source="icon")) == {"pv_mwh": [1, 2], "ghi_wm2@icon": [500, 600]}
    meter = lines("start,pv_mwh,source", "2025-06-01T10:00Z,1,read/checked", "2025-06-01T11:00Z,2,estimated")
    assert held(read(meter)) == {"pv_mwh": [1, 2]}
    assert "holds no forecast" in texts(read(meter, source="icon"))


def test_a_median_stands_in_for_a_missing_point_forecast():
    reading = read(lines("start,pv_p10_mwh,pv_p50_mwh", "2025-06-01T10:00Z,1,2", "2025-06-01T11:00Z,2,3"), source="q")
    assert held(reading)["pv_forecast_mwh@q"] == [2, 3]


@pytest.mark.parametrize("name", ["=1+1", "a@b", "a,b", "x" * 41])
def test_a_name_that_could_be_misread_is_refused(name):
    assert "row 2" in refusal(lines("start,ghi_wm2,source", f'2025-06-01T10:00Z,1,"{name}"'))
    with pytest.raises(ValueError, match="cannot name a source"):
        Hints(source=name)


def test_a_vendors_history_is_not_replaced_by_another_unnamed_one(tmp_path):
    live = Live(tmp_path)
    good = live.frame[["pv_mwh"]].rename(columns={"pv_mwh": "pv_forecast_mwh"})
    live.drop("acme.csv", good)
    poor = live.drop("other.csv", 0.5 * good[:-24])
    for _ in range(2):  # The two come together, and then the first is in the store.
        [refused] = steps.import_inbox(live.site, eve(D1)).refused
        assert "other.csv and acme.csv" in refused and "two vendors" in refused and "--source NAME" in refused

    assert not steps.import_inbox(live.site, eve(D1), [poor], hints=Hints(source="other")).refused
    expected = good.loc[live.starts(D1), "pv_forecast_mwh"].to_numpy()
    assert live.known("pv_forecast_mwh", D1) == approx(expected)
    assert live.known("pv_forecast_mwh@other", D1) == approx(expected / 2)
    assert "pv_forecast_mwh@other" in [row.column for row in steps.status(live.site, eve(D1)).inputs]

    withdraw(live.site, eve(D1, "11:30"), ["inbox/other.csv"], by="test")
    assert np.isnan(live.known("pv_forecast_mwh@other", D1)).all()
    assert live.known("pv_forecast_mwh", D1) == approx(expected)


@pytest.mark.parametrize(
    ("name", "days", "hints", "asked"),
    [("acme_2.csv", 20, None, False), ("fixed.csv", 20, Hints(source="default"), False), ("fixed.csv", 2, None, True)],
)
def test_a_revision_still_replaces_a_forecast(tmp_path, name, days, hints, asked):
    live = Live(tmp_path)
    first = live.frame[["pv_mwh"]].rename(columns={"pv_mwh": "pv_forecast_mwh"})
    live.drop("acme_1.csv", first)
    steps.import_inbox(live.site, eve(D1))
    second = 0.5 * first[live.starts(D1)[0] : live.starts(D1 + days * DAY)[0]]
    imported = steps.import_inbox(live.site, eve(D1, "11:10"), [live.drop(name, second)], hints=hints)
    assert ("two vendors" in texts(imported)) == asked
    assert live.known("pv_forecast_mwh", D1) == approx(second["pv_forecast_mwh"][:24].to_numpy())


def test_each_weather_model_is_a_source_and_one_that_fails_spares_the_others(monkeypatch):
    monkeypatch.setattr(readings, "PAUSE_SECONDS", 0)

    def answer(handler, request):
        refused = reply({"error": True, "reason": "no such model"}, status=400)
        (refused if request.query["models"] == "gone" else reply(weather))(handler, request)

    columns = []
    with standing_in(answer) as service, pytest.raises(ServiceError, match="no such model"):
        site = site_with("open_meteo", service, models=["gone", "icon_seamless", "gfs_seamless"])
        for reading in fetch(site, "open_meteo", NOW, since=date(2025, 3, 1)):
            columns += [column for column in reading.frame if column.startswith("ghi")]
    assert columns == ["ghi_wm2@icon_seamless", "ghi_wm2@gfs_seamless"]
    assert len(service.seen) == 3


def test_a_source_that_is_spelt_another_way_gets_a_warning(tmp_path):
    live = Live(tmp_path)
    forecast = live.frame[["pv_mwh"]].rename(columns={"pv_mwh": "pv_forecast_mwh"})
    said = []
    for number, source in enumerate(["Sun Co", "Sun Co", "Sun Co 2", "sun-co"]):
        file = live.drop(f"{number}.csv", forecast)
        said.append(texts(steps.import_inbox(live.site, eve(D1), [file], hints=Hints(source=source))))
    assert ["new source" in text for text in said] == [False, False, False, True]
    assert "'sun-co' is a new source beside 'Sun Co'" in said[-1]


def test_a_source_that_has_long_been_silent_is_neither_fresh_nor_awaited(tmp_path):
    live = Live(tmp_path)
    forecast = live.frame[["pv_mwh"]].rename(columns={"pv_mwh": "pv_forecast_mwh"})
    live.drop("on.csv", forecast.assign(source="on"))
    live.drop("gone.csv", forecast[:24].shift(-20, freq="D").assign(source="gone"))
    steps.import_inbox(live.site, eve(D1))
    states = {row.column: (row.stale, row.ended) for row in steps.status(live.site, eve(D1)).inputs}
    assert states["pv_forecast_mwh@gone"] == (False, True)
    assert states["pv_forecast_mwh@on"] == (False, False)
