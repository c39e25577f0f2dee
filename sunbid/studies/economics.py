"""A battery as an investment: whether it repays its price (Shabani, table 2), and what is left for its owner.

The battery is bought in year 0, and all other cash falls at a year's end. A worn-out battery is worth nothing.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.site import Battery, Site
from sunbid.site.economics import Economics, Scenario

DAYS_A_YEAR = 365


@dataclass(frozen=True)
class Appraisal:
    """The battery in the base case, before tax and with no loan."""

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


@dataclass(frozen=True, eq=False)
class OwnersCase:
    """The owner's cash in one scenario, after the loan and tax."""

    scenario: str
    cashflows: pd.DataFrame
    """A row for each year from 0, with the columns of `cashflows.csv`."""
    equity_npv: float
    irr_pct: float | None
    """The discount rate at which `equity_npv` would be zero. None if there is no such rate."""
    min_dscr: float | None
    """The lowest debt service cover: a year's gain less upkeep and tax, over its loan payment. None with no loan."""


def economics_of(site: Site) -> Economics:
    if site.economics is None:
        note = Note("this study needs the battery's price.")
        raise SettingsError(note, file=site.path, shell_advice="Add [economics] with capex_per_mwh.")
    return site.economics


def capex(economics: Economics, battery: Battery) -> float:
    power_mw = max(battery.max_charge_mw, battery.max_discharge_mw)
    return economics.capex_per_mwh * battery.energy_mwh + economics.capex_per_mw * power_mw


def appraise(economics: Economics, battery: Battery, daily_gain: Floats) -> Appraisal:
    """The battery as an investment, from what it earns on each day of its life, before upkeep and without wear."""
    price = capex(economics, battery)
    gain = _counted(economics, economics.all_scenarios[0], daily_gain)
    cash = gain - economics.upkeep_share_per_year * price / DAYS_A_YEAR
    yearly = _by_year(cash)
    npv = present_value(np.append(-price, yearly), economics.discount_rate)
    repaid = np.flatnonzero(np.cumsum(cash) >= price)
    return Appraisal(
        capex=price,
        npv=npv,
        roi_pct=100 * npv / price if price else None,
        payback_years=(int(repaid[0]) + 1) / DAYS_A_YEAR if len(repaid) else None,
        ppei=npv / battery.energy_mwh / (len(cash) / DAYS_A_YEAR),
        yearly_cash=tuple(yearly.tolist()),
    )


def owners_cases(economics: Economics, battery: Battery, daily_gain: Floats) -> tuple[OwnersCase, ...]:
    """The owner's cash in each scenario, the base case first. `daily_gain` is as for `appraise`."""
    price = capex(economics, battery)
    cases = []
    for scenario in economics.all_scenarios:
        flows = _cashflows(economics, price, _counted(economics, scenario, daily_gain))
        equity_cash = flows["equity_cash"].to_numpy()
        payment = flows["interest"] + flows["principal"]
        cover = ((flows["gain"] - flows["upkeep"] - flows["tax"]) / payment)[payment > 0]
        rate = internal_rate(equity_cash)
        case = OwnersCase(
            scenario=scenario.name,
            cashflows=flows.reset_index().assign(scenario=scenario.name)[["scenario", "year", *flows.columns]],
            equity_npv=present_value(equity_cash, economics.discount_rate),
            irr_pct=None if rate is None else 100 * rate,
            min_dscr=float(cover.min()) if len(cover) else None,
        )
        cases.append(case)
    return tuple(cases)


def present_value(cash: Floats, rate: float) -> float:
    """Of the cash of year 0, year 1 and so on, at a yearly discount rate."""
    return float((cash / (1 + rate) ** np.arange(len(cash))).sum())


def internal_rate(cash: Floats) -> float | None:
    """The yearly rate at which the present value of `cash` is zero. Of several, it is the one nearest to zero."""
    discount_factors = np.roots(cash[::-1])  # The present value is a polynomial in 1 / (1 + rate).
    real = discount_factors[(discount_factors.imag == 0) & (discount_factors.real > 0)].real
    return float(min(1 / real - 1, key=abs)) if len(real) else None


def annuity(debt: float, rate: float, years: int) -> tuple[Floats, Floats]:
    """The interest and the principal in each year of a loan that is repaid in equal yearly payments."""
    growth = (1 + rate) ** np.arange(years)
    principal = debt * growth / growth.sum()  # As the interest falls, the principal grows by the same amount.
    owed = debt - principal.cumsum() + principal
    return rate * owed, principal


def profit_tax(profit: Floats, rate: float) -> Floats:
    """The tax on each year's profit. A loss is carried forward, so tax is due only as the total passes its peak."""
    taxed_so_far = np.maximum.accumulate(profit.cumsum().clip(min=0))
    return rate * np.diff(taxed_so_far, prepend=0.0)


def _cashflows(economics: Economics, price: float, daily_gain: Floats) -> pd.DataFrame:
    """The years run on past the battery's life while the loan is still being repaid."""
    share_of_year = _by_year(np.full(len(daily_gain), 1 / DAYS_A_YEAR))
    debt = economics.debt_share * price
    debt_years = economics.debt_years or max(len(daily_gain) // DAYS_A_YEAR, 1)
    interest, principal = annuity(debt, economics.debt_rate, debt_years if debt else 0)
    depreciation_years = economics.depreciation_years or len(share_of_year)
    columns = {
        "gain": _by_year(daily_gain),
        "upkeep": economics.upkeep_share_per_year * price * share_of_year,
        "depreciation": np.full(depreciation_years, price / depreciation_years),
        "interest": interest,
        "principal": principal,
    }
    years = pd.RangeIndex(max(len(share_of_year), len(principal)) + 1, name="year")
    flows = pd.DataFrame({name: pd.Series(values, np.arange(len(values)) + 1) for name, values in columns.items()})
    flows = flows.reindex(years).fillna(0.0)
    profit = flows["gain"] - flows["upkeep"] - flows["depreciation"] - flows["interest"]
    flows["tax"] = profit_tax(profit.to_numpy(), economics.tax_rate)
    flows["equity_cash"] = flows["gain"] - flows["upkeep"] - flows["interest"] - flows["principal"] - flows["tax"]
    flows.loc[0, "equity_cash"] = debt - price
    return flows


def _counted(economics: Economics, scenario: Scenario, daily_gain: Floats) -> Floats:
    """The daily gain up to the horizon, with the scenario's factor and trend."""
    if economics.horizon_years:
        daily_gain = daily_gain[: economics.horizon_years * DAYS_A_YEAR]
    trend = economics.gain_trend_per_year if scenario.gain_trend_per_year is None else scenario.gain_trend_per_year
    years_past = np.arange(len(daily_gain)) // DAYS_A_YEAR
    return daily_gain * scenario.gain_factor * (1 + trend) ** years_past


def _by_year(daily: Floats) -> Floats:
    return np.add.reduceat(daily, np.arange(0, len(daily), DAYS_A_YEAR))
