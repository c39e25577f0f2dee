"""Ledger columns regrouped the way a reader thinks of them. Nothing here counts new money."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sunbid.common.periods import Floats

Ledger = Mapping[str, Floats] | pd.DataFrame
"""One strategy's periods: its ledger and energy, beside the prices."""


def imbalance_cost(ledger: Ledger, side: int = 0) -> float:
    """What imbalances lost against trading the same energy at the day-ahead price, or the Guaranteed Buyer charged.

    `side` is 1 for surpluses alone, and -1 for deficits alone.
    """
    lost = ledger["imbalance_mwh"] * ledger["dam_price"] - ledger["surplus_revenue"] + ledger["deficit_cost"]
    charged = ledger["green_tariff_charge"] * (side * ledger["deviation_mwh"] >= 0)
    return float(np.sum(lost * (side * ledger["imbalance_mwh"] >= 0) + charged))


def gain_by_source(ledger: Ledger, baseline: Ledger) -> dict[str, float]:
    """Split the gain over the baseline by its source. The parts add up to the gain exactly."""
    ours = _sources(ledger)
    theirs = _sources(baseline)
    return {source: amount - theirs[source] for source, amount in ours.items()}


def battery_income(ledger: Ledger) -> float:
    """What the battery earned by shifting energy, at day-ahead prices, and by its reserves, less its wear."""
    sources = _sources(ledger)
    return sum(sources[source] for source in ("discharge", "charge", "reserve", "wear"))


def mean_price(price: ArrayLike, energy_mwh: ArrayLike) -> float:
    """The mean price weighted by energy, or NaN if there is no energy."""
    return ratio(float(np.dot(price, energy_mwh)), float(np.sum(energy_mwh)))


def ratio(part: float, whole: float) -> float:
    """The part over the whole, or NaN unless the whole is above zero."""
    return part / whole if whole > 1e-9 else math.nan


def _sources(ledger: Ledger) -> dict[str, float]:
    dam = ledger["dam_price"]
    intraday = ledger["intraday_sales"] - ledger["intraday_purchases"] - ledger["intraday_spread"]
    day_ahead = ledger["dam_sales"] - ledger["dam_purchases"]
    # Without a revenue meter this is PV less load, which is the same for the baseline.
    off_meter = ledger["export_mwh"] - ledger["discharge_mwh"] + ledger["charge_mwh"] + ledger["curtailed_mwh"]
    agreed = ledger["contract_mwh"] + ledger["activated_mwh"]
    reserve = ledger["reserve_fee"] - ledger["reserve_penalty"] + ledger["reserve_energy"]
    contracts = ledger["contract_sales"] - ledger["contract_purchases"] + ledger["green_tariff_revenue"]
    sources = {
        "discharge": ledger["discharge_mwh"] * dam,
        "charge": -ledger["charge_mwh"] * dam,
        "curtailment": -ledger["curtailed_mwh"] * dam,
        "meter": off_meter * dam,
        "imbalances": -imbalance_cost(ledger),
        "intraday": intraday + day_ahead - (ledger["export_mwh"] - ledger["imbalance_mwh"] - agreed) * dam,
        "reserve": reserve - ledger["activated_mwh"] * dam,
        "contracts": contracts - ledger["contract_mwh"] * dam,
        "peak": -ledger["peak_charge"],
        "charges": -ledger["fees"] - ledger["tariff"] - ledger["monthly_fee"] - ledger["revenue_levy"],
        "wear": -ledger["wear"],
    }
    return {source: float(np.sum(amounts)) for source, amounts in sources.items()}
