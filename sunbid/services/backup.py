"""One archive of a live site, and a site from such an archive.

The archive is a zip file of the site's folder, with a manifest that has each file's size and SHA-256. Nothing here
reads the settings, so a folder is saved whatever it holds: one site, several, or one whose settings are broken.
"""

import hashlib
import json
import os
import secrets
import shutil
import stat
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO

from pydantic import TypeAdapter

from sunbid import __version__
from sunbid.common.errors import InputError, SettingsError, StoreError
from sunbid.common.progress import Progress, silent
from sunbid.store.database import copy_database

ACCOUNTS_FILE = ".sunbid-desk.db"
INVITATION_FILE = ".sunbid-invitation"

_FORMAT = 1
_MANIFEST = "sunbid-backup.json"
_MOST_MANIFEST_BYTES = 100_000_000
_MARK = b"sunbid backup"
"""The zip file's comment, by which a backup is told from any other file."""
_DATABASES = ("sunbid.db", ACCOUNTS_FILE)
_LEFT_OUT = (
    *(f"{database}-{log}" for database in _DATABASES for log in ("wal", "shm", "journal")),
    # These belong to the processes that are running, or are made again when needed.
    ".*.lock",
    ".*.part",
    ".alarms.json",
    ".link-state.json",
    INVITATION_FILE,
    "models/*.model",
    "lost+found",
)
_UNFINISHED = ".sunbid-restoring-"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, KeyError, RuntimeError, NotImplementedError)
"""What reading a damaged zip file or manifest can raise."""


@dataclass(frozen=True)
class SavedFile:
    path: str
    """Within the site's folder, with forward slashes."""
    size: int
    sha256: str
    modified_ns: int
    """An inbox file's time bears on when its values count as known."""
    permissions: int


@dataclass(frozen=True)
class Manifest:
    format: int
    release: str
    made_at: str
    folders: tuple[str, ...]
    files: tuple[SavedFile, ...]

    @property
    def has_accounts(self) -> bool:
        return any(file.path == ACCOUNTS_FILE for file in self.files)


def back_up(site: Path, archive: Path, accounts: Path | None = None, progress: Progress = silent) -> Manifest:
    """Write the site's folder to `archive`, whole or not at all. Runs, the desk and the link may go on meanwhile.

    `accounts` is the desk's file, if that is not in the site's folder. Only an earlier backup is ever replaced.
    """
    folder = site.parent if site.is_file() and site.suffix == ".toml" else site
    if not any(folder.glob("*.toml")):
        raise SettingsError(f"{site}: there is no such site.")
    if accounts and not accounts.is_file():
        raise SettingsError(f"--accounts: there is no file {accounts}.")
    if archive.is_dir() or (archive.exists() and archive.stat().st_size and not _is_backup(archive)):
        raise SettingsError(f"{archive}: this exists and is no backup, so it is left as it is. Name another file.")
    try:
        folders, sources = _contents(folder, archive)
        if accounts:
            sources[ACCOUNTS_FILE] = accounts
        # The databases go first, so that every file of which a store knows is in the archive too.
        paths = sorted(sources, key=lambda path: (not _is_database(path), path))
        with _new_archive(archive) as zipped:
            files = []
            for done, path in enumerate(paths, 1):
                with suppress(_GoneError):
                    files.append(_save(zipped, path, sources[path], archive.parent))
                progress("Files", done, len(paths))
            made_at = datetime.now(UTC).isoformat(timespec="seconds")
            manifest = Manifest(_FORMAT, __version__, made_at, tuple(folders), tuple(files))
            zipped.writestr(_MANIFEST, json.dumps(asdict(manifest), indent=1))
    except OSError as error:
        raise StoreError(f"{error.filename or archive}: {error.strerror or error}. No backup was made.") from None
    return manifest


