"""What the battery is doing: measured where the readings can be trusted, and unknown where they cannot."""

import math

from sunbid.battery.steering import HOUR, OperatingLimits, PowerCommand, Sample, Tally, at_rest, seconds_to_limit
from sunbid.common.notes import Note
from sunbid.devices.plant import DeviceError, Instant, Plant
from sunbid.devices.watch import impossible_reading
from sunbid.services.link.books import LinkBooks
from sunbid.services.link.faults import Faults
from sunbid.services.link.periods import PeriodCounter, record_of
from sunbid.services.link.state import BatteryNow
from sunbid.site import Site
from sunbid.store.encoding import moment_at

RESTARTED = Note("The link had ended without putting the battery to rest, and has started again.")


class Measurement:
    """Reads the devices, shows the readings to the watches, counts the energy, and books each period that ends.

    Args:
        site: The settings at the start.
        plant: The devices.
        faults: Holds the watches that judge the readings.
        books: Takes what is to be written.
        reverts: Whether the battery has been seen to come to rest by itself when commands stop.
        now: The start.
    """

    def __init__(self, site: Site, plant: Plant, faults: Faults, books: LinkBooks, reverts: bool, now: Instant) -> None:
        self._site = site
        self._plant = plant
        self._faults = faults
        self._books = books
        self._stale = site.link.stale_seconds
        self._limits = OperatingLimits.of(site)
        self._command_lasts = site.link.revert_seconds if reverts else math.inf
        self._counted_to = self._read_at = self._taken_at = now.monotonic
        self._period_fault: Note | None = None
        self.counter = PeriodCounter(site, 60, now)
        self.command = at_rest(self._limits)
        """The last command that the device took. In shadow mode, it is the last that would have been sent."""
        self.sample: Sample | None = None
        """The last good readings, with the charge that the link believes."""
        self.correction_mwh = 0.0
        """By how much those readings corrected the charge."""

    @property
    def tally(self) -> Tally:
        return self.counter.tally

    def is_stale(self, now: Instant) -> bool:
        return now.monotonic - self._read_at >= self._stale

    def trusted_sample(self, now: Instant) -> Sample | None:
        return None if self.is_stale(now) or self._faults.readings_doubted else self.sample

    def take(self, command: PowerCommand, now: Instant) -> None:
        """The device has taken this command."""
        self.command = command
        self._taken_at = now.monotonic

    def read(self, now: Instant, reserved_mw: float) -> Sample | DeviceError:
        """Read the devices, and count the time since the last call. Gives the error if there are no new readings.

        A gap that is shorter than `stale_seconds` is bridged by the readings beside it.
        """
        seconds = now.monotonic - self._counted_to
        self._counted_to = now.monotonic
        assumed_mw = self._assumed_mw(now)
        self._period_fault = self._faults.gravest(now.monotonic) or self._period_fault
        try:
            sample = self._plant.read(now)
            if cause := impossible_reading(self._limits, sample):
                raise DeviceError(cause)
        except DeviceError as error:
            self._faults.charge.run(assumed_mw, seconds, is_measured=not self.is_stale(now))
            self._count(now, self.trusted_sample(now), assumed_mw)
            return error
        read_at = now.monotonic - (now.unix - sample.at)
        is_measured = read_at - self._read_at < self._stale
        self._read_at = read_at
        self._faults.charge.run(sample.battery_mw if is_measured else assumed_mw, seconds, is_measured)
        self.sample = self._judged(sample, now, min(seconds, self._stale), reserved_mw)
        self._count(now, self.trusted_sample(now) if is_measured else None, assumed_mw)
        return self.sample

    def resume(self, before: BatteryNow, now: Instant) -> None:
        """Carry on from the state that the last link left. If it was killed, the time since then is unknown."""
        if not (self._site.link.write and before.writing and before.updated_at and before.period_minutes):
            return
        gap = max(now.unix - before.updated_at.timestamp(), 0.0)
        then = Instant(now.monotonic - gap, now.unix - gap)
        self.counter = PeriodCounter(self._site, before.period_minutes, now if before.left_at_rest else then)
        if before.period_start == moment_at(self.tally.start):
            self.tally.commanded_mwh = before.commanded_mwh
            self.tally.assumed_mwh = before.battery_mwh
            self.tally.unknown_hours = before.unknown_seconds / HOUR
        if before.left_at_rest:
            return
        # The last command is taken to have run for as long as it could.
        self._period_fault = RESTARTED
        self.take(self.command._replace(battery_mw=before.command_mw or 0.0), then)
        self._faults.charge.soc = before.soc or 0.0
        ran = min(self._seconds_running(then), gap)
        self._faults.charge.run(self.command.battery_mw, ran, is_measured=False)
        self._count(Instant(then.monotonic + ran, then.unix + ran), None, self.command.battery_mw)
        self._count(now, None, 0.0)

    def book_so_far(self, now: Instant, note: Note, is_at_rest: bool) -> None:
        """Book the period as the link stops. If the battery is not at rest, what is left of the period is unknown."""
        if not is_at_rest:
            left = min(self.tally.end - now.unix, self._seconds_running(now))
            self.tally.add(now.unix, now.unix + left, None, 0.0, self._assumed_mw(now))
            self.tally.unknown_hours = self.tally.hours
        self._books.add(record_of(self._site, self.tally, None, note))

    def _judged(self, sample: Sample, now: Instant, seconds: float, reserved_mw: float) -> Sample:
        """Show the sample to the watches. Gives it back with the charge that the link believes."""
        faults = self._faults
        self.correction_mwh = faults.charge.look(sample.soc, seconds) * self._limits.capacity_mwh
        sample = sample._replace(at=now.unix, soc=min(max(faults.charge.soc, 0.0), 1.0))
        faults.meter.look(sample, self.command.pv_ceiling_mw, seconds)
        if self._site.link.write:
            faults.response.look(sample, seconds, reserved_mw, faults.is_suspended)
        faults.judge_readings(now.monotonic)
        return sample

    def _count(self, now: Instant, sample: Sample | None, assumed_mw: float) -> None:
        has_lapsed = now.monotonic - self._taken_at > self._command_lasts
        for tally in self.counter.count(now, sample, 0.0 if has_lapsed else self.command.battery_mw, assumed_mw):
            just_ended = 0 <= now.unix - tally.end < self._stale
            closing_soc = sample.soc if sample and just_ended and not self._faults.charge.jump else None
            self._books.add(record_of(self._site, tally, closing_soc, self._period_fault))
            self._period_fault = None

    def _assumed_mw(self, now: Instant) -> float:
        """The battery's most likely power while it cannot be read: that of the last command that it took."""
        return self.command.battery_mw if self._site.link.write and self._seconds_running(now) > 0 else 0.0

    def _seconds_running(self, now: Instant) -> float:
        """For how much longer that command would run, until its timer ends or the battery is full or empty."""
        until_lapse = self._taken_at + self._command_lasts - now.monotonic
        until_limit = seconds_to_limit(self._limits, self._faults.charge.soc, self.command.battery_mw)
        return max(min(until_lapse, until_limit), 0.0)
