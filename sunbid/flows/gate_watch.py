"""The checks that `serve` makes before gate closure. They do not depend on Prefect working."""

import logging
from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta
from pathlib import Path

from sunbid.common.errors import SunbidError, describe
from sunbid.common.notes import Note
from sunbid.flows.daily_runs import run_sites
from sunbid.flows.notify import remind
from sunbid.flows.run_state import RunRequest
from sunbid.flows.timetable import day_before_gate, day_to_rescue
from sunbid.flows.wording import headline
from sunbid.services.bidding.bid_files import bids, main_file
from sunbid.services.status import status
from sunbid.site import Site
from sunbid.store.database import peek_store
from sunbid.store.plans import plan_versions

_BETWEEN_RESCUES = timedelta(seconds=20)
_WITHOUT_PREFECT = Note("Prefect was not running, so the service made this bid itself.", warning=False)

_log = logging.getLogger("sunbid.service")


class GateWatch:
    """Makes a bid that is missing, and reminds of one that is not submitted."""

    def __init__(self, workers: int | None = None) -> None:
        self._workers = workers
        self._last_checked: dict[tuple[Path, date], datetime] = {}
        self._tried: set[tuple[Path, date]] = set()
        self._reminded: set[tuple[Path, date]] = set()

    def look(self, sites: Sequence[Site], now: datetime, environment: Mapping[str, str] | None = None) -> None:
        """Does what is due. Bids come first. `environment` leads to Prefect's API, and is None while that is down."""
        sites = [site for site in sites if not site.retired]
        try:
            self._rescue(sites, now, environment)
        except Exception as error:  # Nothing may end the service.
            _log.error("The rescue of a bid failed: %s", describe(error))
        for site in sites:
            try:
                self._remind(site, now)
            except Exception as error:
                _log.error("%s: the reminder failed: %s", site.name, describe(error))

    def _rescue(self, sites: Sequence[Site], now: datetime, environment: Mapping[str, str] | None) -> None:
        """Make the bids that are missing. One that fails is tried again, until the gate closes."""
        missing = [(site, day) for site in sites if (day := self._day_without_bid(site, now))]
        requests = []
        for site, day in missing:
            _log.warning("%s: there is no plan for %s, so it is made now.", site.name, day)
            requests.append(RunRequest(site.path, day, repeat=(site.path, day) in self._tried))
            self._tried.add((site.path, day))
        without_prefect = _WITHOUT_PREFECT if environment is None else None
        states = run_sites(requests, workers=self._workers, environment=environment, without_prefect=without_prefect)
        for (site, _), state in zip(missing, states, strict=True):
            level = logging.ERROR if state.error else logging.INFO
            _log.log(level, "%s. %s", headline(site, state), state.error or "")

    def _day_without_bid(self, site: Site, now: datetime) -> date | None:
        day = day_to_rescue(site, now)
        if day is None:
            return None
        checked = self._last_checked.get((site.path, day))
        if checked and timedelta(0) <= now - checked < _BETWEEN_RESCUES:
            return None
        self._last_checked[site.path, day] = now
        return None if _has_bid(site, day, now) else day

    def _remind(self, site: Site, now: datetime) -> None:
        day = day_before_gate(site, now, site.notify.telegram.reminder_minutes)
        if day is None or not bids(site) or (site.path, day) in self._reminded:
            return
        self._reminded.add((site.path, day))
        if not _is_marked(site, day):
            for note in remind(site, day, _has_bid(site, day, now)):
                _log.warning("%s: %s", site.name, note)


def _has_bid(site: Site, day: date, now: datetime) -> bool:
    try:
        return status(site, now).state == "ready"
    except Exception:  # A run can make a bid without the store, and then only its file shows it.
        return main_file(site, day).is_file()


def _is_marked(site: Site, day: date) -> bool:
    """Whether a person has said that a version was submitted, or that none will be."""
    try:
        with peek_store(site) as store:
            return any(head.submitted or head.not_entered for head in plan_versions(store, day, day))
    except SunbidError:
        return False
