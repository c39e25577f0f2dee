"""Whether a battery repays its price (Shabani, table 2)."""

from dataclasses import dataclass

import numpy as np

from sunbid.common.errors import SettingsError
from sunbid.common.periods import Floats
from sunbid.site import Battery, Site
from sunbid.site.plant import Economics

DAYS_A_YEAR = 365


@dataclass(frozen=True)
class Appraisal:
    capex: float
    npv: float
    """Each year's cash less upkeep, discounted from that year's end, less the capex."""
    roi_pct: float | None
    """NPV over capex. None for a battery that costs nothing."""
    payback_years: float | None
    """When undiscounted cash less upkeep first covers the capex. None if it never does."""
    ppei: float
    """NPV for each MWh installed and each year of life."""
    yearly_cash: tuple[float, ...]
    """Less upkeep, undiscounted. The last year may be short."""


def economics_of(site: Site) -> Economics:
    if site.economics is None:
        raise SettingsError(f"{site.path}: this study needs the battery's price. Add [economics] with capex_per_mwh.")
    return site.economics


def capex(economics: Economics, battery: Battery) -> float:
    power_mw = max(battery.max_charge_mw, battery.max_discharge_mw)
    return economics.capex_per_mwh * battery.energy_mwh + economics.capex_per_mw * power_mw


def appraise(economics: Economics, battery: Battery, daily_cash: Floats) -> Appraisal:
    """The battery as an investment, from what it earns on each day of its life, before upkeep and without wear."""
    price = capex(economics, battery)
    cash = daily_cash - economics.upkeep_share_per_year * price / DAYS_A_YEAR
    yearly = np.add.reduceat(cash, np.arange(0, len(cash), DAYS_A_YEAR))
    npv = float((yearly / (1 + economics.discount_rate) ** np.arange(1, len(yearly) + 1)).sum()) - price
    repaid = np.flatnonzero(np.cumsum(cash) >= price)
    return Appraisal(
        capex=price,
        npv=npv,
        roi_pct=100 * npv / price if price else None,
        payback_years=(int(repaid[0]) + 1) / DAYS_A_YEAR if len(repaid) else None,
        ppei=npv / battery.energy_mwh / (len(cash) / DAYS_A_YEAR),
        yearly_cash=tuple(yearly.tolist()),
    )
