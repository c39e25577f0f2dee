"""A day's warnings on its reserves and green tariff, and the month's peak import that a peak charge is paid on."""

from datetime import date

import numpy as np
import pandas as pd

from sunbid.battery.physics import State
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats
from sunbid.settlement.terms import Terms
from sunbid.site import Site
from sunbid.site.history import AsOf

_NOTICEABLE_MWH = 1e-3


def with_peak(site: Site, state: State, peak_mwh: float, export_mwh: Floats | float) -> State:
    """The state with the month's highest import, which was `peak_mwh` before these exports."""
    if not site.market.charges_peak:
        return state
    return state._replace(peak_mwh=float(np.fmax.reduce(np.append(-export_mwh, peak_mwh))))


def after_midnight(state: State, day: date) -> State:
    """The state at the end of `day`, as the next day takes it over: a new month has no peak yet."""
    return state._replace(peak_mwh=0.0) if (day + DAY).day == 1 else state


def notes_on(
    terms: Terms, known: AsOf, starts: pd.DatetimeIndex, stored_mwh: Floats, money: dict[str, Floats]
) -> tuple[Note, ...]:
    """The notes on a day's reserves and green tariff: the penalties that were charged, and what was assumed."""
    notes = []
    if reserve := terms.reserve:
        outside = np.maximum(reserve.lowest_mwh - stored_mwh, stored_mwh - reserve.highest_mwh) > _NOTICEABLE_MWH
        if (outside & reserve.held & (money["activated_mwh"] == 0)).any():
            notes.append(Note("In some periods the battery lacked the energy, or the room, that its reserve needs."))
        if reserve.penalty.any():
            notes.append(Note("In some periods the battery could not hold its reserve, and the penalty is charged."))
        if unmet := int(np.count_nonzero(money["reserve_penalty"] > reserve.penalty)):
            notes.append(
                Note("Calls of the reserve that were not met, and are charged its penalty: {count}.", {"count": unmet})
            )
        recorded = (not np.isnan(known.values(name, starts)).all() for name in ("reserve_up_mwh", "reserve_down_mwh"))
        if reserve.held.any() and not any(recorded):
            notes.append(Note("No call of the reserve is on record, so none is assumed.", warning=False))
    if (called := terms.activation) and np.isnan(called.price[called.mwh != 0]).any():
        notes.append(
            Note("Activated energy that has no balancing price is valued at the day-ahead price.", warning=False)
        )
    if terms.green and terms.green.lacks_figures(money["deviation_mwh"]):
        notes.append(Note("The Guaranteed Buyer's figures for its group are missing, so its charge is an upper bound."))
    return tuple(notes)
