"""A plausibility check of a bid before it is written: against the clear sky, the site's sizes and recent days."""

from collections.abc import Iterable
from datetime import date

import numpy as np

from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, day_periods, to_seconds
from sunbid.screening.sun import DARK, clear_sky_ceiling
from sunbid.screening.view import screened
from sunbid.screening.window import Days, days_around
from sunbid.site import Site
from sunbid.site.history import AsOf

_RECENT_DAYS = 28
_LEAST_DAYS = 7
_FAR_ABOVE = 2.0
_FAR_BELOW = 0.2
"""A forecast is implausible above that multiple of the best recent day, or below this share of the worst."""


def doubt_bid(
    site: Site, known: AsOf, day: date, bid_mwh: Floats, pv_mwh: Floats, load_mwh: Floats
) -> tuple[Note, ...]:
    """Warn of a bid that the site could not deliver, or whose PV or load forecast is unlike recent days.

    Args:
        site: The settings with the plant's and the battery's sizes.
        known: The history as of the plan.
        day: The delivery day.
        bid_mwh: The energy to deliver in each period, under the bid and any contracts.
        pv_mwh: The PV forecast for each period.
        load_mwh: The load forecast for each period.
    """
    minutes = known.period_minutes
    view = screened(site, known.earlier(site.readings_cutoff(day))).for_learning()
    starts = day_periods(day, site.timezone, minutes)
    today = days_around(site, to_seconds(starts), minutes, 0, 0)
    notes = []
    if site.market.role != "consumer":
        notes += _beyond_the_site(site, today, bid_mwh)
    past = days_around(site, to_seconds(starts) - 2 * int(DAY.total_seconds()), minutes, _RECENT_DAYS - 1, 0)
    if site.pv and (site.availability("pv", starts, minutes) == 1).all():
        notes += _unlike_recent_days("pv_mwh", float(pv_mwh.sum()), past, view.values("pv_mwh", past.starts))
    if load_mwh.any():
        notes += _unlike_recent_days("load_mwh", float(load_mwh.sum()), past, view.values("load_mwh", past.starts))
    return tuple(notes)


def bid_warnings(notes: Iterable[Note]) -> list[Note]:
    """Pick the warnings of `doubt_bid` from a plan's notes, so that they can be shown first."""
    return [note for note in notes if note.template.startswith(("Check this bid:", "Check this plan:"))]


def _beyond_the_site(site: Site, today: Days, bid_mwh: Floats) -> list[Note]:
    hours = today.minutes / 60
    battery = site.battery
    sunlit = np.minimum(clear_sky_ceiling(today.highest_sine), 1) * (today.highest_sine > DARK)
    plant = sunlit * (site.pv.capacity_mw if site.pv else 0.0)
    most = np.minimum(plant + battery.max_discharge_mw, site.export_limit_mw) * hours
    beyond = bid_mwh > 1.01 * most + site.market.lot_mwh + 1e-6
    if not beyond.any():
        return []
    period = int(beyond.argmax())
    values: dict[str, str | int | float] = {
        "when": f"{today.starts[period].tz_convert(site.timezone):%Y-%m-%d %H:%M}",
        "mwh": round(float(bid_mwh[period]), 2),
        "most": round(float(most[period]), 2),
    }
    return [Note("Check this bid: it sells {mwh} MWh at {when}, and a clear sky would allow only {most}.", values)]


def _unlike_recent_days(column: str, forecast_mwh: float, past: Days, readings: Floats) -> list[Note]:
    totals = past.total(readings)[past.total(np.isnan(readings)) == 0]
    if len(totals) < _LEAST_DAYS or _FAR_BELOW * totals.min() <= forecast_mwh <= _FAR_ABOVE * totals.max():
        return []
    values: dict[str, str | int | float] = {
        "column": column,
        "mwh": round(forecast_mwh, 2),
        "least": round(float(totals.min()), 2),
        "most": round(float(totals.max()), 2),
    }
    return [
        Note("Check this plan: it counts on {mwh} MWh of {column}, and recent days gave {least} to {most}.", values)
    ]
