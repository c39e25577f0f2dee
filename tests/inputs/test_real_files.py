"""Files as their publishers hand them out."""

import csv
import io
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest

from sunbid.common.periods import span_periods
from sunbid.inputs.read import read_file
from sunbid.services.data.history import load_history
from sunbid.settlement.rules import IMBALANCE_RULES
from sunbid.site import load_site
from tests.helpers import SHARED, needs_shared

pytestmark = needs_shared
FILES, FLEET = SHARED / "files", SHARED / "cases" / "fleet"
EXPECTED = [
    row | {"path": listing.parent / row["file"]}
    for listing in sorted([*FILES.rglob("expected.csv"), *FILES.rglob("right.csv")])
    for row in csv.DictReader(listing.read_text(encoding="utf-8").splitlines())
]
WORKBOOKS = sorted(FILES.glob("Faktychni*.xlsx"))


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: f"{row['file']} {row['column']}")
def test_convert_gives_the_expected_count_span_and_sum(cli, row):
    ran = cli("convert", row["path"], *shlex.split(row["options"]))
    assert ran.code == 0, ran.err
    values = pd.read_csv(io.StringIO(ran.out), index_col="start")[row["column"]].dropna()
    assert len(values) == int(row["values"])
    assert list(map(pd.Timestamp, values.index[[0, -1]])) == [
        pd.Timestamp(row[f"{end}_start"]) for end in ("first", "last")
    ]
    assert values.sum() == pytest.approx(float(row["sum"]), abs=0.005 if float(row["sum"]) > 900 else 1e-6)
    assert "Warning" not in ran.err


def test_the_ukraine_rule_gives_the_published_prices_to_the_kopeck():
    rows = pd.concat(read_file(path).frame for path in WORKBOOKS)
    surplus, deficit = IMBALANCE_RULES["ukraine"].prices({name: rows[name].to_numpy() for name in rows}, 0.05)
    assert len(rows) == 2207
    np.testing.assert_allclose(surplus, rows["surplus_price"], rtol=0, atol=0.00501)
    np.testing.assert_allclose(deficit, rows["deficit_price"], rtol=0, atol=0.00501)


@pytest.mark.parametrize("case", ["fleet", "plant", "factory"])
def test_reading_the_cases_draws_no_warning(case):
    _, notes = load_history(load_site(SHARED / "cases" / case))
    assert [str(note) for note in notes if note.warning] == []


def test_check_finds_the_plants_stuck_meter(cli, tmp_path):
    ran = cli("check", SHARED / "cases" / "plant", "--from", "2024-12-08", "--to", "2024-12-08", "--out", tmp_path)
    assert "pv_mwh stays at 7.373 from 2024-12-08 14:00, as a stuck meter does" in ran.out


@pytest.fixture
def twin_sites(tmp_path):
    """The same plant from late February to March, with March's prices plain in one and as workbooks in the other."""
    for name in ("plain", "workbooks"):
        (tmp_path / name / "inbox").mkdir(parents=True)
        shutil.copyfile(FLEET / "site.toml", tmp_path / name / "site.toml")
        for path in (FLEET / "inbox").iterdir():
            header, *rows = path.read_text().splitlines()
            end = "2025-03" if (name, path.name) == ("workbooks", "prices.csv") else "2025-04"
            kept = [row for row in rows if "2025-02-20" <= row < end]
            (tmp_path / name / "inbox" / path.name).write_text("\n".join([header, *kept]))
    [march] = (path for path in WORKBOOKS if "03.2025" in path.name)
    shutil.copyfile(march, tmp_path / "workbooks" / "inbox" / march.name)
    return tmp_path / "plain", tmp_path / "workbooks"


def test_the_workbooks_give_the_same_history_as_the_plain_files(tmp_path):
    shutil.copyfile(FLEET / "site.toml", tmp_path / "site.toml")
    (tmp_path / "inbox").mkdir()
    for path in WORKBOOKS:
        shutil.copyfile(path, tmp_path / "inbox" / path.name)
    site = load_site(tmp_path)
    histories = [load_history(site)[0], load_history(load_site(FLEET))[0]]
    starts = span_periods(*pd.to_datetime(["2025-01-01", "2025-06-30"]).date, site.timezone, 60)
    starts = starts[starts.tz_convert(site.timezone).month.isin([1, 3, 6])]
    for moment in pd.to_datetime(["2025-03-25 10:00Z", "2026-01-01 00:00Z"]):
        ours, theirs = (history.as_of(moment).frame(["dam_price", "imbalance_price"], starts) for history in histories)
        pd.testing.assert_frame_equal(ours, theirs, rtol=0, atol=1e-6)
    assert ours.notna().all(axis=None)
    shutil.copyfile(FLEET / "inbox" / "prices.csv", tmp_path / "inbox" / "prices.csv")
    assert load_history(site)[1] == ()


def test_a_backtest_on_a_workbook_gives_the_same_money(cli, twin_sites):
    def net(site):
        span = ("--from", "2025-03-29", "--to", "2025-03-31", "--strategy", "arbitrage", "--out", site / "out")
        summary = cli("backtest", site, *span, "--json").json
        assert summary["days_settled"] == 3
        return {name: result["net"] for name, result in summary["strategies"].items()}

    assert net(twin_sites[1]) == pytest.approx(net(twin_sites[0]), abs=0.01)
