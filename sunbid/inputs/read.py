"""The one way in for every file and every feed's reply."""

import io
from pathlib import Path

import pandas as pd

from sunbid.errors import InputError
from sunbid.inputs.reading import NotPublishedError, Reading
from sunbid.inputs.resample import to_period
from sunbid.site import Site
from sunbid.site.hints import Hints

__all__ = ["NotPublishedError", "Reading", "read_bytes", "read_file", "to_period"]


def read_file(path: str | Path, hints: Hints | None = None, site: Site | None = None) -> Reading:
    """Read a file of any known layout, in its own period."""
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    return read_bytes(content, Path(path).name, hints, site)


def read_bytes(content: bytes, name: str, hints: Hints | None = None, site: Site | None = None) -> Reading:
    """Read a file's content. `name` stands in messages."""
    if not content.strip():
        raise NotPublishedError(f"{name}: there is nothing in it.")
    try:
        frame = pd.read_csv(io.BytesIO(content))
        frame.index = pd.DatetimeIndex(pd.to_datetime(frame.pop("start"), utc=True)).as_unit("s")
    except (KeyError, ValueError) as error:
        raise InputError(f"{name}: not in the plain layout: {error}.") from None
    issued = pd.DatetimeIndex(pd.to_datetime(frame.pop("issued_at"), utc=True)) if "issued_at" in frame else None
    minutes = min(60, int(frame.index.unique().diff().min().total_seconds() // 60)) if len(frame) > 1 else 60
    return Reading(name, "plain", frame.astype(float), minutes, issued, timezone=site.timezone if site else "UTC")
