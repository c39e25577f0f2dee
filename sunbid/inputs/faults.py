"""The ways in which reading fails, and the limits past which it is not tried."""

from collections.abc import Iterator
from contextlib import contextmanager

from sunbid.common.columns import COLUMNS
from sunbid.common.errors import InputError, Question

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


class NotPublishedError(InputError):
    """The file or reply is in order, but holds no values yet."""


class NoSeriesError(InputError):
    """A sheet holds nothing that was asked for. That is no fault if another sheet does."""


def check_limit(limit: int, count: int, what: str, place: str) -> None:
    """Raise if a file has more than `limit` rows, cells or bytes. `what` names the thing counted."""
    if count > limit:
        raise InputError(f"{place}: it has {count:,} {what}, and the limit is {limit:,}. Split it into smaller files.")


@contextmanager
def reporting_damage(name: str) -> Iterator[None]:
    """Libraries fail on a damaged file in many ways, and a panic in Rust code is not even an `Exception`."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        cause = "it is damaged, cut short or locked with a password. Download or save it again."
        raise InputError(f"{name}: {cause}") from error


def hint(key: str, example: str, *others: str) -> Question:
    """The hint that settles a doubt. With `others`, these and the example are all the answers that there are."""
    choices = (example, *others) if others else _CHOICES.get(key, ())
    return Question(key, example, choices)


def quoted(cell: object) -> str:
    """A cell as a message shows it: short, and with no control characters."""
    text = f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")
