from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from pytest import approx

from sunbid.studies.dispatch.case import make_case
from sunbid.studies.sensitivity import sensitivity
from tests.batteries import LOSSLESS, price_lists, series, storage


def swept(prices, varied="wear", market=None, **battery):
    return sensitivity(make_case(storage(market, **{"energy_mwh": 1, **LOSSLESS, **battery}), series(prices)), varied)


def test_each_cycle_goes_when_wear_passes_its_spread():
    result = swept([10, 40, 10, 110], wear_cost_per_mwh=20)
    assert [(part.kind, part.first.cost, part.first.cycles) for part in result.ranges] == [
        ("steady", 0, 2),
        ("falling", approx(30, abs=0.1), 2),
        ("steady", approx(30, abs=0.1), 1),
        ("falling", approx(100, abs=0.1), 1),
        ("idle", approx(100, abs=0.01), 0),
    ]
    assert (result.own.cost, result.own.net) == approx((20, 90))


@pytest.mark.parametrize(("basis", "idle_from"), [("import", 70), ("throughput", 70 / 1.8), ("monthly-net", 350)])
def test_the_tariff_that_stops_the_battery_follows_its_basis(basis, idle_from):
    result = swept([10, 100], "tariff", {"network_tariff_basis": basis}, charge_efficiency=0.8)
    assert result.idle_from == approx(idle_from, rel=1e-4)


def test_no_net_tariff_stops_a_lossless_battery():
    result = swept([10, 100], "tariff", {"network_tariff_basis": "monthly-net"})
    assert (result.idle_from, [part.kind for part in result.ranges]) == (None, ["steady"])


def test_flat_prices_leave_it_idle_from_the_start():
    result = swept([50, 50])
    assert (result.idle_from, [part.kind for part in result.ranges]) == (0, ["idle"])


def test_a_book_value_gives_way_to_the_swept_wear():
    result = swept([10, 100], book_value=1000, remaining_cycles=100)
    assert (result.own.cost, result.points[0].net) == approx((10, 90))


@settings(max_examples=8)
@given(price_lists(24, lowest=1))
def test_the_ranges_join_up_while_net_and_cycles_fall(prices):
    result = swept(prices, charge_efficiency=0.9)
    assert all(one.last.cost == following.first.cost for one, following in pairwise(result.ranges))
    assert all(part.first.cycles == approx(part.last.cycles) for part in result.ranges if part.kind != "falling")
    assert np.diff([(point.net, point.cycles) for point in result.points], axis=0).max() <= 1e-6
