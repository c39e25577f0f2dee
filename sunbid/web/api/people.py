"""The routes of the HTTP API that manage people and tokens. Only an admin may call them."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

from fastapi import Depends, Request, Response
from pydantic import Field, model_validator

from sunbid.web.accounts import Caller, Role
from sunbid.web.admin import Admin
from sunbid.web.api.bodies import Body, Name
from sunbid.web.api.callers import AnyUser
from sunbid.web.api.routes import answer, api_router

router = api_router("People")

SiteList = Annotated[list[str] | None, Field(min_length=1, description="The sites that it is limited to. Unset: all.")]


class Access(Body):
    role: Literal["viewer", "trader", "admin"]
    sites: SiteList = None


class Invitation(Access):
    name: Name


class TokenRequest(Body):
    name: Name
    role: Role
    sites: SiteList = None
    site: str | None = Field(None, description="Short for `sites` with one site.")

    @model_validator(mode="after")
    def _one_list_of_sites(self) -> Self:
        if self.site is not None and self.sites is not None:
            raise ValueError("give site or sites, not both")
        return self


@dataclass(frozen=True)
class Secret:
    """It is shown only this once."""

    secret: str


@dataclass(frozen=True)
class Holder:
    """A user, an invitation or a token. `site` is set where `sites` has just one."""

    name: str
    role: Role
    site: str | None
    sites: tuple[str, ...] | None
    issued_by: str | None


@dataclass(frozen=True)
class People:
    users: list[Holder]
    invitations: list[Holder]
    tokens: list[Holder]


async def _admin(request: Request, user: AnyUser) -> Admin:
    return Admin(user, str(request.base_url))


AnAdmin = Annotated[Admin, Depends(_admin)]


@router.get("/people", response_model=People)
def list_people(admin: AnAdmin) -> Response:
    accounts = admin.accounts
    return _people(accounts.users(), accounts.held("invitation"), accounts.held("token"))


@router.post("/invitations", response_model=Secret, status_code=201)
def invite(admin: AnAdmin, asked: Invitation) -> Response:
    """A link that works once, within a day. For a known name it resets the password, and sets the role and sites."""
    return answer(Secret(admin.invite(asked.name, asked.role, asked.sites)), 201)


@router.delete("/invitations/{name}", status_code=204)
def cancel_link(admin: AnAdmin, name: str) -> None:
    """Ends the link for that name. An account of that name stays."""
    admin.cancel_link(name)


@router.post("/tokens", response_model=Secret, status_code=201)
def add_token(admin: AnAdmin, asked: TokenRequest) -> Response:
    sites = asked.sites if asked.site is None else [asked.site]
    return answer(Secret(admin.add_token(asked.name, asked.role, sites)), 201)


@router.post("/people/{name}/reset", response_model=Secret, status_code=201)
def reset_password(admin: AnAdmin, name: str) -> Response:
    """A link that sets a new password, and changes nothing else."""
    return answer(Secret(admin.reset_password(name)), 201)


@router.put("/people/{name}", status_code=204)
def set_access(admin: AnAdmin, name: str, asked: Access) -> None:
    """Sets a user's role and sites. The tokens and links of an admin end when they stop being one."""
    admin.set_access(name, asked.role, asked.sites)


@router.get("/people/{name}/issued", response_model=People)
def list_issued(admin: AnAdmin, name: str) -> Response:
    """The invitations and tokens that would end with this user or token, and the users that it invited, who stay."""
    issued = admin.accounts.issued_by(admin.accounts.named(name).name)
    return _people(issued.people, issued.links, issued.tokens)


@router.delete("/people/{name}", status_code=204)
def revoke(admin: AnAdmin, name: str) -> None:
    """Removes the user, the invitation or the token of that name, with the tokens and links that it issued."""
    admin.revoke(name)


def _people(users: list[Caller], invitations: list[Caller], tokens: list[Caller]) -> Response:
    return answer(People(_holders(users), _holders(invitations), _holders(tokens)))


def _holders(callers: list[Caller]) -> list[Holder]:
    return [Holder(one.name, one.role, _only_site(one), one.sites, one.issued_by) for one in callers]


def _only_site(caller: Caller) -> str | None:
    return caller.sites[0] if caller.sites and len(caller.sites) == 1 else None
