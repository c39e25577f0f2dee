"""What the battery and the grid connection can really do. Every schedule and set-point passes through `step`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sunbid.periods import Floats
from sunbid.site import Site
from sunbid.site.battery import Circuit, Taper


class State(NamedTuple):
    """The battery between two periods."""

    stored_mwh: float
    flow_mwh: float = 0.0
    """The last period's discharge less its charge, for the ramp limit."""
    discharged_mwh: float = 0.0
    """Discharged so far today, for the cap on cycles."""


class Target(NamedTuple):
    """What is asked of one period."""

    flow_mwh: float
    """Discharge if positive, charge if negative."""
    curtailed_mwh: float = 0.0


@dataclass(frozen=True)
class Schedule:
    """What the battery and the PV do in each period, in MWh."""

    charge_mwh: Floats
    discharge_mwh: Floats
    curtailed_mwh: Floats
    stored_mwh: Floats
    """At the period's end."""

    @classmethod
    def of(cls, steps: Sequence[tuple[State, float]]) -> "Schedule":
        """Collect what `Physics.step` returned for consecutive periods."""
        stored, flow, curtailed = np.array([(state[0], state[1], cut) for state, cut in steps]).T
        return cls(np.maximum(-flow, 0.0) + 0.0, np.maximum(flow, 0.0) + 0.0, curtailed, stored)

    @property
    def flow_mwh(self) -> Floats:
        return self.discharge_mwh - self.charge_mwh

    def target(self, period: int) -> Target:
        return Target(float(self.discharge_mwh[period] - self.charge_mwh[period]), float(self.curtailed_mwh[period]))

    def state_before(self, period: int, opening: State) -> State:
        """The battery at the start of `period`, in a one-day schedule that began at `opening`."""
        if period == 0:
            return opening
        discharged = opening.discharged_mwh + float(self.discharge_mwh[:period].sum())
        return State(float(self.stored_mwh[period - 1]), self.target(period - 1).flow_mwh, discharged)

    def closing(self) -> State:
        """The battery as the next day finds it."""
        return State(float(self.stored_mwh[-1]), self.target(-1).flow_mwh)


