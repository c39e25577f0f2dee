"""People and tokens, and the log of what they changed."""

from contextlib import suppress
from urllib.parse import urlencode

from fastapi import APIRouter, Response

from sunbid.common.errors import SunbidError
from sunbid.common.notes import Note
from sunbid.reports.kit import Block, Row, Sentence, message
from sunbid.web.accounts import Caller, Role
from sunbid.web.pages.blocks import Button, Form, FormField, Link, Listing, Panel, Toolbar
from sunbid.web.pages.request import DeskRequest, PageRequest
from sunbid.web.refusals import Refusal

router = APIRouter()

_ROLES: dict[Role, str] = {
    "viewer": message("Viewer: reads"),
    "trader": message("Trader: changes anything"),
    "device": message("Device: set-points"),
}
_ACTIONS = {
    "site": message("Made the site"),
    "settings": message("Changed the settings"),
    "account": message("Set a password"),
    "invitation": message("Invited"),
    "token": message("Made a token"),
    "revocation": message("Revoked"),
    "set-point": message("Took a set-point"),
    "readings": message("Posted readings"),
    "submission": message("Marked as submitted"),
    "fills": message("Recorded fills"),
    "outage": message("Declared an outage"),
    "outage ended": message("Ended an outage"),
    "override": message("Overrode periods"),
    "file": message("Kept a file"),
    "acceptance": message("Accepted values"),
    "rejection": message("Rejected values"),
    "plan": message("Made a plan"),
    "clear": message("Worked out what cleared"),
    "settle": message("Settled the days"),
    "report": message("Made a report"),
    "check": message("Checked the history"),
    "backtest": message("Ran a backtest"),
}
_PAGE_ROWS = 100


@router.get("/people")
def people_page(request: DeskRequest) -> Response:
    request.user.need_admin()
    say, accounts = request.lang.say, request.desk.accounts
    roles: dict[str, str] = {role: say(text) for role, text in _ROLES.items()}
    human = {role: text for role, text in roles.items() if role != "device"}
    entries = [FormField("name", say("User name")), FormField("role", say("Role"), "select", "viewer", human)]
    invite = Form("/people/invite", [Button(say("Make a link"))], entries)
    sites = {"": say("All sites")} | {key: key for key in request.user.site_keys()}
    entries = [FormField("name", say("The token's name")), FormField("role", say("Role"), "select", "device", roles)]
    entries.append(FormField("site", say("Site"), "select", "", sites, required=False))
    token = Form("/people/token", [Button(say("Make a token"))], entries)
    held = [(say("User"), one) for one in accounts.users()]
    held += [(say("Invitation"), one) for one in accounts.held("invitation") if one.name]
    held += [(say("Token"), one) for one in accounts.held("token")]
    rows = [
        [one.name, kind, roles[one.role], one.site or say("All sites"), _revoke(request, one)] for kind, one in held
    ]
    about_links = say("The link works once, within a day. For a known name, it resets the password and sets the role.")
    blocks: list[Block] = [
        Listing([say("Who"), say("Kind"), say("Role"), say("Site"), ""], rows),
        Row(
            [
                Panel(say("Invite someone"), [invite], about_links),
                Panel(say("A token for a program"), [token], say("Such as the plant's energy management system.")),
            ]
        ),
    ]
    return request.page(say("People and tokens"), blocks, tab="/people")


@router.post("/people/invite")
def invite(request: DeskRequest) -> Response:
    link = request.user.invite(request.text("name"), _role(request, "viewer", "trader"), str(request.http.base_url))
    return request.go("/people", request.lang.say("Pass this link on. It is shown only now."), link)


@router.post("/people/token")
def add_token(request: DeskRequest) -> Response:
    token = request.user.add_token(request.text("name"), _role(request, *_ROLES), request.text("site") or None)
    return request.go("/people", request.lang.say("Copy this token. It is shown only now."), token)


@router.post("/people/revoke")
def revoke(request: DeskRequest) -> Response:
    request.user.revoke(request.text("name"))
    return request.go("/people", request.lang.say("{name} no longer has access.", name=request.text("name")))


@router.get("/log")
def log_page(request: DeskRequest) -> Response:
    say = request.lang.say
    devices = bool(request.text("devices"))
    zone = "UTC"
    with suppress(SunbidError, IndexError):
        zone = request.user.at(request.user.site_keys()[0]).site.timezone
    changes = request.desk.accounts.changes(request.user.caller.site, request.whole("before"), devices, _PAGE_ROWS)
    rows = [
        [request.when(one.at, zone), one.who, one.site or "", say(_ACTIONS.get(one.action, one.action)), one.detail]
        for one in changes
    ]
    header = [say("When"), say("Who"), say("Site"), say("What"), say("Details")]
    switch = Link(say("Without readings and set-points"), "/log")
    if not devices:
        switch = Link(say("With readings and set-points"), "/log?devices=on")
    blocks: list[Block] = [Toolbar([switch]), Listing(header, rows) if rows else Sentence(say("Nothing was changed."))]
    if len(changes) == _PAGE_ROWS:
        older = urlencode({"before": changes[-1].id, "devices": "on" if devices else ""})
        blocks.append(Link(say("Older"), f"/log?{older}", True))
    return request.page(say("Log of changes"), blocks, zone, "/log")


def _revoke(request: PageRequest, holder: Caller) -> str | Block:
    if holder.name == request.user.caller.name:
        return ""
    return Form("/people/revoke", [Button(request.lang.say("Revoke"))], hidden={"name": holder.name})


def _role(request: PageRequest, *allowed: Role) -> Role:
    for role in allowed:
        if role == request.text("role"):
            return role
    raise Refusal(400, Note("{field}: this is missing, or cannot be right.", {"field": request.lang.say("Role")}))
