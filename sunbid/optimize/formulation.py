"""The MILP's variables and constraints, in PuLP. All are in MWh, and equation numbers are those of Kulyk et al.

Each site adds its own battery and grid connection. The position then ties their deliveries together.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import pulp

from sunbid.optimize.limits import (
    BatteryLimits,
    Coefficients,
    ConnectionLimits,
    CycleLimits,
    Limits,
    MonthTotals,
    PositionLimits,
    RampLimits,
    ReferenceLevel,
    SiteLimits,
    TaperLimits,
)

Expression: TypeAlias = pulp.LpAffineExpression
Group: TypeAlias = list[pulp.LpVariable]
"""Variables of one kind: one for each period, unless its description says otherwise."""


@dataclass
class SiteVariables:
    """One site's variables. Those of an asset or a rule that the site does not have stay empty."""

    name: str
    charge: Group = field(default_factory=list)
    """E_ch, on the grid side."""
    discharge: Group = field(default_factory=list)
    """E_dis, on the grid side."""
    stored: Group = field(default_factory=list)
    """SOC, at the period's end."""
    exported: Group = field(default_factory=list)
    imported: Group = field(default_factory=list)
    curtailed: Group = field(default_factory=list)
    over_limit: Group = field(default_factory=list)
    """Imported beyond the connection's limit."""
    outside_limits: Group = field(default_factory=list)
    """How far the stored energy lies outside limits that cannot be met."""
    peak: Group = field(default_factory=list)
    """For each month, its highest import."""
    net_intake: Group = field(default_factory=list)
    """For each month, the size of its charge less its discharge."""
    distance: Group = field(default_factory=list)
    """For each segment, its part of the distance between the last stored energy and the reference level."""
    segments: list[list[Group]] = field(default_factory=list)
    """For each flow whose loss grows with its power: the energy in each segment of that power."""
    binaries: list[Group] = field(default_factory=list)
    """The first says whether the battery is charging."""

    @property
    def flow(self) -> list[Expression]:
        return [out - into for into, out in zip(self.charge, self.discharge, strict=True)]

    @property
    def delivered(self) -> list[Expression]:
        """E_fact: what passes the site's meter towards the grid."""
        if not self.exported:
            return self.flow
        return [out - into for into, out in zip(self.imported, self.exported, strict=True)]


@dataclass
class PositionVariables:
    deficit: Group = field(default_factory=list)
    surplus: list[Group] = field(default_factory=list)
    """One group for each tranche."""
    sold: Group = field(default_factory=list)
    """On the intraday market."""
    bought: Group = field(default_factory=list)


@dataclass
class Variables:
    sites: list[SiteVariables]
    position: PositionVariables


def add_constraints(model: pulp.LpProblem, limits: Limits, binaries: bool = True) -> Variables:
    """Adds every site and the position to an empty `model`. Without `binaries`, the result is an LP relaxation."""
    sites = [add_site(model, f"site{number}", site, binaries) for number, site in enumerate(limits.sites)]
    position = add_position(model, sites, limits.position) if limits.position else PositionVariables()
    return Variables(sites, position)


def add_site(model: pulp.LpProblem, name: str, limits: SiteLimits, binaries: bool) -> SiteVariables:
    """One site's assets: its battery, if it has one, behind its own grid connection."""
    site = SiteVariables(name)
    if limits.battery:
        add_battery(model, site, limits.battery, binaries)
    if limits.connection:
        add_connection(model, site, limits.connection)
    return site


def add_position(model: pulp.LpProblem, sites: Sequence[SiteVariables], limits: PositionLimits) -> PositionVariables:
    """Equation 1: the imbalance is what all the sites deliver, less the position."""
    position = PositionVariables()
    position.deficit = _variables(model, "deficit", [math.inf] * len(limits.short_below))
    position.surplus = [_variables(model, f"surplus{k}", most) for k, most in enumerate(limits.tranches)]
    if limits.trades:
        position.sold = _variables(model, "sold", limits.trades.most_sold)
        position.bought = _variables(model, "bought", limits.trades.most_bought)
    deliveries = [site.delivered for site in sites]
    for t, held in enumerate(limits.short_below):
        planned = pulp.lpSum([held])
        if limits.trades:
            planned += position.sold[t] - position.bought[t]
        if limits.buys_charge:
            planned -= pulp.lpSum(site.charge[t] for site in sites if site.charge)
        delivered = pulp.lpSum(delivery[t] for delivery in deliveries)
        surplus = pulp.lpSum(tranche[t] for tranche in position.surplus)
        model += surplus - position.deficit[t] == delivered - planned, f"imbalance_{t}"
    return position


