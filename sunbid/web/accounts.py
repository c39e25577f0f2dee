"""Who may use the desk, and what they changed. It is one SQLite file, apart from the sites' stores.

A password is kept as an Argon2 hash. A token, an invitation and a session are long random secrets, kept as digests.
"""

import hashlib
import os
import re
import secrets
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Literal

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from sunbid.common.errors import StoreError
from sunbid.common.notes import Note
from sunbid.web.refusals import Refusal

Role = Literal["viewer", "trader", "device"]

SESSION_SECONDS = 12 * 3600
INVITATION_SECONDS = 24 * 3600
SHORTEST_PASSWORD = 12
SHARED_TOKEN = "SUNBID_API_TOKEN"
"""The environment variable that holds a trader's token, and the name under which its changes are logged."""

_FORMAT = 1
_SCHEMA = """
CREATE TABLE IF NOT EXISTS signing (secret TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS users (name TEXT PRIMARY KEY, role TEXT NOT NULL, password_hash TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS secrets (
    digest TEXT PRIMARY KEY,
    kind TEXT NOT NULL CHECK (kind IN ('token', 'invitation', 'session')),
    name TEXT NOT NULL,
    role TEXT NOT NULL,
    site TEXT,
    expires_at INTEGER
);
CREATE TABLE IF NOT EXISTS changes (
    id INTEGER PRIMARY KEY,
    at TEXT NOT NULL,
    who TEXT NOT NULL,
    site TEXT,
    action TEXT NOT NULL,
    detail TEXT NOT NULL
);
"""
_HASHING = threading.Semaphore(2)
"""Each hash takes 64 MB, so a flood of logins must queue."""


