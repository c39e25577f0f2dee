"""The folder that a study writes into."""

import os
from pathlib import Path

from sunbid.common.errors import SettingsError, StoreError


def check_folder(folder: Path | None) -> None:
    """Refuses, before any long work, a folder that cannot be written or whose files a site would read as data."""
    if folder is None:
        return
    real = Path(os.path.realpath(folder))
    for above in (real, *real.parents, folder, *Path(os.path.abspath(folder)).parents):  # noqa: PTH100
        if above.name == "inbox" and any(above.parent.glob("*.toml")):
            raise SettingsError(f"{folder}: a site reads every file in its inbox as data. Choose a folder outside it.")
    nearest = next(above for above in (real, *real.parents) if os.path.exists(above))  # noqa: PTH110
    if not nearest.is_dir():
        raise StoreError(f"{folder}: cannot be written: {nearest} is a file, not a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise StoreError(f"{folder}: cannot be written: you may not write in {nearest}.")
