"""Merging the steps of priced orders. `test_curves` holds the merged orders to the exchange's rules."""

import numpy as np

from sunbid.engine.plan import plan_day
from sunbid.market.orders import volume_at
from tests.strategies.test_bids import EMPTY, forecast, hours
from tests.strategies.test_curves import learning, priced_site, steps

PRICES = hours(3000, h3=1000, h20=7000)
LARGE_NOON_SMALL_DAWN = hours(0, h7=0.5, h11=6, h12=6)


def planned(share, prices=PRICES):
    site = priced_site(order_gain_share=share)
    return plan_day(site, "combined", learning(forecast(prices, LARGE_NOON_SMALL_DAWN)), EMPTY, evaluate=False)


def test_a_lower_share_gives_fewer_orders_and_the_same_bid():
    plans = [planned(share) for share in (1, 0.9, 0)]
    counts = [len(plan.orders) for plan in plans]
    assert counts[0] > counts[1] > counts[2]
    for plan in plans:
        volumes = [volume_at(steps(plan, period), price) for period, price in enumerate(PRICES)]
        np.testing.assert_allclose(volumes, plans[0].bid_mwh, atol=1e-5)


def test_the_steps_of_a_small_output_go_first():
    plan = planned(0.9)
    assert len(steps(plan, 7)) == 1
    assert len(steps(plan, 12)) > 1


def test_the_batterys_orders_stay_as_they_are():
    whole, fewest = planned(1), planned(0)
    for period in (3, 20):
        assert steps(fewest, period) == steps(whole, period) != []
