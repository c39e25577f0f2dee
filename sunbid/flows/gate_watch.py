"""The checks that `serve` makes around gate closure. They do not depend on Prefect's schedules working."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime, timedelta
from functools import partial
from pathlib import Path

from sunbid.common.errors import SunbidError, describe
from sunbid.common.notes import Note
from sunbid.common.periods import DAY
from sunbid.flows.api import IMPORT_SECONDS, hosted
from sunbid.flows.daily_runs import run_sites
from sunbid.flows.notify import notify, remind
from sunbid.flows.run_state import RunRequest, RunState
from sunbid.flows.timetable import day_before_gate, day_to_rescue
from sunbid.flows.wording import headline
from sunbid.services.bidding.bid_files import bids, main_file
from sunbid.services.running.clock import shown, tomorrow
from sunbid.services.settings.last_good import working_site
from sunbid.services.status import Status, status
from sunbid.site import Site
from sunbid.system.workers import Worker

Warn = Callable[[str], None]


class GateWatch:
    """Makes a bid that is missing, reminds of one that is not submitted, and tells of one that was missed."""

    def __init__(self, sites: Sequence[Site], workers: int | None, environment: Mapping[str, str], warn: Warn) -> None:
        self._sites = sites
        self._workers = workers
        self._environment = environment
        self._warn = warn
        self._done: set[tuple[str, Path, date]] = set()

    def look(self, now: datetime) -> None:
        """Does what is due, each thing once for a site and a day. Bids come first."""
        self._rescue(now)
        for site in self._sites:
            for duty in (self._remind, self._tell_of_missed_bid):
                try:
                    duty(site, now)
                except Exception as error:  # One site's fault must not end the service for all.
                    self._warn(f"{site.name}: {describe(error)}")

    def _is_first(self, duty: str, site: Site, day: date) -> bool:
        """True the first time that this duty is asked about for the site and the day."""
        first = (duty, site.path, day) not in self._done
        self._done.add((duty, site.path, day))
        return first

    def _rescue(self, now: datetime) -> None:
        missing = []
        for site in self._sites:
            day = day_to_rescue(site, now)
            if day and self._is_first("rescue", site, day) and not _has_bid(_status(site, now)):
                self._warn(f"{site.name}: the scheduled runs have made no plan for {day}, so it is made now.")
                missing.append((site, RunRequest(site.path, day)))
        states = run_sites([request for _, request in missing], workers=self._workers, environment=self._environment)
        for (site, _), state in zip(missing, states, strict=True):
            self._warn(". ".join([headline(site, state), *filter(None, [state.error])]))

    def _remind(self, site: Site, now: datetime) -> None:
        day = day_before_gate(site, now, site.notify.telegram.reminder_minutes)
        if day and bids(site) and self._is_first("remind", site, day):
            site = _reloaded(site)
            found = _status(site, now)
            if found and found.submitted:
                return
            for note in remind(site, day, _has_bid(found)):
                self._warn(f"{site.name}: {note}")

    def _tell_of_missed_bid(self, site: Site, now: datetime) -> None:
        """Raise the alarm if the last gate closed with no bid, even if that was before the service started."""
        day = tomorrow(site, now)
        closed_today = now >= site.gate_closure(day)
        if not closed_today:
            day -= DAY
        if not bids(site) or site.schedule.bid == () or not self._is_first("missed", site, day):
            return
        gate = site.gate_closure(day)
        found = _status(site, gate - timedelta(seconds=1))
        if _has_bid(found) or (found is None and main_file(site, day).is_file()):
            return
        # A site that has never had a bid did not miss yesterday's.
        if not closed_today and not any(main_file(site, day - DAY * back).is_file() for back in range(1, 366)):
            return
        values: dict[str, str | int | float] = {"day": str(day), "gate": shown(site, gate)}
        alarm = Note("No bid was made for {day} before its gate closed at {gate}.", values)
        with Worker(self._environment) as worker:
            request = RunRequest(site.path, day)
            state = RunState().alarmed(alarm)
            state = notify(_reloaded(site), request, state, partial(_send_to_block, worker))
        for note in state.notes:
            self._warn(f"{site.name}: {note}")


def _reloaded(site: Site) -> Site:
    """The settings as they are now, so that a chat that was added since the start is told too."""
    try:
        return working_site(site.path)[0]
    except SunbidError:
        return site


def _status(site: Site, now: datetime) -> Status | None:
    try:
        return status(site, now)
    except Exception:  # Whatever keeps the store from being read, a run makes the best of it.
        return None


def _has_bid(found: Status | None) -> bool:
    return found is not None and found.state == "ready"


def _send_to_block(worker: Worker, name: str, subject: str, body: str) -> None:
    worker.call(hosted("client", "send_to_block", name, subject, body), seconds=IMPORT_SECONDS)
