"""A live site's days, settled in order. Each opens with the battery as the one before left it."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Any

import numpy as np

from sunbid.battery.ageing import Ageing
from sunbid.battery.physics import State
from sunbid.common.columns import COLUMNS
from sunbid.common.members import ALONE
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, day_periods, days_between, local_day, span_periods
from sunbid.engine.clear import auction_of
from sunbid.engine.day_state import DayState, Done
from sunbid.engine.loop import run_day
from sunbid.engine.plan import Plan, no_plan
from sunbid.engine.record import DayRecord
from sunbid.engine.settle import CarryOver, Settled, settle_day
from sunbid.engine.shadow import DaySimulator
from sunbid.engine.track_record import TrackRecord
from sunbid.market.clearing import like_fills, should_clear
from sunbid.screening.rules import DAYS_BEFORE
from sunbid.screening.view import ScreenedView
from sunbid.services.books.day_record import assumptions, load_record, offer_of
from sunbid.services.books.open_days import dispatch_digest, money_digest
from sunbid.services.books.plan_record import Plans, load_plans
from sunbid.services.books.settled_record import (
    GreenDays,
    from_carry_over,
    from_settled,
    from_shadows,
    green_days,
    to_actuals,
    to_carry_over,
    to_dispatch,
    to_position,
    to_shadows,
    with_green_days,
)
from sunbid.services.books.snapshot import outages_on, snapshot_of, with_outages_of, with_snapshot
from sunbid.services.data.history import stored_history
from sunbid.services.data.sources import market_period
from sunbid.services.running import midnights, stamp
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.store.database import Store
from sunbid.store.encoding import number, to_json
from sunbid.store.inputs import ALWAYS, Span
from sunbid.store.outages import with_recorded_outages
from sunbid.store.overrides import any_override_withdrawn
from sunbid.store.plans import first_live_day, plan_versions, settings_content, standing_plans
from sunbid.store.settlements import (
    SettlementHead,
    last_day_of_format_1,
    last_settings_before_format_3,
    last_settlement,
    latest_settlements,
    settlement_body,
)
from sunbid.strategies.learning import MEMORY_DAYS
from sunbid.strategies.registry import BASELINE, DAILY_CHOICE

_RECHECKED_DAYS = 3
"""How many days back a plan looks for readings that came after those days were settled."""
_READING_LASTS_DAYS = 7
_FOR_FORECASTS_ONLY = ("humidity_pct", "wind_ms", "pressure_hpa", "dam_forecast", "system_")
"""Control and settlement do not read these columns, and screening does not need them to judge those that they do."""
DAY_COLUMNS = [name for name in COLUMNS if not name.startswith(_FOR_FORECASTS_ONLY)]
_READINGS = [name for name, column in COLUMNS.items() if column.timing == "metered"]


@dataclass(frozen=True)
class Review:
    """A day as it settles on what is known now."""

    head: SettlementHead
    snapshot: dict[str, Any]
    strategies: dict[str, Any] | None
    """The new settlement's documents. None if nothing that the stored one depends on has changed."""
    stored: SettlementHead | None
    state: DayState
    """The day under its own settings, with the dispatch that its money is counted on."""


@dataclass(frozen=True)
class _Inputs:
    """All that a day is settled on, and the digests of that."""

    snapshot: dict[str, Any]
    state: DayState
    baseline: Plan
    baseline_opening: CarryOver
    dispatch_digest: str
    money_digest: str
    green: GreenDays


def span_needed(site: Site, first: date, last: date) -> Span:
    """The part of the history that the days from `first` to `last` are screened, controlled and settled on."""
    begin = first - max(_READING_LASTS_DAYS, DAYS_BEFORE) * DAY
    return midnights(site, begin, last + DAY)


def battery_at_opening(name: str, day: date, site: Site, known: AsOf, last: SettlementHead | None) -> CarryOver:
    """The battery of the strategy `name` at the start of `day`, after `last`, the last day before it in the books."""
    parts = {}
    for key, own in (site.members_on(day) or {ALONE: site}).items():
        closing = last and last.closing[name]
        if closing and key != ALONE:
            closing = closing.get("members", {}).get(key)
        previous = (last.day, closing) if last and closing else None
        parts[key] = _one_battery_at_opening(name, day, own, known.member(key), previous)
    return CarryOver.total(site, parts)


