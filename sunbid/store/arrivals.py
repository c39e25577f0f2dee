"""The history of a site that runs live, where a value can arrive later than the moment that it belongs to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from sunbid.common.columns import COLUMNS
from sunbid.common.periods import from_seconds, to_seconds
from sunbid.site.history import AsOf, History, Values
from sunbid.store.inputs import Versions


@dataclass(frozen=True)
class Arrived:
    """One column's values with their publication times, and the Unix time at which each reached the site."""

    values: Values
    at: NDArray[np.int64]

    @classmethod
    def of(cls, column: str, rows: Versions) -> "Arrived":
        published = np.minimum(rows["due"], rows["known"])
        if COLUMNS[column].timing == "forecast":
            # A corrected meter reading was true all along, but a revised forecast counts only from its arrival.
            first = np.r_[True, np.diff(rows["start"]) != 0]
            published = np.where(rows["dated"] | first, published, rows["known"])
        return cls(Values(column, from_seconds(rows["start"]), rows["value"], from_seconds(published)), rows["known"])


class Arrivals(History):
    """A history whose views hold only what had arrived. `AsOf.earlier` then goes by publication time.

    So a meter file that came at 10:30 gives a plan at 11:00 the readings up to 09:00, and tells a simulation of
    yesterday what the inverter saw, while a replay of a moment before 10:30 has none of it.
    """

    def __init__(self, parts: Sequence[Arrived], period_minutes: int) -> None:
        super().__init__((part.values for part in parts), period_minutes)
        self._parts = parts
        # Values that arrived when they were published need no second history for each moment.
        late = [part.at[part.at > to_seconds(part.values.known_at)] for part in parts]
        self._last_late_arrival = max((int(times.max()) for times in late if len(times)), default=None)

    def as_of(self, moment: datetime) -> AsOf:
        if self._last_late_arrival is None or self._last_late_arrival <= moment.timestamp():
            return super().as_of(moment)
        held = (
            replace(part.values, values=np.where(part.at <= moment.timestamp(), part.values.values, np.nan))
            for part in self._parts
        )
        return History(held, self.period_minutes).as_of(moment)
