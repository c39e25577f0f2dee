"""Who may use the desk, and what they changed. It is one SQLite file, apart from the sites' stores.

A password is kept as an Argon2 hash. A token, an invitation and a session are long random secrets, kept as digests.
A link that resets a password is an invitation for a name that already has an account.
"""

import hashlib
import json
import logging
import re
import secrets
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Literal

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from sunbid.common.notes import Note
from sunbid.web.accounts_file import open_accounts
from sunbid.web.refusals import Refusal

Role = Literal["viewer", "trader", "admin", "device"]
SecretKind = Literal["token", "invitation", "session"]

SESSION_SECONDS = 12 * 3600
INVITATION_SECONDS = 24 * 3600
SHORTEST_PASSWORD = 12
SHARED_TOKEN = "SUNBID_API_TOKEN"
"""The environment variable that holds an admin's token, and the name under which its changes are logged."""
LINK_SPENT = Note("This link has been used or has expired. Ask for a new one.")

_CALLER = "name, role, sites, issued_by"
_HASHING = threading.Semaphore(2)
"""Each hash takes 64 MB, so a flood of logins must queue."""


@dataclass(frozen=True)
class Caller:
    """A person or a token, and what it may do."""

    name: str
    role: Role
    sites: tuple[str, ...] | None = None
    """The sites that it is limited to. None means all, also those that are made later."""
    issued_by: str | None = None
    """Who made the token, or the link by which the person joined."""

    def acts_as(self, *roles: Role) -> bool:
        """Whether it has one of the roles. An admin is a trader too."""
        return self.role in roles or (self.role == "admin" and "trader" in roles)

    def may_see(self, site: str) -> bool:
        return self.sites is None or site in self.sites


@dataclass(frozen=True)
class Issued:
    """What an admin has handed out, directly or through tokens of their own."""

    tokens: list[Caller]
    links: list[Caller]
    people: list[Caller]
    """Those who joined by such a link. They have their own passwords, so they outlast the admin."""


@dataclass(frozen=True)
class Change:
    id: int
    at: str
    who: str
    site: str | None
    action: str
    detail: str


