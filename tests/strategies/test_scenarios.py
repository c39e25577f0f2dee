"""Kulyk's two scenarios as PuLP problems, solved as they stand by CBC, which shares no code with HiGHS."""

import numpy as np
import pulp
import pytest
from pytest import approx

from sunbid.battery.physics import State
from sunbid.optimize.optimise import formulate, optimise
from sunbid.strategies.arbitrage import arbitrage_problem
from sunbid.strategies.balancing import balancing_problem
from sunbid.strategies.context import DayContext
from tests.helpers import make_site
from tests.strategies.test_bids import forecast, hours

SUN = (6 * np.sin((np.arange(24) - 6) * np.pi / 13)).clip(min=0)


def by_cbc(model):
    model.solve(pulp.PULP_CBC_CMD(msg=False, gapRel=1e-9))
    assert model.sol_status == pulp.LpSolutionOptimal
    return model.objective.value()


@pytest.mark.filterwarnings("ignore:PULP_CBC_CMD is deprecated")
@pytest.mark.parametrize("scenario", [arbitrage_problem, balancing_problem])
@pytest.mark.parametrize(
    ("cheapest", "battery"),
    [(20, {}), (-80, {}), (20, {"max_cycles_per_day": 0.7, "wear_cost_per_mwh": 9, "ramp_mw_per_hour": 0.6})],
)
def test_cbc_finds_no_better_schedule_than_ours(scenario, cheapest, battery):
    site = make_site(battery=battery, market={"fee_per_mwh": 2, "network_tariff_per_mwh": 5})
    dam = np.random.default_rng(0).uniform(cheapest, 200, 24)
    problem = scenario(DayContext(site, forecast(dam, SUN), site.battery.wear_per_mwh()), State(0.0), SUN)
    schedule = optimise(problem).schedule
    assert schedule.discharge_mwh.sum() > 0.5

    model, variables = formulate(problem)
    best = by_cbc(model)
    [own] = variables.sites
    ours = np.concatenate([schedule.charge_mwh, schedule.discharge_mwh, schedule.curtailed_mwh])
    for variable, mwh in zip(own.charge + own.discharge + own.curtailed, ours, strict=True):
        variable.bounds(max(mwh - 1e-7, 0), mwh + 1e-7)
    assert by_cbc(model) == approx(best, abs=0.01)


def test_the_pulp_problem_shows_its_prices_and_its_limits():
    site = make_site(battery={"max_cycles_per_day": 0.75}, market={"fee_per_mwh": 2})
    context = DayContext(site, forecast(hours(100, h20=160), SUN), 0.0)
    model, variables = formulate(arbitrage_problem(context, State(0.0), SUN))
    [own] = variables.sites
    assert model.objective[own.exported[20]] == 158
    assert own.discharge[20].upBound == 1
    assert str(model.get_constraint_by_name("site0_daily_cycles_0")).endswith("<= 1.5")
