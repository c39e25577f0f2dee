"""Vendors' JSON, and the Ukrainian metering message."""

import json

import pytest

from sunbid.inputs.read import NotPublishedError
from tests.helpers import make_site
from tests.inputs.making import KYIV, by_start, lines, read, refusal, values


def quarters(*amounts):
    return [{"date": f"2025-06-18 10:{15 * n:02}:00", "value": amount} for n, amount in enumerate(amounts)]


def test_solaredge_gives_energy_or_power_in_the_sites_time():
    energy = ("energy", "Wh", (1000, None, 3000), {})
    power = ("power", "W", (4000, None, 12_000), {"06-18 07:15": 0.002})
    for kind, unit, amounts, bridged in (energy, power):
        reply = json.dumps({kind: {"timeUnit": "QUARTER_OF_AN_HOUR", "unit": unit, "values": quarters(*amounts)}})
        assert by_start(read(reply, timezone=KYIV), "pv_mwh") == {"06-18 07:00": 0.001, "06-18 07:30": 0.003} | bridged
    assert "Ask for HOUR" in refusal(reply.replace("QUARTER_OF_AN_HOUR", "DAY"))


def test_solaredges_meters_are_told_apart():
    kinds = ("SelfConsumption", "Production", "Consumption")
    meters = [{"type": kind, "values": quarters(n * 1e6, 0)} for n, kind in enumerate(kinds, 1)]
    reading = read(json.dumps({"energyDetails": {"unit": "Wh", "meters": meters}}), timezone=KYIV)
    assert reading.frame.iloc[0].to_dict() == {"pv_mwh": 2, "load_mwh": 3}


def estimate(*keys):
    times = [f"2025-12-18 {time}" for time in ("08:30:00", "09:00:00", "10:00:00", "11:00:00", "11:15:00")]
    series = {
        "watts": [0, 400, 800, 800, 0],
        "watt_hours_period": [0, 100, 600, 800, 100],
        "watt_hours": [0, 100, 700, 1500, 1600],
    }
    result = {key: dict(zip(times, series[key], strict=True)) for key in keys}
    info = {"timezone": KYIV, "time_utc": "2025-12-17T07:10:00+00:00"}
    return {"result": result | {"watt_hours_day": {"2025-12-18": 1600}}, "message": {"type": "success", "info": info}}


@pytest.mark.parametrize("keys", [("watts", "watt_hours", "watt_hours_period"), ("watt_hours",), ("watts",)])
def test_forecast_solar_ends_its_periods_and_is_dark_outside_its_day(keys):
    reading = read(json.dumps(estimate(*keys)))
    assert values(reading, "pv_forecast_mwh") == [wh / 1e6 for wh in [0] * 8 + [100, 600, 800, 100] + [0] * 12]
    assert (str(reading.starts[0]), str(reading.issued_at[0])) == (
        "2025-12-17 22:00:00+00:00",
        "2025-12-17 07:10:00+00:00",
    )


def test_forecast_solars_reply_with_one_unnamed_series_is_asked_about():
    reply = estimate("watts")
    content = json.dumps(reply | {"result": reply["result"]["watts"]})
    assert "--column watt_hours_period" in refusal(content)
    assert read(content, column="watts").frame.sum().item() == pytest.approx(0.0016)
    assert "Rate limit" in refusal('{"result": null, "message": {"type": "error", "text": "Rate limit", "info": {}}}')


def solcast(block="forecasts", **fields):
    ends = ["2025-06-18T10:30:00.0000000Z", "2025-06-18T11:00:00.0000000Z"]
    return json.dumps({block: [fields | {"period_end": end, "period": "PT30M"} for end in ends]})


@pytest.mark.parametrize(
    ("content", "hints"),
    [
        (solcast(pv_estimate=3000, pv_estimate10=1, pv_estimate90=4000), {}),
        (solcast(pv_power_rooftop=3000), {}),
        (solcast(pv_power_advanced=3), {}),
        (solcast(pv_estimate=3), {"unit": "MW"}),
        (solcast(pv_estimate=1, pv_estimate90=3000), {"as_": "pv_forecast_mwh", "column": "pv_estimate90"}),
        (lines("PvEstimate,PeriodEnd,Period", *(f"3000,2025-06-18T{t}:00Z,PT30M" for t in ("10:30", "11:00"))), {}),
    ],
    ids=lambda value: "",
)
def test_solcast_gives_the_mean_power_before_its_time(content, hints):
    assert by_start(read(content, **hints), "pv_forecast_mwh") == {"06-18 10:00": 1.5, "06-18 10:30": 1.5}


def test_solcasts_weather_is_read_and_its_estimates_of_the_past_are_no_forecast():
    reading = read(solcast(ghi=700, air_temp=21, wind_speed_10m=3))
    assert reading.frame.iloc[0].to_dict() == {"ghi_wm2": 700, "temp_c": 21, "wind_ms": 3}
    past = solcast("estimated_actuals", pv_estimate=3000)
    assert "--as pv_mwh" in refusal(past)
    assert values(read(past, as_="pv_mwh")) == [1.5, 1.5]


