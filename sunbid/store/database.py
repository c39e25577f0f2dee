"""Opening a site's store, and changing it all at once or not at all."""

import os
import re
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path, PurePath

from sunbid.common.errors import StoreError
from sunbid.common.notes import Note
from sunbid.common.translatable import Translatable
from sunbid.site import Site
from sunbid.store.schema import APPLICATION_ID, MIGRATIONS

Store = sqlite3.Connection

WAIT_SECONDS = 30.0
_STAND_IN: ContextVar[tuple[Path, Store] | None] = ContextVar("stand_in", default=None)


class NewerStoreError(StoreError):
    """The store was written by a later release. Nothing may work round that."""


def store_path(site: Site) -> Path:
    return site.folder / "sunbid.db"


@contextmanager
def open_store(site: Site, wait_seconds: float = WAIT_SECONDS) -> Iterator[Store]:
    """The store, made or brought up to this release's format if need be."""
    path = store_path(site)
    with _explained(path), closing(_connect(path, "rwc", wait_seconds)) as store:
        _migrate(store, path)
        # With a write-ahead log, no reader holds up a writer. If the store is in use now, the next writer turns it on.
        with suppress(sqlite3.OperationalError):
            store.execute("PRAGMA journal_mode = WAL")
        yield store


@contextmanager
def read_store(site: Site) -> Iterator[Store]:
    """A copy in memory of the store as it stands, on which a change can be tried. An absent store reads as empty."""
    path = store_path(site)
    with _explained(path), closing(_connect(None)) as copy:
        if path.exists():
            with _reader(path) as store:
                _format_of(store, path)
                store.backup(copy)
        _migrate(copy, path)
        yield copy


def copy_database(path: Path, target: Path) -> None:
    """Copy any SQLite file as it stands at one instant, with what is still in its log. Raises if it is damaged."""
    with _explained(path), closing(_connect(target, "rwc")) as copy:
        with _reader(path) as source:
            source.execute("SELECT count(*) FROM sqlite_master")  # The first read fixes the instant.
            source.backup(copy)
        if copy.execute("PRAGMA integrity_check").fetchone()[0] != "ok":
            raise StoreError(Note("it is damaged. Restore it from an earlier backup."), file=path)


@contextmanager
def peek_store(site: Site, *, frozen: bool = True) -> Iterator[Store]:
    """The store itself, for reading only. Unlike `read_store` it makes no copy, so it suits a quick question.

    If it is `frozen`, all queries see the store as it stood at one instant. If not, each sees what writers have added.
    """
    path = store_path(site)
    if (stand_in := _STAND_IN.get()) and stand_in[0] == path.resolve():
        yield stand_in[1]
        return
    with _explained(path), ExitStack() as held:
        store = held.enter_context(_reader(path)) if path.exists() else None
        if store is None or _format_of(store, path) < len(MIGRATIONS):
            held.close()
            store = held.enter_context(read_store(site))
        elif not frozen:
            store.execute("COMMIT")
        yield store


@contextmanager
def standing_in(site: Site, store: Store) -> Iterator[None]:
    """Make `peek_store(site)` give `store` in this thread, so that a company sees a change tried on a member's copy."""
    token = _STAND_IN.set((store_path(site).resolve(), store))
    try:
        yield
    finally:
        _STAND_IN.reset(token)


@contextmanager
def empty_store(site: Site) -> Iterator[Store]:
    """A store in memory, to stand in for one that cannot be read."""
    with closing(_connect(None)) as store:
        _migrate(store, store_path(site))
        yield store


@contextmanager
def transaction(store: Store) -> Iterator[None]:
    """A write transaction. It takes the lock at once, so nothing that is read inside can change before the commit."""
    store.execute("BEGIN IMMEDIATE")
    try:
        yield
        store.execute("COMMIT")
    except BaseException:
        with suppress(sqlite3.Error):  # After a full disk, SQLite has rolled back by itself.
            store.execute("ROLLBACK")
        raise


def insert(store: Store, table: str, **columns: object) -> int:
    """Add one row to the table, and return its id."""
    query = f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})"
    return store.execute(query, tuple(columns.values())).lastrowid or 0


def last_row(store: Store, table: str) -> int:
    """The id of the table's last row, or 0 if it has none."""
    return store.execute(f"SELECT ifnull(max(rowid), 0) FROM {table}").fetchone()[0]


def next_batch(store: Store, table: str) -> int:
    """The number for rows that are entered together, and can be withdrawn together: the id of the first of them."""
    return last_row(store, table) + 1


def sqlite_uri(path: PurePath) -> str:
    """SQLite refuses a host name in a URI, so that of a Windows network share goes into the path."""
    return re.sub("^file://(?!/)", "file:////", path.as_uri())


def _connect(path: Path | None, mode: str = "rw", wait_seconds: float = WAIT_SECONDS) -> Store:
    address = ":memory:" if path is None else f"{sqlite_uri(path.absolute())}?mode={mode}"
    store = sqlite3.connect(address, timeout=wait_seconds, isolation_level=None, uri=True)
    store.row_factory = sqlite3.Row
    store.execute("PRAGMA foreign_keys = ON")
    return store


@contextmanager
def _reader(path: Path) -> Iterator[Store]:
    """A connection that can change nothing, inside a read transaction.

    The file is opened for writing all the same, so that SQLite can remove its log files afterwards. Someone who may
    not write to the site cannot make those files, and reads a copy unless they are there.
    """
    with ExitStack() as held:
        may_write = os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)
        if not may_write and not Path(f"{path}-shm").exists():
            folder = held.enter_context(tempfile.TemporaryDirectory())
            for suffix in ("", "-wal", "-journal"):
                with suppress(OSError):  # The logs are usually absent, and SQLite reports a store that is.
                    shutil.copyfile(f"{path}{suffix}", Path(folder, f"{path.name}{suffix}"))
            path = Path(folder, path.name)
        store = held.enter_context(closing(_connect(path)))
        store.execute("PRAGMA query_only = ON")
        store.execute("BEGIN")
        yield store


def _format_of(store: Store, path: Path) -> int:
    owner, version, tables = store.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if version > len(MIGRATIONS):
        raise NewerStoreError(
            Note(
                "a newer release of sunbid wrote this store (format {version}; this release reads up to {count}). "
                "It was left untouched. Upgrade sunbid.",
                {"version": version, "count": len(MIGRATIONS)},
            ),
            file=path,
        )
    if tables and owner != APPLICATION_ID:
        raise StoreError(
            Note("this is another program's database."), file=path, shell_advice="Move it out of the site's folder."
        )
    return version


def _migrate(store: Store, path: Path) -> None:
    if _format_of(store, path) == len(MIGRATIONS):
        return
    with transaction(store):
        for step in MIGRATIONS[_format_of(store, path) :]:
            for statement in step.split(";"):
                store.execute(statement)
        store.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        store.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into a `StoreError` that says what to do."""
    try:
        yield
    except sqlite3.DatabaseError as error:
        kind = getattr(error, "sqlite_errorname", "")
        if kind.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
            advice = Note("It is damaged. Restore it from a backup, or move it away to start again from the inbox.")
        elif kind.startswith("SQLITE_BUSY"):
            advice = Note("Another program is holding it. Close that, and run again.")
        else:
            advice = Note(
                "Nothing in it was lost. Check the disk's free space and the folder's permissions, and run again."
            )
        raise StoreError(
            Translatable(
                Note("The site's store cannot be used. {advice}", {"advice": Translatable(advice)}),
                f"{path}: {error}. {advice}",
            )
        ) from error
