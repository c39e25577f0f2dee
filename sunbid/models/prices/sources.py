"""Vendors' forecasts of the day-ahead price: blended with sunbid's own, or taken as they are under `prices.use`."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from sunbid.common.columns import source_of
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats
from sunbid.models.blend import blend_weights, without_small
from sunbid.models.daytable import DayTable, known_mean
from sunbid.site import Site
from sunbid.site.history import AsOf

JUDGED_DAYS = 56
"""The weights are learnt from so many days before the one to forecast."""


def given_prices(known: AsOf, day: DayTable) -> dict[str, Floats]:
    """Each source's forecast of one day's periods."""
    return {source_of(column): known.values(column, day.starts) for column in known.held_as("dam_forecast")}


def blended_prices(site: Site, known: AsOf, day: date, own: Floats, own_errors: Floats) -> Floats:
    """The blend of sunbid's `own` prices for `day` with those of the sources that have all of its periods.

    `own_errors` are those of sunbid's forecasts of the days before, by day and hour.
    """
    first = day - len(own_errors) * DAY
    table = DayTable.of(first, day, site.timezone, known.period_minutes, 60)
    forecasts = [_as_at_each_gate(site, known, column, first, table) for column in known.held_as("dam_forecast")]
    prices = table.fold(known.values("dam_price", table.starts))
    errors = [np.vstack([own_errors, np.full(24, np.nan)]), *(table.fold(each) - prices for each in forecasts)]
    rows = table.cells // 24
    offered = np.array([np.bincount(rows, np.isnan(each)) == 0 for each in (np.zeros(len(rows)), *forecasts)])
    # One day of spikes would outweigh a month, so each day counts by the size of its errors and not by their square.
    size = np.nan_to_num(np.fmin.reduce(known_mean(np.abs(errors), axis=2)))
    weights = without_small(blend_weights(errors / np.sqrt(size + 1e-9)[:, None], offered, lag_days=1))[:, -1]
    return weights @ np.nan_to_num([own, *(each[rows == rows[-1]] for each in forecasts)])


def chosen_prices(source: str, given: Mapping[str, Floats], own: Floats) -> tuple[Floats, tuple[Note, ...]]:
    """The source's prices, with sunbid's `own` and a warning where it has none."""
    prices = given.get(source, np.full(len(own), np.nan))
    if not np.isnan(prices).any():
        return prices, ()
    note = Note(
        "The source {source} has no price forecast for all or part of the day, so sunbid's own stands in.",
        {"source": source},
    )
    return np.where(np.isnan(prices), own, prices), (note,)


def _as_at_each_gate(site: Site, known: AsOf, column: str, first: date, table: DayTable) -> Floats:
    """A source's forecasts as each day's plan had them. One that was revised after the auction would look perfect."""
    values = known.values(column, table.starts)
    rows = table.cells // 24
    gates = [site.gate_closure(first + row * DAY) for row in range(table.shape[0])]
    came_late = known.known_at(column, table.starts) > np.array([gate.timestamp() for gate in gates])[rows]
    for row in np.unique(rows[came_late]):
        values[rows == row] = known.earlier(gates[row]).values(column, table.starts[rows == row])
    return values
