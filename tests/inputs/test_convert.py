"""`sunbid convert`."""

import pytest

from tests.inputs.making import SAMPLES, plain, read

INVERTER = (SAMPLES / "inverter.csv", "--as", "pv_mwh", "--timezone", "Europe/Kyiv", "--stamps", "end")


def test_it_prints_the_plain_layout_and_says_what_it_understood(cli):
    ran = cli("convert", *INVERTER, "--period", 60)
    assert ran.out.splitlines()[0] == "start,pv_mwh"
    assert "2025-06-18T12:00+03:00,7.8" in ran.out.splitlines()
    assert "pv_mwh from 'Active power (kW)' (kW): 24 values" in ran.err


def test_its_output_is_read_back_with_no_hints(cli):
    reading = read(cli("convert", *INVERTER).out)
    assert (reading.layout, reading.period_minutes, len(reading.frame)) == ("plain", 30, 48)


def test_its_json_has_the_rows_and_the_gaps(cli, tmp_path):
    (tmp_path / "a.csv").write_text(plain("2025-06-18", pv_mwh=[1, None, None, 4], dam_price=[9] * 4))
    result = cli("convert", tmp_path / "a.csv", "--json").json
    assert result["columns"]["pv_mwh"]["gaps"] == [{"first_start": "2025-06-17T22:00+00:00", "periods": 2}]
    assert result["rows"][1] == {"start": "2025-06-17T22:00+00:00", "pv_mwh": None, "dam_price": 9}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--as", "pv"], "--as: 'pv' is not one of pv_mwh"),
        (["--timezone", "Kyiv"], "--timezone: 'Kyiv' is not a time zone"),
        (["--stamps", "middle"], "--stamps: should be 'start' or 'end'"),
        (["--encoding", "hex"], "--encoding: 'hex' is not a text encoding"),
        (["--period", "7"], "--period: 7 minutes do not divide an hour"),
        (["--column", "a", "--column", "b"], "one `column` for each `as`"),
    ],
)
def test_a_wrong_flag_gets_one_message(cli, flags, message):
    ran = cli("convert", SAMPLES / "plain.csv", *flags)
    assert (ran.code, ran.out, len(ran.err.splitlines())) == (2, "", 1)
    assert message in ran.err


def test_a_missing_file_gets_one_message(cli, tmp_path):
    ran = cli("convert", tmp_path / "absent.csv")
    assert ran.code == 2
    assert "absent.csv: cannot be read" in ran.err
