"""Exports of grid operators' portals, inverters and weather services, in other languages and orders."""

from datetime import datetime, timedelta

import pytest

from sunbid.common.columns import COLUMNS
from sunbid.common.errors import InputError
from sunbid.site.hints import Hints
from tests.helpers import make_site
from tests.inputs.making import KYIV, by_start, lines, plain, read, refusal, values, workbook

KWH = [1500, 2500, 1250, 500, 750, 3000]
STARTS = [datetime(2025, 6, 18, 23) + timedelta(minutes=15 * number) for number in range(6)]
EXPECTED = {f"{start - timedelta(hours=3):%m-%d %H:%M}": kwh / 1000 for start, kwh in zip(STARTS, KWH, strict=True)}


def table(header, row, *above):
    """In `row`, `s` is a quarter-hour's start, `e` its end, and `v` its kWh."""
    step = timedelta(minutes=15)
    rows = (row.format(s=s, e=s + step, v=v, wh=v * 1000, kw=v * 4) for s, v in zip(STARTS, KWH, strict=True))
    return lines(*above, header, *rows)


def in_one_cell(text, tail=""):
    return lines(*('"' + line.replace('"', '""') + '"' + tail for line in text.splitlines()))


def newest_first(text):
    header, *rows = text.splitlines()
    return lines(header, *rows[::-1])


QUOTED = table('time,"Energy, kWh"', '{s},"{v}"')
FROM_TO = table("Od;Do;Zużycie [kWh]", "{s};{e};{v}")
PORTALS = {
    "unit column": table("Zeit;Menge;Einheit;Status", "{s};{v};KWH;W"),
    "unit column in words": table("Anlage;Zeit;Menge;Maßeinheit", "10004711;{s};{v};Kilowattstunden"),
    "unit column first": table("Jednostka;Czas;Wartość", "Wh;{s};{wh}"),
    "unit column of power": table("Horodate,Valeur,", "{s},{kw},kW"),
    "unit column in any words": table("Час;Обсяг;У чому", "{s};{v};кВт·год"),
    "unit column after a reading's": table("t;Energy (kWh);Grid;u", "{s};{v};x;Wh"),
    "from and to": FROM_TO,
    "from and to, newest first": newest_first(FROM_TO),
    "to before from": table("Loppu;Alku;kWh", "{e};{s};{v}"),
    "from and to as clocks": table("Dátum;Tól;Ig;kWh", "{s:%d.%m.%Y};{s:%H:%M};{e:%H:%M};{v}"),
    "to a second early": table("Van;Tot;kWh", "{s};{e};{v}").replace("23:15:00;1", "23:14:59;1"),
    "an end alone": table("Datum bis;kWh", "{e};{v}"),
    "four columns": table(
        "Fecha A;Hora A;Fecha B;Hora B;kWh",
        "{s:%d.%m.%Y};{s:%H:%M};{e:%d.%m.%Y};{e:%H:%M};{v}",
        "Punto;Desde;Hasta;Desde;Hasta",
        "ES01;18.06.2025;19.06.2025;00:00;00:00",
    ),
    "four columns, ends first": table("a;b;c;d;kWh", "{e:%F};{s:%F};{e:%H:%M};{s:%H:%M};{v}"),
    "dotted with PM": table("Time period;Power [kW]", "{s:%m/%d/%Y %I.%M %p};{kw}"),
    "dotted": table("Aika;kWh", "{s:%d.%m.%Y %H.%M};{v}"),
    "dotted with seconds": table("Data,kWh", "{s:%Y-%m-%d %H.%M.%S},{v}"),
    "dotted apart": table("Dato;Klokken;kWh", "{s:%d-%m-%Y};{s:%H.%M};{v}"),
    "dotted apart with seconds": table("Dato;Tid;kWh", "{s:%d-%m-%Y};{s:%H.%M.%S};{v}"),
    "dotted ranges": table("Date;Interval;kWh", "{s:%F};{s:%H.%M}-{e:%H.%M};{v}"),
    "dotted p.m.": table("Date;Time;kWh", "{s:%F};{s:%I.%M %p};{v}").replace("PM", "p.m.").replace("AM", "a.m."),
    "dotted ranges with dates": table("Aika;kWh", "{s:%d.%m.%Y %H.%M} - {e:%d.%m.%Y %H.%M};{v}"),
    "dotted after a word": table("Aika;kWh", "{s.day}.6.2025 klo {s.hour}.{s:%M};{v}"),
    "hours and minutes run together": table("Year;Month;Day;Time;kWh", "{s:%Y;%m;%d;%H%M};{v}"),
    "French hours": table("Jour;Heure;kWh", "{s:%d/%m/%Y};{s:%Hh%M};{v}"),
    "a zone's name and offset": table("date;kWh", "{s} EEST+0300;{v}"),
    "each line in one cell": in_one_cell(QUOTED),
    "each line in one cell, and empty ones": in_one_cell(QUOTED, ";;").replace("\n", "\r\n"),
    "semicolons in one cell": in_one_cell(table("time;kWh", "{s};{v},0")),
    "each line in a workbook's cell": workbook({"A": [[line] for line in QUOTED.splitlines()]}),
    "split": table("YEAR,MO,DY,HR,MN,E", "{s:%Y,%m,%d,%H,%M},{v}", "-BEGIN-", "E   Energy (kWh)", "P   Power (kW)"),
    "split, day first": table("Tag;Monat;Jahr;Stunde;Minute;kWh", "{s.day};{s.month};{s.year};{s.hour};{s.minute};{v}"),
    "split by spaces": table("YYYY MM DD hh mm kWh", "{s:%Y %m %d %H %M} {v}"),
    "split in another language": table("Vuosi;Kk;Pv;Klo;kWh", "{s:%Y;%m;%d;%H:%M};{v}"),
    "split with the month's name": table("Year,Month,Day,Time,kWh", "{s:%Y,%B,%d,%H:%M},{v}"),
    "a date, an hour and a minute": table("Date,Hour,Min,kWh", "{s:%F,%H,%M},{v}"),
    "numbered days": table("Число;Час;кВт·год", "{s.day};{s:%H:%M};{v}", "Звіт за червень 2025 року"),
}


