"""One small command, to prove the signs and scales before the battery is trusted with large ones."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import median

from sunbid.battery.steering import OperatingLimits, Sample, battery_range
from sunbid.common.notes import Note
from sunbid.devices.plant import DeviceError

_SHARE = 0.05
"""Of the battery's power, so that a scale that is wrong tenfold still stays within it."""
_TOLERANCE = 0.25
_METER_TOLERANCE = 0.5
_SAMPLES = 3
_SAFE_SECONDS = 120.0


@dataclass(frozen=True)
class Commissioned:
    """What was commanded, and by how much the battery's and the grid meter's readings moved."""

    command_mw: float
    battery_mw: float
    grid_mw: float
    notes: tuple[Note, ...] = ()


def commission(hold: Callable[[float], Sample], limits: OperatingLimits, steps: int) -> Commissioned:
    """Raises `DeviceError` unless both readings follow the command. The caller puts the battery to rest afterwards.

    `hold` commands a power, waits one step, and gives the readings. The battery has that many `steps` to respond.
    """
    small = _SHARE * min(limits.charge_mw, limits.discharge_mw)
    before = _settled(hold, 0.0, small, steps)
    if abs(resting := median(sample.battery_mw for sample in before)) > _TOLERANCE * small:
        raise _failed(f"the battery was told to rest, but reads {resting:g} MW. Is another controller in charge?")
    command = _command_that_fits(limits, before[-1], small)
    after = _settled(hold, command, small, steps, give_up_mw=2 * small)
    battery = median(sample.battery_mw for sample in after)
    # Less the PV, so that a cloud does not pass for the battery.
    grid = median(s.grid_mw - s.pv_mw for s in after) - median(s.grid_mw - s.pv_mw for s in before)
    if advice := _advice(battery / command, grid / command):
        raise _failed(
            f"on a command of {command:+g} MW the battery read {battery:+g} MW, and the grid meter moved by "
            f"{grid:+.3g} MW. {advice}"
        )
    return Commissioned(command, battery, round(grid, 6))


def _settled(
    hold: Callable[[float], Sample], mw: float, small: float, steps: int, give_up_mw: float = float("inf")
) -> list[Sample]:
    """Hold a command, and return the last few readings once they match it or time is up.

    A reading above `give_up_mw` ends the wait at once.
    """
    samples: list[Sample] = []
    for _ in range(steps + _SAMPLES):
        samples = [*samples, hold(mw)][-_SAMPLES:]
        if abs(samples[-1].battery_mw) > give_up_mw:
            return samples[-1:]
        if len(samples) == _SAMPLES and all(abs(abs(s.battery_mw) - abs(mw)) <= _TOLERANCE * small for s in samples):
            break
    return samples


def _command_that_fits(limits: OperatingLimits, sample: Sample, small: float) -> float:
    """A command towards the middle of the battery's range, or else the other way."""
    lowest, highest = battery_range(limits, 0.0, sample, _SAFE_SECONDS)
    lowest = max(lowest, -limits.import_mw - sample.net_mw)
    highest = min(highest, limits.export_mw - sample.net_mw)
    fuller = sample.soc * limits.capacity_mwh > (limits.lowest_mwh + limits.highest_mwh) / 2
    for command in (small, -small) if fuller else (-small, small):
        if lowest <= command <= highest:
            return command
    raise _failed(f"the limits leave no room for {small:g} MW either way, at a charge of {sample.soc:.1%}.")


def _advice(battery: float, grid: float) -> str | None:
    """What is probably wrong, or None. The arguments are each reading's change divided by the command."""
    if abs(battery) < 0.005 and abs(grid) < _METER_TOLERANCE:
        return "The battery did not move. Is it set to take remote commands?"
    if abs(abs(battery) - 1) > _TOLERANCE:
        return "The scale of the command or of the battery's reading is wrong."
    if abs(abs(grid) - 1) > _METER_TOLERANCE:
        return "The grid meter's scale is wrong, or the load changed meanwhile. Try again when it is steady."
    if battery < 0 or grid < 0:
        wrong = "battery" if battery < 0 else "grid"
        if battery < 0 and grid < 0:
            wrong = "command"
        return f'A sign is wrong, most likely that of "{wrong}". See link.modbus.reverse.'
    return None


def _failed(cause: str) -> DeviceError:
    return DeviceError(f"The commissioning check failed: {cause}")
