"""Which days must be settled again, so that years of unchanged days cost a run nothing.

`OpenDays` says which days can have changed since the last run, and the digests of what each depends on say which have.
The digests are part of the store's format: were one to change, a later release would simulate all of history again. A
series with no value leaves a digest as it is, which lets a release add inputs.
"""

import hashlib
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from typing import Any

import numpy as np

from sunbid import __version__
from sunbid.common.columns import COLUMNS
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, day_periods, local_day
from sunbid.engine.plan import Plan
from sunbid.engine.record import DayRecord
from sunbid.market.fills import net_mwh
from sunbid.models.later import latest_forecast, may_change
from sunbid.screening.findings import findings
from sunbid.screening.rules import DAYS_AFTER
from sunbid.screening.view import screened
from sunbid.services.running import midnights
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.site.load import party_of
from sunbid.store.database import Store, peek_store
from sunbid.store.encoding import moment_at, seconds, to_json
from sunbid.store.reviewed import (
    LATE_SECONDS,
    Checkpoint,
    any_late_fact_pending,
    any_withdrawn_since,
    earliest_change,
    forget_checkpoint,
    keep_checkpoint,
    last_checkpoint,
    last_rows,
)
from sunbid.store.settlements import last_settlement

_CONTROLLING = [name for name, column in COLUMNS.items() if column.timing in ("metered", "day-ahead", "intraday")]
_METERED = [name for name, column in COLUMNS.items() if column.timing == "metered"]
_PRICING = [name for name, column in COLUMNS.items() if column.timing == "imbalance"]


def dispatch_digest(site: Site, plan: Plan, known: AsOf, record: DayRecord, context: list[Any]) -> str:
    """A digest of all that the position and the dispatch depend on. `context` is the plan, settings and opening."""
    day = plan.forecast.day
    starts = day_periods(day, site.timezone, known.period_minutes)
    series = {column: known.values(column, starts) for column in _CONTROLLING}
    for key, own in record.members.items():
        series |= {f"{key}/{column}": known.member(key).values(column, starts) for column in _METERED}
        series[f"{key}/commands"] = np.array(
            [(period, one.flow_mwh, one.curtails) for period, one in sorted(own.commands.items())]
        )
        series[f"{key}/given"] = np.array(sorted(own.given_mwh.items()), dtype=float)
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
    """A digest of all that the money depends on. `context` is the dispatch's digest and the day's opening."""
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


class OpenDays:
    """One review of the books. Make it before reading them, and call `close` once every open day is right.

    All days are open at first, after any change of the settings or of the release, after a file has been read
    again, and in a replay of an earlier moment. `everything` asks for that too.
    """

    def __init__(self, store: Store, site: Site, now: datetime, everything: bool = False) -> None:
        self._store = store
        self._others = _others(site)
        rows = {prefix + table: row for prefix, each in self._stores() for table, row in last_rows(each).items()}
        self._present = Checkpoint(seconds(now), _settings_digest(site), rows)
        last = last_checkpoint(store)
        if last and (everything or self._is_void(last)):
            forget_checkpoint(store)  # This run may stop halfway through changing the books.
            last = None
        self._last = last
        self.first = date.min
        """The first day that may have changed."""
        if last:
            self.first = min(_first_open_day(each, site, _part_of(last, prefix)) for prefix, each in self._stores())

    def close(self) -> None:
        """Record the checkpoint, unless a fact that does not count yet will change days before it."""
        if self._present == self._last:
            return
        for prefix, each in self._stores():
            if any_late_fact_pending(each, self._last and _part_of(self._last, prefix), self._present.at):
                return
        with suppress(sqlite3.OperationalError):  # The next run then looks further back.
            keep_checkpoint(self._store, self._present)

    def _is_void(self, last: Checkpoint) -> bool:
        if last.settings_digest != self._present.settings_digest or last.at > self._present.at:
            return True
        return any(any_withdrawn_since(each, _part_of(last, prefix)) for prefix, each in self._stores())

    def _stores(self) -> Iterator[tuple[str, Store]]:
        return _stores(self._store, self._others)


def unsettled_changes_warning(store: Store, site: Site, first: date, last: date) -> tuple[Note, ...]:
    """A warning if something was entered or withdrawn since the last settlement that may change those days."""
    if (latest := last_settlement(store, last)) is None or latest.day < first:
        return ()
    checkpoint = last_checkpoint(store)
    _, end = midnights(site, latest.day, latest.day)
    for prefix, each in _stores(store, _others(site)):
        own = checkpoint and _part_of(checkpoint, prefix)
        if (
            not (own and "imports" in own.last_rows)
            or any_withdrawn_since(each, own)
            or earliest_change(each, own) < end
        ):
            return (Note("The record has changed since these days were last settled, so their sums may change."),)
    return ()


def _settings_digest(site: Site) -> str:
    parts = [__version__, site.model_dump_json(), *(key + own.model_dump_json() for key, own in site.members.items())]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:32]


def _others(site: Site) -> dict[str, Site]:
    """The other stores that the days rest on: those of a company's members, or that of a member's company."""
    return dict(site.members) or ({"company": party_of(site)} if site.company else {})


def _stores(store: Store, others: dict[str, Site]) -> Iterator[tuple[str, Store]]:
    """Each store, with the prefix that its tables have in a checkpoint."""
    yield "", store
    for key, other in others.items():
        with peek_store(other) as own:
            yield f"{key}/", own


def _part_of(checkpoint: Checkpoint, prefix: str) -> Checkpoint:
    """The part of the checkpoint that concerns one of the stores."""
    rows = {name.removeprefix(prefix): row for name, row in checkpoint.last_rows.items() if name.startswith(prefix)}
    return replace(checkpoint, last_rows=rows)


def _first_open_day(store: Store, site: Site, last: Checkpoint) -> date:
    # A day can also change with no new row: a value that was on record may have reached its time of publication.
    not_yet_out = last.at - LATE_SECONDS - site.market.imbalance_lag_days * 86_400
    moment = moment_at(min(earliest_change(store, last), not_yet_out))
    # A value bears on the verdicts of some days before its own, and a price on the control of the day before.
    return local_day(moment, site.timezone) - (DAYS_AFTER + 1) * DAY
