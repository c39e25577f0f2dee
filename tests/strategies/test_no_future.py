"""No decision may move when what came after it is scrambled. Every registered strategy is held to this."""

from dataclasses import replace
from datetime import timedelta
from functools import cache

import numpy as np
import pytest

from sunbid.common.periods import DAY, day_periods
from sunbid.engine import clear as clear_module
from sunbid.engine import loop as walk_module
from sunbid.engine.record import DayRecord
from sunbid.engine.settle import CarryOver
from sunbid.models.observation import Observation
from sunbid.settlement.actuals import metered
from sunbid.site.history import History, published_at
from sunbid.strategies.registry import PERFECT, STRATEGIES, suitable
from sunbid.studies.backtest import Request, run_strategies
from sunbid.studies.day_forecasts import forecast_days
from sunbid.studies.oracles import knowing_dam
from sunbid.studies.pool import ProcessPool
from tests.helpers import make_site
from tests.simulated import DAY_ONE, frame_for

ROLES = ["producer", "consumer", "storage"]
DAY_TWO = DAY_ONE + DAY
DONE = ["charge_mwh", "discharge_mwh", "curtailed_mwh", "stored_mwh"]
pytestmark = pytest.mark.xdist_group("no-future")


def site_for(role, energy_mwh=2.0):
    return make_site(role, battery={"energy_mwh": energy_mwh, "soc_initial": 0.5}, market={"imbalance_lag_days": 1})


def data_for(role):
    frame = frame_for(role)
    return frame.assign(idm_price=frame["dam_price"] + 200 * np.sin(np.arange(len(frame))))


def scrambled(role, meter_after, rest_after):
    frame, random = data_for(role), np.random.default_rng(1)
    for column in frame:
        moment = meter_after if column.endswith("_mwh") else rest_after
        later = published_at(site_for(role), column, frame.index, 60) > moment
        frame.loc[later, column] *= random.uniform(0.0, 1.2, later.sum())
    return frame


def forecasts(role, frame):
    return forecast_days(site_for(role), History.from_frame(site_for(role), frame), [DAY_ONE, DAY_TWO], ProcessPool(1))


@cache
def true_forecasts(role):
    return forecasts(role, data_for(role))


@cache
def after_gate_closure(role):
    gate = site_for(role).gate_closure(DAY_TWO)
    frame = scrambled(role, gate, gate)
    return frame, forecasts(role, frame)


def decisions(role, frame, forecasts, prices_known=False):
    # Over two days, a large battery keeps charge past midnight, so that a leak through the opening charge would show.
    site = site_for(role, 14.0 if len(forecasts) > 1 else 2.0)
    names = tuple(name for name in suitable(site) if name != PERFECT)
    request = Request(DAY_ONE, forecasts[-1].day, names, prices_known)
    return run_strategies(site, History.from_frame(site, frame), request, forecasts, (), ProcessPool(1))


def moved(before, after, columns, rows):
    differs = (before[columns] != after[columns]).any(axis=1) & rows
    return set(before.loc[differs, "strategy"])


def bids_that_move(role, prices_known=False):
    one = decisions(role, data_for(role), true_forecasts(role), prices_known)
    two = decisions(role, *after_gate_closure(role), prices_known)
    assert not one.periods["net"].equals(two.periods["net"])
    bids = moved(one.periods, two.periods, ["bid_mwh", "pv_forecast_mwh"], True)
    return bids | moved(one.days, two.days, ["choice", "expected_net"], True)


def control_that_moves(role, hour):
    """A period is steered on its own readings, but on no price published after its start."""
    start = day_periods(DAY_ONE, "Europe/Kyiv", 60)[hour]
    end, forecasts = start + timedelta(hours=1), true_forecasts(role)[:1]
    one = decisions(role, data_for(role), forecasts).periods
    two = decisions(role, scrambled(role, end, start), forecasts).periods
    blind = decisions(role, scrambled(role, start, start), forecasts).periods
    assert moved(one, two, [*DONE, "intraday_mwh"], True)
    traded = moved(one, blind, ["intraday_mwh"], one["start"] <= start + timedelta(hours=1))
    return moved(one, two, DONE, one["start"] <= start) | traded


@pytest.mark.parametrize("role", ROLES)
def test_no_bid_moves_when_all_after_gate_closure_is_scrambled(role):
    assert bids_that_move(role) == set()


@pytest.mark.parametrize("hour", [9, 13])
@pytest.mark.parametrize("role", ROLES)
def test_no_step_of_control_moves_when_the_rest_of_the_day_is_scrambled(role, hour):
    assert control_that_moves(role, hour) == set()


