"""The link's fast loop: each step reads the devices, judges the readings, counts energy and commands the battery.

It talks to the devices alone. The time is passed in, so a simulation can run it fast.
"""

import math
from contextlib import suppress
from dataclasses import replace

from sunbid.battery.steering import (
    HOUR,
    OperatingLimits,
    PowerCommand,
    ResponseCurve,
    Sample,
    Tally,
    at_rest,
    mean_net_mw,
    steer,
    within_limits,
)
from sunbid.common.notes import Note
from sunbid.devices.plant import CeilingError, DeviceError, Instant, Plant
from sunbid.devices.watch import PowerRange, is_at_rest
from sunbid.services.link.books import FollowedSetPoint, LinkBooks
from sunbid.services.link.faults import Faults
from sunbid.services.link.measurement import Measurement
from sunbid.services.link.set_points import Answer, Question, SetPoints
from sunbid.services.link.state import BatteryNow, LinkState
from sunbid.site import Site
from sunbid.store.encoding import moment_at

STOPPED = Note("The link was stopped, so the battery rests.")
_SLOW_CONTROL = Note("Control is slow to give a set-point, so the battery is to rest until it does.")


class LinkLoop:
    """Steers one battery. Call `step` every `step_seconds`.

    Args:
        site: The settings at the start.
        plant: The devices.
        set_points: Answers, in its own time, what each period needs.
        books: Takes what is to be written.
        reverts: Whether the battery has been seen to come to rest by itself when commands stop.
        now: The start.
    """

    def __init__(
        self, site: Site, plant: Plant, set_points: SetPoints, books: LinkBooks, reverts: bool, now: Instant
    ) -> None:
        self._site = site
        self._plant = plant
        self._set_points = set_points
        self._books = books
        self._writing = site.link.write
        self._stale = site.link.stale_seconds
        self._limits = OperatingLimits.of(site)
        self.faults = Faults(self._limits, self._stale, plant.steers_itself or not self._writing, now.monotonic)
        self.measured = Measurement(site, plant, self.faults, books, reverts, now)
        self.answer: Answer | None = None
        """Control's latest answer, which may be for the period before."""
        self._stepped_at = now
        self._asked_at = now.monotonic
        self._mode_read_at = -math.inf

    @property
    def curve(self) -> ResponseCurve | None:
        """What control wants of the present period."""
        return self.answer.curve if self.answer and self._is_for_now(self.answer.question) else None

    @property
    def _tally(self) -> Tally:
        return self.measured.counter.tally

    def step(self, now: Instant) -> None:
        elapsed = now.monotonic - self._stepped_at.monotonic
        seconds = min(elapsed, self._stale)
        self.faults.judge_clock(now.unix - self._stepped_at.unix - elapsed, now.monotonic)
        self._stepped_at = now
        sample = self.measured.read(now, self._reserved_mw)
        self.faults.judge_store(self._books.failure, now.monotonic, seconds)
        if isinstance(sample, Sample):
            self._follow_control(now)
            self._command_battery(now, sample, seconds)
        elif self.measured.is_stale(now):
            self._rest_blind(now, sample)
        # Otherwise a reading or two are missing. The last command was made to be safe for so long.

    def rest(self, now: Instant) -> Note | None:
        """Tell the battery to rest. Gives None once it is measured at rest, and otherwise what is wrong."""
        sample = self.measured.read(now, self._reserved_mw)
        if not self._writing:
            return None
        refusal = self._send(at_rest(self._limits), now)
        if refusal and not isinstance(refusal, CeilingError):
            cause = str(refusal)
        elif isinstance(sample, DeviceError):
            cause = str(sample)
        elif not is_at_rest(self._limits, max(abs(sample.battery_mw) - self._reserved_mw, 0.0)):
            cause = f"It reads {sample.battery_mw:.3f} MW."
        else:
            return None
        return Note("The link stopped, and could not put the battery to rest. {cause}", {"cause": cause})

    def close(self, now: Instant, failure: Note | None) -> BatteryNow:
        """Book the period so far, and give the last state. `failure` is what `rest` last gave."""
        state = replace(self.state(now), state="stopped", grid_target_mw=None, left_at_rest=failure is None)
        if not self._writing:
            return replace(state, alarm=None)
        self.measured.book_so_far(now, failure or STOPPED, is_at_rest=failure is None)
        return replace(state, alarm=failure or STOPPED)

    def state(self, now: Instant) -> BatteryNow:
        sample = self.measured.trusted_sample(now)
        last = self.measured.sample
        curve = self.curve
        heading = curve.grid_for(mean_net_mw(curve, self._tally, sample)) if curve and sample else None
        return BatteryNow(
            state=self._state_name(now),
            writing=self._writing,
            updated_at=moment_at(now.unix),
            read_at=moment_at(last.at) if last else None,
            soc=round(last.soc, 4) if last else None,
            battery_mw=round(sample.battery_mw, 6) if sample else None,
            pv_mw=round(sample.pv_mw, 6) if sample and self._site.pv else None,
            grid_mw=round(sample.grid_mw, 6) if sample else None,
            command_mw=round(self.measured.command.battery_mw, 6),
            pv_ceiling_mw=round(self.measured.command.pv_ceiling_mw, 6) if self._site.pv else None,
            grid_target_mw=None if heading is None else round(heading, 6),
            period_start=moment_at(self._tally.start),
            period_minutes=self.measured.counter.minutes,
            commanded_mwh=self._tally.commanded_mwh,
            battery_mwh=self._tally.battery_mwh,
            unknown_seconds=round(self._tally.unknown_hours * HOUR, 1),
            alarm=self.faults.gravest(now.monotonic),
            notes=self.answer.point.notes if self.answer and curve else (),
        )

    def _state_name(self, now: Instant) -> LinkState:
        sample = self.measured.trusted_sample(now)
        if sample is None:
            return "unknown" if self.measured.sample or self.measured.is_stale(now) else "starting"
        if self.faults.response.fault:
            return "not following"
        if self.faults.is_suspended or self._lacks_set_point(now):
            is_running = self._writing and not is_at_rest(self._limits, sample.battery_mw)
            return "not following" if is_running else "resting"
        return "steering" if self.answer else "starting"

    def _lacks_set_point(self, now: Instant) -> bool:
        """Whether control has failed to answer for this period, or has taken too long for the battery to go on."""
        is_late = self.answer is not None and now.monotonic - self._asked_at >= self._stale
        return self.curve is None and (is_late or "link-set-point" in self.faults.present(now.monotonic))

    @property
    def _reserved_mw(self) -> float:
        return self.answer.curve.limits.reserved_mw if self.answer else 0.0

    # Asking control.

    def _follow_control(self, now: Instant) -> None:
        """Ask for the period's set-point if that is not yet done, and take the answer if it has come."""
        set_points = self._set_points
        if (minutes := set_points.minutes) and minutes != self.measured.counter.minutes:
            self.measured.counter.change_length(minutes)
        question = set_points.question
        if question is None or not self._is_for_now(question):
            delivered = self._tally.battery_mwh
            drawn = delivered / self._limits.discharge_efficiency if delivered > 0 else delivered
            self._ask(self.faults.charge.soc * self._limits.capacity_mwh + drawn, now)
            self._asked_at = now.monotonic
        elif self.measured.correction_mwh:
            self._ask(question.opening_mwh + self.measured.correction_mwh, now)
        answer = set_points.answer
        if answer and answer.question == set_points.question and answer is not self.answer:
            if self._writing and (self.answer is None or self.answer.question != answer.question):
                self._books.add(FollowedSetPoint(now.unix, answer.question.opening_mwh))
            self.answer = answer
        if self.curve is None:
            failure = set_points.failure
            if failure and failure[0] == set_points.question:
                self.faults.see("link-set-point", failure[1], now.monotonic)
            elif now.monotonic - self._asked_at >= 4 * self._stale:
                self.faults.see("link-set-point", _SLOW_CONTROL, now.monotonic)

    def _ask(self, opening_mwh: float, now: Instant) -> None:
        opening_mwh = min(max(opening_mwh, 0.0), self._limits.capacity_mwh)
        self._set_points.ask(Question(self._tally.start, self._tally.end, opening_mwh), now)

    def _is_for_now(self, question: Question) -> bool:
        return (question.start, question.end) == (self._tally.start, self._tally.end)

    # Commanding.

    def _command_battery(self, now: Instant, sample: Sample, seconds: float) -> None:
        faults = self.faults
        curve = self.curve
        available_mw = self._set_points.available_share(now.unix) * self._limits.rated_mw
        permitted_mw = faults.permitted_mw(now.monotonic)
        command, expected = self._next_command(now, sample, min(available_mw, permitted_mw))
        # A controller that is sent the curve chooses the power itself. One under restrictions gets a set-point.
        is_free = available_mw >= self._limits.rated_mw and not (faults.is_suspended or faults.charge.jump)
        error = self._send(command, now, curve if is_free else None, expected if is_free else None)
        if not self._writing:
            return
        faults.judge_command(error, permitted_mw > 0, now.monotonic, seconds)
        needed_mw = curve.battery_for(mean_net_mw(curve, self._tally, sample)) if curve else 0.0
        needed_mw = min(max(needed_mw, -available_mw), available_mw)
        faults.judge_delivery(sample, needed_mw, now.monotonic, seconds)
        if now.monotonic - self._mode_read_at >= self._stale:
            self._mode_read_at = now.monotonic
            with suppress(DeviceError):  # A device that does not answer raises other alarms.
                if cause := self._plant.wrong_mode():
                    note = Note("A device is not set to obey the link. {cause}", {"cause": cause})
                    faults.see("link-mode", note, now.monotonic)

    def _next_command(self, now: Instant, sample: Sample, most_mw: float) -> tuple[PowerCommand, PowerRange | None]:
        """The command, and what a controller that follows the curve by itself may rightly do instead."""
        tally = self._tally
        curve = self.curve
        last = self.measured.command
        if most_mw == 0 and self.faults.readings_doubted:
            return at_rest(self._limits), None
        if curve is None:
            if self.answer is None or self._lacks_set_point(now):
                return at_rest(self._limits, sample), None
            # Control is at work on a new period. Meanwhile the battery goes on as it was.
            limits = self.faults.charge.narrow(self.answer.curve.limits.cut_to(most_mw))
            command = within_limits(limits, tally, sample, last.battery_mw, math.inf, self._stale)
            return command._replace(pv_ceiling_mw=min(command.pv_ceiling_mw, last.pv_ceiling_mw)), None
        curve = replace(curve, limits=self.faults.charge.narrow(curve.limits.cut_to(most_mw)))
        steered = steer(curve, tally, sample, last, self._stale, self._writing)
        if not self._plant.steers_itself:
            return steered, None
        fixed, responding = (
            within_limits(curve.limits, tally, sample, power, curve.most_net_mw, self._stale)
            for power in (curve.setpoint_mw, curve.battery_for(sample.net_mw))
        )
        powers = [command.battery_mw for command in (fixed, responding, steered)]
        return fixed, PowerRange(min(powers), max(powers))

    def _rest_blind(self, now: Instant, error: DeviceError) -> None:
        refusal = self._send(at_rest(self._limits), now)
        if refusal and not isinstance(refusal, CeilingError):
            note = Note(
                "The link has no readings, and rest could not be sent. The last command was {power:.3f} MW. {cause}",
                {"cause": str(error), "power": self.measured.command.battery_mw},
            )
        else:
            note = Note("The link has no fresh readings, so the battery is to rest. {cause}", {"cause": str(error)})
        self.faults.see("link-readings", note, now.monotonic)

    def _send(
        self,
        command: PowerCommand,
        now: Instant,
        curve: ResponseCurve | None = None,
        expected: PowerRange | None = None,
    ) -> DeviceError | None:
        """Send a command, unless in shadow mode. Gives the error if it, or only its PV ceiling, was not taken."""
        refusal = None
        try:
            if self._writing:
                self._plant.send(command, now, curve)
        except CeilingError as error:
            refusal = error
        except DeviceError as error:
            return error
        self.measured.take(command, now)
        if self._writing:
            self.faults.response.expect(expected or PowerRange(command.battery_mw, command.battery_mw))
        return refusal
