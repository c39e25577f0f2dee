"""Files with several series in one table or sheet, and the ways in which exchanges write them."""

import json
from datetime import date, timedelta

import pandas as pd
import pytest

from sunbid.inputs.read import NotPublishedError
from tests.inputs.making import KYIV, lines, read, refusal, values, workbook

ROME = "Europe/Rome"
HOURS = range(1, 25)
ORDINARY, SPRING, AUTUMN = "2025-08-19", "2025-03-30", "2025-10-26"


def periods(day, minutes=60, zone=ROME):
    end = pd.Timestamp(day) + timedelta(1)
    return pd.date_range(day, end, freq=f"{minutes}min", tz=zone, inclusive="left")


def text(rows, separator=";"):
    return lines(*(separator.join(map(str, row)) for row in rows))


@pytest.mark.parametrize("day", [ORDINARY, SPRING, AUTUMN])
@pytest.mark.parametrize("by_zone", [False, True])
def test_a_row_for_each_zone(day, by_zone):
    starts = periods(day, 15)
    rows = [
        [zone, f"{start:%d.%m.%Y}", f"{start:%H:%M}", 7, base + n]
        for n, start in enumerate(starts)
        for zone, base in (("NORD", 100), ("SUD", 300), ("Centro Sud", 500))
    ]
    content = text(
        [
            ["Zona", "Data", "Ora", "Volume (MWh)", "Prezzo (€/MWh)"],
            *(sorted(rows, key=lambda row: row[0]) if by_zone else rows),
        ]
    )
    reading = read(content, as_="dam_price", column="sud", timezone=ROME)
    assert (list(reading.starts), values(reading)) == (list(starts), [300 + n for n in range(len(starts))])
    assert "'SUD Prezzo (€/MWh)'" in refusal(content, as_="dam_price", timezone=ROME)


def test_a_row_for_each_meter_and_direction_keeps_each_ones_unit():
    kinds = [(11, "Import", 1, "kWh"), (11, "Export", 2, "kWh"), (12, "Import", 3, "Wh"), (12, "Export", 4, "MWh")]
    rows = [[start.isoformat(), *kind] for start in periods(ORDINARY) for kind in kinds]
    content = text([["Time", "Meter ID", "Direction", "Value", "Unit"], *rows])
    reading = read(content, as_=("import_mwh", "export_mwh"), column=("12 Import", "12 Export"))
    assert (values(reading, "import_mwh"), values(reading, "export_mwh")) == ([3e-6] * 24, [4] * 24)


def test_a_bad_cell_of_a_later_series_is_named_by_its_own_row():
    rows = [[start.isoformat(), zone, 5] for zone in "AB" for start in periods(ORDINARY)]
    rows[30][2] = "five"
    assert "row 32, column 'B Price'" in refusal(text([["Time", "Zone", "Price"], *rows]), as_="dam_price", column="B")


def test_plain_names_as_labels_need_no_hints():
    rows = [[start.isoformat(), *pair] for start in periods(ORDINARY) for pair in (("pv_mwh", 1), ("load_mwh", 2))]
    reading = read(text([["start", "variable", "value"], *rows]))
    assert (values(reading, "pv_mwh"), values(reading, "load_mwh")) == ([1] * 24, [2] * 24)


def grid(title, days, base, across=False):
    rows = [["Date", *HOURS], *([day, *(base + hour for hour in HOURS)] for day in days)]
    return [[title], *(map(list, zip(*rows, strict=True)) if across else rows), []]


@pytest.mark.parametrize("across", [False, True])
@pytest.mark.parametrize(
    ("prices", "volumes"), [("Prices (EUR/MWh)", "Volumes (MWh)"), ("Ціни, грн/МВт·год", "Обсяги"), ("Price", "MW")]
)
def test_prices_and_volumes_on_one_sheet_in_either_order(prices, volumes, across):
    days = ["01.02.2025", "02.02.2025"]
    blocks = grid(prices, days, 100, across), grid(volumes, days, 900, across)
    for one, other in (blocks, blocks[::-1]):
        assert values(read(text(one + other), as_="dam_price", timezone=ROME)) == [*range(101, 125)] * 2


def test_a_grid_of_volumes_is_never_read_as_prices():
    volumes = grid("Traded (MWh)", [ORDINARY], 900)
    assert "'MWh' is not a known unit of dam_price" in refusal(text(volumes), as_="dam_price", timezone=ROME)
    book = workbook({"A": volumes, "B": grid("Prices", [ORDINARY], 100)})
    assert values(read(book, as_="dam_price", timezone=ROME)) == [*range(101, 125)]


def test_two_grids_of_prices_are_chosen_between_by_title():
    content = text(grid("North, EUR/MWh", [ORDINARY], 100) + grid("South, EUR/MWh", [ORDINARY], 200))
    assert "--column" in refusal(content, as_="dam_price", timezone=ROME)
    assert values(read(content, as_="dam_price", column="South", timezone=ROME)) == [*range(201, 225)]


def test_grids_of_several_months_each_take_their_own():
    content = text(grid("January 2025, kWh", [1, 2], 0) + grid("February 2025, kWh", [1, 2], 0))
    reading = read(content, as_="load_mwh", timezone="UTC")
    assert [f"{start:%m-%d}" for start in reading.starts[::24]] == ["01-01", "01-02", "02-01", "02-02"]


