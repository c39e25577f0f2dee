"""`serve`: keeps Prefect's server and runner alive, and watches each site's gate closure itself."""

import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

from sunbid.common.errors import SettingsError, SunbidError
from sunbid.flows.api import IMPORT_SECONDS, check_api, configured_api, environment_for, hosted, start_server
from sunbid.flows.gate_watch import GateWatch, Warn
from sunbid.flows.timetable import Timetable
from sunbid.site import Site
from sunbid.system.workers import ONE_THREAD, Worker, worker_count

_LOOK_SECONDS = 2.0
_RESTART_SECONDS = 30.0


def serve(
    sites: Sequence[Site],
    timetables: Sequence[Timetable],
    port: int,
    workers: int | None,
    ready: Callable[[str | None], None],
    warn: Warn,
) -> None:
    """Runs until it is interrupted. `ready` gets the UI's address, or None for a configured server, once all is up."""
    address = None if configured_api() else f"http://127.0.0.1:{port}"
    environment = environment_for(address) if address else {}
    task = hosted("runner", "run_runner", list(timetables), worker_count(workers))
    watch = GateWatch(sites, workers, environment, warn)
    announced, next_start = False, 0.0
    with Worker() as server, Worker({**ONE_THREAD, **environment}, quiet=False) as runner:
        while True:
            server_down = address is not None and not server.alive
            if (server_down or not runner.alive) and time.monotonic() >= next_start:
                if announced:
                    warn(f"Prefect's {'server' if server_down else 'runner'} has stopped, and is started again.")
                try:
                    if server_down:
                        start_server(server, port)
                    _start_runner(runner, task)
                except SunbidError as error:
                    # Whoever starts the service can mend a setting at once. Anything else may pass, and bids are due.
                    if not announced and isinstance(error, SettingsError):
                        raise
                    warn(f"{error} It is tried again in {_RESTART_SECONDS:g} s.")
                else:
                    if not announced:
                        ready(address)
                    announced = True
                next_start = time.monotonic() + _RESTART_SECONDS
            watch.look(datetime.now(UTC))
            time.sleep(_LOOK_SECONDS)


def _start_runner(runner: Worker, task: Callable[[], None]) -> None:
    if not runner.alive:
        try:
            check_api(runner)
            runner.call(task, seconds=IMPORT_SECONDS)
        except SunbidError:
            runner.stop()
            raise
