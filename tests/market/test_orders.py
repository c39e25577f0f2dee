"""What the auction makes of limit orders, and how a curve becomes few of them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sunbid.market.clearing import clear
from sunbid.market.fills import Fill
from sunbid.market.orders import Auction, Order, fewer_steps, orders_for, volume_at

SELL = (Order(0, "sell", 1.5, 10.0), Order(0, "sell", 1.0, 3000.0))
BUY = (Order(0, "buy", 1.0, 2000.0), Order(0, "buy", 0.5, 9000.0))


def auction(price, **rules):
    return Auction(np.array([price]), np.array([10.0]), np.array([9000.0]), **rules)


@pytest.mark.parametrize(
    ("orders", "price", "rules", "cleared"),
    [
        (SELL, 2999.99, {}, 1.5),
        (SELL, 3000.0, {}, 2.5),
        (SELL, 3000.0, {"share_at_tie": 0.25, "share_at_limit": 0.0}, 1.75),
        (SELL, 10.0, {"share_at_limit": 0.5}, 0.75),
        (SELL, 10.0, {"share_at_limit": 0.5, "lot_mwh": 0.1}, 0.7),
        (SELL, 9000.0, {"share_at_limit": 0.5}, 2.5),
        ((Order(0, "sell", 1.0, 9000.0),), 9000.0, {"share_at_limit": 0.5, "share_at_tie": 0.5}, 1.0),
        (BUY, 2000.0, {}, -1.5),
        (BUY, 2000.01, {}, -0.5),
        (BUY, 9000.0, {"share_at_limit": 0.4}, -0.2),
        (BUY, 10.0, {"share_at_limit": 0.4}, -1.5),
    ],
)
def test_only_the_side_that_is_too_long_at_the_floor_or_the_cap_is_cut(orders, price, rules, cleared):
    assert auction(price, **rules).cleared_mwh(orders).tolist() == [cleared]


def test_a_real_fill_replaces_the_assumed_one_and_without_a_price_the_bid_stands():
    bid = np.array([2.5])
    assert clear(bid, (), SELL, auction(100.0)).day_ahead_mwh.tolist() == [1.5]
    assert clear(bid, [Fill("day-ahead", 0, 0.3, 99.0)], SELL, auction(100.0)).day_ahead_mwh.tolist() == [0.3]
    assert clear(bid, (), SELL, auction(np.nan)).day_ahead_mwh.tolist() == [2.5]


@given(st.lists(st.integers(-30, 30), min_size=1, max_size=12), st.integers(1, 6), st.integers(10, 1400))
def test_orders_give_their_curve_and_fewer_of_them_still_give_it_at_the_expected_price(lots, most, expected):
    net, prices = np.sort(lots) / 10, 10.0 + 100 * np.arange(len(lots))
    orders = orders_for(0, prices, net, 1400.0, 0.01)
    assert [volume_at(orders, price) for price in prices] == net.tolist()
    assert [volume_at(orders, price - 0.01) for price in prices[1:]] == net[:-1].tolist()
    fewer = fewer_steps(orders, most, expected, ())
    assert len(fewer) <= most
    assert volume_at(fewer, expected) == volume_at(orders, expected)
    assert all(a.limit_price < b.limit_price for a in fewer for b in fewer if (a.side, b.side) == ("buy", "sell"))


def test_a_firm_limit_stays_where_it_is():
    orders = [Order(0, "sell", 0.1, 500.0), Order(0, "sell", 2.0, 900.0)]
    assert fewer_steps(orders, 1, 1000, ()) == [Order(0, "sell", 2.1, 900.0)]
    assert fewer_steps(orders, 1, 1000, (500.0,)) == [Order(0, "sell", 2.1, 500.0)]
