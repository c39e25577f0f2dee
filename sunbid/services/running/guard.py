"""Keeping one step's failure from stopping the bid."""

from sunbid.common.errors import SunbidError
from sunbid.common.notes import Note
from sunbid.common.translatable import Translatable


def cause_of(error: BaseException) -> str:
    """One line for a note."""
    text = " ".join(str(error).split())
    if isinstance(error, SunbidError):
        return Translatable(error.note, text) if error.note else text
    return f"{type(error).__name__}: {text[:300]}".removesuffix(": ")


def failed(error: BaseException) -> Note:
    return Note("A step before the plan failed. {cause}", {"cause": cause_of(error)})


def not_kept(error: BaseException) -> Note:
    return Note("The store failed, so this run is not kept in it. {cause}", {"cause": cause_of(error)})
