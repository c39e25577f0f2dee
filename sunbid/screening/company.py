"""A company's history: its own record of prices, and each member's screened data beside it."""

from collections.abc import Callable, Mapping
from datetime import date, datetime, time
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.columns import COLUMNS, in_usual_order, is_shared, plain_of
from sunbid.common.members import ALONE
from sunbid.common.periods import DAY, Floats, local_moment, to_seconds
from sunbid.screening.view import ScreenedHistory, ScreenedView
from sunbid.site import Site

_OF_EVERY_PLANT = ("pv_mwh", "pv_forecast_mwh")


class CompanyView(ScreenedView):
    """A company's data as of one moment.

    Prices are the company's own. Energy is the sum over the members that deliver its position, and is missing if any
    of them lacks it. Weather is the mean over its plants, by capacity, unless the company has its own.
    """

    def __init__(self, own: ScreenedView, members: Mapping[str, ScreenedView]) -> None:
        super().__init__(own.raw, own._screener, own._for_learning, own._latest)
        self._own = own
        self.members = members

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(in_usual_order(name for view in (self._own, *self.members.values()) for name in view.columns))

    def member(self, key: str) -> ScreenedView:
        return self if key == ALONE else self.members[key]

    def earlier(self, moment: datetime) -> ScreenedView:
        return self if moment.timestamp() >= self.seconds else self._each(lambda view: view.earlier(moment))

    def for_learning(self) -> ScreenedView:
        return self._each(ScreenedView.for_learning)

    def under(self, site: Site) -> ScreenedView:
        members = {key: self.members[key].under(member) for key, member in site.members.items()}
        return CompanyView(self._own.under(site), members)

    def values(self, column: str, starts: pd.DatetimeIndex) -> Floats:
        if self._is_own(column):
            return self._own.values(column, starts)
        views = self._holding(column)
        if not views:
            return np.full(len(starts), np.nan)
        rows = np.array([view.values(column, starts) for view in views])
        if COLUMNS[column].combine != "mean":
            return rows.sum(axis=0, where=np.array([in_position(view.site, starts) for view in views]))
        weights = np.array([[view.site.pv.capacity_mw if view.site.pv else 0.0] for view in views]) * ~np.isnan(rows)
        total = weights.sum(axis=0)
        return np.divide(np.nansum(rows * weights, axis=0), total, out=np.full(len(starts), np.nan), where=total > 0)

    def holds(self, column: str) -> bool:
        if self._is_own(column):
            return self._own.holds(column)
        return any(view.holds(column) for view in self.members.values())

    def extent(self, column: str) -> tuple[pd.Timestamp, pd.Timestamp] | None:
        if self._is_own(column):
            return self._own.extent(column)
        extents = [extent for view in self.members.values() if (extent := view.extent(column))]
        return (min(first for first, _ in extents), max(last for _, last in extents)) if extents else None

    def _is_own(self, column: str) -> bool:
        return is_shared(column) or (COLUMNS[column].combine == "mean" and self._own.holds(column))

    def _holding(self, column: str) -> list[ScreenedView]:
        """The members that count in a column. A plant counts in the PV even if it has no value at all."""
        if plain_of(column) in _OF_EVERY_PLANT:
            return [view for view in self.members.values() if view.site.pv]
        return [view for view in self.members.values() if view.holds(column)]

    def _each(self, change: Callable[[ScreenedView], ScreenedView]) -> "CompanyView":
        return CompanyView(change(self._own), {key: change(view) for key, view in self.members.items()})


class CompanyHistory(ScreenedHistory):
    """The company's own history, with its members'."""

    def __init__(self, own: ScreenedHistory, members: Mapping[str, ScreenedHistory]) -> None:
        super().__init__(own.site, own.raw, own.context)
        self.members = members

    def member(self, key: str) -> ScreenedHistory:
        return self if key == ALONE else self.members[key]

    def as_of(self, moment: datetime) -> CompanyView:
        return CompanyView(super().as_of(moment), {key: own.as_of(moment) for key, own in self.members.items()})

    def hindsight(self) -> CompanyView:
        return CompanyView(super().hindsight(), {key: own.hindsight() for key, own in self.members.items()})


def in_position(member: Site, starts: pd.DatetimeIndex) -> NDArray[np.bool_]:
    """The periods in which a member delivers its company's position: from `joined` to `left`, off the green tariff."""
    tariffs = member.green_tariff
    last_days = [member.left, *(tariff.to_day for tariff in tariffs)]
    first_days = [member.joined, *(tariff.from_day for tariff in tariffs)]
    changes = sorted({day for day in first_days if day} | {day + DAY for day in last_days if day and day < date.max})
    counts = [member.is_member_on(day) and not member.green_tariff_on(day) for day in (date.min, *changes)]
    midnights = [local_moment(day, time(), member.timezone).timestamp() for day in changes]
    return np.array(counts)[np.searchsorted(midnights, to_seconds(starts), side="right")]
