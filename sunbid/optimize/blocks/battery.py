"""The battery: its stored energy, losses, power, ramp and cycles, and the tariff on what it takes and gives."""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
import pulp

from sunbid.battery.physics import BatteryModel
from sunbid.common.periods import Floats
from sunbid.optimize.model import NUDGE, Formulation, Numbers, Shape
from sunbid.optimize.problem import Problem, TerminalPenalty

LOSS_SEGMENTS = 16
"""Chords of a quadratic loss. They overstate it by at most a thousandth of the loss at full power."""
PENALTY_SEGMENTS = 5


class TaperLines(NamedTuple):
    """Charge is at most `charge_at_empty - slopes[0] * stored`, and discharge rises with `slopes[1]` likewise."""

    slopes: tuple[float, float]
    charge_at_empty: float
    discharge_at_empty: float


def taper_lines(physics: BatteryModel) -> TaperLines | None:
    """Straight lines from full power, one width before the taper's middle, to the true power at the window's edge."""
    if physics.taper is None:
        return None
    width = physics.taper.width * physics.capacity
    least = 1e-3 * physics.capacity
    charge_knee = min(physics.taper.charge_soc * physics.capacity - width, physics.highest - least)
    discharge_knee = max(physics.taper.discharge_soc * physics.capacity + width, physics.lowest + least)
    falls = physics.max_charge * (1 - physics.power_shares(physics.highest)[0]) / (physics.highest - charge_knee)
    rises = physics.max_discharge * (1 - physics.power_shares(physics.lowest)[1]) / (discharge_knee - physics.lowest)
    return TaperLines(
        (falls, rises), physics.max_charge + falls * charge_knee, physics.max_discharge - rises * discharge_knee
    )


def chords(slope: float, bend: float) -> tuple[float, ...]:
    """The slopes of `slope * x + bend * x**2` over equal parts of 0 to 1."""
    if not bend:
        return (slope,)
    return tuple(slope + bend * (2 * k + 1) / LOSS_SEGMENTS for k in range(LOSS_SEGMENTS))


def formulate(model: Formulation, shape: Shape) -> list[Any]:
    """Adds the flows and the stored energy, and gives the stored energy at each period's end."""
    charge = model.add("charge", shape.periods)
    discharge = model.add("discharge", shape.periods)
    stored = _stored_energy(model, shape, charge, discharge)
    _daily_cycles(model, shape, discharge)
    if shape.ramped:
        _ramp(model, charge, discharge)
    if shape.taper_slopes:
        _taper(model, shape.taper_slopes, charge, discharge)
    return stored


def formulate_extras(model: Formulation, shape: Shape, stored: list[Any]) -> None:
    """Adds the terminal penalty, the month's tariff and the binaries, where the shape has them."""
    charge = model.columns["charge"]
    discharge = model.columns["discharge"]
    if shape.has_terminal_penalty:
        over = model.add("over_reference", PENALTY_SEGMENTS)
        under = model.add("under_reference", PENALTY_SEGMENTS)
        model.require("reference", stored[-1] - pulp.lpSum(over) + pulp.lpSum(under) == 0)
    if shape.netted_months:
        _monthly_net(model, shape, charge, discharge)
    if shape.exclusive:
        _one_way_at_a_time(model, shape.exclusive, charge, discharge)


def fill(numbers: Numbers, problem: Problem, shape: Shape, lines: TaperLines | None) -> None:
    _power(numbers, problem, shape, lines)
    _energy(numbers, problem, shape)
    if problem.terminal_penalty:
        _terminal_penalty(numbers, problem.physics, problem.terminal_penalty)
    if monthly_net := problem.monthly_net:
        numbers.cost["net_taken"] = numbers.cost["net_given"] = monthly_net.per_mwh
        numbers.right["monthly_net"] = np.array([monthly_net.intake_mwh] + [0.0] * (len(monthly_net.months) - 1))