def restore(archive: Path, folder: Path, progress: Progress = silent) -> Manifest:
    """Make `folder` from a backup. It must be new or empty, and it gets nothing unless every file is sound."""
    try:
        if folder.exists() and any(_is_in_the_way(entry) for entry in folder.iterdir()):
            raise SettingsError(f"{folder}: this is not empty, and nothing is ever written over. Name a new folder.")
        with archive.open("rb") as file, zipfile.ZipFile(file) as zipped:
            manifest = _manifest_of(zipped, archive)
            with _filling(folder) as staging:
                if sum(saved.size for saved in manifest.files) > shutil.disk_usage(staging).free:
                    raise StoreError(f"{folder}: its disk has too little room for {archive}.")
                for path in manifest.folders:
                    (staging / path).mkdir(parents=True, exist_ok=True)
                for done, saved in enumerate(manifest.files, 1):
                    _extract(zipped, saved, staging / saved.path)
                    progress("Files", done, len(manifest.files))
    except _DAMAGE:
        raise InputError(f"{archive}: this is damaged, or is no backup of sunbid's. Nothing was restored.") from None
    except OSError as error:
        raise StoreError(f"{error.filename or archive}: {error.strerror or error}. Nothing was restored.") from None
    return manifest


class _GoneError(Exception):
    """A file was removed after it had been listed."""


def _contents(folder: Path, archive: Path) -> tuple[list[str], dict[str, Path]]:
    """The folders and the files to save, by their paths within `folder`. Links are followed, but not in a circle."""

    def refuse(error: OSError) -> None:
        if not isinstance(error, FileNotFoundError):
            raise error

    folders = []
    files = {}
    for parent, subfolders, names in os.walk(folder, onerror=refuse, followlinks=True):
        here = Path(parent)
        inside = here.relative_to(folder)
        above = {(folder / step).resolve() for step in (inside, *inside.parents)}
        subfolders[:] = sorted(
            name for name in subfolders if not _is_left_out(name) and (here / name).resolve() not in above
        )
        folders += [(inside / name).as_posix() for name in subfolders]
        for name in names:
            file = here / name
            path = (inside / name).as_posix()
            if file.is_file() and not _is_left_out(path) and file.resolve() != archive.resolve():
                files[path] = file
    # A database is not opened to see whether it is a backup: closing it would end this process's locks on it.
    return folders, {path: file for path, file in files.items() if _is_database(path) or not _is_backup(file)}


def _is_left_out(path: str) -> bool:
    return any(PurePosixPath(path).match(pattern) for pattern in _LEFT_OUT)


def _is_database(path: str) -> bool:
    return PurePosixPath(path).name in _DATABASES


def _is_backup(file: Path) -> bool:
    with suppress(OSError), file.open("rb") as opened:
        opened.seek(-len(_MARK), os.SEEK_END)
        return opened.read() == _MARK
    return False


