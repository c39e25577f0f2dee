"""A company's members deliver one position, each within its own limits, and share its money."""

import numpy as np
import pytest
from pytest import approx

from sunbid.common.periods import DAY, day_periods
from sunbid.engine.perfect import perfect_days
from sunbid.models.forecasts import LEVELS, EnergyForecast
from sunbid.models.joint import error_correlation, joint_pv
from tests import simulated
from tests.company.made_up import MEMBERS, forecasts_of, frames_for, history_of, make_company, walked
from tests.helpers import BATTERY, PV, make_site
from tests.simulated import DAY_ONE

STARTS = day_periods(DAY_ONE, "Europe/Kyiv", 60)
ALL = ["no-battery", "arbitrage", "balancing", "daily-choice", "intraday"]


def nets(day):
    return {key: share["net"].sum() for key, share in day.shares.items()}


@pytest.mark.parametrize("mode", ["grid-target", "set-point"])
def test_a_company_of_one_bids_and_earns_what_the_single_site_does(mode):
    members = {"east": MEMBERS["east"]}
    frames = frames_for(members)
    names = ["no-battery", "arbitrage", "balancing", "combined"]
    together = walked(make_company(members, control={"mode": mode}), frames, names)
    alone = simulated.walked(make_site(control={"mode": mode}), frames["east"].join(frames[""]), DAY_ONE, 1, names)
    for name in names:
        assert together[name][0].plan.bid_mwh == approx(alone[name][0].plan.bid_mwh, abs=1e-6)
        assert together[name][0].net == approx(alone[name][0].net, rel=1e-4)


def test_each_member_keeps_its_own_limits_and_the_shares_add_up():
    reserve = {"from_day": DAY_ONE, "to_day": DAY_ONE, "up_mw": 0.5, "price_per_mw_hour": 100.0}
    members = MEMBERS | {"store": MEMBERS["store"] | {"reserves": [reserve]}}
    market = {
        "orders": "priced",
        "lot_mwh": 0.1,
        "fee_per_mwh": 7.0,
        "monthly_fee": 3100.0,
        "network_tariff_per_mwh": 50.0,
    }
    contract = {"from_day": DAY_ONE, "to_day": DAY_ONE, "mw": 0.3, "price_per_mwh": 5000.0}
    for name, [day] in walked(
        make_company(members, market=market, contracts=[contract]), frames_for(members), ALL
    ).items():
        assert sum(share["net"] for share in day.shares.values()) == approx(day.money["net"])
        assert day.money["monthly_fee"].sum() == approx(100)
        assert day.shares["north"]["export_mwh"].max() <= 6 + 1e-6
        assert day.shares["store"]["export_mwh"].max() <= 1.5 + 1e-6
        assert day.shares["store"]["reserve_income"].sum() == approx(0 if name == "no-battery" else 24 * 50)
        for own in day.dispatch.schedule.members.values():
            change = 0.938 * own.charge_mwh - own.discharge_mwh / 0.938
            assert np.diff(own.stored_mwh, prepend=0) == approx(change, abs=1e-6)
        for period in range(24):
            limits = {
                side: [one.limit_price for one in day.plan.orders if (one.period, one.side) == (period, side)]
                for side in ("buy", "sell")
            }
            assert max(limits["buy"], default=-np.inf) < min(limits["sell"], default=np.inf)


def day_with_a_deficit(pv_mwh, **changes):
    """A plant that is expected to make 4 MWh at noon, beside a full battery, on a day of even prices."""
    members = {"plant": {"pv": PV}, "store": {"battery": BATTERY | {"soc_initial": 1.0}}}
    frames = frames_for(members)
    frames[""] = frames[""].assign(dam_price=3000.0, imbalance_price=9000.0)
    frames["plant"]["pv_mwh"] = np.where(frames["plant"].index.hour == 9, 4.0, 0.0)
    frames["plant"].loc[STARTS[12], "pv_mwh"] = pv_mwh
    return walked(make_company(members, strategy={"quantile_trust": 0.0}, **changes), frames, ["combined"])["combined"][
        0
    ]