@pytest.mark.parametrize("kind", PORTALS)
def test_a_portals_export_reads_as_the_same_quarter_hours(kind):
    assert by_start(read(PORTALS[kind], as_="load_mwh", timezone=KYIV)) == EXPECTED


@pytest.mark.parametrize("row", ["{s};{v};kWh;{wh};Wh", "{s};kWh;{v};Wh;{wh}"])
def test_each_value_takes_the_unit_on_its_own_side(row):
    content = table(row.format(s="time", v="A", wh="B").replace("kWh", "u").replace("Wh", "v"), row)
    for column in "AB":
        assert by_start(read(content, as_="load_mwh", column=column, timezone=KYIV)) == EXPECTED


def test_a_column_of_units_that_do_not_fit_or_do_not_agree_is_refused():
    assert "'kvarh' is not a known unit" in refusal(table("t;x;y", "{s}Z;{v};kvarh"), as_="load_mwh")
    assert "'Einh' is not a known unit" in refusal(table("t;x;Einheit", "{s}Z;{v};Einh"), as_="load_mwh")
    assert "its name says MWh, but 'kWh'" in refusal(table("t;load_mwh;y", "{s}Z;{v};kWh"))
    assert "'mj' is not a known unit" in refusal(table("t;G", "{s}Z;{v}", "G Sunshine (MJ/hr)"), as_="ghi_wm2")
    mixed = table("t;x;y", "{s}Z;{v};kWh").replace("kWh", "Wh", 1)
    assert "it has both 'Wh' and 'kWh'" in refusal(mixed, as_="load_mwh")


@pytest.mark.parametrize(
    ("footer", "mwh"), [("All values in kWh", 0.5), ("Одиниця;кВт·год", 0.5), ("Plant of 900 kW", 500), ("End", 500)]
)
def test_a_note_below_the_table_gives_the_unit(footer, mwh):
    content = lines("t;x", "2025-06-18T10:00Z;500", "2025-06-18T11:00Z;500", footer)
    assert values(read(content, as_="load_mwh")) == [mwh, mwh]


