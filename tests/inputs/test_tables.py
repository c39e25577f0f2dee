"""Tables as people save them: their text, headers, numbers and units."""

from datetime import datetime, time, timedelta

import pandas as pd
import pytest

from tests.inputs.making import KYIV, by_start, lines, read, refusal, values, workbook, zipped

ROWS = ["18.06.2025 10:00;1500,5", "18.06.2025 11:00;2500", "18.06.2025 12:00;1250,25"]
CLEAN = lines("Час;Генерація, кВт·год", *ROWS)
EXPECTED = {"06-18 07:00": 1.5005, "06-18 08:00": 2.5, "06-18 09:00": 1.25025}


def one_column(header, *cells, separator=";", **hints):
    rows = (f"2025-06-18T{hour:02}:00Z{separator}{cell}" for hour, cell in enumerate(cells))
    return lines(f"time{separator}{header}", *rows)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1251")),
        CLEAN.encode() + b"caf\xe9\n",
        CLEAN.replace("\n", "\r"),
        CLEAN.upper(),
        CLEAN.replace(";", "\t"),
        CLEAN.replace(";", "   "),
        CLEAN.replace(";", "|").replace(", кВт", " кВт"),
        CLEAN.replace("\n", ";\n") + ";;\n;;\n",
        CLEAN.replace("500", "\u00a0500"),
        "sep=;\n" + CLEAN,
        CLEAN + "Total 18.06.2025;5250,75",
        "```csv\n" + CLEAN + "```\n",
        lines("Звіт СЕС 9,5 МВт", "Створено;19.06.2025 08:00", "Потужність, МВт;9,5", "") + CLEAN,
        lines("Генерація, кВт·год", "Час;Значення", *ROWS),
        lines("Час;Генерація", ";кВт·год", *ROWS),
        lines("Час;Генерація", "дд.мм.рррр;кВт·год", *ROWS),
        lines("Час;Генерація", *(row + " кВт·год" for row in ROWS)),
        lines("Час;Значення;Одиниця", *(row + ";kWh" for row in ROWS)),
        lines("№;Час;кВт·год", *(f"{number};{row}" for number, row in enumerate(ROWS, 1))),
        CLEAN + lines("Разом;5250,75", ";5250,75", "", "1) Дані попередні", "Підпис;Головний інженер"),
        lines("Час;Генерація, кВт·год", ROWS[0], "Разом за ранок;1500,5", "Час;Генерація, кВт·год", *ROWS[1:]),
        lines("Час;Генерація, кВт·год", ROWS[2], ROWS[0], ROWS[1], ROWS[0]),
        lines("Генерація, кВт·год;Час", *(";".join(row.split(";")[::-1]) for row in ROWS)),
        lines(
            "Рік;Місяць;День;Година;кВт·год",
            "2025;6;18;10:00;1500,5",
            "2025;6;18;11:00;2500",
            "2025;6;18;12:00;1250,25",
        ),
        lines("date time kWh", *(row.replace(";", " ") for row in ROWS)),
        lines("time kWh", *(row.replace(";", " ") for row in ROWS)),
        zipped({"a.csv": lines("Час;кВт·год", *ROWS[:2]), "b.csv": lines("Час;кВт·год", ROWS[2]), "__MACOSX/a": "\0"}),
    ],
    ids=lambda content: "",
)
def test_a_table_reads_the_same_however_it_was_saved(content):
    assert by_start(read(content, as_="pv_mwh", timezone=KYIV)) == EXPECTED


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_a_workbook_is_read_from_all_sheets_that_hold_readings(kind):
    head, at = ["Час", "Генерація, кВт·год"], lambda hour: datetime(2025, 6, 18, hour)
    days = [["Дата", head[1]], *([datetime(2025, 6, day), 9000.0] for day in (16, 17, 18))]
    sheets = {
        "About": [["Notes"]],
        "Days": days,
        "A": [head, [at(10), 1500.5], [at(11), "2 500"]],
        "B": [head, [at(12), 1250.25]],
    }
    reading = read(workbook(sheets, kind), "misnamed.csv", timezone=KYIV)
    assert by_start(reading) == EXPECTED
    assert "misnamed.csv: Days is not read." in map(str, reading.notes)