class Accounts:
    def __init__(self, path: Path | None) -> None:
        """With no path, nothing outlives the process."""
        self._lock = threading.RLock()
        self._hasher = PasswordHasher()
        self._db = open_accounts(path)
        self.signing_key: str = self._db.execute("SELECT secret FROM signing").fetchone()[0]

    def close(self) -> None:
        with self._lock:  # SQLite crashes if another thread is still using the connection.
            self._db.close()

    def users(self) -> list[Caller]:
        return self._callers("users ORDER BY name")

    def user(self, name: str) -> Caller | None:
        return next(iter(self._callers("users WHERE name = ?", folded(name))), None)

    def held(self, kind: SecretKind) -> list[Caller]:
        """The tokens or the invitations that are in force."""
        return self._callers("secrets WHERE kind = ? AND coalesce(expires_at > ?, 1) ORDER BY name", kind, time.time())

    def holder(self, kind: SecretKind, secret: str) -> Caller | None:
        """Return whom a token, an invitation or a session belongs to, or None if it is unknown or has expired."""
        source = "secrets WHERE digest = ? AND kind = ? AND coalesce(expires_at > ?, 1)"
        return next(iter(self._callers(source, digest(secret), kind, time.time())), None)

    def named(self, name: str) -> Caller:
        """The user, the token or the invitation of that name."""
        for one in self.users() + self.held("token") + self.held("invitation"):
            if one.name == folded(name):
                return one
        raise Refusal(404, Note("There is no user or token called {name}.", {"name": name}))

    def issued_by(self, name: str) -> Issued:
        all_tokens = self.held("token")
        issuers = {folded(name)}
        while further := {token.name for token in all_tokens if token.issued_by in issuers} - issuers:
            issuers |= further
        return Issued(
            tokens=[token for token in all_tokens if token.issued_by in issuers],
            links=[link for link in self.held("invitation") if link.issued_by in issuers],
            people=[user for user in self.users() if user.issued_by in issuers and user.name not in issuers],
        )

    def invite(self, name: str | None, role: Role, sites: Sequence[str] | None = None, by: str | None = None) -> str:
        """Return the code of a one-time link, which replaces any earlier link for that name.

        With no name, its holder picks one. For a known name, it sets a new password, and the role and sites given here.
        """
        invited = _with_access("" if name is None else _checked(name), role, sites, by)
        with self._open() as db:
            self._refuse_taken(invited.name, self.held("token"))
            if role != "admin":
                self._keep_an_admin(invited.name)
            db.execute("DELETE FROM secrets WHERE kind = 'invitation' AND name = ?", (invited.name,))
            return self._issue("invitation", invited, INVITATION_SECONDS)

    def cancel_link(self, name: str) -> None:
        """End the link that was made for that name. An account of that name stays as it is."""
        with self._open() as db:
            if not db.execute("DELETE FROM secrets WHERE kind = 'invitation' AND name = ?", (folded(name),)).rowcount:
                raise Refusal(404, LINK_SPENT)

    def join(self, code: str, name: str, password: str) -> Caller:
        """Use up an invitation, and end any session that was opened with an earlier password."""
        self._invited(code)
        hashed = self._hashed(password)
        with self._open() as db:
            invited = self._invited(code)  # Another request may have used it meanwhile.
            user = replace(invited, name=invited.name or _checked(name))
            self._refuse_taken(user.name, self.held("token"))
            if self.user(user.name):
                self.set_access(user.name, user.role, user.sites)
                db.execute("UPDATE users SET password_hash = ? WHERE name = ?", (hashed, user.name))
            else:
                db.execute(
                    f"INSERT INTO users ({_CALLER}, password_hash) VALUES (?, ?, ?, ?, ?)", (*_row(user), hashed)
                )
            db.execute("DELETE FROM secrets WHERE digest = ? OR name = ?", (digest(code), user.name))
        return user

    def check_password(self, name: str, password: str) -> Caller | None:
        """Return the user, or None. An unknown name takes as long as a wrong password, so timing reveals no names."""
        with self._open() as db:
            row = db.execute("SELECT password_hash FROM users WHERE name = ?", (folded(name),)).fetchone()
        with _HASHING, suppress(VerificationError, InvalidHashError):
            self._hasher.verify(row[0] if row else self._nobodys_hash, password.encode(errors="replace"))
            return self.user(name)
        return None

    def set_password(self, name: str, password: str) -> None:
        """Set a user's password, and end their sessions and any link that would reset it."""
        hashed = self._hashed(password)
        with self._open() as db:
            db.execute("UPDATE users SET password_hash = ? WHERE name = ?", (hashed, name))
            db.execute("DELETE FROM secrets WHERE name = ?", (name,))

    def set_access(self, name: str, role: Role, sites: Sequence[str] | None) -> None:
        """Set a user's role and sites, also in open sessions. What an admin issued ends when they stop being one."""
        name, _, limit, _ = _row(_with_access(folded(name), role, sites))
        with self._open() as db:
            if role != "admin":
                self._keep_an_admin(name)
                self._end_issued_by(name)
            db.execute("UPDATE users SET role = ?, sites = ? WHERE name = ?", (role, limit, name))
            db.execute("UPDATE secrets SET role = ?, sites = ? WHERE name = ?", (role, limit, name))

    def open_session(self, user: Caller) -> str:
        return self._issue("session", user, SESSION_SECONDS)

    def close_session(self, secret: str) -> None:
        with self._open() as db:
            db.execute("DELETE FROM secrets WHERE digest = ?", (digest(secret),))

    def add_token(self, name: str, role: Role, sites: Sequence[str] | None, by: str | None = None) -> str:
        """Make a token and return it. Only its digest is kept, so it cannot be shown again."""
        token = _with_access(_checked(name), role, sites, by)
        with self._open():
            self._refuse_taken(token.name, self.held("token") + self.held("invitation") + self.users())
            return self._issue("token", token, None)

    def revoke(self, name: str) -> None:
        """Remove the user, token or invitation of that name, with every token and link that it issued."""
        with self._open() as db:
            name = self.named(name).name
            self._keep_an_admin(name)
            self._end_issued_by(name)
            db.execute("DELETE FROM users WHERE name = ?", (name,))
            db.execute("DELETE FROM secrets WHERE name = ?", (name,))

    def log(self, who: str, site: str | None, action: str, detail: str = "") -> None:
        """Add a line to the log of changes. It is dated by the real clock, also in a replay."""
        at = datetime.now(UTC).isoformat(timespec="seconds")
        logging.getLogger("sunbid.desk").info("Change by %s at %s: %s %s", who, site or "the desk", action, detail)
        with self._open() as db:
            db.execute("INSERT INTO changes VALUES (NULL, ?, ?, ?, ?, ?)", (at, who, site, action, detail))

    def changes(self, sites: Sequence[str] | None, before: int | None, devices: bool, most: int = 100) -> list[Change]:
        """The latest changes at `sites`, or everywhere, newest first.

        Without `devices`, it leaves out the readings and set-points that come every period.
        """
        query = (
            "SELECT * FROM changes WHERE id < :before "
            "AND (:sites IS NULL OR site IN (SELECT value FROM json_each(:sites))) "
            "AND (:devices OR action NOT IN ('readings', 'set-point')) ORDER BY id DESC LIMIT :most"
        )
        values = {"before": before or 2**62, "sites": _as_json(sites), "devices": devices, "most": most}
        with self._open() as db:
            return [Change(*row) for row in db.execute(query, values)]

    @cached_property
    def _nobodys_hash(self) -> str:
        return self._hasher.hash(secrets.token_bytes())

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        """One transaction. A use inside another is part of the outer one."""
        with self._lock:
            if self._db.in_transaction:
                yield self._db
                return
            with self._db:
                self._db.execute("BEGIN")
                yield self._db

    def _callers(self, source: str, *values: object) -> list[Caller]:
        with self._open() as db:
            rows = db.execute(f"SELECT {_CALLER} FROM {source}", values).fetchall()
        return [Caller(name, role, tuple(json.loads(sites)) if sites else None, by) for name, role, sites, by in rows]

    def _hashed(self, password: str) -> str:
        if len(password) < SHORTEST_PASSWORD:
            raise Refusal(400, Note("A password needs at least {count} characters.", {"count": SHORTEST_PASSWORD}))
        with _HASHING:
            return self._hasher.hash(password.encode(errors="replace"))

    def _issue(self, kind: SecretKind, holder: Caller, seconds: int | None) -> str:
        secret = secrets.token_urlsafe(32)
        now = int(time.time())
        query = f"INSERT INTO secrets ({_CALLER}, digest, kind, expires_at) VALUES (?, ?, ?, ?, ?, ?, ?)"
        with self._open() as db:
            db.execute("DELETE FROM secrets WHERE expires_at < ?", (now,))
            db.execute(query, (*_row(holder), digest(secret), kind, seconds and now + seconds))
        return secret

    def _end_issued_by(self, name: str) -> None:
        issued = self.issued_by(name)
        ending = [("token", one.name) for one in issued.tokens] + [("invitation", one.name) for one in issued.links]
        with self._open() as db:
            db.executemany("DELETE FROM secrets WHERE kind = ? AND name = ?", ending)

    def _invited(self, code: str) -> Caller:
        if (invited := self.holder("invitation", code)) is None:
            raise Refusal(403, LINK_SPENT)
        return invited

    def _keep_an_admin(self, leaving: str) -> None:
        if [user.name for user in self.users() if user.role == "admin"] == [leaving]:
            raise Refusal(409, Note("{name} is the last admin. Make another first.", {"name": leaving}))

    @staticmethod
    def _refuse_taken(name: str, others: list[Caller]) -> None:
        """Refuse a name that is in use, so that each name in the log means one person or token."""
        if name == folded(SHARED_TOKEN) or any(other.name == name for other in others):
            raise Refusal(409, Note("The name {name} is taken.", {"name": name}))


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def folded(name: str) -> str:
    return name.strip().casefold()


def _checked(name: str) -> str:
    if not re.fullmatch(r"\w[\w.@ '’-]{0,59}", name := folded(name)):
        raise Refusal(400, Note("A name has 1 to 60 letters or digits, and may have spaces and . @ - between them."))
    return name


def _with_access(name: str, role: Role, sites: Sequence[str] | None, by: str | None = None) -> Caller:
    if role == "admin" and sites is not None:
        raise Refusal(400, Note("An admin can give anyone any site, so an admin cannot be limited to some."))
    return Caller(name, role, None if sites is None else tuple(sorted(set(sites))), by)


def _row(caller: Caller) -> tuple[str, Role, str | None, str | None]:
    return caller.name, caller.role, _as_json(caller.sites), caller.issued_by


def _as_json(sites: Sequence[str] | None) -> str | None:
    return None if sites is None else json.dumps(list(sites))