def test_a_price_takes_its_unit_and_currency_from_beside_it():
    reading = read(lines("t;Preis;Einheit", "2025-06-18T10:00Z;0,12;EUR/kWh"), as_="dam_price")
    assert (values(reading), reading.currency) == ([120], "EUR")


OBEYED = [
    (table("a;b;c;kWh", "{e};{s};{s:%Y-%m-%d} 08:00;{v}"), {"time_column": "b"}),
    (FROM_TO, {"time_column": "Do"}),
    (FROM_TO, {"time_column": "Do", "stamps": "end"}),
    (FROM_TO, {"time_column": ["Do", "Od"]}),
    (table("saved;a;b;kWh", "2025-07-01 09:00;{s:%F};{s:%H:%M};{v}"), {"time_column": ["a", "b"]}),
    (table("m;h;d;n;y;kWh", "{s:%M;%H;%d;%m;%Y};{v}"), {"time_column": ["y", "n", "d", "column 2", "m"]}),
    (table("a;b;c;kWh", "{s:%d;%H;%M};{v}"), {"time_column": ["a", "b", "c"], "month": "2025-06"}),
    (table("t;x", "{s};{v}", *(f"2025-01-01 0{n}:00;{n}" for n in range(9))), {"header_row": 10, "unit": "kWh"}),
    (table("t;x\n;kWh\n;4711", "{s};{v}"), {"header_row": 1, "column": "x"}),
    (table("", "{s};7;{v}"), {"header_row": 0, "column": "column 3", "unit": "kWh"}),
    (table("t|a;b|kWh", "{s}|x;y|{v}"), {"separator": "bar"}),
    (table("time,note", "{s},fine,{v}"), {"column": "column 3", "unit": "kWh", "decimal": "point"}),
]


@pytest.mark.parametrize(("content", "hints"), OBEYED, ids=lambda value: " ".join(value) * isinstance(value, dict))
def test_named_rows_and_columns_are_obeyed(content, hints):
    assert by_start(read(content, as_="load_mwh", timezone=KYIV, **hints)) == EXPECTED


def test_the_same_names_serve_as_flags_and_in_the_site_file(cli, tmp_path):
    path = tmp_path / "meter.csv"
    path.write_text(table("saved;a;b;x;y", "2025-07-01 09:00;{s:%F};{s:%H:%M};7;{v}", "1;2;3;4;5"))
    flags = ["--header-row", 2, "--time-column", "a", "--time-column", "b", "--column", "y", "--unit", "kWh"]
    assert by_start(read(cli("convert", path, "--as", "load_mwh", "--timezone", KYIV, *flags).out)) == EXPECTED
    keys = {"as": "load_mwh", "header_row": 2, "time_column": ["a", "b"], "column": "y", "unit": "kWh"}
    site = make_site(files=[{"pattern": "meter*", **keys}])
    assert by_start(read(path.read_bytes(), site=site, **site.files[0].model_dump(exclude={"pattern"}))) == EXPECTED


def test_one_time_column_is_stored_as_the_first_release_stored_it():
    assert Hints(time_column="a").model_dump_json(exclude_defaults=True) == '{"time_column":"a"}'


@pytest.mark.parametrize(
    ("content", "hints", "asked"),
    [
        (table("t;a;b", "{s}Z;1;{v}"), {"as_": "pv_mwh"}, {"column": ("a", "b")}),
        (table("t;a;a", "{s}Z;1;{v}"), {"as_": "pv_mwh"}, {"column": ("column 2", "column 3")}),
        (table("t;pv_mwh", "{s};1"), {}, {"timezone": ()}),
        (lines("t;pv_mwh", "01/02/2025 10:00Z;1"), {}, {"dates": ("day-first", "month-first")}),
        (lines("a;b", "3;1", "5;2"), {}, {"time_column": ("a", "b"), "header_row": ()}),
        (
            workbook({name: [["start", "pv_mwh"], ["2025-06-18T10:00Z", ord(name)]] for name in "AB"}),
            {},
            {"sheet": ("A", "B")},
        ),
    ],
    ids=lambda value: "",
)
def test_a_refusal_carries_its_questions_and_each_choice_settles_one(content, hints, asked):
    with pytest.raises(InputError) as refused:
        read(content, **hints)
    assert {question.key: question.choices for question in refused.value.questions} == asked
    if len(asked) == 1:
        [(key, choices)] = asked.items()
        assert all(len(read(content, **hints, **{key: choice}).frame) for choice in choices)


