import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sunbid.common.errors import SettingsError
from sunbid.settlement.actuals import actuals_for, gaps
from sunbid.settlement.rules import IMBALANCE_RULES, imbalance_prices, rule_of
from sunbid.site.history import History
from tests.helpers import make_site

STARTS = pd.date_range("2025-06-01", periods=2, freq="h", tz="Europe/Kyiv")
PRICES = {
    "dam_price": [1000, 1000],
    "imbalance_price": [200, 3000],
    "bm_up_price": [900, 4000],
    "bm_down_price": [100, 1500],
    "surplus_price": [7, 8],
    "deficit_price": [70, 80],
}


def history(site, **columns):
    return History.from_frame(site, pd.DataFrame(columns, STARTS, dtype=float))


@pytest.mark.parametrize(
    ("rule", "surplus", "deficit"),
    [
        ("ukraine", [190, 950], [1050, 3150]),
        ("up-down", [100, 1000], [1000, 4000]),
        ("single", [200, 3000], [200, 3000]),
        ("published", [7, 8], [70, 80]),
    ],
)
def test_each_rule_prices_a_long_and_a_short_hour(rule, surplus, deficit):
    site = make_site(market={"imbalance_rule": rule})
    assert np.array(imbalance_prices(site, history(site, **PRICES).hindsight(), STARTS)) == approx(
        np.array([surplus, deficit])
    )


@given(st.sampled_from(["ukraine", "up-down"]), st.floats(0, 15000), st.floats(0, 15000), st.floats(0, 15000))
def test_an_imbalance_never_beats_the_day_ahead_price(rule, dam, up, down):
    columns = {"dam_price": dam, "imbalance_price": up, "bm_up_price": up, "bm_down_price": down}
    surplus, deficit = IMBALANCE_RULES[rule].prices(columns, 0.05)
    assert surplus <= dam <= deficit


def test_prices_that_are_not_yet_published_are_missing():
    site = make_site()
    assert np.isnan(imbalance_prices(site, history(site, **PRICES).as_of(STARTS[1]), STARTS)).all()


def test_an_unknown_rule_is_refused_with_the_known_ones():
    with pytest.raises(SettingsError, match="'dual' is not one of ukraine, up-down"):
        rule_of(make_site(market={"imbalance_rule": "dual"}))


def test_gaps_name_only_what_the_settlement_needs():
    site = make_site()
    known = history(site, pv_mwh=[1, None], dam_price=[1, 1], bm_up_price=[None, 1]).hindsight()
    assert gaps(site, known, STARTS) == {"pv_mwh": 1, "imbalance_price": 2}


def test_the_day_ahead_price_stands_in_for_a_missing_intraday_price():
    site = make_site()
    known = history(site, dam_price=[10, 20], idm_price=[11, None]).hindsight()
    assert actuals_for(site, known, STARTS).idm_price.tolist() == [11, 20]


def test_a_consumer_on_fixed_prices_pays_by_the_local_hour_and_needs_no_market_price():
    site = make_site("consumer", market={"time_of_use_prices": list(range(100, 124))})
    known = history(site, pv_mwh=[0, 0], load_mwh=[1, 1]).hindsight()
    assert actuals_for(site, known, STARTS).dam_price.tolist() == [100, 101]
    assert gaps(site, known, STARTS) == {}
