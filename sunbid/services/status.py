"""Whether a site is in order: its next bid, how fresh each input is, and its latest days."""

from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from sunbid.common.columns import COLUMNS, is_shared, plain_of, source_of, takes_source
from sunbid.common.errors import StoreError
from sunbid.common.members import ALONE
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, day_periods, local_day
from sunbid.engine.day_state import DayState
from sunbid.screening.reasons import Reason
from sunbid.screening.view import ScreenedHistory
from sunbid.services.bid import LATE
from sunbid.services.bidding.bid_files import bid_on_disk, bids, main_file
from sunbid.services.bidding.versions import OTHER_SUBMITTED
from sunbid.services.data.history import latest_history
from sunbid.services.data.sources import market_period
from sunbid.services.position import read_day
from sunbid.services.running import shown, tomorrow
from sunbid.services.settle import DayMoney, day_money
from sunbid.settlement.actuals import needed_columns
from sunbid.site import Site
from sunbid.site.history import AsOf, published_at
from sunbid.store.database import Store, peek_store
from sunbid.store.encoding import moment_at, number, to_notes
from sunbid.store.fills import standing_fills
from sunbid.store.inputs import last_arrivals
from sunbid.store.plans import last_run, no_bid_entered, offered_plan, plan_body, plan_versions, standing_plans
from sunbid.store.settlements import first_of_last_days, latest_settlements
from sunbid.strategies.registry import DAILY_CHOICE

_DAYS_SHOWN = 7
_NO_NEWS = (Reason.STALE, Reason.ZERO_DAY, Reason.NO_LIGHT, Reason.REPEATED_DAY)
_GIVEN_UP_AFTER = timedelta(days=14)
_GRACE = {"metered": 2 * DAY, "intraday": 2 * DAY, "imbalance": 2 * DAY}
"""How long after the timing table's time the next value may still be awaited. The others are needed for a bid."""


@dataclass(frozen=True)
class Freshness:
    column: str
    last_start: str | None
    arrived_at: str | None
    stale: bool
    member: str = ALONE
    """In a company, whose column it is. The company's own have none."""
    ended: bool = False
    """Its source has long been silent while another goes on. It is no longer awaited, and so is not `stale`."""


@dataclass(frozen=True)
class PositionInShort:
    """The sums of a day's position, in MWh."""

    day: str
    position_mwh: float
    expected_mwh: float | None
    to_sell_mwh: float
    to_buy_mwh: float
    expected_net: float | None


@dataclass(frozen=True)
class Status:
    day: str
    """Tomorrow."""
    gate_closure: str
    state: str
    """`ready`, `due` or `overdue`."""
    file: str | None
    version: int | None
    submitted: bool
    """Whether a person has marked the bid as submitted."""
    choice: str | None
    last_run: str | None
    currency: str
    inputs: tuple[Freshness, ...]
    days: tuple[DayMoney, ...]
    """The latest that are over."""
    notes: tuple[Note, ...]
    """The notes of the last run and of its plan."""
    not_entered: bool
    """Whether a person has recorded that no bid was entered at the exchange."""
    positions: tuple[PositionInShort, ...] = field(default=(), kw_only=True)
    """Today's and tomorrow's. They take longer to work out, so only the command and the route add them."""

    @property
    def overdue(self) -> bool:
        return self.state == "overdue"


def status(site: Site, now: datetime) -> Status:
    """Reads the store and the bid file, and writes nothing."""
    day = tomorrow(site, now)
    with peek_store(site) as store:
        head = standing_plans(store, day, day).get(day)
        run = last_run(store)
        minutes = market_period(site, store)
        versions = [version.id for version in plan_versions(store, day, day)]
        notes = _plan_notes(store, day if head or not run else run[0]) + (run[2] if run else ())
        # The file is what a trader needs, and it may be there although the store failed.
        on_disk = bid_on_disk(site, day, head.minutes if head else minutes) is not None
        ready = on_disk if bids(site) else main_file(site, day).is_file()
        late = now >= site.gate_closure(day) - timedelta(minutes=site.daily.overdue_minutes)
        missed = head is not None and offered_plan(store, day) is None and not standing_fills(store, day)
        if head and head.submitted:
            outdated = [LATE, OTHER_SUBMITTED] if head.id == versions[-1] else [LATE]
            notes = tuple(note for note in notes if note not in outdated)
        if run and run[0] != day:  # The last run's bid is not the one that the status is about.
            notes = tuple(note for note in notes if note != LATE)
        not_entered = no_bid_entered(store, day)
        if ready and not head:
            notes += (Note("The store has no plan for {day}, though its file is there.", {"day": str(day)}),)
        yesterday = day - 2 * DAY
        settled = latest_settlements(store, first_of_last_days(store, yesterday, _DAYS_SHOWN), yesterday).values()
        if not_entered or (ready and not missed):
            state = "ready"
        elif late:
            state = "overdue"
        else:
            state = "due"
        return Status(
            day=str(day),
            gate_closure=shown(site, site.gate_closure(day)),
            state=state,
            file=str(main_file(site, day)) if ready else None,
            version=versions.index(head.id) + 1 if head else None,
            submitted=bool(head and head.submitted),
            choice=plan_body(store, head.id).strategies[DAILY_CHOICE]["choice"] if head else None,
            last_run=shown(site, moment_at(run[1])) if run else None,
            currency=site.currency,
            inputs=_inputs(store, site, minutes, now),
            days=tuple(day_money(store, settlement) for settlement in settled),
            notes=tuple(dict.fromkeys(notes)),
            not_entered=not_entered,
        )


