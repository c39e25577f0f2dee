"""What the blocks of the MILP share: its shape, its PuLP problem, and the numbers that one solve sets."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import pulp

from sunbid.common.periods import Floats

NUDGE = 1e-5
"""A cost on any use of the battery or of curtailment, too small to be money. It breaks ties towards doing less."""
BALANCED_BY = {
    "storage": "stored",
    "ramp": "flow_change",
    "meter": "exported",
    "position": "deficit",
    "monthly_net": "net_taken",
}
"""For a group of equations, the variables that balance them while the battery rests. Each solve starts there."""


class Shape(NamedTuple):
    """All that decides the constraint matrix."""

    periods: int
    gains: tuple[float, ...]
    """Stored for each MWh charged, in each segment of power."""
    draws: tuple[float, ...]
    """Drawn from the store for each MWh discharged, in each segment."""
    kept: float
    """The share of the stored energy that self-discharge leaves after a period."""
    capped_days: tuple[int, ...]
    """The number of periods in each day, if there is a daily cap on cycles."""
    ramped: bool
    taper_slopes: tuple[float, float] | None
    connected: bool
    """Whether there is PV or load behind the grid meter."""
    tranches: int
    """The number of steps in the value of a surplus. 0 if no position is held."""
    trading: bool
    only_to_charge: bool
    has_terminal_penalty: bool
    netted_months: tuple[int, ...]
    peak_months: tuple[int, ...]
    elastic: bool = False
    """Lets the charge leave its bounds, at a price, where they cannot be met."""
    exclusive: tuple[float, float] | None = None
    """With binaries that forbid charging and discharging at once: the most that each can be."""

    @property
    def plain(self) -> bool:
        """Whether losses and power limits are constant, and only the stored energy links one period to the next."""
        curved = len(self.gains) > 1 or len(self.draws) > 1 or self.taper_slopes
        linked = self.capped_days or self.ramped or self.netted_months or self.peak_months or self.has_terminal_penalty
        return not (curved or linked)


class Formulation:
    """A PuLP problem whose variables and constraints are kept in named groups."""

    def __init__(self) -> None:
        self.problem = pulp.LpProblem("battery", pulp.LpMinimize)
        self.columns: dict[str, list[pulp.LpVariable]] = {}
        self.rows: dict[str, list[pulp.LpConstraint]] = defaultdict(list)

    def add(self, name: str, count: int, binary: bool = False) -> list[pulp.LpVariable]:
        kind = pulp.LpBinary if binary else pulp.LpContinuous
        self.columns[name] = [self.problem.add_variable(f"{name}_{n}", 0, None, kind) for n in range(count)]
        return self.columns[name]

    def require(self, name: str, constraint: pulp.LpConstraint) -> None:
        self.problem.addConstraint(constraint, f"{name}_{len(self.rows[name])}")
        self.rows[name].append(constraint)


@dataclass
class Numbers:
    """The costs, bounds and right-hand sides of one solve, by the model's group names.

    A group that is left out has no cost, is bounded below by 0, and keeps the model's own right-hand side.
    """

    cost: dict[str, Floats | float] = field(default_factory=dict)
    lower: dict[str, Floats | float] = field(default_factory=dict)
    upper: dict[str, Floats | float] = field(default_factory=dict)
    right: dict[str, Floats | float] = field(default_factory=dict)
