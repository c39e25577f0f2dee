"""Fitted models on disk, apart from the store. Any of them may be lost: it is then trained again."""

import hashlib
import pickle
import platform
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from sunbid import __version__, models
from sunbid.common.errors import StoreError
from sunbid.models.fitting import Model
from sunbid.site import Site
from sunbid.system.files import write_whole

_LIBRARIES = ("lightgbm", "numpy", "pandas", "pvlib", "scikit-learn", "scipy", "xgboost", "xgboost-cpu")
_UNUSED_SECONDS = 14 * 86400
_MOST_BYTES = 256e6
_SEAL_BYTES = hashlib.sha256().digest_size


class DiskCache:
    """A `ModelCache` in the site's `models` folder."""

    def __init__(self, site: Site) -> None:
        self._folder = site.folder / "models"
        self.trained = 0
        """How many models had to be fitted."""

    def __call__(self, key: str, train: Callable[[], Model], /) -> Model:
        path = self._folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.model"
        with suppress(Exception):  # Unpickling can fail in any way.
            with path.open("rb") as file:
                seal = file.read(_SEAL_BYTES)
                content = file.read()
            if seal == _seal(key, content):
                model: Model = pickle.loads(content)
                with suppress(OSError):
                    path.touch()
                return model
        model = train()
        self.trained += 1
        with suppress(StoreError):
            content = pickle.dumps(model, pickle.HIGHEST_PROTOCOL)
            write_whole(path, _seal(key, content) + content)
        return model

    def prune(self) -> None:
        """Removes what has lain unused for two weeks, and the least recently used beyond the folder's size."""
        with suppress(OSError):
            files: list[Path] = [*self._folder.glob("*.model"), *self._folder.glob(".*.part")]
            total = 0
            for path in sorted(files, key=lambda path: -path.stat().st_mtime):
                total += path.stat().st_size
                if total > _MOST_BYTES or time.time() - path.stat().st_mtime > _UNUSED_SECONDS:
                    path.unlink()


def _seal(key: str, content: bytes) -> bytes:
    """A checksum that changes if the file is damaged, or if the code or a library that made the model changes."""
    digest = hashlib.sha256(f"{code_digest()} {library_versions()} {key}".encode())
    digest.update(content)
    return digest.digest()


@cache
def code_digest(package: Path = Path(models.__file__).parent) -> str:
    """A digest of the forecasts' source code, which an install from git can change without a new version number."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(package.rglob("*.py")))).hexdigest()


@cache
def library_versions() -> str:
    found = [__version__, platform.python_version()]
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found.append(f"{name} {metadata.version(name)}")
    return " ".join(found)