def positions_in_short(site: Site, now: datetime) -> tuple[PositionInShort, ...]:
    """Today and tomorrow, as far as they have a plan."""
    next_day = tomorrow(site, now)
    with peek_store(site, frozen=False) as store:
        days = standing_plans(store, next_day - DAY, next_day) if bids(site) else {}
        return tuple(_in_short(read_day(store, site, now, day)) for day in days)


def _in_short(state: DayState) -> PositionInShort:
    def total(mwh: Floats) -> float:
        return round(float(mwh.sum()), 6) + 0.0

    return PositionInShort(
        day=str(state.day),
        position_mwh=total(state.position.total_mwh),
        expected_mwh=number(total(state.expected_mwh)),
        to_sell_mwh=total(state.open.mwh.clip(min=0)),
        to_buy_mwh=total(-state.open.mwh.clip(max=0)),
        expected_net=number(round(state.expected_net, 2)),
    )


def _plan_notes(store: Store, day: date) -> tuple[Note, ...]:
    head = standing_plans(store, day, day).get(day)
    return to_notes(plan_body(store, head.id).strategies[DAILY_CHOICE]["notes"]) if head else ()


def _inputs(store: Store, site: Site, minutes: int, now: datetime) -> tuple[Freshness, ...]:
    """A company answers for the prices, and each member for its meters and weather."""
    rows = _freshness(site, latest_history(store, site, minutes, now), last_arrivals(store), now)
    if site.members or site.company:
        rows = tuple(row for row in rows if is_shared(row.column) == bool(site.members))
    for key, member in site.members.items():
        if member.is_member_on(tomorrow(site, now)):
            try:
                with peek_store(member) as own:
                    rows += tuple(replace(row, member=key) for row in _inputs(own, member, minutes, now))
            except StoreError:
                rows += (Freshness("pv_mwh" if member.pv else "stored_mwh", None, None, True, key),)
    return rows


def _has_given_way(known: AsOf, name: str, last_start: datetime) -> bool:
    """Whether a forecast's source has long been silent while another goes on, as when a vendor's trial has ended."""
    others = known.held_as(plain_of(name)) if is_shared(name) else known.held_as("pv_forecast_mwh", "ghi_wm2")
    extents = (known.extent(other) for other in others if source_of(other) != source_of(name))
    return any(extent[1] > last_start + _GIVEN_UP_AFTER for extent in extents if extent)


def _freshness(site: Site, history: ScreenedHistory, arrivals: dict[str, int], now: datetime) -> tuple[Freshness, ...]:
    known = history.as_of(now)
    minutes = history.period_minutes
    needed = needed_columns(site, known)
    if site.pv and not {"pv_forecast_mwh", "ghi_wm2"} & set(map(plain_of, arrivals)):
        needed.append("ghi_wm2")
    rows = []
    for name in known.columns:
        column = COLUMNS[name]
        if extent := known.extent(name):
            following = pd.DatetimeIndex([extent[1] + timedelta(minutes=minutes)])
            stale = now > published_at(site, name, following, minutes)[0] + _GRACE.get(column.timing, timedelta(0))
            # A value that came in time is stale all the same if it is set aside, or was forecast long ago.
            last_day = min(local_day(extent[1], site.timezone), tomorrow(site, now))
            verdicts = known.verdicts(name, day_periods(last_day, site.timezone, minutes))
            stale |= column.timing != "metered" and bool(np.isin(verdicts, _NO_NEWS).any())
            ended = takes_source(name) and _has_given_way(known, name, extent[1])
            # What follows from other meters has no arrival of its own.
            arrived = shown(site, moment_at(arrivals[name])) if name in arrivals else None
            rows.append(Freshness(name, shown(site, extent[1]), arrived, bool(stale) and not ended, ended=ended))
        elif name in needed:
            rows.append(Freshness(name, None, None, True))
    return tuple(rows)
