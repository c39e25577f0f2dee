"""Counting the battery's energy into market periods, and saying what of each period can go into the books."""

from dataclasses import dataclass

from sunbid.battery.steering import HOUR, Sample, Tally
from sunbid.common.notes import Note
from sunbid.common.periods import local_day
from sunbid.devices.plant import Instant
from sunbid.services.running import midnight
from sunbid.site import Site
from sunbid.store.encoding import moment_at

_MOST_UNREAD = 0.02
"""A period's energy counts as measured only if readings cover all but this share of it."""
_METER_NOISE = 0.0025
"""A mean flow below this share of the battery's power is its meter's noise, and is written as zero."""
_CLOCK_STEP_SECONDS = 1.0
"""If the two clocks part by more than this between two steps, the time of day has been set."""
_LONGEST_GAP_SECONDS = 7 * 86_400
"""At most this much of a gap is booked as unknown, since a wrong clock can make one of years."""


@dataclass(frozen=True)
class PeriodRecord:
    """What the link has to say of one period."""

    start: float
    minutes: int
    readings: dict[str, float]
    """The period's readings, by their column in the plain layout. What was not measured is left out."""
    flow_mwh: float | None
    """The net discharge to book where there are no readings. None in shadow mode."""
    is_known: bool
    """False if the battery may have run unseen, so that `flow_mwh` is only an estimate."""
    note: Note | None


class PeriodCounter:
    """Energy is counted on the monotonic clock. The time of day only says which period it belongs to."""

    def __init__(self, site: Site, minutes: int, now: Instant) -> None:
        self._site = site
        self._counted_to = now
        self._previous: Tally | None = None
        self.minutes = minutes
        self.tally = self._period_at(now.unix)

    def change_length(self, minutes: int) -> None:
        self.minutes = minutes
        self.tally = self._period_at(self._counted_to.unix)

    def count(self, now: Instant, sample: Sample | None, commanded_mw: float, assumed_mw: float) -> list[Tally]:
        """Count the time up to `now`, and give the periods that have ended.

        Args:
            now: The end of the time to count.
            sample: The readings that stand for that time. None if there are no good ones.
            commanded_mw: The command that was in force.
            assumed_mw: The battery's most likely power, for want of readings.
        """
        since = self._counted_to.unix
        until = since + now.monotonic - self._counted_to.monotonic
        self._counted_to = now
        if abs(now.unix - until) <= _CLOCK_STEP_SECONDS:
            return self._add(since, now.unix, sample, commanded_mw, assumed_mw)
        ended = self._add(since, until, sample, commanded_mw, assumed_mw)
        if now.unix > until:
            return ended + self._add(until, now.unix, None, 0.0, 0.0)
        return ended + self._set_back(until, now.unix)

    def _add(
        self, since: float, until: float, sample: Sample | None, commanded_mw: float, assumed_mw: float
    ) -> list[Tally]:
        ended = []
        while until >= self.tally.end:
            self.tally.add(since, self.tally.end, sample, commanded_mw, assumed_mw)
            ended.append(self.tally)
            since = max(self.tally.end, until - _LONGEST_GAP_SECONDS)
            self._previous = self.tally
            self.tally = self._period_at(since)
        self.tally.add(since, max(since, until), sample, commanded_mw, assumed_mw)
        return ended

    def _set_back(self, was: float, now: float) -> list[Tally]:
        """Handle a clock that was set back. The time that comes twice fits no one period, so it counts as unknown."""
        left = self.tally
        _rewind(left, was, max(now, left.start))
        if now >= left.start:
            return []
        previous = self._previous
        if previous and previous.start <= now < previous.end:
            self.tally = previous
            _rewind(previous, previous.end, now)
        else:
            self.tally = self._period_at(now)
            self.tally.unknown_hours = self.tally.hours
        return [left]

    def _period_at(self, unix: float) -> Tally:
        first = midnight(self._site, local_day(moment_at(unix), self._site.timezone)).timestamp()
        length = 60 * self.minutes
        start = first + (unix - first) // length * length
        return Tally(start, start + length)


def _rewind(tally: Tally, was: float, now: float) -> None:
    """Take the repeated time's share of the energy off, or the battery would seem to be ahead and ease off."""
    share = (was - now) / max(was - tally.start, 1.0)
    tally.assumed_mwh -= share * tally.battery_mwh
    tally.commanded_mwh -= share * tally.commanded_mwh
    tally.unknown_hours += (was - now) / HOUR


def record_of(site: Site, tally: Tally, closing_soc: float | None, fault: Note | None) -> PeriodRecord:
    """A period as it goes into the books. `fault` is the latest that the period had."""
    is_known = tally.unknown_hours <= _MOST_UNREAD * tally.hours
    is_measured = is_known and tally.seen_hours >= (1 - _MOST_UNREAD) * tally.hours
    readings = _flows(site, tally) if is_measured else {}
    if is_known and closing_soc is not None:
        readings["stored_mwh"] = min(max(closing_soc, 0.0), 1.0) * site.battery.capacity_mwh
    # Where the flows are readings, the books can show the commands beside them. Otherwise the flow is all they have.
    flow_mwh = tally.commanded_mwh if is_measured else tally.battery_mwh
    return PeriodRecord(
        start=tally.start,
        minutes=round(tally.hours * 60),
        readings={column: round(mwh, 7) for column, mwh in readings.items()},
        flow_mwh=flow_mwh if site.link.write else None,
        is_known=is_known,
        note=fault,
    )


def _flows(site: Site, tally: Tally) -> dict[str, float]:
    """The energy of a period that was measured nearly throughout.

    Power that is sampled at a controller's meter is not what the market bills. So the grid meter becomes `export_mwh`
    and `import_mwh`, on which days are settled, only where the site says that it is the revenue meter.
    """
    metered = {}
    if site.pv:
        # The link reads the PV alone, but all of a site's `pv_mwh` must mean what `pv.meter_includes` says.
        included = {"battery": tally.discharge_mwh - tally.charge_mwh, "discharge": tally.discharge_mwh}
        metered["pv_mwh"] = max(tally.pv_mwh, 0.0) + included.get(site.pv.meter_includes or "", 0.0)
    if site.market.role == "consumer":
        metered["load_mwh"] = max(tally.pv_mwh - tally.net_mwh, 0.0)
    if site.link.billing_meter:
        metered |= {"export_mwh": tally.export_mwh, "import_mwh": tally.import_mwh}
    charge_mwh = tally.charge_mwh + max(-tally.assumed_mwh, 0.0)
    discharge_mwh = tally.discharge_mwh + max(tally.assumed_mwh, 0.0)
    noise_hours = _METER_NOISE * tally.hours
    return {
        "charge_mwh": charge_mwh if charge_mwh > noise_hours * site.battery.max_charge_mw else 0.0,
        "discharge_mwh": discharge_mwh if discharge_mwh > noise_hours * site.battery.max_discharge_mw else 0.0,
        **{column: mwh * tally.hours / tally.seen_hours for column, mwh in metered.items()},
    }
