"""The blocks that a page is made of. Each has a macro of the same name in `templates/blocks.html`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

from sunbid.common.notes import Note
from sunbid.reports.kit.language import Language

Tone = Literal["plain", "good", "bad"]
Notes = Iterable[Note] | Mapping[Note, Sequence[date]]
"""Notes alone, or each with the days that it touches."""


_LEAST_SCALE = 1.0
"""Bars show money. On a finer scale, a rounding error would fill a whole track."""


class Block:
    """A part of a page."""


@dataclass(frozen=True)
class Sentence(Block):
    text: str
    lead: bool = False
    """True for the page's answer, in large type. Put it first."""
    title: str = ""


@dataclass(frozen=True)
class Figure:
    """A headline number."""

    label: str
    value: str
    unit: str = ""
    details: Sequence[str] = ()
    """Short lines under the number. Empty ones are left out."""
    tone: Tone = "plain"
    mark: str = ""
    """A tag such as "provisional"."""


@dataclass(frozen=True)
class Figures(Block):
    """Two to five headline numbers, the most important first."""

    figures: Sequence[Figure]
    mark: str = ""
    """A tag that holds for them all."""
    caption: str = ""
    """Follows that tag."""


@dataclass(frozen=True)
class Warnings(Block):
    """What needs the reader's attention. It belongs near the top."""

    items: Sequence[str]


@dataclass(frozen=True)
class Remarks(Block):
    """A quiet list, for assumptions."""

    items: Sequence[str]


@dataclass(frozen=True)
class Table(Block):
    """The first column names each row, and the others are right-aligned. Put units in the headers.

    On a phone, a table of more than three columns turns into one small card for each row.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    highlight: int | None = None
    """The index of a row to stress."""
    cards: bool = True
    """False keeps a table of four narrow columns a table."""
    links: Sequence[str | None] = ()
    """For each row, the relative address that its name leads to."""


@dataclass(frozen=True)
class Bar:
    label: str
    value: float
    text: str
    """The value as it is shown."""
    detail: str = ""
    base: float = 0.0
    """Where the bar begins. A waterfall's step begins where the last one ended."""
    interval: tuple[float, float] = (math.nan, math.nan)
    """Drawn as a whisker."""
    style: Literal["plain", "strong", "faint", "total"] = "plain"
    """A `total` is a bold row with no bar."""


@dataclass(frozen=True)
class Bars(Block):
    """Named amounts as horizontal bars. Long names stay readable on a phone, as they would not on a chart's axis."""

    title: str
    unit: str
    bars: Sequence[Bar]
    caption: str = ""

    def place(self, value: float) -> float:
        """Where `value` lies on the bars' common scale, from 0 to 100."""
        ends = [end for bar in self.bars if bar.style != "total" for end in (bar.base + bar.value, *bar.interval)]
        ends = [0.0, *filter(math.isfinite, ends)]
        return round(100 * (value - min(ends)) / max(max(ends) - min(ends), _LEAST_SCALE), 2)


@dataclass(frozen=True)
class Key:
    """An entry of a chart's legend."""

    name: str
    colour: str
    shape: str


@dataclass(frozen=True)
class Chart(Block):
    """Made by `chart`, `period_chart` or `heat_map`."""

    title: str
    figure: dict[str, Any]
    """Plotly's `data` and `layout`."""
    legend: Sequence[Key] = ()
    caption: str = ""


@dataclass(frozen=True)
class Links(Block):
    """Large links, each a label, a text and a relative address."""

    links: Sequence[tuple[str, str, str]]


@dataclass(frozen=True)
class Row(Block):
    """Blocks side by side, two to a line, where the screen is wide enough."""

    blocks: Sequence[Block]


@dataclass(frozen=True)
class PageSection(Block):
    """Blocks under a heading. A page with more than four sections lists them before the first."""

    title: str
    blocks: Sequence[Block]


