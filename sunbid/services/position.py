"""A live site's day as of a moment. Every command, route, page and set-point gets its `DayState` here.

It only reads. A day that is over is the one that settlement counts. Any other starts from the last settled day.
"""

import threading
from dataclasses import replace
from datetime import date, datetime
from functools import cache

from cachetools import LRUCache, cached

from sunbid.battery.physics import State
from sunbid.common.periods import DAY, local_day
from sunbid.engine.day_state import DayState
from sunbid.engine.plan import no_plan
from sunbid.engine.settle import CarryOver
from sunbid.services.books.day_record import StatedCharge, load_record
from sunbid.services.books.open_days import dispatch_digest
from sunbid.services.books.plan_record import load_plans
from sunbid.services.books.replay import DAY_COLUMNS, SettlementReplay, battery_at_opening, span_needed
from sunbid.services.books.snapshot import check_same_market, snapshot_of
from sunbid.services.data.history import stored_history
from sunbid.services.data.sources import market_period
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.store.database import Store, peek_store
from sunbid.store.inputs import last_start
from sunbid.store.outages import with_recorded_outages
from sunbid.store.plans import standing_plans
from sunbid.store.settlements import last_settlement
from sunbid.strategies.registry import DAILY_CHOICE

_UNSETTLED_DAYS = 3
"""How many unsettled days back the battery's charge is followed. Before those it is taken to have rested."""
_CLOSINGS: LRUCache[str, State] = LRUCache(64)
"""The charge at the end of days that are over but not settled yet, by a digest of all that it depends on."""


def day_state(site: Site, now: datetime, day: date) -> DayState:
    """The state of delivery day `day` as of `now`. It needs the store no further once it is returned."""
    with peek_store(site, frozen=False) as store:
        state = read_day(store, site, now, day)
        state.opening()
    return state


def today_and_tomorrow(site: Site, now: datetime) -> tuple[DayState, DayState]:
    """What `day_state` gives for each. Tomorrow opens where today closes, so today is worked out only once."""
    day = local_day(now, site.timezone)
    with peek_store(site, frozen=False) as store:
        check_same_market(store, site)
        site = with_recorded_outages(store, site)
        up_to_today = _Days(store, site, now, day)
        today = up_to_today.state(day)
        up_to_tomorrow = _Days(store, site, now, day + DAY)
        if up_to_tomorrow.first == up_to_today.first:
            up_to_tomorrow.worked_out[day] = today
        tomorrow = up_to_tomorrow.state(day + DAY)
        today.opening()
        tomorrow.opening()
    return today, tomorrow


def read_day(store: Store, site: Site, now: datetime, day: date, stating: StatedCharge | None = None) -> DayState:
    """The day's state from an open store, which must stay open while the state is used.

    Args:
        store: The site's store, or a changed copy of it to see what a change would do.
        site: The present settings. The outages on the record are added to them.
        now: The moment. Nothing that became known later is seen.
        day: The delivery day, with or without a plan.
        stating: The stored energy in MWh at the start of some periods, as a caller of control states it.
    """
    check_same_market(store, site)
    site = with_recorded_outages(store, site)
    if day < local_day(now, site.timezone) and not stating:
        for review in SettlementReplay(store, site, now, near=day).reviews(day + DAY):
            if review.head.day == day:
                return review.state
    return _Days(store, site, now, day).state(day, stating)


class _Days:
    """A day that is not in the books yet, and the days before it that its opening charge follows from."""

    def __init__(self, store: Store, site: Site, now: datetime, day: date) -> None:
        self._store = store
        self._site = site
        self._now = now
        self._settled = last_settlement(store, day - DAY)
        first = max(day - _UNSETTLED_DAYS * DAY, self._settled.day + DAY if self._settled else date.min)
        self._plans = standing_plans(store, first, day)
        self.first = min(self._plans, default=day)
        self._span = span_needed(site, self.first, day)
        self._known: dict[int, AsOf] = {}
        self.worked_out: dict[date, DayState] = {}
        """Earlier days whose state is at hand."""

    def state(self, day: date, stating: StatedCharge | None = None) -> DayState:
        store, site = self._store, self._site
        if head := self._plans.get(day):
            plan = load_plans(store, site, head)[DAILY_CHOICE]
        else:
            plan = no_plan(site, day, market_period(site, store), site.battery.wear_per_mwh())
        minutes = plan.forecast.minutes
        if minutes not in self._known:
            held = DAY_COLUMNS
            if not (site.members or site.company):  # Their columns lie in several stores.
                held = [column for column in held if last_start(store, column, self._span[1]) is not None]
            history = stored_history(store, site, minutes, self._span, held, for_control=True)
            self._known[minutes] = history.as_of(self._now)
        known = self._known[minutes]
        record = load_record(store, site, day, known, stating)
        return DayState(site, plan, record, known, cache(lambda: self._opening(day, known)))

    def _opening(self, day: date, known: AsOf) -> CarryOver:
        if day <= self.first:
            return battery_at_opening(DAILY_CHOICE, day, self._site, known, self._settled)
        eve = self.worked_out.get(day - DAY) or self.state(day - DAY)
        before = eve.opening()
        if eve.is_over:
            context = [str(self._site.path), str(self._plans.get(eve.day)), snapshot_of(self._site), list(before.state)]
            digest = dispatch_digest(self._site, eve.plan, eve.known, eve.record, context)
            closing = _closing(digest, eve)
        else:
            closing = eve.closing()
        return replace(before, state=closing, month_intake_mwh=0.0 if day.day == 1 else before.month_intake_mwh)


@cached(_CLOSINGS, key=lambda digest, day: digest, lock=threading.Lock())
def _closing(digest: str, day: DayState) -> State:
    return day.closing()
