"""A balancing group's figures, and batteries that steer for it."""

import numpy as np
import pytest
from pytest import approx

from sunbid.common.errors import InputError, SettingsError
from sunbid.common.periods import DAY, day_periods
from sunbid.reports.parts.amounts import imbalance_cost
from sunbid.site.history import History
from sunbid.studies.group import Member, group_of, steering_of
from sunbid.studies.results import collect
from tests.helpers import make_site
from tests.simulated import DAY_ONE, frame_for, outlook_from, walked

STARTS = day_periods(DAY_ONE, "Europe/Kyiv", 60)


def frames():
    """Two plants whose output strays from the forecast in opposite ways."""
    frame = frame_for()
    expected, stray = frame["pv_mwh"].shift(48), 0.25 * np.sin(np.arange(len(frame)))
    own_days = frame.index >= STARTS[0]
    return [frame.assign(pv_mwh=frame["pv_mwh"].mask(own_days, expected * (1 + sign * stray))) for sign in (1, -0.6)]


def results(site, frame, days=2):
    return collect(site, walked(site, frame, DAY_ONE, days, ["no-battery", "combined"]))


def member(site, frame, days=2):
    forecasts = [outlook_from(site, frame, DAY_ONE + number * DAY) for number in range(days)]
    return Member(site, History.from_frame(site, frame), forecasts, results(site, frame, days))


def test_the_group_counts_only_the_days_that_every_site_has_settled():
    one, two = frames()
    two.loc[STARTS[12] + DAY, "pv_mwh"] = np.nan
    members = {"one": results(make_site(), one), "two": results(make_site(), two)}
    group = group_of(members)
    sharing = group.strategies["no-battery"]
    ledger = members["one"].periods.query("strategy == 'no-battery'").set_index("start").loc[STARTS]
    assert (group.days_settled, group.periods_settled) == (1, 24)
    assert sharing.alone["one"] == approx(imbalance_cost(ledger.join(members["one"].inputs["dam_price"])), abs=0.01)
    assert round(sum(sharing.shares.values()), 2) == sharing.cost_together < sharing.cost_alone
    assert sharing.shares["two"] == 0  # Its smaller imbalance is always against the net.


def test_sites_of_different_markets_are_refused():
    one, two = frames()
    own = results(make_site(), one, 1)
    with pytest.raises(SettingsError, match="currency is EUR, but UAH"):
        group_of({"one": own, "two": results(make_site(currency="EUR"), two, 1)})
    two.loc[STARTS[5], "dam_price"] += 1
    with pytest.raises(InputError, match=r"dam_price at 2025-05-14T05:00\+03:00"):
        group_of({"one": own, "two": results(make_site(), two, 1)})


def test_a_site_that_steers_for_a_group_with_nothing_else_runs_as_usual():
    alone = member(make_site(market={"monthly_fee": 3100.0}), frames()[0])
    idle = member(
        make_site("storage", battery={"power_mw": 1e-6, "energy_mwh": 1e-6}), frames()[0].drop(columns="pv_mwh")
    )
    members = {"plant": alone, "idle": idle}
    apart = group_of({key: own.results for key, own in members.items()})
    assert steering_of(members, apart, lambda: None).net_together == approx(
        apart.strategies["combined"].net_together, rel=1e-4
    )


def test_a_battery_covers_the_deficit_of_a_member_whose_own_is_too_small():
    small, large = make_site(battery={"power_mw": 0.01, "energy_mwh": 0.01}), make_site("storage")
    large = large.model_copy(update={"battery": large.battery.model_copy(update={"soc_initial": 1.0})})
    frame = frame_for().assign(dam_price=3000.0, imbalance_price=9000.0)
    frame["pv_mwh"] = np.where(frame.index.hour == 9, 4.0, 0.0)
    frame.loc[frame.index >= STARTS[0], "pv_mwh"] *= 0.5
    data = {"plant": frame, "store": frame.drop(columns="pv_mwh")}
    members = {"plant": member(small, data["plant"], 1), "store": member(large, data["store"], 1)}
    apart = group_of({key: own.results for key, own in members.items()})
    steering = steering_of(members, apart, lambda: None)
    assert steering.cost_together < apart.strategies["combined"].cost_together - 1000
    assert steering.gain > 0
