"""A simulated plant, with clouds within each period. Its battery has no protection: it does whatever it is told."""

import math
from dataclasses import dataclass, field

import numpy as np

from sunbid.battery.physics import BatteryModel, Headroom
from sunbid.battery.steering import HOUR, PowerCommand, Sample
from sunbid.common.periods import Floats
from sunbid.site import Site

_CLOUD_SECONDS = 240.0
_LOAD_SECONDS = 120.0
_LEAST_SWING, _MOST_SWING = 0.02, 0.6
_LOAD_SWING = 0.2
_SLACK = 1e-3
"""A limit counts as passed by more than this share of the battery's power, or of its energy in one step."""


def pv_with_clouds(
    mean_mw: Floats, clear_mw: Floats, capacity_mw: float, steps: int, seconds: float, seed: int
) -> Floats:
    """PV power in `steps` steps for each period, with the period's mean kept.

    The further a period is below its clear-sky output, the more it swings: up to 60% either way, within minutes.
    """
    swing = np.clip(clear_mw / np.maximum(mean_mw, 1e-9) - 1, _LEAST_SWING, _MOST_SWING)
    return _varied(mean_mw, swing, np.maximum(mean_mw, capacity_mw), steps, seconds / _CLOUD_SECONDS, (seed, 0))


def load_with_swings(mean_mw: Floats, steps: int, seconds: float, seed: int) -> Floats:
    """The load in `steps` steps for each period. It swings by up to 20% around the period's mean."""
    swing = np.full(len(mean_mw), _LOAD_SWING)
    return _varied(mean_mw, swing, np.full(len(mean_mw), np.inf), steps, seconds / _LOAD_SECONDS, (seed, 1))


def _varied(means: Floats, swing: Floats, most: Floats, steps: int, pace: float, seed: tuple[int, int]) -> Floats:
    """One row for each period. `pace` is a step's length over the time in which a swing passes."""
    means = np.maximum(means, 0.0)
    kept = math.exp(-pace)
    noise = np.random.default_rng(seed).normal(0, math.sqrt(1 - kept**2), len(means) * steps)
    for step in range(1, len(noise)):
        noise[step] += kept * noise[step - 1]
    smooth = np.interp((np.arange(len(noise)) + 0.5) / steps, np.arange(len(means)) + 0.5, means).reshape(-1, steps)
    power = smooth * (1 + swing[:, None] * np.tanh(1.5 * noise.reshape(-1, steps)))
    for _ in range(30):  # What the capacity cuts off is spread over the rest of the period.
        power *= (means / np.maximum(power.mean(axis=1), 1e-12))[:, None]
        power = np.minimum(power, most[:, None])
    return power


@dataclass
class PeriodTruth:
    """What really happened in a period, in MWh."""

    charge_mwh: float = 0.0
    discharge_mwh: float = 0.0
    curtailed_mwh: float = 0.0
    net_mwh: float = 0.0
    """PV less load, before curtailment."""

    @property
    def grid_mwh(self) -> float:
        return self.net_mwh - self.curtailed_mwh + self.discharge_mwh - self.charge_mwh


@dataclass
class SimulatedPlant:
    site: Site
    stored_mwh: float
    step_seconds: float
    sun_mw: float = 0.0
    load_mw: float = 0.0
    command: PowerCommand = field(default=PowerCommand(0.0, math.inf))
    discharged_today_mwh: float = 0.0
    breaches: int = 0
    """Steps whose command passed a limit or ate into a reserve, under the sun and load at the moment it was given."""

    def __post_init__(self) -> None:
        self._physics = BatteryModel.of(self.site, 60)

    @property
    def pv_mw(self) -> float:
        return min(self.sun_mw, self.command.pv_ceiling_mw)

    @property
    def grid_mw(self) -> float:
        return self.pv_mw - self.load_mw + self.command.battery_mw

    def sample(self, now: float) -> Sample:
        soc = min(max(round(self.stored_mwh / self._physics.capacity, 3), 0.0), 1.0)
        return Sample(now, soc, self.command.battery_mw, self.pv_mw, self.grid_mw)

    def run(
        self, sun_mw: float, load_mw: float, truth: PeriodTruth, available: float = 1.0, reserve: Headroom | None = None
    ) -> None:
        """One step under the present command, in which the sun and the load have these values.

        `available` is the share of the battery's power that outages leave. `reserve` is for a period of an hour.
        """
        physics = self._physics
        battery = self.command.battery_mw
        hours = self.step_seconds / HOUR
        reserve = reserve or Headroom(0.0, 0.0, physics.lowest, physics.highest)
        passed = self._passes_a_power_limit(available, reserve)
        leak = (self.stored_mwh - physics.after_leak(self.stored_mwh)) * hours
        self.stored_mwh += physics.change_from(battery, self.stored_mwh) * hours - leak
        self.discharged_today_mwh += max(battery, 0.0) * hours
        slack = _SLACK * physics.capacity * hours
        empty = self.stored_mwh < reserve.lowest_mwh - slack
        spent = self.discharged_today_mwh > physics.daily_discharge + slack
        full = self.stored_mwh > reserve.highest_mwh + slack
        if passed or (battery > 0 and (empty or spent)) or (battery < 0 and full):
            self.breaches += 1
        self.sun_mw = sun_mw
        self.load_mw = load_mw
        truth.charge_mwh += max(-battery, 0.0) * hours
        truth.discharge_mwh += max(battery, 0.0) * hours
        truth.curtailed_mwh += (sun_mw - self.pv_mw) * hours
        truth.net_mwh += (sun_mw - load_mw) * hours

    def _passes_a_power_limit(self, available: float, reserve: Headroom) -> bool:
        physics, battery = self._physics, self.command.battery_mw
        slack = _SLACK * max(physics.max_charge, physics.max_discharge)
        most_out = max(physics.max_discharge * available - reserve.up_mwh, 0.0)
        most_in = max(physics.max_charge * available - reserve.down_mwh, 0.0)
        most_in = min(most_in, math.inf if physics.grid_charging else self.pv_mw)
        # A load that passes the import limit by itself is not the command's doing.
        draws = battery < 0 or self.pv_mw < self.sun_mw - slack
        return (
            not -most_in - slack <= battery <= most_out + slack
            or self.grid_mw > physics.export_limit + slack
            or (draws and -self.grid_mw > physics.import_limit + slack)
        )
