"""The three battery commands, from a price file to their tables and pages."""

import pandas as pd
import pytest
from pytest import approx

from tests.batteries import series
from tests.reports.pages import check_page

SITE = """
name = "<b>Cell</b>"
simulated = true
[battery]
power_mw = 1
energy_mwh = 1
book_value = 50000
remaining_cycles = 5000
[market]
role = "storage"
[economics]
capex_per_mwh = 20000
end_of_life_soh = 0.95
"""
DAY = [10, 40] + [20] * 20 + [10, 410]


def write_prices(path, prices, **columns):
    table = series(prices, zone="Europe/Kyiv").to_frame("dam_price").assign(**columns)
    table.rename(index=pd.Timestamp.isoformat).to_csv(path, index_label="start")
    return path


@pytest.fixture
def inputs(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    return tmp_path, write_prices(tmp_path / "prices.csv", DAY * 3)


def test_dispatch_writes_a_schedule_whose_money_is_the_printed_net(cli, inputs, tmp_path, browser):
    result = cli("dispatch", *inputs, "--compare", "--from", "2025-02-01", "--out", tmp_path / "out", "--json").json
    assert (result["net"], result["wear"], result["days"]) == (820, 40, 2)
    assert (result["book_value"], result["remaining_cycles"]) == (49_960, 4996)
    assert list(result["comparison"]) == ["milp", "threshold", "peak-shaving"]
    schedule = pd.read_csv(tmp_path / "out" / "schedule.csv")
    assert (schedule["start"][0], schedule["net"].sum()) == ("2025-02-01T00:00+02:00", approx(820))
    assert schedule["simulated"].all()
    assert pd.read_csv(tmp_path / "out" / "days.csv")["cycles"].tolist() == [2, 2]
    seen = check_page(browser, tmp_path / "out" / "report.html")
    assert seen.figures["Net earnings"] == "820"
    assert all(words in seen.text for words in ("<b>Cell</b>", "Simulated data", "Threshold rule"))


def test_sensitivity_draws_the_ranges_and_the_schedules(cli, inputs, tmp_path, browser):
    ran = cli("sensitivity", *inputs, "--out", tmp_path / "out", "--lang", "uk")
    assert "from 400.0" in ran.out
    assert pd.read_csv(tmp_path / "out" / "sweep.csv")["net"][0] == 3 * 430
    seen = check_page(browser, tmp_path / "out" / "report.html")
    assert len(seen.charts) == 4
    assert "За витрат від 400,0 грн/МВт·год" in seen.text


def test_lifetime_prints_the_setting_to_use_and_draws_health_cash_and_cycles(cli, inputs, tmp_path, browser):
    assert "wear_cost_per_mwh = " in cli("lifetime", *inputs, "--out", tmp_path / "out").out
    assert pd.read_csv(tmp_path / "out" / "days.csv")["health"].iloc[-1] <= 0.95
    titles = {chart["title"] for chart in check_page(browser, tmp_path / "out" / "report.html").charts}
    assert titles >= {"Capacity left", "Cycles a day", "Cash each year, after upkeep", "Net present value"}


def test_a_gap_exits_2_with_its_day_or_is_listed(cli, inputs):
    write_prices(inputs[1], [*DAY, None, *DAY[1:], *DAY])
    ran = cli("dispatch", *inputs)
    assert ran.code == 2
    assert "prices.csv: 2025-02-01 has no price" in ran.err
    assert cli("dispatch", *inputs, "--skip-gaps", "--json").json["days_skipped"] == ["2025-02-01"]
    assert cli("dispatch", *inputs, "--from", "2025-02-02", "--json").json["days_skipped"] == []


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["dispatch", "--to", "2025-03-01"], "2025-03-01 has no prices. They run from 2025-01-31 to 2025-02-02."),
        (["dispatch", "--from", "2025-02-02", "--to", "2025-02-01"], "is after the last"),
        (["sensitivity", "--vary", "fee"], "not one of wear, tariff"),
        (["lifetime", "--policy", "search", "--wear", "5"], "milp policy only"),
    ],
)
def test_bad_options_exit_2(cli, inputs, arguments, words):
    ran = cli(arguments[0], *inputs, *arguments[1:])
    assert (ran.code, words in ran.err) == (2, True)


@pytest.mark.parametrize("where", ["prices.csv", "inbox/meter.csv"])
def test_a_battery_that_charges_from_pv_finds_it_in_the_price_file_or_the_inbox(cli, inputs, tmp_path, where):
    plant = SITE.replace('role = "storage"', "[pv]\ncapacity_mw = 1\nlatitude = 48\nlongitude = 31")
    (tmp_path / "site.toml").write_text(plant.replace("[market]", "grid_charging = false"))
    assert "needs the PV output" in cli("dispatch", *inputs).err
    (tmp_path / "inbox").mkdir()
    write_prices(tmp_path / where, DAY * 3, pv_mwh=([0] * 12 + [0.5] + [0] * 11) * 3)
    assert cli("dispatch", *inputs, "--json").json["net"] == approx(3 * 0.5 * (410 - 20 - 10))