def _stored_energy(model: Formulation, shape: Shape, charge: list[Any], discharge: list[Any]) -> list[Any]:
    stored: list[Any] = model.add("stored", shape.periods)
    if shape.elastic:
        above = model.add("above", shape.periods)
        below = model.add("below", shape.periods)
        stored = [level + over - under for level, over, under in zip(stored, above, below, strict=True)]
    gained = _through_losses(model, "charge", charge, shape.gains, shape.exclusive and shape.exclusive[0])
    drawn = _through_losses(model, "discharge", discharge, shape.draws, shape.exclusive and shape.exclusive[1])
    for t in range(shape.periods):
        carried = shape.kept * stored[t - 1] if t else 0
        model.require("storage", stored[t] - carried - gained[t] + drawn[t] == 0)
        if shape.exclusive and t and not shape.elastic:
            # Redundant once the binaries are whole, but they stop a full or empty battery from wasting energy
            # while they are not, which spares most of the search.
            model.require("held_before_discharge", stored[t] + drawn[t] <= 0)
            model.require("held_before_charge", stored[t] - gained[t] >= 0)
    return stored


def _through_losses(
    model: Formulation, name: str, flow: list[Any], slopes: tuple[float, ...], ordered_up_to: float | None
) -> list[Any]:
    """The cell-side energy of each flow. Where wasting energy pays, binaries keep the segments in order."""
    if len(slopes) == 1:
        return [slopes[0] * amount for amount in flow]
    count = len(flow)
    size = len(slopes)
    parts = model.add(f"{name}_part", size * count)
    for t, amount in enumerate(flow):
        model.require(f"{name}_parts", amount - pulp.lpSum(parts[t::count]) == 0)
    if ordered_up_to:
        for n, full in enumerate(model.add(f"{name}_part_full", (size - 1) * count, binary=True)):
            model.require(f"{name}_order", parts[n] - ordered_up_to / size * full >= 0)
            model.require(f"{name}_order", parts[n + count] - ordered_up_to / size * full <= 0)
    return [pulp.lpDot(slopes, parts[t::count]) for t in range(count)]


def _daily_cycles(model: Formulation, shape: Shape, discharge: list[Any]) -> None:
    for begin, end in pairwise(accumulate(shape.capped_days, initial=0)):
        model.require("cycles", pulp.lpSum(discharge[begin:end]) <= 0)


def _monthly_net(model: Formulation, shape: Shape, charge: list[Any], discharge: list[Any]) -> None:
    """Split each month's net intake into a positive and a negative part, so that its absolute value has a price."""
    taken, given = (model.add(name, len(shape.netted_months)) for name in ("net_taken", "net_given"))
    for month, (begin, end) in enumerate(pairwise(accumulate(shape.netted_months, initial=0))):
        intake = pulp.lpSum(charge[begin:end]) - pulp.lpSum(discharge[begin:end])
        model.require("monthly_net", taken[month] - given[month] - intake == 0)


def _ramp(model: Formulation, charge: list[Any], discharge: list[Any]) -> None:
    """Bounds each change of flow: from the period before the horizon, within it, and down to rest after it."""
    flows = [0, *(out - into for into, out in zip(charge, discharge, strict=True)), 0]
    for (before, after), change in zip(pairwise(flows), model.add("flow_change", len(charge) + 1), strict=True):
        model.require("ramp", after - before - change == 0)


def _taper(model: Formulation, slopes: tuple[float, float], charge: list[Any], discharge: list[Any]) -> None:
    for t, before in enumerate(model.columns["stored"][:-1], 1):
        model.require("charge_taper", charge[t] + slopes[0] * before <= 0)
        model.require("discharge_taper", discharge[t] - slopes[1] * before <= 0)


def _one_way_at_a_time(model: Formulation, most: tuple[float, float], charge: list[Any], discharge: list[Any]) -> None:
    for t, charging in enumerate(model.add("charging", len(charge), binary=True)):
        model.require("one_way", charge[t] - most[0] * charging <= 0)
        model.require("one_way", discharge[t] + most[1] * charging <= most[1])


