"""Running the link on the real clock: the fast loop in this thread, and all that may be slow in others."""

import hashlib
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout
from pydantic import TypeAdapter

from sunbid.common.errors import SettingsError, StoreError, SunbidError, describe, missing_extra
from sunbid.common.notes import Note
from sunbid.devices.commissioning import TIMER_UNPROVEN, Commissioned, CommissioningCheck
from sunbid.devices.plant import DeviceError, Instant, Plant
from sunbid.devices.table import load_table
from sunbid.screening.sun import solar_time
from sunbid.services.alarms import set_alarm, set_alarms
from sunbid.services.ingest import import_inbox
from sunbid.services.link.books import LinkBooks
from sunbid.services.link.loop import LinkLoop
from sunbid.services.link.measurement import RESTARTED
from sunbid.services.link.set_points import SetPoints, file_stamp
from sunbid.services.link.state import BatteryNow, battery_now, keep_state
from sunbid.site import Site
from sunbid.system.files import write_whole
from sunbid.system.workers import ONE_THREAD, Worker

_POLL_SECONDS = 0.2
_STATE_SECONDS = 5.0
_INBOX_SECONDS = 20.0
_IMPORT_SECONDS = 600.0
_LAST_ROUND_SECONDS = 10.0
_TWILIGHT_SINE = 0.05
"""With the sun lower than three degrees, PV inverters may be asleep."""

_log = logging.getLogger("sunbid.link")


def need_link_extra() -> None:
    if not (find_spec("pymodbus") and find_spec("paho")):
        raise missing_extra("`sunbid link`", "link")


def run_link(site: Site, stop: threading.Event, show: Callable[[BatteryNow], None]) -> bool:
    """Steer until `stop` is set. False if the battery could not be put to rest at the end.

    Devices that have not passed the commissioning check with their present settings take its short form first.
    `show` is called often with the latest state, from a thread of its own.
    """
    with _only_link(site):
        try:
            with closing(_plant_of(site)) as plant:
                return _steer(site, plant, _is_seen_to_revert(site, plant, stop), stop, show)
        except Exception as error:
            note = Note("The link has given up. {cause}", {"cause": describe(error)})
            with suppress(StoreError):
                keep_state(site, replace(battery_now(site, datetime.now(UTC)), state="stopped", alarm=note))
            set_alarm(site, "link", note, datetime.now(UTC))
            raise


def check_link(site: Site, stop: threading.Event) -> Commissioned:
    """The whole commissioning check, with the revert timer."""
    if not site.link.write:
        raise SettingsError(f"{site.path}: the check sends a command, so it needs write = true in [link].")
    with _only_link(site), closing(_plant_of(site)) as plant:
        return _commission(site, plant, stop, with_timer=True)


def is_dark(site: Site, now: float) -> bool:
    if site.pv is None:
        return False
    return bool(solar_time(np.array([int(now)]), site.pv.latitude, site.pv.longitude).sine[0] < _TWILIGHT_SINE)


