"""How large a battery to buy."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sunbid.common.periods import DAY
from sunbid.site.history import History
from sunbid.site.new import example, new_site
from sunbid.studies.backtest import Request, run_backtest
from sunbid.studies.pool import ProcessPool
from sunbid.studies.sizing.bounds import bounds
from sunbid.studies.sizing.sweep import default_span, resized, sweep
from sunbid.studies.summary import totals
from tests.company.made_up import MEMBERS, frames_for, history_of, make_company
from tests.helpers import make_site
from tests.simulated import DAY_ONE, frame_for


def test_the_papers_surplus_needs_the_papers_capacity():
    first_day, second_day = np.array([-3000, 409.48, -1000]), np.array([-500, 707.94, 700, 695.63, -900])
    found = bounds([first_day / 1000, second_day / 1000], hours=1, window=0.9 - 0.1)
    assert found.surplus_mwh == approx(2.10357)
    assert found.energy_for_surplus_mwh == approx(2.62947, abs=1e-5)
    assert (found.charge_power_mw, found.discharge_power_mw) == approx((0.70794, 3))
    assert found.energy_for_mismatch_mwh == approx(3.59052 / 0.8)


def test_a_resized_battery_keeps_its_losses_and_wear_for_each_mwh():
    site = make_site(battery={"loss_at_full_charge_mw": 0.02, "book_value": 8e6, "remaining_cycles": 4000})
    battery = resized(site, 8, 0.25).battery
    assert (battery.max_charge_mw, battery.loss_at_full_charge_mw) == approx((2, 0.04))
    assert battery.wear_per_mwh() == approx(site.battery.wear_per_mwh())


def test_the_default_span_leaves_days_to_learn_from_and_is_at_most_a_year():
    site = make_site("storage")

    def span(first):
        return default_span(site, History.from_frame(site, frame_for("storage", first, date(2025, 5, 20))))

    assert span(date(2025, 4, 20)) == (date(2025, 4, 30), date(2025, 5, 20))
    assert span(date(2023, 1, 1)) == (date(2024, 5, 21), date(2025, 5, 20))


@pytest.mark.parametrize("role", ["producer", "consumer"])
def test_the_sweep_gives_the_backtests_money_at_the_sites_own_size(role):
    site = make_site(role, economics={"capex_per_mwh": 5e6})
    history, last = History.from_frame(site, frame_for(role)), date(2025, 5, 16)
    sizing = sweep(site, history, DAY_ONE, last, [1, 2], [0.5], ProcessPool(1))
    backtest = totals(run_backtest(site, history, Request(DAY_ONE, last, ("daily-choice",)), workers=1))
    small, own = sizing.points
    assert own.gain == approx(backtest.at["daily-choice", "gain"])
    assert 0 < small.gain < own.gain
    assert (small.capex, own.capex) == (5e6, 1e7)
    assert sizing.best.npv == max(small.npv, own.npv)


def test_the_command_writes_a_table_and_a_page(cli, tmp_path):
    new_site(tmp_path, example("storage"))
    frame_for("storage").to_csv(tmp_path / "inbox" / "prices.csv")
    flags = ["--from", DAY_ONE, "--capacity", 1, "--capacity", 4, "--workers", 1]
    result = cli("size", tmp_path, *flags, "--out", tmp_path / "out", "--json").json
    assert pd.read_csv(tmp_path / "out" / "sizes.csv")["npv"].tolist() == approx(
        [size["npv"] for size in result["sizes"]]
    )
    assert len(result["sizes"]) == 6
    assert "Battery size" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert cli("size", tmp_path, "--c-rate", 0).err == "--c-rate: 0 is not a positive number.\n"


def test_the_default_span_ends_on_the_day_asked_for():
    site = make_site("storage")
    history = History.from_frame(site, frame_for("storage", date(2023, 1, 1), date(2025, 5, 20)))
    assert default_span(site, history, date(2024, 3, 31)) == (date(2023, 4, 2), date(2024, 3, 31))


def test_a_members_battery_gains_what_it_adds_to_its_companys_net():
    north = MEMBERS["north"] | {"economics": {"capex_per_mwh": 5e6}}
    with_one = north | {"battery": MEMBERS["east"]["battery"]}
    nets = []
    for table in (north, with_one):
        company = make_company({"east": MEMBERS["east"], "north": table})
        history = history_of(company, frames_for({"east": MEMBERS["east"], "north": table}))
        results = run_backtest(company, history, Request(DAY_ONE, DAY_ONE, ("daily-choice",)), workers=1)
        nets.append(totals(results).at["daily-choice", "net"])
    [size] = sweep(company, history, DAY_ONE, DAY_ONE, [2], [0.5], ProcessPool(1), member="north").points
    assert size.gain == approx(nets[1] - nets[0]) and size.gain > 0
    assert size.capex == 1e7


def test_a_reserve_adds_to_a_sizes_worth_only_until_its_last_day():
    history = History.from_frame(make_site("storage"), frame_for("storage"))

    def npv(*reserves):
        site = make_site("storage", economics={"capex_per_mwh": 5e6, "discount_rate": 0.0}, reserves=reserves)
        return sweep(site, history, DAY_ONE, DAY_ONE, [2], [0.5], ProcessPool(1)).best.npv

    reserve = {"from_day": DAY_ONE, "up_mw": 0.1, "hold_minutes": 0, "price_per_mw_hour": 100_000}
    ten_days = npv(reserve | {"to_day": DAY_ONE + 9 * DAY}) - npv()
    fees = 10 * 24 * 0.1 * 100_000
    assert ten_days == approx(fees, rel=0.01)
