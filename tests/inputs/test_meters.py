"""The habits of loggers: dropped samples, pairs of columns, pasted days and joules."""

import pandas as pd
import pytest

from tests.inputs.making import KYIV, by_start, lines, read, refusal, values


def logged(header, rows, minutes=5):
    """A table from 10:00 UTC. A row that is None is left out."""
    starts = pd.date_range("2025-06-10 10:00Z", periods=len(rows), freq=f"{minutes}min")
    return lines(f"Time;{header}", *(f"{at};{row}" for at, row in zip(starts, rows, strict=True) if row is not None))


@pytest.mark.parametrize("gap", [None, "", "n/a"])
def test_a_short_gap_in_samples_of_power_is_bridged_with_a_note(gap):
    reading = read(logged("PV (MW)", [12, 12, 12, gap, gap, gap, 60, 60, 60]))
    assert values(reading) == [1, 1, 1, 2, 3, 4, 5, 5, 5]
    assert "Bridged from their neighbours: 3" in str(reading.notes[0])


@pytest.mark.parametrize(
    ("header", "minutes", "missing"),
    [("PV (MWh)", 5, 1), ("PV (MW)", 5, 4), ("PV (MW)", 15, 2), ("PV (MW)", 60, 1), ("DAM price (EUR/MWh)", 15, 1)],
)
def test_energy_prices_and_long_gaps_are_never_made_up(header, minutes, missing):
    reading = read(logged(header, [1, 2, 1, *[None] * missing, 2, 1, 2], minutes))
    assert (len(reading.frame), reading.notes) == (6, ())


@pytest.mark.parametrize(
    ("header", "one", "other"),
    [
        ("Charge (MWh);Discharge (MWh)", "charge_mwh", "discharge_mwh"),
        ("Заряд, МВт·год;Розряд, МВт·год", "charge_mwh", "discharge_mwh"),
        ("Netzbezug (MWh);Einspeisung (MWh)", "import_mwh", "export_mwh"),
    ],
)
@pytest.mark.parametrize(
    "rows", [["3;", ";2", "1;-", "-;4"], ["3;0", "0;-2", "1;0", "0;-4"], ["-3;", ";2", "-1;", ";4"]]
)
def test_the_idle_side_of_a_pair_may_be_blank_and_either_side_negative(header, one, other, rows):
    reading = read(logged(header, rows))
    assert (values(reading, one), values(reading, other)) == ([3, 0, 1, 0], [0, 2, 0, 4])
    assert reading.notes
    assert values(read(logged(header, rows), as_=other, column=header.split(";")[1])) == [0, 2, 0, 4]


def test_a_blank_stays_missing_where_the_logger_writes_zeros_or_says_that_it_failed():
    header = "Charge (MWh);Discharge (MWh)"
    assert values(read(logged(header, ["3;0", ";2", "0;4", ";1"])), "charge_mwh") == [3, 0]
    assert values(read(logged(header, ["3;", ";2", "n/a;4", ";1"])), "charge_mwh") == [3, 0, 0]
    assert "charge_mwh" not in read(logged(header, [";0", ";2", ";4"])).frame


def test_both_sides_blank_are_rest_only_where_their_net_is_zero():
    rows = ["3;3;", "0;;", ";;", "-2;;2"]
    reading = read(logged("Net (MWh);In;Out", rows), as_=("charge_mwh", "discharge_mwh"), column=("In", "Out"))
    assert by_start(reading, "charge_mwh") == {"06-10 10:00": 3, "06-10 10:05": 0, "06-10 10:15": 0}


def test_a_signed_column_is_not_turned_over():
    assert values(read(logged("Battery (MWh)", [-1, -2, -1]), as_="charge_mwh")) == [-1, -2, -1]
    mirrored = logged("Import (MWh);Export (MWh)", ["1;-1", "2;-2", "1;-1"])
    assert values(read(mirrored), "export_mwh") == [-1, -2, -1]


@pytest.mark.parametrize("day", ["2025-06-12", "2025-03-30", "2025-10-26"])
@pytest.mark.parametrize("minutes", [15, 60])
def test_a_day_that_is_pasted_twice_counts_once(day, minutes):
    starts = pd.date_range(day, pd.Timestamp(day) + pd.Timedelta(days=2), freq=f"{minutes}min", tz=KYIV)[:-1]
    rows = [f"{at:%Y/%m/%d %H:%M},{n % 7}" for n, at in enumerate(starts)]
    first_day = rows[: -1440 // minutes]
    for pasted in (first_day + rows, rows + first_day, first_day + first_day + rows):
        reading = read(lines("Time,Load (MWh)", *pasted), timezone=KYIV)
        assert (list(reading.starts), values(reading)) == (list(starts), [n % 7 for n in range(len(starts))])
    changed = lines("Time,Load (MWh)", *first_day, first_day[0] + ".5", *rows[1:])
    assert "comes twice" in refusal(changed, timezone=KYIV)


@pytest.mark.parametrize(
    ("unit", "kwh"),
    [
        ("[Ws]", 1e-3),
        ("(W·s)", 1e-3),
        ("in J", 1e-3),
        ("(kJ)", 1),
        (", кДж", 1),
        ("kWs", 1),
        ("_ws", 1e-3),
        ("MJ", 1e3),
        ("(Wmin)", 0.06),
    ],
)
def test_joules_are_energy(unit, kwh):
    assert values(read(logged(f"PV energy {unit}", [3600, 0]))) == [kwh / 1000, 0]


def test_joules_per_area_are_radiation_and_ws_may_be_wind_speed():
    assert values(read(logged("G (J/cm²)", [180, 0], 60), as_="ghi_wm2")) == [500, 0]
    assert values(read(logged("WS", [3, 4]), as_="wind_ms")) == [3, 4]
