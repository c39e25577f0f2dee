"""Which version of a day's bid stands. A bid is a commitment, so a new draft does not always replace it."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Literal

import numpy as np

from sunbid import __version__
from sunbid.common.errors import StoreError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY
from sunbid.common.translatable import Translatable
from sunbid.engine.plan import Plan
from sunbid.services.bidding.bid_files import bid_on_disk, bids, files_agree, orders_on_disk, same_bid
from sunbid.services.bidding.drafting import Draft, PlanInputs
from sunbid.services.books.plan_record import body_of, same_body, to_orders
from sunbid.services.books.snapshot import snapshot_of
from sunbid.services.running import by_now, midnight
from sunbid.site import Site
from sunbid.store.database import Store, transaction
from sunbid.store.encoding import floats, seconds
from sunbid.store.plans import (
    PlanHead,
    add_plan,
    first_live_day,
    plan_body,
    plan_versions,
    settings_id,
    standing_plans,
)
from sunbid.strategies.registry import DAILY_CHOICE

Outcome = Literal["new", "replaced", "unchanged", "closed", "kept"]

_KEPT = Note(
    "This run was degraded, so the bid that was there stands. {advice}",
    {"advice": Translatable(Note("Plan again once the fault is mended."), "`--force` replaces it.")},
)
OTHER_SUBMITTED = Note("An earlier version is marked as submitted, and is settled unless you mark this one.")


@dataclass(frozen=True)
class Committed:
    outcome: Outcome
    head: PlanHead
    """The version that the bid file should hold."""
    notes: tuple[Note, ...] = ()
    sound: bool = False
    """True if this run made a draft, and nothing failed in it."""


def commit(store: Store, inputs: PlanInputs, drafted: Draft | None, recorded: bool) -> Committed:
    """Stores the draft, unless the plan that is there must stand. There is no draft if the gate had closed on that one.

    `recorded` is False if `store` only stands in for the site's, so that the books would never learn of a new bid.
    """
    site = inputs.site
    day = inputs.day
    now = inputs.request.now
    force = inputs.request.force
    if drafted is None:
        if standing := standing_plans(store, day, day).get(day):
            return Committed("closed", standing)
        raise StoreError(
            Note("the stored plan for {day} cannot be read. Its files are left as they are.", {"day": str(day)}),
            file=site.folder,
        )
    gate = site.gate_closure(day)
    degraded = bool(drafted.faults) or not recorded
    closed = by_now(now) >= gate
    with transaction(store):
        standing = standing_plans(store, day, day).get(day)
        if standing and not force:
            if closed:
                return Committed("closed", standing)
            if standing != inputs.standing and standing.made_at > seconds(now):
                return Committed("kept", standing)  # Another run began later and ended sooner, so it knew more.
            if kept := _kept(store, standing, drafted, recorded):
                return kept
        found = None
        if bids(site) and not standing and not force and (closed or degraded):
            # A bid file that the store does not know of may have been submitted, or made on better data.
            found = _as_on_disk(site, drafted.chosen)
        outcome, head = _add(store, site, now, drafted, found, closed)
    if found is not None and not closed and found is not drafted.chosen:
        return Committed("kept", head)
    notes = (OTHER_SUBMITTED,) if standing and standing.submitted and head.id != standing.id else ()
    return Committed(outcome, head, notes, sound=not degraded)


def _as_on_disk(site: Site, chosen: Plan) -> Plan | None:
    """The plan with the bid and orders that are in the day's files, or None if there is no whole bid file.

    If the files agree with `chosen`, that same object is returned.
    """
    day, minutes = chosen.forecast.day, chosen.forecast.minutes
    bid = bid_on_disk(site, day, minutes)
    if bid is None:
        return None
    if files_agree(site, chosen):
        return chosen
    return replace(chosen, bid_mwh=bid, orders=orders_on_disk(site, day, minutes))


def _kept(store: Store, standing: PlanHead, drafted: Draft, recorded: bool) -> Committed | None:
    """The standing version if it must stay, and else None.

    It stays if it is marked as submitted, or if it was sound and this run was degraded.
    """
    body = plan_body(store, standing.id)
    bid = floats(body.strategies[DAILY_CHOICE]["bid_mwh"])
    new = drafted.chosen.bid_mwh
    same_orders = to_orders(body.strategies[DAILY_CHOICE]) == drafted.chosen.orders
    same = len(bid) == len(new) and same_bid(bid, new) and same_orders
    worse = not recorded or (drafted.faults and not body.forecasts.get("degraded"))
    if worse and (standing.written or standing.submitted):
        return Committed("unchanged", standing) if same else Committed("kept", standing, (*drafted.faults, _KEPT))
    if not standing.submitted:
        return None
    if same:
        return Committed("unchanged", standing, sound=True)
    note = Note(
        "The submitted bid stands, with {submitted} MWh in all. The latest data would give {latest} MWh: {advice}",
        {
            "submitted": round(float(np.sum(bid)), 3),
            "latest": round(float(np.sum(new)), 3),
            "advice": Translatable(Note("plan again to get that bid."), "`--force` writes that bid."),
        },
    )
    return Committed("kept", standing, (note,), sound=True)


def _add(
    store: Store, site: Site, now: datetime, drafted: Draft, found: Plan | None, closed: bool
) -> tuple[Outcome, PlanHead]:
    chosen = drafted.chosen
    day = chosen.forecast.day
    gate = site.gate_closure(day)
    live = now < midnight(site, day + DAY)
    # A past day from before the site ran live is a replay, in which the bid is taken to have been in time.
    is_live = live or (first_live_day(store) or date.max) <= day
    late = bids(site) and found is None and is_live and by_now(now) > gate
    if found is not None and found is not chosen:
        note = Note("The gate has closed, so the bid that was found in the file stands.") if closed else _KEPT
        chosen = replace(found, notes=(*chosen.notes, note))
    body = body_of(drafted.plans | {DAILY_CHOICE: chosen}, degraded=bool(drafted.faults) and found is None)
    settings = settings_id(store, snapshot_of(site))
    versions = plan_versions(store, day, day)
    if versions and versions[-1].settings_id == settings and same_body(body, plan_body(store, versions[-1].id)):
        return "unchanged", versions[-1]
    head = PlanHead(day, seconds(now), seconds(min(now, gate)), live, settings, chosen.forecast.minutes, late=late)
    return "replaced" if versions else "new", replace(head, id=add_plan(store, head, body, __version__))
