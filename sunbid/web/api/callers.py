"""Who may call a route of the HTTP API. Each route takes one of these as an argument.

`AnyUser` admits every role, and `Reader` viewers and traders. `DeviceAtSite` and `AtSite` do the same for the site in
the path. The role that a change needs is checked by `AuthorisedUser` and `SiteUser`, which the pages share.
"""

from typing import Annotated

from fastapi import Depends, Request

from sunbid.web.desk import AuthorisedUser, SiteUser
from sunbid.web.guard import check_form_token


async def _any_user(request: Request) -> AuthorisedUser:
    check_form_token(request, request.headers.get("x-csrf-token"))
    return AuthorisedUser(request.app.state.desk, request.state.caller)


AnyUser = Annotated[AuthorisedUser, Depends(_any_user)]


async def _reader_user(user: AnyUser) -> AuthorisedUser:
    user.need("viewer", "trader")
    return user


Reader = Annotated[AuthorisedUser, Depends(_reader_user)]


async def _at_site(site: str, user: Reader) -> SiteUser:
    return user.at(site)


async def _device_at_site(site: str, user: AnyUser) -> SiteUser:
    return user.at(site)


AtSite = Annotated[SiteUser, Depends(_at_site)]
DeviceAtSite = Annotated[SiteUser, Depends(_device_at_site)]