def add_battery(model: pulp.LpProblem, site: SiteVariables, battery: BatteryLimits, binaries: bool) -> None:
    """Equation 9: power within its limits, and stored energy that follows from the flows. Then the further rules."""
    site.charge = _variables(model, f"{site.name}_charge", battery.most_charged)
    site.discharge = _variables(model, f"{site.name}_discharge", battery.most_discharged)
    if battery.soft:
        store_near_limits(model, site, battery)
    else:
        site.stored = _variables(model, f"{site.name}_stored", battery.most_stored, battery.least_stored)
    if binaries and battery.coefficients.least_flow:
        rest_or_run_at_least_power(model, site, battery.coefficients)
    elif binaries:
        run_one_way_at_a_time(model, site, battery.coefficients)
    balance_stored_energy(model, site, battery)
    if battery.cycles:
        limit_daily_cycles(model, site, battery.cycles)
    if battery.ramp:
        limit_ramp(model, site, battery.ramp)
    if battery.taper:
        limit_power_by_taper(model, site, battery.coefficients, battery.taper)
    if battery.net_intake:
        measure_net_intake(model, site, battery.net_intake)
    if battery.reference:
        measure_distance_from_reference(model, site, battery.reference)


def balance_stored_energy(model: pulp.LpProblem, site: SiteVariables, battery: BatteryLimits) -> None:
    """Equation 9: SOC(t + 1) = SOC(t) + η_ch E_ch(t) - E_dis(t) / η_dis, where SOC(t) is after self-discharge."""
    rates = battery.coefficients
    gained = _through_losses(model, site, "charge", site.charge, rates.gains, rates.rated_charge)
    drawn = _through_losses(model, site, "discharge", site.discharge, rates.draws, rates.rated_discharge)
    before = [battery.opening, *site.stored[:-1]]
    if rates.kept < 1:
        before[1:] = [battery.empty + rates.kept * (stored - battery.empty) for stored in before[1:]]
    for t, stored in enumerate(site.stored):
        model += stored == before[t] + gained[t] - drawn[t], f"{site.name}_balance_{t}"
        if site.binaries and t and not battery.soft:
            # Whole binaries imply these two. They spare the solver most of its search.
            model += before[t] + gained[t] <= battery.full, f"{site.name}_room_to_charge_{t}"
            model += before[t] - drawn[t] >= battery.empty, f"{site.name}_energy_to_discharge_{t}"


def run_one_way_at_a_time(model: pulp.LpProblem, site: SiteVariables, rates: Coefficients) -> None:
    """The battery never charges and discharges at once, although that would pay at a negative price."""
    charging = _binaries(model, site, "charging")
    for t, (charge, discharge) in enumerate(zip(site.charge, site.discharge, strict=True)):
        model += charge <= rates.rated_charge * charging[t], f"{site.name}_charge_switch_{t}"
        model += discharge <= rates.rated_discharge * (1 - charging[t]), f"{site.name}_discharge_switch_{t}"


def rest_or_run_at_least_power(model: pulp.LpProblem, site: SiteVariables, rates: Coefficients) -> None:
    """The battery rests, or runs one way at between its least and its rated power."""
    charging = _binaries(model, site, "charging")
    discharging = _binaries(model, site, "discharging")
    for t, (charge, discharge) in enumerate(zip(site.charge, site.discharge, strict=True)):
        model += charging[t] + discharging[t] <= 1, f"{site.name}_one_way_{t}"
        model += charge >= rates.least_flow * charging[t], f"{site.name}_least_charge_{t}"
        model += charge <= rates.rated_charge * charging[t], f"{site.name}_charge_switch_{t}"
        model += discharge >= rates.least_flow * discharging[t], f"{site.name}_least_discharge_{t}"
        model += discharge <= rates.rated_discharge * discharging[t], f"{site.name}_discharge_switch_{t}"


