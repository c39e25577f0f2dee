"""Reading a trader's table of fills: the layout of `bid.csv`, with the prices if they are known."""

import math
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from sunbid.common.errors import InputError
from sunbid.inputs.read import content_of
from sunbid.inputs.source import Source
from sunbid.market.fills import Venue
from sunbid.site import Site
from sunbid.site.hints import Hints

_VENUES: dict[Venue, tuple[str, str]] = {
    "day-ahead": ("bid_mwh", "price"),
    "intraday": ("intraday_mwh", "intraday_price"),
}
"""The columns of each venue's energy and price."""


@dataclass(frozen=True)
class EnteredFill:
    """A trade as a person gave it."""

    place: str
    """Where it was given, for messages."""
    start: datetime
    venue: Venue
    mwh: float
    price: float | None = None


def read_fills(site: Site, path: Path) -> list[EnteredFill]:
    return fills_in(site, str(path), content_of(path))


def fills_in(site: Site, name: str, content: bytes) -> list[EnteredFill]:
    sheet = next(iter(Source(name, content, Hints(), site).sheets()), None)
    table = [[str(cell).strip() for cell in row] for row in sheet.cells] if sheet else []
    if not sheet or not table or "start" not in table[0] or not set(table[0]) & {"bid_mwh", "intraday_mwh"}:
        raise InputError(f"{name}: it needs the column start, and bid_mwh or intraday_mwh, as in bid.csv.")
    lines = zip(sheet.lines[1:], table[1:], strict=True)
    fills = [fill for line, row in lines for fill in _row(f"{sheet.place}, row {line}", table[0], row)]
    if not fills:
        raise InputError(f"{name}: it holds no values.")
    return fills


def _row(place: str, headers: list[str], row: list[str]) -> list[EnteredFill]:
    if any(cell and not header for header, cell in zip(headers, row, strict=True)):
        raise InputError(f"{place}: there are more cells than headers. Write decimals with a point.")
    cells = dict(zip(headers, row, strict=True))
    try:
        start = datetime.fromisoformat(cells["start"])
    except ValueError:
        start = None
    if start is None or start.tzinfo is None or not 1980 <= start.year <= 2200:
        raise InputError(f"{place}: {cells['start']!r} is not a time with an offset, such as 2025-03-30T10:00+03:00.")
    fills = []
    for venue, (energy, price) in _VENUES.items():
        # A row with an intraday trade alone may give its price under either heading.
        text = cells.get(price) or (None if cells.get("bid_mwh") else cells.get("price"))
        if cells.get(energy):
            fills.append(
                EnteredFill(place, start, venue, _number(place, cells[energy]), _number(place, text) if text else None)
            )
    return fills


def _number(place: str, text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(text.replace(",", "."))):
            return value
    raise InputError(f"{place}: {text!r} is not a number.")
