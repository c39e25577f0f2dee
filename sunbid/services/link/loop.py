"""The link's fast loop: each step reads the devices, checks the readings, commands the battery and counts energy.

The time is passed in, so a simulation can run it fast.
"""

import math
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress

from sunbid.battery.steering import (
    OperatingLimits,
    PowerCommand,
    ResponseCurve,
    Sample,
    Tally,
    at_rest,
    net_output_mwh,
    steer,
    within_limits,
)
from sunbid.common.notes import Note
from sunbid.common.periods import local_day
from sunbid.devices.plant import DeviceError, Plant
from sunbid.devices.watch import FreezeWatch, ObedienceWatch, impossible
from sunbid.services.control import SetPoint
from sunbid.services.link.books import LinkBooks
from sunbid.services.link.state import BatteryNow, LinkState
from sunbid.services.running.clock import midnight
from sunbid.services.running.guard import cause_of, not_kept
from sunbid.site import Site
from sunbid.store.encoding import moment_at

Alarm = Callable[[Note], None]
"""Must return at once."""

_REPEAT_ALARM_SECONDS = 900.0
"""A fault that comes and goes is told no more often than this."""
_OPENING_SECONDS = 60.0
"""So early in a period, the charge that is read still counts as its opening."""
STOPPED = Note("The link was stopped, so the battery rests.")