def limit_daily_cycles(model: pulp.LpProblem, site: SiteVariables, cycles: CycleLimits) -> None:
    """A day's discharge is at most the permitted number of full cycles."""
    for day, periods in enumerate(_spans(cycles.days)):
        model += pulp.lpSum(site.discharge[periods]) <= cycles.most_discharged[day], f"{site.name}_daily_cycles_{day}"


def limit_ramp(model: pulp.LpProblem, site: SiteVariables, ramp: RampLimits) -> None:
    """The flow changes no faster than the ramp allows: into the horizon, within it, and down to rest after it."""
    flows = [ramp.flow_before, *site.flow, ramp.flow_after]
    for t, (before, after) in enumerate(pairwise(flows)):
        model += after - before <= ramp.most_change[t], f"{site.name}_ramp_up_{t}"
        model += before - after <= ramp.most_change[t], f"{site.name}_ramp_down_{t}"


def limit_power_by_taper(model: pulp.LpProblem, site: SiteVariables, rates: Coefficients, taper: TaperLimits) -> None:
    """Power falls near full and near empty (Zinkevych et al., equations 5 to 7), here along straight lines.

    The first period needs no lines: its opening charge is known, so its limit is exact.
    """
    filling = rates.charge_taper
    emptying = rates.discharge_taper
    for t, before in enumerate(site.stored[:-1], 1):
        charging_ends = taper.charging_ends
        discharging_ends = taper.discharging_ends
        if rates.least_flow and site.binaries:
            # Binaries say when the battery rests, so a line need only be moved out of its way then.
            charging, discharging, *_ = site.binaries
            charging_ends = filling.end + filling.beyond_end * (1 - charging[t])
            discharging_ends = emptying.end - emptying.beyond_end * (1 - discharging[t])
        model += site.charge[t] <= filling.slope * (charging_ends - before), f"{site.name}_charge_taper_{t}"
        model += site.discharge[t] <= emptying.slope * (before - discharging_ends), f"{site.name}_discharge_taper_{t}"


def store_near_limits(model: pulp.LpProblem, site: SiteVariables, battery: BatteryLimits) -> None:
    """Where the limits on stored energy cannot be met, the miss is measured, so that it can be penalised."""
    unlimited = [math.inf] * len(site.charge)
    site.stored = _variables(model, f"{site.name}_stored", unlimited, [-math.inf] * len(site.charge))
    site.outside_limits = _variables(model, f"{site.name}_outside_limits", unlimited)
    for t, (stored, miss) in enumerate(zip(site.stored, site.outside_limits, strict=True)):
        model += stored + miss >= battery.least_stored[t], f"{site.name}_least_stored_{t}"
        model += stored - miss <= battery.most_stored[t], f"{site.name}_most_stored_{t}"


def measure_net_intake(model: pulp.LpProblem, site: SiteVariables, intake: MonthTotals) -> None:
    """The `monthly-net` tariff is paid on the size of a month's charge less its discharge, whichever is larger."""
    site.net_intake = _variables(model, f"{site.name}_net_intake", [math.inf] * len(intake.months))
    for month, periods in enumerate(_spans(intake.months)):
        taken = pulp.lpSum(site.charge[periods]) - pulp.lpSum(site.discharge[periods]) + intake.so_far[month]
        model += site.net_intake[month] >= taken, f"{site.name}_net_taken_{month}"
        model += site.net_intake[month] >= -taken, f"{site.name}_net_given_{month}"


def measure_distance_from_reference(model: pulp.LpProblem, site: SiteVariables, reference: ReferenceLevel) -> None:
    """The last stored energy's distance from a reference level, for the penalty of Zinkevych et al., equation 10."""
    site.distance = _variables(model, f"{site.name}_distance", reference.segments)
    model += site.stored[-1] - pulp.lpSum(site.distance) <= reference.stored, f"{site.name}_above_reference"
    model += site.stored[-1] + pulp.lpSum(site.distance) >= reference.stored, f"{site.name}_below_reference"


