"""What is to be optimised: a battery, what lies behind its meter, and the prices that it faces.

Prices are per MWh, and arrays have one value for each period. They only guide the battery: settlement counts the money.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import accumulate, groupby
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sunbid.battery.physics import BatteryModel, State
from sunbid.battery.reserve import HeldReserve
from sunbid.common.members import ALONE, by_member
from sunbid.common.periods import Floats
from sunbid.settlement.terms import HourlyTariff
from sunbid.site import Site
from sunbid.site.market import Market

if TYPE_CHECKING:
    from sunbid.optimize.formulation import Expression, Variables


@dataclass(frozen=True)
class Connection:
    """PV and load behind the grid meter, the value of an exported MWh, and the cost of an imported one."""

    pv_mwh: Floats
    load_mwh: Floats
    export_value: Floats | float
    import_cost: Floats | float


@dataclass(frozen=True)
class Exposure:
    """The position to deliver, and the expected prices of a surplus and of a deficit against it."""

    mwh: Floats
    surplus_price: Floats
    deficit_price: Floats
    errors_mwh: Floats | None = None
    """Rows of equally likely errors of the delivered energy. With them, imbalances are priced on average."""
    buys_charge: bool = False
    """Whether all that the battery charges is bought day-ahead, and so comes off the position."""


@dataclass(frozen=True)
class Trading:
    """A market in which the position can still be changed."""

    sell_price: Floats
    buy_price: Floats
    sell_limit_mwh: Floats
    buy_limit_mwh: Floats


@dataclass(frozen=True)
class TerminalPenalty:
    """A cost of `weight` times the squared distance of the last charge from `stored_mwh`."""

    stored_mwh: float
    weight: float


@dataclass(frozen=True)
class MonthlyNetTariff:
    """A tariff on the size of each month's charge less discharge."""

    per_mwh: Floats | float
    """The rate in each month."""
    intake_mwh: float
    """Charge less discharge so far in the first month."""
    months: tuple[int, ...]
    """How many periods of the horizon fall in each month."""


@dataclass(frozen=True)
class PeakCharge:
    """A charge on each month's highest import in a period."""

    per_mwh: Floats
    """The rate in each month."""
    reached_mwh: float
    """The highest import so far in the first month."""
    months: tuple[int, ...]
    """How many periods of the horizon fall in each month."""


@dataclass(frozen=True)
class Problem:
    """One optimisation of a site's battery, or of all of a company's, over consecutive periods."""

    physics: BatteryModel
    opening: State
    days: tuple[int, ...]
    """How many periods of the horizon fall in each local day."""
    charge_cost: Floats | float
    discharge_cost: Floats | float
    seconds: float
    """How long the solver may take."""
    connection: Connection | None = None
    """None for a battery alone, whose costs then include the price."""
    position: Exposure | None = None
    trading: Trading | None = None
    objective: "Callable[[Problem, Variables], Expression] | None" = None
    """The money to maximise. Unset: `objective.net_earnings`."""
    available: Floats | None = None
    """The share of the battery's power that outages leave."""
    floor_mwh: Floats | None = None
    """Charge to be held at each period's end, if it can be."""
    final_mwh: float | None = None
    """Charge to be met at each day's end, if it can be."""
    open_ended: bool = False
    """True if the horizon stops before the end of its last day."""
    closing_value: float = 0.0
    """What a MWh that is left in the battery at the horizon's end is worth."""
    terminal_penalty: TerminalPenalty | None = None
    monthly_net: MonthlyNetTariff | None = None
    final_flow_mwh: float | None = None
    """The last period's flow, for a battery with a ramp limit. Unset: any from which it can stop at once."""
    reserve: HeldReserve | None = None
    peak_charge: PeakCharge | None = None
    fixed_flow_mwh: Floats | None = None
    """The flows that a person has overridden, to be met if they can be. NaN in the other periods."""
    members: Mapping[str, "Problem"] = field(default_factory=dict)
    """In a company, each site's battery and connection. The position, trading and objective are shared by all."""

    @classmethod
    def together(cls, sites: Mapping[str, "Problem"]) -> "Problem":
        """One problem for sites that deliver one position over the same periods."""
        return sites[ALONE] if ALONE in sites else replace(next(iter(sites.values())), members=sites)

    @property
    def sites(self) -> list["Problem"]:
        """Each site's own problem, in the order of the MILP's variables."""
        return list(by_member(self).values())

    @property
    def periods(self) -> int:
        return sum(self.days)

    @property
    def day_ends(self) -> list[int]:
        """The periods that close a day."""
        return [end - 1 for end in accumulate(self.days[:-1] if self.open_ended else self.days)]


