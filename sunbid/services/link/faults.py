"""Which faults the link has at present, and what each means for the battery. docs/how-to/link.md has their table.

Most faults only raise an alarm. Three also suspend the battery: a frozen reading, commands that are not taken, and a
battery that it is unsafe to command. A suspended battery rests, and is tried with a small command now and then, because
at rest it could never show that the fault is over.
"""

import math

from sunbid.battery.steering import OperatingLimits, Sample
from sunbid.common.notes import Note
from sunbid.devices.plant import CeilingError, DeviceError
from sunbid.devices.watch import ChargeTracker, Debounce, MeterWatch, ResponseWatch, is_at_rest, is_near_the_end
from sunbid.services.link.state import FAULT_NAMES

_TRIAL_SHARE = 0.1
"""Of the battery's power: the most that it is told on a trial, unless it cannot run so low."""
_REST_SPANS, _TRIAL_SPANS = 4, 2
"""A battery that has to rest does so, and is then tried, for these multiples of `stale_seconds` in turn."""
_EXPORT_TOLERANCE = 0.05
_DERATING_TOLERANCE = 0.1
"""Both are shares of the battery's power."""
_ALARMING_CLOCK_STEP = 600.0


class Faults:
    """Times are in seconds on the monotonic clock.

    Args:
        limits: The site's own limits.
        stale_seconds: A fault counts once it has lasted this long, or twice as long. It ends after twice as long.
        others_steer: True if the link does not itself decide the battery's power at each step.
        now: When the link starts.
    """

    def __init__(self, limits: OperatingLimits, stale_seconds: float, others_steer: bool, now: float) -> None:
        self._limits = limits
        self._stale = stale_seconds
        self._began = now
        self.charge = ChargeTracker(limits, stale_seconds)
        self.meter = MeterWatch(limits, 2 * stale_seconds, others_steer)
        self.response = ResponseWatch(limits, stale_seconds)
        self._unconfirmed = Debounce(stale_seconds)
        self._no_ceiling = Debounce(2 * stale_seconds)
        self._over_export = Debounce(2 * stale_seconds)
        self._derated = Debounce(2 * stale_seconds)
        self._unwritten = Debounce(2 * stale_seconds)
        self._refusal: str | None = None
        """Why commands are not taken, once that has lasted."""
        self._suspended_at: float | None = None
        self._seen: dict[str, tuple[Note, float]] = {}
        """Each fault's note, and when it was last seen."""

    @property
    def frozen(self) -> str | None:
        return self.charge.frozen or self.meter.frozen

    @property
    def readings_doubted(self) -> bool:
        """Whether the readings, though they come, must not go into the books."""
        return self.frozen is not None or self.response.reading_doubted

    @property
    def is_suspended(self) -> bool:
        return self._suspended_at is not None

    def permitted_mw(self, now: float) -> float:
        """The most power that may be commanded: any, none while the battery is suspended, or a little on a trial."""
        if self._suspended_at is None:
            return math.inf
        spans = (now - self._suspended_at) / self._stale % (_REST_SPANS + _TRIAL_SPANS)
        return 0.0 if spans < _REST_SPANS else max(_TRIAL_SHARE * self._limits.rated_mw, self._limits.least_mw)

    def see(self, name: str, note: Note, now: float) -> None:
        """Note that a fault is there now. It keeps its first figures, so that its alarm does not change each step."""
        earlier = self.present(now).get(name)
        self._seen[name] = earlier if earlier and earlier.template == note.template else note, now

    def present(self, now: float) -> dict[str, Note]:
        """The faults by name, the gravest first. Each stands for a while after it was last seen, so none flickers."""
        lately = {name: note for name, (note, at) in self._seen.items() if now - at < 2 * self._stale}
        return {name: lately[name] for name in FAULT_NAMES if name in lately}

    def gravest(self, now: float) -> Note | None:
        return next(iter(self.present(now).values()), None)

    def alarms(self, now: float) -> dict[str, Note | None]:
        """The alarms to raise or end. A link that has just started cannot yet say that an earlier fault is over."""
        can_tell = now - self._began >= 4 * self._stale
        return {**dict.fromkeys(FAULT_NAMES if can_tell else ()), **self.present(now)}

    def judge_readings(self, now: float) -> None:
        """Turn what the watches have found into faults, and suspend or release the battery."""
        if cause := self.frozen:
            self.see(
                "link-frozen", Note("A reading has frozen, so the battery is to rest. {cause}", {"cause": cause}), now
            )
        if cause := self.charge.jump:
            note = Note("The battery's state of charge has jumped, and the link goes by it. {cause}", {"cause": cause})
            self.see("link-charge", note, now)
        if cause := self.response.fault:
            self.see("link-battery", Note("The battery does not follow its commands. {cause}", {"cause": cause}), now)
        if cause := self._refusal:
            note = Note("A command was not confirmed, so the battery is to rest. {cause}", {"cause": cause})
            self.see("link-commands", note, now)
        if not (self.frozen or self.response.is_unsafe or self._refusal):
            self._suspended_at = None
        elif self._suspended_at is None:
            self._suspended_at = now

    def judge_command(self, error: DeviceError | None, is_proof: bool, now: float, seconds: float) -> None:
        """Take a command's outcome. `is_proof` is False for the rest that a suspended battery is told."""
        is_ceiling = isinstance(error, CeilingError)
        if self._no_ceiling.lasts(is_ceiling, seconds):
            self.see("link-grid", Note("The PV does not take its ceiling. {cause}", {"cause": str(error)}), now)
        has_failed = error is not None and not is_ceiling
        if self._unconfirmed.lasts(has_failed, seconds):
            self._refusal = str(error)
        elif is_proof and not has_failed:
            self._refusal = None

    def judge_delivery(self, sample: Sample, needed_mw: float, now: float, seconds: float) -> None:
        """Look for what no command can mend. `needed_mw` is the mean power that the period needs of the battery."""
        limits = self._limits
        is_over = sample.grid_mw > limits.export_mw + _EXPORT_TOLERANCE * limits.rated_mw
        if self._over_export.lasts(is_over, seconds):
            values: dict[str, str | int | float] = {"seen": sample.grid_mw, "limit": limits.export_mw}
            self.see("link-grid", Note("The site exports {seen:.3f} MW, and may export {limit:.3f} MW.", values), now)
        allowed = sample.max_discharge_mw if needed_mw > 0 else sample.max_charge_mw
        is_short = allowed < abs(needed_mw) * (1 - _DERATING_TOLERANCE)
        is_short &= not is_at_rest(limits, abs(needed_mw) - allowed)
        if self._derated.lasts(is_short and not is_near_the_end(limits, sample.soc, needed_mw), seconds):
            values = {"allowed": allowed, "needed": abs(needed_mw)}
            note = Note("The battery allows {allowed:.3f} MW, and the period needs {needed:.3f} MW.", values)
            self.see("link-derated", note, now)

    def judge_clock(self, set_by_seconds: float, now: float) -> None:
        if abs(set_by_seconds) > _ALARMING_CLOCK_STEP:
            minutes = round(set_by_seconds / 60)
            note = Note("The clock was set by {minutes:+d} min. The link follows the new time.", {"minutes": minutes})
            self.see("link-clock", note, now)

    def judge_store(self, failure: Note | None, now: float, seconds: float) -> None:
        if self._unwritten.lasts(failure is not None, seconds) and failure:
            self.see("link-store", failure, now)
