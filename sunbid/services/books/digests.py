"""Digests of what a settled day depends on. While they hold, the day is not worked out again.

They are part of the store's format: were one to change, a later release would simulate all of history again. A series
with no value leaves a digest as it is, which lets a release add inputs.
"""

import hashlib
from datetime import date
from typing import Any

import numpy as np

from sunbid.common.columns import COLUMNS
from sunbid.common.periods import DAY, Floats, day_periods
from sunbid.engine.plan import Plan
from sunbid.engine.record import DayRecord
from sunbid.market.fills import net_mwh
from sunbid.models.later import latest_forecast, may_change
from sunbid.screening.findings import findings
from sunbid.screening.view import screened
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.store.encoding import to_json

_CONTROLLING = [name for name, column in COLUMNS.items() if column.timing in ("metered", "day-ahead", "intraday")]
_PRICING = [name for name, column in COLUMNS.items() if column.timing == "imbalance"]


def dispatch_digest(site: Site, plan: Plan, known: AsOf, record: DayRecord, context: list[Any]) -> str:
    """Of all that the position and the battery's dispatch depend on. `context` is the plan, settings and opening."""
    day = plan.forecast.day
    starts = day_periods(day, site.timezone, known.period_minutes)
    series = {column: known.values(column, starts) for column in _CONTROLLING}
    series["next_day_price"] = known.values("dam_price", day_periods(day + DAY, site.timezone, known.period_minutes))
    for venue in ("day-ahead", "intraday"):
        series[venue] = net_mwh((fill for fill in record.fills if fill.venue == venue), len(starts))
    priced = [fill for fill in record.fills if fill.price is not None]
    series["fill prices"] = np.array([(fill.period, fill.mwh, fill.price) for fill in priced], dtype=float)
    commands = sorted(record.commands.items())
    series["commands"] = np.array([(period, command.flow_mwh, *command.trades_mwh) for period, command in commands])
    series["given"] = np.array(sorted(record.given_mwh.items()), dtype=float)
    series["orders"] = np.array([(one.period, one.sign * one.mwh, one.limit_price) for one in record.orders or ()])
    if record.advised_ahead_mwh is not None:
        series["advised ahead"] = record.advised_ahead_mwh
    if not np.array_equal(record.offered_mwh, plan.bid_mwh):
        series["offered"] = np.nan_to_num(record.offered_mwh, nan=np.inf)
    series["not entered"] = np.array([1.0 if record.not_entered else np.nan])
    series["unknown"] = np.array(record.unknown_periods, dtype=float)
    if plan.overrides:
        series["overrides"] = np.concatenate([plan.overrides.flow_mwh, plan.overrides.flow_set_at])
    if may_change(site, plan.forecast, known) and len(record.commands) < len(starts):
        # A period that has no command is simulated on the forecast as it stood then.
        latest = (latest_forecast(site, plan.forecast, known.earlier(start)) for start in starts)
        series["later forecasts"] = np.array([each.pv.point for each in latest if each.updated])
    return _digest(context, series)


def money_digest(site: Site, day: date, known: AsOf, context: list[Any]) -> str:
    """Of all that the money depends on. `context` is the dispatch's digest, and what the day before handed over."""
    starts = day_periods(day, site.timezone, known.period_minutes)
    found = findings(screened(site, known), _CONTROLLING + _PRICING, starts)
    verdicts = [(each.column, each.reason.label, int(each.first.timestamp()), each.count) for each in found]
    return _digest([*context, *verdicts], {column: known.values(column, starts) for column in _PRICING})


def _digest(context: list[Any], series: dict[str, Floats]) -> str:
    digest = hashlib.sha256(to_json(context).encode())
    for name, values in sorted(series.items()):
        if not np.isnan(values).all():
            digest.update(name.encode() + np.where(np.isnan(values), np.inf, values).astype("<f8").tobytes())
    return digest.hexdigest()[:32]
