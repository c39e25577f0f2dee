"""The fast loop: from a period's response curve and the latest readings to the power that the battery is told to hold.

Power is in MW. Discharge and export are positive. The net output is PV less load: what the grid meter would show if the
battery rested. Times are Unix times.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import NamedTuple

from sunbid.battery.physics import BatteryModel
from sunbid.site import Site

HOUR = 3600.0
_ROUNDING_MW = 1e-5
_SOC_ROUNDING = 0.0005
"""Half of the 0.1% in which devices report the charge."""
_CLOUD_SECONDS = 300.0
"""How soon a swing in the net output is expected to pass."""
_EVIDENCE_SECONDS = 600.0
"""After this long, half of the forecast's error so far is expected to last for the rest of the period."""
_PROBE_SHARE = 0.15
"""The share of its power by which the battery charges harder at each step, while the PV is at its ceiling."""
_HEADROOM_SHARE = 0.02
"""The ceiling stays this share of the charging power above the PV, while the battery takes what cannot be exported."""


class Sample(NamedTuple):
    """What the devices showed at one moment."""

    at: float
    soc: float
    battery_mw: float
    pv_mw: float
    grid_mw: float
    max_charge_mw: float = math.inf
    """What the device itself allows at present."""
    max_discharge_mw: float = math.inf

    @property
    def net_mw(self) -> float:
        return self.grid_mw - self.battery_mw


class PowerCommand(NamedTuple):
    battery_mw: float
    pv_ceiling_mw: float


@dataclass(frozen=True, slots=True)
class OperatingLimits:
    """The power, energy and grid limits that the fast loop must keep in one period."""

    charge_mw: float
    discharge_mw: float
    capacity_mwh: float
    lowest_mwh: float
    highest_mwh: float
    discharge_efficiency: float
    """The efficiency at full power, where it is lowest."""
    discharge_left_mwh: float
    """What the daily cap on cycles leaves at the period's start."""
    export_mw: float
    import_mw: float
    pv_capacity_mw: float
    grid_charging: bool
    reserved_mw: float = 0.0
    """Promised to the system operator, whose calls move the battery without the fast loop."""
    least_mw: float = 0.0
    """Below this power, either way, the battery cannot run."""

    @classmethod
    def of(cls, site: Site) -> "OperatingLimits":
        """The site's own limits, before outages, reserves and the day's cycles."""
        physics = BatteryModel.of(site, 60)
        drawn = -physics.change_from(physics.max_discharge, physics.lowest)
        return cls(
            charge_mw=physics.max_charge,
            discharge_mw=physics.max_discharge,
            capacity_mwh=physics.capacity,
            lowest_mwh=physics.lowest,
            highest_mwh=physics.highest,
            discharge_efficiency=physics.max_discharge / drawn,
            discharge_left_mwh=physics.daily_discharge,
            export_mw=physics.export_limit,
            import_mw=physics.import_limit,
            pv_capacity_mw=site.pv.capacity_mw if site.pv else 0.0,
            grid_charging=physics.grid_charging,
            least_mw=physics.least_flow,
        )

    @property
    def rated_mw(self) -> float:
        return max(self.charge_mw, self.discharge_mw)

    def cut_to(self, most_mw: float) -> "OperatingLimits":
        """These limits with no more than this power either way."""
        if most_mw >= self.rated_mw:
            return self
        return replace(self, charge_mw=min(self.charge_mw, most_mw), discharge_mw=min(self.discharge_mw, most_mw))


@dataclass(frozen=True, slots=True)
class ResponseCurve:
    """What control wants of one period, for whatever net output it turns out to have. All figures are period means."""

    setpoint_mw: float
    """The battery's power if the forecast comes true."""
    expected_net_mw: float
    trend_mw_per_hour: float
    """How the net output is expected to rise within the period."""
    net_mw: tuple[float, ...]
    """Rising net outputs."""
    battery_mw: tuple[float, ...]
    """The battery's power for each of them: linear in between, and level beyond."""
    most_net_mw: float
    """PV that would take the net output above this is curtailed."""
    reacts: bool
    """False if the set-point is simply to be held."""
    limits: OperatingLimits

    def battery_for(self, net_mw: float) -> float:
        """The battery's mean power for a period whose mean net output is `net_mw`."""
        right = bisect_right(self.net_mw, net_mw)
        if right in (0, len(self.net_mw)):
            return self.battery_mw[-1 if right else 0]
        share = (net_mw - self.net_mw[right - 1]) / (self.net_mw[right] - self.net_mw[right - 1])
        return self.battery_mw[right - 1] + share * (self.battery_mw[right] - self.battery_mw[right - 1])

    def grid_for(self, net_mw: float) -> float:
        """The target at the grid meter, where `net_mw` could be had without curtailment."""
        return min(net_mw, self.most_net_mw) + self.battery_for(net_mw)


