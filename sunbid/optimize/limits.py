"""The numbers in the MILP's constraints: what settings, outages, reserves and overrides allow in each period.

All are in MWh for one period. An array has one value for each period, unless its description says otherwise.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sunbid.battery.physics import BatteryModel
from sunbid.battery.reserve import grid_limits
from sunbid.battery.taper import largest_allowed
from sunbid.common.periods import Floats
from sunbid.optimize.problem import Connection, Exposure, Problem, Trading

_LOSS_SEGMENTS = 16
"""Chords of a quadratic loss. They overstate it by at most a thousandth of the loss at full power."""
_TAPER_END_WIDTHS = 2
"""A plan goes no further than this past the level at which the power has halved. Under 2% of it is left there."""
_LEAST_FLOW_MARGIN = 1.03
"""A run is planned only where the taper leaves a little more than the least power, as the replay can lag the plan."""
_DISTANCE_EDGES = np.linspace(0, 1, 6) ** 2
"""The chords of the terminal penalty, as shares of the capacity. They are shorter near the reference."""


@dataclass(frozen=True)
class TaperLine:
    """The MWh that a period can move, which is `slope` times the distance from the store's level to `end`."""

    slope: float = 0.0
    end: float = 0.0
    beyond_end: float = 0.0
    """How far past `end` the store's level can lie."""


@dataclass(frozen=True)
class Coefficients:
    """The numbers by which the battery's variables are multiplied."""

    gains: tuple[float, ...]
    """Stored for each MWh charged. There is one for each equal segment of the power, from the lowest up."""
    draws: tuple[float, ...]
    """Drawn from the store for each MWh discharged, in each segment."""
    kept: float
    """The share of the charge above the lowest level that self-discharge leaves after a period."""
    rated_charge: float
    rated_discharge: float
    least_flow: float
    charge_taper: TaperLine
    discharge_taper: TaperLine


class CycleLimits(NamedTuple):
    days: tuple[int, ...]
    """How many periods fall in each day."""
    most_discharged: Floats
    """For each day: `max_cycles_per_day` times the usable capacity, less what the first day has used already."""


class RampLimits(NamedTuple):
    flow_before: float
    """Discharge less charge in the period before the horizon."""
    flow_after: float
    most_change: Floats
    """Into each period, and last out of the horizon."""


class TaperLimits(NamedTuple):
    """The stored energy at which the taper's lines leave no power."""

    charging_ends: float
    discharging_ends: float


class MonthTotals(NamedTuple):
    """A quantity that is billed by the month."""

    months: tuple[int, ...]
    """How many periods fall in each month."""
    so_far: Floats
    """For each month, its value before the horizon."""


class ReferenceLevel(NamedTuple):
    """The stored energy that the horizon should end near, and the segments in which the distance is priced."""

    stored: float
    segments: Floats


class BatteryLimits(NamedTuple):
    coefficients: Coefficients
    opening: float
    """In the store at the start, less the first period's self-discharge."""
    empty: float
    """At `soc_min`."""
    full: float
    least_stored: Floats
    """At the period's end. It is above `empty` where a reserve, a required charge or `soc_final` asks for that."""
    most_stored: Floats
    most_charged: Floats
    most_discharged: Floats
    cycles: CycleLimits | None
    ramp: RampLimits | None
    taper: TaperLimits | None
    net_intake: MonthTotals | None
    reference: ReferenceLevel | None
    soft: bool
    """Whether the stored energy may leave its limits, at a penalty, because they cannot be met."""


class ConnectionLimits(NamedTuple):
    net_output: Floats
    """PV less load."""
    most_curtailed: Floats
    most_exported: Floats
    most_imported: Floats
    least_imported: Floats
    """Above 0 only for a consumer that must be able to import less when its reserve is called."""
    most_over_limit: Floats
    """The load that the import limit cannot serve. What the battery does not cover of it is imported all the same."""
    peak: MonthTotals | None


class SiteLimits(NamedTuple):
    """One site's assets. A battery that has nothing else behind its meter needs no `connection`."""

    battery: BatteryLimits | None
    connection: ConnectionLimits | None


class TradeLimits(NamedTuple):
    most_sold: Floats
    most_bought: Floats


class PositionLimits(NamedTuple):
    short_below: Floats
    """The delivery below which there is a deficit whatever the forecast's error. With no errors, it is the position."""
    tranches: Floats
    """A row for each of the equally likely errors: the MWh over which one more of them leaves a surplus."""
    trades: TradeLimits | None
    buys_charge: bool


class Limits(NamedTuple):
    """Any number of sites, and the one position that they deliver together."""

    sites: tuple[SiteLimits, ...]
    position: PositionLimits | None


def limits_of(problem: Problem, soft: bool = False) -> Limits:
    """The limits of a problem. With `soft`, the stored energy may leave its own at a penalty."""
    position = position_limits(problem.position, problem.trading) if problem.position else None
    return Limits(tuple(site_limits(site, soft) for site in problem.sites), position)