@contextmanager
def _new_archive(archive: Path) -> Iterator[zipfile.ZipFile]:
    """It takes the place of `archive` once it is whole. It holds the desk's keys, so only its owner may read it."""
    archive.parent.mkdir(parents=True, exist_ok=True)
    descriptor, draft = tempfile.mkstemp(".part", f".{archive.name}.", archive.parent)
    try:
        with os.fdopen(descriptor, "wb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as zipped:
                zipped.comment = _MARK
                yield zipped
            file.flush()
            os.fsync(file.fileno())
        Path(draft).replace(archive)
    finally:
        Path(draft).unlink(missing_ok=True)


def _save(zipped: zipfile.ZipFile, path: str, source: Path, scratch: Path) -> SavedFile:
    """Add a file to the archive. A database is first copied, as of one instant, into the folder `scratch`."""
    try:
        found = source.stat()
        with _readable(source, scratch if _is_database(path) else None) as file:
            entry = zipfile.ZipInfo(_entry_name(path), datetime.now().timetuple()[:6])
            entry.compress_type = zipfile.ZIP_DEFLATED
            entry.external_attr = found.st_mode << 16
            with zipped.open(entry, "w", force_zip64=True) as target:
                size, sha256 = _copy(file, target)
    except FileNotFoundError:
        raise _GoneError from None
    return SavedFile(path, size, sha256, found.st_mtime_ns, stat.S_IMODE(found.st_mode))


@contextmanager
def _readable(source: Path, scratch: Path | None) -> Iterator[IO[bytes]]:
    if scratch is None:
        with source.open("rb") as file:
            yield file
        return
    with tempfile.TemporaryDirectory(".part", ".sunbid-", scratch) as private:
        copy_database(source, Path(private, source.name))
        with Path(private, source.name).open("rb") as file:
            yield file


def _entry_name(path: str) -> str:
    """A zip file's names must be text, which a file's name need not be. The manifest has the true one."""
    return f"site/{path.encode(errors='backslashreplace').decode()}"


def _copy(source: IO[bytes], target: IO[bytes]) -> tuple[int, str]:
    """Gives the size and the SHA-256 of what was copied."""
    digest = hashlib.sha256()
    size = 0
    while chunk := source.read(1 << 20):
        target.write(chunk)
        digest.update(chunk)
        size += len(chunk)
    return size, digest.hexdigest()


def _manifest_of(zipped: zipfile.ZipFile, archive: Path) -> Manifest:
    """The manifest, if the archive holds just what it lists, and all of that lies within a site's folder."""
    if zipped.getinfo(_MANIFEST).file_size > _MOST_MANIFEST_BYTES:
        raise ValueError("the manifest is too large")
    written = json.loads(zipped.read(_MANIFEST))
    if isinstance(written, dict) and isinstance(written.get("format"), int) and written["format"] > _FORMAT:
        raise InputError(f"{archive}: a newer release of sunbid made this backup. Upgrade sunbid.")
    manifest = TypeAdapter(Manifest).validate_python(written)
    for path in (*manifest.folders, *(saved.path for saved in manifest.files)):
        # Windows' rules for paths include those of other systems. A saved model is a pickle, which can run code.
        parsed = PureWindowsPath(path)
        if parsed.anchor or ".." in parsed.parts or not parsed.parts or _is_left_out(parsed.as_posix()):
            raise InputError(f"{archive}: it holds {path!r}, which no backup of a site has. Nothing was restored.")
    listed = sorted((_entry_name(saved.path), saved.size) for saved in manifest.files)
    held = sorted((entry.filename, entry.file_size) for entry in zipped.infolist() if entry.filename != _MANIFEST)
    if held != listed:
        raise ValueError("the files are not those of the manifest")
    return manifest


def _is_in_the_way(entry: Path) -> bool:
    """A new disk has `lost+found`, and a restore that was killed has left its unfinished folder."""
    return entry.name != "lost+found" and not entry.name.startswith(_UNFINISHED)


@contextmanager
def _filling(folder: Path) -> Iterator[Path]:
    """A hidden folder within `folder`, whose contents move up once they are whole. `folder` may be a mount point."""
    is_new = not folder.exists()
    for unfinished in folder.glob(f"{_UNFINISHED}*"):
        shutil.rmtree(unfinished)
    staging = folder / f"{_UNFINISHED}{secrets.token_hex(4)}"
    staging.mkdir(parents=True)
    try:
        yield staging
        # The settings go last, because they make the folder a site.
        for entry in sorted(staging.iterdir(), key=lambda entry: entry.suffix == ".toml"):
            entry.rename(folder / entry.name)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        if is_new and not any(folder.iterdir()):
            folder.rmdir()


def _extract(zipped: zipfile.ZipFile, saved: SavedFile, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with zipped.open(_entry_name(saved.path)) as source, target.open("xb") as file:
        target.chmod(saved.permissions & 0o777 | 0o600)
        if _copy(source, file) != (saved.size, saved.sha256):
            raise ValueError("a file is not as it was saved")
        file.flush()
        os.fsync(file.fileno())
    os.utime(target, ns=(saved.modified_ns, saved.modified_ns))
