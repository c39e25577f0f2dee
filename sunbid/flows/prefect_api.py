"""Finding or starting a Prefect API, without importing Prefect into this process."""

import contextlib
import importlib
import os
import re
import tomllib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from sunbid.common.errors import SettingsError, SunbidError
from sunbid.system.workers import Worker

DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
    # Prefect's own 20 s is too short for a first start on a small machine.
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120",
    # Prefect would keep every run for ever. These are 30 days.
    "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs",
    "PREFECT_SERVER_SERVICES_DB_VACUUM_RETENTION_PERIOD": "2592000",
}
"""Prefect's settings, unless the environment has them: above all, it does not call home."""

IMPORT_SECONDS = 120.0
"""How long a worker may take to load Prefect and sunbid, on a busy machine with no compiled bytecode."""


class PrefectError(SunbidError):
    """Prefect cannot start, or its API does not answer."""


def hosted(module: str, function: str, /, *arguments: object, **named: object) -> partial[Any]:
    """A job that calls a function of `sunbid.flows.hosted`, which is imported only where the job runs."""
    return partial(_call, f"{__package__}.hosted.{module}", function, *arguments, **named)


def _call(module: str, function: str, /, *arguments: object, **named: object) -> Any:
    return getattr(importlib.import_module(module), function)(*arguments, **named)


def configured_api() -> str | None:
    """The API's address from where Prefect looks for it, and in its order."""
    if "PREFECT_API_URL" in os.environ:
        return os.environ["PREFECT_API_URL"] or None
    with contextlib.suppress(OSError, ValueError):
        settings = Path(".env").read_text("utf-8-sig", errors="replace")
        if found := re.search(r"""(?m)^(?:export )?PREFECT_API_URL *= *["']?([^\s"']+)""", settings):
            return found[1]
    home = os.environ.get("PREFECT_HOME") or "~/.prefect"
    profiles = os.environ.get("PREFECT_PROFILES_PATH") or f"{home}/profiles.toml"
    profile = os.environ.get("PREFECT_PROFILE") or _text_in(profiles, "active") or ""
    return (
        _text_in("prefect.toml", "api", "url")
        or _text_in("pyproject.toml", "tool", "prefect", "api", "url")
        or _text_in(profiles, "profiles", profile, "PREFECT_API_URL")
    )


def _text_in(file: str, *keys: str) -> str | None:
    try:
        value: Any = tomllib.loads(Path(file).expanduser().read_text("utf-8"))
        for key in keys:
            value = value[key]
    except (OSError, ValueError, LookupError, TypeError, RuntimeError):
        return None
    return str(value) or None


@contextlib.contextmanager
def prefect_api() -> Iterator[dict[str, str]]:
    """The environment that leads a worker to the configured API, or else to a temporary server on loopback."""
    if configured_api():
        yield {}
        return
    with Worker() as server:
        yield environment_for(start_server(server, None))


def start_server(worker: Worker, port: int | None) -> str:
    """The address of a server that lasts as long as `worker`: with the UI on `port`, or temporary for None."""
    try:
        return worker.call(hosted("server", "run_server", port), seconds=IMPORT_SECONDS)
    except SettingsError:
        raise
    except SunbidError as error:
        worker.stop()
        raise PrefectError(f"Prefect's server cannot start: {str(error).rstrip('.')}.") from None


def environment_for(address: str) -> dict[str, str]:
    """What a worker needs to reach a server on loopback, also where a proxy is set."""
    direct = ",".join(filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), "127.0.0.1"]))
    return {"PREFECT_API_URL": f"{address}/api", "NO_PROXY": direct, "no_proxy": direct}


def check_api(worker: Worker) -> None:
    """Raises `PrefectError` unless the worker can load Prefect and its API answers."""
    try:
        worker.call(hosted("client", "check"), seconds=IMPORT_SECONDS)
    except SunbidError as error:
        raise PrefectError(f"Prefect's API cannot be used: {str(error).rstrip('.')}.") from None