@pytest.mark.parametrize("role", ["producer", "storage"])
def test_the_bid_test_catches_a_leak_of_prices(role):
    assert bids_that_move(role, prices_known=True) >= {"arbitrage", "combined", "intraday", "daily-choice"}


def test_the_bid_test_catches_a_leak_of_the_true_charge_at_midnight(monkeypatch):
    def true_closing(site, plan, known, state, position):
        opening = replace(CarryOver.first(site), state=plan.opening)
        return walk_module.run_day(site, plan, DayRecord(plan.bid_mwh), known, opening).closing.state

    monkeypatch.setattr(walk_module, "expected_opening", true_closing)
    assert "combined" in bids_that_move("producer")


@pytest.mark.parametrize(("role", "caught"), [("producer", "combined"), ("consumer", "mpc")])
def test_the_control_test_catches_a_leak_of_later_readings(monkeypatch, role, caught):
    def all_seeing(site, forecast, known, period):
        return Observation(site, forecast, period, *metered(site, known, forecast.starts), known)

    monkeypatch.setattr(Observation, "at", all_seeing)
    assert caught in control_that_moves(role, 9) | control_that_moves(role, 13)


def test_the_control_test_catches_a_battery_that_sees_later_intraday_prices(monkeypatch):
    def all_seeing(site, forecast, known, period):
        return Observation(site, forecast, period, *metered(site, known, forecast.starts), known)

    def true_prices(seen):
        return seen.known.values("idm_price", seen.forecast.starts) if seen.known else seen.prices.dam

    monkeypatch.setattr(Observation, "at", all_seeing)
    monkeypatch.setattr(Observation, "idm_price", property(true_prices))
    assert "intraday" in control_that_moves("storage", 9)


def test_the_control_test_catches_a_trade_that_sees_its_own_period(monkeypatch):
    monkeypatch.setattr(Observation, "blind", property(replace))
    assert "intraday" in control_that_moves("producer", 9) | control_that_moves("producer", 13)


def priced_days(frame, forecasts):
    """The last day of each strategy at a site with priced orders."""
    site = site_for("producer", 14.0)
    site = site.model_copy(update={"market": site.market.model_copy(update={"orders": "priced", "floor_price": 10.0})})
    names = [name for name in suitable(site) if name in STRATEGIES]
    return list(walk_module.walk_forward(site, History.from_frame(site, frame), forecasts, names, False))[-1]


def orders_that_move(informed=lambda frame, forecasts: forecasts):
    cases = (data_for("producer"), true_forecasts("producer")), after_gate_closure("producer")
    one, two = (priced_days(frame, informed(frame, forecasts)) for frame, forecasts in cases)
    assert one["combined"].position_mwh.tolist() != two["combined"].position_mwh.tolist()
    return {name for name in one if one[name].plan.orders != two[name].plan.orders}


def test_no_order_moves_when_all_after_gate_closure_is_scrambled():
    assert orders_that_move() == set()


def test_the_order_test_catches_a_leak_of_prices():
    def with_true_prices(frame, forecasts):
        site = site_for("producer")
        return [knowing_dam(site, forecast, History.from_frame(site, frame).hindsight()) for forecast in forecasts]

    assert orders_that_move(with_true_prices) >= {"arbitrage", "combined"}


def what_moves_after_the_auction():
    """The strategies whose cleared volume, new schedule or first trades move with what came after 15:00."""
    site, forecasts = site_for("producer"), true_forecasts("producer")[:1]
    opens = clear_module.intraday_opening(site, DAY_ONE)
    outcomes = []
    for frame in (data_for("producer"), scrambled("producer", opens, opens)):
        hindsight, outcome = History.from_frame(site, frame).hindsight(), {}
        for name, day in priced_days(frame, forecasts).items():
            large = site_for("producer", 14.0)
            schedule = clear_module.replanned(large, day.plan, day.position, hindsight).schedule
            trades = clear_module.opening_trades(large, day.plan, day.position, hindsight)
            outcome[name] = [*day.position_mwh, *schedule.flow_mwh, *trades]
        outcomes.append(outcome)
    return {name for name, outcome in outcomes[0].items() if outcome != outcomes[1][name]}


def test_nothing_of_the_afternoon_moves_when_all_after_it_is_scrambled():
    assert what_moves_after_the_auction() == set()


def test_the_afternoon_test_catches_a_leak_of_intraday_prices(monkeypatch):
    honest = clear_module.day_before

    def all_seeing(site, plan, position, known, moment):
        return honest(site, plan, position, known, moment + 2 * DAY)

    monkeypatch.setattr(clear_module, "day_before", all_seeing)
    assert "intraday" in what_moves_after_the_auction()
