"""Writing a file so that a reader sees the old one or the new one, never half of either.

The content goes into a draft beside the file, which is then renamed. A writer holds its draft locked, and the system
frees that lock when the writer is killed. So a draft that can be locked is abandoned, and may be removed.
"""

import contextlib
import glob
import os
import re
import secrets
import sys
import time
from collections.abc import Iterable
from pathlib import Path

from sunbid.common.errors import StoreError
from sunbid.common.notes import Note
from sunbid.common.translatable import Translatable, path_called

if sys.platform != "win32":
    import fcntl

_DRAFT_NAME = re.compile(r"\..+\.[0-9a-f]+\.part")
_PAUSES_SECONDS = (0.05, 0.2, 0.5, 1.0)
"""Between tries. On Windows a virus scanner or a reader keeps a file from being replaced for a moment."""
_IN_USE = (5, 32, 33)
"""Windows' error numbers for replacing a file that another program has open."""


def write_whole(path: Path, content: str | bytes) -> Path:
    """Write beside `path`, flush to disk, then rename over it. Text is UTF-8. Makes the folder if there is none."""
    data = content.encode() if isinstance(content, str) else content
    pauses = list(_PAUSES_SECONDS)
    while True:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            _remove_abandoned(path.parent.glob(f".{glob.escape(path.name)}.*.part"))
            _write_and_rename(path, data)
        except OSError as error:
            in_use = getattr(error, "winerror", None) in _IN_USE and path.is_file()
            # A draft cannot be made and locked in one step, so another run may take it for abandoned in between.
            if pauses and (in_use or isinstance(error, FileNotFoundError)):
                time.sleep(pauses.pop(0))
                continue
            cause = error.strerror or str(error)
            if in_use:
                cause = Translatable(Note("it is read-only, or open in another program such as Excel"))
            place = path_called(path, path.name)
            raise StoreError(Note("{place}: cannot be written: {cause}.", {"place": place, "cause": cause})) from error
        return path


def clear_drafts(site_folder: Path) -> None:
    """Remove the drafts that killed runs left in a site, and keep those being written. The inbox is never touched."""
    for pattern in (".*.part", "models/.*.part"):
        with contextlib.suppress(OSError):
            _remove_abandoned(site_folder.glob(pattern))
    # After some years `out` has thousands of folders, which `glob` would read twice.
    for folder, _, names in os.walk(site_folder / "out"):
        _remove_abandoned(Path(folder, name) for name in names if name.endswith(".part"))


def _write_and_rename(path: Path, data: bytes) -> None:
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            if sys.platform != "win32":
                with contextlib.suppress(OSError):  # Where the file system has no locks, nobody removes drafts either.
                    fcntl.flock(file, fcntl.LOCK_EX)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
            if sys.platform == "win32":
                file.close()  # Windows neither removes nor renames an open file: there, being open is the lock.
            draft.replace(path)
    except BaseException:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise


def _remove_abandoned(files: Iterable[Path]) -> None:
    for draft in [file for file in files if _DRAFT_NAME.fullmatch(file.name)]:
        with contextlib.suppress(OSError):
            if sys.platform == "win32":
                draft.unlink()
            else:
                with draft.open("rb") as file:
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                    draft.unlink()