def opening_blank(header, row, hours=24):
    totals = [5000 + sum(range(hour + 1)) for hour in range(hours + 1)]
    first = datetime(2025, 6, 18)
    rows = (row.format(t=first + timedelta(hours=n), total=total, v=n or "") for n, total in enumerate(totals))
    return lines(header, *rows)


@pytest.mark.parametrize("arrange", [str, newest_first])
@pytest.mark.parametrize("hours", [24, 9])
def test_a_meters_total_shows_that_a_blank_opening_row_is_followed_by_end_stamps(arrange, hours):
    content = arrange(opening_blank("t;Stand;Menge", "{t}Z;{total};{v}", hours))
    found = by_start(read(content, as_="load_mwh", column="Menge"))
    assert found == {f"06-18 {hour:02}:00": hour + 1 for hour in range(hours)}


def test_so_does_a_total_beside_a_zero_that_opens_whole_days():
    content = opening_blank("t;Stand;Menge", "{t}Z;{total};{v}").replace("5000;", "5000;0")
    assert by_start(read(content, as_="load_mwh", column="Menge", counter=False))["06-18 23:00"] == 24


def test_a_blank_opening_row_with_no_total_beside_it_is_asked_about():
    content = opening_blank("t;Menge", "{t}Z;{v}")
    assert "--stamps end" in refusal(content, as_="load_mwh")
    assert next(iter(by_start(read(content, as_="load_mwh", stamps="end")))) == "06-18 00:00"


def test_minus_999_is_missing_unless_it_can_be_real():
    def column(name, *cells, header="x"):
        rows = (f"2025-06-18T0{hour}:00Z,{cell}" for hour, cell in enumerate(cells))
        return values(read(lines(f"{'time' if header == 'x' else 'start'},{header}", *rows), as_=name))

    assert column("temp_c", -5, -999, "-9999.0", 3) == [-5, 3]
    assert column("dam_price", 50, -999) == [50]
    assert column("imbalance_price", -700, -999) == [-700, -999]
    assert column("imbalance_price", 50, -999, header="imbalance_price") == [50, -999]


def charge(header, *cells):
    return lines(f"time;{header}", *(f"2025-06-18T0{hour}:00Z;{cell}" for hour, cell in enumerate(cells)))


@pytest.mark.parametrize(
    ("content", "hints"),
    [
        (charge("SoC (%)", 10, 55), {}),
        (charge("soc_pct", 10, 55), {}),
        (charge("Рівень заряду, %", 10, 55), {}),
        (charge("stored_mwh (%)", 10, 55), {}),
        (charge("Battery", "10%", "55 %"), {"as_": "stored_mwh"}),
        (charge("Charge kWh;Battery SOC(%);SOH(%)", "1;10;99", "2;55;99"), {"as_": "stored_mwh"}),
        (charge("x", 10, 55), {"as_": "stored_mwh", "unit": "%"}),
        (charge("SoC, %", "0,1", "0,55"), {"unit": "share"}),
    ],
    ids=lambda value: "",
)
def test_a_charge_in_per_cent_is_a_share_of_the_battery(content, hints):
    site = make_site()
    assert values(read(content, site=site, **hints), "stored_mwh") == [
        share * site.battery.energy_mwh for share in (0.1, 0.55)
    ]


def test_a_charge_in_per_cent_needs_a_site_and_is_not_confused_with_a_share():
    assert "--site" in refusal(charge("SoC (%)", 10, 55))
    assert "--unit share" in refusal(charge("SoC (%)", "0,1", "0,55"), site=make_site())


