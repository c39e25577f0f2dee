"""Closed months, and the corrections to them.

Days go on being settled after their month is closed. The month keeps the versions that it was closed with, and what
differs in a later version is a correction. Each correction belongs to the report of the next month that is open when it
comes, and is frozen with that month in its turn.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from sunbid.common.members import ALONE
from sunbid.common.notes import Note
from sunbid.common.periods import Floats, month_before, month_end
from sunbid.common.translatable import Translatable, linked
from sunbid.engine.settle import Settled
from sunbid.reports.parts.accountant import DayCorrection
from sunbid.services.books.settled_record import load_settled
from sunbid.services.books.snapshot import outages_on, with_snapshot
from sunbid.services.running import midnights
from sunbid.settlement.counterparties import cents, line_sign
from sunbid.settlement.ledger import MONEY_IN, MONEY_OUT
from sunbid.site import Site
from sunbid.site.load import member_key, party_of
from sunbid.store.closings import Closing, sources_between, stored_closings
from sunbid.store.database import Store, peek_store
from sunbid.store.plans import settings_content
from sunbid.store.settlements import ALL_ROWS, SettlementHead, latest_settlements
from sunbid.strategies.registry import DAILY_CHOICE


def closed_months(store: Store, site: Site) -> dict[date, Closing]:
    """The closings in force, by each month's first day. A member's months are closed by its company."""
    if site.company is None:
        return {closing.month: closing for closing in stored_closings(store) if not closing.reopened}
    company = party_of(site)
    key = member_key(site.path)
    with peek_store(company) as company_store:
        closings = closed_months(company_store, company)
    return {
        month: replace(
            closing,
            last_settlements={ALONE: closing.last_settlements[key]},
            last_inputs={ALONE: closing.last_inputs[key]},
            settings=closing.settings["members"][key],
        )
        for month, closing in closings.items()
        if key in closing.last_settlements
    }


def last_counted(closing: Closing | None, key: str = ALONE) -> int:
    """The last settlement that counts under a closing, in the site's own store or in a member's."""
    return closing.last_settlements.get(key, 0) if closing else ALL_ROWS


def corrections_since(site: Site, month: date, member: str = ALONE) -> tuple[DayCorrection, ...]:
    """What has changed in a month, or in one member's share of it, since it was closed. An open month has nothing."""
    with peek_store(site) as store:
        closing = closed_months(store, site).get(month)
        return _corrections_between(store, site, month, member, closing) if closing else ()


def corrections_carried(store: Store, site: Site, month: date, member: str) -> tuple[DayCorrection, ...]:
    """The corrections that the report of `month` carries, oldest first.

    They are to the closed months just before it. Each month's begin where the last report that carried any left off.
    """
    closings = closed_months(store, site)
    own = closings.get(month)
    corrections: tuple[DayCorrection, ...] = ()
    walked = []
    earlier = closings.get(month_before(month))
    while earlier and (own is None or earlier.id < own.id):
        walked.append(earlier)
        last_reported = max(walked, key=lambda closing: closing.id)
        corrections = _corrections_between(store, site, earlier.month, member, last_reported, own) + corrections
        earlier = closings.get(month_before(earlier.month))
    return corrections


def _corrections_between(
    store: Store, site: Site, month: date, member: str, since: Closing, until: Closing | None = None
) -> tuple[DayCorrection, ...]:
    """How the month's days changed from the moment of one closing to that of another, or to now."""
    old = latest_settlements(store, month, month_end(month), last_counted(since))
    new = latest_settlements(store, month, month_end(month), last_counted(until))
    corrections = []
    for day, head in new.items():
        before = _net(old.get(day))
        after = _net(head)
        # Money can move between members while their company's net stays.
        if (before == after) if member == ALONE else (head == old.get(day)):
            continue
        was = load_settled(store, site, old[day], since.last_settlements)[DAILY_CHOICE] if day in old else None
        now = load_settled(store, site, head, until.last_settlements if until else None)[DAILY_CHOICE]
        if member != ALONE:
            before = _share(was, member)
            after = _share(now, member)
            if before == after:
                continue
        if was:
            causes = [*_changed_settings(store, site, old[day], head), *_changed_facts(was, now)]
            causes = causes or [Note("other inputs, such as the month's earlier days")]
        else:
            causes = [Note("a day that was not on record")]
        cause = linked(Note("{one}, {other}"), map(Translatable, causes))
        assert isinstance(cause, Translatable)
        sources = _new_sources(store, site, day, since.last_inputs, until.last_inputs if until else {})
        difference = cents((after or 0.0) - (before or 0.0))
        lines = _by_line(was, now) if member == ALONE else {}
        corrections.append(DayCorrection(str(day), cause, sources, before, after, difference, lines))
    return tuple(corrections)