def nord_pool(prices, market="DayAhead"):
    entry = {"deliveryStart": "2025-10-17T22:00:00Z", "deliveryEnd": "2025-10-17T22:15:00Z", "entryPerArea": prices}
    blocks = [{"blockName": "Peak", "deliveryStart": "2025-10-18T06:00:00Z", "averagePricePerArea": {}}]
    return json.dumps(
        {"market": market, "multiAreaEntries": [entry], "blockPriceAggregates": blocks, "currency": "SEK"}
    )


def test_nord_pool_gives_one_areas_prices():
    reading = read(nord_pool({"SE3": -1.5}))
    assert (by_start(reading, "dam_price"), reading.period_minutes) == ({"10-17 22:00": -1.5}, 15)
    assert reading.currency == "SEK"
    assert "--column SE3" in refusal(nord_pool({"SE3": 1, "SE4": 2}))
    assert values(read(nord_pool({"SE3": 1, "SE4": 2}), column="se4"), "dam_price") == [2]
    assert list(read(nord_pool({"SE3": 1}, "SIDC_IntradayAuction1")).frame) == ["idm_price"]
    assert "volumes" in refusal(nord_pool({"SE3": {"buy": 1, "sell": 2}}))


def test_nord_pools_older_pages_are_in_central_european_time():
    def row(value, extra):
        times = {"StartTime": "2022-08-30T00:00:00", "EndTime": "2022-08-30T01:00:00"}
        return times | {"IsExtraRow": extra, "Columns": [{"Name": "Oslo", "Value": value}]}

    reply = json.dumps({"data": {"Rows": [row("5 123,45", False), row("9,00", True)]}, "currency": "NOK"})
    assert by_start(read(reply)) == {"08-29 22:00": 5123.45}


@pytest.mark.parametrize("reply", [{"multiAreaEntries": []}, {"energy": {"unit": "Wh", "values": quarters(None)}}])
def test_a_vendors_reply_with_no_values_is_not_yet_published(reply):
    with pytest.raises(NotPublishedError):
        read(json.dumps(reply), timezone=KYIV)


@pytest.mark.parametrize(
    "document",
    [
        {"unit": "kWh", "data": [{"at": "2025-06-18T10:00Z", "meter": {"e": 500}}, {"at": "2025-06-18T11:00Z"}]},
        {"unit": "kWh", "series": {"2025-06-18T10:00Z": 500, "2025-06-18T11:00Z": None}},
        {"unix_seconds": [1750240800, 1750244400], "energy_kwh": [500, None]},
        {"unit": "kWh", "points": [[1750240800000, 500], [1750244400000, None]]},
    ],
    ids=["records", "by time", "lists", "pairs"],
)
def test_any_other_json_series_is_read_as_a_table(document):
    assert by_start(read(json.dumps(document), as_="load_mwh")) == {"06-18 10:00": 0.5}


def message(day="0618", layout=30817, **points):
    rows = (f"({code[1:]}):{sum(kwh)}:{':'.join(map(str, kwh))}:" for code, kwh in points.items())
    return lines(f"((//{layout}:{day}:310004:++", *rows, "==))")


DAY = [100 * hour for hour in range(12)] * 2


@pytest.mark.parametrize(
    ("name", "hints"), [("a.txt", {"day": "2025-06-18"}), ("a.txt", {"year": 2025}), ("30817_2025_0618.txt", {})]
)
def test_a_metering_message_has_kwh_from_midnight(name, hints):
    reading = read("Subject: report\n\n" + message(p11=DAY), name, as_="pv_mwh", **hints)
    assert (values(reading), str(reading.starts[0])) == ([kwh / 1000 for kwh in DAY], "2025-06-17 21:00:00+00:00")
    assert reading.notes == ()


def test_metering_messages_of_several_days_points_and_lengths():
    def periods(content, **hints):
        return read(content, as_="load_mwh", year=2025, **hints).frame["load_mwh"].mul(1000).round().tolist()

    assert periods(message(p11=DAY, p12=DAY[::-1]), column="12") == DAY[::-1]
    assert periods(message("0330", p1=[*DAY[:23], 0]) + message("0331", p1=DAY)) == DAY[:23] + DAY
    assert periods(message("1026", p1=[*DAY, 7])) == [*DAY, 7]
    assert periods(message(p1=[*DAY, 0])) == DAY
    assert periods(message(layout=30917, p1=DAY * 2)) == DAY * 2


def test_a_metering_message_in_doubt():
    good = message(p11=DAY)
    assert "--year" in refusal(good, as_="pv_mwh")
    assert "'0618', which is not 2025-06-19" in refusal(good, as_="pv_mwh", day="2025-06-19")
    assert "cut short" in refusal(good[:-9], as_="pv_mwh", year=2025)
    assert "row 2: it has 24 numbers" in refusal(good.replace(":500", "", 1), as_="pv_mwh", year=2025)
    assert "--column 11" in refusal(message(p11=DAY, p12=DAY[::-1]), as_="pv_mwh", year=2025)
    altered = read(good.replace(":500", ":900", 1), as_="load_mwh", year=2025, site=make_site())
    assert "row 2 do not add up" in str(altered.notes[0])
