"""Running the desk: in this process, or beside the scheduled flows in one of its own."""

import gc
import ipaddress
import os
import socket
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import NamedTemporaryFile
from urllib.parse import urlsplit

from sunbid.common.errors import SettingsError, StoreError, SunbidError, describe
from sunbid.common.parsing import parse_moment
from sunbid.services.backup import ACCOUNTS_FILE, INVITATION_FILE
from sunbid.system.log import start_log
from sunbid.system.workers import ONE_THREAD, Worker, report

_RESTART_SECONDS = 10.0
_SOUND_TOKEN_LENGTH = 20


@dataclass(frozen=True)
class DeskOptions:
    paths: Sequence[Path]
    port: int
    host: str = "127.0.0.1"
    now: str | None = None
    """In place of the clock. Without an offset it is the first site's time."""
    public_url: str = ""
    """The address of the proxy in front of it."""
    accounts: Path | None = None
    invite: bool = False
    """Make an admin's one-time link even if there are admins."""

    def __post_init__(self) -> None:
        parts = urlsplit(self.public_url)
        if self.public_url and not (parts.scheme in ("http", "https") and parts.netloc and parts.path in ("", "/")):
            raise SettingsError(f"--public-url: write {self.public_url!r} as https://HOST, with no path.")


@dataclass(frozen=True)
class Listening:
    url: str
    sites: tuple[str, ...]
    invitation: str | None
    """A one-time link that makes an admin's account."""
    warnings: tuple[str, ...]
    invitation_file: Path | None = None
    """Holds the link too, for a person who starts the desk as a service and so sees nothing but its log."""


def all_paths(paths: Sequence[Path]) -> list[Path]:
    """The given sites, and those that were made beside them with the desk's form."""
    from sunbid.web.sites import made_at_the_desk

    return [*paths, *made_at_the_desk(paths)]


def run_desk(options: DeskOptions, ready: Callable[[Listening], None]) -> None:
    """Serves until it is interrupted."""
    import uvicorn  # `serve` imports this module too, and should not load the desk.

    from sunbid.services.running import give_way_to_runs
    from sunbid.web.accounts import SHARED_TOKEN, Accounts
    from sunbid.web.admin import invitation_link
    from sunbid.web.app import make_app
    from sunbid.web.desk import Desk
    from sunbid.web.sites import Sites

    start_log()
    sites = Sites(options.paths)
    token = os.environ.get(SHARED_TOKEN, "").strip()
    warnings = []
    zones = []
    for key in sites.names():
        try:
            zones.append(sites.load(key).timezone)
        except SunbidError as error:
            warnings.append(str(error))
    if warnings and not zones:
        raise SettingsError(warnings[0])
    now = parse_moment(options.now, "--now", [*zones, "Europe/Kyiv"][0]) if options.now else None
    with _bound(options.host, options.port) as listener:
        file = options.accounts or sites.home / ACCOUNTS_FILE
        read_only = not options.accounts and sites.home.is_dir() and not os.access(sites.home, os.W_OK)
        if read_only:
            warnings.append(f"{sites.home} is read-only, so accounts and the log end with the desk. See --accounts.")
        if 0 < len(token) < _SOUND_TOKEN_LENGTH:
            warnings.append(f"{SHARED_TOKEN} is short. Give it at least {_SOUND_TOKEN_LENGTH} random characters.")
        host, port = listener.getsockname()[:2]
        if not ipaddress.ip_address(host).is_loopback and not options.public_url.startswith("https:"):
            warnings.append("Other machines can reach the desk, and it has no TLS. Put a TLS proxy in front of it.")
        with (
            closing(Accounts(None if read_only else file)) as accounts,
            closing(Desk(sites, accounts, now, options.public_url)) as desk,
        ):
            # An access log would hold the one-time links.
            config = uvicorn.Config(
                make_app(desk, token),
                log_level="warning",
                access_log=False,
                server_header=False,
                ws="none",
                timeout_graceful_shutdown=2,
            )
            url = desk.public_url or f"http://{f'[{host}]' if ':' in host else host}:{port}"
            invitation = None
            if options.invite or not any(user.role == "admin" for user in accounts.users()):
                invitation = invitation_link(url, accounts.invite(None, "admin"))
            saved = _save_invitation(file.with_name(INVITATION_FILE), invitation)
            ready(Listening(url, tuple(sites.names()), invitation, tuple(warnings), saved))
            give_way_to_runs()
            gc.freeze()  # Or each full collection would walk all that was imported, in the middle of a request.
            with suppress(KeyboardInterrupt):
                uvicorn.Server(config).run([listener])


@contextmanager
def desk_beside(
    options: DeskOptions, ready: Callable[[Listening], None], warn: Callable[[str], None]
) -> Iterator[None]:
    """Keeps the desk running in another process. Nothing here waits for it, so it cannot hold up a bid."""
    stopping = threading.Event()

    def keep_running(worker: Worker) -> None:
        with suppress(KeyboardInterrupt):  # A worker that was closed says so when it is called.
            while not stopping.is_set():
                cause = "it ended"
                try:
                    worker.call(partial(run_desk, options, report), ready)
                except Exception as error:
                    cause = describe(error).rstrip(".")
                if not stopping.wait(1):
                    warn(f"The desk has stopped: {cause}. It is started again in {_RESTART_SECONDS:g} s.")
                    stopping.wait(_RESTART_SECONDS)

    with Worker(ONE_THREAD, quiet=False) as worker:
        threading.Thread(target=keep_running, args=(worker,), daemon=True).start()
        try:
            yield
        finally:
            stopping.set()


def _save_invitation(file: Path, invitation: str | None) -> Path | None:
    """Put the link into a file that only its owner may read, or remove the last one. None if there is no such file."""
    with suppress(OSError):
        file.unlink(missing_ok=True)
    if invitation is None:
        return None
    with suppress(OSError):
        file.touch(0o600, exist_ok=False)
        file.write_text(f"{invitation}\n", "utf-8")
        return file
    with suppress(OSError), NamedTemporaryFile("w", encoding="utf-8", prefix=file.name, delete=False) as elsewhere:
        elsewhere.write(f"{invitation}\n")
        return Path(elsewhere.name)
    return None


def _bound(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise StoreError(f"The desk cannot listen on {host}, port {port}: {cause}. Choose another.") from None
    if sys.platform != "win32":
        # Or a reply's body would wait up to 40 ms for the acknowledgement of its headers.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