def test_a_battery_covers_another_member_and_is_credited_with_what_that_saves():
    day = day_with_a_deficit(2.0)
    moved = day.dispatch.schedule.flow_mwh[12] - day.plan.schedule.flow_mwh[12]
    loss_per_mwh = 1.05 * 9000 - 3000
    assert day.dispatch.schedule.members["store"].discharge_mwh[12] == approx(1)
    assert day.shares["plant"]["imbalance_cost"][12] == approx(2 * loss_per_mwh)
    assert moved > 0
    assert day.shares["store"]["balancing_gain"][12] == approx(moved * loss_per_mwh)


@pytest.mark.parametrize(("mode", "reacts"), [("grid-target", True), ("set-point", False)])
def test_no_battery_moves_for_what_another_member_meters_later(mode, reacts):
    before, after = (day_with_a_deficit(pv_mwh, control={"mode": mode}) for pv_mwh in (4.0, 2.0))
    flows = [day.dispatch.schedule.flow_mwh for day in (before, after)]
    assert before.plan.bid_mwh.tolist() == after.plan.bid_mwh.tolist()
    assert flows[0][:12].tolist() == flows[1][:12].tolist()
    assert (flows[0][12] != flows[1][12]) == reacts


def test_a_missing_reading_leaves_the_day_unsettled_but_the_batteries_steered():
    frames = frames_for(MEMBERS)
    frames["north"].loc[STARTS, "pv_mwh"] = np.nan
    [day] = walked(make_company(), frames, ["combined"])["combined"]
    assert (day.stage, day.gaps) == ("unsettled", {"pv_mwh": 24})
    assert np.isnan(list(nets(day).values())).all()
    assert str(day.basis.notes[0]).startswith("north: pv_mwh is missing")
    assert not day.dispatch.notes


def test_members_count_from_joined_to_left_and_a_green_one_only_in_the_totals():
    members = {
        "east": MEMBERS["east"] | {"left": DAY_ONE},
        "store": MEMBERS["store"] | {"joined": DAY_ONE + DAY, "left": DAY_ONE + DAY},
        "green": {"pv": PV, "green_tariff": [{"price_per_mwh": 7000.0, "to_day": DAY_ONE + 2 * DAY}]},
    }
    company, frames = make_company(members), frames_for(members)
    days = walked(company, frames, ["arbitrage"], 4)["arbitrage"]
    assert [set(day.shares) for day in days] == [{"east", "green"}, {"store", "green"}, {"green"}, {"green"}]
    assert [sum(nets(day).values()) for day in days] == approx([day.net for day in days])
    assert days[0].shares["green"]["energy_value"].sum() == approx(7000 * frames["green"].loc[STARTS, "pv_mwh"].sum())
    assert days[1].plan.bid_mwh == approx(days[1].plan.schedule.flow_mwh, abs=1e-6)
    assert not days[2].plan.bid_mwh.any()
    assert days[3].plan.bid_mwh.sum() > 10
    best = perfect_days(company, forecasts_of(company, frames, 4), history_of(company, frames).hindsight())
    assert [set(day.shares) for day in best] == [{"east"}, {"store"}, set(), {"green"}]
    assert best[1].net >= nets(days[1])["store"]


@pytest.mark.parametrize(("correlation", "width"), [(1.0, 2.0), (0.0, 2**0.5), (0.5, 3**0.5)])
def test_the_band_of_two_like_plants_widens_as_their_variances_and_covariance_say(correlation, width):
    normal = np.array([-1.645, -1.282, -0.842, -0.524, -0.253, 0, 0.253, 0.524, 0.842, 1.282, 1.645])[:, None]
    own = EnergyForecast(np.array([5.0]), 5 + normal, 5 + normal[1::2], "test")
    joint = joint_pv({"one": own, "two": own}, np.array([[1, correlation], [correlation, 1]]))
    assert joint.point == approx(10)
    assert joint.quantiles[LEVELS == 0.9].item() - 10 == approx(1.282 * width, rel=0.06)


def test_the_correlation_is_learnt_from_the_days_that_both_plants_have():
    errors = np.random.default_rng(0).standard_normal((60, 24))
    opposite = np.where(np.arange(60)[:, None] < 45, -errors, np.nan)
    correlation = error_correlation([errors, opposite, errors * np.nan])
    assert correlation[0].tolist() == approx([1, (-45 + 0.5 * 5) / 50, 0.5])