def tone_of(value: float) -> Tone:
    """The colour of a figure: good for a gain, and bad for a loss."""
    if value >= 0.5:
        return "good"
    return "bad" if value <= -0.5 else "plain"


def money_figure(
    lang: Language, label: str, value: float, *details: str, signed: bool = False, mark: str = ""
) -> Figure:
    """A headline sum, in euros too if the site states a rate. `signed` is for a gain: it adds the plus and colour."""
    unit = lang.currency if math.isfinite(value) else ""
    tone = tone_of(value) if signed else "plain"
    shown = lang.number(value, signed=signed)
    return Figure(label, shown, unit, (lang.euros(value, signed=signed), *details), tone, mark)


def total_bar(lang: Language, label: str, value: float, *, signed: bool = False) -> Bar:
    return Bar(label, value, lang.number(value, signed=signed), style="total")


def waterfall(lang: Language, steps: Iterable[tuple[str, float, str]], *, signed: bool = True) -> list[Bar]:
    """A bar for each step's label, amount and detail. Each begins where the one before it ended."""
    bars = []
    reached = 0.0
    for label, amount, detail in steps:
        bars.append(Bar(label, amount, lang.number(amount, signed=signed), detail, base=reached))
        reached += amount
    return bars


def warnings_of(lang: Language, notes: Notes, *first: str) -> list[Block]:
    """A block of the sentences in `first` and the notes that are warnings, or no block if there are none."""
    items = list(dict.fromkeys([*first, *_sentences(lang, notes, warning=True)]))
    return [Warnings(items)] if items else []


def remarks_of(lang: Language, notes: Notes, *first: str) -> list[Block]:
    """A block of the sentences in `first` and the notes that only inform, or no block if there are none."""
    items = [*first, *_sentences(lang, notes, warning=False)]
    return [Remarks(items)] if items else []


_MOST_ALIKE = 2
_MOST_MEMBERS_NAMED = 5


def said_once(lang: Language, notes: Notes) -> dict[Note, Sequence[date]]:
    """The notes with their days. The same note on several members of a company becomes one that names them all."""
    touched = notes if isinstance(notes, Mapping) else dict.fromkeys(notes, ())
    alike: dict[tuple[Note, tuple[date, ...]], list[Note]] = {}
    for note, days in touched.items():
        of_anyone = note.about("anyone") if "member" in note.values else note
        alike.setdefault((of_anyone, tuple(days)), []).append(note)
    merged: dict[Note, Sequence[date]] = {}
    for (_, days), same in alike.items():
        keys = [str(note.values["member"]) for note in same if "member" in note.values]
        names = ", ".join(keys[:_MOST_MEMBERS_NAMED])
        if len(keys) > _MOST_MEMBERS_NAMED:
            names = lang.say("{names} and {count} more", names=names, count=len(keys) - _MOST_MEMBERS_NAMED)
        merged[same[0].about(names)] = days
    return merged


def _sentences(lang: Language, notes: Notes, warning: bool) -> list[str]:
    """The notes as sentences. One that recurs with other values from day to day is given once, with a count."""
    touched = said_once(lang, notes)
    alike: dict[str, list[Note]] = {}
    for note in touched:
        if note.warning == warning:
            alike.setdefault(note.template, []).append(note)

    def dated(text: str, days: Sequence[date]) -> str:
        return f"{text} ({lang.days(days)})" if days else text

    sentences = []
    for first, *others in alike.values():
        sentences.append(dated(lang.note(first), touched[first]))
        of_many_members = len({note.values.get("member") for note in others}) > _MOST_MEMBERS_NAMED
        if len(others) < _MOST_ALIKE or not (touched[first] or of_many_members):
            sentences += [dated(lang.note(note), touched[note]) for note in others]
        else:
            more = lang.plural("There is {n} more note like it.", "There are {n} more notes like it.", len(others))
            sentences[-1] += " " + dated(more, [day for note in others for day in touched[note]])
    return sentences
