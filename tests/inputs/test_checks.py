"""Checks of a file's currency, unit and clock, and the limits on its size."""

import io
import zipfile

import numpy as np
import pytest

from sunbid.inputs import faults
from sunbid.inputs.read import read_file
from tests.helpers import make_site
from tests.inputs.making import SAMPLES, lines, plain, read, refusal, workbook, zipped

SUNNY = read_file(SAMPLES / "plain.csv").frame["pv_mwh"].to_numpy()
WEEKS = np.tile(SUNNY, 14)


def warnings(site=None, **columns):
    return " ".join(map(str, read(plain("2025-06-10", **columns), site=site or make_site()).notes))


def test_sound_data_draws_no_warning():
    at_the_limit = np.minimum(WEEKS * 3, 9.5)
    assert warnings(pv_mwh=at_the_limit, pv_forecast_mwh=WEEKS, ghi_wm2=WEEKS * 110, dam_price=WEEKS * 500 + 10) == ""


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"pv_mwh": SUNNY / 1000}, "Is its unit right?"),
        ({"pv_mwh": np.roll(WEEKS, -3)}, "shifted against the sun by -3"),
        ({"pv_mwh": np.roll(WEEKS, 2)}, "shifted against the sun by +1."),
        ({"ghi_wm2": np.roll(WEEKS, -1) * 100}, "shifted against the sun by -1"),
        ({"dam_price": SUNNY}, "per kWh?"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_doubtful_series_draws_a_warning(columns, warning):
    assert warning in warnings(**columns)


def test_one_glitch_costs_no_file_and_is_left_to_screening():
    assert warnings(pv_mwh=np.r_[WEEKS[:12], 13423.7, WEEKS[13:]], charge_mwh=np.r_[65.535, WEEKS[1:] / 10]) == ""


def test_a_load_that_the_site_cannot_draw_draws_a_warning():
    assert "more than the site" in warnings(make_site("consumer", grid={"import_limit_mw": 1}), load_mwh=[300, 400])


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_output_in_the_wrong_unit_is_refused(factor):
    message = refusal(plain("2025-06-10", pv_mwh=WEEKS * factor), site=make_site())
    assert "capacity is 9.5 MW" in message
    assert message.index("pv.capacity_mw") < message.index("--unit")


def test_prices_in_another_currency_are_refused():
    content = lines("time,DAM price (EUR/MWh)", "2025-06-18T10:00Z,80")
    assert "in EUR, but the site's currency is UAH" in refusal(content, site=make_site())
    assert read(content, site=make_site(currency="EUR")).currency == "EUR"


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path, cli):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(faults.MAX_BYTES + 1)
    assert "the limit is 100,000,000" in cli("convert", tmp_path / "huge.csv").err


def test_too_many_rows_or_columns_are_refused():
    assert "2,001 columns" in refusal("1;" * faults.MAX_COLUMNS + "1")
    assert "in one line" in refusal("1" * (faults.MAX_LINE_LENGTH + 1))
    assert "2,000,001 rows" in refusal("1,1\n" * (faults.MAX_ROWS + 1))


def test_an_archive_is_refused_by_the_size_that_it_declares():
    content = bytearray(zipped({"a.xml": "<a/>"}))
    size = content.rindex(b"PK\1\2") + 24
    content[size : size + 4] = (faults.MAX_UNPACKED_BYTES + 1).to_bytes(4, "little")
    assert "bytes unpacked" in refusal(bytes(content))


def test_rows_that_an_ods_file_only_repeats_count_too():
    with zipfile.ZipFile(io.BytesIO(workbook({"A": [[1] * 30]}, "ods"))) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    row = b"<table:table-row"
    members["content.xml"] = members["content.xml"].replace(row, row + b' table:number-rows-repeated="1000000"')
    assert "30,000,000 cells" in refusal(zipped(members))


def sparse_workbook(sheets, corner="S1000000"):
    """A workbook whose sheets each have a cell in A1 and another far from it."""
    with zipfile.ZipFile(io.BytesIO(workbook({str(n): [["start"], ["", 1]] for n in range(sheets)}))) as archive:
        return zipped(
            {name: archive.read(name).replace(b'"B2"', f'"{corner}"'.encode()) for name in archive.namelist()}
        )


def test_a_cell_in_a_workbooks_far_corner_is_refused():
    assert "17,179,869,184 cells" in refusal(sparse_workbook(1, "XFD1048576"))


def test_limits_hold_for_all_sheets_and_members_together():
    assert "4,000,001 values" in refusal("[" + "0," * 4_000_001 + "0]")
    assert "38,000,000 cells" in refusal(sparse_workbook(100))
    assert "38,000,000 cells" in refusal(zipped({"a.xlsx": sparse_workbook(1), "b.xlsx": sparse_workbook(1)}))
    old = [["start"], *[[]] * 59_998, [""] * 199 + [1]]
    assert "24,000,000 cells" in refusal(workbook({"A": old, "B": old}, "xls"))
    for what, piece in (("rows", "1,1\n"), ("lists and objects", "[],"), ("tags", "<a></a>")):
        message = refusal(zipped(dict.fromkeys("abc", piece * 800_000)), name="all.zip")
        assert message.startswith("all.zip: it has")
        assert f"00,000 {what}, and the limit" in message


@pytest.mark.parametrize("columns", [{"charge_mwh": [0, 900, 900]}, {"stored_mwh": [55, 60, 95]}])
def test_battery_readings_in_kwh_or_per_cent_are_refused(columns):
    assert "another unit" in refusal(plain("2025-06-10", **columns), site=make_site())


def test_a_battery_at_its_limits_draws_no_warning():
    assert warnings(charge_mwh=[1.02, 0, -0.001], discharge_mwh=[0, 1, 0], stored_mwh=[2, 0.9, 0]) == ""
