import numpy as np
import pytest

from sunbid.reports.kit import Language
from sunbid.reports.parts.amounts import gain_by_source, imbalance_cost
from sunbid.reports.parts.analyst import measures_of
from sunbid.reports.parts.battery import losses_mwh
from sunbid.reports.parts.data import ReportData
from tests.reports.samples import every_strategy, four_weeks


def account_of(results):
    return ReportData(results, Language.of(results.site))


def test_imbalances_cost_what_they_lose_against_the_day_ahead_price():
    # At a price of 100, 2 MWh of surplus are paid 30 each, and 1 MWh of deficit costs 150.
    columns = {"imbalance_mwh": [2, -1], "dam_price": [100, 100], "surplus_revenue": [60, 0], "deficit_cost": [0, 150]}
    columns |= {"green_tariff_charge": [0, 0], "deviation_mwh": [0, 0]}
    ledger = {name: np.array(values) for name, values in columns.items()}
    assert [imbalance_cost(ledger, side) for side in (1, -1, 0)] == [140, 50, 190]


@pytest.mark.parametrize("role", ["producer", "consumer", "storage"])
def test_the_waterfalls_steps_add_up_to_the_ledgers_gain(role):
    account = account_of(every_strategy(role))
    for name in account.results.strategies:
        steps = gain_by_source(account.periods(name), account.periods("no-battery"))
        assert sum(steps.values()) == pytest.approx(account.total("gain", name), abs=1e-3)


def test_losses_are_those_of_the_efficiencies_even_across_an_unsettled_day():
    account = account_of(four_weeks())
    charged, discharged = account.total("charge_mwh"), account.total("discharge_mwh")
    assert losses_mwh(account) == pytest.approx(charged * (1 - 0.938) + discharged * (1 / 0.938 - 1))


def test_the_analysts_measures_show_what_each_scenario_is_for():
    account = account_of(four_weeks())
    arbitrage, balancing, none = (measures_of(account, name) for name in ("arbitrage", "balancing", "no-battery"))
    assert (
        arbitrage["discharge_price"]
        > arbitrage["charge_price"]
        == pytest.approx(arbitrage["charge_cost"] / arbitrage["charge"])
    )
    assert arbitrage["other"] == pytest.approx(-sum(account.total(k, "arbitrage") for k in ("fees", "tariff", "wear")))
    assert balancing["deficit"] < none["deficit"]
    assert 0 < balancing["covered"] < balancing["discharge"]
