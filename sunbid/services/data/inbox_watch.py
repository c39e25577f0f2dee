"""Finding the inbox files that may have changed, without reading them, so that a large inbox does not slow control."""

import hashlib
import time
from collections.abc import Iterable, Mapping
from pathlib import Path

from sunbid import __version__
from sunbid.inputs.inbox import inbox_entries
from sunbid.site import Site
from sunbid.store.database import Store
from sunbid.store.imports import RefusedFile, inbox_stamps, keep_refusals, keep_stamps, refusals

_SETTLED_NANOSECONDS = 2 * 10**9
"""A file system's clock may tick this coarsely, so a younger file could change again and keep its stamp."""
_READING_SETTINGS = {"timezone", "currency", "files", "pv", "battery", "grid", "market"}
"""Those that decide how a file is read, and whether it is refused."""


class InboxWatch:
    """Compares each file's stamp with the stored one. A stamp holds its size, its times and the settings' digest.

    Args:
        store: The site's store.
        site: The site.
        minutes: The market's period.
    """

    def __init__(self, store: Store, site: Site, minutes: int) -> None:
        self._store = store
        settings = site.model_dump_json(include=_READING_SETTINGS)
        self.terms = hashlib.sha256(f"{__version__} {minutes} {settings}".encode()).hexdigest()[:12]
        self._stored = inbox_stamps(store)
        self.refusals = refusals(store)
        self._paths: dict[str, str] = {}
        self._stamps: dict[str, str] = {}
        settled_by = time.time_ns() - _SETTLED_NANOSECONDS
        for name, entry in inbox_entries(site):
            source = f"inbox/{name}".encode(errors="backslashreplace").decode()
            self._paths[source] = entry.path
            try:
                stat = entry.stat()
            except OSError:
                continue  # That is reported when the file is read.
            if max(stat.st_mtime_ns, stat.st_ctime_ns) < settled_by:
                self._stamps[source] = f"{stat.st_size} {stat.st_mtime_ns} {stat.st_ctime_ns} {self.terms}"

    def unsure(self) -> list[Path]:
        """The files that are not known to have been kept or refused as they are."""
        return [Path(path) for source, path in self._paths.items() if not self._is_unchanged(source)]

    def still_refused(self) -> dict[Path, RefusedFile]:
        """The files that were refused, and have not changed since."""
        unchanged = filter(self._is_unchanged, self.refusals)
        return {Path(self._paths[source]): self.refusals[source] for source in unchanged}

    def has_news_of(self, refused: Mapping[str, RefusedFile]) -> bool:
        """Whether `confirm` would spare later runs some work on these refused files."""
        return any(self.refusals.get(source) != refused[source] or source in self._stamps for source in refused)

    def confirm(self, kept: Iterable[str], refused: Mapping[str, RefusedFile]) -> None:
        """Records that these sources were kept or refused, as they stood before they were read. Needs a transaction."""
        kept = set(kept)
        stamps = {source: self._stamps[source] for source in (*kept, *refused) if source in self._stamps}
        keep_stamps(self._store, stamps, gone=self._stored.keys() - self._paths.keys())
        cleared = (source for source in self.refusals if source in kept or source not in self._paths)
        keep_refusals(self._store, refused, cleared)

    def _is_unchanged(self, source: str) -> bool:
        return source in self._stamps and self._stamps[source] == self._stored.get(source)
