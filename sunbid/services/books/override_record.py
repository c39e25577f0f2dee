"""A day's overrides, from the store's rows to what the planner and control take."""

from collections.abc import Iterable

import pandas as pd

from sunbid.common.periods import to_seconds
from sunbid.store.database import Store
from sunbid.store.overrides import StoredOverride, standing_overrides
from sunbid.strategies.overrides import Overrides


def load_overrides(
    store: Store, starts: pd.DatetimeIndex, minutes: int, proposed: Iterable[StoredOverride] = ()
) -> Overrides | None:
    """Those on record for the day with these periods, and then the `proposed` ones. None if it has none."""
    periods = {start: period for period, start in enumerate(to_seconds(starts).tolist())}
    found = Overrides.none(len(periods))
    for row in (*standing_overrides(store, min(periods), max(periods)), *proposed):
        if row.start in periods and row.minutes == minutes:
            period = periods[row.start]
            mwh = float("nan") if row.mwh is None else row.mwh
            if row.part == "bid":
                found.bid_mwh[period] = mwh
            else:
                found.flow_mwh[period] = mwh
                # One that was set within its own period holds for that period.
                found.flow_set_at[period] = min(row.set_at, row.start)
    return found if found.fixed else None
