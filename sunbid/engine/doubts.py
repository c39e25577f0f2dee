"""Carries screening's findings to a day's plan and to its settlement."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sunbid.battery.physics import Schedule
from sunbid.common.columns import plain_of, source_of
from sunbid.common.members import ALONE, by_member
from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.engine.control import ActualDispatch
from sunbid.engine.plan import Plan
from sunbid.screening.bid import doubt_bid
from sunbid.screening.curtailment import lost_energy
from sunbid.screening.findings import Finding, doubts, doubts_for_plan
from sunbid.screening.rules import GROUP_FIGURES
from sunbid.screening.view import screened
from sunbid.screening.wiring import WIRED
from sunbid.settlement.actuals import needed_columns
from sunbid.settlement.meters import has_revenue_meter
from sunbid.site import Site
from sunbid.site.history import AsOf

SITE_READINGS = ("charge_mwh", "discharge_mwh", "stored_mwh", "export_mwh", "import_mwh")
"""What a live site's books read, and a backtest simulates."""
_ORDERED = ("curtailment_order_mwh", "reserve_up_mwh", "reserve_down_mwh")
_SKY = ("pv_forecast_mwh", "ghi_wm2")


class Lost(NamedTuple):
    """What one cause kept the plant from making in a day."""

    mwh: float
    value: float
    """What that energy was worth at day-ahead prices."""


def with_warnings(
    site: Site, known: AsOf, plan: Plan, on_settings: tuple[Note, ...] = ()
) -> tuple[Plan, tuple[Note, ...]]:
    """Put screening's warnings on the bid, the settings and the data at the head of the plan's notes.

    Also returns those warnings that are grave enough to keep the plan from replacing an earlier bid.
    """
    forecast = plan.forecast
    context = plan.context(site)
    on_bid = []
    for key, own in by_member(context).items():
        pv = own.forecast.pv.point
        if key == ALONE:
            to_deliver = plan.bid_mwh + context.contracted_mwh
        else:
            planned = plan.schedule.members[key]
            to_deliver = pv - own.load_mwh - planned.curtailed_mwh + planned.flow_mwh
        found = doubt_bid(site.member(key), known.member(key), forecast.day, to_deliver, pv, own.load_mwh)
        on_bid += [note.about(key) for note in found]
    grave = (*on_bid, *on_settings)
    on_data = doubts_for_plan(site, known, forecast.day)
    spoilt = [each for each in on_data if plain_of(each.column) in _SKY and each.reason.grade == "set aside"]
    blind = [each.note for each in spoilt if not _has_another_source(known, forecast.starts, each, spoilt)]
    return replace(plan, notes=(*grave, *(each.note for each in on_data), *plan.notes)), (*grave, *blind)


def _has_another_source(known: AsOf, starts: pd.DatetimeIndex, finding: Finding, spoilt: list[Finding]) -> bool:
    """Whether the plant of this finding has a forecast of the sky from a source with nothing set aside."""
    own = known.member(finding.member)
    doubted = {source_of(each.column) for each in spoilt if each.member == finding.member}
    others = [column for column in own.held_as(*_SKY) if source_of(column) not in doubted]
    return any(np.isfinite(own.values(column, starts)).any() for column in others)


def doubts_on_day(site: Site, known: AsOf, plan: Plan, dispatch: ActualDispatch, live: bool) -> tuple[Note, ...]:
    """Warnings on the values that a day's money rests on, or would rest on had they not been set aside."""
    columns = [*needed_columns(site, known, live), *_ORDERED]
    if live:
        columns += SITE_READINGS
    if site.green_tariff_on(plan.forecast.day):
        columns += ("sent_forecast_mwh", *GROUP_FIGURES)
    if dispatch.intraday_mwh.any():
        columns.append("idm_price")
    return tuple(finding.note for finding in doubts(site, known, columns, plan.forecast.starts))


def derived_periods(site: Site, known: AsOf, starts: pd.DatetimeIndex) -> dict[str, int]:
    """In how many periods the PV output or the load has no reading, and follows from the revenue meter."""
    if not has_revenue_meter(known):
        return {}
    view = screened(site, known)
    counts = {
        name: (np.isnan(view.raw.values(name, starts)) & ~np.isnan(view.values(name, starts))).sum() for name in WIRED
    }
    return {name: int(count) for name, count in counts.items() if count}


def lost_by_cause(
    site: Site, known: AsOf, plan: Plan, schedule: Schedule, export_mwh: Floats, price: Floats
) -> dict[str, Lost]:
    """The energy that the plant did not make on a settled day, and its value at `price` per MWh, by cause."""
    by_period = lost_energy(site, known, plan.forecast.starts, schedule.curtailed_mwh, export_mwh)
    return {cause: Lost(float(mwh.sum()), float(np.nansum(mwh * price))) for cause, mwh in by_period.items()}


def added_losses(one: Mapping[str, Lost], other: Mapping[str, Lost]) -> dict[str, Lost]:
    """Two sites' losses together, by cause."""
    total = dict(one)
    for cause, lost in other.items():
        before = total.get(cause, Lost(0.0, 0.0))
        total[cause] = Lost(before.mwh + lost.mwh, before.value + lost.value)
    return total
