from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from sunbid.battery.physics import BatteryModel
from sunbid.common.errors import InputError, MissingDataError, SettingsError
from sunbid.site import Battery
from sunbid.studies.dispatch import dispatch
from sunbid.studies.dispatch.case import make_case
from sunbid.studies.dispatch.methods import METHODS, run_methods
from sunbid.studies.sensitivity import with_cost
from tests.batteries import CURVED, LINEAR, LOSSLESS, assert_physical, markets, price_lists, series, sites, storage
from tests.helpers import BATTERY, make_site

ONE_CYCLE = [10] * 2 + [50] * 20 + [90] * 2


def flows(result):
    return (result.schedule["discharge_mwh"] - result.schedule["charge_mwh"]).tolist()


def test_battery_buys_low_and_sells_what_the_losses_leave():
    result = dispatch(series([100, 200]), Battery(**BATTERY))
    assert flows(result) == approx([-1, 0.879844])
    assert (result.net, result.cycles) == approx((75.969, 0.879844 / 2), rel=1e-5)
    assert "only part of 2025-01-31" in str(result.notes[0])


@pytest.mark.parametrize("minutes", [60, 30, 15])
def test_shorter_periods_earn_the_same_on_the_same_prices(minutes):
    prices = series(np.repeat(ONE_CYCLE, 60 // minutes), minutes=minutes)
    assert dispatch(prices, storage(**LOSSLESS)).net == 160


def test_at_negative_prices_it_never_charges_and_discharges_at_once():
    assert dispatch(series([-100] * 4), Battery(**BATTERY)).net == approx(223.647, rel=1e-5)


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
@pytest.mark.parametrize("method", METHODS)
def test_a_clock_change_day_is_one_day(day, hours, method):
    prices = series([10] + [50] * (hours - 2) + [90] + ONE_CYCLE, day, zone="Europe/Kyiv")
    result = dispatch(prices, Battery(energy_mwh=1, power_mw=1), method=method)
    assert (result.days["net"].tolist(), result.notes) == ([80, 80], ())


def test_days_are_the_sites_and_not_those_of_the_index():
    prices = series(ONE_CYCLE, zone="Europe/Kyiv").tz_convert("UTC")
    assert dispatch(prices, make_site("storage")).days.index.tolist() == [date(2025, 1, 31)]


def test_the_threshold_rule_takes_the_first_cheap_hours_and_peak_shaving_the_cheapest():
    prices, site = series([30, 20, 10, 70, 80, 90]), storage(energy_mwh=1.5, **LOSSLESS)
    assert flows(dispatch(prices, site, method="threshold")) == [-1, -0.5, 0, 1, 0.5, 0]
    assert flows(dispatch(prices, site, method="peak-shaving")) == [0, -0.5, -1, 0, 0.5, 1]


def test_a_rule_buys_nothing_that_the_day_cannot_sell():
    assert flows(dispatch(series([10, 90, 80, 20]), storage(**LOSSLESS), method="threshold")) == [-1, 1, 0, 0]


def assert_the_milp_wins(site, prices, look_ahead=1, pv=None):
    results = run_methods(make_case(site, series(prices, "2025-01-30T16:00"), pv), METHODS, look_ahead)
    for result in results.values():
        assert result.net <= results["milp"].net + 1e-3
        energy = (result.schedule[f"{name}_mwh"] for name in ("charge", "discharge", "stored"))
        assert_physical(BatteryModel.of(site, 60), site.battery.initial_mwh, *energy)
        assert result.days["cycles"].max() <= (site.battery.max_cycles_per_day or np.inf) + 1e-6
    return results


@settings(max_examples=80)
@given(sites(), price_lists(40), st.sampled_from([1, 2]))
def test_no_rule_earns_more_than_the_milp_or_ends_a_day_elsewhere(site, prices, look_ahead):
    ends = [
        result.schedule["stored_mwh"].iloc[[7, 31, 39]]
        for result in assert_the_milp_wins(site, prices, look_ahead).values()
    ]
    assert np.ptp(ends, axis=0).max() < 1e-6


@settings(max_examples=20)
@given(sites(LINEAR | CURVED), price_lists(14, lowest=-10))
def test_no_rule_earns_more_than_the_milp_where_it_only_approximates_the_battery(site, prices):
    assert_the_milp_wins(site, prices)


@settings(max_examples=20)
@given(markets, price_lists(32), price_lists(32, lowest=-200))
def test_no_rule_earns_more_than_the_milp_on_pv_alone(market, prices, sun):
    site = make_site(timezone="UTC", battery={"grid_charging": False}, market=market, grid={"export_limit_mw": 1.5})
    pv = series(sun.clip(min=0) / 100, "2025-01-30T16:00")
    for result in assert_the_milp_wins(site, prices, pv=pv).values():
        assert (result.schedule["charge_mwh"] <= pv.to_numpy() + 1e-8).all()


def test_a_rule_gains_nothing_from_a_day_that_the_milp_could_not_see():
    assert_the_milp_wins(storage(), [50] * 6 + [-1] * 2 + [-1000] * 2 + [0] * 6)


@given(sites(), price_lists(24), st.sampled_from(["wear", "tariff"]), st.floats(0, 100), st.floats(0, 100))
def test_a_higher_cost_never_raises_the_optimum(site, prices, varied, cost, more):
    case = make_case(site, series(prices))
    low, high = (run_methods(with_cost(case, varied, value), ["milp"])["milp"].net for value in (cost, cost + more))
    assert high <= low + 1e-3


def test_look_ahead_carries_cheap_energy_over_midnight():
    prices, site = series([50] * 22 + [10] * 2 + [90] * 2 + [50] * 22), storage(**LOSSLESS)
    assert (dispatch(prices, site).net, dispatch(prices, site, look_ahead=2).net) == (0, 160)


def test_looking_ahead_over_negative_prices_never_charges_and_discharges_at_once():
    site, prices = storage(), series([-100] * 8, "2025-01-30T20:00")
    schedule = dispatch(prices, site, look_ahead=2).schedule
    assert_physical(
        BatteryModel.of(site, 60), 0.0, schedule["charge_mwh"], schedule["discharge_mwh"], schedule["stored_mwh"]
    )
    assert schedule["net"].sum() >= dispatch(prices, site).net - 1


@pytest.mark.parametrize(
    ("market", "cost"),
    [
        ({"fee_per_mwh": 5}, 9),
        ({"network_tariff_per_mwh": 5}, 5),
        ({"network_tariff_per_mwh": 5, "network_tariff_sell_per_mwh": 10}, 13),
        ({"network_tariff_per_mwh": 5, "network_tariff_basis": "throughput"}, 9),
        ({"network_tariff_per_mwh": 5, "network_tariff_basis": "monthly-net"}, 1),
    ],
)
def test_the_optimiser_and_the_ledger_agree_on_what_a_cycle_costs(market, cost):
    site = storage(market, charge_efficiency=0.8, discharge_efficiency=1.0, wear_cost_per_mwh=25)
    even = (100 + cost) / 0.8 + 25
    assert dispatch(series([100, even + 1]), site).net == approx(0.8)
    assert dispatch(series([100, even - 1]), site).cycles == 0


def test_a_full_battery_does_not_sell_below_the_tariff_on_a_months_net_export():
    site = storage({"network_tariff_per_mwh": 100, "network_tariff_basis": "monthly-net"}, soc_initial=1.0)
    assert flows(dispatch(series([90, 130]), site))[1] == 1
    assert dispatch(series([90, 80]), site).net >= 0


def test_wear_comes_from_book_value_and_remaining_cycles():
    site = storage(book_value=180_000, remaining_cycles=5000, soc_min=0.1, **LOSSLESS)
    assert dispatch(series(ONE_CYCLE), site).days["wear"].iloc[0] == approx(180_000 / 5000)
    assert site.battery.wear_per_mwh(health=0.8) == approx(25)


def test_without_grid_charging_the_battery_stores_pv_and_pays_no_import_tariff():
    site = make_site(battery=LOSSLESS | {"grid_charging": False}, market={"network_tariff_per_mwh": 50})
    prices, quarters = series([1, 20, 90]), series(np.repeat([0, 0.1, 0], 4), minutes=15)
    assert dispatch(prices, site, pv=quarters).net == approx(0.4 * 70)
    with pytest.raises(SettingsError, match="needs the PV output"):
        dispatch(prices, site)
    with pytest.raises(MissingDataError, match="2025-01-31 has no PV output for 1 of"):
        dispatch(prices, site, pv=quarters[:-1])


def test_an_outage_holds_the_battery_and_a_consumers_export_ban_does_not():
    outage = {"part": "battery", "start": "2025-01-31T00:00", "end": "2025-01-31T01:00"}
    site = make_site("consumer", timezone="UTC", battery=LOSSLESS, outages=[outage], grid={"export_limit_mw": 0})
    assert flows(dispatch(series([1, 20, 90]), site)) == [0, -1, 1]


@pytest.mark.parametrize("blank", [True, False])
def test_a_gap_is_refused_with_its_day_or_skipped_and_listed(blank):
    prices = series(ONE_CYCLE * 3)
    prices = prices.where(prices.index != prices.index[29])
    prices = prices if blank else prices.dropna()
    with pytest.raises(MissingDataError, match="2025-02-01 has no price for 1 of its 24 periods, the first at 05:00"):
        dispatch(prices, storage(**LOSSLESS))
    result = dispatch(prices, storage(**LOSSLESS), skip_gaps=True)
    assert (result.net, result.days_skipped, len(result.schedule)) == (320, (date(2025, 2, 1),), 48)


def test_the_battery_leaks_through_a_skipped_day_and_does_not_look_across_it():
    prices = series([5, -1] + [np.nan] * 24 + [900], "2025-01-30T22:00")
    result = dispatch(prices, storage(self_discharge_per_day=0.5, **LOSSLESS), skip_gaps=True, look_ahead=3)
    assert flows(result) == approx([0, -1, 0.5 ** (25 / 24)])


@pytest.mark.parametrize(
    ("prices", "words"),
    [
        ([100, 200], "give a pandas Series"),
        (pd.Series([100, 200]), "give a pandas Series"),
        (series([100, 200], zone=None), "with a time zone"),
        (series([]), "no values"),
        (series([1, 2]).astype(object).replace(2, "dear"), "must be numbers"),
        (series([1, np.inf]), "01:00.00:00 has an infinite value"),
        (pd.concat([series([1, 2]), series([3])]), "00:00.00:00 comes twice"),
        (series([1, 2], minutes=7), "60, 30 or 15 minutes"),
    ],
)
def test_prices_that_cannot_be_used_get_one_clear_error(prices, words):
    with pytest.raises(InputError, match=words):
        dispatch(prices, Battery(**BATTERY))


@pytest.mark.parametrize(
    ("options", "words"),
    [({"method": "best"}, "not one of milp"), ({"look_ahead": 0}, "1 to 31 days"), ({"battery": {}}, "not a dict")],
)
def test_options_that_cannot_be_used_get_one_clear_error(options, words):
    with pytest.raises(SettingsError, match=words):
        dispatch(series([1, 2]), **{"battery": storage(), **options})
