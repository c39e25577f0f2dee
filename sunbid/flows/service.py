"""`serve`: keeps Prefect's server and runner alive, watches each site's gate closure, and sends the alarms.

The gate is watched in the main thread and Prefect is kept in another, so a bid never waits for Prefect.
"""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from typing import Self

import httpx

from sunbid.common.errors import SettingsError, SunbidError, describe
from sunbid.common.notes import Note
from sunbid.flows.alarm_sender import sending_alarms
from sunbid.flows.gate_watch import GateWatch
from sunbid.flows.prefect_api import (
    IMPORT_SECONDS,
    PrefectError,
    check_api,
    configured_api,
    environment_for,
    hosted,
    start_server,
)
from sunbid.flows.timetable import Timetable, timetable
from sunbid.services.alarms import set_alarm
from sunbid.site import Site
from sunbid.system.workers import ONE_THREAD, Worker, worker_count

Ready = Callable[[str | None, Sequence[Timetable]], None]
"""Takes the address of Prefect's page, or None for a configured server, and the timetables that are served."""

_LOOK_SECONDS = 2.0
_REREAD_SECONDS = 30.0
_PROBE_SECONDS = 10.0
_HUNG_SECONDS = 45.0
"""A server that has given no answer for so long is taken to hang."""
_RESTART_SECONDS = 30.0

_log = logging.getLogger("sunbid.service")


def serve(read_sites: Callable[[], dict[str, Site]], port: int, workers: int | None, ready: Ready) -> None:
    """Runs until it is interrupted. `read_sites` gives the sites by name, as their settings are at that moment."""
    watch = GateWatch(workers)
    sites = read_sites()
    watch.look(list(sites.values()), datetime.now(UTC))  # A bid that is due comes before Prefect gets the processor.
    with PrefectKeeper(sites, port, workers, ready) as prefect, ExitStack() as alarms:
        alarms.enter_context(sending_alarms(list(sites.values()), prefect.send_to_block))
        read_at = time.monotonic()
        while prefect.refusal is None:
            time.sleep(_LOOK_SECONDS)
            if time.monotonic() - read_at > _REREAD_SECONDS:
                read_at = time.monotonic()
                earlier = sites
                sites = prefect.sites = read_sites()
                if sites.keys() != earlier.keys():
                    alarms.close()
                    alarms.enter_context(sending_alarms(list(sites.values()), prefect.send_to_block))
            watch.look(list(sites.values()), datetime.now(UTC), prefect.environment if prefect.is_up else None)
        raise prefect.refusal


class PrefectKeeper:
    """Starts Prefect's server and runner from a thread, and starts them again if they stop or hang.

    While Prefect is down, each site has the alarm `prefect`. A configured server is watched, but is not ours to start.
    """

    def __init__(self, sites: dict[str, Site], port: int, workers: int | None, ready: Ready) -> None:
        self.sites = sites
        """The sites by name. If the caller replaces them, the runner takes up any change in their timetables."""
        self.is_up = False
        self.refusal: SettingsError | None = None
        """A wrong setting that was met at the start, when whoever starts the service can mend it at once."""
        self._port = port
        self._address = None if configured_api() else f"http://127.0.0.1:{port}"
        self.environment = environment_for(self._address) if self._address else {}
        self._runs_at_once = worker_count(workers)
        self._ready: Ready | None = ready
        self._served: list[Timetable] = []
        self._answered_at = 0.0
        self._server = Worker()
        self._runner = Worker({**ONE_THREAD, **self.environment}, quiet=False)
        self._client = Worker(self.environment)
        self._using_client = threading.Lock()
        self._stopping = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._keep, daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stopping.set()
        # The runner goes first, because it needs the server to pause its schedules.
        for worker in (self._runner, self._client, self._server):
            worker.close()

    def send_to_block(self, name: str, subject: str, body: str) -> None:
        if not self.is_up:
            raise SunbidError(f"{name}: a block needs Prefect.")
        with self._using_client:
            self._client.call(hosted("client", "send_to_block", name, subject, body), seconds=IMPORT_SECONDS)

    def _keep(self) -> None:
        with suppress(KeyboardInterrupt):  # A worker that was closed says so when it is called.
            while not self._stopping.is_set() and self.refusal is None:
                pause = _PROBE_SECONDS
                try:
                    if self.is_up:
                        self._check()
                    self._start_what_is_down()
                except Exception as error:
                    pause = 0 if self.is_up else _RESTART_SECONDS
                    self._went_down(error)
                self._stopping.wait(pause)

    def _check(self) -> None:
        """Raises if the server or the runner has stopped, or if the server hangs. A hung one is killed."""
        if self._address and not self._server.alive:
            raise PrefectError("Prefect's server has stopped.")
        if self._answers():
            self._answered_at = time.monotonic()
        elif time.monotonic() - self._answered_at > _HUNG_SECONDS:
            self._server.stop(grace_seconds=1)
            self._runner.stop(grace_seconds=1)
            raise PrefectError(f"Prefect's server has not answered for {_HUNG_SECONDS:g} s.")
        if self._served and not self._runner.alive:
            raise PrefectError("Prefect's runner has stopped.")

    def _answers(self) -> bool:
        try:
            if self._address:  # This route also asks the server's database.
                return httpx.get(f"{self._address}/api/ready", timeout=_PROBE_SECONDS, trust_env=False).is_success
            with self._using_client:  # Only Prefect's own client knows the keys and certificates of another's server.
                check_api(self._client)
        except (httpx.HTTPError, PrefectError):
            return False
        return True

    def _start_what_is_down(self) -> None:
        timetables = [timetable(site, name) for name, site in self.sites.items()]
        if self._address and self._server.alive and not self.is_up and not self._answers():
            self._server.stop(grace_seconds=1)
        if self._address and not self._server.alive:
            start_server(self._server, self._port)
        if self._runner.alive and timetables != self._served:
            _log.info("The sites or their schedules have changed, so Prefect's runner starts again.")
            self._runner.stop()
        if timetables and not self._runner.alive:
            self._start_runner(timetables)
        self._served = timetables
        if not self.is_up:
            self.is_up = True
            self._answered_at = time.monotonic()
        self._set_alarm(None)
        if self._ready:
            self._ready(self._address, timetables)
            self._ready = None

    def _start_runner(self, timetables: list[Timetable]) -> None:
        try:
            check_api(self._runner)
            self._runner.call(hosted("runner", "run_runner", timetables, self._runs_at_once), seconds=IMPORT_SECONDS)
        except SunbidError:
            self._runner.stop()
            raise

    def _went_down(self, error: Exception) -> None:
        self.is_up = False
        if self._ready and isinstance(error, SettingsError):
            self.refusal = error
        elif not self._stopping.is_set():
            _log.error("%s It is started again.", describe(error))
            note = Note(
                "The scheduled runs have stopped, and are being started again. {cause}", {"cause": describe(error)}
            )
            self._set_alarm(note)

    def _set_alarm(self, note: Note | None) -> None:
        for site in self.sites.values():
            set_alarm(site, "prefect", note, datetime.now(UTC))
