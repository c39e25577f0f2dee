"""Judging the devices by what they measure: readings that are impossible, jump or freeze, and a battery that disobeys.

No single sample decides anything here. Each watch is told the seconds that have passed since its last sample, and a
fault counts only once it has lasted. Power is in MW, and discharge is positive.
"""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from sunbid.battery.steering import HOUR, OperatingLimits, Sample

_FAR_OVER = 1.5
_NOISE = 0.03
"""The share of the battery's power within which a reading counts as equal to its command, or to rest."""
_NOTICEABLE_POWER = 0.1
"""The share of the battery's power that a working meter must notice."""
_NOTICEABLE_CHARGE = 0.03
"""The change in the state of charge that a working reading must show."""
_ALARMING_JUMP = 0.15
"""A battery's management system may correct its state of charge by less than this without an alarm."""
_JUMP_CAUTION_SECONDS = 900.0
_NEAR_THE_END = 0.05
"""So near to full or empty, a battery may give less than it is told."""
_STILL_SUN_SECONDS = 600.0
_MOST_MISSED_HOURS = 0.1
"""Brief failures are a fault once they add up to this long at full power, within about an hour."""


def impossible_reading(limits: OperatingLimits, sample: Sample) -> str | None:
    """Say which reading this site cannot have, or return None. The cause is usually a wrong scale or word order."""
    power = limits.rated_mw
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


def is_at_rest(limits: OperatingLimits, battery_mw: float) -> bool:
    return abs(battery_mw) <= _NOISE * limits.rated_mw


def is_near_the_end(limits: OperatingLimits, soc: float, battery_mw: float) -> bool:
    """Whether this power would discharge a battery that is nearly empty, or charge one that is nearly full."""
    stored = soc * limits.capacity_mwh
    room = stored - limits.lowest_mwh if battery_mw > 0 else limits.highest_mwh - stored
    return room < _NEAR_THE_END * limits.capacity_mwh


class Debounce:
    """Says when a condition has lasted. Its timer runs back at half the pace, so one that flickers trips it too."""

    def __init__(self, needed_seconds: float) -> None:
        self._needed = needed_seconds
        self.seconds = 0.0

    def lasts(self, is_present: bool, seconds: float) -> bool:
        change = seconds if is_present else -seconds / 2
        self.seconds = min(max(self.seconds + change, 0.0), self._needed)
        return is_present and self.seconds >= self._needed


class ChargeTracker:
    """The state of charge to steer by: the last reading that was believed, moved on by the battery's power since.

    A reading that the power cannot explain is believed only once it has lasted for `patience_seconds`.
    """

    def __init__(self, limits: OperatingLimits, patience_seconds: float) -> None:
        self._limits = limits
        self._patience = patience_seconds
        self._believed = math.nan
        self._disputed_seconds = 0.0
        self._agreed_seconds = 0.0
        self._uncertainty = 1.0
        """How far the charge may have moved while it was not read."""
        self._jumped = 0.0
        """The sum of the jumps since the reading last moved in the ordinary way."""
        self._jump_age = math.inf
        self.soc = 0.0

    @property
    def jump(self) -> str | None:
        """Describes a jump that is too large for a correction."""
        if abs(self._jumped) < _ALARMING_JUMP:
            return None
        return f"It went from {self._believed - self._jumped:.0%} to {self._believed:.0%}."

    @property
    def frozen(self) -> str | None:
        if self._uncertainty or self._disputed_seconds or abs(self.soc - self._believed) < _NOTICEABLE_CHARGE:
            return None
        return f"The charge stays at {self._believed:.1%} while the battery runs."

    def narrow(self, limits: OperatingLimits) -> OperatingLimits:
        """For a while after a jump, the limits must hold whether the new charge is the true one or the old."""
        if not self._jumped or self._jump_age > _JUMP_CAUTION_SECONDS:
            return limits
        jump_mwh = self._jumped * limits.capacity_mwh
        lowest = limits.lowest_mwh + max(jump_mwh, 0.0)
        return replace(limits, lowest_mwh=lowest, highest_mwh=limits.highest_mwh + min(jump_mwh, 0.0))

    def run(self, battery_mw: float, seconds: float, is_measured: bool) -> None:
        """Let time pass at this power."""
        share_per_mw = seconds / HOUR / self._limits.capacity_mwh
        if not is_at_rest(self._limits, battery_mw):
            self.soc = min(max(self.soc - battery_mw * share_per_mw, -_ALARMING_JUMP), 1 + _ALARMING_JUMP)
        if not is_measured:
            self._uncertainty += self._limits.rated_mw * share_per_mw
            self._agreed_seconds = 0.0

    def look(self, reading: float, seconds: float) -> float:
        """Take the next reading. Returns the correction that it brings, or 0 if it only moves as expected."""
        self._jump_age += seconds
        change = reading - self.soc
        is_ordinary = abs(change) <= _NOTICEABLE_CHARGE
        if reading == self._believed and not self._uncertainty:
            self._disputed_seconds = 0.0
            return 0.0
        if abs(change) > _NOTICEABLE_CHARGE + self._uncertainty:
            self._disputed_seconds += seconds
            if self._disputed_seconds < self._patience:
                return 0.0
            self._jumped += change
            self._jump_age = 0.0
        elif reading != self._believed:
            self._jumped = 0.0
        self._disputed_seconds = 0.0
        self._agreed_seconds = self._agreed_seconds + seconds if is_ordinary else 0.0
        if self._agreed_seconds >= self._patience:
            self._uncertainty = 0.0
        self.soc = self._believed = reading
        return 0.0 if is_ordinary else change


