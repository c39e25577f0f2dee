import numpy as np
import pytest
from pytest import approx

from sunbid.battery.physics import BatteryModel
from sunbid.common.errors import MissingDataError, SettingsError
from sunbid.site import Battery
from sunbid.site.economics import Economics
from sunbid.studies.dispatch.case import make_case
from sunbid.studies.dispatch.run import DispatchRun
from sunbid.studies.economics import appraise
from sunbid.studies.lifetime.search import CycleSearch
from sunbid.studies.lifetime.study import lifetime
from sunbid.studies.lifetime.wear import estimate
from tests.batteries import CIRCUIT, LOSSLESS, series
from tests.helpers import make_site

ONE_PEAK = [50] * 22 + [10, 410]
TWO_PEAKS = [10] * 6 + [410] * 6 + [10] * 6 + [410] * 6


def case_of(prices, end=0.93, capex=100_000, minutes=60, **battery):
    """The early end of life keeps the lives short."""
    economics = {"capex_per_mwh": capex, "end_of_life_soh": end}
    site = make_site("storage", timezone="UTC", battery={"energy_mwh": 1, **LOSSLESS, **battery}, economics=economics)
    return make_case(site, series(prices, minutes=minutes))


def test_an_appraisal_by_hand():
    economics = Economics(capex_per_mwh=300, capex_per_mw=130, upkeep_share_per_year=0.5, discount_rate=0.25)
    # The price is 730 and upkeep 1 a day, so 4 a day are left: 1,460 in the first year and 292 in the second.
    appraisal = appraise(economics, Battery(energy_mwh=2, power_mw=1), np.full(438, 5.0))
    npv = 1460 / 1.25 + 292 / 1.25**2 - 730
    assert (appraisal.capex, appraisal.npv, appraisal.roi_pct) == approx((730, npv, npv / 7.3))
    assert (appraisal.payback_years, appraisal.ppei) == approx((183 / 365, npv / 2 / 1.2))


def test_a_battery_that_never_pays_back_and_one_that_is_free():
    battery = Battery(energy_mwh=1, power_mw=1)
    assert appraise(Economics(capex_per_mwh=100), battery, np.ones(99)).payback_years is None
    assert appraise(Economics(capex_per_mwh=0), battery, np.ones(99)).roi_pct is None


def test_an_idle_battery_lives_as_long_as_the_calendar_allows():
    seconds = (0.03 / (1.2571e-5 * (0.60225 - 2.8575 / 8))) ** 2
    life = lifetime(case_of([50] * 24, end=0.97), wear=0).life
    assert life.years == approx(seconds / 86400 / 365, abs=1 / 365)
    assert life.appraisal.npv == -100_000


def test_capacity_follows_health_and_wear_is_no_cash():
    result = lifetime(case_of(ONE_PEAK), wear=100)
    life = result.life
    assert life.cash[1:] == approx(400 * life.health[:-1], abs=0.25)
    assert life.health[-1] <= 0.93 < life.health[-2]
    assert "not whole years" in str(result.notes[0])


def test_heat_and_use_shorten_the_life_and_a_circuit_lowers_the_cash():
    plain = lifetime(case_of(ONE_PEAK), wear=0).life
    assert lifetime(case_of(ONE_PEAK, temperature_c=40), wear=0).life.years < plain.years
    assert lifetime(case_of(TWO_PEAKS), wear=0).life.years < plain.years
    assert 0.85 * plain.cash[0] < lifetime(case_of(ONE_PEAK, circuit=CIRCUIT), wear=0).life.cash[0] < plain.cash[0]


def test_the_best_wear_price_drops_the_thin_cycle_and_keeps_the_rich_one():
    case = case_of([10, 30] + [20] * 20 + [10, 410])
    result = lifetime(case)
    assert 20 <= result.wear_cost_per_mwh < 400
    assert result.life.appraisal.npv > lifetime(case, wear=0).life.appraisal.npv
    assert lifetime(case, wear=result.wear_cost_per_mwh).life.appraisal == result.life.appraisal


def test_the_quick_estimate_is_near_the_full_life():
    case = case_of(np.random.default_rng(0).uniform(0, 300, 24 * 7), capex=0, energy_mwh=2.5, soc_min=0.1)
    quick, life = estimate(case, 50), lifetime(case, wear=50).life
    assert (quick.npv, quick.years) == approx((life.appraisal.npv, life.years), rel=0.02)


def searched(prices, **settings):
    case = case_of(prices, end=0.75, **settings)
    return CycleSearch(case)(DispatchRun(case, BatteryModel.of(case.site, case.minutes), 0.0)).flow_mwh


def test_the_search_takes_two_cycles_one_or_none_as_the_prices_pay():
    assert searched(TWO_PEAKS).clip(min=0).sum() == approx(2)
    assert searched(ONE_PEAK).tolist() == approx([0] * 22 + [-1, 1])
    assert not searched([50] * 12 + [51] * 12).any()


@pytest.mark.parametrize("minutes", [60, 15])
def test_the_search_charges_gently_and_late_where_that_costs_nothing(minutes):
    flows = searched(np.repeat([10] * 23 + [410], 60 // minutes), minutes=minutes).reshape(24, -1).sum(axis=1)
    assert flows[22] < 0
    assert flows.min() > -0.5
    assert flows[23] == approx(1)


def test_the_search_keeps_the_cap_on_cycles_and_the_power():
    assert searched(TWO_PEAKS, max_cycles_per_day=1).clip(min=0).sum() == approx(1)
    assert np.abs(searched(ONE_PEAK, power_mw=0.2)).max() == approx(0.2)


def test_the_search_policy_lives_a_whole_life():
    result = lifetime(case_of(TWO_PEAKS, capex=10_000), "search")
    assert result.wear_cost_per_mwh is None
    assert result.life.cycles == approx(2)
    assert result.life.years > lifetime(case_of(TWO_PEAKS), wear=0).life.years


@pytest.mark.parametrize(
    ("case", "options", "words"),
    [
        (make_case(make_site("storage"), series(ONE_PEAK)), {}, "Add .economics."),
        (case_of(ONE_PEAK, health=0.9), {}, "already at or below"),
        (case_of(ONE_PEAK), {"policy": "best"}, "not one of milp, search"),
        (case_of(ONE_PEAK), {"wear": float("nan")}, "--wear takes"),
        (case_of(ONE_PEAK, soc_final=0.5), {"policy": "search"}, "ends each cycle at soc_min"),
        (case_of([1, 2]), {}, "one whole day"),
    ],
)
def test_what_cannot_be_studied_gets_one_clear_error(case, options, words):
    with pytest.raises((SettingsError, MissingDataError), match=words):
        lifetime(case, **options)
