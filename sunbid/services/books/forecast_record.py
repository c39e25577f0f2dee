"""A day's forecasts to and from the store. Every name is spelt out here, since the format outlives the classes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sunbid.common.columns import DEFAULT_SOURCE
from sunbid.common.periods import Floats, day_periods
from sunbid.models.forecasts import (
    LEVELS,
    UNTRIED_TRUST,
    DayForecast,
    EnergyForecast,
    ImbalanceModel,
    LearntGaps,
    LikeDays,
    PriceForecast,
    PvNowcast,
)
from sunbid.models.nowcast import TERMS
from sunbid.site import Site
from sunbid.store.encoding import from_notes, numbers, to_notes
from sunbid.store.plans import PlanBody, PlanHead

Arrays = dict[str, Floats]
_Part = TypeVar("_Part")
_WHOLE_PLANT = "pv_whole_plant"
_MADE_ON = "pv/made_on"
_LEARNT_GAPS = {
    "odds": "short_odds",
    "gaps": "gaps",
    "trust": "weight",
    "lowest_gap": "lowest_gap",
    "highest_gap": "highest_gap",
    "lowest_price": "lowest_price",
}
"""The stored names of the fields of `LearntGaps`."""


def from_forecast(forecast: DayForecast) -> tuple[dict[str, Any], Arrays]:
    """The document that describes the forecasts, and their arrays by name."""
    prices = forecast.prices
    document: dict[str, Any] = {"complete": forecast.complete, "levels": numbers(LEVELS)}
    arrays = {"prices/dam": prices.dam, "prices/surplus": prices.surplus, "prices/deficit": prices.deficit}
    energies = {"pv": forecast.pv, "load": forecast.load}
    if forecast.pv.whole_plant:
        energies[_WHOLE_PLANT] = forecast.pv.whole_plant
    for kind, energy in energies.items():
        arrays |= _under(kind, {"point": energy.point, "quantiles": energy.quantiles, "scenarios": energy.scenarios})
    learning = {kind: _from_energy(energy) for kind, energy in energies.items()} | {"prices": _from_prices(prices)}
    parts: dict[str, EnergyForecast | PriceForecast] = {**energies, "prices": prices}
    for kind, part in parts.items():
        document[kind] = {"model": part.model, "notes": from_notes(part.notes)}
        arrays |= _under(f"{kind}/benchmarks", part.benchmarks)
        arrays |= _under(f"{kind}/learning", learning[kind])
    arrays |= _under(_MADE_ON, forecast.made_on or {})
    if forecast.made_on is not None:
        document["trust"] = dict(forecast.trust)
    for key, member in forecast.members.items():
        own_document, own_arrays = from_forecast(member)
        del own_document["prices"]
        document.setdefault("members", []).append([key, own_document])
        own_arrays = {name: values for name, values in own_arrays.items() if not name.startswith("prices/")}
        arrays |= _under(f"members/{key}", own_arrays)
    if forecast.correlation is not None:
        arrays["correlation"] = forecast.correlation
    return document, {name: np.asarray(values, dtype=float) for name, values in arrays.items()}


def to_forecast(body: PlanBody, site: Site, head: PlanHead) -> DayForecast:
    """The forecasts that a stored plan was made on."""
    prices = PriceForecast(
        dam=body.arrays["prices/dam"],
        surplus=body.arrays["prices/surplus"],
        deficit=body.arrays["prices/deficit"],
        model=body.forecasts["prices"]["model"],
        benchmarks=_within(body, "prices/benchmarks"),
        imbalance=_if_stored(_to_imbalance, _within(body, "prices/learning")),
        notes=to_notes(body.forecasts["prices"]["notes"]),
    )
    return _at_prices(body, head, day_periods(head.day, site.timezone, head.minutes), prices)


def _at_prices(body: PlanBody, head: PlanHead, starts: pd.DatetimeIndex, prices: PriceForecast) -> DayForecast:
    """The forecasts of a site, a company or one of its members, which all have the same prices."""
    pv = _to_energy(body, "pv")
    if _WHOLE_PLANT in body.forecasts:
        pv = replace(pv, whole_plant=_to_energy(body, _WHOLE_PLANT))
    load = _to_energy(body, "load")
    complete = body.forecasts["complete"]
    members = {
        key: _at_prices(PlanBody(document, {}, _within(body, f"members/{key}")), head, starts, prices)
        for key, document in body.forecasts.get("members", ())
    }
    forecast = DayForecast(head.day, starts, head.minutes, pv, load, prices, complete, _within(body, _MADE_ON))
    # A plan that kept no inputs cannot tell later forecasts from its own, so it follows none.
    trust = body.forecasts.get("trust", {DEFAULT_SOURCE: 0.0})
    return replace(forecast, members=members, correlation=body.arrays.get("correlation"), trust=trust)


def _from_energy(forecast: EnergyForecast) -> Arrays:
    arrays = {}
    if nowcast := forecast.nowcast:
        arrays["clear"] = nowcast.clear_mwh
        arrays["ceiling"] = nowcast.ceiling_mwh
        arrays["period"] = np.array([nowcast.full_mwh, nowcast.period_hours])
        arrays["weights"] = nowcast.weights
    if forecast.tails is not None:
        arrays["tails"] = forecast.tails
    if like_days := forecast.like_days:
        arrays["courses"] = like_days.courses_mwh
        arrays["chances"] = like_days.chances
        arrays["spread"] = like_days.spread_mwh
        arrays["midnight"] = np.array([like_days.midnight], dtype=float)
    if forecast.loss_mwh is not None:
        arrays["loss"] = forecast.loss_mwh
    return arrays


def _from_prices(forecast: PriceForecast) -> Arrays:
    model = forecast.imbalance
    if model is None:
        return {}
    arrays = {"assumed": model.assumed_gaps}
    if model.learnt:
        arrays |= {name: getattr(model.learnt, field) for name, field in _LEARNT_GAPS.items()}
        arrays["earned_trust"] = np.full(len(forecast.dam), model.earned_trust)
    return arrays


def _to_energy(body: PlanBody, kind: str) -> EnergyForecast:
    learning = _within(body, f"{kind}/learning")
    return EnergyForecast(
        point=body.arrays[f"{kind}/point"],
        quantiles=body.arrays[f"{kind}/quantiles"],
        scenarios=body.arrays[f"{kind}/scenarios"],
        model=body.forecasts[kind]["model"],
        benchmarks=_within(body, f"{kind}/benchmarks"),
        notes=to_notes(body.forecasts[kind]["notes"]),
        tails=learning.get("tails"),
        nowcast=_if_stored(_to_nowcast, learning),
        like_days=_if_stored(_to_like_days, learning),
        loss_mwh=learning.get("loss"),
    )


def _to_nowcast(arrays: Arrays) -> PvNowcast | None:
    if arrays["weights"].shape[1:] != (len(LEVELS), len(TERMS)):
        return None  # These are the weights of another release's terms.
    full_mwh, period_hours = arrays["period"].tolist()
    return PvNowcast(arrays["clear"], arrays["ceiling"], full_mwh, period_hours, arrays["weights"])


def _to_like_days(arrays: Arrays) -> LikeDays:
    return LikeDays(arrays["courses"], arrays["chances"], arrays["spread"], int(arrays["midnight"][0]))


def _to_imbalance(arrays: Arrays) -> ImbalanceModel:
    learnt = LearntGaps(**{field: arrays[name] for name, field in _LEARNT_GAPS.items()}) if "odds" in arrays else None
    trust = float(arrays["earned_trust"][0]) if "earned_trust" in arrays else UNTRIED_TRUST
    return ImbalanceModel(arrays["assumed"], learnt, trust)


def _if_stored(read: Callable[[Arrays], _Part | None], arrays: Arrays) -> _Part | None:
    """A part of a forecast, or None if the plan lacks its arrays. Control then runs on the unrevised forecast."""
    try:
        return read(arrays)
    except KeyError:
        return None


def _under(folder: str, arrays: Arrays) -> Arrays:
    return {f"{folder}/{name}": values for name, values in arrays.items()}


def _within(body: PlanBody, folder: str) -> Arrays:
    prefix = f"{folder}/"
    return {name.removeprefix(prefix): values for name, values in body.arrays.items() if name.startswith(prefix)}
