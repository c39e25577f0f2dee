"""People and tokens: inviting, changing what someone may do, resetting a password, and revoking."""

from collections.abc import Sequence
from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, Depends, Response

from sunbid.common.notes import Note
from sunbid.reports.kit import Block, Row, Sentence, message
from sunbid.web.accounts import Caller, Issued, Role
from sunbid.web.admin import Admin, SiteLimit
from sunbid.web.pages.blocks import Button, FieldGroup, Form, FormField, Link, Listing, Panel, Toolbar
from sunbid.web.pages.request import DeskRequest, PageRequest
from sunbid.web.refusals import Refusal

router = APIRouter()

_ROLES: dict[Role, str] = {
    "viewer": message("Viewer: reads"),
    "trader": message("Trader: bids and changes sites"),
    "admin": message("Admin: also manages people"),
    "device": message("Device: set-points"),
}
_PEOPLES_ROLES: tuple[Role, ...] = ("viewer", "trader", "admin")
_SITE_BOX = "site:"


async def _admin(request: DeskRequest) -> Admin:
    return Admin(request.user, str(request.http.base_url))


AnAdmin = Annotated[Admin, Depends(_admin)]


@router.get("/people")
def people_page(request: DeskRequest, admin: AnAdmin) -> Response:
    say = request.lang.say
    accounts = admin.accounts
    rows = []
    for user in accounts.users():
        actions = Toolbar([_change_link(request, user), _reset_form(request, user), *_revoke_link(request, user)])
        rows.append([*_described(request, user, say("User")), actions])
    for link in accounts.held("invitation"):
        cancel = Form("/people/cancel", [Button(say("Cancel the link"))], hidden={"name": link.name})
        rows.append([*_described(request, link, _kind_of_link(request, link)), cancel])
    for token in accounts.held("token"):
        rows.append([*_described(request, token, say("Token")), Toolbar(_revoke_link(request, token))])

    person = [FormField("name", say("User name")), *_access_fields(request, _PEOPLES_ROLES, "viewer")]
    program = [FormField("name", say("The token's name")), *_access_fields(request, list(_ROLES), "device")]
    invite = Form("/people/invite", [Button(say("Make a link"))], person)
    make_token = Form("/people/token", [Button(say("Make a token"))], program)
    panels = [
        Panel(say("Invite someone"), [invite], say("The link works once, within a day.")),
        Panel(say("A token for a program"), [make_token], say("Such as the plant's energy management system.")),
    ]
    return request.page(say("People and tokens"), [Listing([*_header(request), ""], rows), Row(panels)], tab="/people")


@router.post("/people/invite")
def invite(request: DeskRequest, admin: AnAdmin) -> Response:
    if known := admin.accounts.user(request.text("name")):
        text = Note("{name} has an account already. Change it or reset its password in the list.", {"name": known.name})
        raise Refusal(409, text)
    link = admin.invite(request.text("name"), _entered_role(request, _PEOPLES_ROLES), _entered_sites(request))
    return _show_link(request, link)


@router.post("/people/reset")
def reset_password(request: DeskRequest, admin: AnAdmin) -> Response:
    return _show_link(request, admin.reset_password(request.text("name")))


@router.post("/people/cancel")
def cancel_link(request: DeskRequest, admin: AnAdmin) -> Response:
    admin.cancel_link(request.text("name"))
    return request.redirect("/people", request.lang.say("The link no longer works."))


@router.post("/people/token")
def add_token(request: DeskRequest, admin: AnAdmin) -> Response:
    token = admin.add_token(request.text("name"), _entered_role(request, list(_ROLES)), _entered_sites(request))
    return request.redirect("/people", request.lang.say("Copy this token. It is shown only now."), token)


@router.get("/people/access")
def access_page(request: DeskRequest, admin: AnAdmin) -> Response:
    say = request.lang.say
    user = admin.person(request.text("name"))
    entries = _access_fields(request, _PEOPLES_ROLES, user.role, user.sites)
    blocks: list[Block] = [Form("/people/access", [Button(say("Save"), main=True)], entries, {"name": user.name})]
    if ending := _ending(request, admin.accounts.issued_by(user.name)):
        blocks.append(Panel(say("These end if {name} is no longer an admin", name=user.name), [ending]))
    return request.page(say("What {name} may do", name=user.name), blocks, tab="/people")


@router.post("/people/access")
def set_access(request: DeskRequest, admin: AnAdmin) -> Response:
    user = admin.person(request.text("name"))
    role = _entered_role(request, _PEOPLES_ROLES)
    admin.set_access(user.name, role, _entered_sites(request))
    stepped_down = user.name == request.user.caller.name and role != "admin"
    return request.redirect("/" if stepped_down else "/people", request.lang.say("The change holds from now on."))


