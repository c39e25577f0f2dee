"""Detecting readings that are impossible or frozen, and a battery that ignores its commands."""

import math

from sunbid.battery.steering import HOUR, OperatingLimits, PowerCommand, Sample

_NOTICEABLE_POWER = 0.1
"""The share of the battery's power that a working meter must notice."""
_NOTICEABLE_ENERGY = 0.03
"""The share of its capacity that must show in the charge."""
_STILL_SUN_SECONDS = 600.0
_FAR_OVER = 1.5


def impossible(limits: OperatingLimits, sample: Sample) -> str | None:
    """Say which reading this site cannot have, or return None. The cause is usually a wrong scale or word order."""
    power = max(limits.charge_mw, limits.discharge_mw)
    if not math.isfinite(sample.soc + sample.battery_mw + sample.pv_mw + sample.grid_mw):
        return "A reading is missing."
    if not 0 <= sample.soc <= 1.005:
        return f"The charge reads {sample.soc:.1%}."
    if abs(sample.battery_mw) > _FAR_OVER * power:
        return f"The battery reads {sample.battery_mw:g} MW, but has {power:g} MW."
    if not -0.05 * limits.pv_capacity_mw <= sample.pv_mw <= _FAR_OVER * limits.pv_capacity_mw:
        return f"The PV reads {sample.pv_mw:g} MW, but has {limits.pv_capacity_mw:g} MW."
    if sample.grid_mw > _FAR_OVER * (limits.pv_capacity_mw + power) or -sample.grid_mw > 10 * limits.import_mw + power:
        return f"The grid meter reads {sample.grid_mw:g} MW."
    return None


class FreezeWatch:
    """A value that stands still is frozen only if the others show that it should have moved.

    It then counts as frozen until it changes. If `others_steer`, they may be holding the grid meter at zero.
    """

    def __init__(self, limits: OperatingLimits, patience_seconds: float, others_steer: bool) -> None:
        self._others_steer = others_steer
        self._limits = limits
        self._patience = patience_seconds
        self._last: Sample | None = None
        self._moved_mwh = 0.0
        """Through the battery since the charge last changed."""
        self._at_grid_change: Sample | None = None
        self._grid_doubted_since = math.inf
        self._frozen: dict[str, str] = {}

    def look(self, sample: Sample, pv_ceiling_mw: float) -> str | None:
        """Take the next sample, and say which reading is frozen, if one is."""
        last = self._last
        self._last = sample
        if last is None or sample.soc != last.soc:
            self._moved_mwh = 0.0
            self._frozen.pop("soc", None)
        else:
            self._moved_mwh += sample.battery_mw * min(sample.at - last.at, self._patience) / HOUR
            if abs(self._moved_mwh) > _NOTICEABLE_ENERGY * self._limits.capacity_mwh:
                self._frozen["soc"] = f"The charge stays at {sample.soc:.1%} while the battery runs."
        before = self._at_grid_change
        if before is None or sample.grid_mw != before.grid_mw:
            self._at_grid_change = sample
            self._grid_doubted_since = math.inf
            self._frozen.pop("grid", None)
        elif self._grid_should_have_moved(before, sample, pv_ceiling_mw):
            self._frozen["grid"] = f"The grid meter stays at {sample.grid_mw:g} MW."
        return next(iter(self._frozen.values()), None)

    def _grid_should_have_moved(self, before: Sample, sample: Sample, pv_ceiling_mw: float) -> bool:
        change = sample.pv_mw + sample.battery_mw - before.pv_mw - before.battery_mw
        held_at_zero = self._others_steer and not sample.grid_mw
        if abs(change) > _NOTICEABLE_POWER * self._limits.discharge_mw and not held_at_zero:
            self._grid_doubted_since = min(self._grid_doubted_since, sample.at)
        free_sun = 0.01 * self._limits.pv_capacity_mw < sample.pv_mw < 0.98 * pv_ceiling_mw
        still_sun = free_sun and sample.pv_mw == before.pv_mw and sample.at - before.at >= _STILL_SUN_SECONDS
        return still_sun or sample.at - self._grid_doubted_since >= self._patience


class ObedienceWatch:
    """Notices a battery that runs the wrong way, does more than it was told, or whose reading never changes.

    Doing less is no fault: a battery derates itself when it is hot, cold, full or empty.
    """

    def __init__(self, limits: OperatingLimits, patience_seconds: float) -> None:
        self._slack_mw = _NOTICEABLE_POWER * max(limits.charge_mw, limits.discharge_mw)
        self._patience = patience_seconds
        self._last_mw = math.nan
        self._off_command: tuple[float, float] | None = None
        """Since when the battery has missed its command, and by how many MW it did then."""

    def look(self, sample: Sample, command: PowerCommand, reserved_mw: float) -> str | None:
        """Take the next sample, and describe the fault once it has lasted for `patience_seconds`."""
        told, seen = command.battery_mw, sample.battery_mw
        unchanged = seen == self._last_mw
        self._last_mw = seen
        slack = self._slack_mw + reserved_mw
        miss = abs(seen - told)
        beyond = not min(told, 0.0) - slack <= seen <= max(told, 0.0) + slack
        if not (beyond or (unchanged and miss > slack)):
            self._off_command = None
        elif (
            self._off_command is None or miss < self._off_command[1] - self._slack_mw / 2
        ):  # It may only be slow to ramp.
            self._off_command = sample.at, miss
        elif sample.at - self._off_command[0] >= self._patience:
            self._off_command = None
            return f"It was told {told:.3f} MW, and reads {seen:.3f} MW."
        return None
