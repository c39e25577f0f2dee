"""Changing `site.toml` for a user who has no editor. Their comments and other keys stay as they were."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import tomlkit
from filelock import FileLock, Timeout

from sunbid.common.errors import SettingsError, StoreError
from sunbid.site import Site, load_site
from sunbid.site.load import settings_text
from sunbid.system.files import write_whole

_WAIT_SECONDS = 10.0


def checked_text(text: str) -> Site:
    """The settings that this text would give. It raises as `load_site` does, but names no file."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "site.toml"
        file.write_bytes(text.encode(errors="replace"))
        try:
            return load_site(file)
        except SettingsError as error:
            raise SettingsError(str(error).removeprefix(f"{file}: ")) from None


@contextmanager
def editing(path: Path) -> Iterator[tomlkit.TOMLDocument]:
    """The file's document, which is written back if it still makes a sound site."""
    path = path.resolve()
    try:
        with FileLock(path.with_name(".settings.lock"), _WAIT_SECONDS):
            load_site(path)
            document = tomlkit.parse(settings_text(path))
            yield document
            checked_text(text := tomlkit.dumps(document))
            mode = path.stat().st_mode
            write_whole(path, text.encode(errors="replace"))
            with suppress(OSError):
                path.chmod(mode)
    except Timeout:
        raise StoreError(f"{path}: someone else is changing it. Try again.") from None
    except OSError as error:
        raise StoreError(f"{path}: cannot be changed: {error.strerror}.") from None
