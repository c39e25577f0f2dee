"""What an admin can do to people and tokens. The pages and the API both go through here, and each change is logged."""

from collections.abc import Sequence

from sunbid.common.notes import Note
from sunbid.web.accounts import Caller, Role
from sunbid.web.desk import AuthorisedUser
from sunbid.web.refusals import Refusal

SiteLimit = Sequence[str] | None
"""The sites that someone is limited to. None means all."""


class Admin:
    def __init__(self, user: AuthorisedUser, base_url: str) -> None:
        """Refuse a `user` who is no admin. Links begin with `base_url`, unless the desk has a public address."""
        user.need("admin")
        self._desk = user.desk
        self._name = user.caller.name
        self._base_url = user.desk.public_url or base_url
        self.accounts = user.desk.accounts

    def invite(self, name: str, role: Role, sites: SiteLimit) -> str:
        """Return a one-time link that makes an account, or sets the password, role and sites of a known name."""
        self._check_sites(sites)
        code = self.accounts.invite(name, role, sites, self._name)
        self._log("invitation", f"{name}: {_access(role, sites)}")
        return invitation_link(self._base_url, code)

    def reset_password(self, name: str) -> str:
        """Return a one-time link that sets a new password. Until it is used, the old password works."""
        user = self.person(name)
        code = self.accounts.invite(user.name, user.role, user.sites, self._name)
        self._log("reset", user.name)
        return invitation_link(self._base_url, code)

    def cancel_link(self, name: str) -> None:
        self.accounts.cancel_link(name)
        self._log("link cancelled", name)

    def set_access(self, name: str, role: Role, sites: SiteLimit) -> None:
        before = self.person(name)
        self._check_sites(sites)
        self.accounts.set_access(name, role, sites)
        self._log("access", f"{before.name}: {_access(before.role, before.sites)} → {_access(role, sites)}")

    def add_token(self, name: str, role: Role, sites: SiteLimit) -> str:
        self._check_sites(sites)
        token = self.accounts.add_token(name, role, sites, self._name)
        self._log("token", f"{name}: {_access(role, sites)}", sites[0] if sites and len(sites) == 1 else None)
        return token

    def revoke(self, name: str) -> None:
        issued = self.accounts.issued_by(name)
        self.accounts.revoke(name)
        self._log("revocation", ", ".join([name, *(one.name for one in issued.tokens)]))

    def person(self, name: str) -> Caller:
        if (user := self.accounts.user(name)) is None:
            raise Refusal(404, Note("Nobody called {name} has an account.", {"name": name}))
        return user

    def _check_sites(self, sites: SiteLimit) -> None:
        for site in sites or ():
            self._desk.sites.path(site)

    def _log(self, action: str, detail: str, site: str | None = None) -> None:
        self.accounts.log(self._name, site, action, detail)


def invitation_link(base_url: str, code: str) -> str:
    return f"{base_url.rstrip('/')}/login?invitation={code}"


def _access(role: Role, sites: SiteLimit) -> str:
    return role if sites is None else f"{role} ({', '.join(sites)})"
