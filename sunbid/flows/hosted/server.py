"""Prefect's server, on loopback.

Prefect would start its temporary server as a process that outlives a run that is killed. In a worker, it does not.
"""

import socket
from pathlib import Path

import uvicorn
from filelock import FileLock
from prefect.settings import get_current_settings

from sunbid.common.errors import SettingsError, SunbidError
from sunbid.system.workers import reset_watchdog, return_early

_HOST = "127.0.0.1"


class _Server(uvicorn.Server):
    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        # Two first starts at once would both build the database.
        with FileLock(Path(get_current_settings().home) / "sunbid-start.lock"):
            await super().startup(sockets)
        if self.started and sockets:
            return_early(f"http://{_HOST}:{sockets[0].getsockname()[1]}")


def run_server(port: int | None) -> None:
    """Start the server, give the parent its address, and serve until SIGTERM. With no port, it is a temporary one."""
    settings = get_current_settings()
    if port is None and not settings.server.ephemeral.enabled:
        raise SunbidError("no API is configured, and PREFECT_SERVER_EPHEMERAL_ENABLED is false")
    reset_watchdog(max(settings.server.ephemeral.startup_timeout_seconds, 0.1) if port is None else 600)
    try:
        listener = socket.create_server((_HOST, port or 0))
    except OSError:
        raise SettingsError(
            f"--port: {port} is taken. Give another, or set PREFECT_API_URL to use that server."
        ) from None

    from prefect.server.api.server import create_app  # Slow, so it is under the clock set above.
    from prefect.settings import PREFECT_SERVER_UI_API_URL, PREFECT_SERVER_UI_ENABLED, temporary_settings

    # A relative address keeps the UI working through a tunnel or a proxy.
    with temporary_settings({PREFECT_SERVER_UI_ENABLED: port is not None, PREFECT_SERVER_UI_API_URL: "/api"}):
        app = create_app(ephemeral=port is None, final=True)
        server = _Server(uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=5))
        server.run([listener])
    if not server.started:
        raise SunbidError(f"its database in {settings.home} cannot be opened or brought up to date")
