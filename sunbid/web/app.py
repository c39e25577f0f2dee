"""The application: the guard, the API, the pages, and what an error looks like in each."""

import asyncio
import logging
from collections import defaultdict
from typing import Any
from urllib.parse import urlencode

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.openapi.utils import get_openapi
from starlette.exceptions import HTTPException
from starlette.middleware.sessions import SessionMiddleware
from starlette.responses import RedirectResponse

from sunbid import __version__
from sunbid.common.errors import SunbidError
from sunbid.common.notes import Note
from sunbid.web import metrics
from sunbid.web.accounts import SESSION_SECONDS, digest
from sunbid.web.api import facts as facts_api
from sunbid.web.api import people as people_api
from sunbid.web.api import routes
from sunbid.web.api.bodies import ErrorBody
from sunbid.web.desk import Desk
from sunbid.web.guard import MOST_BODY_MB, MOST_UPLOAD_MB, Guard, Guesses, address_of
from sunbid.web.pages import (
    backtests,
    budget,
    change,
    closing,
    data,
    dated_settings,
    day,
    fills,
    investment,
    log,
    login,
    members,
    money,
    people,
    position,
    setup,
    today,
    upload,
    values,
    withdraw,
    work,
)
from sunbid.web.pages.request import Notices, refused_page
from sunbid.web.refusals import NOT_FOUND, Refusal, status_of

_ABOUT = (
    "Bids, set-points and money of solar plants with batteries. Send `Authorization: Bearer TOKEN`. A viewer may read, "
    "a trader may change a site, an admin may also manage people, and a device may use what is under Devices. "
    "Energy is MWh per period, and export and discharge are positive. "
    f"An upload may have {MOST_UPLOAD_MB} MB, and any other body {MOST_BODY_MB} MB."
)
_NOTE_SCHEMA = {
    "type": "object",
    "properties": {"text": {"type": "string"}, "warning": {"type": "boolean"}},
    "required": ["text", "warning"],
}

PAGES = (
    login,
    today,
    day,
    position,
    change,
    fills,
    data,
    upload,
    values,
    members,
    backtests,
    withdraw,
    money,
    closing,
    budget,
    investment,
    work,
    setup,
    dated_settings,
    people,
    log,
)
"""The modules of the pages. Where two routes match an address, that of the earlier module answers."""


def make_app(desk: Desk, shared_token: str = "") -> FastAPI:
    # FastAPI's own documentation pages load their scripts from the internet.
    app = FastAPI(title="sunbid", version=__version__, docs_url=None, redoc_url=None, redirect_slashes=False)
    app.state.desk = desk
    app.state.notices = Notices()
    app.state.form_turns = defaultdict(asyncio.Lock)
    app.state.guesses_by_address = Guesses(20)
    app.state.guesses_by_name = Guesses(5)
    app.include_router(routes.router)
    app.include_router(metrics.router)
    app.include_router(people_api.router)
    app.include_router(facts_api.router)
    for pages in PAGES:
        app.include_router(pages.router, include_in_schema=False)
    app.get("/health", tags=["Sites"])(health)
    for kind in (SunbidError, HTTPException, RequestValidationError, Exception):
        app.add_exception_handler(kind, _refuse)
    app.add_middleware(Guard, accounts=desk.accounts, shared_token=shared_token, refuse=_refuse)
    app.add_middleware(
        SessionMiddleware,
        secret_key=desk.accounts.signing_key,
        # A cookie belongs to a host and not to a port, so two desks on one host need two names.
        session_cookie=f"sunbid-{digest(desk.accounts.signing_key)[:8]}",
        max_age=SESSION_SECONDS,
        https_only=desk.public_url.startswith("https:"),
    )
    app.openapi = lambda: _openapi(app)  # type: ignore[method-assign]
    return app


async def health() -> dict[str, str]:
    """Needs no token, and tells nothing of the sites."""
    return {"status": "ok"}


def _openapi(app: FastAPI) -> dict[str, Any]:
    if app.openapi_schema is None:
        document = get_openapi(title=app.title, version=app.version, description=_ABOUT, routes=app.routes)
        document["components"]["schemas"]["Note"] = _NOTE_SCHEMA  # As `as_json` writes it.
        app.openapi_schema = document
    return app.openapi_schema


def _refuse(request: Request, raised: Exception) -> Response:
    """The answer to an error: JSON under `/api/`, and elsewhere a page or a redirect to the login."""
    error = _explained(raised)
    status = status_of(error)
    headers = getattr(raised, "headers", None) or {}
    _log_error(request, error, status)
    if request.scope["path"].startswith(("/api/", "/metrics")):
        return routes.answer(ErrorBody(_printable(str(error)), getattr(error, "questions", ())), status, headers)
    if status == 401 and request.state.by_cookie:
        wanted = f"{request.scope['path']}?{request.url.query}".rstrip("?") if request.method == "GET" else "/"
        query = "" if wanted == "/" else f"?{urlencode({'next': wanted})}"
        return RedirectResponse(f"/login{query}", 303)
    return refused_page(request, error, status, headers)


def _log_error(request: Request, error: SunbidError, status: int) -> None:
    """The route is logged and not the address that was asked for, which may hold a one-time link."""
    caller = getattr(request.state, "caller", None)
    route = getattr(request.scope.get("route"), "path", "")
    if request.method == "GET" and not route and request.state.by_cookie:
        return  # A browser has asked for a page before logging in, or for an icon.
    logging.getLogger("sunbid.desk").log(
        logging.ERROR if status >= 500 else logging.WARNING,
        "Error %s for %s from %s in %s: %s",
        status,
        caller.name if caller else "nobody",
        address_of(request),
        f"{request.method} {route}".strip(),
        error,
    )


def _explained(error: Exception) -> SunbidError:
    if isinstance(error, SunbidError):
        return error
    if isinstance(error, RequestValidationError):
        fault = error.errors()[0]
        return Refusal(
            422, _invalid_request(f"{'.'.join(map(str, fault['loc'][1:] or fault['loc']))}: {fault['msg']}.")
        )
    if isinstance(error, HTTPException):
        return Refusal(error.status_code, NOT_FOUND if error.status_code == 404 else _invalid_request(error.detail))
    return Refusal(500, Note("The desk has met a fault of its own. Its log on the server has the details."))


def _invalid_request(text: str) -> Note:
    return Note("The request is not valid. {cause}", {"cause": text})


def _printable(text: str) -> str:
    return text.encode(errors="replace").decode()