@dataclass(slots=True)
class Tally:
    """A period's energy so far, in MWh. The measured sums cover only the time that had good readings."""

    start: float
    end: float
    seen_hours: float = 0.0
    lateness: float = 0.0
    """The integral of the time from the period's middle over the hours that were seen, in hours squared."""
    pv_mwh: float = 0.0
    charge_mwh: float = 0.0
    discharge_mwh: float = 0.0
    export_mwh: float = 0.0
    import_mwh: float = 0.0
    commanded_mwh: float = 0.0
    assumed_mwh: float = 0.0
    """The battery's likely net discharge in the time that no reading covers."""
    unknown_hours: float = 0.0
    """The time in which the link was steering the battery, but could not read it."""

    @property
    def hours(self) -> float:
        return (self.end - self.start) / HOUR

    @property
    def net_mwh(self) -> float:
        return self.export_mwh - self.import_mwh - self.discharge_mwh + self.charge_mwh

    @property
    def battery_mwh(self) -> float:
        """The battery's net discharge: measured where there were readings, and assumed elsewhere."""
        return self.discharge_mwh - self.charge_mwh + self.assumed_mwh

    def add(
        self, since: float, until: float, sample: Sample | None, commanded_mw: float, assumed_mw: float = 0
    ) -> None:
        """Count the time between two moments, by the reading at its end, or by `assumed_mw` if there is no good one."""
        hours = (until - since) / HOUR
        self.commanded_mwh += commanded_mw * hours
        if sample is None:
            self.assumed_mwh += assumed_mw * hours
            self.unknown_hours += hours
            return
        self.seen_hours += hours
        self.lateness += hours * (since + until - self.start - self.end) / 2 / HOUR
        self.pv_mwh += sample.pv_mw * hours
        self.charge_mwh += max(-sample.battery_mw, 0.0) * hours
        self.discharge_mwh += max(sample.battery_mw, 0.0) * hours
        self.export_mwh += max(sample.grid_mw, 0.0) * hours
        self.import_mwh += max(-sample.grid_mw, 0.0) * hours


def steer(
    curve: ResponseCurve, tally: Tally, sample: Sample, last: PowerCommand, hold_seconds: float, followed: bool = True
) -> PowerCommand:
    """The next command: the energy that the battery still owes this period, spread over the time that is left.

    Args:
        curve: What control wants of the period.
        tally: The period so far.
        sample: The present readings.
        last: The command before this one.
        hold_seconds: How long the command must be safe for, if no other follows it.
        followed: False where commands are only shown, so that the battery's readings say nothing about them.
    """
    limits = curve.limits
    if not curve.reacts:
        return within_limits(limits, tally, sample, curve.setpoint_mw, curve.most_net_mw, hold_seconds)
    left = max(tally.end - sample.at, 1.0) / HOUR
    # The system operator's calls are in the battery's readings too, and must not be made up for.
    measured = followed and not limits.reserved_mw
    done = tally.battery_mwh if measured else tally.commanded_mwh
    so_far, to_come = net_output_mwh(curve, tally, sample)
    wanted = (curve.battery_for((so_far + to_come) / tally.hours) * tally.hours - done) / left
    in_full_sun = (curve.battery_mw[-1] * tally.hours - done) / left
    wanted = min(wanted, max(_power_that_avoids_curtailment(limits, sample, last, followed), in_full_sun))
    return within_limits(limits, tally, sample, wanted, (curve.most_net_mw * tally.hours - so_far) / left, hold_seconds)