def _one_battery_at_opening(
    name: str, day: date, site: Site, known: AsOf, last: tuple[date, dict[str, Any]] | None
) -> CarryOver:
    """One site's battery. `last` is its last day in the books, and how that day closed."""
    battery = site.battery
    carry_over = CarryOver.first(site)
    unsettled_from = day - _READING_LASTS_DAYS * DAY
    if last is not None:
        last_day, closing = last
        carry_over = to_carry_over(closing)
        unsettled_from = max(last_day + DAY, unsettled_from)
        if closing["stated_health"] != battery.health:
            carry_over = replace(carry_over, ageing=Ageing.of(battery))
        if last_day.replace(day=1) != day.replace(day=1):
            carry_over = replace(carry_over, month_intake_mwh=0.0, state=carry_over.state._replace(peak_mwh=0.0))
    state = carry_over.state
    if unsettled_from < day:
        # Over days that are not in the books, the battery is taken to rest, unless it was measured.
        starts = span_periods(unsettled_from, day - DAY, site.timezone, known.period_minutes)
        read = known.values("stored_mwh", starts) if name == DAILY_CHOICE else np.empty(0)
        state = State(float(np.r_[state.stored_mwh, read[~np.isnan(read)]][-1]), peak_mwh=state.peak_mwh)
    stored = min(max(state.stored_mwh, 0.0), battery.capacity_mwh)
    return replace(carry_over, state=state._replace(stored_mwh=stored))


def _opening_states(openings: Collection[CarryOver]) -> list[Any]:
    """The batteries at midnight, as the dispatch's digest takes them. This layout is part of the store's format."""
    states = [(float(each.state.stored_mwh), float(each.state.flow_mwh)) for each in openings]
    peaks = [each.state.peak_mwh for each in openings if each.state.peak_mwh]
    members = [
        [(key, own.stored_mwh, own.flow_mwh) for key, own in each.state.members] for each in openings if each.members
    ]
    return [states, *peaks, *members]


def _without_unsettled_members(day: Settled, green: GreenDays) -> Settled:
    """The day, marked as provisional if the books of a green member do not have it."""
    note = Note("Its own books do not have this day, so the company's totals leave it out.")
    notes = tuple(note.about(key) for key, own in green.items() if own is None)
    if not notes:
        return day
    basis = replace(day.basis, notes=day.basis.notes + notes, doubted=True)
    return replace(day, basis=basis, stage="provisional" if day.stage == "final" else day.stage)


