"""What the battery and the grid connection can really do. Every schedule and set-point passes through `step`."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sunbid.battery.taper import energy_share, largest_allowed, power_share
from sunbid.common.members import ALONE, by_member
from sunbid.common.periods import Floats
from sunbid.site import Site
from sunbid.site.battery import Circuit, Taper

_ROUNDING_MWH = 1e-10
_SOLVER_TOLERANCE_MWH = 1e-6


class State(NamedTuple):
    """The battery between two periods."""

    stored_mwh: float
    flow_mwh: float = 0.0
    """The last period's discharge less its charge, for the ramp limit."""
    discharged_mwh: float = 0.0
    """Discharged so far today, for the cap on cycles."""
    peak_mwh: float = 0.0
    """The month's highest import in a period so far. The engine keeps it, and only under a peak charge."""
    members: tuple[tuple[str, "State"], ...] = ()
    """In a company, each member's key and state. They are pairs and not a dict, so that a state can be hashed."""

    @classmethod
    def total(cls, parts: Mapping[str, "State"]) -> "State":
        if ALONE in parts:
            return parts[ALONE]
        states = parts.values()
        stored = sum(state.stored_mwh for state in states)
        flow = sum(state.flow_mwh for state in states)
        return cls(stored, flow, sum(state.discharged_mwh for state in states), members=tuple(parts.items()))


class Headroom(NamedTuple):
    """What a reserve holds back from one period."""

    up_mwh: float
    """The energy that is kept free of the discharging power, and of the export limit."""
    down_mwh: float
    """The energy that is kept free of the charging power, and of the import limit."""
    lowest_mwh: float
    """The least that may be stored at the period's end."""
    highest_mwh: float


class Target(NamedTuple):
    """The battery flow and the PV curtailment that a strategy asks for in one period, before any limit."""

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
    """The energy in the battery at the period's end."""
    members: Mapping[str, "Schedule"] = field(default_factory=dict)
    """In a company, each member's schedule. The columns above are their sums."""

    @classmethod
    def total(cls, parts: Mapping[str, "Schedule"]) -> "Schedule":
        if ALONE in parts:
            return parts[ALONE]
        charge, discharge, curtailed, stored = np.sum([list(part.columns.values()) for part in parts.values()], axis=0)
        return cls(charge, discharge, curtailed, stored, parts)

    @property
    def columns(self) -> dict[str, Floats]:
        return {name: getattr(self, name) for name in ("charge_mwh", "discharge_mwh", "curtailed_mwh", "stored_mwh")}

    def __getitem__(self, periods: slice) -> "Schedule":
        columns = {name: mwh[periods] for name, mwh in self.columns.items()}
        return Schedule(**columns, members={key: own[periods] for key, own in self.members.items()})

    def then(self, rest: "Schedule") -> "Schedule":
        """This schedule, followed by that of the later periods."""
        joined = {name: np.concatenate([mwh, getattr(rest, name)]) for name, mwh in self.columns.items()}
        return Schedule(**joined, members={key: own.then(rest.members[key]) for key, own in self.members.items()})

    @classmethod
    def of(cls, steps: Sequence[tuple[State, float]]) -> "Schedule":
        """Collect what `BatteryModel.step` returned for consecutive periods."""
        rows = [
            (0.0, flow, curtailed, stored) if flow > 0 else (0.0 - flow, 0.0, curtailed, stored)
            for (stored, flow, _, _, _), curtailed in steps
        ]
        return cls.of_rows(rows)

    @classmethod
    def of_rows(cls, rows: Sequence[tuple[float, float, float, float]]) -> "Schedule":
        """Make a schedule from each period's charge, discharge, curtailment and stored energy."""
        charge, discharge, curtailed, stored = np.array(rows, dtype=float).reshape(-1, 4).T.copy()
        return cls(charge, discharge, curtailed, stored)

    @property
    def flow_mwh(self) -> Floats:
        return self.discharge_mwh - self.charge_mwh

    def flow_in(self, period: int) -> float:
        return self.discharge_mwh.item(period) - self.charge_mwh.item(period)

    def target(self, period: int) -> Target:
        return Target(self.flow_in(period), self.curtailed_mwh.item(period))

    def state_before(self, period: int, opening: State) -> State:
        """The battery at the start of `period`, in a one-day schedule that began at `opening`."""
        if period == 0:
            return opening
        if self.members:
            before = dict(opening.members)
            return State.total(
                {key: own.state_before(period, before.get(key, State(0.0))) for key, own in self.members.items()}
            )
        discharged = opening.discharged_mwh + float(self.discharge_mwh[:period].sum())
        return State(float(self.stored_mwh[period - 1]), self.flow_in(period - 1), discharged, opening.peak_mwh)

    def closing(self) -> State:
        """The battery at midnight, with the day's count of discharged energy reset."""
        parts = by_member(self).items()
        return State.total({key: State(own.stored_mwh.item(-1), own.flow_in(-1)) for key, own in parts})


