"""The ways in which reading fails, and the limits past which it is not tried."""

from sunbid.errors import InputError

MAX_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 250_000_000
MAX_MEMBERS = 2_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 2_000
MAX_LINE_LENGTH = 100_000
MAX_CELLS = 20_000_000


class NotPublishedError(InputError):
    """The file or reply is in order, but holds no values yet."""


class NoSeriesError(InputError):
    """A sheet holds nothing that was asked for. That is no fault if another sheet does."""


def within(limit: int, count: int, what: str, place: str) -> None:
    if count > limit:
        raise InputError(f"{place}: it has {count:,} {what}, and the limit is {limit:,}. Split it into smaller files.")


def hint(key: str, value: str) -> str:
    """The flag that settles a doubt, and the key that does the same in `site.toml`."""
    flag = f'"{value}"' if " " in value else value
    setting = value if value.isdigit() else f'"{value}"'
    return f"--{key.replace('_', '-')} {flag} (in [[files]]: {key} = {setting})"


def quoted(cell: object) -> str:
    """A cell as a message shows it: short, and with no control characters."""
    text = f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")
