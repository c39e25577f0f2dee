"""What every request passes before any route sees it, and before its body is read. Nothing is open by default."""

import hmac
import math
import threading
import time
from collections.abc import Callable

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sunbid.common.notes import Note
from sunbid.web.accounts import SHARED_TOKEN, Accounts, Caller, digest
from sunbid.web.refusals import Refusal

MOST_UPLOAD_MB = 25
MOST_BODY_MB = 1
OPEN_PATHS = frozenset({"/login", "/health", "/openapi.json"})
READING = frozenset({"GET", "HEAD"})
FORGED = Note("This request did not come from the desk's own page. Load the page again, and retry.")

_HEADERS = {
    # Pages and charts set styles inline. No script runs but the desk's own files, and nothing is loaded from elsewhere.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'unsafe-inline'; img-src data:; connect-src 'self'; "
        "form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guesses:
    """Limits how many different wrong secrets an address or a name may try within a time.

    Repeating one wrong secret, as a device with an old token does, counts once.
    """

    def __init__(self, most: int, seconds: float = 300.0, clock: Callable[[], float] = time.monotonic) -> None:
        self._most = most
        self._seconds = seconds
        self._clock = clock
        self._tried: dict[str, dict[str, float]] = {}
        self._lock = threading.Lock()

    def count(self, key: str, secret: str) -> None:
        """Count a try, or raise if there have been too many. Call it first, so that parallel tries count too."""
        with self._lock:
            now = self._clock()
            if len(self._tried) > 1000:
                self._tried = {one: tries for one, tries in self._tried.items() if self._recent(tries, now)}
            tries = self._tried[key] = self._recent(self._tried.get(key, {}), now)
            if len(tries) >= self._most:
                wait = math.ceil(min(tries.values()) + self._seconds - now)
                note = Note("Too many wrong tries. Wait {minutes} min.", {"minutes": math.ceil(wait / 60)})
                raise Refusal(429, note, {"Retry-After": str(wait)})
            tries.setdefault(digest(secret), now)

    def forgive(self, key: str, secret: str) -> None:
        """Take back a try that turned out to be right."""
        with self._lock:
            self._tried.get(key, {}).pop(digest(secret), None)

    def _recent(self, tries: dict[str, float], now: float) -> dict[str, float]:
        return {secret: at for secret, at in tries.items() if now - at < self._seconds}


def address_of(request: Request) -> str:
    return request.client.host if request.client else ""


class Guard:
    """Leaves the caller in `request.state.caller`, and whether that is by a cookie in `request.state.by_cookie`."""

    def __init__(
        self, app: ASGIApp, accounts: Accounts, shared_token: str, refuse: Callable[[Request, Refusal], Response]
    ) -> None:
        self._app = app
        self._accounts = accounts
        self._shared_token = shared_token
        self._refuse = refuse
        self._guesses = Guesses(20)
        self._trusted: set[str] = set()
        """The addresses that have shown the shared token. Another's guesses must not lock it out there."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        request = Request(scope)
        try:
            most_mb = await run_in_threadpool(self._admit, request)
        except Refusal as refusal:
            return await self._refuse(request, refusal)(scope, receive, send_guarded)
        return await self._app(scope, _limited(receive, most_mb), send_guarded)

    def _admit(self, request: Request) -> int:
        """Raises for a request that may not go on. Gives the most that its body may hold, in MB."""
        request.state.caller = None
        request.state.by_cookie = "authorization" not in request.headers
        is_open = request.scope["path"] in OPEN_PATHS
        if request.state.by_cookie:
            request.state.caller = self._accounts.holder("session", request.session.get("id", ""))
        elif not is_open:
            request.state.caller = self._bearer(request)
        caller = request.state.caller
        if caller is None and not is_open:
            raise Refusal(401, Note("Log in, or give a valid token."), {"WWW-Authenticate": "Bearer"})
        from_elsewhere = request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none")
        if request.method not in READING and from_elsewhere:
            raise Refusal(403, FORGED)
        uploads = caller and caller.acts_as("trader") and "multipart/" in request.headers.get("content-type", "")
        most_mb = MOST_UPLOAD_MB if uploads else MOST_BODY_MB
        length = request.headers.get("content-length", "")
        if length.isdecimal() and int(length) > most_mb * 1_000_000:
            raise Refusal(413, too_large(most_mb))
        return most_mb

    def _bearer(self, request: Request) -> Caller | None:
        scheme, _, token = request.headers["authorization"].partition(" ")
        if scheme.lower() != "bearer" or not (token := token.strip()):
            return None
        if caller := self._accounts.holder("token", token):
            return caller
        # The desk's own tokens are too long to guess, but a person chose the shared one.
        address = address_of(request)
        right = bool(self._shared_token) and hmac.compare_digest(digest(token), digest(self._shared_token))
        if not (right and address in self._trusted):
            self._guesses.count(address, token)
        if not right:
            return None
        self._guesses.forgive(address, token)
        self._trusted.add(address)
        return Caller(SHARED_TOKEN, "admin")


def too_large(most_mb: int) -> Note:
    return Note("That is more than the limit of {size} MB. Send it in parts.", {"size": most_mb})


def check_form_token(request: Request, given: object) -> None:
    """A browser sends its cookie with any site's request, so a change by cookie must also show the session's token."""
    if request.state.by_cookie and request.method not in READING:
        expected = request.session.get("csrf")
        if not (expected and isinstance(given, str) and hmac.compare_digest(digest(given), digest(expected))):
            raise Refusal(403, FORGED)


def _limited(receive: Receive, most_mb: int) -> Receive:
    """Wrap `receive` so that it refuses a body over the limit, also one that states no length."""
    left = most_mb * 1_000_000

    async def receive_within_limit() -> Message:
        nonlocal left
        message = await receive()
        left -= len(message.get("body", b""))
        if left < 0:
            raise HTTPException(413, str(too_large(most_mb)))
        return message

    return receive_within_limit
