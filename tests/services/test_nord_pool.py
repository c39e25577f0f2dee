"""Nord Pool's sheet of curves."""

import io
from datetime import date
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from sunbid.common.periods import span_periods
from sunbid.market.orders import Order, volume_at
from sunbid.services.bidding.nord_pool import nord_pool_csv, nord_pool_notes
from tests.helpers import make_site


def sheet(orders, timezone="Europe/Oslo", minutes=60, day=date(2025, 6, 18), **settings):
    site = make_site(timezone=timezone, currency="EUR", **settings)
    starts = span_periods(day, day, timezone, minutes)
    prices = SimpleNamespace(dam=np.full(len(starts), 100.0))
    forecast = SimpleNamespace(day=day, starts=starts, minutes=minutes, prices=prices)
    curves = pd.read_csv(io.StringIO(nord_pool_csv(site, forecast, orders)), index_col="period")
    return curves.rename(columns=float), list(nord_pool_notes(site, forecast, orders))


def test_the_exchanges_own_limits_are_columns_and_buying_is_positive():
    orders = [Order(0, "buy", 1, 40), Order(0, "sell", 2, 90)]
    curves, notes = sheet(orders)
    assert curves.loc[1].to_dict() == {-500: 1, 40: 1, 40.01: 0, 89.99: 0, 90: -2, 4000: -2}
    assert notes == []
    curves, _ = sheet(orders, order_files={"nord_pool_price_limits": [-600, 5000]})
    assert list(curves.columns[[0, -1]]) == [-600, 5000]


def test_a_day_of_many_limits_fills_200_columns_and_never_trades_past_a_limit():
    limits = np.sort(np.random.default_rng(1).uniform(0, 300, (96, 4)).round(2))
    sides = ("buy", "buy", "sell", "sell")
    orders = [Order(period, side, 0.25, limits[period, n]) for period in range(96) for n, side in enumerate(sides)]
    curves, [note] = sheet(orders, minutes=15)
    assert (curves.shape[1] <= 200, curves.notna().all(axis=None)) == (True, True)
    assert 0 < note.values["most"] < 10
    for period, curve in enumerate(curves.to_numpy()):
        own = orders[4 * period : 4 * period + 4]
        assert (curve[0], curve[-1], (np.diff(curve) <= 0).all()) == (2, -2, True)
        for price in (*limits[period] - 0.01, *limits[period] + 0.01):
            wanted = -4 * volume_at(own, price)
            assert min(wanted, 0) - 1e-6 <= np.interp(price, curves.columns, curve) <= max(wanted, 0) + 1e-6


@pytest.mark.parametrize(("day", "hours"), [(date(2025, 6, 18), 24), (date(2025, 3, 30), 23), (date(2025, 10, 26), 25)])
def test_hour_one_is_midnight_in_central_europe_also_in_finland(day, hours):
    curves, [note] = sheet([Order(hour, "sell", hour + 1, 50) for hour in range(hours)], "Europe/Helsinki", day=day)
    assert (-curves[4000]).tolist() == [*range(2, hours + 1), 0]
    assert (note.warning, note.values) == (True, {"count": 1})