def test_sheets_that_disagree_are_refused_until_one_is_named():
    content = workbook(
        {name: [["start", "pv_mwh"], ["2025-06-18T10:00Z", value]] for name, value in (("A", 1), ("B", 2))}
    )
    assert "--sheet" in refusal(content)
    assert values(read(content, sheet="b")) == [2]
    assert "only 'A', 'B'" in refusal(content, sheet="C")


def test_excel_times_of_day_end_with_24_00():
    import io

    import xlsxwriter

    for clock_format in ("hh:mm", "[h]:mm", "General"):
        content = io.BytesIO()
        with xlsxwriter.Workbook(content) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["Date", "Time", "dam_price"])
            for hour in (22, 23, 24):
                sheet.write_row(hour, 0, [45826, None, hour])
                sheet.write(hour, 1, hour / 24, book.add_format({"num_format": clock_format}))
        found = by_start(read(content.getvalue(), timezone="UTC"))
        assert found == {"06-18 21:00": 22, "06-18 22:00": 23, "06-18 23:00": 24}, clock_format


def test_parquet_keeps_the_zone_of_its_index():
    frame = pd.DataFrame({"pv_mwh": [1.0, None, 3.0]}, pd.date_range("2025-06-18 10:00", periods=3, freq="h", tz=KYIV))
    assert by_start(read(frame.to_parquet())) == {"06-18 07:00": 1, "06-18 09:00": 3}


@pytest.mark.parametrize(
    ("separator", "cells", "expected"),
    [
        (";", ["1.234,5", "12"], [1234.5, 12]),
        (";", ["4.800E+03", "0,5"], [4800, 0.5]),
        (";", ["1,234", "5"], [1.234, 5]),
        (";", ["1.234", "0.5"], [1.234, 0.5]),
        (",", ['"1,234"', '"2,345.5"'], [1234, 2345.5]),
        (",", ["1.234", "2"], [1.234, 2]),
        (";", ["−5,5", "1'200", "１２", "1,5E+03", "€7"], [-5.5, 1200, 12, 1500, 7]),
        (";", ["1", "", "n/a", "#N/A", "-", "NaN", "2"], [1, 2]),
    ],
)
def test_numbers(separator, cells, expected):
    assert values(read(one_column("dam_price", *cells, separator=separator))) == expected


@pytest.mark.parametrize(
    ("separator", "cells", "message"),
    [
        (",", ['"1,234"', "900"], "row 2, column 'dam_price': '1,234' may be 1.234 or 1234. Give --decimal"),
        (";", ["5.600", "900"], "--decimal"),
        (";", ["4,800", "3,900", "3750,5"], "--decimal"),
        (";", ["60", "2,050", "4,100", "80"], "--decimal"),
        (";", ["1", "about 5"], "row 3, column 'dam_price': 'about 5' is not a number"),
        (";", ["1", "inf"], "is not a number"),
        (";", ["1", "1e99"], "too large"),
        (";", ["12 34"], "is not a number"),
        (",", ["5600,5", "5400"], "row 2: '5' stands past the last header"),
        (",", ['"5600', "5400", "5300"], "row 2: a quote is never closed"),
    ],
)
def test_doubtful_numbers_are_refused(separator, cells, message):
    assert message in refusal(one_column("dam_price", *cells, separator=separator))


def test_the_decimal_hint_settles_a_doubt():
    assert values(read(one_column("dam_price", "5.600", "900"), decimal="comma")) == [5600, 900]


