"""Logging in and out, taking up an invitation, changing one's password, and the scripts that the pages load."""

import logging

from fastapi import APIRouter, Response
from starlette.responses import FileResponse

from sunbid.common.notes import Note
from sunbid.reports.kit import Block, Sentence, Warnings
from sunbid.reports.kit.page import TEMPLATES as KIT_TEMPLATES
from sunbid.reports.kit.page import chart_library
from sunbid.web.accounts import LINK_SPENT, SHORTEST_PASSWORD, Caller, folded
from sunbid.web.guard import address_of
from sunbid.web.pages.blocks import Button, Form, FormField
from sunbid.web.pages.request import TEMPLATES, DeskRequest, OpenRequest, PageRequest, local_address
from sunbid.web.refusals import NOT_FOUND, Refusal

router = APIRouter()
_log = logging.getLogger("sunbid.desk")


@router.get("/login")
def login_page(request: OpenRequest) -> Response:
    if code := request.text("invitation"):
        return _invitation_page(request, code)
    return _login_page(request)


@router.post("/login")
def log_in(request: OpenRequest) -> Response:
    accounts = request.desk.accounts
    name = request.text("name")[:100]
    if code := request.text("invitation"):
        joined = accounts.join(code, name, _new_password(request))
        accounts.log(joined.name, None, "account", joined.role)
        return _enter(request, joined)
    if (user := _try_password(request, name, request.entered.get("password", ""))) is None:
        page = _login_page(request, Warnings([request.lang.say("The name or the password is wrong.")]))
        page.status_code = 401
        return page
    return _enter(request, user)


@router.get("/account")
def account_page(request: DeskRequest) -> Response:
    say = request.lang.say
    present = FormField("old_password", say("Present password"), "password", wide=True, autocomplete="current-password")
    form = Form("/account", [Button(say("Change the password"), main=True)], [present, *_new_password_fields(request)])
    return request.page(say("Your account"), [form], request.user.caller.name)


@router.post("/account")
def change_password(request: DeskRequest) -> Response:
    password = _new_password(request)
    user = _try_password(request, request.user.caller.name, request.entered.get("old_password", ""))
    if user is None:
        raise Refusal(400, Note("The present password is wrong."))
    request.desk.accounts.set_password(user.name, password)
    request.desk.accounts.log(user.name, None, "account", user.role)
    return _enter(request, user, request.lang.say("The password is changed, and your other sessions have ended."))


@router.post("/logout")
def log_out(request: DeskRequest) -> Response:
    request.desk.accounts.close_session(request.http.session.pop("id", ""))
    return request.redirect("/login")


@router.get("/assets/{name}")
def asset(name: str) -> Response:
    files = {"desk.js": TEMPLATES / "desk.js", "charts.js": KIT_TEMPLATES / "page.js", "plotly.js": chart_library()}
    if name not in files:
        raise Refusal(404, NOT_FOUND)
    return FileResponse(files[name], 200, {"Cache-Control": "private, max-age=86400"}, "text/javascript")


def _login_page(request: PageRequest, *first: Block) -> Response:
    say = request.lang.say
    entries = [
        FormField("name", say("User name"), value=request.text("name"), wide=True, autocomplete="username"),
        FormField("password", say("Password"), "password", wide=True, autocomplete="current-password"),
    ]
    form = Form("/login", [Button(say("Log in"), main=True)], entries, {"next": request.text("next")})
    advice = say("No account, or no password? Ask an admin of this desk for a link.")
    return request.page(say("Log in"), [*first, form, Sentence(advice)])


def _invitation_page(request: PageRequest, code: str) -> Response:
    if (invited := request.desk.accounts.holder("invitation", code)) is None:
        raise Refusal(403, LINK_SPENT)
    say = request.lang.say
    entries = [] if invited.name else [FormField("name", say("User name"), wide=True, autocomplete="username")]
    entries += _new_password_fields(request)
    label = say("Change the password") if request.desk.accounts.user(invited.name) else say("Make the account")
    form = Form("/login", [Button(label, main=True)], entries, {"invitation": code})
    return request.page(say("Your account"), [form], invited.name)


def _new_password_fields(request: PageRequest) -> list[FormField]:
    say = request.lang.say
    hint = say("At least {count} characters.", count=SHORTEST_PASSWORD)
    return [
        FormField("password", say("Password"), "password", hint=hint, wide=True, autocomplete="new-password"),
        FormField("password_again", say("The password again"), "password", wide=True, autocomplete="new-password"),
    ]


def _new_password(request: PageRequest) -> str:
    password = request.entered.get("password", "")
    if password != request.entered.get("password_again"):
        raise Refusal(400, Note("The two passwords differ."))
    return password


def _try_password(request: PageRequest, name: str, password: str) -> Caller | None:
    """The user whose password it is, or None. A wrong one counts against both the name and the address."""
    state = request.http.app.state
    tries = ((state.guesses_by_address, address_of(request.http)), (state.guesses_by_name, folded(name)))
    for guesses, key in tries:
        guesses.count(key, f"{name} {password}")
    user = request.desk.accounts.check_password(name, password)
    if user:
        for guesses, key in tries:
            guesses.forgive(key, f"{name} {password}")
    else:
        known = request.desk.accounts.user(name)  # Any other name may be a password that was typed in the wrong field.
        _log.warning(
            "Wrong password for %s from %s.", known.name if known else "an unknown name", address_of(request.http)
        )
    return user


def _enter(request: PageRequest, user: Caller, notice: str = "") -> Response:
    session = request.http.session
    accounts = request.desk.accounts
    accounts.close_session(session.get("id", ""))
    session.pop("csrf", None)
    session["id"] = accounts.open_session(user)
    _log.info("Login by %s from %s.", user.name, address_of(request.http))
    return request.redirect(local_address(request.text("next")), notice)
