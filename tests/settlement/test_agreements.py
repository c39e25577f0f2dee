"""Contracts, the green tariff, the peak charge and dated rates, against sums that can be done by hand."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from pytest import approx

from sunbid.common.periods import span_periods
from sunbid.settlement.actuals import Actuals, energy_price
from sunbid.settlement.green_tariff import BuyerFigures, GreenDay
from sunbid.settlement.ledger import Volumes, settle
from sunbid.settlement.rules import imbalance_prices
from sunbid.settlement.terms import Activation, Delivery, Terms
from sunbid.site import load_site
from sunbid.site.contracts import GreenTariff
from sunbid.site.history import History
from sunbid.site.market import Market
from tests.helpers import make_site
from tests.simulated import frame_for

MAY_1, MAY_2 = date(2025, 5, 1), date(2025, 5, 2)
GROUP = {"group_net_mwh": 20, "group_surplus_mwh": 80, "group_deficit_mwh": -60, "buyer_imbalance_mwh": 5}


def ledger(terms, output, bid=0.0, **market):
    """Day-ahead 100, a surplus 40 and a deficit 150. A negative output is load."""
    output = np.atleast_1d(np.asarray(output, dtype=float))
    none = 0 * output
    actuals = Actuals(output.clip(min=0), (-output).clip(min=0), none + 100, none + 100, none + 40, none + 150)
    return settle(Market(**market), Volumes(none + bid, none, none, none, none), actuals, 0.0, terms=terms)


def green(**figures):
    columns = (np.atleast_1d(figures.get(name, np.nan)).astype(float) for name in BuyerFigures._fields)
    return Terms(green=GreenDay(GreenTariff(price_per_mwh=500), BuyerFigures(*columns)))


def test_a_contract_is_paid_its_own_price_and_only_the_rest_is_imbalance():
    deliveries = Delivery(np.array([2.0]), 120, 0), Delivery(np.array([1.0]), -5, 0.9)
    money = ledger(Terms(deliveries=deliveries), output=5, bid=1.5, fee_per_mwh=2)
    assert money["contract_sales"] == approx(240 + 85)
    assert money["imbalance_mwh"] == approx(0.5)
    assert money["net"] == approx(325 + 150 + 20 - 3)


def test_a_consumer_buys_what_its_contract_leaves_and_pays_the_tariff_on_all():
    terms = Terms(deliveries=(Delivery(np.array([-2.0]), 80, 0),))
    money = ledger(terms, output=-3, role="consumer", network_tariff_per_mwh=10)
    assert money["net"] == approx(-160 - 100 - 30)


def test_activated_energy_is_no_imbalance():
    terms = Terms(activation=Activation(np.array([0.2, -0.2]), np.array([300, np.nan]), np.array([0.2, 0.2])))
    money = ledger(terms, output=[1.2, 0.8], bid=1)
    assert not money["imbalance_mwh"].any()
    assert money["reserve_energy"] == approx([60, -20])


@pytest.mark.parametrize(
    ("output", "figures", "charge"),
    [
        (10.5, {}, 0),
        (10.6, {}, 0.6 * 60),
        (8, {}, 2 * 50),
        (8, {"curtailment_order_mwh": 2}, 0),
        (8, {"sent_forecast_mwh": 8.2}, 0),
        (12, GROUP, 2 * 20 / 80 * 60),
        (8, GROUP, 0),
        (12, GROUP | {"buyer_imbalance_mwh": -5}, 0),
        (12, GROUP | {"group_curtailed_mwh": 10}, 2 * 20 / 80 * 60),
        (8, GROUP | {"group_net_mwh": -30, "buyer_imbalance_mwh": -5, "group_curtailed_mwh": 18}, 2 * 12 / 60 * 50),
        (8, GROUP | {"group_net_mwh": -30, "buyer_imbalance_mwh": -5, "group_curtailed_mwh": 40}, 0),
    ],
)
def test_the_buyers_charge_on_a_forecast_of_10(output, figures, charge):
    money = ledger(green(**figures), output, bid=10)
    assert money["green_tariff_charge"] == approx(charge)
    assert money["net"] == approx(500 * (output + figures.get("curtailment_order_mwh", 0)) - charge)


@given(st.integers(0, 10**6))
def test_the_charge_is_no_credit_and_never_above_its_upper_bound(seed):
    random = np.random.default_rng(seed)
    output, bid = random.uniform(0, 5, (2, 24))
    figures = {name: np.where(random.random(24) < 0.2, np.nan, random.normal(0, 50, 24)) for name in GROUP}
    charge, bound = (ledger(green(**each), output, bid)["green_tariff_charge"] for each in (figures, {}))
    assert (charge >= 0).all() and (charge <= bound + 1e-9).all()


@given(st.integers(0, 10**6))
def test_the_days_peak_charges_add_up_to_that_of_the_month(seed):
    load, peak, paid = np.random.default_rng(seed).uniform(-1, 3, (5, 8)), 0.0, 0.0
    for day in load:
        money = ledger(Terms(hours=0.25, peak_mwh=peak), -day, role="consumer", peak_charge_per_mw=1000)
        peak, paid = money["peak_mwh"][-1], paid + money["peak_charge"].sum()
    assert paid == approx(1000 * load.max() / 0.25)


def test_a_rate_holds_until_it_is_given_again_whichever_day_was_asked_for_before():
    rates = [
        {"from_day": MAY_1, "fee_per_mwh": 7, "network_tariff_sell_per_mwh": 3},
        {"from_day": MAY_2, "monthly_fee": 9},
    ]
    later = Market(fee_per_mwh=1, rates=rates).on(MAY_2)
    assert (later.fee_per_mwh, later.monthly_fee, later.tariff_out_per_mwh) == (7, 9, 3)
    earlier = later.on(date(2025, 4, 30))
    assert (earlier.fee_per_mwh, earlier.monthly_fee, earlier.tariff_out_per_mwh) == (1, 0, 0)


def test_prices_that_follow_from_rates_change_at_local_midnight():
    starts = span_periods(MAY_1, MAY_2, "Europe/Kyiv", 60)
    site = make_site(market={"rates": [{"from_day": MAY_2, "imbalance_margin": 0.2}]})
    known = History.from_frame(site, frame_for().assign(dam_price=100.0, imbalance_price=100.0), 60).hindsight()
    assert imbalance_prices(site, known, starts)[1] == approx([105] * 24 + [120] * 24)
    hourly = {"time_of_use_prices": [1] * 24, "rates": [{"from_day": MAY_2, "time_of_use_prices": [2] * 24}]}
    assert energy_price(make_site("consumer", market=hourly), known, starts).tolist() == [1] * 24 + [2] * 24


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"market": {"rates": [{"from_day": MAY_2}, {"from_day": MAY_1}]}}, "in the order of their from_day"),
        ({"market": {"rates": [{"from_day": MAY_1, "peak_charge_per_mw": 1}]}}, "is for a consumer"),
        (
            {
                "green_tariff": [{"price_per_mwh": 5000, "from_day": MAY_2}],
                "contracts": [{"from_day": MAY_1, "to_day": MAY_2, "mw": 1, "price_per_mwh": 1}],
            },
            "on 2025-05-02 the green tariff sells all",
        ),
    ],
)
def test_settings_that_cannot_hold_are_refused(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        make_site(**settings)


@pytest.mark.parametrize("role", ["producer", "consumer", "storage"])
def test_the_preset_gives_ukraines_rates_and_caps(cli, tmp_path, role):
    cli("init", tmp_path, "--role", role, "--preset", "ukraine", "--distribution", "1000")
    site = load_site(tmp_path)
    assert site.market.on(MAY_1).network_tariff_per_mwh == approx(686.23 + 98.97 + 1000)
    assert site.market.on(date(2026, 9, 1)).monthly_fee == (0 if role == "consumer" else 4669.71)
    floor, cap = site.price_limits(span_periods(MAY_1, MAY_1, site.timezone, 60))
    assert set(floor) == {10}
    assert cap.tolist() == [5600] * 7 + [6900] * 4 + [5600] * 6 + [9000] * 6 + [6900]