@dataclass(frozen=True, slots=True)
class BatteryModel:
    """A site's limits as MWh in one period. Charge and discharge are measured on the grid side."""

    hours: float
    capacity: float
    lowest: float
    highest: float
    max_charge: float
    max_discharge: float
    least_flow: float
    """The battery either rests, or charges or discharges at least this much."""
    charge_efficiency: float
    discharge_efficiency: float
    charge_loss: float
    """The coefficient of a further loss that grows with the square of the charge (Havva et al., equations 3 and 4)."""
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
    def of(cls, site: Site, minutes: int, health: float | None = None) -> "BatteryModel":
        """The site's physics in periods of `minutes`, at its stated health or at the one given."""
        battery = site.battery
        hours = minutes / 60
        capacity = battery.energy_mwh * (battery.health if health is None else health)
        lowest = battery.soc_min * capacity
        highest = battery.soc_max * capacity
        cycles, ramp = battery.max_cycles_per_day, battery.ramp_mw_per_hour
        return cls(
            hours=hours,
            capacity=capacity,
            lowest=lowest,
            highest=highest,
            max_charge=battery.max_charge_mw * hours,
            max_discharge=battery.max_discharge_mw * hours,
            least_flow=battery.min_power_mw * hours,
            charge_efficiency=battery.charge_efficiency,
            discharge_efficiency=battery.discharge_efficiency,
            charge_loss=_square_loss(battery.loss_at_full_charge_mw, battery.max_charge_mw) / hours,
            discharge_loss=_square_loss(battery.loss_at_full_discharge_mw, battery.max_discharge_mw) / hours,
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
    def approximate(self) -> bool:
        """Whether losses or power follow curves, which the MILP can only come near."""
        return bool(self.charge_loss or self.discharge_loss or self.circuit or self.taper)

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
        """The shares of the charging and the discharging power that the taper leaves while `stored` MWh are held."""
        if self.taper is None:
            return 1.0, 1.0
        soc = stored / self.capacity
        taper = self.taper
        return power_share(soc - taper.charge_soc, taper.width), power_share(taper.discharge_soc - soc, taper.width)

    def most_charged(self, stored: float, available: float = 1.0) -> float:
        """The MWh that the power and its taper allow to be charged in a period that begins with `stored` MWh."""
        rated = self.max_charge * available
        if self.taper is None or not rated:
            return rated
        speed = self.change_from(-rated, stored) / self.capacity
        return rated * energy_share(stored / self.capacity - self.taper.charge_soc, self.taper.width, speed)

    def most_discharged(self, stored: float, available: float = 1.0) -> float:
        """The MWh that the power and its taper allow to be discharged in a period that begins with `stored` MWh."""
        rated = self.max_discharge * available
        if self.taper is None or not rated:
            return rated
        speed = -self.change_from(rated, stored) / self.capacity
        return rated * energy_share(self.taper.discharge_soc - stored / self.capacity, self.taper.width, speed)

    def step(
        self,
        state: State,
        target: tuple[float, float],
        pv: float = 0.0,
        load: float = 0.0,
        available: float = 1.0,
        planned: bool = False,
        headroom: Headroom | None = None,
    ) -> tuple[State, float]:
        """Runs one period, and comes as near to the target as the limits allow.

        Load past the import limit is covered whatever the target. Where limits clash, the ramp gives way. A target
        below the least power is rounded to that power or to rest, whichever is nearer.

        Args:
            state: The battery at the period's start.
            target: A `Target`: the flow and the curtailment asked for, in MWh.
            pv: The PV output before curtailment, in MWh.
            load: The site's load, in MWh.
            available: The share of the battery's power that outages leave.
            planned: Whether the MILP made the target. If not, a battery with a ramp limit slows down in time to stop
                at its limits.
            headroom: What a reserve holds back. It comes before the target and the load, and a battery that is outside
                its band returns as fast as it can.

        Returns:
            The battery at the period's end, and the MWh of PV curtailed.
        """
        stored, last_flow, discharged, _, _ = state
        flow, curtailed = target
        held = stored if self.kept == 1 else self.after_leak(stored)
        pv_output = pv if pv > 0 else 0.0
        net = pv - load
        export_limit = self.export_limit - headroom.up_mwh if headroom else self.export_limit
        import_limit = self.import_limit - headroom.down_mwh if headroom else self.import_limit
        if self.least_flow / 2 < abs(flow) < self.least_flow:
            flow = math.copysign(self.least_flow, flow)
        if self.ramp < math.inf:
            flow = flow if planned else self._stoppable(state, flow)
            flow = max(min(flow, last_flow + self.ramp), last_flow - self.ramp)
        needed = -net - import_limit
        if flow < needed:
            flow = max(needed, self.least_flow) if needed > _ROUNDING_MWH else needed
        if headroom:
            least, most = self._flow_range_under_reserve(headroom, stored, held, available)
            flow = min(max(flow, least), max(most, min(needed, 0.0)))
            if least > 0:
                curtailed = max(curtailed, net + least - export_limit)
        if flow > 0:
            room = export_limit - net + (curtailed if curtailed < pv_output else pv_output)
            flow = max(min(flow, self._discharge_limit(state, held, available), room), 0.0)
        elif flow < 0:
            source = math.inf if self.grid_charging else pv_output
            flow = -min(-flow, self._charge_limit(state, held, available), source)
        if not abs(flow) > max(self.least_flow - _SOLVER_TOLERANCE_MWH, 0.0):
            flow = 0.0
        if pv_output:
            spare = min(
                pv_output,
                net + flow + import_limit,
                pv_output if self.grid_charging else pv_output + min(flow, 0.0),
            )
            curtailed = max(min(max(curtailed, net + flow - export_limit), spare), 0.0)
        else:
            curtailed = 0.0
        if not flow:
            return State(held, 0.0, discharged), curtailed
        # Rounding must not leave the charge a hair outside its window.
        after = held + self.change_from(flow, stored)
        if flow > 0:
            return State(after if after > self.lowest else self.lowest, flow, discharged + flow), curtailed
        return State(after if after < self.highest else self.highest, flow, discharged), curtailed

    def follow(
        self,
        opening: State,
        target: Callable[[int, State], Target],
        pv: Floats,
        load: Floats,
        available: Floats,
        headrooms: Sequence[Headroom] | None = None,
    ) -> Schedule:
        """Run `step` through consecutive periods.

        `target` gives each one's request, from its number and the battery's state.
        """
        steps = []
        state = opening
        for period, inputs in enumerate(zip(pv.tolist(), load.tolist(), available.tolist(), strict=True)):
            headroom = headrooms[period] if headrooms else None
            steps.append(self.step(state, target(period, state), *inputs, False, headroom))
            state = steps[-1][0]
        return Schedule.of(steps)

    def _flow_range_under_reserve(
        self, headroom: Headroom, stored: float, held: float, available: float
    ) -> tuple[float, float]:
        """The lowest and the highest flow that keep a reserve's power free, and its energy as far as power allows."""
        least = -self._beside_reserve(-1, self.max_charge * available, headroom.down_mwh, stored)
        most = self._beside_reserve(1, self.max_discharge * available, headroom.up_mwh, stored)
        filling = self.flow_for(headroom.highest_mwh - held, stored)
        emptying = self.flow_for(headroom.lowest_mwh - held, stored)
        # A return to the band may be too small for the least power, and is then made at that power.
        if filling > _SOLVER_TOLERANCE_MWH:
            filling = max(filling, self.least_flow)
        if emptying < -_SOLVER_TOLERANCE_MWH:
            emptying = min(emptying, -self.least_flow)
        return min(max(filling, least), most), max(min(emptying, most), least)

    def _beside_reserve(self, sign: int, rated: float, reserved: float, stored: float) -> float:
        """The most that can be discharged (`sign` 1) or charged (-1) so that `reserved` stays free all the while."""
        untapered = max(rated - reserved, 0.0)
        if self.taper is None or not reserved:
            return untapered

        def leaves_reserve(size: float) -> bool:
            charge_share, discharge_share = self.power_shares(stored + self.change_from(sign * size, stored))
            return size + reserved <= rated * (discharge_share if sign > 0 else charge_share)

        return largest_allowed(leaves_reserve, untapered)

    def _charge_limit(self, state: State, held: float, available: float) -> float:
        """The most that can be charged in this period. `held` is the stored energy after self-discharge."""
        if held >= self.highest:
            return 0.0
        return min(
            self.most_charged(state.stored_mwh, available), -self.flow_for(self.highest - held, state.stored_mwh)
        )

    def _discharge_limit(self, state: State, held: float, available: float) -> float:
        """The most that can be discharged in this period. `held` is the stored energy after self-discharge."""
        if held <= self.lowest:
            return 0.0
        power = self.most_discharged(state.stored_mwh, available)
        return min(
            power, self.flow_for(self.lowest - held, state.stored_mwh), self.daily_discharge - state.discharged_mwh
        )

    def _stoppable(self, state: State, flow: float) -> float:
        """The nearest flow to `flow` from which the battery can ramp down to rest within its limits."""
        flow = max(min(flow, self.max_discharge), -self.max_charge)
        if abs(flow) <= self.ramp or self._can_stop(state, flow):
            return flow

        def can_stop(beyond_ramp: float) -> bool:
            return self._can_stop(state, math.copysign(self.ramp + beyond_ramp, flow))

        return math.copysign(self.ramp + largest_allowed(can_stop, abs(flow) - self.ramp), flow)

    def _can_stop(self, state: State, flow: float) -> bool:
        """Whether the battery can ramp from `flow` down to rest without passing a limit on its power or charge."""
        sign, most = (1, self._discharge_limit) if flow > 0 else (-1, self._charge_limit)
        for period in range(math.ceil(abs(flow) / self.ramp)):
            size = abs(flow) - period * self.ramp
            held = self.after_leak(state.stored_mwh)
            if size > most(state, held, 1.0) + _ROUNDING_MWH:
                return False
            change = self.change_from(sign * size, state.stored_mwh)
            state = State(held + change, sign * size, state.discharged_mwh + max(sign * size, 0.0))
        return True

    def _resistance(self, stored: float) -> float:
        """The loss for each squared MWh that passes the cells in a period: R / V², in these units."""
        assert self.circuit is not None
        soc = stored / self.capacity
        circuit = self.circuit
        volts = np.interp(soc, circuit.soc, circuit.open_circuit_v)
        return float(1e6 * np.interp(soc, circuit.soc, circuit.resistance_ohm) / volts**2 / self.hours)


def _square_loss(loss_at_full_mw: float, full_mw: float) -> float:
    """The loss for each squared MW."""
    return loss_at_full_mw / full_mw**2 if loss_at_full_mw else 0.0