class SettlementReplay:
    """A store's days as of one moment. It writes nothing.

    The days before `since` are trusted as they were stored. With `near`, it reads only what that day's opening needs.
    """

    def __init__(
        self,
        store: Store,
        site: Site,
        now: datetime,
        near: date | None = None,
        since: date = date.min,
    ) -> None:
        self._store = store
        self._site = site = with_recorded_outages(store, site)
        self._now = now
        since = near - _RECHECKED_DAYS * DAY if near else since
        self._base = last_settlement(store, since - DAY) if since > date.min else None
        """The last day that is trusted as it was stored."""
        first = self._base.day + DAY if self._base else date.min
        self.plans = standing_plans(store, first)
        self._settled = latest_settlements(store, first, near or date.max)
        self._first = first if self._base else min(self.plans, default=date.max)
        self._span = ALWAYS
        if near is not None:
            self._span = span_needed(site, min(self._first, near), near)
        self._reviewed: dict[date, Review] = {}
        self._known: dict[int, ScreenedView] = {}
        self._as_it_was: dict[tuple[str, int], ScreenedView] = {}

    def known(self, minutes: int) -> ScreenedView:
        if minutes not in self._known:
            history = stored_history(self._store, self._site, minutes, self._span, DAY_COLUMNS, for_control=True)
            self._known[minutes] = history.as_of(self._now)
        return self._known[minutes]

    def days(self, before: date) -> dict[date, int]:
        """The days in the books before that one, each with the length of its periods.

        Those are the planned days, and the days after the first of them that have readings but no plan. The days
        after the last plan count only at a site that runs live: elsewhere they are history that nobody has replayed.
        """
        before = min(before, local_day(self._now, self._site.timezone))  # A day that is not over cannot be settled.
        days = {day: head.minutes for day, head in self.plans.items() if day < before}
        last = before - DAY if first_live_day(self._store) else min(before - DAY, max(self.plans, default=date.min))
        first = max(self._first, last_day_of_format_1(self._store) + DAY)
        if unplanned := [day for day in days_between(first, last) if day not in days]:
            minutes = market_period(self._site, self._store)
            known = self.known(minutes)
            columns = [column for column in _READINGS if known.holds(column)]
            for day in unplanned:
                starts = day_periods(day, self._site.timezone, minutes)
                has_readings = any(not np.isnan(known.values(column, starts)).all() for column in columns)
                if has_readings or day in self._settled:  # Its readings may have been withdrawn since.
                    days[day] = minutes
        if self._site.company:  # Its other days are in its company's books.
            days = {
                day: minutes
                for day, minutes in days.items()
                if self._site.is_member_on(day) and self._site.green_tariff_on(day)
            }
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
        return battery_at_opening(DAILY_CHOICE, day, site, self.known(minutes), heads[-1])

    def expected(self, day: date, minutes: int) -> CarryOver:
        """What the plan for `day` starts from: the charge expected at midnight, and the health a day earlier."""
        site = self._site
        if (eve := self.plans.get(day - DAY)) is None:
            return self.opening(day, site, minutes)
        known = self.known(eve.minutes)
        carry_over = self.opening(eve.day, site, eve.minutes)
        plan = load_plans(self._store, site, eve)[DAILY_CHOICE]
        record = load_record(self._store, site, eve.day, known)
        state = DayState(site, plan, record, known, lambda: carry_over)
        return replace(carry_over, state=state.closing_as_bid_on())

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
            documents = self.with_shadows(fresh[head.day]) if head.day in fresh else None
            shadows = to_shadows((documents or settlement_body(self._store, head.id))[DAILY_CHOICE])
            if head.settings_id not in sites:
                sites[head.settings_id] = with_snapshot(self._site, settings_content(self._store, head.settings_id))
            site = sites[head.settings_id]
            plan = load_plans(self._store, site, plans[head.plan_id])[DAILY_CHOICE]
            track_record.add(site, DAILY_CHOICE, plan, shadows)
        return track_record

    def with_shadows(self, review: Review) -> dict[str, Any] | None:
        """The day's documents with its candidates simulated beside it. None if they have that, or it has none.

        The daily choice learns from these runs. No money depends on them, so they come after settlement.
        """
        state = review.state
        if not state.plan.corrections:
            return None
        documents = review.strategies or settlement_body(self._store, review.head.id)
        own = documents[DAILY_CHOICE]
        if "shadows" in own:
            return None
        earlier = {}
        if (stored := review.stored) and stored.dispatch_digest == review.head.dispatch_digest:
            earlier = to_shadows(settlement_body(self._store, stored.id)[DAILY_CHOICE])
        done = {name: (shadow.position, shadow.dispatch) for name, shadow in earlier.items()}
        simulator = DaySimulator(state.site, state.plan.forecast, state.known)
        runs = simulator.shadows(state.site, state.plan, to_position(own), to_actuals(own), state.opening(), done)
        return documents | {DAILY_CHOICE: own | from_shadows(*runs, state.site)}

    def _snapshot(self, day: date, renewed: bool) -> dict[str, Any]:
        """The settings that the day was planned or first settled with, but always with the outages in force."""
        planned = self.plans.get(day)
        stored = self._settled.get(day)
        present = snapshot_of(self._site)
        if not renewed and stored and stored.plan_id == (planned.id if planned else None):
            own = settings_content(self._store, stored.settings_id)
            if outages_on(with_snapshot(self._site, own), day) == outages_on(self._site, day):
                return own
        elif renewed or planned is None:
            return present
        else:
            own = settings_content(self._store, planned.settings_id)
        return with_outages_of(own, present)

    def _review(self, day: date, minutes: int, last: SettlementHead | None, renewed: bool) -> Review:
        stored = self._settled.get(day)
        if stored and not renewed and self._is_untouched_since_upgrade(stored):
            snapshot = settings_content(self._store, stored.settings_id)
            as_settled = self._inputs(day, minutes, last, snapshot, overrides=False)
            if stored.money_digest == as_settled.money_digest:
                return self._standing(stored, as_settled)
        inputs = self._inputs(day, minutes, last, self._snapshot(day, renewed))
        if stored and stored.money_digest == inputs.money_digest:
            return self._standing(stored, inputs)
        return self._settled_anew(inputs)

    def _is_untouched_since_upgrade(self, stored: SettlementHead) -> bool:
        """Whether a day of format 1 or 2 has the outages and overrides that it had when the store was upgraded.

        Those formats did not settle a day again for either. Its net is kept until one of them changes.
        """
        if stored.format >= 3:
            return False
        site = self._site
        day = stored.day
        at_upgrade = with_snapshot(site, settings_content(self._store, last_settings_before_format_3(self._store)))
        begin, end = midnights(site, day, day)
        same_outages = outages_on(at_upgrade, day) == outages_on(site, day)
        return same_outages and not any_override_withdrawn(self._store, begin, end - 1)

    def _inputs(
        self, day: date, minutes: int, last: SettlementHead | None, snapshot: dict[str, Any], overrides: bool = True
    ) -> _Inputs:
        """Without `overrides`, the digests leave those out, as formats 1 and 2 did."""
        # A day's readings are screened by the sizes that the site had on that day.
        if (key := (to_json(snapshot), minutes)) not in self._as_it_was:
            self._as_it_was[key] = self.known(minutes).under(with_snapshot(self._site, snapshot))
        known = self._as_it_was[key]
        site = known.site
        openings = {
            name: battery_at_opening(name, day, site, self.known(minutes), last) for name in (DAILY_CHOICE, BASELINE)
        }
        plans = self._plans(day, minutes, site, openings[DAILY_CHOICE])
        record = load_record(self._store, site, day, known)
        plan_id = self.plans[day].id if day in self.plans else None
        digested = plans[DAILY_CHOICE] if overrides else replace(plans[DAILY_CHOICE], overrides=None)
        context = [plan_id, snapshot, *_opening_states(openings.values())]
        of_dispatch = dispatch_digest(site, digested, known, record, context)
        carried = [from_carry_over(opening, site) for opening in openings.values()]
        green = green_days(site, day, plans[DAILY_CHOICE])
        added = [(key, own and [(each.stage, number(each.net)) for each in own.values()]) for key, own in green.items()]
        of_money = money_digest(site, day, known, [of_dispatch, carried, *added])
        state = DayState(site, plans[DAILY_CHOICE], record, known, lambda: openings[DAILY_CHOICE])
        return _Inputs(snapshot, state, plans[BASELINE], openings[BASELINE], of_dispatch, of_money, green)

    def _standing(self, stored: SettlementHead, inputs: _Inputs) -> Review:
        document = settlement_body(self._store, stored.id)[DAILY_CHOICE]
        state = replace(inputs.state, done=(to_position(document), to_dispatch(document)))
        return Review(stored, inputs.snapshot, None, stored, state)

    def _settled_anew(self, inputs: _Inputs) -> Review:
        state = inputs.state
        site = state.site
        day = state.day
        planned = self.plans.get(day)
        stored = self._settled.get(day)
        # A price that comes late changes the money, but not what the battery did.
        same_dispatch = stored and stored.dispatch_digest == inputs.dispatch_digest
        kept = settlement_body(self._store, stored.id) if stored and same_dispatch else {}
        done = {name: (to_position(document), to_dispatch(document)) for name, document in kept.items()}
        state = replace(state, done=done.get(DAILY_CHOICE))
        own = settle_day(site, state.plan, state.cleared, state.so_far, state.known, state.opening(), state.record)
        if not kept:
            notes = own.dispatch.notes + assumptions(site, own, state.record)
            own = replace(own, dispatch=replace(own.dispatch, notes=notes))
        own = _without_unsettled_members(own, inputs.green)
        days = {DAILY_CHOICE: own, BASELINE: self._baseline(inputs, own, done.get(BASELINE))}
        totals = with_green_days(days, inputs.green)
        head = SettlementHead(
            day=day,
            settled_at=stamp(self._now),
            plan_id=planned.id if planned else None,
            settings_id=planned.settings_id if planned else 0,
            stage=totals[DAILY_CHOICE].stage,
            battery=own.basis.battery,
            net=number(totals[DAILY_CHOICE].net),
            baseline_net=number(totals[BASELINE].net),
            gaps=totals[DAILY_CHOICE].gaps,
            closing={name: from_carry_over(settled.closing, site) for name, settled in days.items()},
            dispatch_digest=inputs.dispatch_digest,
            money_digest=inputs.money_digest,
        )
        documents = {name: from_settled(settled) for name, settled in days.items()}
        return Review(head, inputs.snapshot, documents, stored, state)

    def _plans(self, day: date, minutes: int, site: Site, opening: CarryOver) -> Plans:
        wear = site.battery.wear_per_mwh(opening.ageing.health)
        if (planned := self.plans.get(day)) is None:
            return dict.fromkeys((DAILY_CHOICE, BASELINE), no_plan(site, day, minutes, wear))
        plans = load_plans(self._store, site, planned)
        if site.battery != with_snapshot(site, settings_content(self._store, planned.settings_id)).battery:
            plans[DAILY_CHOICE] = replace(plans[DAILY_CHOICE], wear_per_mwh=wear, member_wear={})
        return plans

    def _baseline(self, inputs: _Inputs, own: Settled, done: Done | None) -> Settled:
        """The day as it would have gone with no battery, in the same auction."""
        site = inputs.state.site
        record = inputs.state.record
        known = inputs.state.known
        offered, orders = offer_of(self._store, own.day, BASELINE, len(record.offered_mwh))
        auction = auction_of(site, inputs.baseline, known).in_full()
        asked = should_clear(offered, orders, auction)
        own_asked = should_clear(record.offered_mwh, record.orders, auction)
        plain = DayRecord(offered, like_fills(asked, own_asked, record.fills), live=True, orders=orders)
        unreserved = site.without_reserves()
        return run_day(unreserved, inputs.baseline, plain, known, inputs.baseline_opening, done=done, like=own)
