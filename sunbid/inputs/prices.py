"""A price file, as the battery studies take it."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.inputs.inbox import hints_for, site_period
from sunbid.inputs.read import read_file, to_period
from sunbid.site import Site
from sunbid.site.hints import Hints


@dataclass(frozen=True, eq=False)
class PriceFile:
    prices: pd.Series
    """`dam_price` on a rising UTC index named `start`. Periods without a price are left out."""
    period_minutes: int
    notes: tuple[Note, ...]


def read_prices(path: str | Path, site: Site, hints: Hints | None = None) -> PriceFile:
    """The day-ahead prices in a file of any layout, in the site's period or else in the file's own."""
    hints = hints or hints_for(site, Path(path)) or Hints()
    reading = read_file(path, hints if hints.as_ else hints.model_copy(update={"as_": ("dam_price",)}), site)
    if "dam_price" not in reading.frame:
        raise InputError(f"{path}: day-ahead prices are needed, so --as can only be dam_price. --column picks them.")
    reading = to_period(reading, site_period(site, [reading]))
    return PriceFile(reading.latest("dam_price"), reading.period_minutes, reading.notes)