@pytest.mark.parametrize(
    ("header", "column", "expected"),
    [
        ("Energy (Wh)", "pv_mwh", 0.000_5),
        ("Energy (K Wh)", "pv_mwh", 0.5),
        ("YieldKWh", "pv_mwh", 0.5),
        ("Inverter 1 kWh", "pv_mwh", 0.5),
        ("Inverter 110 kW, kWh", "pv_mwh", 0.5),
        ("Energy / kWh", "pv_mwh", 0.5),
        ("kilowatt-hours", "pv_mwh", 0.5),
        ("А-, кВт∙год", "pv_mwh", 0.5),
        ("Відпуск, кВтгод", "pv_mwh", 0.5),
        ("Generation (actual)", "pv_mwh", 500),
        ("P, MW", "load_mwh", 500),
        ("Ціна, коп/кВт·год", "dam_price", 5000),
        ("price_uah_kwh", "dam_price", 500_000),
        ("Price per kWh", "dam_price", 500_000),
        ("Price (PLN)", "dam_price", 500),
        ("Irradiance (kW/m2)", "ghi_wm2", 500_000),
        ("Wind, km/h", "wind_ms", 500 / 3.6),
        ("T (°F)", "temp_c", 260),
    ],
)
def test_the_unit_comes_from_the_header(header, column, expected):
    assert values(read(one_column(header, 500), as_=column)) == [expected]


@pytest.mark.parametrize(
    "header", ["Energy (BTU)", "Energy, Gcal", "Q, kvarh", "Yield (kWh/kWp)", "E [furlongs]", "EUR/MWh"]
)
def test_an_unknown_unit_is_refused_until_it_is_given(header):
    assert "--unit" in refusal(one_column(header, 500), as_="pv_mwh")
    assert values(read(one_column(header, 500), as_="pv_mwh", unit="kWh")) == [0.5]


def test_power_becomes_energy_over_its_period():
    content = lines("time,kW", "2025-06-18T10:00Z,400", "2025-06-18T10:15Z,800")
    assert values(read(content, as_="load_mwh")) == [0.1, 0.2]


def test_two_likely_columns_are_refused_until_one_is_named():
    content = one_column("Import kWh;Export kWh;Voltage (V)", "1000;2000;400")
    assert "'Import kWh' or 'Export kWh'. Name the one" in refusal(content, as_="pv_mwh")
    assert "Name the one" in refusal(one_column("Generation kWh;Export kWh", "2000;1900"), as_="pv_mwh")
    both = read(content, as_=["pv_mwh", "load_mwh"], column=["export", "IMPORT KWH"])
    assert both.frame.iloc[0].to_dict() == {"pv_mwh": 2, "load_mwh": 1}
    assert "'Voltage (V)'" in refusal(content, as_="pv_mwh", column="Output")


@pytest.mark.parametrize(("price", "message"), [("", "'price' has no values"), ("about 5", "is not a number")])
def test_a_spoilt_column_is_not_replaced_by_its_neighbour(price, message):
    assert message in refusal(one_column("price;volume", f"{price};3000"), as_="dam_price")


def test_a_column_that_says_what_it_is_is_not_taken_for_another():
    assert "It has load_mwh" in refusal(one_column("load_mwh", 1), as_="pv_mwh")
    assert "'MWh' is not a known unit of dam_price" in refusal(one_column("Volume (MWh)", 1), as_="dam_price")
    assert "--as COLUMN" in refusal(one_column("Planned generation, kWh", 1))


def test_a_misspelt_plain_column_is_pointed_out():
    reading = read(lines("start,pv_mwh,dam_prise,comment", "2025-06-18T10:00Z,1,2,fine"))
    assert list(map(str, reading.notes)) == [
        "file.csv: dam_prise is not read. Was dam_price meant?",
        "file.csv: comment is not read.",
    ]


def test_columns_that_a_hint_leaves_out_are_named():
    reading = read(
        lines("t;kWh;Volts;Amps", "18.06.2025 10:00;1;230;4", "18.06.2025 11:00;2;231;8"),
        timezone="UTC",
        as_="load_mwh",
        column="kWh",
    )
    assert list(map(str, reading.notes)) == ["file.csv: these columns are not read: 'Volts', 'Amps'."]


def test_a_value_without_a_time_is_refused():
    assert "row 3: the time is missing" in refusal(lines("t;kWh", ROWS[0], ";7", ROWS[2]), as_="pv_mwh")
    assert "row 4: '31.06.2025 12:00' is not a date" in refusal(CLEAN.replace("18.06.2025 12", "31.06.2025 12"))


