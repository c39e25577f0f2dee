"""A battery alone that holds a reserve, or pays rates that change on a day."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from pytest import approx

from sunbid.battery.physics import BatteryModel, State, Target
from sunbid.battery.reserve import held_reserve
from sunbid.studies.dispatch import dispatch
from sunbid.studies.dispatch.case import make_case
from sunbid.studies.dispatch.methods import METHODS, run_methods
from sunbid.studies.reserve_value import reserve_values
from tests.batteries import LOSSLESS, price_lists, series
from tests.helpers import SHARED, make_site, needs_shared

FIRST, SECOND = date(2025, 1, 31), date(2025, 2, 1)
JUNE = (SHARED / "cases/fleet/inbox/prices.csv", "--from", "2025-06-01", "--to", "2025-06-30", "--json")
TWO_CYCLES = [100] * 6 + [200] * 6 + [100] * 6 + [200] * 6


def reserve(up=0.25, down=0.25, **keys):
    return {"from_day": FIRST, "to_day": SECOND, "up_mw": up, "down_mw": down, "price_per_mw_hour": 10, **keys}


def battery(reserves=(), market=None, outages=(), **keys):
    return make_site("storage", timezone="UTC", battery=keys, reserves=reserves, market=market or {}, outages=outages)


def kulyk(folder, mw):
    text = (SHARED / "cases/storage/kulyk.toml").read_text()
    text = text.replace("soc_initial = 0.0", "soc_initial = 0.5\nsoc_final = 0.5")
    if mw:
        text += "[[reserves]]\nfrom_day = 2025-06-01\nto_day = 2025-06-30\nhold_minutes = 60\n"
        text += f"up_mw = {mw}\ndown_mw = {mw}\nprice_per_mw_hour = 1000.0\n"
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"


@needs_shared
@pytest.mark.parametrize(
    ("mw", "trading", "fee"), [(0, 431_401.58, 0), (0.25, 324_711.99, 180_000), (0.5, 217_967.93, 360_000)]
)
def test_june_earns_what_an_independent_model_found(cli, tmp_path, mw, trading, fee):
    result = cli("dispatch", kulyk(tmp_path, mw), *JUNE).json
    assert result.get("reserve_fee", 0) == approx(fee)
    assert result["net"] - fee == approx(trading, abs=0.01)


@needs_shared
def test_in_june_a_reserve_paid_as_well_as_trading_at_593(cli, tmp_path):
    result = cli("sensitivity", kulyk(tmp_path, 0), *JUNE).json
    assert result["reserve_break_even_per_mw_hour"] == approx((431_401.58 - 324_711.99) / 180, abs=0.01)
    assert [each["mw"] for each in result["reserves"]] == [0.25, 0.5, 0.75, 0.997]
    assert result["reserves"][1]["trading_net"] == approx(217_967.93, abs=0.01)


def test_a_reserve_takes_its_energy_from_each_cycle_and_is_paid_on_its_larger_side():
    site = battery([reserve(0.5, 0.25)], **LOSSLESS, soc_initial=0.25)
    result = dispatch(series(TWO_CYCLES * 2), site)
    assert result.days["reserve_fee"].tolist() == approx([120, 120])
    assert result.net == approx(4 * 1.25 * 100 + 240)
    own = reserve_values(make_case(site, series(TWO_CYCLES * 2)))[0]
    assert (own.mw, own.trading_net) == (None, approx(500))
    assert own.break_even_per_mw_hour == approx((4 * 2 * 100 + 0.5 * 100 - 500) / 24)


@settings(max_examples=25)
@given(
    prices=price_lists(48),
    up=st.sampled_from([0.0, 0.3, 0.7]),
    down=st.sampled_from([0.1, 0.6]),
    hold=st.sampled_from([15, 60]),
    hours=st.sampled_from([None, [0], [3, 4, 17, 18, 23]]),
    minutes=st.sampled_from([60, 30]),
    keys=st.fixed_dictionaries({}, optional={"soc_final": st.just(0.0), "self_discharge_per_day": st.just(0.1)}),
)
def test_every_method_keeps_what_was_promised_from_its_first_moment(prices, up, down, hold, hours, minutes, keys):
    site = battery([reserve(up, down, from_day=SECOND, hold_minutes=hold, hours=hours)], **keys)
    case = make_case(site, series(np.repeat(prices, 60 // minutes), minutes=minutes))
    for result in run_methods(case, METHODS).values():
        table = result.schedule.assign(opening_mwh=result.schedule["stored_mwh"].shift())
        held = table[(table.index.date == SECOND) & table.index.hour.isin(hours or range(24))]
        assert held["discharge_mwh"].max() <= (1 - up) * minutes / 60 + 1e-8
        assert held["charge_mwh"].max() <= (1 - down) * minutes / 60 + 1e-8
        ends = held[["opening_mwh", "stored_mwh"]].to_numpy()
        assert ends.min() * 0.938 >= up * hold / 60 - 1e-8
        assert (2 - ends.max()) / 0.938 >= down * hold / 60 - 1e-8
        assert result.days["reserve_fee"].sum() == approx(10 * max(up, down) * len(held) * minutes / 60)


@given(seed=st.integers(0, 10**6), loss=st.sampled_from([0.0, 0.05]), import_limit=st.sampled_from([0.6, 5.0]))
def test_no_target_however_wild_breaks_the_promise(seed, loss, import_limit):
    random, hours = np.random.default_rng(seed), [6, 7, 8, 20]
    keys = {"loss_at_full_charge_mw": loss, "loss_at_full_discharge_mw": loss}
    promise, grid = reserve(0.6, 0.4, hours=hours), {"import_limit_mw": import_limit}
    site = make_site(timezone="UTC", battery=keys, grid=grid, reserves=[promise])
    physics, wishes, none = BatteryModel.of(site, 60), random.normal(0, 2, 24), np.zeros(24)
    headrooms = held_reserve(site, physics, series(none).index).headrooms()
    opening = State(random.uniform(0, 2))
    done = physics.follow(opening, lambda period, _: Target(wishes[period]), none, none, none + 1, headrooms)
    for hour in hours:
        assert -0.6 - 1e-9 <= done.flow_mwh[hour] <= 0.4 + 1e-9
        for stored in done.stored_mwh[hour - 1 : hour + 1]:
            assert stored >= 0.6 / 0.938 + loss * 0.6**2 - 1e-9
            assert stored <= 2 - 0.4 * 0.938 + loss * 0.4**2 + 1e-9


def test_an_outage_costs_twice_the_fee_of_its_hours():
    outage = {"part": "battery", "start": "2025-01-31T03:00", "end": "2025-01-31T05:00"}
    days = dispatch(series([100] * 24), battery([reserve()], outages=[outage], soc_initial=0.5)).days
    assert days[["reserve_fee", "reserve_penalty"]].iloc[0].tolist() == approx([60, 10])


@pytest.mark.parametrize(
    ("reserves", "cause"),
    [
        ([reserve(1.5)], "need 1.5 MW of discharging power; the battery has 1"),
        ([reserve(0, 0.6), reserve(0, 0.6, from_day=SECOND, hours=[7])], "2025-02-01 at 07:00 need 1.2 MW of charging"),
        ([reserve(1, 1)], "need 2.004 MWh"),
        ([reserve(0, 0)], "give up_mw, down_mw or both"),
        ([reserve(to_day=date(2025, 1, 1))], "is before from_day"),
    ],
)
def test_a_reserve_that_cannot_be_held_is_refused(reserves, cause):
    with pytest.raises(ValidationError, match=cause):
        battery(reserves)


@pytest.mark.parametrize("look_ahead", [1, 2])
def test_a_tariff_stops_the_battery_from_its_day_on(look_ahead):
    market = {"rates": [{"from_day": SECOND, "network_tariff_per_mwh": 150}], "network_tariff_basis": "throughput"}
    result = dispatch(series(TWO_CYCLES * 2), battery(market=market, **LOSSLESS), look_ahead=look_ahead)
    assert result.days["net"].tolist() == approx([400, 0])


def test_a_whole_month_pays_the_monthly_fee_once():
    site = make_site("storage", market={"monthly_fee": 4669.71})
    result = dispatch(series([100] * 743, "2025-03-01", zone="Europe/Kyiv"), site)
    assert result.net == approx(-4669.71)


@settings(max_examples=10)
@given(prices=price_lists(72), basis=st.sampled_from(["import", "throughput", "monthly-net"]))
def test_rates_dated_before_the_prices_are_as_good_as_undated_ones(prices, basis):
    rates = {"network_tariff_per_mwh": 20.0, "fee_per_mwh": 2.0}
    dated = {"rates": [{"from_day": date(2024, 1, 1), **rates}], "fee_per_mwh": 70.0}
    nets = [
        dispatch(series(prices), battery(market={"network_tariff_basis": basis, **market})).net
        for market in (rates, dated)
    ]
    assert nets[0] == approx(nets[1], abs=1e-3)
