"""The ways in which reading fails, and the limits past which it is not tried."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from sunbid.common.columns import COLUMNS
from sunbid.common.errors import InputError, Question
from sunbid.common.notes import Note
from sunbid.common.translatable import Translatable, linked, path_called

MAX_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 250_000_000
MAX_MEMBERS = 2_000
MAX_TABLES = 10_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 2_000
MAX_LINE_LENGTH = 100_000
MAX_CELLS = 20_000_000
MAX_MARKUP_ITEMS = 4_000_000
"""Tags in XML or HTML, or values in JSON. Each takes far more time and memory than a cell does."""

_CHOICES = {
    "as": tuple(COLUMNS),
    "stamps": ("start", "end"),
    "clock_change": ("skip",),
    "counter": ("true", "false"),
    "dates": ("day-first", "month-first", "year-first"),
    "decimal": ("point", "comma"),
    "separator": ("comma", "semicolon", "tab", "bar", "space"),
}
_AMOUNTS = {
    "bytes": Note("{count:,} bytes"),
    "bytes unpacked": Note("{count:,} bytes unpacked"),
    "cells": Note("{count:,} cells"),
    "characters in one line": Note("{count:,} characters in one line"),
    "columns": Note("{count:,} columns"),
    "columns for all of its series": Note("{count:,} columns for all of its series"),
    "files": Note("{count:,} files"),
    "lists": Note("{count:,} lists"),
    "lists and objects": Note("{count:,} lists and objects"),
    "periods": Note("{count:,} periods"),
    "rows": Note("{count:,} rows"),
    "sheets": Note("{count:,} sheets"),
    "tables": Note("{count:,} tables"),
    "tags": Note("{count:,} tags"),
    "values": Note("{count:,} values"),
}


class NotPublishedError(InputError):
    """The file or reply is in order, but holds no values yet."""


class NoSeriesError(InputError):
    """A sheet holds nothing that was asked for. That is no fault if another sheet does."""


def check_limit(limit: int, count: int, what: str, place: str) -> None:
    """Raise if a file has more than `limit` rows, cells or bytes. `what` names the thing counted."""
    if count > limit:
        amount = Translatable(replace(_AMOUNTS[what], values={"count": int(count)}))
        raise InputError(
            Note(
                "{place}: it has {amount}, and the limit is {limit:,}. Split it into smaller files.",
                {"place": place, "amount": amount, "limit": limit},
            )
        )


@contextmanager
def reporting_damage(name: str) -> Iterator[None]:
    """Libraries fail on a damaged file in many ways, and a panic in Rust code is not even an `Exception`."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise InputError(
            Note(
                "{place}: it is damaged, cut short or locked with a password. Download or save it again.",
                {"place": name},
            )
        ) from error


def unreadable(path: Path, error: OSError) -> InputError:
    """The error for a file or folder that cannot be opened."""
    place = path_called(path, path.name)
    return InputError(Note("{place}: cannot be read: {cause}.", {"place": place, "cause": str(error.strerror)}))


def hint(key: str, example: str, *others: str) -> Question:
    """The hint that settles a doubt. With `others`, these and the example are all the answers that there are."""
    choices = (example, *others) if others else _CHOICES.get(key, ())
    return Question(key, example, choices)


def in_row(place: str, row: int) -> str:
    """A row's place, as messages name it."""
    return Translatable(Note("{place}, row {row}", {"place": place, "row": str(row)}))


def in_column(place: str, header: str) -> str:
    """A column's place, as messages name it."""
    return Translatable(Note("{place}, column {header}", {"place": place, "header": quoted(header)}))


def in_sheet(place: str, title: str) -> str:
    """A sheet's place, as messages name it."""
    return Translatable(Note("{place}, sheet {title}", {"place": place, "title": quoted(title)}))


def any_of(items: Iterable[str]) -> str:
    """One or more items, with "or" between them."""
    return linked(Note("{one} or {other}"), items)


def all_of(items: Iterable[str]) -> str:
    """One or more items, with "and" between them."""
    return linked(Note("{one} and {other}"), items)


def quoted(cell: object) -> str:
    """A cell as a message shows it: short, and with no control characters."""
    text = f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")