def test_a_spoilt_time_in_the_first_or_last_row_does_not_pass_unseen():
    assert "row 2: 'yesterday' is not a date" in refusal(lines("time;kWh", "yesterday;7", *ROWS), as_="pv_mwh")
    assert "row 5 has a value but no time" in str(*read(CLEAN + "tomorrow;7", timezone=KYIV).notes)
    assert "row 2: 'a' is not a date" in refusal(lines("start,pv_mwh", "a,1", "b,2"))


def test_a_grid_has_its_unit_beside_it_and_no_more_cells_than_hours():
    header = "Unit,Date," + ",".join(map(str, range(1, 25)))
    assert values(read(lines(header, "kWh,2025-06-18" + ",500" * 24), as_="pv_mwh", timezone=KYIV)) == [0.5] * 24
    assert "past the last header" in refusal(lines(header, "kWh,2025-06-18" + ",500" * 25), as_="pv_mwh")


def test_two_values_for_one_period_are_refused_unless_they_have_issue_times():
    assert "row 5: 2025-06-18 10:00 (Europe/Kyiv) comes twice" in refusal(CLEAN + "18.06.2025 10:00;7", timezone=KYIV)
    issues = ["2025-06-18T10:00Z,2025-06-17T18:00Z,2", "2025-06-18T10:00Z,2025-06-17T06:00Z,1"]
    reading = read(lines("start,issued_at,pv_forecast_mwh", *issues))
    assert (list(reading.issued_at.hour), values(reading)) == ([6, 18], [2])


def test_a_grid_reads_either_way_up():
    hours, prices = list(range(1, 25)), [[100.0 * day + hour for hour in range(24)] for day in (1, 2)]
    by_rows = [
        ["Ціна, грн/МВт·год"],
        ["Дата", *hours, "Середня"],
        ["18.06.2025", *prices[0], 1],
        ["19.06.2025", *prices[1], 1],
    ]
    by_columns = [["Година", datetime(2025, 6, 18), datetime(2025, 6, 19)], *zip(hours, *prices, strict=True)]
    for rows in (by_rows, by_columns):
        reading = read(workbook({"Prices": rows}), as_="dam_price", timezone=KYIV)
        assert (values(reading), str(reading.starts[0])) == (prices[0] + prices[1], "2025-06-17 21:00:00+00:00")


def hourly(header, totals):
    first = datetime.combine(datetime(2025, 6, 18), time())
    return lines(
        f'time,"{header}"', *(f"{first + timedelta(hours=n):%FT%R}Z,{total}" for n, total in enumerate(totals))
    )


DAY = [0] * 6 + [1, 3, 4, 6, 8, 9, 9, 8, 7, 4, 2, 1] + [0] * 6


def running(energy, first=0):
    return [first + sum(energy[:hour]) for hour in range(len(energy) + 1)]


@pytest.mark.parametrize(("header", "first"), [("Total yield (MWh)", 0), ("Покази, МВт·год", 7000), ("MWh", 0)])
def test_a_running_total_becomes_energy_per_period(header, first):
    assert values(read(hourly(header, running(DAY * 2, first)), as_="pv_mwh")) == DAY * 2


def test_a_total_that_starts_again_each_night_loses_nothing():
    assert values(read(hourly("Yield today (MWh)", running(DAY)[:-1] * 2), as_="pv_mwh")) == (DAY * 2)[:-1]


def test_a_gap_or_a_dropout_in_a_total_leaves_its_periods_missing():
    reading = read(hourly("MWh", [100, 101, "", 106, 110, 0, 121, 127]), as_="pv_mwh", counter=True)
    assert by_start(reading) == {"06-18 00:00": 1, "06-18 03:00": 4, "06-18 06:00": 6}
    assert "falls back in row 7" in str(reading.notes[0])


def test_a_rising_morning_is_not_a_running_total_and_a_doubtful_one_is_asked_about():
    assert values(read(hourly("Energy (MWh)", DAY[:12]), as_="pv_mwh")) == DAY[:12]
    doubtful = hourly("Energy (MWh)", running(DAY[:16], 7000))
    assert "--counter" in refusal(doubtful, as_="pv_mwh")
    assert values(read(doubtful, as_="pv_mwh", counter=True)) == DAY[:16]
