"""Settled days to and from the store's documents."""

from collections.abc import Mapping
from datetime import date
from typing import Any, cast

import numpy as np

from sunbid.battery.ageing import Ageing
from sunbid.battery.physics import State
from sunbid.common.periods import day_periods
from sunbid.engine.control import ActualDispatch
from sunbid.engine.doubts import Lost
from sunbid.engine.green_members import with_green
from sunbid.engine.plan import Plan, no_plan
from sunbid.engine.record import BatteryBasis
from sunbid.engine.settle import Basis, CarryOver, Settled, Shadow, Stage
from sunbid.market.clearing import Position, PositionBasis
from sunbid.market.fills import PricedFills
from sunbid.services.books.plan_record import from_schedule, load_plans, to_schedule
from sunbid.settlement.actuals import Actuals
from sunbid.settlement.ledger import AGREED, MONEY_IN, MONEY_OUT
from sunbid.site import Site
from sunbid.store.database import Store, peek_store
from sunbid.store.encoding import floats, from_notes, number, numbers, to_notes
from sunbid.store.plans import plan_versions
from sunbid.store.settlements import ALL_ROWS, SettlementHead, latest_settlements, settlement_body
from sunbid.strategies.registry import DAILY_CHOICE

_ACTUALS = ("pv_mwh", "load_mwh", "dam_price", "idm_price", "surplus_price", "deficit_price", "loss_mwh")
_METERED = ("pv_mwh", "load_mwh", "loss_mwh")


def from_carry_over(carry_over: CarryOver, site: Site) -> dict[str, Any]:
    members = {key: from_carry_over(carry_over.member(site, key), site.member(key)) for key in carry_over.members}
    return {
        **({"members": members} if members else {}),
        "stored_mwh": float(carry_over.state.stored_mwh),
        "flow_mwh": float(carry_over.state.flow_mwh),
        "calendar_fade": float(carry_over.ageing.calendar_fade),
        "cycle_fade": float(carry_over.ageing.cycle_fade),
        "month_intake_mwh": float(carry_over.month_intake_mwh),
        "stated_health": site.battery.health,
        **({"peak_mwh": carry_over.state.peak_mwh} if carry_over.state.peak_mwh else {}),
    }


def to_carry_over(document: dict[str, Any]) -> CarryOver:
    members = {key: to_carry_over(own) for key, own in document.get("members", {}).items()}
    ageing = Ageing(calendar_fade=document["calendar_fade"], cycle_fade=document["cycle_fade"])
    state = State(document["stored_mwh"], document["flow_mwh"], peak_mwh=document.get("peak_mwh", 0.0))
    state = state._replace(members=tuple((key, own.state) for key, own in members.items()))
    return CarryOver(state, ageing, document["month_intake_mwh"], members)


def from_settled(day: Settled) -> dict[str, Any]:
    position = day.position
    priced = {"day-ahead": position.day_ahead_priced, "intraday": position.intraday_priced}
    members = {
        key: {
            "facts": {name: numbers(getattr(own, name)) for name in _METERED},
            "share": {name: numbers(column) for name, column in day.shares[key].items()},
        }
        for key, own in day.actuals.members.items()
    }
    return {
        **({"members": members} if members else {}),
        "opening_mwh": float(day.opening_mwh),
        "notes": from_notes(day.dispatch.notes),
        "money_notes": from_notes(day.basis.notes),
        "position": position.basis,
        "energy": day.basis.energy,
        "doubted": day.basis.doubted,
        "lost": {cause: list(lost) for cause, lost in day.lost.items()},
        "position_mwh": numbers(day.position_mwh),
        "intraday_mwh": numbers(day.dispatch.intraday_mwh),
        "priced": {venue: [numbers(row) for row in fills] for venue, fills in priced.items() if fills},
        **from_schedule(day.dispatch.schedule),
        "facts": {name: numbers(getattr(day.actuals, name)) for name in _ACTUALS},
        "money": {name: numbers(column) for name, column in day.money.items() if name not in AGREED or column.any()},
    }


def from_shadows(runs: dict[str, Shadow], bid_gain: float, site: Site) -> dict[str, Any]:
    """The keys that the daily choice's document gains once its candidates have been settled in the shadow."""
    shadows = {
        name: {
            "result": number(shadow.result),
            "opening": from_carry_over(shadow.opening, site),
            "notes": [],
            "position": shadow.position.basis,
            "position_mwh": numbers(shadow.position.day_ahead_mwh),
            "intraday_mwh": numbers(shadow.dispatch.intraday_mwh),
            **from_schedule(shadow.dispatch.schedule),
        }
        for name, shadow in runs.items()
    }
    return {"shadows": shadows, "bid_gain": number(bid_gain)}


