import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sunbid.settlement.actuals import Actuals
from sunbid.settlement.ledger import Volumes, settle
from sunbid.site.market import Market
from tests.batteries import markets

PRICES = {"dam_price": 100, "idm_price": 120, "surplus_price": 40, "deficit_price": 150}
TRADES = ["bid_mwh", "intraday_mwh", "charge_mwh", "discharge_mwh", "curtailed_mwh"]
FACTS = ["pv_mwh", "load_mwh", "dam_price", "idm_price", "surplus_price", "deficit_price"]


def ledger(market=None, wear=0.0, intake=0.0, **given):
    values = dict.fromkeys(TRADES + FACTS, 0) | PRICES | given
    arrays = dict(zip(values, np.broadcast_arrays(*map(np.atleast_1d, values.values())), strict=True))
    trades, actuals = Volumes(*(arrays[name] for name in TRADES)), Actuals(*(arrays[name] for name in FACTS))
    return settle(Market(**(market or {})), trades, actuals, wear, intake)


def test_the_levy_is_a_share_of_all_that_comes_in_and_vat_is_no_part_of_the_net():
    money = ledger({"revenue_levy_share": 0.032, "vat_share": 0.2}, bid_mwh=[10, -1], pv_mwh=[15, 0], load_mwh=[0, 1])
    assert money["revenue_levy"] == approx([0.032 * (10 * 100 + 5 * 40), 0])
    assert money["net"] == approx([1200 - 38.4, -100])


def random_day(seed):
    random = np.random.default_rng(seed)
    flow, pv, dam = random.uniform(-1, 1, 24), random.uniform(0, 5, 24), random.uniform(-50, 200, 24)
    return {
        "pv_mwh": pv,
        "charge_mwh": np.maximum(-flow, 0),
        "discharge_mwh": np.maximum(flow, 0),
        "bid_mwh": pv + random.normal(0, 2, 24),
        "dam_price": dam,
        "surplus_price": dam - 30,
        "deficit_price": dam + 30,
    }


days = st.integers(0, 10**6).map(random_day)


def test_an_hour_with_every_kind_of_money():
    market = {"fee_per_mwh": 2, "intraday_spread_per_mwh": 5, "network_tariff_per_mwh": 7}
    market |= {"network_tariff_basis": "throughput"}
    money = ledger(market, wear=30, pv_mwh=5, curtailed_mwh=0.5, discharge_mwh=1, bid_mwh=7, intraday_mwh=-1)
    assert {kind: float(amount[0]) for kind, amount in money.items() if amount[0]} == {
        "export_mwh": 5.5,
        "imbalance_mwh": -0.5,
        "intake_mwh": -1,
        "dam_sales": 700,
        "intraday_purchases": 120,
        "intraday_spread": 5,
        "deficit_cost": 75,
        "fees": 16,
        "tariff": 7,
        "wear": 30,
        "net": 700 - 120 - 5 - 75 - 16 - 7 - 30,
    }


def test_a_surplus_is_paid_its_own_price_even_if_that_is_negative():
    assert ledger(pv_mwh=3, bid_mwh=1, surplus_price=[40, -10])["net"].tolist() == [180, 80]


def test_buying_at_a_negative_price_earns():
    assert ledger(charge_mwh=1, bid_mwh=-1, dam_price=-20)["net"][0] == 20


@pytest.mark.parametrize(
    ("market", "tariff"),
    [
        ({}, [6, 0]),
        ({"network_tariff_sell_per_mwh": 1}, [6, 2.8]),
        ({"network_tariff_basis": "throughput"}, [10, 8]),
        ({"network_tariff_basis": "throughput", "network_tariff_sell_per_mwh": 0}, [10, 0]),
        ({"network_tariff_basis": "monthly-net"}, [10, -8]),
    ],
)
def test_each_tariff_basis_on_one_cycle_beside_pv(market, tariff):
    money = ledger({"network_tariff_per_mwh": 10} | market, pv_mwh=[0.4, 2], charge_mwh=[1, 0], discharge_mwh=[0, 0.8])
    assert money["tariff"].tolist() == approx(tariff)


def test_a_month_that_gives_more_than_it_takes_pays_on_the_difference_too():
    market = {"network_tariff_per_mwh": 10, "network_tariff_basis": "monthly-net"}
    assert ledger(market, intake=0.25, discharge_mwh=1)["tariff"][0] == approx(7.5 - 2.5)


def test_a_consumer_pays_for_imports_and_has_no_imbalance_or_fee():
    market = {"role": "consumer", "network_tariff_per_mwh": 10, "fee_per_mwh": 2}
    money = ledger(market, load_mwh=3, pv_mwh=1, discharge_mwh=0.5, deficit_price=np.nan)
    assert (money["net"][0], money["imbalance_mwh"][0]) == (-165, 0)


@pytest.mark.parametrize("name", ["pv_mwh", "dam_price", "deficit_price"])
def test_a_missing_fact_is_never_read_as_zero(name):
    assert np.isnan(ledger(bid_mwh=1, **{name: [np.nan, 0.5]})["net"]).tolist() == [True, False]


def test_an_hour_in_balance_needs_no_imbalance_price():
    assert ledger(pv_mwh=0.1 + 0.2, bid_mwh=0.3, surplus_price=np.nan, deficit_price=np.nan)["net"][0] == approx(30)


@given(days, markets)
def test_no_bid_beats_the_one_that_is_met_if_there_is_no_fee(day, market):
    market, met = market | {"fee_per_mwh": 0}, day["pv_mwh"] + day["discharge_mwh"] - day["charge_mwh"]
    assert (ledger(market, **day)["net"] <= ledger(market, **day | {"bid_mwh": met})["net"] + 1e-9).all()


@given(days, markets, st.integers(1, 23))
def test_settling_in_two_parts_gives_the_same_money(day, market, cut):
    morning = ledger(market, **{name: values[:cut] for name, values in day.items()})
    evening = ledger(market, intake=morning["intake_mwh"].sum(), **{name: values[cut:] for name, values in day.items()})
    assert np.concatenate([morning["net"], evening["net"]]) == approx(ledger(market, **day)["net"])


@given(days)
def test_the_periods_of_a_month_add_up_to_its_net_tariff(day):
    money = ledger({"network_tariff_per_mwh": 10, "network_tariff_basis": "monthly-net"}, **day)
    assert money["tariff"].sum() == approx(10 * abs((day["charge_mwh"] - day["discharge_mwh"]).sum()))


@given(days, markets)
def test_scenarios_are_settled_apart(day, market):
    other = day | {"discharge_mwh": day["discharge_mwh"] / 2}
    both = ledger(market, **day | {"discharge_mwh": np.array([day["discharge_mwh"], other["discharge_mwh"]])})
    assert both["net"] == approx(np.array([ledger(market, **day)["net"], ledger(market, **other)["net"]]))
