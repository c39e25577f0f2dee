"""The SQLite file that holds the desk's accounts: its tables, and the steps from each format to the next."""

import os
import secrets
import sqlite3
from collections.abc import Callable
from pathlib import Path

from sunbid.common.errors import StoreError
from sunbid.common.notes import Note

_FORMAT_1 = (
    "CREATE TABLE IF NOT EXISTS signing (secret TEXT NOT NULL)",
    "CREATE TABLE IF NOT EXISTS users (name TEXT PRIMARY KEY, role TEXT NOT NULL, password_hash TEXT NOT NULL)",
    """CREATE TABLE IF NOT EXISTS secrets (
        digest TEXT PRIMARY KEY,
        kind TEXT NOT NULL CHECK (kind IN ('token', 'invitation', 'session')),
        name TEXT NOT NULL,
        role TEXT NOT NULL,
        site TEXT,
        expires_at INTEGER
    )""",
    """CREATE TABLE IF NOT EXISTS changes (
        id INTEGER PRIMARY KEY,
        at TEXT NOT NULL,
        who TEXT NOT NULL,
        site TEXT,
        action TEXT NOT NULL,
        detail TEXT NOT NULL
    )""",
)
# `sites` is a JSON list of the sites that the holder is limited to, or NULL for all of them.
_FORMAT_2 = (
    "ALTER TABLE users ADD COLUMN sites TEXT",
    "ALTER TABLE users ADD COLUMN issued_by TEXT",
    "ALTER TABLE secrets ADD COLUMN issued_by TEXT",
    "ALTER TABLE secrets RENAME COLUMN site TO sites",
    "UPDATE secrets SET sites = json_array(sites) WHERE sites IS NOT NULL",
    # In format 1, every trader who was not limited to a site managed people.
    "UPDATE users SET role = 'admin' WHERE role = 'trader'",
    "UPDATE secrets SET role = 'admin' WHERE role = 'trader' AND sites IS NULL",
)


def _make_format_1(db: sqlite3.Connection) -> None:
    for statement in _FORMAT_1:
        db.execute(statement)


def _make_format_2(db: sqlite3.Connection) -> None:
    for statement in _FORMAT_2:
        db.execute(statement)
    # In format 1 only the log said who issued a token or a link, in a line whose detail was "name: role".
    query = "SELECT action, detail, who FROM changes WHERE action IN ('token', 'invitation') ORDER BY id"
    for kind, detail, who in db.execute(query).fetchall():
        name = detail.rpartition(":")[0].strip().casefold()
        db.execute("UPDATE secrets SET issued_by = ? WHERE kind = ? AND name = ?", (who, kind, name))
        if kind == "invitation":
            db.execute("UPDATE users SET issued_by = coalesce(issued_by, ?) WHERE name = ?", (who, name))


_STEPS: tuple[Callable[[sqlite3.Connection], None], ...] = (_make_format_1, _make_format_2)


def open_accounts(path: Path | None) -> sqlite3.Connection:
    """Open the file, which only its owner may read, and bring it to today's format. No path keeps it in memory."""
    try:
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
        db = sqlite3.connect(path or ":memory:", timeout=10, check_same_thread=False)
        db.execute("PRAGMA journal_mode = WAL")
        with db:
            db.execute("BEGIN IMMEDIATE")
            found = db.execute("PRAGMA user_version").fetchone()[0]
            if found > len(_STEPS):
                raise StoreError(Note("a newer release of sunbid wrote these accounts. Upgrade sunbid."), file=path)
            for step in _STEPS[found:]:
                step(db)
            db.execute(f"PRAGMA user_version = {len(_STEPS)}")
            query = "INSERT INTO signing SELECT ? WHERE NOT EXISTS (SELECT 1 FROM signing)"
            db.execute(query, (secrets.token_urlsafe(32),))
    except (OSError, sqlite3.Error) as error:
        raise StoreError(
            Note("the accounts cannot be kept here: {cause}.", {"cause": str(error)}), file=path
        ) from error
    return db
