"""The result of reading a file."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.columns import COLUMNS, DEFAULT_SOURCE, plain_of, source_of
from sunbid.common.notes import Note
from sunbid.common.periods import Floats, from_seconds, local_text, to_seconds

Ints = NDArray[np.int64]
GAPS_SHOWN = 5


def differ(old: Floats, new: Floats) -> NDArray[np.bool_]:
    """Where two values differ by more than the noise of a spreadsheet's floats. A missing value differs from none."""
    return np.abs(new - old) > 1e-9 + 1e-7 * np.abs(old)


@dataclass(frozen=True)
class Origin:
    """Where in the file a plain column came from, and the unit that it had there."""

    header: str
    unit: str
    sampled: bool = False
    """True for power at single times, and false for energy or for the mean of a stated period."""


@dataclass(frozen=True, eq=False)
class Reading:
    """One file in the plain layout."""

    name: str
    layout: str
    frame: pd.DataFrame
    """Plain columns on a rising UTC index named `start`. A start repeats only with a later `issued_at`."""
    period_minutes: int
    issued_at: pd.DatetimeIndex | None = None
    """When each row became known, if the file says."""
    currency: str | None = None
    notes: tuple[Note, ...] = ()
    timezone: str = "UTC"
    """The zone in which its times are shown, and on whose clock its periods begin."""
    origins: dict[str, Origin] = field(default_factory=dict)
    split_from_minutes: int | None = None
    """The file's own period, where that is longer than `period_minutes`."""
    period_assumed: bool = False
    """True for a lone row or a few scattered ones, which take the market's period once that is known."""

    @property
    def starts(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.frame.index)

    def latest(self, column: str) -> pd.Series:
        """The column without its missing periods. Where a period was issued several times, the last issue counts."""
        values = self.frame[column].dropna()
        return values[~values.index.duplicated(keep="last")]

    def plain_table(self) -> pd.DataFrame:
        """The rows as the plain layout writes them, without the last digits' float noise."""
        table = (self.frame.round(9) + 0.0).reset_index(drop=True)
        sources = sorted(set(map(source_of, table.columns)))
        if sources != [DEFAULT_SOURCE]:
            # Each source has rows of its own. They keep their numbers, by which the times are joined to them.
            parts = {name: table.loc[:, table.columns.map(source_of) == name].dropna(how="all") for name in sources}
            table = pd.concat(part.rename(columns=plain_of).assign(source=name) for name, part in parts.items())
        table.insert(0, "start", np.array(local_text(self.starts, self.timezone))[table.index])
        if self.issued_at is not None:
            issued_at = self.issued_at[table.index].tz_convert(self.timezone)
            table["issued_at"] = [moment.isoformat() for moment in issued_at]
        return table.reset_index(drop=True)

    def describe(self) -> dict[str, Any]:
        """What was understood, as JSON can hold it."""
        first, last = local_text(self.starts[[0, -1]], self.timezone) if len(self.frame) else (None, None)
        return {
            "file": self.name,
            "layout": self.layout,
            "period_minutes": self.period_minutes,
            "timezone": self.timezone,
            "currency": self.currency,
            "first_start": first,
            "last_start": last,
            "columns": {column: self._describe(column) for column in self.frame.columns},
            "notes": [str(note) for note in self.notes],
        }

    def _describe(self, column: str) -> dict[str, Any]:
        origin = self.origins.get(column, Origin(column, COLUMNS[column].unit))
        seconds = to_seconds(pd.DatetimeIndex(self.latest(column).index))
        step = self.period_minutes * 60
        missing = np.diff(seconds) // step - 1
        gaps = np.flatnonzero(missing > 0)[:GAPS_SHOWN]
        begins = local_text(from_seconds(seconds[gaps] + step), self.timezone)
        return {
            "header": origin.header,
            "unit": origin.unit,
            "values": len(seconds),
            "missing": int(missing.clip(min=0).sum()),
            "gaps": [{"first_start": at, "periods": int(n)} for at, n in zip(begins, missing[gaps], strict=True)],
        }


def summary(about: dict[str, Any]) -> str:
    """What `Reading.describe` gives, in a few lines for a person."""
    lines = ["{layout}, every {period_minutes} min, {first_start} to {last_start}".format(**about)]
    for name, column in about["columns"].items():
        unit = f" ({column['unit']})" if column["unit"] else ""
        line = f"  {name} from {column['header']!r}{unit}: {column['values']:,} values"
        if column["missing"]:
            line += f", {column['missing']:,} missing, the first at {column['gaps'][0]['first_start']}"
        lines.append(line)
    return "\n".join(lines)
