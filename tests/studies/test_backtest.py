"""The backtest as a user runs it."""

import json
import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sunbid.common.errors import MissingDataError, SettingsError
from sunbid.site.history import History
from sunbid.studies.backtest import Request, checked_days, run_backtest
from sunbid.studies.intervals import gain_interval
from tests.helpers import SHARED, make_site, needs_shared
from tests.simulated import DAY_ONE, frame_for


def audited(cli, case, first, last, out, *flags):
    site = SHARED / "cases" / case
    summary = cli("backtest", site, "--from", first, "--to", last, "--out", out, "--json", *flags).json
    audit = subprocess.run([sys.executable, SHARED / "audit.py", site, out], capture_output=True, text=True)
    assert audit.returncode == 0, audit.stdout + audit.stderr
    assert summary == json.loads((out / "summary.json").read_text())
    return summary, {name: row["net"] for name, row in summary["strategies"].items()}


@needs_shared
def test_the_real_plant_earns_what_the_manual_says(cli, tmp_path):
    summary, net = audited(cli, "plant", "2025-01-01", "2025-06-12", tmp_path)
    assert summary["days_settled"] == 163
    assert summary["pv_forecast"]["nmae_pct"] <= 4.1
    assert summary["pv_forecast"]["nrmse_pct"] <= 8.8
    assert 75 <= summary["pv_forecast"]["coverage_pct"] <= 85
    least = {"arbitrage": 25.15e6, "balancing": 23.65e6, "combined": 25.20e6, "intraday": 25.70e6}
    assert {name: net[name] for name in least if net[name] < least[name]} == {}
    assert net["best-of-two"] >= 0.999 * max(net["arbitrage"], net["balancing"])
    assert net["daily-choice"] >= 0.9995 * max(net["arbitrage"], net["balancing"], net["combined"])
    assert net["combined"] > net["arbitrage"]
    sums = pd.read_csv(tmp_path / "days.csv").dropna(subset=["net", "expected_net"]).groupby("strategy")
    assert sums["expected_net"].sum().to_dict() == approx(sums["net"].sum().to_dict(), rel=0.015)
    assert max(net.values()) == net["perfect"] == approx(27_640_624, abs=1)
    gap = summary["gap_to_perfect"]
    assert gap.pop("strategy") == "combined"
    assert sum(gap.values()) == approx(net["perfect"] - net["combined"])
    assert abs(gap["other"]) < 0.02 * sum(gap.values())


@needs_shared
def test_quarter_hours_with_negative_prices_and_a_single_imbalance_price(cli, tmp_path):
    flags = [word for name in ("arbitrage", "combined", "perfect") for word in ("--strategy", name)]
    summary, net = audited(cli, "belgium", "2025-05-09", "2025-05-12", tmp_path, *flags)
    assert max(net.values()) == net["perfect"]
    gap = summary["gap_to_perfect"]
    del gap["strategy"]
    assert sum(map(abs, gap.values())) < 1.1 * (net["perfect"] - net["combined"])
    periods = pd.read_csv(tmp_path / "periods.csv").query("strategy == 'combined'")
    assert (periods["bid_mwh"] <= periods["pv_forecast_mwh"] + 0.25 + 1e-6).all()


@needs_shared
def test_the_real_factory_pays_what_the_manual_says(cli, tmp_path):
    _, net = audited(cli, "factory", "2025-01-01", "2025-06-30", tmp_path, "--strategy", "mpc")
    assert net["no-battery"] == approx(-1_906_889.35, abs=0.01)
    assert net["mpc"] >= -1_520_000


@pytest.mark.parametrize(("role", "controlled"), [("storage", "intraday"), ("producer", "combined")])
def test_results_do_not_depend_on_the_number_of_workers(role, controlled):
    site = make_site(role)
    history = History.from_frame(site, frame_for(role, date(2025, 2, 1), date(2025, 5, 20)))
    request = Request(date(2025, 3, 15), date(2025, 5, 15), ("arbitrage", controlled, "perfect"))
    steps = []
    one = run_backtest(site, history, request, workers=1)
    two = run_backtest(site, history, request, workers=2, progress=lambda *step: steps.append(step))
    pd.testing.assert_frame_equal(one.periods, two.periods, check_exact=True)
    pd.testing.assert_frame_equal(one.days, two.days, check_exact=True)
    pd.testing.assert_frame_equal(one.inputs, two.inputs, check_exact=True)
    assert list(one.notes.items()) == list(two.notes.items())
    assert ("Forecasts", 62, 62) in steps
    assert one.gap == two.gap
    stage, done, total = steps[-1]
    assert (stage, done) == ("Strategies", total)


@pytest.mark.parametrize(
    ("dropped", "first", "last", "error", "message"),
    [
        ("imbalance_price", DAY_ONE, DAY_ONE, MissingDataError, "no file has the column imbalance_price"),
        (
            None,
            DAY_ONE,
            date(2026, 1, 1),
            MissingDataError,
            "2026-01-01 is outside the data: pv_mwh runs from 2025-04-01",
        ),
        (None, DAY_ONE, date(2025, 5, 1), SettingsError, "is before the first"),
    ],
)
def test_a_request_that_the_data_cannot_meet_is_refused(dropped, first, last, error, message):
    site = make_site()
    history = History.from_frame(site, frame_for().drop(columns=dropped or []))
    with pytest.raises(error, match=message):
        checked_days(site, history, Request(first, last))


def test_the_interval_of_a_gain_is_as_wide_as_its_weeks_differ():
    days = pd.date_range("2025-01-06", periods=7 * 100).date
    weekly = np.repeat(np.tile([0.0, 2.0], 50), 7)
    low, high = gain_interval(pd.DataFrame({"steady": 1.0, "by week": weekly}, index=days))
    assert (low[0], high[0]) == approx((700, 700))
    # A hundred weeks of 7 ± 7 have a standard error of 70.
    assert (low[1], high[1]) == approx((700 - 1.96 * 70, 700 + 1.96 * 70), rel=0.02)
    assert np.isnan(gain_interval(pd.DataFrame({"short": 1.0}, index=days[:21]))).all()
