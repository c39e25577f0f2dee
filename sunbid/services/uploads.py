"""A file that a user hands over: how it would be read, and then keeping it."""

import hashlib
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from sunbid.common.errors import SettingsError, StoreError
from sunbid.common.notes import Note
from sunbid.common.translatable import Translatable
from sunbid.inputs.inbox import hints_for, is_data
from sunbid.inputs.read import Reading
from sunbid.services.ingest import Imported, Intake
from sunbid.site import Site
from sunbid.site.hints import Hints
from sunbid.site.section import cause_in_words
from sunbid.store.database import open_store, read_store
from sunbid.system.files import write_whole

_LONGEST_NAME = 100
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def safe_name(name: str) -> str:
    """The last part of a name, in characters that every file system takes, such that the inbox reads it."""
    name = re.split(r"[/\\]", unicodedata.normalize("NFC", name))[-1]
    name = re.sub(r"[^\w .,()+=@-]", "_", name)[-_LONGEST_NAME:]
    name = name.encode()[-2 * _LONGEST_NAME :].decode(errors="ignore").strip(" .")
    return name if name and is_data(name) and not _WINDOWS_DEVICE.match(name) else f"file_{name}.dat"


def preview_upload(
    site: Site, now: datetime, name: str, content: bytes, answers: Mapping[str, Any]
) -> tuple[Imported, Reading]:
    """What keeping the file would add, and how it would be read. It writes nothing.

    `answers` are hints, on top of the settings' for that name.
    """
    path = _place(site, name, content)
    with read_store(site) as copy:
        return Intake(copy, site, now, _hints(site, path, answers)).upload(path, content)


def keep_file(
    site: Site, now: datetime, name: str, content: bytes, answers: Mapping[str, Any], backfill: bool = False
) -> Imported:
    """Imports a file and adds it to the inbox, or does neither. The answers stay with it in the store.

    The file reaches the inbox last. Were it there first, a run could read it without its answers.
    """
    path = _place(site, name, content)
    with open_store(site) as store:
        imported, _ = Intake(store, site, now, _hints(site, path, answers), backfill).upload(path, content)
    try:
        if not path.exists():
            write_whole(path, content)
    except StoreError as error:
        note = Note("The file's values are kept, but the inbox has no copy of it. {cause}", {"cause": str(error)})
        return replace(imported, notes=(*imported.notes, note))
    return imported


def _place(site: Site, name: str, content: bytes) -> Path:
    """Each content has a folder of its own, so no file in the inbox is ever replaced, and each keeps its name."""
    return site.folder / "inbox" / "uploads" / hashlib.sha256(content).hexdigest()[:12] / safe_name(name)


def _hints(site: Site, path: Path, answers: Mapping[str, Any]) -> Hints | None:
    if not answers:
        return None
    stated = hints_for(site, path)
    given = stated.model_dump(by_alias=True, exclude_defaults=True, exclude={"pattern"}) if stated else {}
    try:
        return Hints.model_validate({**given, **answers})
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"])) or "hints"
        message = f"{place}: {fault['msg'].removeprefix('Value error, ')}."
        raise SettingsError(
            Translatable(Note("This answer cannot be used: {cause}.", {"cause": cause_in_words(fault)}), message)
        ) from None
