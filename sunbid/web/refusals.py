"""How an error becomes an answer."""

from sunbid.common.errors import MissingDataError, SolverError, StoreError, SunbidError
from sunbid.common.notes import Note


class Refusal(SunbidError):
    """A request that the desk itself turns down, with its HTTP status and a sentence that can be translated."""

    def __init__(self, status: int, note: Note, headers: dict[str, str] | None = None, field: str = "") -> None:
        super().__init__(note, field=field)
        self.status = status
        self.headers = headers or {}


NOT_FOUND = Note("There is nothing at this address.")


def status_of(error: SunbidError) -> int:
    if isinstance(error, Refusal):
        return error.status
    if isinstance(error, StoreError | SolverError):
        return 503
    return 409 if isinstance(error, MissingDataError) else 400
