"""What commands print: results on standard output, progress and warnings on standard error."""

import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence

from sunbid.common.notes import Note


def print_json(result: object) -> None:
    """Strict JSON: what is missing is null, and dates and paths are text."""
    print(json.dumps(_without_nan(result), indent=2, ensure_ascii=False, default=str))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]], title: str | None = None) -> None:
    """A table whose first column is text and whose others are right-aligned. No cell is read as markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for number, header in enumerate(headers):
        table.add_column(header, justify="right" if number else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    if title:
        print(title)
    Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 160).print(table)


def warn(message: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def print_notes(notes: Iterable[Note]) -> None:
    """Warnings go to standard error, and other notes to standard output."""
    for note in notes:
        if note.warning:
            warn(note)
        else:
            print(note)


def print_warnings(notes: Iterable[Note]) -> None:
    """Print only the notes that are warnings, so that standard output can be JSON."""
    print_notes(note for note in notes if note.warning)


def _without_nan(value: object) -> object:
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, Mapping):
        return {str(key): _without_nan(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(inner) for inner in value]
    return value
