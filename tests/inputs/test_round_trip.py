"""Random series, written in random ways, read back the same."""

import csv
import io
import random
import re
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from sunbid.common.errors import InputError
from sunbid.common.periods import span_periods
from tests.inputs.making import SAMPLES, read, workbook

DAYS = {
    "Europe/Kyiv": [date(2025, 3, 29), date(2025, 10, 25), date(2024, 12, 30)],
    "Europe/Berlin": [date(2025, 3, 29), date(2025, 10, 25), date(2024, 2, 27)],
    "America/New_York": [date(2025, 3, 8), date(2025, 11, 1)],
    "Asia/Kolkata": [date(2025, 6, 18)],
}
# A header, and how many of its unit make one of the plain unit; None for power in kW.
HEADERS = {
    "load_mwh": [("Energy (kWh)", 1e3), ("usage_Wh", 1e6), ("Споживання, МВт·год", 1), ("Обсяг, кВт*год", 1e3),
                 ("Value", 1), ("Power [kW]", None), ("Потужність, кВт", None), ("Обсяг, тис. кВт·год", 1)],
    "dam_price": [("Price (EUR/MWh)", 1), ("Ціна, грн/кВт·год", 1e-3), ("price", 1), ("Price, ct/kWh", 0.1)],
}  # fmt: skip
SHAPES = ["offset", "unix", "start", "end", "range", "date and clock", "numbered", "wide", "serial"]
FORMATS = ["csv"] * 12 + ["xlsx", "xlsx", "xls", "ods", "parquet"]


def time_cells(shape, start, step, write_date, typed):
    wall, end = start.tz_localize(None).to_pydatetime(), (start + step).tz_localize(None).to_pydatetime()
    if shape in ("start", "end"):
        moment = wall if shape == "start" else end
        return [moment if typed else f"{write_date(moment)} {moment:%H:%M}"]
    return {
        "offset": [start.isoformat()],
        "unix": [int(start.timestamp())],
        "serial": [(wall - datetime(1899, 12, 30)) / timedelta(days=1)],
        "range": [write_date(wall), f"{wall:%H:%M} - {end:%H:%M}"],
        "date and clock": [write_date(wall), f"{wall:%H:%M}"],
    }.get(shape, [write_date(wall), (start - start.normalize()) // step + 1])


def as_text(rows, rng):
    separator = rng.choice(",;\t")
    comma, spaces = separator == ";" and rng.random() < 0.7, rng.choice(["", " ", "\u00a0"])

    def spelt(cell):
        if not isinstance(cell, float):
            return cell
        text = f"{cell:,.9f}".replace(",", spaces * (not 45_000 < cell < 47_000))
        return text.replace(".", ",") if comma else text

    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=separator, lineterminator=rng.choice(["\n", "\r\n"]), quoting=quoting)
    writer.writerows([map(spelt, row) for row in rows])
    windows = "cp1251" if re.search("[А-я]", text.getvalue()) else "cp1252"
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", windows]))


def written(rng):
    """A file, the hints that it needs, and the series in it."""
    zone, column, shape, kind = (rng.choice(list(options)) for options in (DAYS, HEADERS, SHAPES, FORMATS))
    minutes = rng.choice([60, 60, 30, 15] + [5, 10, 20] * (kind == "csv" and shape not in ("numbered", "wide")))
    first, step = rng.choice(DAYS[zone]), timedelta(minutes=minutes)
    starts = span_periods(first, first + timedelta(days=2), zone, minutes).tz_convert(zone)
    series = pd.Series([round(rng.uniform(0.1, 9000), 2) for _ in starts], starts)
    header, scale = rng.choice(HEADERS[column])
    header = rng.choice([str, str.upper, str.lower])(header)
    hints = {"as_": column} | ({} if shape in ("offset", "unix") else {"timezone": zone})
    hints |= {"stamps": "end"} if shape == "end" else {}
    pattern, order = rng.choice(
        [("%Y-%m-%d", None), ("%d.%m.%Y", None), ("%m/%d/%Y", "month-first"), ("%d %b %Y", None)]
    )
    hints |= {"dates": order}
    typed = kind != "csv" and rng.random() < 0.7
    rows = [
        [*time_cells(shape, start, step, lambda day: day.strftime(pattern), typed), value * (scale or 60_000 / minutes)]
        for start, value in series.items()
    ]
    top = [["Report"], []] * (kind != "parquet") * rng.randint(0, 1)
    if shape == "wide":
        days = pd.DataFrame(rows).groupby(0, sort=False)[2].agg(list)
        rows, width = [[day, *cells] for day, cells in days.items()], max(map(len, days))
        head, top = ["Date", *(f"H{number}" for number in range(1, width + 1))], [[header]]
        kind = "csv" if kind == "parquet" else kind
    else:
        head = [*rng.choice([["Date", "Time"], ["Дата", "Година"]])[3 - len(rows[0]) :], header]
        if shape != "numbered" and rng.random() < 0.5:
            lost = rng.randrange(len(rows) // 10, len(rows) // 4)
            rows[lost][-1], series = None, series.drop(starts[lost])
    if shape in ("offset", "unix", "numbered", "wide"):
        rng.shuffle(rows)
    elif rng.random() < 0.3:
        rows.reverse()
    if kind == "parquet":
        return pd.DataFrame(rows, columns=head).to_parquet(), hints, series
    rows.insert(rng.randrange(len(rows)), [])
    table = [*top, head, *rows, *rng.choice([[], [["Total", *[None] * (len(head) - 2), 1.5]], [[], ["Checked by"]]])]
    return (
        as_text(table, rng) if kind == "csv" else workbook({"About": [["Notes"]], "Data": table}, kind),
        hints,
        series,
    )


@pytest.mark.parametrize("seed", range(150))
def test_a_series_is_read_back_however_it_was_written(seed):
    content, hints, series = written(random.Random(seed))
    found = read(content, **hints).latest(hints["as_"])
    assert list(found.index) == list(series.index)
    np.testing.assert_allclose(found, series, rtol=1e-7)


@pytest.mark.parametrize("path", sorted(SAMPLES.iterdir()), ids=lambda path: path.name)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(path):
    rng, outcomes = random.Random(path.name), []
    for _ in range(12):
        content = bytearray(path.read_bytes())
        place = rng.randrange(len(content))
        content[place : place + rng.choice([0, 1, 9, len(content)])] = rng.choice(
            [b"", b"9", b'"', b";", b"\n", b"\xff"]
        )
        try:
            outcomes.append(len(read(bytes(content), path.name, timezone="Europe/Kyiv").frame) > 0)
        except InputError as error:
            outcomes.append(str(error).startswith(path.name))
    assert all(outcomes)
