"""The sites that a desk serves. A request names one by its key, and never by a path."""

import re
import threading
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note
from sunbid.reports.portfolio import folder_of, short_names
from sunbid.screening.settings import SettingDoubt
from sunbid.services.backup import ACCOUNTS_FILE
from sunbid.services.settings.last_good import working_site
from sunbid.services.settings.site_form import SiteForm, make_site
from sunbid.site import Site
from sunbid.site.load import COMPANY_FILE
from sunbid.web.refusals import Refusal

MEMBER_MARK = ":"
"""A member's key is its company's key, this mark, and the name of the member's folder."""


def home_of(paths: Sequence[Path]) -> Path:
    """The folder of the accounts, and of further sites: the first that has accounts, or else the first of all."""
    folders = [path.parent if path.is_file() else path for path in paths]
    return next((folder for folder in folders if (folder / ACCOUNTS_FILE).exists()), folders[0])


def made_at_the_desk(paths: Sequence[Path]) -> list[Path]:
    """The sites that the form has made beside those that are named."""
    named = {folder_of(path) for path in paths}
    found = sorted(file.parent for file in home_of(paths).glob("sites/*/site.toml"))
    return [folder for folder in found if folder_of(folder) not in named]


class Sites:
    """The served sites by key. If a given folder holds no site yet, the form makes the next site there."""

    def __init__(self, paths: Sequence[Path]) -> None:
        for path in paths:
            if path.suffix == ".toml" and not path.exists():
                raise SettingsError(f"{path}: there is no such site. Name a folder for a new one.")
        self.home = home_of(paths)
        paths = list(dict.fromkeys(map(folder_of, (*paths, *made_at_the_desk(paths)))))
        self._paths = dict(zip(short_names(paths), paths, strict=True))
        self._lock = threading.Lock()

    def names(self) -> list[str]:
        return [key for key, path in list(self._paths.items()) if _holds_site(path)]

    def owner_of(self, key: str) -> str:
        """The company's key for a key of the form `company:member`, and else the key itself."""
        return key if key in self._paths else key.partition(MEMBER_MARK)[0]

    def path(self, key: str) -> Path:
        if (owner := self.owner_of(key)) != key:
            member = self.load(owner).members.get(key.partition(MEMBER_MARK)[2])
            if member:
                return member.path
        if key not in self._paths or not _holds_site(self._paths[key]):
            raise Refusal(404, Note("There is no site called {name}.", {"name": key}))
        return self._paths[key]

    def load(self, key: str) -> Site:
        """The settings as they are now, or the last good ones if the file is broken."""
        return working_site(self.path(key))[0]

    def refuse_taken_name(self, name: str, key: str | None = None) -> None:
        """Refuse a name that a site other than `key` has, since pages and messages tell sites apart by it."""
        for other in set(self.names()) - {key}:
            with suppress(SettingsError):
                if self.load(other).name.strip().casefold() == name.strip().casefold():
                    raise Refusal(409, Note("The name {name} is taken.", {"name": name}), field="name")

    def add(self, form: SiteForm, now: datetime, confirmed: Sequence[SettingDoubt] = ()) -> str:
        with self._lock:
            key = next((key for key, path in self._paths.items() if not _holds_site(path)), None)
            if key is None:
                # The suffix keeps a name such as "con" from being a device on Windows.
                stem = re.sub(r"[^a-z0-9]+", "-", form.name.lower()).strip("-")[:30] or "site"
                taken = {name.lower() for name in self._paths}
                key = next(name for number in range(1, len(taken) + 2) if (name := f"{stem}-{number}") not in taken)
            folder = self._paths.get(key, self.home / "sites" / key)
            make_site(folder, form, now, confirmed)
            self._paths[key] = folder
        return key


def _holds_site(path: Path) -> bool:
    return path.is_file() or any((path / name).exists() for name in ("site.toml", ".site.last-good.toml", COMPANY_FILE))
