"""A plant with no battery runs through the same engine, MILP and ledger."""

import pytest

from sunbid.site import Site
from tests.helpers import PV
from tests.simulated import DAY_ONE, frame_for, walked


def test_a_site_needs_a_plant_or_a_battery():
    with pytest.raises(ValueError, match=r"a \[pv\] table, a \[battery\] table or both"):
        Site.model_validate({"name": "Empty"})


def test_a_plant_with_no_battery_is_planned_controlled_and_settled():
    site = Site.model_validate({"name": "Plant", "pv": PV, "market": {"lot_mwh": 0.0, "orders": "priced"}})
    days = walked(site, frame_for(), DAY_ONE, 1, ["no-battery", "arbitrage", "daily-choice", "intraday"])
    assert not site.has_battery
    assert days["arbitrage"][0].net == pytest.approx(days["no-battery"][0].net)
    for [day] in days.values():
        assert day.stage == "final"
        assert day.net > 0
        assert not day.dispatch.schedule.flow_mwh.any()