def _net(head: SettlementHead | None) -> float | None:
    return None if head is None or head.net is None else cents(head.net)


def _share(day: Settled | None, member: str) -> float | None:
    if day is None or day.stage == "unsettled" or member not in day.shares:
        return None
    return cents(day.shares[member]["net"].sum())


def _changed_settings(store: Store, site: Site, old: SettlementHead, new: SettlementHead) -> Iterator[Note]:
    if old.settings_id != new.settings_id:
        was, now = (with_snapshot(site, settings_content(store, head.settings_id)) for head in (old, new))
        yield Note("changed settings") if outages_on(was, old.day) == outages_on(now, old.day) else Note("an outage")


def _changed_facts(was: Settled, now: Settled) -> list[Note]:
    """The inputs that differ between two versions of a day. If none does, the first result that differs is named."""
    if len(was.position_mwh) != len(now.position_mwh):
        return [Note("another length of period")]
    old = was.actuals.columns
    new = now.actuals.columns
    changed = {name: _differs(old[name], new[name]) for name in old}
    same_dam = ~changed["dam_price"]
    battery = _differs(was.dispatch.schedule.flow_mwh, now.dispatch.schedule.flow_mwh).any()
    inputs = {
        Note("meter readings"): changed["pv_mwh"].any() or changed["load_mwh"].any() or changed["loss_mwh"].any(),
        Note("day-ahead prices"): not same_dam.all(),
        Note("intraday prices"): (changed["idm_price"] & same_dam).any(),
        Note("imbalance prices"): ((changed["surplus_price"] | changed["deficit_price"]) & same_dam).any(),
        Note("the bid or its fills"): was.position.basis != now.position.basis or _fills(was) != _fills(now),
        Note("the battery's readings"): battery and "measured" in was.basis.battery + now.basis.battery,
    }
    effects = {
        Note("the charge left by the day before"): abs(was.opening_mwh - now.opening_mwh) > 1e-9,
        Note("what the battery did"): battery,
        Note("meter readings"): _differs(was.money["export_mwh"], now.money["export_mwh"]).any(),
    }
    return [note for note, holds in inputs.items() if holds] or [note for note, holds in effects.items() if holds][:1]


def _differs(old: Floats, new: Floats) -> np.ndarray:
    return ~np.isclose(old, new, rtol=0, atol=1e-9, equal_nan=True)


def _fills(day: Settled) -> list[list[float]]:
    position = day.position
    priced = (*(position.day_ahead_priced or ()), *(position.intraday_priced or ()))
    return [
        np.nan_to_num(row).round(9).tolist() for row in (position.day_ahead_mwh, day.dispatch.intraday_mwh, *priced)
    ]


def _by_line(was: Settled | None, now: Settled) -> dict[str, float]:
    def total(day: Settled | None, line: str) -> float:
        return float(np.nansum(day.money[line])) if day else 0.0

    lines = {line: cents(line_sign(line) * (total(now, line) - total(was, line))) for line in MONEY_IN + MONEY_OUT}
    return {line: amount for line, amount in lines.items() if amount}


def _new_sources(
    store: Store, site: Site, day: date, after: Mapping[str, int], up_to: Mapping[str, int]
) -> tuple[str, ...]:
    span = midnights(site, day, day)
    sources = sources_between(store, after[ALONE], up_to.get(ALONE, ALL_ROWS), *span)
    for key, member in site.members.items():
        with peek_store(member) as own:
            sources += [
                f"{key}/{name}" for name in sources_between(own, after.get(key, 0), up_to.get(key, ALL_ROWS), *span)
            ]
    return tuple(sources)
