"""Files that were dropped on a page, and wait until a person keeps or discards them."""

import secrets
import threading
from dataclasses import dataclass

from sunbid.common.notes import Note
from sunbid.services.uploads import safe_name
from sunbid.web.refusals import Refusal

_MOST_WAITING_BYTES = 200_000_000
_MOST_WAITING_FILES = 200


@dataclass(frozen=True)
class WaitingFile:
    id: str
    site: str
    name: str
    content: bytes


class WaitingFiles:
    """They are held in memory, and the oldest make room."""

    def __init__(self) -> None:
        self._files: list[WaitingFile] = []
        self._lock = threading.Lock()

    def add(self, site: str, name: str, content: bytes) -> WaitingFile:
        file = WaitingFile(secrets.token_hex(8), site, safe_name(name), content)
        with self._lock:
            self._files = [*self._files[-_MOST_WAITING_FILES:], file]
            while sum(len(one.content) for one in self._files) > _MOST_WAITING_BYTES:
                del self._files[0]
        return file

    def of_site(self, site: str) -> list[WaitingFile]:
        return [file for file in self._files if file.site == site]

    def get(self, site: str, file_id: str) -> WaitingFile:
        for file in self.of_site(site):
            if file.id == file_id:
                return file
        raise Refusal(404, Note("That file no longer waits here. If it was not kept, drop it again."))

    def remove(self, file: WaitingFile) -> None:
        with self._lock:
            self._files = [one for one in self._files if one is not file]