def site_limits(problem: Problem, soft: bool = False) -> SiteLimits:
    connection = _connection_limits(problem, problem.connection) if problem.connection else None
    battery = _battery_limits(problem, soft) if problem.physics.capacity else None
    return SiteLimits(battery, connection)


def position_limits(position: Exposure, trading: Trading | None) -> PositionLimits:
    trades = TradeLimits(trading.sell_limit_mwh, trading.buy_limit_mwh) if trading else None
    if position.errors_mwh is None:
        return PositionLimits(position.mwh, np.full((1, len(position.mwh)), np.inf), trades, position.buys_charge)
    balanced_at = -position.errors_mwh
    balanced_at.sort(axis=0)
    tranches = np.full(balanced_at.shape, np.inf)
    tranches[:-1] = balanced_at[1:] - balanced_at[:-1]
    return PositionLimits(position.mwh + balanced_at[0], tranches, trades, position.buys_charge)


def _battery_limits(problem: Problem, soft: bool) -> BatteryLimits:
    physics = problem.physics
    least_stored, most_stored = _stored_range(problem)
    most_charged, most_discharged = _most_flows(problem)
    charge_line, discharge_line = _taper_lines(physics) if physics.taper else (TaperLine(), TaperLine())
    coefficients = Coefficients(
        gains=_chords(physics.charge_efficiency, -physics.charge_loss * physics.max_charge),
        draws=_chords(1 / physics.discharge_efficiency, physics.discharge_loss * physics.max_discharge),
        kept=physics.kept,
        rated_charge=physics.max_charge,
        rated_discharge=physics.max_discharge,
        least_flow=physics.least_flow,
        charge_taper=charge_line,
        discharge_taper=discharge_line,
    )
    tariff = problem.monthly_net
    penalty = problem.terminal_penalty
    return BatteryLimits(
        coefficients=coefficients,
        opening=float(physics.after_leak(problem.opening.stored_mwh)),
        empty=physics.lowest,
        full=physics.highest,
        least_stored=least_stored,
        most_stored=most_stored,
        most_charged=most_charged,
        most_discharged=most_discharged,
        cycles=_cycle_limits(problem),
        ramp=_ramp_limits(problem, soft),
        taper=_taper_limits(problem, charge_line, discharge_line) if physics.taper else None,
        net_intake=_month_totals(tariff.months, tariff.intake_mwh) if tariff else None,
        reference=ReferenceLevel(penalty.stored_mwh, np.diff(distance_edges(physics))) if penalty else None,
        soft=soft,
    )


def distance_edges(physics: BatteryModel) -> Floats:
    """The MWh at which the segments of the terminal penalty begin and end."""
    return physics.capacity * _DISTANCE_EDGES


def _stored_range(problem: Problem) -> tuple[Floats, Floats]:
    """The least and the most stored energy. A required or final charge gives way to a reserve."""
    physics = problem.physics
    least = np.full(problem.periods, physics.lowest)
    most = np.full(problem.periods, physics.highest)
    if problem.floor_mwh is not None:
        least = problem.floor_mwh.clip(least, most)
    if problem.final_mwh is not None:
        least[problem.day_ends] = most[problem.day_ends] = problem.final_mwh
    if reserve := problem.reserve:
        least = least.clip(reserve.lowest_mwh, reserve.highest_mwh)
        most = most.clip(reserve.lowest_mwh, reserve.highest_mwh)
    return least, most


def _most_flows(problem: Problem) -> tuple[Floats, Floats]:
    """The most that can be charged and discharged."""
    physics = problem.physics
    available = np.ones(problem.periods) if problem.available is None else problem.available
    charge = physics.max_charge * available
    discharge = physics.max_discharge * available
    if physics.taper:
        charge[0] = physics.most_charged(problem.opening.stored_mwh, available.item(0))
        discharge[0] = physics.most_discharged(problem.opening.stored_mwh, available.item(0))
    if reserve := problem.reserve:
        charge = np.minimum(charge, physics.max_charge * available - reserve.down_mwh).clip(min=0)
        discharge = np.minimum(discharge, physics.max_discharge * available - reserve.up_mwh).clip(min=0)
    if problem.connection is None:
        export_limit, import_limit = grid_limits(problem.reserve, physics, problem.periods)
        charge = np.minimum(charge, import_limit)
        discharge = np.minimum(discharge, export_limit)
    elif not physics.grid_charging:
        charge = np.minimum(charge, np.maximum(problem.connection.pv_mwh, 0))
    if problem.fixed_flow_mwh is not None:
        # An override is a limit with a reward for reaching it, so that one which is out of reach leaves a solution.
        charge = np.fmin(charge, np.maximum(-problem.fixed_flow_mwh, 0))
        discharge = np.fmin(discharge, np.maximum(problem.fixed_flow_mwh, 0))
    return charge, discharge


