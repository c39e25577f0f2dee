"""The owner's cash: by hand, against numpy-financial, and with contracts that end."""

import json
from datetime import date, timedelta

import numpy as np
import numpy_financial as npf
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import sunbid
from sunbid.site import Battery
from sunbid.site.economics import Economics
from sunbid.studies.economics import appraise, owners_cases, profit_tax
from sunbid.studies.sizing.life import SizedLife
from tests.helpers import make_site

ONE_MWH = Battery(energy_mwh=1, power_mw=1)
DAY_ONE = date(2025, 1, 6)


def cases_of(yearly_gains, **settings):
    economics = Economics(capex_per_mwh=1000, **settings)
    return owners_cases(economics, ONE_MWH, np.repeat(np.array(yearly_gains) / 365, 365))


def test_three_years_by_hand():
    (case,) = cases_of(
        [300, 800, 800],
        upkeep_share_per_year=0.01,
        tax_rate=0.2,
        depreciation_years=2,
        debt_share=0.42,
        debt_rate=0.1,
        debt_years=2,
        discount_rate=0.25,
    )
    flows = case.cashflows
    # 420 is repaid in two payments of 242. The profits are -252, 268 and 790, so 16 and 790 are taxed.
    assert flows["interest"].tolist() == approx([0, 42, 22, 0])
    assert flows["principal"].tolist() == approx([0, 200, 220, 0])
    assert flows["tax"].tolist() == approx([0, 0, 3.2, 158])
    assert flows["equity_cash"].tolist() == approx([-580, 48, 544.8, 632])
    assert case.equity_npv == approx(-580 + 48 / 1.25 + 544.8 / 1.25**2 + 632 / 1.25**3)
    assert case.min_dscr == approx(290 / 242)


def test_a_loss_is_carried_forward_and_never_back():
    assert profit_tax(np.array([100.0, -150, 100, 100]), 0.5).tolist() == [50, 0, 0, 25]


@given(
    st.lists(st.integers(150, 900), min_size=3, max_size=20),
    st.integers(0, 90),
    st.integers(0, 30),
    st.integers(1, 25),
    st.integers(0, 40),
)
def test_the_finance_agrees_with_an_independent_library(gains, debt_pct, rate_pct, debt_years, tax_pct):
    rate, debt = rate_pct / 100, 10.0 * debt_pct
    (case,) = cases_of(gains, debt_share=debt_pct / 100, debt_rate=rate, debt_years=debt_years, tax_rate=tax_pct / 100)
    flows, cash = case.cashflows, case.cashflows["equity_cash"].to_numpy()
    if debt:
        years = np.arange(1, debt_years + 1)
        with np.errstate(all="ignore"):
            assert flows["interest"][years].tolist() == approx(npf.ipmt(rate, years, debt_years, -debt), abs=1e-6)
            assert flows["principal"][years].tolist() == approx(npf.ppmt(rate, years, debt_years, -debt), abs=1e-6)
    assert flows["principal"].sum() == approx(debt)
    assert case.equity_npv == approx(npf.npv(0.05, cash))
    assert (np.nan if case.irr_pct is None else case.irr_pct / 100) == approx(npf.irr(cash), nan_ok=True, abs=1e-9)


def test_scenarios_scale_the_gain_up_to_the_horizon_and_npv_ignores_the_loan():
    settings = {"gain_trend_per_year": 0.1, "horizon_years": 2}
    scenarios = [{"name": "half", "gain_factor": 0.5}, {"name": "fading", "gain_trend_per_year": -0.5}]
    cases = cases_of([800] * 5, scenarios=scenarios, **settings)
    assert [case.scenario for case in cases] == ["base", "half", "fading"]
    assert np.array([case.cashflows["gain"] for case in cases]) == approx(
        np.array([[0, 800, 880], [0, 400, 440], [0, 800, 400]])
    )
    financed = Economics(capex_per_mwh=1000, tax_rate=0.2, debt_share=0.5, debt_rate=0.2, **settings)
    assert appraise(financed, ONE_MWH, np.full(5 * 365, 800 / 365)).npv == approx(cases[0].equity_npv)
    assert cases[0].min_dscr is None and cases_of([0, 0])[0].irr_pct is None


