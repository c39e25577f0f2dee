"""Running the link to the battery on the clock."""

import hashlib
import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from sunbid.battery.steering import OperatingLimits, Sample
from sunbid.common.errors import SettingsError, StoreError, SunbidError, missing_extra
from sunbid.common.notes import Note
from sunbid.devices.commissioning import Commissioned, commission
from sunbid.devices.plant import DeviceError, Plant
from sunbid.devices.table import load_table
from sunbid.screening.sun import solar_time
from sunbid.services.data.sources import market_period
from sunbid.services.link.books import LinkBooks
from sunbid.services.link.loop import Alarm, LinkLoop
from sunbid.services.link.state import BatteryNow, battery_now, keep_state
from sunbid.services.running.guard import cause_of
from sunbid.site import Site, load_site
from sunbid.store.database import peek_store
from sunbid.system.files import write_whole

_STATE_SECONDS = 5.0
_TWILIGHT_SINE = 0.05
"""With the sun lower than three degrees, PV inverters may be asleep."""
NO_TIMER = Note("The battery has no revert timer that sunbid knows of. If the link dies, its last command may stand.")


def need_link_extra() -> None:
    if not (find_spec("pymodbus") and find_spec("paho")):
        raise missing_extra("`sunbid link`", "link")


def run_link(site: Site, stop: threading.Event, alarm: Alarm, show: Callable[[BatteryNow], None]) -> bool:
    """Steer until `stop` is set. False if the battery could not be put to rest at the end.

    Devices that have not passed the commissioning check with their present settings take it first.
    """
    with _linked(site, alarm) as (link, plant):
        told = False
        try:
            if site.link.write and not _is_commissioned(site):
                for note in _commission(site, link, plant, stop).notes:
                    alarm(note)
            _loop(site, link, stop, show)
        except SunbidError as error:
            alarm(Note("The link has given up. {cause}", {"cause": cause_of(error)}))
            told = True
            raise
        finally:
            rested = link.stop(time.time(), alarm=not told)
            _keep_state(site, link.state(time.time(), stopped=True))
    return rested


def check_link(site: Site, stop: threading.Event, alarm: Alarm) -> Commissioned:
    """The commissioning check alone."""
    if not site.link.write:
        raise SettingsError(f"{site.path}: the check sends a command, so it needs write = true in [link].")
    with _linked(site, alarm) as (link, plant):
        try:
            return _commission(site, link, plant, stop)
        finally:
            link.stop(time.time(), alarm=False)
            _keep_state(site, link.state(time.time(), stopped=True))


def is_dark(site: Site, now: float) -> bool:
    if site.pv is None:
        return False
    return bool(solar_time(np.array([int(now)]), site.pv.latitude, site.pv.longitude).sine[0] < _TWILIGHT_SINE)


@contextmanager
def _linked(site: Site, alarm: Alarm) -> Iterator[tuple[LinkLoop, Plant]]:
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
        except OSError as error:
            raise StoreError(f"{site.folder}: cannot be written: {error.strerror}.") from None
        with peek_store(site) as store:
            minutes = market_period(site, store)
        worker = held.enter_context(ThreadPoolExecutor(1))
        plant = held.enter_context(closing(_plant_of(site)))
        link = LinkLoop(site, plant, LinkBooks(_rereading(site)), worker, alarm, minutes)
        link.begin(time.time(), battery_now(site, datetime.now(UTC)))
        yield link, plant


def _plant_of(site: Site) -> Plant:
    if site.link.mqtt:
        from sunbid.devices.mqtt import MqttPlant

        return MqttPlant(site, site.link.mqtt)
    from sunbid.devices.modbus import ModbusPlant

    return ModbusPlant(site, partial(is_dark, site))


def _rereading(site: Site) -> Callable[[], Site]:
    """Control obeys the present settings, such as a new outage. `[link]` stays as it was at the start."""

    def present() -> Site:
        nonlocal site
        with suppress(SettingsError):  # The file may be half edited.
            site = load_site(site.path).model_copy(update={"link": site.link})
        return site

    return present


def _loop(site: Site, link: LinkLoop, stop: threading.Event, show: Callable[[BatteryNow], None]) -> None:
    kept_at = -math.inf
    kept_state = None
    while not stop.is_set():
        began = time.monotonic()
        link.step(time.time())
        state = link.state(time.time())
        if state.state != kept_state or began - kept_at >= min(_STATE_SECONDS, site.link.stale_seconds):
            _keep_state(site, state)
            kept_at = began
            kept_state = state.state
        show(state)
        stop.wait(site.link.step_seconds - (time.monotonic() - began))


def _keep_state(site: Site, state: BatteryNow) -> None:
    with suppress(StoreError):  # A full disk stops the store too, and that raises the alarm.
        keep_state(site, state)


def _commission(site: Site, link: LinkLoop, plant: Plant, stop: threading.Event) -> Commissioned:
    settings = site.link

    def hold(battery_mw: float) -> Sample:
        link.hold(time.time(), battery_mw)
        if stop.wait(settings.step_seconds):
            raise DeviceError("The commissioning check was interrupted.")
        return link.look(time.time())

    with suppress(OSError):
        _check_record(site).unlink()
    # The first readings may be on their way.
    for _ in range(math.ceil(settings.stale_seconds / settings.step_seconds)):
        with suppress(DeviceError):
            plant.read(time.time())
            break
        stop.wait(settings.step_seconds)
    result = commission(hold, OperatingLimits.of(site), math.ceil(2 * settings.stale_seconds / settings.step_seconds))
    link.hold(time.time(), 0.0)
    write_whole(_check_record(site), _fingerprint(site))
    return replace(result, notes=() if plant.reverts else (NO_TIMER,))


def _is_commissioned(site: Site) -> bool:
    with suppress(OSError):
        return _check_record(site).read_bytes() == _fingerprint(site)
    return False


def _check_record(site: Site) -> Path:
    return site.folder / ".link-checked"


def _fingerprint(site: Site) -> bytes:
    """A digest of the device settings and register tables that the commissioning check has tested."""
    parts = [site.link.model_dump_json(include={"modbus", "mqtt"})]
    parts += [load_table(device.table, site.folder).model_dump_json() for device in site.link.modbus]
    return hashlib.sha256("".join(parts).encode()).hexdigest().encode()