class MeterWatch:
    """Notices a meter that stands still while the other readings show that it must have moved.

    It then counts as frozen until it changes. If `others_steer`, they may be holding the grid meter at zero.
    """

    def __init__(self, limits: OperatingLimits, patience_seconds: float, others_steer: bool) -> None:
        self._limits = limits
        self._others_steer = others_steer
        self._patience = patience_seconds
        self._at_grid_change: Sample | None = None
        self._grid_still_seconds = 0.0
        self._grid_doubted = Debounce(patience_seconds)
        self.frozen: str | None = None

    def look(self, sample: Sample, pv_ceiling_mw: float, seconds: float) -> None:
        before = self._at_grid_change
        if before is None or sample.grid_mw != before.grid_mw:
            self._at_grid_change = sample
            self._grid_still_seconds = self._grid_doubted.seconds = 0.0
            self.frozen = None
            return
        self._grid_still_seconds += seconds
        change = sample.pv_mw + sample.battery_mw - before.pv_mw - before.battery_mw
        held_at_zero = self._others_steer and not sample.grid_mw
        should_have_moved = abs(change) > _NOTICEABLE_POWER * self._limits.discharge_mw and not held_at_zero
        # Sunlight is never quite steady, so PV that is not held at a ceiling must move too.
        free_sun = 0.01 * self._limits.pv_capacity_mw < sample.pv_mw < 0.98 * pv_ceiling_mw
        still_sun = free_sun and sample.pv_mw == before.pv_mw and self._grid_still_seconds >= _STILL_SUN_SECONDS
        if self._grid_doubted.lasts(should_have_moved, seconds) or still_sun:
            self.frozen = f"The grid meter stays at {sample.grid_mw:g} MW."


class PowerRange(NamedTuple):
    """What the battery may be doing under a command. It is one value, unless the site's controller chooses."""

    low_mw: float
    high_mw: float

    def nearest(self, battery_mw: float) -> float:
        return min(max(battery_mw, self.low_mw), self.high_mw)


