"""The last settings that made a sound plan. They stand in for a `site.toml` that has become unreadable."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date
from functools import partial
from pathlib import Path
from typing import TypeVar

from sunbid.common.errors import MissingDataError, SettingsError, SunbidError
from sunbid.common.members import ALONE
from sunbid.common.notes import Note
from sunbid.site import Site, load_site
from sunbid.site.load import (
    COMPANY_FILE,
    Table,
    company_file_above,
    company_from,
    member_from,
    member_key,
    read_table,
    settings_file,
    site_from,
)
from sunbid.system.files import write_whole

_Settings = TypeVar("_Settings")


def working_site(path: str | Path) -> tuple[Site, tuple[Note, ...]]:
    """The site's settings, or else its last good ones with an alarm. With neither, it raises as `load_site` does."""
    try:
        return load_site(path), ()
    except SettingsError as error:
        try:
            site = _last_good(settings_file(path))
        except SettingsError:
            raise error from None
        return site, (
            Note("The settings cannot be read, so the last good ones are used. {cause}", {"cause": str(error)}),
        )


def party_on(site: Site, day: date) -> tuple[Site, str]:
    """Who holds the site's position on that day, and the site's key among its members. It may be the site itself."""
    if site.company is None or site.green_tariff_on(day):
        return site, ALONE
    key = member_key(site.path)
    if not site.is_member_on(day):
        note = Note("{day} is not between its joined and left, so its company has no plan for it.", {"day": str(day)})
        raise MissingDataError(note, file=site.path)
    return working_site(site.company)[0], key


def keep_as_last_good(site: Site) -> None:
    """Copies the site's file, if that still holds these settings. A failure costs only the fallback."""
    for member in site.members.values():
        keep_as_last_good(member)
    copy = _copy_of(site.path)
    with suppress(OSError, SunbidError):
        content = site.path.read_bytes()
        if copy.exists() and copy.read_bytes() == content:
            return
        # The site may also have outages that are on the record and not in the file.
        if load_site(site.path).model_copy(update={"outages": site.outages, "members": site.members}) == site:
            write_whole(copy, content)


def _last_good(file: Path) -> Site:
    """Of a company, only the files that cannot be read give way to their copies."""
    if file.name == COMPANY_FILE:
        company, names = _from_file_or_copy(file, company_from)
        read = partial(member_from, company=company)
        return company.with_members(
            {name: _from_file_or_copy(file.parent / name / "site.toml", read) for name in names}
        )
    if above := company_file_above(file):
        members = _last_good(above).members
        if member_key(file) in members:
            return members[member_key(file)]
    return site_from(read_table(_copy_of(file)), file)


def _from_file_or_copy(file: Path, check: Callable[[Table, Path], _Settings]) -> _Settings:
    try:
        return check(read_table(file), file)
    except SettingsError:
        return check(read_table(_copy_of(file)), file)


def _copy_of(file: Path) -> Path:
    return file.with_name(f".{file.stem}.last-good.toml")
