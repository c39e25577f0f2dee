"""Asking control what each period needs. This only reads, so the battery runs on if the store takes no writes."""

import math
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sunbid.battery.steering import ResponseCurve
from sunbid.common.errors import SettingsError, describe
from sunbid.common.notes import Note
from sunbid.devices.plant import Instant
from sunbid.services.control import SetPoint, control_with_curve
from sunbid.services.data.sources import market_period
from sunbid.site import Site, load_site
from sunbid.store.database import peek_store, store_path
from sunbid.store.encoding import moment_at
from sunbid.store.outages import with_recorded_outages


class Question(NamedTuple):
    start: float
    """The period's start and end, as Unix times."""
    end: float
    opening_mwh: float


class Answer(NamedTuple):
    question: Question
    point: SetPoint
    curve: ResponseCurve


class SetPoints:
    """The fast loop calls `ask`, and reads the attributes. Another thread calls `work`.

    A question is answered again whenever the settings or the store change, so an outage, an override or a trade acts
    within seconds. If that fails, the earlier answer stands.
    """

    def __init__(self, site: Site) -> None:
        self.site = site
        """The present settings, but with `[link]` as it was at the start."""
        self.question: Question | None = None
        self.answer: Answer | None = None
        self.failure: tuple[Question, Note] | None = None
        self.minutes: int | None = None
        """The length of the market's period, once the store has told it."""
        self._recorded = site
        """The settings with the outages that were declared at the desk."""
        self._settings_stamp = file_stamp(site.path)
        self._worked_on: object = None
        self._retry_at = math.inf

    def ask(self, question: Question, now: Instant) -> None:
        self.question = question

    def available_share(self, unix: float) -> float:
        """The share of the battery's power that declared outages leave at this moment."""
        zone = ZoneInfo(self.site.timezone)
        share = 1.0
        for outage in {*self.site.outages, *self._recorded.outages}:
            start, end = (moment.replace(tzinfo=moment.tzinfo or zone) for moment in (outage.start, outage.end))
            if outage.part == "battery" and start.timestamp() <= unix < end.timestamp():
                share *= outage.available_share
        return share

    def work(self, now: Instant) -> None:
        question = self.question
        self._reload_settings()
        stores = [store_path(self.site)]
        if self.site.company:
            stores.append(self.site.company.with_name(stores[0].name))
        stamps = [file_stamp(store.with_name(store.name + log)) for store in stores for log in ("", "-wal")]
        task = question, self._settings_stamp, stamps
        if task == self._worked_on and now.monotonic < self._retry_at:
            return
        self._worked_on = task
        self._retry_at = math.inf
        try:
            self._read_store()
            if question:
                self._answer(question, now)
        except Exception as error:
            self._retry_at = now.monotonic + self.site.link.stale_seconds
            if question:
                cause = describe(error)
                note = Note("The link has no set-point, so the battery is to rest. {cause}", {"cause": cause})
                self.failure = question, note

    def _reload_settings(self) -> None:
        if (stamp := file_stamp(self.site.path)) != self._settings_stamp:
            self._settings_stamp = stamp
            with suppress(SettingsError):  # The file may be half edited.
                self.site = load_site(self.site.path).model_copy(update={"link": self.site.link})

    def _read_store(self) -> None:
        with peek_store(self.site) as store:
            self._recorded = with_recorded_outages(store, self.site)
            self.minutes = self.minutes or market_period(self.site, store)

    def _answer(self, question: Question, now: Instant) -> None:
        within_period = min(max(now.unix, question.start), question.end - 1)
        point, curve = control_with_curve(self.site, moment_at(within_period), question.opening_mwh)
        self.minutes = point.minutes
        self.answer = Answer(question, point, curve)
        self.failure = None


def file_stamp(path: Path) -> tuple[int, int] | None:
    """What changes when the file is written. An empty file counts as absent, since each reader of a store makes one."""
    try:
        found = path.stat()
    except OSError:
        return None
    return (found.st_mtime_ns, found.st_size) if found.st_size else None