@router.get("/people/revoke")
def revoke_page(request: DeskRequest, admin: AnAdmin) -> Response:
    """Shows all that would end, and asks."""
    say = request.lang.say
    name = admin.accounts.named(request.text("name")).name
    issued = admin.accounts.issued_by(name)
    blocks: list[Block] = [Sentence(say("{name} loses access at once. This cannot be undone.", name=name), lead=True)]
    if ending := _ending(request, issued):
        advice = say("A program that uses one of these tokens stops working. Give it a new token first.")
        blocks.append(Panel(say("These were issued by {name}, and end too", name=name), [ending], advice))
    if issued.people:
        staying = Listing(_header(request), [_described(request, user, say("User")) for user in issued.people])
        advice = say("Check that you know each of them.")
        blocks.append(Panel(say("These people were invited by {name}, and stay", name=name), [staying], advice))
    confirm = Form("/people/revoke", [Button(say("Revoke"), main=True)], hidden={"name": name})
    blocks.append(Toolbar([confirm, Link(say("Cancel"), "/people", button=True)]))
    return request.page(say("Revoke {name}?", name=name), blocks, tab="/people")


@router.post("/people/revoke")
def revoke(request: DeskRequest, admin: AnAdmin) -> Response:
    admin.revoke(request.text("name"))
    return request.redirect("/people", request.lang.say("{name} no longer has access.", name=request.text("name")))


def _header(request: PageRequest) -> list[str]:
    say = request.lang.say
    return [say("Who"), say("Kind"), say("Role"), say("Sites"), say("Issued by")]


def _described(request: PageRequest, holder: Caller, kind: str) -> list[str | Block]:
    say = request.lang.say
    sites = say("All sites") if holder.sites is None else ", ".join(holder.sites)
    return [holder.name or say("Whoever has the link"), kind, say(_ROLES[holder.role]), sites, holder.issued_by or ""]


def _kind_of_link(request: PageRequest, link: Caller) -> str:
    say = request.lang.say
    return say("Link to reset the password") if request.desk.accounts.user(link.name) else say("Invitation")


def _ending(request: PageRequest, issued: Issued) -> Listing | None:
    rows = [_described(request, token, request.lang.say("Token")) for token in issued.tokens]
    rows += [_described(request, link, _kind_of_link(request, link)) for link in issued.links]
    return Listing(_header(request), rows) if rows else None


def _change_link(request: PageRequest, user: Caller) -> Link:
    return Link(request.lang.say("Role and sites"), f"/people/access?{urlencode({'name': user.name})}", button=True)


def _reset_form(request: PageRequest, user: Caller) -> Form:
    return Form("/people/reset", [Button(request.lang.say("Reset the password"))], hidden={"name": user.name})


def _revoke_link(request: PageRequest, holder: Caller) -> list[Block]:
    if holder.name == request.user.caller.name:
        return []
    return [Link(request.lang.say("Revoke"), f"/people/revoke?{urlencode({'name': holder.name})}", button=True)]


def _show_link(request: PageRequest, link: str) -> Response:
    return request.redirect("/people", request.lang.say("Pass this link on. It is shown only now."), link)


def _access_fields(
    request: PageRequest, roles: Sequence[Role], role: Role, sites: SiteLimit = None
) -> list[FormField | FieldGroup]:
    """A choice of role, and a box for each site."""
    say = request.lang.say
    fields: list[FormField | FieldGroup] = [
        FormField("role", say("Role"), "select", role, {one: say(_ROLES[one]) for one in roles})
    ]
    keys = sorted({*request.user.site_keys(), *(sites or ())})
    if keys:
        boxes = [FormField(_SITE_BOX + key, key, "checkbox", key in (sites or ())) for key in keys]
        fields.append(FieldGroup(say("Limit to these sites (none ticked: all sites)"), boxes, folded=not sites))
    return fields


def _entered_role(request: PageRequest, allowed: Sequence[Role]) -> Role:
    for role in allowed:
        if role == request.text("role"):
            return role
    raise Refusal(400, Note("{field}: this is missing, or cannot be right.", {"field": request.lang.say("Role")}))


def _entered_sites(request: PageRequest) -> SiteLimit:
    """The ticked sites. A program that posts the form may name one in `site`."""
    sites = [name.removeprefix(_SITE_BOX) for name in request.entered if name.startswith(_SITE_BOX)]
    if request.text("site"):
        sites.append(request.text("site"))
    return sites or None
