"""Publishers' layouts, read with no hints."""

import json

import pytest

from sunbid.inputs.read import NotPublishedError, read_file
from sunbid.site.hints import Hints
from tests.helpers import make_site
from tests.inputs.making import KYIV, SAMPLES, by_start, lines, read, refusal, values, workbook, zipped

NEEDED = {
    "days_by_hours.csv": {"as_": "dam_price"},
    "inverter.csv": {"as_": "pv_mwh", "stamps": "end"},
    "grid_portal.csv": {"as_": "pv_mwh"},
    "maket_30817_2025.txt": {"as_": "pv_mwh"},
    "meter_total.csv": {"as_": "pv_mwh"},
}


@pytest.mark.parametrize("path", sorted(SAMPLES.iterdir()), ids=lambda path: path.name)
def test_every_sample_holds_the_same_day(path):
    truth = read_file(SAMPLES / "plain.csv").frame
    truth["ghi_wm2"] = (truth["pv_mwh"] * 112).round()
    reading = read_file(path, Hints(**NEEDED.get(path.name, {})), make_site())
    hourly = reading.frame.resample("h").sum()
    assert list(hourly.index) == list(truth.index)
    column = next(name for name in truth if name in hourly)
    assert hourly[column].tolist() == pytest.approx(truth[column].tolist())
    assert [note for note in reading.notes if note.warning or "not read" not in note.template] == []


def document(*series, kind="A44"):
    return (
        f'<Publication_MarketDocument xmlns="urn:x"><type>{kind}</type>{"".join(series)}</Publication_MarketDocument>'
    )


def series(points, hours=(0, 4), resolution="PT60M", curve="A03", category=None, more=""):
    def point(position, price):
        amount = f"<price.amount>{price}</price.amount>"
        if category:
            amount = amount.replace("price.", "imbalance_Price.")
            amount += f"<imbalance_Price.category>{category}</imbalance_Price.category>"
        return f"<Point><position>{position}</position>{amount}</Point>"

    span = "<start>2025-06-18T{:02}:00Z</start><end>2025-06-18T{:02}:00Z</end>".format(*hours)
    return (
        f"<TimeSeries><currency_Unit.name>UAH</currency_Unit.name><curveType>{curve}</curveType>{more}<Period>"
        f"<timeInterval>{span}</timeInterval><resolution>{resolution}</resolution>"
        f"{''.join(point(*pair) for pair in points.items())}</Period></TimeSeries>"
    )


def test_curve_a03_is_filled_to_the_end_of_its_period_and_no_further():
    found = by_start(read(document(series({1: 10, 3: 30}), series({1: 70}, hours=(6, 7)))))
    assert found == {"06-18 00:00": 10, "06-18 01:00": 10, "06-18 02:00": 30, "06-18 03:00": 30, "06-18 06:00": 70}
    assert values(read(document(series({1: 10, 3: 30}, curve="A01")))) == [10, 30]


def test_a_second_auction_in_the_zone_is_left_out():
    tag = "classificationSequence_AttributeInstanceComponent.position"
    first, second = (series({1: number}, more=f"<{tag}>{number}</{tag}>") for number in (1, 2))
    assert values(read(document(second, first))) == [1] * 4
    rows = [f"18/06/2025 00:00:00 - 18/06/2025 01:00:00,BZN|AT,Sequence {number},{number}" for number in (2, 1)]
    assert values(read(lines("MTU (UTC),Area,Sequence,Day-ahead Price (EUR/MWh)", *rows))) == [1]


def test_entsoes_column_of_currencies_counts_before_its_header():
    rows = ["MTU (UTC),Day-ahead Price [EUR/MWh],Currency", "01.06.2022 00:00 - 01.06.2022 01:00,2000,UAH"]
    assert read(lines(*rows)).currency == "UAH"


def test_two_resolutions_that_disagree_are_refused_until_one_is_chosen():
    content = document(series({1: 10}), series({1: 20}, resolution="PT15M"))
    assert "--every 60" in refusal(content)
    assert values(read(content, every=60)) == [10] * 4


@pytest.mark.parametrize("pack", [lambda text: text, lambda text: zipped({"a.xml": text})], ids=["bare", "zip"])
def test_imbalance_prices_come_by_category(pack):
    def first_row(surplus, deficit):
        text = document(series({1: surplus}, category="A04"), series({1: deficit}, category="A05"), kind="A85")
        return read(pack(text)).frame.iloc[0].to_dict()

    assert first_row(10, 90) == {"surplus_price": 10, "deficit_price": 90}
    assert first_row(50, 50) == {"imbalance_price": 50, "surplus_price": 50, "deficit_price": 50}