class LinkLoop:
    """Control and the store are called through `worker`, so that neither holds up a command to the battery."""

    def __init__(
        self, site: Site, plant: Plant, books: LinkBooks, worker: Executor, alarm: Alarm, minutes: int
    ) -> None:
        self._site = site
        self._plant = plant
        self._books = books
        self._worker = worker
        self._alarm = alarm
        self._minutes = minutes
        self._writing = site.link.write
        self._stale = site.link.stale_seconds
        self._limits = OperatingLimits.of(site)
        self._period_limits = self._limits
        """That of the last curve, with its outages and reserves."""
        self._freezes = FreezeWatch(self._limits, 2 * self._stale, plant.steers_itself or not self._writing)
        self._obedience = ObedienceWatch(self._limits, 2 * self._stale)
        self._tally = Tally(0.0, 0.0)
        self._counted_to = math.nan
        self._began = math.nan
        self._sample: Sample | None = None
        """The last good readings."""
        self._command = at_rest(self._limits)
        self._lapses_at = 0.0
        self._asking: Future[tuple[SetPoint, ResponseCurve]] | None = None
        self._asked_at = -math.inf
        self._no_curve: Note | None = None
        self._barred: tuple[float, Note] | None = None
        """Until when, and why, nothing but rest is commanded."""
        self._rest_recorded = False
        self._told: dict[str, float] = {}
        self.point: SetPoint | None = None
        self.curve: ResponseCurve | None = None
        self.fault: Note | None = None

    def begin(self, now: float, before: BatteryNow) -> None:
        """Carry on from the state that the last link left, which may have been killed in mid-period."""
        self._began = self._counted_to = now
        self._tally = self._period_at(now)
        if not (before.writing and before.period_start):
            return
        start = before.period_start.timestamp()
        if start == self._tally.start:
            self._tally.commanded_mwh = self._tally.unseen_mwh = before.commanded_mwh
        if before.state != "stopped":
            killed = Note("The link had ended without putting the battery to rest, and has started again.")
            self._tell(killed, now)
            self._worker.submit(self._books.add_commanded, start, before.commanded_mwh, killed)
            self._flush(now)

    def step(self, now: float) -> None:
        sample, fault = self._read(now)
        self._count(now, sample)
        if self._barred and now >= self._barred[0]:
            self._barred = None
        fault = fault or (self._barred[1] if self._barred else None)
        if sample is None and fault is None:
            return  # One reading may be missed. The last command was made to be safe for so long.
        if sample and not fault:
            fault = self._seek_curve(now, sample)
        if sample and not fault:
            fault = self._steer(now, sample)
        if fault:
            self._rest(now, sample, fault)
        self.fault = fault

    def hold(self, now: float, battery_mw: float) -> None:
        """For commissioning: give this command. Any fault is raised."""
        self._send(at_rest(self._limits, self.look(now))._replace(battery_mw=battery_mw), now)

    def look(self, now: float) -> Sample:
        """For commissioning: the present readings. Any fault is raised."""
        sample = self._fresh_sample(now)
        self._count(now, sample)
        self._sample = sample
        return sample

    def stop(self, now: float, alarm: bool = True) -> bool:
        """Put the battery to rest, and that on the record. False if the device did not confirm it."""
        self._count(now, None)
        self.fault = STOPPED if self._writing else None
        try:
            self._send(at_rest(self._limits), now)
        except DeviceError as error:
            self.fault = Note("The link stopped, and could not put the battery to rest. {cause}", _cause(error))
        self._record(self.fault)
        self._flush(now)
        if self.fault and (alarm or self.fault != STOPPED):
            self._alarm(self.fault)
        return self.fault in (None, STOPPED)

    def state(self, now: float, stopped: bool = False) -> BatteryNow:
        sample, curve = self._sample, self.curve
        state: LinkState
        if stopped:
            state = "stopped"
        elif self.fault:
            state = "resting"
        else:
            state = "steering" if curve else "starting"
        heading = None
        if curve and sample:
            heading = curve.grid_for(sum(net_output_mwh(curve, self._tally, sample)) / self._tally.hours)
        return BatteryNow(
            state=state,
            writing=self._writing,
            updated_at=moment_at(now),
            read_at=moment_at(sample.at) if sample else None,
            soc=round(sample.soc, 6) if sample else None,
            battery_mw=round(sample.battery_mw, 6) if sample else None,
            pv_mw=round(sample.pv_mw, 6) if sample and self._site.pv else None,
            grid_mw=round(sample.grid_mw, 6) if sample else None,
            command_mw=round(self._command.battery_mw, 6),
            pv_ceiling_mw=round(self._command.pv_ceiling_mw, 6) if self._site.pv else None,
            grid_target_mw=None if heading is None or stopped else round(heading, 6),
            period_start=moment_at(self._tally.start),
            commanded_mwh=self._tally.commanded_mwh,
            alarm=self.fault,
            notes=self.point.notes if self.point and curve else (),
        )

    def _fresh_sample(self, now: float) -> Sample:
        sample = self._plant.read(now)
        if now - sample.at > self._stale:
            raise DeviceError(f"The last readings are {now - sample.at:.0f} s old.")
        if cause := impossible(self._limits, sample):
            raise DeviceError(cause)
        return sample

    def _read(self, now: float) -> tuple[Sample | None, Note | None]:
        try:
            sample = self._fresh_sample(now)
        except DeviceError as error:
            if now - (self._sample.at if self._sample else self._began) < self._stale:
                return None, self.fault
            return None, Note("The link has no fresh readings, so the battery is to rest. {cause}", _cause(error))
        if cause := self._freezes.look(sample, self._command.pv_ceiling_mw):
            return None, Note("A reading has frozen, so the battery is to rest. {cause}", {"cause": cause})
        self._sample = sample
        if self._writing and not self._plant.steers_itself and now < self._lapses_at:
            # Until control has answered, nobody knows whether this period has a reserve.
            reserved = self._period_limits.reserved_mw if self.curve or self.fault else math.inf
            if cause := self._obedience.look(sample, self._command, reserved):
                note = Note("The battery does not follow its commands, so it is to rest. {cause}", {"cause": cause})
                self._barred = self._tally.end, note
        # The battery's reading may be the one at fault.
        doubted = self._barred and self._barred[0] == self._tally.end
        return None if doubted else sample, None

    def _count(self, now: float, sample: Sample | None) -> None:
        """Bring the tally up to now, and close each period that has ended."""
        if now < self._tally.start:  # The clock was set back.
            self._open_period(now)
        since = min(self._counted_to, now)
        if now - since > self._stale:
            sample = None
        while True:
            until = min(now, self._tally.end)
            lapse = min(max(self._lapses_at, since), until)
            self._tally.add(since, lapse, sample, self._command.battery_mw)
            self._tally.add(lapse, until, sample, 0.0)
            if now < self._tally.end:
                break
            self._worker.submit(self._books.add_readings, self._tally, sample.soc if sample else None)
            self._record(self.fault)
            self._flush(now)
            # After the clock has jumped by days, nothing is known of the periods in between.
            since = until if now - until < 86_400 else now
            self._open_period(since)
        self._counted_to = now

    def _open_period(self, moment: float) -> None:
        self._tally = self._period_at(moment)
        self._forget_curve()
        self._rest_recorded = False

    def _period_at(self, moment: float) -> Tally:
        first = midnight(self._site, local_day(moment_at(moment), self._site.timezone)).timestamp()
        length = 60 * self._minutes
        start = first + (moment - first) // length * length
        return Tally(start, start + length)

    def _forget_curve(self) -> None:
        self.curve = self._asking = None
        self._asked_at = -math.inf

    def _seek_curve(self, now: float, sample: Sample) -> Note | None:
        """Ask control if the period has no curve yet, and take its answer if that has come."""
        if self.curve is None and self._asking is None and now - self._asked_at >= 2 * self._stale:
            opening = now - self._tally.start <= _OPENING_SECONDS
            stored = min(sample.soc, 1.0) * self._limits.capacity_mwh if opening else None
            self._asking = self._worker.submit(self._books.curve, moment_at(now), stored, self._writing)
            self._asked_at = now
        if self._asking and self._asking.done():
            answer, self._asking = self._asking, None
            if error := answer.exception():
                self._no_curve = Note("The link has no set-point, so the battery is to rest. {cause}", _cause(error))
            else:
                self._take(now, *answer.result())
        elif self._asking and now - self._asked_at > self._stale:
            self._no_curve = Note("Control is slow to give a set-point, so the battery is to rest until it does.")
        return self._no_curve

    def _take(self, now: float, point: SetPoint, curve: ResponseCurve) -> None:
        self.point = point
        self.curve = curve
        self._period_limits = curve.limits
        self._no_curve = None
        self._rest_recorded = False
        if point.minutes != self._minutes:  # The market's period has changed.
            self._minutes = point.minutes
            self._tally = self._period_at(now)

    def _steer(self, now: float, sample: Sample) -> Note | None:
        curve, tally = self.curve, self._tally
        if curve is None:  # Control is at work on a new period. Meanwhile the battery goes on as it was.
            command = within_limits(self._period_limits, tally, sample, self._command.battery_mw, math.inf, self._stale)
            command = command._replace(pv_ceiling_mw=min(command.pv_ceiling_mw, self._command.pv_ceiling_mw))
        elif self._plant.steers_itself:
            command = within_limits(curve.limits, tally, sample, curve.setpoint_mw, curve.most_net_mw, self._stale)
        else:
            command = steer(curve, tally, sample, self._command, self._stale, self._writing)
        try:
            self._send(command, now, curve)
        except DeviceError as error:
            note = Note("A command was not confirmed, so the battery is to rest. {cause}", _cause(error))
            self._barred = now + 2 * self._stale, note
            return note
        return None

    def _rest(self, now: float, sample: Sample | None, fault: Note) -> None:
        with suppress(DeviceError):  # It is tried again at each step, and the device's own timer is running.
            self._send(at_rest(self._limits, sample), now)
        if fault is not self._no_curve and (self.curve or self._asking):
            self._forget_curve()  # So that control's set-point goes on the record again once the fault is over.
            self._rest_recorded = False
        if not self._rest_recorded:
            self._rest_recorded = True
            self._record(fault)
            self._flush(now)
        if self.fault is None or self.fault.template != fault.template:
            self._tell(fault, now)

    def _send(self, command: PowerCommand, now: float, curve: ResponseCurve | None = None) -> None:
        if self._writing:
            self._plant.send(command, now, curve)
        self._command = command
        self._lapses_at = now + self._site.link.revert_seconds

    def _record(self, why: Note | None) -> None:
        """What has been commanded in this period so far takes its set-point's place on the record."""
        if self._writing:
            self._worker.submit(self._books.add_commanded, self._tally.start, self._tally.commanded_mwh, why)

    def _flush(self, now: float) -> None:
        def flush() -> None:
            try:
                self._books.flush(moment_at(now))
            except Exception as error:
                self._tell(not_kept(error), now)

        self._worker.submit(flush)

    def _tell(self, note: Note, now: float) -> None:
        if now - self._told.get(note.template, -math.inf) >= _REPEAT_ALARM_SECONDS:
            self._told[note.template] = now
            self._alarm(note)


def _cause(error: BaseException) -> dict[str, str | int | float]:
    return {"cause": cause_of(error)}
