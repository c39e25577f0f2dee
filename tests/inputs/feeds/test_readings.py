import io
import zipfile
from datetime import date, timedelta

import pandas as pd
import pytest

from sunbid.common.errors import SettingsError
from sunbid.common.periods import span_periods
from sunbid.inputs.feeds import ServiceError, enabled, euro_rates, fetch
from sunbid.inputs.read import NotPublishedError
from tests.helpers import SHARED, make_site, needs_shared
from tests.inputs.feeds.services import (
    NO_DATA,
    NOW,
    TOKEN,
    entsoe_prices,
    everything,
    operator_prices,
    site_with,
    weather,
)
from tests.standin import reply, standing_in

AFTERNOON = NOW + timedelta(hours=6)


def hours(first, last):
    return list(span_periods(first, last, "Europe/Kyiv", 60))


def test_every_feed_is_off_until_it_is_turned_on():
    assert enabled(make_site()) == []
    with standing_in(reply()) as service:
        site = make_site(feeds={name: {"base_url": service.url} for name in ("open_meteo", "national_bank")})
        with pytest.raises(SettingsError, match=r"enabled = true under \[feeds.open_meteo\]"):
            list(fetch(site, "open_meteo", NOW))
        assert euro_rates(site, NOW.date(), NOW.date()) == {}
        assert enabled(site_with("entsoe", service)) == ["entsoe"]
    assert not service.seen


@pytest.mark.parametrize("url", ["127.0.0.1", "ftp://127.0.0.1", "http://me:word@127.0.0.1", "http://127.0.0.1?key=1"])
def test_a_base_url_is_a_bare_web_address(url):
    with pytest.raises(ValueError, match="address"):
        make_site(feeds={"entsoe": {"base_url": url}})


def test_weather_covers_the_coming_days_across_a_clock_change():
    with standing_in(reply(weather)) as service:
        [reading] = everything("open_meteo", service)
    assert service.seen[0].query.items() >= {"timezone": "GMT", "latitude": "48.0", "apikey": TOKEN}.items()
    assert list(reading.starts) == hours(date(2025, 3, 30), date(2025, 4, 1))
    assert reading.frame.notna().all().all()
    # Radiation is the mean of the hour before its stamp.
    assert reading.frame.at[pd.Timestamp("2025-03-30T10:00Z"), "ghi_wm2"] == 11


def test_past_weather_is_what_was_forecast_before_gate_closure():
    with standing_in(reply(weather)) as service:
        readings = list(fetch(site_with("open_meteo", service), "open_meteo", NOW, since=date(2023, 6, 1)))
    assert all(name.endswith("_previous_day2") for seen in service.seen for name in seen.query["hourly"].split(","))
    ghi = pd.concat(reading.frame["ghi_wm2"] for reading in readings).dropna()
    assert sorted(ghi.index) == hours(date(2024, 1, 1), date(2025, 3, 29))


@pytest.mark.parametrize(("now", "last"), [(NOW, date(2025, 3, 29)), (AFTERNOON, date(2025, 3, 30))])
@pytest.mark.parametrize(("name", "prices"), [("market_operator", operator_prices), ("entsoe", entsoe_prices)])
def test_tomorrows_prices_are_not_asked_for_before_the_auction(name, prices, now, last):
    with standing_in(reply(prices)) as service:
        readings = list(fetch(site_with(name, service), name, now))
    assert sorted(pd.concat(reading.frame["dam_price"] for reading in readings).index) == hours(date(2025, 3, 22), last)


def test_the_operators_short_day_has_23_prices_and_intraday_waits_for_the_days_end():
    with standing_in(reply(operator_prices)) as service:
        readings = list(fetch(site_with("market_operator", service, intraday=True), "market_operator", AFTERNOON))
    assert service.seen[0].headers["X-Requested-With"] == "XMLHttpRequest"
    assert readings[0].frame["dam_price"].tolist() == list(range(30001, 30024))
    assert max(reading.frame["idm_price"].max() for reading in readings if "idm_price" in reading.frame) == 28024


def test_a_day_that_is_not_yet_published_does_not_hide_the_others():
    with standing_in(reply({"labels": [], "pricesData": []}), reply(operator_prices)) as service:
        assert len(list(fetch(site_with("market_operator", service), "market_operator", AFTERNOON))) == 8


def test_what_came_before_a_failure_is_handed_over():
    with standing_in(reply(operator_prices), reply(status=500)) as service:
        readings = fetch(site_with("market_operator", service), "market_operator", NOW)
        assert next(readings).frame["dam_price"].iloc[0] == 29001
        with pytest.raises(ServiceError):
            next(readings)


def test_too_few_prices_for_the_day_are_refused():
    with (
        standing_in(reply({"labels": [1, 2, 3], "pricesData": [10, 20]})) as service,
        pytest.raises(ServiceError, match="Market Operator 2025-03-29"),
    ):
        everything("market_operator", service)