class Charges(NamedTuple):
    """What one more MWh of each flow costs beside its price: one number, or one for each period."""

    charge: Floats | float
    discharge: Floats | float
    imported: Floats | float
    exported: Floats | float
    fee: Floats | float


def charges(
    site: Site, days: tuple[int, ...], dates: Sequence[date] = (), hourly_tariff: HourlyTariff | None = None
) -> Charges:
    """The fees and tariffs in force on each of `dates`, or else the site's present ones.

    `days` gives the number of periods in each date, and `hourly_tariff` what each period's hour adds.
    """
    market = site.market
    rates: Sequence[Floats | float] = _rates(market)
    if dates and market.rates:
        rates = list(np.repeat([_rates(market.on(day)) for day in dates], days, axis=0).T)
    taken, given, fee = rates
    if hourly_tariff:
        taken = taken + hourly_tariff.taken
        given = given + hourly_tariff.given
    return Charges(taken, given, 0.0, 0.0, fee) if market.tariff_at_battery else Charges(0.0, 0.0, taken, given, fee)


def _rates(market: Market) -> tuple[float, float, float]:
    """The tariffs on energy taken and given, and the fee.

    Losses keep a month's net intake positive, so under `monthly-net` giving back earns the tariff.
    """
    taken = market.network_tariff_per_mwh
    given = -taken if market.network_tariff_basis == "monthly-net" else market.tariff_out_per_mwh
    return taken, given, market.trading_fee_per_mwh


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
    hourly_tariff: HourlyTariff | None = None,
) -> Problem:
    """A battery that buys and sells at the day-ahead price, less fees, tariff and wear (Havva et al., equation 1).

    Args:
        site: Gives the fees, the tariffs and `soc_final`.
        physics: The battery, at the health to plan on.
        opening: The battery before the first period.
        days: How many periods fall in each local day.
        dam_price: Per MWh, for each period.
        wear_per_mwh: The cost of each MWh discharged.
        dates: Those days, for rates that change by the day.
        hourly_tariff: What each period's hour adds to the network tariff.
    """
    tariffs = charges(site, days, dates, hourly_tariff)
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
    hourly_tariff: HourlyTariff | None = None,
) -> Problem:
    """A battery with PV and load, which pays tariff and wear. The other arguments are those of `battery_alone`.

    The energy has no price yet. It gets one from `at_price`, from `with_position`, or from a strategy's own objective.
    """
    tariffs = charges(site, days, dates, hourly_tariff)
    peak_charge = None
    if dates and site.market.charges_peak:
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
    """The problem in which all that passes the meter is billed at `price`, with no position to keep."""
    meter = problem.connection
    assert meter is not None
    value = meter.export_value + price - fee_per_mwh
    cost = meter.import_cost + price + fee_per_mwh
    return replace(problem, connection=Connection(meter.pv_mwh, meter.load_mwh, value, cost))


def with_position(problem: Problem, position: Exposure, trading: Trading | None = None) -> Problem:
    """The problem with a position to deliver: any difference at the meter is settled as imbalance."""
    return replace(problem, position=position, trading=trading)
