"""Plans to and from the store's documents. Every key is spelt out here, since the format outlives the classes."""

from dataclasses import replace
from typing import Any

import numpy as np

from sunbid.battery.physics import Schedule, State
from sunbid.common.periods import Floats, day_periods
from sunbid.engine.plan import Plan
from sunbid.market.orders import Order
from sunbid.models.day_forecast import DayForecast
from sunbid.models.forecasts import LEVELS, EnergyForecast, PriceForecast
from sunbid.models.observation import Observation
from sunbid.models.prices.given import imbalance_given
from sunbid.services.books.override_record import load_overrides
from sunbid.site import Site
from sunbid.store.database import Store
from sunbid.store.encoding import floats, from_notes, number, numbers, to_notes
from sunbid.store.plans import PlanBody, PlanHead, plan_body
from sunbid.strategies.learning import Correction
from sunbid.strategies.registry import DAILY_CHOICE

Plans = dict[str, Plan]
"""The daily choice's plan, and the baseline's on the same forecasts."""

_SCHEDULE = ("charge_mwh", "discharge_mwh", "curtailed_mwh", "stored_mwh")


def from_schedule(schedule: Schedule) -> dict[str, Any]:
    return {name: numbers(getattr(schedule, name)) for name in _SCHEDULE}


def to_schedule(document: dict[str, Any]) -> Schedule:
    return Schedule(**{name: floats(document[name]) for name in _SCHEDULE})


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
    return Plan(
        choice=document["choice"],
        forecast=forecast,
        opening=State(document["opening_mwh"], document["opening_flow_mwh"]),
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
    forecast = plans[DAILY_CHOICE].forecast
    forecasts: dict[str, Any] = {"complete": forecast.complete, "levels": numbers(LEVELS)}
    forecasts |= {"degraded": True} if degraded else {}
    arrays = {"prices/dam": forecast.prices.dam}
    arrays |= {"prices/surplus": forecast.prices.surplus, "prices/deficit": forecast.prices.deficit}
    for kind, energy in (("pv", forecast.pv), ("load", forecast.load)):
        arrays |= {f"{kind}/point": energy.point, f"{kind}/quantiles": energy.quantiles}
        arrays[f"{kind}/scenarios"] = energy.scenarios
    for kind in ("pv", "load", "prices"):
        part = getattr(forecast, kind)
        forecasts[kind] = {"model": part.model, "notes": from_notes(part.notes)}
        arrays |= {f"{kind}/benchmarks/{name}": values for name, values in part.benchmarks.items()}
        arrays |= {f"{kind}/learning/{name}": values for name, values in part.learning.items()}
    strategies = {name: _from_plan(plan) for name, plan in plans.items()}
    return PlanBody(forecasts, strategies, {name: np.asarray(values, dtype=float) for name, values in arrays.items()})


def same_body(one: PlanBody, other: PlanBody) -> bool:
    if (one.forecasts, one.strategies) != (other.forecasts, other.strategies) or list(one.arrays) != list(other.arrays):
        return False
    return all(np.array_equal(values, other.arrays[name], equal_nan=True) for name, values in one.arrays.items())


def load_plans(store: Store, site: Site, head: PlanHead) -> Plans:
    body = plan_body(store, head.id)
    prices = PriceForecast(
        dam=body.arrays["prices/dam"],
        surplus=body.arrays["prices/surplus"],
        deficit=body.arrays["prices/deficit"],
        **_shared(body, "prices"),
    )
    starts = day_periods(head.day, site.timezone, head.minutes)
    pv = _energy(body, "pv")
    load = _energy(body, "load")
    forecast = _usable(site, DayForecast(head.day, starts, head.minutes, pv, load, prices, body.forecasts["complete"]))
    plans = {name: _to_plan(document, forecast) for name, document in body.strategies.items()}
    if overrides := load_overrides(store, starts, head.minutes):
        # The rivals are settled in the shadow with the same overrides. The baseline takes none.
        rivals = {name: replace(rival, overrides=overrides) for name, rival in plans[DAILY_CHOICE].rivals.items()}
        plans[DAILY_CHOICE] = replace(plans[DAILY_CHOICE], overrides=overrides, rivals=rivals)
    return plans


def _energy(body: PlanBody, kind: str) -> EnergyForecast:
    parts = {part: body.arrays[f"{kind}/{part}"] for part in ("point", "quantiles", "scenarios")}
    return EnergyForecast(**parts, **_shared(body, kind))  # type: ignore[arg-type]


def _shared(body: PlanBody, kind: str) -> dict[str, Any]:
    def group(prefix: str) -> dict[str, Floats]:
        return {name.removeprefix(prefix): values for name, values in body.arrays.items() if name.startswith(prefix)}

    return {
        "model": body.forecasts[kind]["model"],
        "notes": to_notes(body.forecasts[kind]["notes"]),
        "benchmarks": group(f"{kind}/benchmarks/"),
        "learning": group(f"{kind}/learning/"),
    }


def _usable(site: Site, forecast: DayForecast) -> DayForecast:
    """The forecast, without its `learning` arrays if another release stored them in a form that this one cannot use.

    Control then runs on the forecasts as they were made, without revising them.
    """
    read = np.where(np.arange(len(forecast.starts)) < len(forecast.starts) // 2, 1.0, np.nan)
    observation = Observation(site, forecast, 0, read * forecast.pv.point, read * forecast.load.point[: len(read)])
    try:
        _ = observation.pv, observation.load_mwh, imbalance_given(forecast.prices, forecast.prices.dam)
    except (LookupError, TypeError, ValueError):
        bare = {kind: replace(getattr(forecast, kind), learning={}) for kind in ("pv", "load", "prices")}
        return replace(forecast, **bare)
    return forecast
