"""How a battery's schedule answers a rising wear cost or network tariff (Havva et al., sections 5.2 and 5.3)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from sunbid.battery.physics import BatteryModel
from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.common.progress import Progress, silent
from sunbid.studies.dispatch.case import Case
from sunbid.studies.dispatch.methods import optimal_run

COSTS = {"wear": "wear_cost_per_mwh", "tariff": "network_tariff_per_mwh"}
"""What can be swept, and its setting."""
_STEPS = 32
_EDGE_HALVINGS = 7
_SAME_SHARE, _NEARLY_SAME_SHARE = 1e-6, 0.02
"""Schedules are the same if the energy that they move differs by less. Curved losses shift it a little at any cost."""
_NOTHING_MWH = 1e-6


class SensitivityPoint(NamedTuple):
    """The MILP's result at one cost per MWh."""

    cost: float
    net: float
    cycles: float
    flow_mwh: Floats

    @property
    def idle(self) -> bool:
        """Whether the battery has stopped cycling.

        It may still sell its first charge, or charge at a negative price.
        """
        return bool(min(-self.flow_mwh.min(), self.flow_mwh.max()) < _NOTHING_MWH)


class Range(NamedTuple):
    kind: Literal["steady", "falling", "idle"]
    first: SensitivityPoint
    last: SensitivityPoint


@dataclass(frozen=True, eq=False)
class Sensitivity:
    varied: str
    own: SensitivityPoint
    """The result at the site's own setting. For a dated tariff, that is the setting on the last day."""
    points: tuple[SensitivityPoint, ...]
    ranges: tuple[Range, ...]
    idle_from: float | None
    """None if no cost stops the battery."""
    notes: tuple[Note, ...]


def with_cost(case: Case, varied: str, cost: float) -> Case:
    site = case.site
    change = {COSTS[varied]: cost}
    if varied == "wear":
        update: dict[str, object] = {"battery": site.battery.model_copy(update={**change, "book_value": None})}
    else:
        update = {"market": site.market.throughout(COSTS[varied], cost)}
    return replace(case, site=site.model_copy(update=update))


def sensitivity(case: Case, varied: str = "wear", progress: Progress = silent) -> Sensitivity:
    """Sweep one cost from nothing to past the value that stops the battery. All other settings stay."""
    if varied not in COSTS:
        raise SettingsError(f"--vary: {varied!r} is not one of {', '.join(COSTS)}.")
    points: dict[float, SensitivityPoint] = {}
    notes = {note.template: note for note in case.notes}

    def at(cost: float) -> SensitivityPoint:
        if cost not in points:
            changed = with_cost(case, varied, cost)
            run = optimal_run(changed)
            battery = changed.site.battery
            schedule = run.schedule()
            net = float(run.money(battery.wear_per_mwh())["net"].sum())
            points[cost] = SensitivityPoint(
                cost, net, float(schedule.discharge_mwh.sum()) / battery.usable_mwh, schedule.flow_mwh
            )
            notes.update(run.notes)
        return points[cost]

    spread = float(np.ptp(case.dam_price)) or float(np.abs(case.dam_price).max()) or 1.0
    idle_from = _idle_from(at, spread, progress)
    top = idle_from or spread
    grid = []
    for step in range(_STEPS + 1):
        grid.append(at(top * step / _STEPS))
        progress("Sweep", step, _STEPS)
    curved = BatteryModel.of(case.site, case.minutes).approximate
    ranges = [] if idle_from == 0 else _ranges(grid, at, _NEARLY_SAME_SHARE if curved else _SAME_SHARE)
    if idle_from is not None:
        ranges.append(Range("idle", at(idle_from), at(1.15 * top)))
    site = case.site
    last_rates = site.market.on(case.days[-1].date)
    own = at(site.battery.wear_per_mwh() if varied == "wear" else last_rates.network_tariff_per_mwh)
    shown = {point.cost: point for point in (*grid, *(edge for part in ranges for edge in part[1:]))}
    ordered = tuple(shown[cost] for cost in sorted(shown))
    return Sensitivity(varied, own, ordered, tuple(ranges), idle_from, tuple(notes.values()))


def _idle_from(at: Callable[[float], SensitivityPoint], spread: float, progress: Progress) -> float | None:
    """The lowest cost at which the battery stands idle, by bisection, or None.

    The search goes far up, because a tariff on a month's losses must be many times the price spread.
    """
    if at(0.0).idle:
        return 0.0
    high = next((cost for cost in (spread * 4.0**power for power in range(7)) if at(cost).idle), None)
    if high is None:
        return None
    low, halvings = 0.0, 18
    for done in range(1, halvings + 1):
        middle = (low + high) / 2
        low, high = (low, middle) if at(middle).idle else (middle, high)
        progress("Finding where the battery stops", done, halvings)
    return high


def _ranges(grid: list[SensitivityPoint], at: Callable[[float], SensitivityPoint], tolerance: float) -> list[Range]:
    """Split the swept costs into ranges of steady cycling, at least one step wide, and those in which it falls."""

    def same(one: SensitivityPoint, other: SensitivityPoint) -> bool:
        # Periods of equal price may swap, but while the energy moved is the same, one schedule stays optimal.
        moved = np.abs(one.flow_mwh).sum()
        other_moved = np.abs(other.flow_mwh).sum()
        return bool(abs(moved - other_moved) <= tolerance * moved)

    def edge(anchor: SensitivityPoint, inside: SensitivityPoint, outside: SensitivityPoint) -> SensitivityPoint:
        for _ in range(_EDGE_HALVINGS):
            middle = at((inside.cost + outside.cost) / 2)
            inside, outside = (middle, outside) if same(anchor, middle) else (inside, middle)
        return inside

    ranges = []
    reached = grid[0]
    begin = 0
    while begin < len(grid) - 1:
        anchor = grid[begin]
        end = begin
        while end + 1 < len(grid) and same(anchor, grid[end + 1]):
            end += 1
        if end > begin:
            first = edge(anchor, anchor, max(grid[begin - 1], reached, key=lambda p: p.cost)) if begin else anchor
            last = edge(anchor, grid[end], grid[end + 1]) if end + 1 < len(grid) else grid[end]
            if begin:
                ranges.append(Range("falling", reached, first))
            ranges.append(Range("steady", first, last))
            reached = last
        begin = end + 1
    if reached is not grid[-1]:
        ranges.append(Range("falling", reached, grid[-1]))
    return ranges
