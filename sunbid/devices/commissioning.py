"""One small command, to prove the signs, the scales and the revert timer before the battery is trusted with more."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from statistics import median

from sunbid.battery.steering import OperatingLimits, Sample, at_rest, battery_range
from sunbid.common.notes import Note
from sunbid.common.translatable import Translatable
from sunbid.devices.plant import DeviceError, Instant, Plant
from sunbid.devices.watch import impossible_reading
from sunbid.site import Site

_SHARE = 0.05
"""The share of the battery's power that is commanded. Even a scale that is wrong tenfold then stays within it."""
_TOLERANCE = 0.25
_METER_TOLERANCE = 0.5
_SAMPLES = 3
_SAFE_SECONDS = 120.0
TIMER_UNPROVEN = Note(
    "The battery has not been seen to come to rest by itself. If the link dies, its last command may stand. {advice}",
    {"advice": Translatable(Note("Ask whoever set up the link to test that."), "`sunbid link --check` tries that.")},
)


@dataclass(frozen=True)
class Commissioned:
    """What was commanded, and by how much the battery's and the grid meter's readings moved."""

    command_mw: float
    battery_mw: float
    grid_mw: float
    notes: tuple[Note, ...] = ()
    reverts: bool = False
    """True if the battery was seen to come to rest by itself when the commands stopped."""


class CommissioningCheck:
    """The check of one site's devices.

    Args:
        site: Its limits and its `[link]` settings.
        plant: The devices.
        wait: Waits so many seconds, and gives the time. A wait above 0 raises `DeviceError` to break off the check.
    """

    def __init__(self, site: Site, plant: Plant, wait: Callable[[float], Instant]) -> None:
        self._settings = site.link
        self._plant = plant
        self._wait = wait
        self._limits = OperatingLimits.of(site)
        small_mw = _SHARE * min(self._limits.charge_mw, self._limits.discharge_mw)
        self._small_mw = max(small_mw, self._limits.least_mw)

    def run(self, with_timer: bool) -> Commissioned:
        """Raises `DeviceError` unless both readings follow the command. The battery is left at rest either way.

        `with_timer` also lets the command run out, which takes a little longer than `revert_seconds`.
        """
        try:
            result = self._prove_response()
            return self._prove_timer(result) if with_timer else replace(result, notes=(TIMER_UNPROVEN,))
        finally:
            self._plant.send(at_rest(self._limits), self._wait(0))

    def _prove_response(self) -> Commissioned:
        sample = self._read()
        if cause := self._plant.wrong_mode():
            raise _failed(cause)
        before = self._settled(0.0, sample)
        if abs(resting := median(sample.battery_mw for sample in before)) > _TOLERANCE * self._small_mw:
            raise _failed(f"the battery was told to rest, but reads {resting:g} MW. Is another controller in charge?")
        command = _command_that_fits(self._limits, before[-1], self._small_mw, self._settings.revert_seconds)
        after = self._settled(command, before[-1], give_up_mw=2 * self._small_mw)
        battery = median(sample.battery_mw for sample in after)
        # Less the PV, so that a cloud does not pass for the battery.
        grid = median(s.grid_mw - s.pv_mw for s in after) - median(s.grid_mw - s.pv_mw for s in before)
        if advice := _advice(battery / command, grid / command):
            raise _failed(
                f"on a command of {command:+g} MW the battery read {battery:+g} MW, and the grid meter moved by "
                f"{grid:+.3g} MW. {advice}"
            )
        return Commissioned(command, battery, round(grid, 6))

    def _prove_timer(self, result: Commissioned) -> Commissioned:
        """Leave the command standing, as a killed link would, and look whether the battery comes to rest."""
        silence = self._settings.revert_seconds + self._settings.stale_seconds
        self._plant.fall_silent()
        self._wait(silence)
        battery_mw = self._read().battery_mw
        if abs(battery_mw) <= _TOLERANCE * self._small_mw:
            return replace(result, reverts=True)
        values: dict[str, str | int | float] = {"seconds": silence, "power": battery_mw}
        if self._plant.has_timer:
            note = Note(
                "The battery's revert timer did not act: {seconds:g} s after the last command it read {power:g} MW. "
                "If the link dies, its last command will stand.",
                values,
            )
        else:
            note = Note(
                "The battery has no revert timer: {seconds:g} s after the last command it read {power:g} MW. If the "
                "link dies, its last command will stand. Set up the device's protection against lost communication.",
                values,
            )
        return replace(result, notes=(note,))

    def _settled(self, battery_mw: float, sample: Sample, give_up_mw: float = math.inf) -> list[Sample]:
        """Hold a command, and return the last few readings once they match it or time is up.

        A reading above `give_up_mw` ends the wait at once.
        """
        settings = self._settings
        samples: list[Sample] = []
        for _ in range(math.ceil(2 * settings.stale_seconds / settings.step_seconds) + _SAMPLES):
            began = self._wait(0)
            self._plant.send(at_rest(self._limits, sample)._replace(battery_mw=battery_mw), began)
            sample = self._read()
            if abs(sample.battery_mw) > give_up_mw:
                return [sample]
            samples = [*samples, sample][-_SAMPLES:]
            misses = [abs(abs(each.battery_mw) - abs(battery_mw)) for each in samples]
            if len(samples) == _SAMPLES and max(misses) <= _TOLERANCE * self._small_mw:
                break
            self._wait(max(began.monotonic + settings.step_seconds - self._wait(0).monotonic, 0.001))
        return samples

    def _read(self) -> Sample:
        """Waits for good readings, since the first may still be on their way."""
        for _ in range(math.ceil(self._settings.stale_seconds / self._settings.step_seconds)):
            with suppress(DeviceError):
                return self._read_once()
            self._wait(self._settings.step_seconds)
        return self._read_once()

    def _read_once(self) -> Sample:
        sample = self._plant.read(self._wait(0))
        if cause := impossible_reading(self._limits, sample):
            raise DeviceError(cause)
        return sample


def _command_that_fits(limits: OperatingLimits, sample: Sample, small: float, revert_seconds: float) -> float:
    """A command towards the middle of the battery's range, or else the other way."""
    lowest, highest = battery_range(limits, 0.0, sample, _SAFE_SECONDS + revert_seconds)
    lowest = max(lowest, -limits.import_mw - sample.net_mw)
    highest = min(highest, limits.export_mw - sample.net_mw)
    fuller = sample.soc * limits.capacity_mwh > (limits.lowest_mwh + limits.highest_mwh) / 2
    for command in (small, -small) if fuller else (-small, small):
        if lowest <= command <= highest:
            return command
    raise _failed(
        f"the limits leave no room for {small:g} MW either way, at a charge of {sample.soc:.1%}. They allow "
        f"{lowest:.3g} to {highest:.3g} MW. Check the power limits that the device reports, and the grid's limits."
    )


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