def test_entsoe_imbalance_prices_come_out_of_their_zip():
    def zipped(request):
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
            archive.writestr("prices.xml", entsoe_prices(request))
        return buffer.getvalue()

    with standing_in(reply(entsoe_prices), reply(zipped)) as service:
        _, reading = fetch(site_with("entsoe", service, imbalance_area="10Y1001C--000182"), "entsoe", NOW)
    assert reading.frame.iloc[-1].to_dict() == {"surplus_price": 100, "deficit_price": 5000}


def test_prices_in_another_currency_are_refused():
    with (
        standing_in(reply(lambda request: entsoe_prices(request, "EUR"))) as service,
        pytest.raises(ServiceError, match="EUR"),
    ):
        everything("entsoe", service)


def test_a_missing_token_is_named_before_any_request(monkeypatch):
    monkeypatch.delenv("ENTSOE_TOKEN")
    with standing_in(reply()) as service, pytest.raises(SettingsError, match="ENTSOE_TOKEN"):
        everything("entsoe", service)
    assert not service.seen


@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("open_meteo", reply()),
        ("market_operator", reply()),
        ("market_operator", reply({"labels": list(range(1, 25)), "pricesData": []})),
        ("market_operator", reply([])),
        ("market_operator", reply({})),
        ("entsoe", reply()),
        ("entsoe", reply(NO_DATA)),
        ("entsoe", reply(NO_DATA, 400)),
    ],
)
def test_an_empty_reply_is_not_yet_published(name, answer):
    with standing_in(answer) as service, pytest.raises(NotPublishedError, match="nothing is published"):
        everything(name, service)


def test_the_banks_rates_come_by_day():
    with standing_in(reply(b"[]"), reply([{"exchangedate": "28.03.2025", "rate_per_unit": 44.75}])) as service:
        assert everything("national_bank", service) == {}
        assert everything("national_bank", service) == {date(2025, 3, 28): 44.75}
    assert service.seen[0].query == {"start": "20250322", "end": "20250329", "valcode": "eur", "json": ""}


@pytest.mark.parametrize("content", [{"message": "no"}, [{"exchangedate": "28.03.2025", "rate_per_unit": 0}], [1]])
def test_a_rate_that_cannot_be_right_is_refused(content):
    with standing_in(reply(content)) as service, pytest.raises(ServiceError, match="National Bank"):
        everything("national_bank", service)


@needs_shared
def test_a_real_reply_is_read_and_one_for_other_days_gives_nothing():
    with standing_in(reply((SHARED / "files/open_meteo_hourly.json").read_bytes())) as service:
        [reading] = fetch(site_with("open_meteo", service), "open_meteo", NOW.replace(2026, 3, 1))
        with pytest.raises(NotPublishedError):
            everything("open_meteo", service)
    assert reading.frame["ghi_wm2"].sum() == pytest.approx(9487.3)


@pytest.mark.parametrize(
    "odd", [reply(b"null"), reply({"html": "<table></table>"}), reply(b"<html>"), reply(status=500)]
)
def test_one_odd_day_is_named_and_the_older_days_still_come(odd):
    def answer(handler, request):
        (odd if "27.03" in request.path or "24.03" in request.path else reply(operator_prices))(handler, request)

    days = []
    with standing_in(answer) as service, pytest.raises(ServiceError, match=r"2025-03-27: .*failed for 2025-03-24\.$"):
        for reading in fetch(site_with("market_operator", service), "market_operator", NOW):
            days.append(reading.frame["dam_price"].iloc[0] // 1000)
    assert days == [29, 28, 26, 25, 23, 22]


def test_a_service_that_goes_down_is_given_up_after_three_days():
    with (
        standing_in(reply(operator_prices), reply(status=500)) as service,
        pytest.raises(ServiceError, match="Requests not made: 4"),
    ):
        everything("market_operator", service, retries=0)
    assert len(service.seen) == 4


def test_a_variable_that_the_model_lacks_does_not_cost_the_others():
    def lacking(request):
        whole = weather(request)
        whole["hourly_units"]["surface_pressure"] = "undefined"
        whole["hourly"]["surface_pressure"] = [None] * len(whole["hourly"]["time"])
        return whole

    with standing_in(reply(lacking)) as service:
        [reading] = everything("open_meteo", service)
    assert len(reading.frame.columns) == 7
    assert "gives no pressure_hpa" in str(reading.notes[0])


def test_the_forecast_and_its_history_come_from_one_model():
    with standing_in(reply(weather)) as service:
        for since in (None, NOW.date()):
            list(fetch(site_with("open_meteo", service), "open_meteo", NOW, since))
    assert [seen.query["models"] for seen in service.seen] == ["icon_seamless"] * 2


def test_a_key_that_does_not_open_past_runs_is_explained():
    with standing_in(reply({"error": True, "reason": "No"}, 403)) as service:
        site = site_with("open_meteo", service)
        with pytest.raises(ServiceError, match="Professional plan"):
            list(fetch(site, "open_meteo", NOW, NOW.date()))
        with pytest.raises(ServiceError, match=r"^Open-Meteo: it answered 403"):
            list(fetch(site, "open_meteo", NOW))
