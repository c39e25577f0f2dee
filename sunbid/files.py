"""Writing a file so that a reader sees the old one or the new one, never half of either."""

import contextlib
import os
from pathlib import Path

from sunbid.errors import StoreError


def write_whole(path: Path, content: str | bytes) -> Path:
    """Write beside `path`, flush to disk, then rename over it. Makes the folder if there is none."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise StoreError(f"{path}: cannot be written: {error.strerror or error}.") from error
    return path