@dataclass(frozen=True)
class Caller:
    """A person or a token."""

    name: str
    role: Role
    site: str | None = None
    """The one site that a token is for. None: all."""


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
        try:
            if path:
                path.parent.mkdir(parents=True, exist_ok=True)
                os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
            self._db = sqlite3.connect(path or ":memory:", timeout=10, check_same_thread=False)
            if self._db.execute("PRAGMA user_version").fetchone()[0] > _FORMAT:
                raise StoreError(f"{path}: a newer release of sunbid wrote these accounts. Upgrade sunbid.")
            self._db.executescript(f"PRAGMA journal_mode = WAL; {_SCHEMA} PRAGMA user_version = {_FORMAT};")
            with self._open() as db:
                query = "INSERT INTO signing SELECT ? WHERE NOT EXISTS (SELECT 1 FROM signing)"
                db.execute(query, (secrets.token_urlsafe(32),))
                self.signing_key: str = db.execute("SELECT secret FROM signing").fetchone()[0]
        except (OSError, sqlite3.Error) as error:
            raise StoreError(f"{path}: the accounts cannot be kept here: {error}.") from error

    def close(self) -> None:
        self._db.close()

    def users(self) -> list[Caller]:
        with self._open() as db:
            return [Caller(*row) for row in db.execute("SELECT name, role FROM users ORDER BY name")]

    def held(self, kind: Literal["token", "invitation"]) -> list[Caller]:
        """The tokens or the invitations that are in force."""
        query = "SELECT name, role, site FROM secrets WHERE kind = ? AND coalesce(expires_at > ?, 1) ORDER BY name"
        with self._open() as db:
            return [Caller(*row) for row in db.execute(query, (kind, time.time()))]

    def holder(self, kind: Literal["token", "invitation", "session"], secret: str) -> Caller | None:
        """Return whom a token, an invitation or a session belongs to, or None if it is unknown or has expired."""
        query = "SELECT name, role, site FROM secrets WHERE digest = ? AND kind = ? AND coalesce(expires_at > ?, 1)"
        with self._open() as db:
            row = db.execute(query, (digest(secret), kind, time.time())).fetchone()
        return Caller(*row) if row else None

    def invite(self, name: str | None, role: Role) -> str:
        """Return the code of a one-time link.

        With no name, its holder picks one. For a known name, it resets the password.
        """
        name = "" if name is None else _checked(name)
        with self._open() as db:
            self._refuse_taken(name, self.held("token"))
            if role != "trader":
                self._keep_a_trader(name)
            db.execute("DELETE FROM secrets WHERE kind = 'invitation' AND name = ?", (name,))
        return self._issue("invitation", Caller(name, role), INVITATION_SECONDS)

    def join(self, code: str, name: str, password: str) -> Caller:
        """Uses up an invitation, and ends any session that was opened with an earlier password."""
        self._invited(code)
        if len(password) < SHORTEST_PASSWORD:
            raise Refusal(400, Note("A password needs at least {count} characters.", {"count": SHORTEST_PASSWORD}))
        with _HASHING:
            hashed = self._hasher.hash(password.encode(errors="replace"))
        with self._open() as db:
            invited = self._invited(code)  # Another request may have used it meanwhile.
            user = Caller(invited.name or _checked(name), invited.role)
            self._refuse_taken(user.name, self.held("token"))
            db.execute("INSERT OR REPLACE INTO users VALUES (?, ?, ?)", (user.name, user.role, hashed))
            db.execute("DELETE FROM secrets WHERE digest = ? OR name = ?", (digest(code), user.name))
        return user

    def check_password(self, name: str, password: str) -> Caller | None:
        """Return the user, or None. An unknown name takes as long as a wrong password, so timing reveals no names."""
        name = folded(name)
        with self._open() as db:
            row = db.execute("SELECT role, password_hash FROM users WHERE name = ?", (name,)).fetchone()
        with _HASHING, suppress(VerificationError, InvalidHashError):
            self._hasher.verify(row[1] if row else self._nobodys_hash, password.encode(errors="replace"))
            return Caller(name, row[0]) if row else None
        return None

    def open_session(self, user: Caller) -> str:
        return self._issue("session", user, SESSION_SECONDS)

    def close_session(self, secret: str) -> None:
        with self._open() as db:
            db.execute("DELETE FROM secrets WHERE digest = ?", (digest(secret),))

    def add_token(self, name: str, role: Role, site: str | None) -> str:
        """Make a token and return it. Only its digest is kept, so it cannot be shown again."""
        name = _checked(name)
        with self._lock:
            self._refuse_taken(name, self.held("token") + self.held("invitation") + self.users())
            return self._issue("token", Caller(name, role, site), None)

    def revoke(self, name: str) -> None:
        """Remove the user, token or invitation of that name, with every token and link that it issued."""
        name = folded(name)
        with self._open() as db:
            self._keep_a_trader(name)
            removed = db.execute("DELETE FROM users WHERE name = ?", (name,)).rowcount
            if not removed + db.execute("DELETE FROM secrets WHERE name = ?", (name,)).rowcount:
                raise Refusal(404, Note("There is no user or token called {name}.", {"name": name}))
            db.executemany("DELETE FROM secrets WHERE kind = ? AND name = ?", self._issued_by(name))

    def log(self, who: str, site: str | None, action: str, detail: str = "") -> None:
        """Add a line to the log of changes. It is dated by the real clock, also in a replay."""
        at = datetime.now(UTC).isoformat(timespec="seconds")
        with self._open() as db:
            db.execute("INSERT INTO changes VALUES (NULL, ?, ?, ?, ?, ?)", (at, who, site, action, detail))

    def changes(self, site: str | None, before: int | None, devices: bool, most: int = 100) -> list[Change]:
        """The latest first. Without `devices`, it leaves out the readings and set-points that come every period."""
        query = (
            "SELECT * FROM changes WHERE id < ? AND (? IS NULL OR site = ?) "
            "AND (? OR action NOT IN ('readings', 'set-point')) ORDER BY id DESC LIMIT ?"
        )
        with self._open() as db:
            return [Change(*row) for row in db.execute(query, (before or 2**62, site, site, devices, most))]

    @cached_property
    def _nobodys_hash(self) -> str:
        return self._hasher.hash(secrets.token_bytes())

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._db:
            yield self._db

    def _issue(self, kind: str, holder: Caller, seconds: int | None) -> str:
        secret = secrets.token_urlsafe(32)
        now = int(time.time())
        with self._open() as db:
            db.execute("DELETE FROM secrets WHERE expires_at < ?", (now,))
            row = (digest(secret), kind, holder.name, holder.role, holder.site, seconds and now + seconds)
            db.execute("INSERT INTO secrets VALUES (?, ?, ?, ?, ?, ?)", row)
        return secret

    def _issued_by(self, name: str) -> list[tuple[str, str]]:
        """The kind and name of each token and link that `name` issued, itself or through one of its tokens.

        The log says who issued what. Only the latest token or link of a name can still be in force.
        """
        query = "SELECT action, detail, who FROM changes WHERE action IN ('token', 'invitation') ORDER BY id"
        with self._open() as db:
            issuers = {(kind, folded(detail.rpartition(":")[0])): who for kind, detail, who in db.execute(query)}
        issued: list[tuple[str, str]] = []
        pending = {name}
        while pending:
            found = [secret for secret, who in issuers.items() if who in pending and secret not in issued]
            issued += found
            pending = {holder for kind, holder in found if kind == "token"}
        return issued

    def _invited(self, code: str) -> Caller:
        if (invited := self.holder("invitation", code)) is None:
            raise Refusal(403, LINK_SPENT)
        return invited

    def _keep_a_trader(self, leaving: str) -> None:
        if [user.name for user in self.users() if user.role == "trader"] == [leaving]:
            raise Refusal(409, Note("{name} is the last trader. Invite another first.", {"name": leaving}))

    @staticmethod
    def _refuse_taken(name: str, others: list[Caller]) -> None:
        """Refuse a name that is in use, so that each name in the log means one person or token."""
        if name == folded(SHARED_TOKEN) or any(other.name == name for other in others):
            raise Refusal(409, Note("The name {name} is taken.", {"name": name}))


LINK_SPENT = Note("This link has been used or has expired. Ask for a new one.")


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def folded(name: str) -> str:
    return name.strip().casefold()


def _checked(name: str) -> str:
    if not re.fullmatch(r"\w[\w.@ '’-]{0,59}", name := folded(name)):
        raise Refusal(400, Note("A name has 1 to 60 letters or digits, and may have spaces and . @ - between them."))
    return name
