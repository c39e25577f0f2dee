"""What the real services answer, made up for any request."""

from datetime import UTC, date, datetime, timedelta

import pandas as pd

from sunbid.common.periods import day_periods
from sunbid.inputs.feeds import euro_rates, fetch
from tests.helpers import make_site

NOW = datetime(2025, 3, 29, 7, 30, tzinfo=UTC)
TOKEN = "s3cr3t/t0ken+value"
_UNITS = {"radiation": "W/m²", "temperature": "°C", "wind": "km/h", "pressure": "hPa", "": "%"}
NO_DATA = b"""<Acknowledgement_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-1:acknowledgementdocument:7:0">
<Reason><code>999</code><text>No matching data found for Data item Day-ahead Prices</text></Reason>
</Acknowledgement_MarketDocument>"""


def weather(request):
    """Every value is the UTC hour of its stamp, and a pressure is 1,000 more."""
    query = request.query
    stamps = pd.date_range(query["start_date"], f"{query['end_date']} 23:00", freq="h")
    names = query["hourly"].split(",")
    return {
        "latitude": float(query["latitude"]),
        "longitude": float(query["longitude"]),
        "utc_offset_seconds": 0,
        "timezone": "GMT",
        "hourly_units": {"time": "iso8601"}
        | {name: next(unit for word, unit in _UNITS.items() if word in name) for name in names},
        "hourly": {"time": list(stamps.strftime("%Y-%m-%dT%H:%M"))}
        | {name: [hour + 1000 * ("pressure" in name) for hour in stamps.hour.tolist()] for name in names},
    }


def operator_prices(request):
    """1,000 times the day of the month, plus the period's number."""
    day = datetime.strptime(request.path.split("/")[-3], "%d.%m.%Y").date()
    numbers = range(1, len(day_periods(day, "Europe/Kyiv", 60)) + 1)
    return {"labels": list(numbers), "pricesData": [f"{1000 * day.day + number}.00" for number in numbers]}


def entsoe_prices(request, currency="UAH"):
    """One price of 4,200 for the whole span, as curve type A03 writes it."""
    begin, end = (datetime.strptime(request.query[key], "%Y%m%d%H%M") for key in ("periodStart", "periodEnd"))
    imbalance = request.query["documentType"] == "A85"
    root = "Balancing_MarketDocument" if imbalance else "Publication_MarketDocument"
    points = ["<price.amount>4200</price.amount>"]
    if imbalance:
        points = [
            f"<imbalance_Price.amount>{price}</imbalance_Price.amount>"
            f"<imbalance_Price.category>{category}</imbalance_Price.category>"
            for category, price in (("A04", 100), ("A05", 5000))
        ]
    series = "".join(
        f"""<TimeSeries><currency_Unit.name>{currency}</currency_Unit.name>
        <price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>A03</curveType><Period>
        <timeInterval><start>{begin:%Y-%m-%dT%H:%MZ}</start><end>{end:%Y-%m-%dT%H:%MZ}</end></timeInterval>
        <resolution>PT60M</resolution><Point><position>1</position>{point}</Point></Period></TimeSeries>"""
        for point in points
    )
    kind = request.query["documentType"]
    return f'<{root} xmlns="urn:iec62325.351:tc57wg16:451-3:document:7:3"><type>{kind}</type>{series}</{root}>'.encode()


def bank_rates(request):
    return [{"exchangedate": "28.03.2025", "rate_per_unit": 44.75}, {"exchangedate": "27.03.2025", "rate_per_unit": 45}]


GOOD = {"open_meteo": weather, "market_operator": operator_prices, "entsoe": entsoe_prices, "national_bank": bank_rates}


def site_with(name, service, limits=None, **keys):
    return make_site(feeds={name: {"enabled": True, "base_url": service.url, **keys}, **(limits or {})})


def everything(name, service, **limits):
    """All that a feed gives, whichever it is."""
    site = site_with(name, service, limits)
    if name == "national_bank":
        return euro_rates(site, date(2025, 3, 29) - timedelta(days=7), date(2025, 3, 29))
    return list(fetch(site, name, NOW))
