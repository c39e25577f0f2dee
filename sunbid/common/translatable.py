"""Text that passes through code which knows only strings, and can still be translated when it reaches a page."""

from collections.abc import Iterable
from functools import reduce
from pathlib import Path
from typing import Self

from sunbid.common.notes import Note


class Translatable(str):
    """English text that remembers the note from which a page makes it in the reader's language.

    Commands, logs and JSON take it for the string that it is. As a note's value, it is translated with that note: so
    a place in a file becomes part of an error, and an error becomes the cause in a warning. `english` is the text where
    commands say more than the note does. Joining or cutting it gives a plain string.
    """

    note: Note

    def __new__(cls, note: Note, english: str | None = None) -> Self:
        text = super().__new__(cls, str(note) if english is None else english)
        text.note = note
        return text

    def __str__(self) -> str:
        return self

    def __reduce__(self) -> tuple[type[Self], tuple[Note, str]]:
        return type(self), (self.note, super().__str__())


def linked(link: Note, texts: Iterable[str]) -> str:
    """One or more texts as one that can still be translated. `link` says how `{one}` leads to the `{other}`."""
    return reduce(lambda one, other: Translatable(Note(link.template, {"one": one, "other": other})), texts)


def in_turn(*notes: Note) -> str:
    """Sentences one after another, as one text that can still be translated."""
    return linked(Note("{one} {other}"), map(Translatable, notes))


def path_called(path: Path, name: str) -> Translatable:
    """A path as commands give it, which pages show as `name`: a path on the server means nothing to their readers."""
    return Translatable(Note("{name}", {"name": name}), str(path))