def _chords(slope: float, bend: float) -> tuple[float, ...]:
    """The slopes of `slope * x + bend * x**2` over equal parts of 0 to 1."""
    if not bend:
        return (slope,)
    return tuple(slope + bend * (2 * k + 1) / _LOSS_SEGMENTS for k in range(_LOSS_SEGMENTS))


def _cycle_limits(problem: Problem) -> CycleLimits | None:
    if problem.physics.daily_discharge == math.inf:
        return None
    allowed = np.full(len(problem.days), problem.physics.daily_discharge)
    allowed[0] = max(allowed[0] - problem.opening.discharged_mwh, 0.0)
    return CycleLimits(problem.days, allowed)


def _ramp_limits(problem: Problem, soft: bool) -> RampLimits | None:
    if problem.physics.ramp == math.inf:
        return None
    most_change = np.full(problem.periods + 1, problem.physics.ramp)
    if soft:
        most_change[0] += abs(problem.opening.flow_mwh)
    if problem.final_flow_mwh is not None:
        most_change[-1] = 0.0
    return RampLimits(float(problem.opening.flow_mwh), float(problem.final_flow_mwh or 0.0), most_change)


@lru_cache(maxsize=16)
def _taper_lines(physics: BatteryModel) -> tuple[TaperLine, TaperLine]:
    """The lines for charging and for discharging. Where they allow more than the curve, the replay cuts the flow."""
    taper = physics.taper
    assert taper is not None
    tail = _TAPER_END_WIDTHS * taper.width * physics.capacity
    charge_halved = taper.charge_soc * physics.capacity
    discharge_halved = taper.discharge_soc * physics.capacity
    least = physics.least_flow
    charge_slope, charge_end = _line_to(physics.most_charged, least, physics.lowest, charge_halved, tail)
    discharge_slope, discharge_end = _line_to(physics.most_discharged, least, physics.highest, discharge_halved, -tail)
    return (
        TaperLine(charge_slope, charge_end, max(physics.capacity - charge_end, 0.0)),
        TaperLine(discharge_slope, discharge_end, max(discharge_end, 0.0)),
    )


def _line_to(
    most_moved: Callable[[float], float], least: float, start: float, halved: float, tail: float
) -> tuple[float, float]:
    """The slope and end of the lowest line that lies above the curve from `start` to where the power has halved.

    It ends `tail` past that level. For a battery with a least power, it falls to the `least` flow just before the curve
    does, so that no run is planned at a level where the real battery would have to rest.
    """
    last_run = halved + tail
    needed = least * _LEAST_FLOW_MARGIN
    if most_moved(last_run) < needed < most_moved(start):
        way = last_run - start
        last_run = start + way * largest_allowed(lambda share: most_moved(start + share * way) >= needed, 1.0)
    else:
        least = 0.0
    levels = np.linspace(start, halved, 60).tolist()
    before_end = [level for level in levels if (level - halved) * tail <= 0 < (last_run - level) * tail]
    slope = max((most_moved(level) - least) / abs(last_run - level) for level in before_end)
    return slope, last_run + math.copysign(least / slope, tail)


def _taper_limits(problem: Problem, charge_line: TaperLine, discharge_line: TaperLine) -> TaperLimits:
    """A battery that starts beyond the end of a line must be able to rest there, so the line is moved out to it."""
    physics = problem.physics
    opening = float(problem.opening.stored_mwh)
    after_resting = min(opening, physics.lowest + (opening - physics.lowest) * physics.kept**problem.periods)
    return TaperLimits(max(charge_line.end, opening), min(discharge_line.end, after_resting))


def _connection_limits(problem: Problem, connection: Connection) -> ConnectionLimits:
    physics = problem.physics
    net_output = connection.pv_mwh - connection.load_mwh
    export_limit, import_limit = grid_limits(problem.reserve, physics, problem.periods)
    most_imported = import_limit
    if not physics.grid_charging:
        own_use = np.maximum(connection.load_mwh, 0) + np.maximum(-connection.pv_mwh, 0)
        most_imported = np.minimum(most_imported, own_use)
    peak = problem.peak_charge
    return ConnectionLimits(
        net_output=net_output,
        most_curtailed=np.maximum(connection.pv_mwh, 0.0),
        most_exported=np.maximum(export_limit, 0.0),
        most_imported=most_imported,
        least_imported=np.maximum(np.minimum(np.minimum(-export_limit, connection.load_mwh), most_imported), 0.0),
        most_over_limit=np.maximum(-import_limit - net_output, 0.0),
        peak=_month_totals(peak.months, peak.reached_mwh) if peak else None,
    )


def _month_totals(months: tuple[int, ...], first_so_far: float) -> MonthTotals:
    return MonthTotals(months, np.array([first_so_far] + [0.0] * (len(months) - 1)))