class Reporter:
    """Carries the fast loop's latest state and faults to their files. The loop calls `take`, and a thread `work`."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._alarms: dict[str, Note | None] = {}
        self._kept_news: object = None
        self._kept_at = -math.inf
        self.state = BatteryNow("starting")

    def take_over(self, now: Instant) -> BatteryNow:
        """The state that the last link left. If that link was killed, an alarm is raised and at once ended."""
        moment = datetime.fromtimestamp(now.unix, UTC)
        before = battery_now(self._site, moment)
        if before.writing and before.state != "stopped":
            set_alarm(self._site, "link-restart", RESTARTED, moment)
            set_alarm(self._site, "link-restart", None, moment)
        return before

    def take(self, link: LinkLoop, now: Instant) -> None:
        self._alarms = {"link": None, **link.faults.alarms(now.monotonic)}
        self.state = link.state(now)

    def take_last(self, state: BatteryNow) -> None:
        self._alarms = {**self._alarms, "link": state.alarm}
        self.state = state

    def work(self, now: Instant) -> None:
        state, alarms = self.state, self._alarms
        news = state.state, state.period_start, round(state.command_mw or 0.0, 1), alarms
        is_recent = now.monotonic - self._kept_at < min(_STATE_SECONDS, self._site.link.stale_seconds)
        if state.updated_at is None or (is_recent and news == self._kept_news):
            return
        self._kept_news = news
        self._kept_at = now.monotonic
        with suppress(StoreError):  # A full disk stops the store too, and that raises an alarm.
            keep_state(self._site, state)
        set_alarms(self._site, alarms, datetime.fromtimestamp(now.unix, UTC))


def _steer(site: Site, plant: Plant, reverts: bool, stop: threading.Event, show: Callable[[BatteryNow], None]) -> bool:
    set_points = SetPoints(site)
    books = LinkBooks(lambda: set_points.site)
    reporter = Reporter(site)
    link = LinkLoop(site, plant, set_points, books, reverts, Instant.now())
    link.measured.resume(reporter.take_over(Instant.now()), Instant.now())
    with ExitStack() as beside:
        beside.enter_context(_repeating(books.work, _POLL_SECONDS, finish=True))
        beside.enter_context(_repeating(set_points.work, _POLL_SECONDS))
        importer = Worker(ONE_THREAD)
        beside.callback(importer.close, 0)
        beside.enter_context(_repeating(_InboxReader(set_points, importer).work, _INBOX_SECONDS))
        beside.enter_context(_repeating(lambda _: show(reporter.state), _POLL_SECONDS))
        beside.enter_context(_repeating(reporter.work, _POLL_SECONDS, finish=True))
        try:
            while not stop.is_set():
                began = Instant.now()
                link.step(began)
                reporter.take(link, Instant.now())
                stop.wait(site.link.step_seconds - (time.monotonic() - began.monotonic))
        finally:
            failure = _put_to_rest(site, link)
            reporter.take_last(link.close(Instant.now(), failure))
    return failure is None


def _put_to_rest(site: Site, link: LinkLoop) -> Note | None:
    """Command rest until the battery is measured at rest. After `stale_seconds`, give up and say what is wrong."""
    deadline = time.monotonic() + site.link.stale_seconds
    while (failure := link.rest(Instant.now())) and time.monotonic() < deadline:
        time.sleep(min(site.link.step_seconds, 1.0))
    return failure


@contextmanager
def _repeating(work: Callable[[Instant], None], seconds: float, finish: bool = False) -> Iterator[None]:
    """Call `work` every so many seconds from a thread. With `finish`, a last call is made and briefly waited for."""
    stop = threading.Event()

    def repeat() -> None:
        is_over = False
        while not is_over:
            is_over = stop.wait(seconds)
            try:
                if finish or not is_over:
                    work(Instant.now())
            except Exception:
                _log.exception("A task beside the link failed, and is tried again.")

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(_LAST_ROUND_SECONDS if finish else 0)


class _InboxReader:
    """Imports the inbox when it has changed. That runs in another process, since a slow file would hold up threads."""

    def __init__(self, set_points: SetPoints, worker: Worker) -> None:
        self._set_points = set_points
        self._worker = worker
        self._imported: dict[Path, tuple[int, int] | None] = {}

    def work(self, now: Instant) -> None:
        site = self._set_points.site
        try:
            files = {path: file_stamp(path) for path in site.folder.glob("inbox/**/*")}
            if files != self._imported:
                self._imported = files
                imported = self._worker.call(partial(import_inbox, site, datetime.now(UTC)), seconds=_IMPORT_SECONDS)
                for cause in imported.refused:
                    _log.warning("%s: a file of the inbox is left out. %s", site.name, cause)
        except (OSError, SunbidError) as error:
            _log.warning("%s: the link could not read the inbox. %s", site.name, describe(error))
        finally:
            self._worker.stop()


@contextmanager
def _only_link(site: Site) -> Iterator[None]:
    """Raises unless this is the site's only link, and has devices to talk to."""
    need_link_extra()
    if not (site.link.modbus or site.link.mqtt):
        raise SettingsError(
            f"{site.path}: no device is named. Add [[link.modbus]] or [link.mqtt], or try --simulate --day DAY."
        )
    with ExitStack() as held:
        try:
            held.enter_context(FileLock(site.folder / ".link.lock").acquire(0))
        except Timeout:
            raise StoreError(f"{site.folder}: another link is running on this site. Stop it first.") from None
        except OSError:
            pass  # A folder that cannot be written must not leave the battery on its last command.
        yield


def _plant_of(site: Site) -> Plant:
    if site.link.mqtt:
        from sunbid.devices.mqtt import MqttPlant

        return MqttPlant(site, site.link.mqtt)
    from sunbid.devices.modbus import ModbusPlant

    return ModbusPlant(site, partial(is_dark, site))


@dataclass(frozen=True)
class _CheckRecord:
    """A commissioning check that was passed."""

    fingerprint: str
    """A digest of the device settings and register tables that it has tested."""
    reverts: bool


def _is_seen_to_revert(site: Site, plant: Plant, stop: threading.Event) -> bool:
    """What the commissioning check found of the revert timer. Devices that have not passed it take it now."""
    if not site.link.write:
        return False
    try:
        record = TypeAdapter(_CheckRecord).validate_json(_record_file(site).read_bytes())
    except (OSError, ValueError):
        record = _CheckRecord("", reverts=False)
    if record.fingerprint != _fingerprint(site):
        _commission(site, plant, stop, with_timer=False)
    elif record.reverts:
        return True
    _log.warning("%s: %s", site.name, TIMER_UNPROVEN)
    return False


def _commission(site: Site, plant: Plant, stop: threading.Event, with_timer: bool) -> Commissioned:
    def wait(seconds: float) -> Instant:
        if seconds and stop.wait(seconds):
            raise DeviceError("The commissioning check was interrupted.")
        return Instant.now()

    with suppress(OSError):
        _record_file(site).unlink()
    result = CommissioningCheck(site, plant, wait).run(with_timer)
    record = _CheckRecord(_fingerprint(site), result.reverts)
    with suppress(StoreError):  # Then the check is taken again at the next start.
        write_whole(_record_file(site), TypeAdapter(_CheckRecord).dump_json(record))
    return result


def _record_file(site: Site) -> Path:
    return site.folder / ".link-checked"


def _fingerprint(site: Site) -> str:
    parts = [site.link.model_dump_json(include={"modbus", "mqtt", "revert_seconds"})]
    parts += [load_table(device.table, site.folder).model_dump_json() for device in site.link.modbus]
    return hashlib.sha256("".join(parts).encode()).hexdigest()