@pytest.mark.parametrize(
    "content",
    [
        "",
        "[]",
        "start,dam_price\n",
        "start,dam_price\n2025-06-18T00:00Z,\n",
        '{"labels": [], "pricesData": []}',
        '{"labels": [1, 2], "pricesData": [null, 0]}',
        '{"utc_offset_seconds": 0, "hourly": {"time": ["2025-06-18T00:00"], "temperature_2m": [null]}}',
        "Година;Ціна, грн/МВт.год\n",
        document(),
        zipped({}),
        "<{0}><Reason><text>No matching data found</text></Reason></{0}>".format("Acknowledgement_MarketDocument"),
    ],
    ids=lambda content: "",
)
def test_a_reply_with_no_values_is_not_yet_published(content):
    with pytest.raises(NotPublishedError):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<!DOCTYPE html><html>Blocked</html>", "it is a web page"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "never expanded"),
        (document(series({1: 1}))[:-9], "damaged or cut short"),
        (document(kind="A65"), "'A65' is not read"),
        (document(series({9: 1})), "not one of the period's 4 positions"),
        (document(series({1: 1}, resolution="P1D")), "'P1D'"),
        ('{"error": true, "reason": "Bad latitude"}', "Bad latitude"),
        ('{"a": 1}', "no list of times and values"),
        ('{"a": ', "not valid JSON"),
        (b"%PDF-1.4" + bytes(range(32)) * 9, "neither text, a workbook nor Parquet"),
        (workbook({"A": [[1]]})[:900], "damaged"),
        ("Час;Обсяг, кВт".encode("cp866"), "--encoding"),
    ],
    ids=lambda value: "",
)
def test_a_file_of_another_kind_is_refused_with_its_cause(content, message):
    assert message in refusal(content)


def operator_day(hours, *more_headers, title=None):
    rows = [[f"{hour:02}:00", f"5 6{hour:02},00"] for hour in range(1, hours + 1)]
    return workbook({"Worksheet": [[title], ["Година", "Ціна, грн/МВт.год", *more_headers], *rows]}, "xls")


@pytest.mark.parametrize(
    ("day", "hours", "first"), [("30.03.2025", 23, "03-29 22:00"), ("26.10.2025", 25, "10-25 21:00")]
)
def test_the_operator_counts_hours_from_midnight(day, hours, first):
    prices = [5600 + hour for hour in range(1, hours + 1)]
    reply = json.dumps({"labels": list(range(1, hours + 1)), "pricesData": list(map(str, prices))})
    for content in (operator_day(hours), reply):
        reading = read(content, f"DAM_{day}.xlsx")
        assert (values(reading, "dam_price"), next(iter(by_start(reading))), reading.currency) == (prices, first, "UAH")
    assert f"it has {hours} prices, but 2025-06-18 has 24 hours" in refusal(reply, day="2025-06-18")


def test_the_operators_day_comes_from_the_title_the_name_or_a_hint():
    titled = operator_day(24, title="Результати торгів на 18.06.2025")
    readings = [read(titled), read(operator_day(24), "dam_20250618 (1).xls"), read(operator_day(24), day="2025-06-18")]
    assert {str(reading.starts[0]) for reading in readings} == {"2025-06-17 21:00:00+00:00"}
    assert "it has hours, but no date" in refusal(operator_day(24))
    assert "2025-06-17 and 2025-06-18" in refusal(titled, name="2025-06-17.xls")


def test_the_operators_intraday_prices_are_not_taken_for_day_ahead_ones():
    intraday = operator_day(24, "Мінімальна ціна, грн/МВт.год")
    assert list(read(intraday, "18.06.2025.xls").frame) == ["idm_price"]
    assert list(read(operator_day(24), "IDM_18.06.2025.xls").frame) == ["idm_price"]
    assert "It has idm_price" in refusal(intraday, name="18.06.2025.xls", as_="dam_price")


def weather(offset=0, **hourly):
    times = ["2025-10-26T02:00", "2025-10-26T03:00", "2025-10-26T04:00"]
    return json.dumps(
        {"latitude": 50, "longitude": 31.5, "utc_offset_seconds": offset, "hourly": {"time": times, **hourly}}
    )


def test_open_meteo_has_one_offset_means_before_the_stamp_and_instants():
    content = weather(10_800, shortwave_radiation=[1, 2, 3], temperature_2m=[10, 12, 16], wind_speed_10m=[36] * 3)
    reading = read(content, timezone=KYIV)
    assert by_start(reading, "ghi_wm2") == {"10-25 22:00": 1, "10-25 23:00": 2, "10-26 00:00": 3}
    assert (values(reading, "temp_c"), values(reading, "wind_ms")) == ([10, 11, 14], [10] * 3)
    assert "222 km from the plant" in str(read(content, site=make_site()).notes[0])


def test_of_open_meteos_runs_only_one_from_before_gate_closure_is_read():
    runs = {"shortwave_radiation": [0] * 3, "shortwave_radiation_previous_day1": [1] * 3}
    assert "after gate closure" in refusal(weather(**runs))
    assert values(read(weather(**runs, shortwave_radiation_previous_day2=[2] * 3))) == [2] * 3


def test_open_meteos_csv_may_have_a_block_of_days_below_its_hours():
    text = (SAMPLES / "open_meteo.csv").read_text(encoding="utf-8")
    days = lines("", "time,temperature_2m_max (°C)", "2025-06-18,26", "2025-06-19,27")
    assert read(text + days).frame.equals(read(text).frame)
