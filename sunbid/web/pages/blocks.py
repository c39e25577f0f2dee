"""The blocks that only the desk has. Each has a macro in `templates/desk.html`. None takes HTML."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time
from typing import Literal

from sunbid.reports.kit import Block, Language

FieldKind = Literal["text", "number", "password", "date", "clock", "datetime-local", "select", "checkbox", "files"]


@dataclass(frozen=True)
class FormField:
    """One field of a form."""

    name: str
    label: str
    kind: FieldKind = "text"
    value: str | float | bool | date | time | None = ""
    choices: Mapping[str, str] = field(default_factory=dict)
    """Each value with its label. For a text they are suggestions."""
    hint: str = ""
    required: bool = True
    wide: bool = False
    autocomplete: str = "off"
    bounds: tuple[float, float] = (-math.inf, math.inf)
    """The lowest and the highest number that it takes."""
    refuses_shares: bool = False
    """It is a percentage that never lies between 0 and 1, so a number there was meant as a share."""

    def shown(self, lang: Language) -> str:
        """The value as the field shows it, and as the browser sends it back if it is left alone."""
        if self.kind == "checkbox":
            return "on" if self.value else ""
        if isinstance(self.value, datetime):
            return f"{self.value:%Y-%m-%dT%H:%M}"
        if isinstance(self.value, time):
            return f"{self.value:%H:%M}"
        if self.kind == "number" and isinstance(self.value, int | float):
            return typed_number(lang, self.value)
        return "" if self.value is None else str(self.value)


@dataclass(frozen=True)
class FieldGroup:
    title: str
    entries: Sequence[FormField]
    folded: bool = False


@dataclass(frozen=True)
class Button:
    label: str
    values: tuple[str, str] | None = None
    """A name and a value that it adds to the form's."""
    main: bool = False


@dataclass(frozen=True)
class Form(Block):
    action: str
    buttons: Sequence[Button]
    entries: Sequence[FormField | FieldGroup] = ()
    hidden: Mapping[str, object] = field(default_factory=dict)
    method: Literal["get", "post"] = "post"
    grid: "Listing | None" = None
    """A table with entries in its cells."""
    edits_stored_values: bool = False
    """Whether its fields show stored values, which someone else may change while the page is open."""
    basis: Mapping[str, str] = field(default_factory=dict)
    """What else the person acts on, as a label and its text. The form is refused if that changes meanwhile."""
    name: str = ""
    """Tells it from the page's other forms with the same action. It is sent as `kind`."""

    @property
    def fields(self) -> Iterator[FormField]:
        for entry in self.entries:
            yield from entry.entries if isinstance(entry, FieldGroup) else [entry]
        for row in self.grid.rows if self.grid else ():
            yield from (cell for cell in row if isinstance(cell, FormField))

    @property
    def uploads(self) -> bool:
        return any(one.kind == "files" for one in self.fields)

    def drawn(self, lang: Language) -> dict[str, str]:
        """What the form shows. The browser sends it back, so that the person's edits can be told from others'."""
        typed = {one.name: one.shown(lang) for one in self.fields if one.kind not in ("password", "files")}
        return typed | dict(self.basis)


@dataclass(frozen=True)
class Link(Block):
    label: str
    address: str
    button: bool = False
    main: bool = False


@dataclass(frozen=True)
class Copy(Block):
    """A button that copies the text."""

    label: str
    text: str
    shown: bool = False


@dataclass(frozen=True)
class Toolbar(Block):
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Task:
    text: str
    state: Literal["due", "urgent", "done"] = "due"
    action: Block | None = None


@dataclass(frozen=True)
class Tasks(Block):
    tasks: Sequence[Task]


@dataclass(frozen=True)
class Listing(Block):
    """A table of text, whose cells may hold links, forms and entries."""

    header: Sequence[str]
    rows: Sequence[Sequence[str | Block | FormField]]
    cards: bool = True
    """On a phone, each row turns into a card."""


@dataclass(frozen=True)
class OrderSteps(Block):
    """The orders of one period, each an amount and its limit price."""

    steps: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Panel(Block):
    title: str
    blocks: Sequence[Block]
    caption: str = ""


@dataclass(frozen=True)
class Folded(Block):
    """Blocks that stay hidden until their title is clicked."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Stack(Block):
    """Blocks above one another, as one half of a `Row`."""

    blocks: Sequence[Block]


@dataclass(frozen=True)
class ProgressBar(Block):
    """The progress of work. The page follows it, and loads again when it is over."""

    text: str
    done: int
    total: int


def typed_number(lang: Language, value: float) -> str:
    """A number as a user would type it: with the language's decimal mark, no grouping, and six decimals at most."""
    return f"{round(value, 6) + 0.0:f}".rstrip("0").rstrip(".").replace(".", lang.separators[0])
