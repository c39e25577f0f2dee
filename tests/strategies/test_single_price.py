"""Under a single imbalance price, no strategy bets on it, and `perfect` bounds them all."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pytest import approx

from sunbid.common.periods import DAY, days_between
from sunbid.site.history import History
from sunbid.studies.backtest import Request, run_strategies
from sunbid.studies.pool import ProcessPool
from tests.helpers import make_site
from tests.simulated import DAY_ONE, frame_for, outlook_from

DONE = ["bid_mwh", "intraday_mwh", "charge_mwh", "discharge_mwh", "curtailed_mwh"]


@cache
def backtest(expected_premium=0.0, lucky=False, mode="grid-target", **market):
    """Three days with negative prices at noon. If `lucky`, the imbalance price richly rewards every forecast error."""
    site = make_site(market={"imbalance_rule": "single"} | market, control={"mode": mode})
    frame = frame_for()
    frame.loc[frame.index.tz_convert(site.timezone).hour == 12, "dam_price"] = -500.0
    error = frame["pv_mwh"] - frame["pv_mwh"].shift(48)
    frame["imbalance_price"] = frame["dam_price"] + (5000 if lucky else -1000) * np.sign(error.fillna(0))
    days = days_between(DAY_ONE, DAY_ONE + 2 * DAY)
    forecasts = []
    for forecast in (outlook_from(site, frame, day) for day in days):
        single = forecast.prices.dam + expected_premium
        forecasts.append(replace(forecast, prices=replace(forecast.prices, surplus=single, deficit=single)))
    request = Request(days[0], days[-1])
    return run_strategies(site, History.from_frame(site, frame), request, forecasts, (), ProcessPool(1))


@pytest.mark.parametrize("market", [{}, {"lot_mwh": 0.1, "orders": "priced"}])
def test_no_bid_choice_or_set_point_follows_the_expected_imbalance_price(market):
    cheap, dear = backtest(-3000.0, **market), backtest(3000.0, **market)
    assert cheap.periods[DONE].to_numpy() == approx(dear.periods[DONE].to_numpy(), abs=1e-6)
    assert cheap.days["choice"].tolist() == dear.days["choice"].tolist()


def test_every_imbalance_lies_between_zero_and_the_forecast_error():
    results = backtest(3000.0)
    error = (results.inputs["pv_mwh"] - results.inputs["pv_forecast_mwh"]).to_numpy()
    sizes = {}
    for name, periods in results.periods.groupby("strategy"):
        imbalance = periods["imbalance_mwh"].to_numpy()
        # The first day starts from the very charge that its plan expected.
        assert imbalance[:24] == approx(imbalance.clip(error.clip(max=0), error.clip(min=0))[:24], abs=1e-5), name
        sizes[name] = np.abs(imbalance).sum()
    assert sizes["intraday"] < sizes["combined"] < sizes["arbitrage"]


@pytest.mark.parametrize(("lucky", "mode"), [(False, "grid-target"), (True, "grid-target"), (True, "set-point")])
def test_perfect_bounds_every_strategy_however_lucky_and_the_gap_adds_up(lucky, mode):
    results = backtest(3000.0, lucky, mode)
    nets = results.days.groupby("strategy")["net"].sum()
    gap = nets["perfect"] - nets["combined"]
    assert nets.idxmax() == "perfect"
    assert sum(results.gap.values()) == approx(gap)
    assert min(results.gap.values()) > -0.1 * gap
    assert abs(results.gap["other"]) < 0.25 * gap
