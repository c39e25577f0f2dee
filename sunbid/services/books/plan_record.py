"""Plans to and from the store's documents. Every key is spelt out here, since the format outlives the classes."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sunbid.battery.physics import Schedule, State
from sunbid.common.periods import to_seconds
from sunbid.engine.plan import Plan
from sunbid.market.orders import Order
from sunbid.models.forecasts import DayForecast
from sunbid.services.books.forecast_record import from_forecast, to_forecast
from sunbid.services.books.snapshot import with_snapshot
from sunbid.site import Site
from sunbid.store.database import Store
from sunbid.store.encoding import floats, from_notes, number, numbers, to_notes
from sunbid.store.overrides import StoredOverride, standing_overrides
from sunbid.store.plans import PlanBody, PlanHead, plan_body, settings_content
from sunbid.strategies.learning import Correction
from sunbid.strategies.overrides import Overrides
from sunbid.strategies.registry import DAILY_CHOICE

Plans = dict[str, Plan]
"""The daily choice's plan, and the baseline's on the same forecasts."""

_SCHEDULE = ("charge_mwh", "discharge_mwh", "curtailed_mwh", "stored_mwh")


def from_schedule(schedule: Schedule) -> dict[str, Any]:
    document: dict[str, Any] = {name: numbers(getattr(schedule, name)) for name in _SCHEDULE}
    if schedule.members:
        document["member_schedules"] = {key: from_schedule(own) for key, own in schedule.members.items()}
    return document


def to_schedule(document: dict[str, Any]) -> Schedule:
    members = {key: to_schedule(own) for key, own in document.get("member_schedules", {}).items()}
    return Schedule(**{name: floats(document[name]) for name in _SCHEDULE}, members=members)


def _from_plan(plan: Plan) -> dict[str, Any]:
    """The keys on orders and learning are left out where they would be empty, as they are in every plan of format 1."""
    document = {
        "choice": plan.choice,
        "opening_mwh": float(plan.opening.stored_mwh),
        "opening_flow_mwh": float(plan.opening.flow_mwh),
        "wear_per_mwh": float(plan.wear_per_mwh),
        "expected_nets": {candidate: number(net) for candidate, net in plan.expected_nets.items()},
        "notes": from_notes(plan.notes),
        "bid_mwh": numbers(plan.bid_mwh),
        **from_schedule(plan.schedule),
    }
    if plan.orders is not None:
        document["orders"] = [[order.period, order.side, order.mwh, order.limit_price] for order in plan.orders]
    if plan.opening.members:
        document["member_openings"] = [
            [key, float(own.stored_mwh), float(own.flow_mwh)] for key, own in plan.opening.members
        ]
        document["member_wear"] = dict(plan.member_wear)
    if plan.corrections:
        document["corrections"] = {
            name: {"amount": each.amount, "days": each.days, "mean_result": each.mean_result}
            for name, each in plan.corrections.items()
        }
    if plan.rivals:
        document["rivals"] = {name: _from_plan(rival) for name, rival in plan.rivals.items()}
    if plan.bid_alone:
        document["bid_alone"] = _from_plan(plan.bid_alone)
    return document


def _to_plan(document: dict[str, Any], forecast: DayForecast) -> Plan:
    corrections = document.get("corrections", {})
    openings = tuple((key, State(stored, flow)) for key, stored, flow in document.get("member_openings", ()))
    return Plan(
        choice=document["choice"],
        forecast=forecast,
        opening=State(document["opening_mwh"], document["opening_flow_mwh"], members=openings),
        member_wear=document.get("member_wear", {}),
        wear_per_mwh=document["wear_per_mwh"],
        bid_mwh=floats(document["bid_mwh"]),
        schedule=to_schedule(document),
        expected_nets={name: np.nan if net is None else net for name, net in document["expected_nets"].items()},
        notes=to_notes(document["notes"]),
        orders=to_orders(document),
        corrections={
            name: Correction(each["amount"], each["days"], each["mean_result"]) for name, each in corrections.items()
        },
        rivals={name: _to_plan(rival, forecast) for name, rival in document.get("rivals", {}).items()},
        bid_alone=_to_plan(document["bid_alone"], forecast) if "bid_alone" in document else None,
    )


def to_orders(document: dict[str, Any]) -> tuple[Order, ...] | None:
    return tuple(Order(*row) for row in document["orders"]) if "orders" in document else None


def body_of(plans: Plans, degraded: bool = False) -> PlanBody:
    forecasts, arrays = from_forecast(plans[DAILY_CHOICE].forecast)
    forecasts |= {"degraded": True} if degraded else {}
    return PlanBody(forecasts, {name: _from_plan(plan) for name, plan in plans.items()}, arrays)


def same_body(one: PlanBody, other: PlanBody) -> bool:
    if (one.forecasts, one.strategies) != (other.forecasts, other.strategies) or list(one.arrays) != list(other.arrays):
        return False
    return all(np.array_equal(values, other.arrays[name], equal_nan=True) for name, values in one.arrays.items())


def load_plans(store: Store, site: Site, head: PlanHead) -> Plans:
    body = plan_body(store, head.id)
    forecast = _with_whole_plant(store, site, head, to_forecast(body, site, head))
    plans = {name: _to_plan(document, forecast) for name, document in body.strategies.items()}
    if overrides := load_overrides(store, forecast.starts, head.minutes):
        # The rivals are settled in the shadow with the same overrides. The baseline takes none.
        rivals = {name: replace(rival, overrides=overrides) for name, rival in plans[DAILY_CHOICE].rivals.items()}
        plans[DAILY_CHOICE] = replace(plans[DAILY_CHOICE], overrides=overrides, rivals=rivals)
    return plans


def _with_whole_plant(store: Store, site: Site, head: PlanHead, forecast: DayForecast) -> DayForecast:
    """A plan of format 1 or 2, or one on a fallback forecast, holds the PV only as its outages left it."""
    if forecast.pv.whole_plant or not (snapshot := settings_content(store, head.settings_id))["outages"]:
        return forecast
    available = with_snapshot(site, snapshot).declared_by(head.as_of).availability("pv", forecast.starts, head.minutes)
    if available.min() == 1:
        return forecast
    whole_plant = forecast.pv.scaled(np.divide(1, available, out=np.ones(len(available)), where=available > 0))
    return replace(forecast, pv=replace(forecast.pv, whole_plant=whole_plant))


def load_overrides(
    store: Store, starts: pd.DatetimeIndex, minutes: int, proposed: Iterable[StoredOverride] = ()
) -> Overrides | None:
    """The overrides on record for these periods, with the `proposed` ones on top. None if there are none."""
    periods = {start: period for period, start in enumerate(to_seconds(starts).tolist())}
    found = Overrides.none(len(periods))
    for row in (*standing_overrides(store, min(periods), max(periods)), *proposed):
        if row.start in periods and row.minutes == minutes:
            period = periods[row.start]
            mwh = float("nan") if row.mwh is None else row.mwh
            if row.part == "bid":
                found.bid_mwh[period] = mwh
            else:
                found.flow_mwh[period] = mwh
                # One that was set within its own period holds for that period.
                found.flow_set_at[period] = min(row.set_at, row.start)
    return found if found.fixed else None