def _power(numbers: Numbers, problem: Problem, shape: Shape, lines: TaperLines | None) -> None:
    physics, count = problem.physics, shape.periods
    available = 1.0 if problem.available is None else problem.available
    most_in = physics.max_charge * available
    most_out = physics.max_discharge * available
    if lines:
        shares = np.ones((2, count))
        shares[:, 0] = physics.power_shares(problem.opening.stored_mwh)
        most_in = most_in * shares[0]
        most_out = most_out * shares[1]
        if count > 1:
            numbers.right.update(charge_taper=lines.charge_at_empty, discharge_taper=lines.discharge_at_empty)
    if problem.connection is None:
        most_in = np.minimum(most_in, physics.import_limit)
        most_out = np.minimum(most_out, physics.export_limit)
    elif not physics.grid_charging:
        most_in = np.minimum(most_in, np.maximum(problem.connection.pv_mwh, 0))
    numbers.upper.update(charge=most_in, discharge=most_out)
    numbers.cost.update(charge=problem.charge_cost + NUDGE, discharge=problem.discharge_cost + NUDGE)
    if len(shape.gains) > 1:
        numbers.upper["charge_part"] = physics.max_charge / len(shape.gains)
    if len(shape.draws) > 1:
        numbers.upper["discharge_part"] = physics.max_discharge / len(shape.draws)
    if shape.capped_days:
        allowed = np.full(len(shape.capped_days), physics.daily_discharge)
        allowed[0] = max(allowed[0] - problem.opening.discharged_mwh, 0.0)
        numbers.right["cycles"] = allowed
    if shape.ramped:
        limit = np.full(count + 1, physics.ramp)
        before = np.zeros(count + 1)
        before[0] = problem.opening.flow_mwh
        if shape.elastic:
            limit[0] += abs(before[0])
        if problem.final_flow_mwh is not None:
            limit[-1], before[-1] = 0.0, -problem.final_flow_mwh
        numbers.lower["flow_change"] = -limit
        numbers.upper["flow_change"] = limit
        numbers.right["ramp"] = before


def _energy(numbers: Numbers, problem: Problem, shape: Shape) -> None:
    physics, count = problem.physics, shape.periods
    lower: Floats | float = physics.lowest
    upper: Floats | float = physics.highest
    if problem.floor_mwh is not None:
        lower = np.minimum(np.maximum(lower, problem.floor_mwh), upper)
    if problem.final_mwh is not None:
        lower = np.full(count, lower)
        upper = np.full(count, upper)
        lower[problem.day_ends] = upper[problem.day_ends] = problem.final_mwh
    # Self-discharge takes its share of the charge above the lowest level only.
    carried = np.full(count, (1 - physics.kept) * physics.lowest)
    carried[0] = physics.after_leak(problem.opening.stored_mwh)
    numbers.lower["stored"] = lower
    numbers.upper["stored"] = upper
    numbers.right["storage"] = carried
    # A full battery ages faster, so one that is alone holds energy no longer than prices ask. This is too small
    # to pay for selling and buying back.
    numbers.cost["stored"] = (0.0 if problem.connection else 1.5 * NUDGE / count) - problem.stored_value
    if shape.exclusive and count > 1 and not shape.elastic:
        numbers.right.update(held_before_discharge=physics.highest, held_before_charge=physics.lowest)


def _terminal_penalty(numbers: Numbers, physics: BatteryModel, terminal_penalty: TerminalPenalty) -> None:
    """The quadratic terminal penalty as chords (Zinkevych et al., equation 10), finer near the reference."""
    edges = physics.capacity * np.linspace(0, 1, PENALTY_SEGMENTS + 1) ** 2
    numbers.right["reference"] = terminal_penalty.stored_mwh
    for side in ("over_reference", "under_reference"):
        numbers.upper[side] = np.diff(edges)
        numbers.cost[side] = terminal_penalty.weight * (edges[1:] + edges[:-1])