def days_across(title, days, merged=False):
    rows = [[title], ["Hours", "", *days]]
    for hour in HOURS:
        rows += [
            [f"H{hour}", "MWh", *[900] * len(days)],
            ["" if merged else f"H{hour}", "EUR/MWh", *[hour] * len(days)],
        ]
    return rows


@pytest.mark.parametrize(
    ("title", "days", "first"),
    [
        ("2025-03-05", ["Mon 03/03", "Tue 04/03", "Wed 05/03"], "2025-03-03"),
        ("Results 2025", ["03/04", "03/05", "03/06"], "2025-03-04"),
        ("02.01.2025", ["Di 31.12.", "Mi 01.01.", "Do 02.01."], "2024-12-31"),
        ("2025-01-01", ["29 Dec", "30 Dec", "31 Dec"], "2024-12-29"),
        ("2024", ["ср 28.02", "чт 29.02", "пт 01.03"], "2024-02-28"),
        ("", ["2025-06-03", "2025-06-02", "2025-06-01"], "2025-06-01"),
    ],
)
def test_days_across_with_rows_of_prices_and_volumes(title, days, first):
    for content in (text(days_across(title, days)), workbook({"A": days_across(title, days, merged=True)})):
        reading = read(content, as_="dam_price", timezone=ROME)
        assert (reading.starts[0], values(reading)) == (pd.Timestamp(first, tz=ROME), [*HOURS] * 3)
        assert reading.currency == "EUR"


def test_dates_with_no_year_are_not_guessed():
    hints = {"as_": "dam_price", "timezone": ROME}
    assert "--year" in refusal(text(days_across("", ["Mon 03/03", "Tue 04/03"])), **hints)
    assert "no days of 2024" in refusal(text(days_across("2024", ["Mon 03/03", "Tue 04/03"])), **hints)
    new_year = text(days_across("2025", ["31/12", "01/01"]))
    assert "several days" in refusal(new_year, **hints)
    assert read(new_year, day=date(2025, 1, 1), **hints).starts[0] == pd.Timestamp("2024-12-31", tz=ROME)


@pytest.mark.parametrize("day", [ORDINARY, SPRING, AUTUMN])
@pytest.mark.parametrize("arrow", [" -> ", "→", " => ", " bis ", "~"])
def test_periods_written_with_an_arrow(day, arrow):
    starts = periods(day, 15)
    rows = [
        [f"{at:%d/%m/%Y}", f"{at:%H:%M}{arrow}{at + timedelta(minutes=15):%H:%M}", n] for n, at in enumerate(starts)
    ]
    reading = read(text([["Day", "Quarter", "Price"], *rows]), as_="imbalance_price", timezone=ROME)
    assert (list(reading.starts), values(reading)) == (list(starts), list(range(len(starts))))


@pytest.mark.parametrize(
    ("row", "around"),
    [
        ("<R><Data>20251026</Data><Ora>{0}</Ora><Prezzo>{0},5</Prezzo></R>", "<Table>{}</Table>"),
        ('<R date="2025-10-26" hour="{0}" price="{0}.5"/>', '<a:Set xmlns:a="u" xmlns="v"><Rows>{}</Rows></a:Set>'),
        ('<R><Hour>{0}</Hour><Price unit="EUR/MWh">{0}.5</Price></R>', '<Set><Day date="2025-10-26">{}</Day></Set>'),
    ],
)
def test_a_flat_table_as_xml(row, around):
    content = around.format("".join(row.format(hour) for hour in range(1, 26)))
    reading = read(content, "a.xml", as_="dam_price", timezone=ROME)
    assert (list(reading.starts), values(reading)) == (list(periods(AUTUMN)), [n + 0.5 for n in range(1, 26)])


def test_xml_with_no_table_is_refused():
    assert "this XML holds no list of times and values" in refusal("<Reply><Status>ok</Status></Reply>")


def api_day(day, hours, zone="10Y1001C--000182", base=10):
    return {
        "zone_eic": zone,
        "trade_day": day,
        "data": [{"period": str(n), "price": f"{base + n}.00"} for n in range(1, hours + 1)],
    }


@pytest.mark.parametrize(("day", "hours"), [(ORDINARY, 24), (SPRING, 23), (AUTUMN, 25)])
def test_the_market_operators_api(day, hours):
    reading = read(json.dumps([api_day(day, hours)]), "reply.json")
    assert (list(reading.starts), reading.currency) == (list(periods(day, zone=KYIV)), "UAH")
    assert values(reading, "dam_price") == list(range(11, 11 + hours))


def test_the_market_operators_api_with_two_zones_or_no_prices():
    reply = json.dumps([api_day("19.08.2025", 24), api_day("19.08.2025", 24, "10YUA-WEPS-----0", 50)])
    assert "--column" in refusal(reply)
    assert values(read(reply, column="10YUA-WEPS-----0")) == list(range(51, 75))
    for empty in ([], [api_day(ORDINARY, 0)]):
        with pytest.raises(NotPublishedError):
            read(json.dumps(empty))