def add_connection(model: pulp.LpProblem, site: SiteVariables, grid: ConnectionLimits) -> None:
    """Equations 11 and 12: the meter passes E_PV - E_ch + E_dis, less load and curtailment, within its limits."""
    site.exported = _variables(model, f"{site.name}_exported", grid.most_exported)
    site.imported = _variables(model, f"{site.name}_imported", grid.most_imported, grid.least_imported)
    site.curtailed = _variables(model, f"{site.name}_curtailed", grid.most_curtailed)
    site.over_limit = _variables(model, f"{site.name}_over_limit", grid.most_over_limit)
    flow = site.flow or [0] * len(site.exported)
    for t, delivered in enumerate(site.delivered):
        produced = flow[t] - site.curtailed[t] + grid.net_output[t]
        model += delivered - site.over_limit[t] == produced, f"{site.name}_meter_{t}"
    if grid.peak:
        measure_peak(model, site, grid.peak)


def measure_peak(model: pulp.LpProblem, site: SiteVariables, peak: MonthTotals) -> None:
    """A month's peak is at least its highest import so far, and at least each period's import."""
    site.peak = _variables(model, f"{site.name}_peak", [math.inf] * len(peak.months), peak.so_far)
    for month, periods in enumerate(_spans(peak.months)):
        for t in range(periods.start, periods.stop):
            model += site.imported[t] + site.over_limit[t] <= site.peak[month], f"{site.name}_below_peak_{t}"


def _through_losses(
    model: pulp.LpProblem, site: SiteVariables, name: str, flow: Group, slopes: tuple[float, ...], rated: float
) -> list[Expression]:
    """Each period's flow as the cells see it.

    A loss that grows with power (Havva et al., equations 3 and 4) splits the flow into segments, each with its own
    slope. Binaries let a segment be used only once the one below it is full.
    """
    if len(slopes) == 1:
        return [slopes[0] * amount for amount in flow]
    size = rated / len(slopes)
    prefix = f"{site.name}_{name}_segment"
    segments = [_variables(model, f"{prefix}{k}", [size] * len(flow)) for k in range(len(slopes))]
    site.segments.append(segments)
    by_period = list(zip(*segments, strict=True))
    for t, parts in enumerate(by_period):
        model += flow[t] == pulp.lpSum(parts), f"{prefix}s_{t}"
    if site.binaries:
        for k, (lower, upper) in enumerate(pairwise(segments)):
            for t, full in enumerate(_binaries(model, site, f"{name}_segment{k}_full")):
                model += lower[t] >= size * full, f"{prefix}{k}_filled_{t}"
                model += upper[t] <= size * full, f"{prefix}{k + 1}_opened_{t}"
    return [Expression(zip(parts, slopes, strict=True)) for parts in by_period]


def _variables(model: pulp.LpProblem, name: str, most: Iterable[Any], least: Iterable[Any] | None = None) -> Group:
    """A variable for each of the upper bounds in `most`. The lower bounds are 0, unless `least` gives them."""
    upper = list(most)
    lower = [0.0] * len(upper) if least is None else list(least)
    group = [model.add_variable(f"{name}_{t}") for t in range(len(upper))]
    for variable, low, high in zip(group, lower, upper, strict=True):
        variable.bounds(_finite(low), _finite(high))
    return group


def _finite(bound: Any) -> Any:
    """PuLP writes an infinite bound as None."""
    return None if isinstance(bound, float) and math.isinf(bound) else bound


def _binaries(model: pulp.LpProblem, site: SiteVariables, name: str) -> Group:
    group = [model.add_variable(f"{site.name}_{name}_{t}", cat=pulp.LpBinary) for t in range(len(site.charge))]
    site.binaries.append(group)
    return group


def _spans(lengths: Iterable[int]) -> Iterator[slice]:
    """The periods of each of several consecutive days or months."""
    return (slice(begin, end) for begin, end in pairwise(accumulate(lengths, initial=0)))
