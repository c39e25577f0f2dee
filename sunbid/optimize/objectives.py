"""The objective of each kind of optimisation. These prices only guide the battery: settlement counts the money."""

from collections.abc import Sequence
from datetime import date
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sunbid.battery.physics import BatteryModel, State
from sunbid.common.periods import Floats
from sunbid.optimize.problem import Connection, Exposure, PeakCharge, Problem, Trading
from sunbid.site import Site
from sunbid.site.market import Market


class Charges(NamedTuple):
    """What one more MWh of each flow costs beside its price: one number, or one for each period."""

    charge: Floats | float
    discharge: Floats | float
    imported: Floats | float
    exported: Floats | float
    fee: Floats | float


def charges(site: Site, days: tuple[int, ...], dates: Sequence[date] = ()) -> Charges:
    """The fees and tariffs in force on each of `dates`, or else the site's present ones.

    `days` gives the number of periods in each date.
    """
    if not (dates and site.market.rates):
        return _charges(site.market)
    return Charges(*np.repeat([_charges(site.market.on(day)) for day in dates], days, axis=0).T)


def _charges(market: Market) -> Charges:
    """Losses keep a month's net intake positive, so under `monthly-net` giving back earns the tariff."""
    taken, fee = market.network_tariff_per_mwh, market.trading_fee_per_mwh
    given = -taken if market.network_tariff_basis == "monthly-net" else market.tariff_out_per_mwh
    return Charges(taken, given, 0.0, 0.0, fee) if market.tariff_at_battery else Charges(0.0, 0.0, taken, given, fee)


def months_of(days: tuple[int, ...], dates: Sequence[date]) -> dict[date, int]:
    """For each month of a horizon: the first of its days there, and how many of the periods it has."""
    months = {}
    for _, in_month in groupby(zip(dates, days, strict=True), lambda day: day[0].month):
        month_dates, lengths = zip(*in_month, strict=True)
        months[month_dates[0]] = sum(lengths)
    return months


def _peak_charge(site: Site, hours: float, reached_mwh: float, months: dict[date, int]) -> PeakCharge | None:
    rates = np.array([site.market.on(day).peak_charge_per_mw for day in months])
    return PeakCharge(rates / hours, reached_mwh, tuple(months.values())) if rates.any() else None


def _final_mwh(site: Site, physics: BatteryModel) -> float | None:
    return None if site.battery.soc_final is None else site.battery.soc_final * physics.capacity


def battery_alone(
    site: Site,
    physics: BatteryModel,
    opening: State,
    days: tuple[int, ...],
    dam_price: Floats,
    wear_per_mwh: float,
    dates: Sequence[date] = (),
) -> Problem:
    """Buy and sell at `dam_price`, less fees, tariff and wear (Havva et al., equation 1)."""
    tariffs = charges(site, days, dates)
    return Problem(
        physics,
        opening,
        days,
        charge_cost=dam_price + (tariffs.fee + tariffs.charge + tariffs.imported),
        discharge_cost=(tariffs.fee + tariffs.discharge + tariffs.exported + wear_per_mwh) - dam_price,
        seconds=site.strategy.solver_seconds,
        final_mwh=_final_mwh(site, physics),
    )


def behind_meter(
    site: Site,
    physics: BatteryModel,
    opening: State,
    days: tuple[int, ...],
    pv_mwh: Floats,
    load_mwh: Floats,
    wear_per_mwh: float,
    dates: Sequence[date] = (),
) -> Problem:
    """The battery with PV and load, paying tariff and wear. `at_price` or `against` then puts a price on the energy."""
    tariffs = charges(site, days, dates)
    peak_charge = None
    if dates and site.market.role == "consumer":
        peak_charge = _peak_charge(site, physics.hours, opening.peak_mwh, months_of(days, dates))
    return Problem(
        physics,
        opening,
        days,
        charge_cost=tariffs.charge,
        discharge_cost=tariffs.discharge + wear_per_mwh,
        seconds=site.strategy.solver_seconds,
        connection=Connection(pv_mwh, load_mwh, export_value=-tariffs.exported, import_cost=tariffs.imported),
        final_mwh=_final_mwh(site, physics),
        peak_charge=peak_charge,
    )


def at_price(problem: Problem, price: Floats, fee_per_mwh: Floats | float) -> Problem:
    """All that passes the meter is sold or bought at `price`: a day-ahead schedule, or a consumer's bill."""
    meter = problem.connection
    assert meter is not None
    value = meter.export_value + price - fee_per_mwh
    cost = meter.import_cost + price + fee_per_mwh
    return problem.but(connection=Connection(meter.pv_mwh, meter.load_mwh, value, cost))


def against(problem: Problem, position: Exposure, trading: Trading | None = None) -> Problem:
    """The problem with a position to deliver: any difference at the meter is settled as imbalance."""
    return problem.but(position=position, trading=trading)