class ResponseWatch:
    """Notices a battery that does not do as it is told, and sees it recover.

    A battery that does less than it is told, as when it has tripped, may safely go on being told. One that runs the
    wrong way or harder than told may not. Nor may one whose reading never moves, because that reading may be frozen.

    Args:
        limits: The site's own limits.
        lag_seconds: How long the battery may take to begin to follow a command. A fault must last twice as long.
    """

    def __init__(self, limits: OperatingLimits, lag_seconds: float) -> None:
        self._limits = limits
        self._lag = lag_seconds
        self._clock = 0.0
        self._commands: deque[tuple[float, PowerRange]] = deque()
        self._missing = Debounce(2 * lag_seconds)
        self._following = Debounce(lag_seconds)
        self._first_miss_mw = 0.0
        self._missed_mwh = 0.0
        self._last_mw = math.nan
        self._still_seconds = 0.0
        self._failed_at_rest = False
        self.fault: str | None = None
        """What the battery did wrong. It is cleared once the battery follows a command other than rest."""
        self.is_unsafe = False
        """Whether the battery must not be given its full command."""
        self.reading_doubted = False
        """Whether the reading of its power may be frozen."""

    def expect(self, command: PowerRange) -> None:
        """Call this for each command that the device has taken."""
        self._commands.append((self._clock, command))

    def look(self, sample: Sample, seconds: float, reserved_mw: float, is_on_trial: bool) -> None:
        """Take the next sample.

        Args:
            sample: The present readings.
            seconds: The time since the last one.
            reserved_mw: How far the system operator's calls may move the battery from its command.
            is_on_trial: True while commands are cut to a small power. Following those makes the battery safe to
                command again, but does not yet end its fault.
        """
        self._clock += seconds
        while len(self._commands) > 1 and self._commands[1][0] <= self._clock - self._lag:
            self._commands.popleft()
        seen = sample.battery_mw
        self._still_seconds = self._still_seconds + seconds if seen == self._last_mw else 0.0
        self._last_mw = seen
        self.reading_doubted &= self._still_seconds > 0
        if not self._commands:
            return
        lows, highs = zip(*(command for _, command in self._commands), strict=True)
        told = PowerRange(min(lows), max(highs)).nearest(seen)
        margin = _NOTICEABLE_POWER * self._limits.rated_mw + reserved_mw
        is_contrary = not min(*lows, 0.0) - margin <= seen <= max(*highs, 0.0) + margin
        is_excused = not is_contrary and is_near_the_end(self._limits, sample.soc, told)
        is_off = self._differs(seen, told, reserved_mw) and not is_excused
        if self._has_failed(abs(seen - told) if is_off else 0.0, seconds):
            self.fault = self.fault or f"It was told {told:.3f} MW, and reads {seen:.3f} MW."
            self.reading_doubted = self._still_seconds >= self._lag
            self.is_unsafe |= is_contrary or self.reading_doubted
            self._failed_at_rest = is_at_rest(self._limits, told)
            self._following.seconds = 0.0
        self._look_for_recovery(seen, seconds, reserved_mw, is_on_trial)

    def _differs(self, seen_mw: float, told_mw: float, reserved_mw: float) -> bool:
        tolerance = max(_NOISE * self._limits.rated_mw, _NOTICEABLE_POWER * abs(told_mw))
        return abs(seen_mw - told_mw) > tolerance + reserved_mw

    def _has_failed(self, miss_mw: float, seconds: float) -> bool:
        """Whether the battery has missed its commands for long enough, or by enough energy."""
        rated = self._limits.rated_mw
        is_ramping = 0 < miss_mw < self._first_miss_mw - _NOTICEABLE_POWER * rated / 2
        if is_ramping or not self._missing.seconds:
            self._missing.seconds = 0.0
            self._first_miss_mw = miss_mw
        self._missed_mwh = self._missed_mwh * math.exp(-seconds / HOUR) + miss_mw * seconds / HOUR
        has_failed = self._missing.lasts(miss_mw > 0, seconds) or self._missed_mwh > _MOST_MISSED_HOURS * rated
        if has_failed:
            self._missed_mwh = 0.0
        return has_failed

    def _look_for_recovery(self, seen_mw: float, seconds: float, reserved_mw: float, is_on_trial: bool) -> None:
        told = self._commands[-1][1].nearest(seen_mw)
        is_proof = self._failed_at_rest or not is_at_rest(self._limits, seen_mw)
        if self._following.lasts(is_proof and not self._differs(seen_mw, told, reserved_mw), seconds):
            self._following.seconds = 0.0
            self.is_unsafe = self.reading_doubted = False
            if not is_on_trial:
                self.fault = None
