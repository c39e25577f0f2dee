"""A live site's days, settled in order. Each opens with the battery as the one before left it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import partial
from typing import Any

import numpy as np

from sunbid.battery.ageing import Ageing
from sunbid.battery.physics import State
from sunbid.common.columns import COLUMNS
from sunbid.common.memory import Memory
from sunbid.common.periods import DAY, day_periods, days_between, span_periods
from sunbid.engine.clear import auction_of
from sunbid.engine.loop import expected_midnight, run_day
from sunbid.engine.plan import no_plan
from sunbid.engine.record import DayRecord
from sunbid.engine.settle import CarryOver, Settled
from sunbid.engine.shadow import DaySimulator
from sunbid.engine.track_record import TrackRecord
from sunbid.market.clearing import like_fills, should_clear
from sunbid.screening.rules import DAYS_BEFORE
from sunbid.screening.view import ScreenedView
from sunbid.services.books.day_record import assumptions, load_record, offer_of
from sunbid.services.books.digests import dispatch_digest, money_digest
from sunbid.services.books.plan_record import Plans, load_plans
from sunbid.services.books.settled_record import (
    from_carry_over,
    from_settled,
    from_shadows,
    to_carry_over,
    to_dispatch,
    to_position,
    to_shadows,
)
from sunbid.services.books.snapshot import snapshot_of, under
from sunbid.services.data.history import stored_history
from sunbid.services.data.sources import market_period
from sunbid.services.running.clock import midnight, stamp
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.store.database import Store
from sunbid.store.encoding import floats, number, seconds, to_json
from sunbid.store.inputs import ALWAYS
from sunbid.store.plans import first_live_day, plan_strategies, plan_versions, settings_content, standing_plans
from sunbid.store.settlements import (
    SettlementHead,
    last_day_of_format_1,
    last_settlement,
    latest_settlements,
    settlement_body,
)
from sunbid.strategies.learning import MEMORY_DAYS
from sunbid.strategies.registry import BASELINE, DAILY_CHOICE

_RECHECKED_DAYS = 3
"""How many days back a plan or a set-point looks for readings that came after those days were settled."""
_READING_LASTS_DAYS = 7
_FOR_FORECASTS_ONLY = ("humidity_pct", "wind_ms", "pressure_hpa", "system_")
"""Neither control nor settlement reads these columns, nor the screening of what they do read."""
_READINGS = [name for name, column in COLUMNS.items() if column.timing == "metered"]


@dataclass(frozen=True)
class Review:
    """A day as it settles on what is known now."""

    head: SettlementHead
    snapshot: dict[str, Any]
    strategies: dict[str, Any] | None
    """None if nothing that the stored settlement depends on has changed."""
    stored: SettlementHead | None


class SettlementReplay:
    """A store's days as of one moment. It writes nothing.

    With `near`, it serves only that day's opening, quickly. The days before `since` are trusted as they were stored.
    """

    def __init__(
        self,
        store: Store,
        site: Site,
        now: datetime,
        near: date | None = None,
        memory: Memory | None = None,
        since: date = date.min,
    ) -> None:
        self._memory = memory or Memory(0)
        self._store = store
        self._site = site
        self._now = now
        since = near - _RECHECKED_DAYS * DAY if near else since
        self._base = last_settlement(store, since - DAY) if since > date.min else None
        """The last day that is trusted as it was stored."""
        first = self._base.day + DAY if self._base else date.min
        self.plans = standing_plans(store, first)
        self._settled = latest_settlements(store, first, near or date.max)
        self._first = first if self._base else min(self.plans, default=date.max)
        self._span = ALWAYS
        self._columns = [name for name in COLUMNS if not name.startswith(_FOR_FORECASTS_ONLY)]
        if near is not None:
            begin = min(self._first, near) - max(_READING_LASTS_DAYS, DAYS_BEFORE) * DAY
            self._span = seconds(midnight(site, begin)), seconds(midnight(site, near + 2 * DAY))
        self._reviewed: dict[date, Review] = {}
        self._known: dict[int, ScreenedView] = {}
        self._as_it_was: dict[tuple[str, int], ScreenedView] = {}

    def known(self, minutes: int) -> ScreenedView:
        if minutes not in self._known:
            history = stored_history(self._store, self._site, minutes, self._span, self._columns)
            self._known[minutes] = history.as_of(self._now)
        return self._known[minutes]

    def days(self, before: date) -> dict[date, int]:
        """The days in the books before that one, each with the length of its periods.

        Those are the planned days, and the days after the first of them that have readings but no plan. The days
        after the last plan count only at a site that runs live: elsewhere they are history that nobody has replayed.
        """
        days = {day: head.minutes for day, head in self.plans.items() if day < before}
        last = before - DAY if first_live_day(self._store) else min(before - DAY, max(self.plans, default=date.min))
        first = max(self._first, last_day_of_format_1(self._store) + DAY)
        if unplanned := [day for day in days_between(first, last) if day not in days]:
            minutes = market_period(self._site, self._store)
            known = self.known(minutes)
            columns = [column for column in _READINGS if known.holds(column)]
            for day in unplanned:
                starts = day_periods(day, self._site.timezone, minutes)
                if any(not np.isnan(known.values(column, starts)).all() for column in columns):
                    days[day] = minutes
        return dict(sorted(days.items()))

    def reviews(self, before: date, renewed: date | None = None) -> Iterator[Review]:
        """Each day in the books before that one. The `renewed` day takes the site's present settings."""
        last = self._base
        for day, minutes in self.days(before).items():
            if renewed or day not in self._reviewed:
                self._reviewed[day] = self._review(day, minutes, last, day == renewed)
            review = self._reviewed[day]
            last = review.head
            yield review

    def opening(self, day: date, site: Site, minutes: int) -> CarryOver:
        """The battery at the start of `day`, once the days before it are over."""
        heads = [self._base, *(review.head for review in self.reviews(day))]
        return self._opening(DAILY_CHOICE, day, site, minutes, heads[-1])

    def expected(self, day: date, minutes: int) -> CarryOver:
        """What the plan for `day` starts from: the charge expected at midnight, and the health a day earlier."""
        site = self._site
        if (eve := self.plans.get(day - DAY)) is None:
            return self.opening(day, site, minutes)
        known = self.known(eve.minutes)
        carry_over = self.opening(eve.day, site, eve.minutes)
        plan = load_plans(self._store, site, eve)[DAILY_CHOICE]
        record = load_record(self._store, site, eve.day, known)
        return replace(carry_over, state=expected_midnight(site, plan, record, known, carry_over.state))

    def track_record(self, day: date, minutes: int) -> TrackRecord:
        """The shadows that the plan for `day` learns from, whether or not their days have been settled yet."""
        first = day - MEMORY_DAYS * DAY
        track_record = TrackRecord()
        heads = latest_settlements(self._store, first, self._base.day) if self._base else {}
        fresh = {review.head.day: review for review in self.reviews(day - DAY) if review.head.day >= first}
        plans = {plan.id: plan for plan in plan_versions(self._store, first, day)}
        sites: dict[int, Site] = {}
        for head in (*heads.values(), *(review.head for review in fresh.values())):
            if head.plan_id is None or plans[head.plan_id].minutes != minutes:
                continue
            documents = fresh[head.day].strategies if head.day in fresh else None
            shadows = to_shadows((documents or settlement_body(self._store, head.id))[DAILY_CHOICE])
            if head.settings_id not in sites:
                sites[head.settings_id] = under(self._site, settings_content(self._store, head.settings_id))
            site = sites[head.settings_id]
            plan = load_plans(self._store, site, plans[head.plan_id])[DAILY_CHOICE]
            track_record.add(site, DAILY_CHOICE, plan, shadows)
        return track_record

    def _opening(self, name: str, day: date, site: Site, minutes: int, last: SettlementHead | None) -> CarryOver:
        battery = site.battery
        carry_over = CarryOver.first(site)
        unsettled_from = day - _READING_LASTS_DAYS * DAY
        if last is not None:
            carry_over = to_carry_over(last.closing[name])
            unsettled_from = max(last.day + DAY, unsettled_from)
            if last.closing[name]["stated_health"] != battery.health:
                carry_over = replace(carry_over, ageing=Ageing.of(battery))
            if last.day.replace(day=1) != day.replace(day=1):
                carry_over = replace(carry_over, month_intake_mwh=0.0, state=carry_over.state._replace(peak_mwh=0.0))
        state = carry_over.state
        if unsettled_from < day:
            # Over days that are not in the books, the battery is taken to rest, unless it was measured.
            starts = span_periods(unsettled_from, day - DAY, site.timezone, minutes)
            read = self.known(minutes).values("stored_mwh", starts) if name == DAILY_CHOICE else np.empty(0)
            state = State(float(np.r_[state.stored_mwh, read[~np.isnan(read)]][-1]), peak_mwh=state.peak_mwh)
        stored = min(max(state.stored_mwh, 0.0), battery.capacity_mwh)
        return replace(carry_over, state=state._replace(stored_mwh=stored))

    def _snapshot(self, day: date, renewed: bool) -> dict[str, Any]:
        planned = self.plans.get(day)
        stored = self._settled.get(day)
        if not renewed and stored and stored.plan_id == (planned.id if planned else None):
            return settings_content(self._store, stored.settings_id)
        present = snapshot_of(self._site)
        if renewed or planned is None:
            return present
        # An outage is often declared only once it has begun.
        return settings_content(self._store, planned.settings_id) | {"outages": present["outages"]}

    def _review(self, day: date, minutes: int, last: SettlementHead | None, renewed: bool) -> Review:
        planned = self.plans.get(day)
        stored = self._settled.get(day)
        snapshot = self._snapshot(day, renewed)
        # A day's readings are screened by the sizes that the site had on that day.
        if (key := (to_json(snapshot), minutes)) not in self._as_it_was:
            self._as_it_was[key] = self.known(minutes).under(under(self._site, snapshot))
        known = self._as_it_was[key]
        site = known.site
        openings = {name: self._opening(name, day, site, minutes, last) for name in (DAILY_CHOICE, BASELINE)}
        record = load_record(self._store, site, day, known)
        plan_id = planned.id if planned else None
        bid = floats(plan_strategies(self._store, plan_id)[DAILY_CHOICE]["bid_mwh"] if plan_id else ())
        states = [(float(each.state.stored_mwh), float(each.state.flow_mwh)) for each in openings.values()]
        peaks = [each.state.peak_mwh for each in openings.values() if each.state.peak_mwh]
        of_dispatch = dispatch_digest(site, day, known, record, bid, [plan_id, snapshot, states, *peaks])
        carried = [from_carry_over(opening, site) for opening in openings.values()]
        of_money = money_digest(site, day, known, [of_dispatch, carried])
        if stored and stored.money_digest == of_money:
            return Review(stored, snapshot, None, stored)
        work_out = partial(self._settled_anew, day, snapshot, known, record, openings, (of_dispatch, of_money))
        return self._memory.recall((site.path, planned, stored and stored.id, bid.tobytes(), day, of_money), work_out)

    def _settled_anew(
        self,
        day: date,
        snapshot: dict[str, Any],
        known: ScreenedView,
        record: DayRecord,
        openings: dict[str, CarryOver],
        digests: tuple[str, str],
    ) -> Review:
        planned = self.plans.get(day)
        stored = self._settled.get(day)
        site = known.site
        of_dispatch, of_money = digests
        # A price that comes late changes the money. What the battery did is history, whatever has changed since.
        kept = settlement_body(self._store, stored.id) if stored and stored.course_digest == of_dispatch else None
        plans = self._plans(day, known.period_minutes, site, openings[DAILY_CHOICE])
        days = self._run(site, known, plans, record, openings, kept)
        own = days[DAILY_CHOICE]
        head = SettlementHead(
            day=day,
            settled_at=stamp(self._now),
            plan_id=planned.id if planned else None,
            settings_id=planned.settings_id if planned else 0,
            stage=own.stage,
            battery=own.basis.battery,
            net=number(own.net),
            baseline_net=number(days[BASELINE].net),
            gaps=own.gaps,
            closing={name: from_carry_over(settled.closing, site) for name, settled in days.items()},
            course_digest=of_dispatch,
            money_digest=of_money,
        )
        documents = {name: from_settled(settled) | from_shadows(settled, site) for name, settled in days.items()}
        return Review(head, snapshot, documents, stored)

    def _plans(self, day: date, minutes: int, site: Site, opening: CarryOver) -> Plans:
        wear = site.battery.wear_per_mwh(opening.ageing.health)
        if (planned := self.plans.get(day)) is None:
            return dict.fromkeys((DAILY_CHOICE, BASELINE), no_plan(site, day, minutes, wear))
        plans = load_plans(self._store, site, planned)
        if site.battery != under(site, settings_content(self._store, planned.settings_id)).battery:
            plans[DAILY_CHOICE] = replace(plans[DAILY_CHOICE], wear_per_mwh=wear)
        return plans

    def _run(
        self,
        site: Site,
        known: AsOf,
        plans: Plans,
        record: DayRecord,
        openings: dict[str, CarryOver],
        kept: dict[str, Any] | None,
    ) -> dict[str, Settled]:
        """The day as it went, and as it would have gone with no battery in the same auction."""
        forecast = plans[DAILY_CHOICE].forecast
        done = {name: (to_position(document), to_dispatch(document)) for name, document in (kept or {}).items()}
        own = run_day(site, plans[DAILY_CHOICE], record, known, openings[DAILY_CHOICE], done=done.get(DAILY_CHOICE))
        if not kept:
            notes = own.dispatch.notes + assumptions(site, own, record)
            own = replace(own, dispatch=replace(own.dispatch, notes=notes))
        offered, orders = offer_of(self._store, forecast.day, BASELINE, len(forecast.starts))
        auction = auction_of(site, plans[BASELINE], known).in_full()
        asked = should_clear(offered, orders, auction)
        own_asked = should_clear(record.offered_mwh, record.orders, auction)
        plain = DayRecord(offered, like_fills(asked, own_asked, record.fills), live=True, orders=orders)
        baseline = run_day(
            site.without_reserves(),
            plans[BASELINE],
            plain,
            known,
            openings[BASELINE],
            done=done.get(BASELINE),
            like=own,
        )
        shadows = to_shadows(kept[DAILY_CHOICE]) if kept else {}
        done = {name: (shadow.position, shadow.dispatch) for name, shadow in shadows.items()}
        own = DaySimulator(site, forecast, known).with_shadows(site, own, openings[DAILY_CHOICE], done)
        return {DAILY_CHOICE: own, BASELINE: baseline}
