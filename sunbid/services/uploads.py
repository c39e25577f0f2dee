"""A file that a user hands over: how it would be read, and then keeping it."""

import hashlib
import re
import unicodedata
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from pydantic import ValidationError

from sunbid.common.errors import InputError, SettingsError
from sunbid.inputs.inbox import hints_for, is_data
from sunbid.inputs.read import Reading, read_bytes, to_period
from sunbid.services.data.sources import market_period
from sunbid.services.ingest import Imported, import_inbox
from sunbid.site import Site
from sunbid.site.hints import Hints
from sunbid.store.database import peek_store
from sunbid.system.files import write_whole

_LONGEST_NAME = 100
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def safe_name(name: str) -> str:
    """The last part of a name, in characters that every file system takes, such that the inbox reads it."""
    name = re.split(r"[/\\]", unicodedata.normalize("NFC", name))[-1]
    name = re.sub(r"[^\w .,()+=@-]", "_", name)[-_LONGEST_NAME:]
    name = name.encode()[-2 * _LONGEST_NAME :].decode(errors="ignore").strip(" .")
    return name if name and is_data(name) and not _WINDOWS_DEVICE.match(name) else f"file_{name}.dat"


def read_upload(site: Site, name: str, content: bytes, answers: Mapping[str, Any]) -> Reading:
    """The file as it would be read. It writes nothing. `answers` are hints, on top of the settings' for that name."""
    name = safe_name(name)
    try:
        reading = read_bytes(content, name, _hints(site, name, answers), site)
    except (SettingsError, InputError):
        raise
    except Exception as error:  # As in the inbox, no file may take the reader down with it.
        raise InputError(f"{name}: it cannot be read ({type(error).__name__}).") from error
    with peek_store(site) as store:
        minutes = market_period(site, store, [reading])
    to_period(reading, minutes)
    return reading


def keep_file(
    site: Site, now: datetime, name: str, content: bytes, answers: Mapping[str, Any], backfill: bool = False
) -> Imported:
    """Adds a file that can be read to the inbox, and imports it. The answers stay with it in the store.

    Each content has a folder of its own, so no file in the inbox is ever replaced, and each keeps its name.
    """
    name = safe_name(name)
    read_upload(site, name, content, answers)
    path = site.folder / "inbox" / "uploads" / hashlib.sha256(content).hexdigest()[:12] / name
    if not path.exists():
        write_whole(path, content)
    hints = _hints(site, name, answers) if answers else None
    imported = import_inbox(site, now, [path], hints=hints, backfill=backfill)
    if imported.refused:
        raise InputError(imported.refused[0])
    return imported


def _hints(site: Site, name: str, answers: Mapping[str, Any]) -> Hints | None:
    stated = hints_for(site, site.folder / "inbox" / "uploads" / name)
    if not answers:
        return stated
    given = stated.model_dump(by_alias=True, exclude_defaults=True, exclude={"pattern"}) if stated else {}
    try:
        return Hints.model_validate({**given, **answers})
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"])) or "hints"
        raise SettingsError(f"{place}: {fault['msg'].removeprefix('Value error, ')}.") from None