def without_shadows(documents: dict[str, Any]) -> dict[str, Any]:
    """A settlement's documents as they were before `from_shadows` was added."""
    own = {key: value for key, value in documents[DAILY_CHOICE].items() if key not in ("shadows", "bid_gain")}
    return documents | {DAILY_CHOICE: own}


def to_shadows(document: dict[str, Any]) -> dict[str, Shadow]:
    return {
        name: Shadow(
            position=to_position(each),
            dispatch=to_dispatch(each),
            opening=to_carry_over(each["opening"]),
            result=np.nan if each["result"] is None else each["result"],
        )
        for name, each in document.get("shadows", {}).items()
    }


def to_position(document: dict[str, Any]) -> Position:
    priced = {venue: PricedFills(*map(floats, rows)) for venue, rows in document.get("priced", {}).items()}
    basis = position_basis(document)
    return Position(floats(document["position_mwh"]), basis, None, priced.get("day-ahead"), priced.get("intraday"))


def position_basis(document: dict[str, Any]) -> PositionBasis:
    """Where a stored day's position came from. Format 1 has no key for that, and says it only in a note."""
    recorded = any(note["template"].startswith("The position that the trader recorded") for note in document["notes"])
    return document.get("position", "recorded" if recorded else "assumed")


def to_actuals(document: dict[str, Any]) -> Actuals:
    """A stored day's readings and prices. A column that an older format lacks counts as zero, as it did then."""
    nothing = np.zeros(len(document["position_mwh"]))
    facts = {column: floats(document["facts"].get(column, nothing)) for column in _ACTUALS}
    members = {
        key: Actuals(**facts | {column: floats(mwh) for column, mwh in own["facts"].items()}, members={})
        for key, own in document.get("members", {}).items()
    }
    return Actuals(**facts, members=members)


def to_dispatch(document: dict[str, Any]) -> ActualDispatch:
    return ActualDispatch(to_schedule(document), floats(document["intraday_mwh"]), to_notes(document["notes"]))


def load_settled(
    store: Store, site: Site, head: SettlementHead, up_to: Mapping[str, int] | None = None
) -> dict[str, Settled]:
    """The day as it was settled, for each strategy. Nothing is worked out again.

    A company's includes its green members' days, from their own books. `up_to` has the last settlement that
    counts in each of those.
    """
    documents = settlement_body(store, head.id)
    nothing = np.zeros(len(documents[DAILY_CHOICE]["position_mwh"]))
    if head.plan_id is None:
        minutes = 60 * len(day_periods(head.day, site.timezone, 60)) // len(nothing)
        plans = dict.fromkeys(documents, no_plan(site, head.day, minutes, 0.0))
    else:
        planned = next(plan for plan in plan_versions(store, head.day, head.day) if plan.id == head.plan_id)
        plans = load_plans(store, site, planned)
    days = {
        name: Settled(
            plan=plans[name],
            position=to_position(document),
            dispatch=to_dispatch(document),
            actuals=to_actuals(document),
            # A ledger line that an older format lacks was not counted then, so it is zero.
            money=dict.fromkeys(MONEY_IN + MONEY_OUT + AGREED, nothing)
            | {kind: floats(column) for kind, column in document["money"].items()},
            stage=cast(Stage, head.stage),
            gaps=head.gaps,
            opening_mwh=document["opening_mwh"],
            closing=to_carry_over(head.closing[name]),
            basis=Basis(
                cast(BatteryBasis, head.battery if name == DAILY_CHOICE else "simulated"),
                document.get("energy", "computed"),
                to_notes(document.get("money_notes", ())),
                document.get("doubted", False),
            ),
            lost={cause: Lost(*lost) for cause, lost in document.get("lost", {}).items()},
            shadows=to_shadows(document),
            bid_gain=document.get("bid_gain") or 0.0,
            shares={
                key: {line: floats(column) for line, column in own["share"].items()}
                for key, own in document.get("members", {}).items()
            },
        )
        for name, document in documents.items()
    }
    return with_green_days(days, green_days(site, head.day, days[DAILY_CHOICE].plan, up_to))


GreenDays = dict[str, dict[str, Settled] | None]
"""For each of a company's green members, its day under each strategy. None if its books do not have the day."""


def green_days(site: Site, day: date, plan: Plan, up_to: Mapping[str, int] | None = None) -> GreenDays:
    """The day in the books of the members that were outside the position of the company's `plan`."""
    found: GreenDays = {}
    for key, member in site.green_members_on(day).items():
        if key not in plan.forecast.members:
            with peek_store(member) as store:
                head = latest_settlements(store, day, day, up_to.get(key, 0) if up_to else ALL_ROWS).get(day)
                found[key] = load_settled(store, member, head) if head else None
    return found


def with_green_days(days: dict[str, Settled], green: GreenDays) -> dict[str, Settled]:
    return {name: with_green(day, {key: own[name] for key, own in green.items() if own}) for name, day in days.items()}