@pytest.fixture
def study(tmp_path):
    """A week of prices on which a lossless 1 MWh battery gains 400 a day, and a site with a fortnight's reserve."""
    starts = pd.date_range(DAY_ONE, periods=7 * 24, freq="h", tz="UTC")
    prices = pd.DataFrame({"start": starts, "dam_price": ([50] * 22 + [10, 410]) * 7})
    prices.to_csv(tmp_path / "prices.csv", index=False)
    (tmp_path / "site.toml").write_text(
        'name = "=Store"\ntimezone = "UTC"\n[battery]\nenergy_mwh = 1\npower_mw = 2\n[market]\nrole = "storage"\n'
        "[economics]\ncapex_per_mwh = 50000\nend_of_life_soh = 0.96\ndebt_share = 0.5\ndebt_rate = 0.1\n"
        '[[economics.scenarios]]\nname = "=low"\ngain_factor = 0.1\n'
        "[[reserves]]\nfrom_day = 2025-01-01\nto_day = 2025-01-15\nhours = [3]\ndown_mw = 0.5\n"
        "price_per_mw_hour = 20000\n"
    )
    return tmp_path


def test_a_reserve_is_paid_until_its_last_day_and_a_backtest_scales_only_the_trading(study, cli):
    whole = sunbid.lifetime(study, study / "prices.csv", wear=0)
    assert (whole.table["cash"] > 10_000).tolist()[:30] == [True] * 10 + [False] * 20
    assert whole.table["cash"][10:].max() < 401

    (study / "summary.json").write_text(
        json.dumps({"strategies": {"daily-choice": {"gain": 3}, "perfect": {"gain": 4}}})
    )
    scaled = cli(
        "lifetime", study, study / "prices.csv", "--wear", 0, "--backtest", study, "--out", study / "out", "--json"
    )
    cash = pd.read_csv(study / "out" / "days.csv")["cash"]
    assert (cash[0], cash[10]) == approx(
        (10_000 + 0.75 * (whole.table["cash"][0] - 10_000), 0.75 * whole.table["cash"][10])
    )

    flows = pd.read_csv(study / "out" / "cashflows.csv")
    assert " ".join(flows) == "scenario year gain upkeep depreciation interest principal tax equity_cash"
    base = flows[flows["scenario"] == "base"]
    assert scaled.json["equity_npv"] == approx(npf.npv(0.05, base["equity_cash"]))
    cells = [cell for row in openpyxl.load_workbook(study / "out" / "report.xlsx").active.rows for cell in row]
    assert [cell.data_type for cell in cells if cell.value == "=low"] == ["s"]
    assert any(cell.data_type == "f" and "NPV(" in cell.value for cell in cells)


def sized(capex, gains, reserve_gain=0.0, **site):
    days = [DAY_ONE + timedelta(n) for n in range(len(gains))]
    plant = make_site("storage", economics={"capex_per_mwh": capex}, **site)
    return SizedLife(plant, DAY_ONE, len(days), 0.98, pd.Series(gains, days), pd.Series(reserve_gain, days))


def test_a_size_leads_clearly_only_beyond_the_noise_of_its_weeks():
    steady = sized(1000, [100.0] * 56)
    lucky = sized(1000, np.repeat([0.0, 210] * 4, 7))
    assert lucky.appraisal.npv > steady.appraisal.npv and not lucky.clearly_beats(steady)
    assert sized(1000, [101.0] * 56).clearly_beats(steady)
    assert not sized(1000, [500.0] * 14).clearly_beats(sized(1000, [100.0] * 14))


def test_a_sizes_reserve_adds_its_gain_only_while_the_contract_runs():
    reserve = {"from_day": DAY_ONE, "to_day": DAY_ONE + timedelta(39), "up_mw": 0.2, "price_per_mw_hour": 1000}
    added = sized(1000, [100.0] * 28, 3000.0, reserves=[reserve]).daily_gain - sized(1000, [100.0] * 28).daily_gain
    assert added[:40] == approx(3000) and not added[40:].any()