def test_power_of_the_system_stays_power():
    content = lines("time,Demand (GW)", "2025-06-18T10:00Z,12", "2025-06-18T10:15Z,13")
    assert values(read(content, as_="system_load_forecast_mw")) == [12_000, 13_000]
    assert values(read(content, as_="system_load_forecast_mw", unit="MWh")) == [48, 52]


DAYLIGHT = dict(zip(range(7, 19), [1, 2, 3, 4, 5, 6, 6, 5, 4, 3, 2, 1], strict=True))


def inverter(output=DAYLIGHT, blank_rows=True):
    hours = range(24) if blank_rows else output
    return lines("Час;Генерація, МВт·год", *(f"01.04.2026 {hour}:00;{output.get(hour, '')}" for hour in hours))


@pytest.mark.parametrize("blank_rows", [True, False])
def test_a_night_that_is_blank_or_left_out_is_zero_where_a_site_shows_the_sun(blank_rows):
    content = inverter(blank_rows=blank_rows)
    assert values(read(content, site=make_site())) == [0] * 7 + list(DAYLIGHT.values()) + [0] * 5
    assert values(read(content, timezone=KYIV)) == list(DAYLIGHT.values())


def test_blank_daylight_the_evening_to_come_and_a_corrections_night_stay_missing():
    def hours(content):
        return read(content, site=make_site()).starts.tz_convert(KYIV).hour.tolist()

    assert set(range(24)) - set(hours(inverter({h: v for h, v in DAYLIGHT.items() if h not in (7, 12)}))) == {7, 12}
    assert hours(inverter({hour: DAYLIGHT[hour] for hour in range(7, 13)})) == list(range(13))
    assert hours(inverter({hour: DAYLIGHT[hour] for hour in range(11, 19)})) == list(range(11, 24))
    assert hours(inverter({18: 1})) == [18]
    assert hours(plain("2026-04-01 05:00", pv_mwh=[None, None, *DAYLIGHT.values()])) == list(range(5, 19))


def test_a_day_with_a_blank_night_settles(cli, tmp_path):
    assert cli("init", tmp_path).code == 0
    (tmp_path / "inbox").mkdir(exist_ok=True)
    (tmp_path / "inbox" / "inverter.csv").write_text(inverter(), encoding="utf-8")
    (tmp_path / "inbox" / "prices.csv").write_text(
        plain("2026-03-30", dam_price=[3000] * 72, imbalance_price=[900] * 72)
    )
    span = ("--from", "2026-04-01", "--to", "2026-04-01", "--strategy", "no-battery", "--out", tmp_path / "out")
    assert cli("backtest", tmp_path, *span, "--json").json["days_settled"] == 1


def grid_meter(header):
    return lines(f"time;{header}", "2025-06-18T10:00Z;2000" + ";500" * header.count(";"))


@pytest.mark.parametrize(
    "header", ["Grid export kWh;Grid import kWh", "Віддача, кВт·год;Прийом, кВт·год", "Feed-in (kWh);Bezug (kWh)"]
)
def test_export_and_import_are_known_by_their_usual_headers(header):
    both = {"export_mwh": 2, "import_mwh": 0.5}
    assert read(grid_meter(header)).frame.iloc[0].to_dict() == both
    assert read(grid_meter(header), as_=["import_mwh", "export_mwh"]).frame.iloc[0].to_dict() == both


def test_export_and_import_may_still_stand_for_output_and_load():
    assert values(read(grid_meter("Віддача, кВт·год"), as_="pv_mwh")) == [2]
    assert values(read(grid_meter("Import MWh"), as_="load_mwh")) == [2000]
    assert "It has export_mwh" in refusal(grid_meter("export_mwh"), as_="load_mwh")
    assert "Name the one" in refusal(grid_meter("Generation kWh;Export kWh"))
    assert "--as COLUMN" in refusal(grid_meter("Inverter 1 kWh;Export kWh"))


@pytest.mark.parametrize("column", COLUMNS)
def test_every_plain_column_is_read_by_its_name_and_by_a_hint(column):
    assert values(read(grid_meter(column)), column) == [2000]
    assert values(read(grid_meter("x"), as_=column), column) == [2000]