@dataclass(frozen=True, slots=True)
class Physics:
    """A site's limits as MWh in one period. Charge and discharge are measured on the grid side."""

    hours: float
    capacity: float
    lowest: float
    highest: float
    max_charge: float
    max_discharge: float
    charge_efficiency: float
    discharge_efficiency: float
    charge_loss: float
    """Times charge squared: a further loss (Havva et al., equations 3 and 4)."""
    discharge_loss: float
    kept: float
    """The share of the charge above `lowest` that self-discharge leaves after a period."""
    ramp: float
    daily_discharge: float
    export_limit: float
    import_limit: float
    grid_charging: bool
    taper: Taper | None
    circuit: Circuit | None

    @classmethod
    def of(cls, site: Site, minutes: int, health: float | None = None) -> "Physics":
        """The site's physics in periods of `minutes`, at its stated health or at the one given."""
        battery, hours = site.battery, minutes / 60
        capacity = battery.energy_mwh * (battery.health if health is None else health)
        lowest, highest = battery.soc_min * capacity, battery.soc_max * capacity
        cycles, ramp = battery.max_cycles_per_day, battery.ramp_mw_per_hour
        return cls(
            hours=hours,
            capacity=capacity,
            lowest=lowest,
            highest=highest,
            max_charge=battery.max_charge_mw * hours,
            max_discharge=battery.max_discharge_mw * hours,
            charge_efficiency=battery.charge_efficiency,
            discharge_efficiency=battery.discharge_efficiency,
            charge_loss=battery.loss_at_full_charge_mw / battery.max_charge_mw**2 / hours,
            discharge_loss=battery.loss_at_full_discharge_mw / battery.max_discharge_mw**2 / hours,
            kept=(1 - battery.self_discharge_per_day) ** (hours / 24),
            ramp=math.inf if ramp is None else ramp * hours**2,
            daily_discharge=math.inf if cycles is None else cycles * (highest - lowest),
            export_limit=site.export_limit_mw * hours,
            import_limit=site.import_limit_mw * hours,
            grid_charging=battery.grid_charging,
            taper=battery.taper,
            circuit=battery.circuit,
        )

    @property
    def curved(self) -> bool:
        """Whether losses are other than fixed shares."""
        return bool(self.charge_loss or self.discharge_loss or self.circuit)

    def after_leak(self, stored: float) -> float:
        """What self-discharge leaves of `stored` after one period."""
        return stored if stored <= self.lowest else stored - (1 - self.kept) * (stored - self.lowest)

    def change_from(self, flow: float, stored: float) -> float:
        """The change in stored energy that a flow brings (Kulyk et al., equation 9; Havva et al., equation 5)."""
        if self.circuit:
            return 2 * -flow / (1 + math.sqrt(1 - 4 * self._resistance(stored) * flow))
        if flow < 0:
            return -flow * self.charge_efficiency - self.charge_loss * flow * flow
        return -flow / self.discharge_efficiency - self.discharge_loss * flow * flow

    def flow_for(self, change: float, stored: float) -> float:
        """The inverse of `change_from`. Infinite if no power could bring that change in one period."""
        if self.circuit:
            resistance = self._resistance(stored)
            return math.inf if 2 * resistance * change < -1 else -change - resistance * change * change
        if change > 0:
            root = self.charge_efficiency**2 - 4 * self.charge_loss * change
            return -math.inf if root < 0 else -2 * change / (self.charge_efficiency + math.sqrt(root))
        draw = 1 / self.discharge_efficiency
        return -2 * change / (draw + math.sqrt(draw * draw - 4 * self.discharge_loss * change))

    def power_shares(self, stored: float) -> tuple[float, float]:
        """The shares of charging and discharging power that the taper leaves (Zinkevych et al., equations 5 to 7)."""
        if self.taper is None:
            return 1.0, 1.0
        soc, taper = stored / self.capacity, self.taper
        return (
            (1 - math.tanh((soc - taper.charge_soc) / taper.width)) / 2,
            (1 + math.tanh((soc - taper.discharge_soc) / taper.width)) / 2,
        )

    def step(
        self, state: State, target: Target, pv: float = 0.0, load: float = 0.0, available: float = 1.0
    ) -> tuple[State, float]:
        """Come as near to `target` as the limits allow. Gives the new state and the PV curtailed.

        Load past the import limit is covered whatever the target. Where limits clash, the ramp gives way.
        """
        stored, last_flow, discharged = state
        flow, curtailed = target
        held, sun, net = self.after_leak(stored), max(pv, 0.0), pv - load
        charge_share, discharge_share = self.power_shares(stored)
        most_in = min(
            self.max_charge * available * charge_share,
            -self.flow_for(max(self.highest - held, 0.0), stored),
            sun if not self.grid_charging else math.inf,
        )
        most_out = min(
            self.max_discharge * available * discharge_share,
            self.flow_for(min(self.lowest - held, 0.0), stored),
            self.daily_discharge - discharged,
            self.export_limit - net + min(curtailed, sun),
        )
        flow = max(min(flow, last_flow + self.ramp), last_flow - self.ramp, -net - self.import_limit)
        flow = min(max(flow, -most_in), max(most_out, 0.0))
        spare = min(sun, net + flow + self.import_limit, sun if self.grid_charging else sun + min(flow, 0.0))
        curtailed = max(min(max(curtailed, net + flow - self.export_limit), spare), 0.0)
        after = held + self.change_from(flow, stored)
        # Rounding must not leave the charge a hair outside its window.
        after = min(max(after, min(self.lowest, held)), max(self.highest, held))
        return State(after, flow, discharged + max(flow, 0.0)), curtailed

    def follow(
        self, opening: State, target: Callable[[int, State], Target], pv: Floats, load: Floats, available: Floats
    ) -> Schedule:
        """`step` through consecutive periods, asking `target` what each should do."""
        steps, state = [], opening
        for period, inputs in enumerate(zip(pv.tolist(), load.tolist(), available.tolist(), strict=True)):
            steps.append(self.step(state, target(period, state), *inputs))
            state = steps[-1][0]
        return Schedule.of(steps)

    def _resistance(self, stored: float) -> float:
        """The loss for each squared MWh that passes the cells in a period: R / V², in these units."""
        assert self.circuit is not None
        soc, circuit = stored / self.capacity, self.circuit
        volts = np.interp(soc, circuit.soc, circuit.open_circuit_v)
        return float(1e6 * np.interp(soc, circuit.soc, circuit.resistance_ohm) / volts**2 / self.hours)