def net_output_mwh(curve: ResponseCurve, tally: Tally, sample: Sample) -> tuple[float, float]:
    """The period's net output until now, and what is expected from now on. The forecast stands in for unseen time."""
    left = max(tally.end - sample.at, 0.0) / HOUR
    gone = tally.hours - left
    trend = curve.trend_mw_per_hour
    error_mwh = tally.net_mwh - curve.expected_net_mw * tally.seen_hours - trend * tally.lateness
    lasting_mw = error_mwh / (tally.seen_hours + _EVIDENCE_SECONDS / HOUR)
    passing_mw = sample.net_mw - curve.expected_net_mw - trend * (gone - tally.hours / 2) - lasting_mw
    passing_hours = _CLOUD_SECONDS / HOUR * (1 - math.exp(-left * HOUR / _CLOUD_SECONDS))
    so_far = (curve.expected_net_mw - trend * left / 2) * gone + error_mwh
    to_come = (curve.expected_net_mw + trend * gone / 2 + lasting_mw) * left + passing_mw * passing_hours
    return so_far, to_come


def mean_net_mw(curve: ResponseCurve, tally: Tally, sample: Sample) -> float:
    """The mean net output that the period is heading for."""
    return sum(net_output_mwh(curve, tally, sample)) / tally.hours


def seconds_to_limit(limits: OperatingLimits, soc: float, battery_mw: float) -> float:
    """About how long the battery can keep up this power before it is empty or full."""
    if not battery_mw:
        return math.inf
    limit_mwh = limits.lowest_mwh if battery_mw > 0 else limits.highest_mwh
    return max((soc * limits.capacity_mwh - limit_mwh) / battery_mw, 0.0) * HOUR


def battery_range(
    limits: OperatingLimits, discharged_mwh: float, sample: Sample, hold_seconds: float
) -> tuple[float, float]:
    """The lowest and the highest power that the battery itself can keep up for `hold_seconds`."""
    hours = hold_seconds / HOUR
    stored = sample.soc * limits.capacity_mwh
    margin = _SOC_ROUNDING * limits.capacity_mwh
    to_take = limits.highest_mwh - margin - stored
    to_give = (stored - margin - limits.lowest_mwh) * limits.discharge_efficiency
    to_give = min(to_give, limits.discharge_left_mwh - discharged_mwh)
    charge = min(limits.charge_mw, sample.max_charge_mw, to_take / hours)
    discharge = min(limits.discharge_mw, sample.max_discharge_mw, to_give / hours)
    if not limits.grid_charging:
        charge = min(charge, sample.pv_mw)
    return -max(charge, 0.0), max(discharge, 0.0)


def within_limits(
    limits: OperatingLimits, tally: Tally, sample: Sample, battery_mw: float, most_net_mw: float, hold_seconds: float
) -> PowerCommand:
    """The command nearest to `battery_mw` and `most_net_mw` that keeps every limit.

    The battery always covers load beyond the import limit, as far as it can. Below its least power it rests, and the
    energy that it then owes is made up later in the period.
    """
    discharged_mwh = tally.discharge_mwh + max(tally.assumed_mwh, 0.0)
    lowest, highest = battery_range(limits, discharged_mwh, sample, hold_seconds)
    battery = max(battery_mw, -limits.import_mw - sample.net_mw)
    battery = min(battery, max(limits.export_mw - sample.net_mw, 0.0))
    battery = min(max(battery, lowest), highest)
    if abs(battery) < limits.least_mw - _ROUNDING_MW:
        battery = 0.0
    load = sample.pv_mw - sample.net_mw
    needed = max(load - battery - limits.import_mw, 0.0 if limits.grid_charging else -battery)
    ceiling = min(max(most_net_mw + load, needed), limits.export_mw + load - battery)
    return PowerCommand(battery + 0.0, min(max(ceiling, 0.0), limits.pv_capacity_mw))


def at_rest(limits: OperatingLimits, sample: Sample | None = None) -> PowerCommand:
    """The battery rests, and the PV is as free as the export limit allows. With no readings, no load is counted on."""
    load = max(sample.pv_mw - sample.net_mw, 0.0) if sample else 0.0
    return PowerCommand(0.0, min(limits.export_mw + load, limits.pv_capacity_mw))


def _power_that_avoids_curtailment(
    limits: OperatingLimits, sample: Sample, last: PowerCommand, followed: bool
) -> float:
    """The highest battery power at which no PV is lost at this moment.

    While the PV is at its ceiling, the output that it could give is unknown. So the charging power is raised in steps.
    """
    if sample.pv_mw <= 0:
        return math.inf
    headroom = _HEADROOM_SHARE * limits.charge_mw
    if followed and last.pv_ceiling_mw < min(limits.pv_capacity_mw, sample.pv_mw + headroom / 2):
        return last.battery_mw - _PROBE_SHARE * limits.charge_mw
    return limits.export_mw - sample.net_mw - headroom
