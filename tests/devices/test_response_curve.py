"""A period's curve, made before the period, against what a backtest decides with the period's readings in hand."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from sunbid.battery.physics import State
from sunbid.engine.control import control_period
from sunbid.engine.plan import plan_day
from sunbid.engine.response_curve import response_curve
from sunbid.models.observation import Observation
from sunbid.site.history import History
from tests.helpers import make_site
from tests.simulated import DAY_ONE, frame_for, outlook_from

HALF_FULL = State(1.0)


def periods_of(site, strategy):
    """For each period, its curve, the net output that it had, and the backtest's decision."""
    frame = frame_for(site.market.role)
    forecast = outlook_from(site, frame, DAY_ONE)
    known = History.from_frame(site, frame, 60).hindsight()
    plan = plan_day(site, strategy, forecast, HALF_FULL, evaluate=False)
    context = plan.context(site)
    for period in range(24):
        seen = Observation.at(site, forecast, known, period)
        blind = control_period(context, plan, seen.blind, HALF_FULL, plan.bid_mwh, live=True)
        curve = response_curve(context, plan, seen, HALF_FULL, plan.bid_mwh, blind)
        assert curve == response_curve(
            context, plan, replace(seen, pv_read=seen.pv_read * 0), HALF_FULL, plan.bid_mwh, blind
        )
        net = seen.pv_read[period] - seen.load_read[period]
        yield curve, net, control_period(context, plan, seen, HALF_FULL, plan.bid_mwh)


@pytest.mark.parametrize("strategy", ["combined", "balancing", "arbitrage"])
def test_the_aim_gives_the_backtests_decision_without_seeing_the_period(strategy):
    periods = list(periods_of(make_site(grid={"export_limit_mw": 5.0}), strategy))
    misses = np.array([curve.grid_for(net) - decision.export_mwh for curve, net, decision in periods])
    assert np.abs(misses).max() < 0.06
    assert max(abs(curve.expected_net_mw - net) for curve, net, _ in periods) > 0.5


def test_an_outage_and_the_days_cycles_narrow_the_limits():
    outage = {"part": "battery", "start": "2025-05-14T02:00", "end": "2025-05-14T03:00", "available_share": 0.25}
    aims = [
        curve for curve, *_ in periods_of(make_site(outages=[outage], battery={"max_cycles_per_day": 1}), "arbitrage")
    ]
    assert [curve.limits.discharge_mw for curve in aims[1:4]] == [1, 0.25, 1]
    assert aims[0].limits.discharge_left_mwh == approx(2)


def test_a_reserve_keeps_its_room_on_the_connection_in_the_fast_loop_too():
    reserve = {"from_day": DAY_ONE, "to_day": DAY_ONE, "up_mw": 0.5, "down_mw": 0.25, "price_per_mw_hour": 1}
    site = make_site(grid={"export_limit_mw": 5.0, "import_limit_mw": 1.0}, reserves=[reserve])
    curve, *_ = next(periods_of(site, "arbitrage"))
    assert (curve.limits.export_mw, curve.limits.import_mw) == approx((4.5, 0.75))
