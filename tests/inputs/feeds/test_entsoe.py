"""ENTSO-E's own rules: pages, the two imbalance prices, and the system's forecasts."""

from datetime import date, datetime, timedelta

import pandas as pd
import pytest

from sunbid.common.errors import InputError
from sunbid.inputs.feeds import fetch
from sunbid.inputs.read import read_bytes
from tests.inputs.feeds.services import NO_DATA, NOW, entsoe_prices, site_with
from tests.standin import reply, standing_in

MIDNIGHT = datetime(2025, 3, 28, 22)
INTO, OUT_OF = (f"<{way}BiddingZone_Domain.mRID>UA</{way}BiddingZone_Domain.mRID>" for way in ("in", "out"))


def series(values, tags="", start=MIDNIGHT, minutes=60, point="<quantity>{}</quantity>"):
    end = start + timedelta(minutes=minutes * len(values))
    points = "".join(
        f"<Point><position>{number}</position>{point.format(value)}</Point>"
        for number, value in enumerate(values, 1)
        if value is not None
    )
    return (
        f"<TimeSeries>{tags}<curveType>A01</curveType><Period><timeInterval><start>{start:%Y-%m-%dT%H:%MZ}</start>"
        f"<end>{end:%Y-%m-%dT%H:%MZ}</end></timeInterval><resolution>PT{minutes}M</resolution>{points}</Period>"
        "</TimeSeries>"
    )


def document(kind, *all_series, process="A01"):
    head = f"<type>{kind}</type><process.processType>{process}</process.processType>"
    return f'<GL_MarketDocument xmlns="urn:x">{head}{"".join(all_series)}</GL_MarketDocument>'.encode()


def plant(kind):
    return f"{INTO}<MktPSRType><psrType>{kind}</psrType></MktPSRType>"


@pytest.mark.parametrize("days", [50, 92])
def test_a_long_history_is_paged_and_the_second_auction_stays_out_of_it(days):
    tag, first = "classificationSequence_AttributeInstanceComponent.position", datetime(2024, 11, 30, 22)
    held = [
        series([price] * 24, f"<{tag}>{price}</{tag}>", first + timedelta(day), point="<price.amount>{}</price.amount>")
        for price in (1, 2)
        for day in range(days)
    ]

    def page(request):
        found = held[int(request.query["offset"]) :][:100]
        return document("A44", *found) if found else NO_DATA

    since = date(2024, 12, 1)
    with standing_in(reply(page)) as service:
        [reading] = fetch(site_with("entsoe", service), "entsoe", NOW, since, until=since + timedelta(days - 1))
    assert reading.frame["dam_price"].tolist() == [1] * 24 * days
    assert [seen.query["offset"] for seen in service.seen] == ["0", "100"]
    assert service.seen[0].query["contract_MarketAgreement.type"] == "A01"


def test_paging_stops_when_the_service_ignores_the_offset():
    def same_page(request):
        number = f"<mRID>{request.query['offset']}</mRID>"
        first, point = datetime(2024, 11, 30, 22), "<price.amount>{}</price.amount>"
        return document(
            "A44", *(series([hour], number, first + timedelta(hours=hour), point=point) for hour in range(100))
        )

    with standing_in(reply(same_page)) as service:
        [reading] = fetch(site_with("entsoe", service), "entsoe", NOW, date(2024, 12, 1), until=date(2024, 12, 5))
    assert (reading.frame["dam_price"].tolist(), len(service.seen)) == (list(range(100)), 2)


def test_one_hour_with_two_imbalance_prices_costs_only_that_hour():
    point = (
        "<imbalance_Price.amount>{{}}</imbalance_Price.amount><imbalance_Price.category>{}</imbalance_Price.category>"
    )
    surplus = series([10, 20, 30], point=point.format("A04"))
    deficit = [series([10], point=point.format("A05"))]
    deficit.append(series([99, 30], start=MIDNIGHT + timedelta(hours=1), point=point.format("A05")))
    reading = read_bytes(document("A85", surplus, *deficit), "a.xml")
    assert reading.frame["imbalance_price"].fillna(-1).tolist() == [10, -1, 30]
    [note] = reading.notes
    assert (note.warning, note.values["count"], note.values["when"]) == (True, 1, "2025-03-28T23:00+00:00")


def test_renewables_are_the_sum_of_their_kinds_and_missing_where_one_is():
    solar, wind = series([100, None, 300], plant("B16")), series([1, 2, 3, 4, 5, 6], plant("B19"), minutes=30)
    found = read_bytes(document("A69", solar, wind), "a.xml").frame["system_renewables_forecast_mw"]
    assert dict(zip(found.index.strftime("%H:%M"), found, strict=True)) == {
        "22:00": 101,
        "22:30": 102,
        "00:00": 305,
        "00:30": 306,
    }


def test_what_the_plants_consume_is_not_generation():
    reading = read_bytes(document("A71", series([9, 9], OUT_OF), series([500, 600], INTO)), "a.xml")
    assert reading.frame["system_generation_forecast_mw"].tolist() == [500, 600]


@pytest.mark.parametrize(("kind", "process"), [("A65", "A16"), ("A69", "A40"), ("A71", "A33")])
def test_actual_load_and_later_forecasts_are_not_taken_for_day_ahead_ones(kind, process):
    with pytest.raises(InputError, match="process type A01"):
        read_bytes(document(kind, series([1, 2]), process=process), "a.xml")


def forecasts(request):
    kind = request.query["documentType"]
    if kind == "A44":
        return entsoe_prices(request)
    return document(kind, series([int(kind[1:])] * 47, OUT_OF if kind == "A65" else INTO))


def test_the_feed_asks_for_each_forecast_up_to_tomorrow():
    with standing_in(reply(forecasts)) as service:
        site = site_with("entsoe", service, forecasts=["load", "renewables", "generation"])
        _, *readings = fetch(site, "entsoe", NOW)
    table = pd.concat([reading.frame for reading in readings], axis="columns", sort=True)
    assert table.loc[pd.Timestamp("2025-03-30T20:00Z")].to_dict() == {
        "system_load_forecast_mw": 65,
        "system_renewables_forecast_mw": 69,
        "system_generation_forecast_mw": 71,
    }
    zones = [[key for key in seen.query if key.endswith("Domain")] for seen in service.seen[1:]]
    assert zones == [["outBiddingZone_Domain"], ["in_Domain"], ["in_Domain"]]
    assert {(seen.query["processType"], seen.query["periodEnd"]) for seen in service.seen[1:]} == {
        ("A01", "202503302100")
    }
    assert not any(reading.notes for reading in readings)


def test_a_backfill_warns_of_the_forecasts_that_may_have_come_after_the_gate():
    with standing_in(reply(forecasts)) as service:
        site = site_with("entsoe", service, forecasts=["load", "renewables"])
        _, load, renewables = fetch(site, "entsoe", NOW, since=date(2025, 3, 28))
    assert load.notes == ()
    assert "after gate closure" in str(renewables.notes[0])
