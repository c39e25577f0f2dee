"""The PV forecast of a day's plan, brought up to date by what became known after the plan was made.

That is a vendor's update, newer weather, an outage that was declared or ended, or an order to curtail. The plan's
forecast is moved by the change in its inputs. So it keeps what the models have learnt of the plant, and control needs
no model. The day's readings then revise it further (`nowcast`).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.columns import from_source, is_shared, plain_of, source_of, takes_source
from sunbid.common.periods import Floats, to_seconds
from sunbid.models.forecasts import DayForecast, EnergyForecast
from sunbid.models.joint import with_members
from sunbid.models.nowcast import MEDIAN
from sunbid.models.source_output import SKY, output_under
from sunbid.screening.rules.forecasts import VENDOR
from sunbid.site import Site
from sunbid.site.history import AsOf

_ORDER = "curtailment_order_mwh"
_SUPERSEDED_SECONDS = 3 * 3600
"""An update supersedes forecasts that are older by this much. A reading's error fades from the nowcast as fast."""
_DECISIVE_TRUST = 0.5
"""An update from a source with less trust moves the forecast too little to stand in for those errors."""


class _Change(NamedTuple):
    """The output in MWh that a source implied at the plan, and implies now."""

    then: Floats
    """NaN in the periods that the plan had no value for."""
    now: Floats
    """NaN in the periods that have not changed."""
    trust: float


def forecast_inputs(known: AsOf, starts: pd.DatetimeIndex) -> dict[str, Floats]:
    """Every source's forecasts of a day's weather and PV, by column. A plan keeps them to recognise later ones."""
    columns = [column for column in known.columns if takes_source(column) and not is_shared(column)]
    return {column: known.values(column, starts) for column in columns if known.holds(column)}


def latest_forecast(site: Site, forecast: DayForecast, known: AsOf) -> DayForecast:
    """The day's forecasts as of the moment of `known`. If nothing is new, that is the plan's own `forecast`."""
    if forecast.members:
        latest = {
            key: latest_forecast(site.member(key), own, known.member(key)) for key, own in forecast.members.items()
        }
        is_new = any(own.updated for own in latest.values())
        return replace(with_members(forecast, latest), updated=True) if is_new else forecast
    if site.pv is None or forecast.made_on is None or forecast.final:
        return forecast
    starts = forecast.starts
    whole_plant = forecast.pv.whole_plant or forecast.pv
    pv = whole_plant
    full_mwh = site.pv.capacity_mw * forecast.minutes / 60
    changes = _source_changes(site, forecast, known)
    if changes:
        before, after = _mean_change(changes, whole_plant.point)
        pv = _moved(pv, before, after, full_mwh)
    available = site.declared_by(known.seconds).availability("pv", starts, forecast.minutes)
    if (available < 1).any():
        pv = pv.scaled(available)
    if known.holds(_ORDER):
        pv = _less_orders(pv, forecast, known)
    if pv is forecast.pv or np.allclose(pv.point, forecast.pv.point, rtol=0, atol=1e-9):
        return forecast
    if changes:
        pv = _without_superseded_errors(pv, forecast, known)
    return replace(forecast, pv=pv, updated=True)


def may_change(site: Site, forecast: DayForecast, known: AsOf) -> bool:
    """Whether `latest_forecast` can differ from the plan's at any moment up to that of `known`.

    It lets a backtest skip the question in each period of a day on which nothing came in after the gate.
    """
    if forecast.members:
        return any(may_change(site.member(key), own, known.member(key)) for key, own in forecast.members.items())
    if site.pv is None or forecast.made_on is None or forecast.final:
        return False
    starts = forecast.starts
    gate = site.gate_closure(forecast.day).timestamp()
    for column, then in _sky_inputs(forecast, known).items():
        came_late = (known.known_at(column, starts) > gate).any()
        if came_late or _differs(known.values(column, starts), then).any():
            return True
    has_outage = forecast.pv.whole_plant or (site.availability("pv", starts, forecast.minutes) < 1).any()
    return bool(has_outage) or known.holds(_ORDER)


def _differs(now: Floats, then: Floats) -> NDArray[np.bool_]:
    """The periods that have a value now, and had none or another one then."""
    return ~np.isnan(now) & (now != then)


def _sky_inputs(forecast: DayForecast, known: AsOf) -> dict[str, Floats]:
    """What the plan had of each vendor's and each sky's forecast that is known by now, from a source that it trusts."""
    nothing = np.full(len(forecast.starts), np.nan)
    columns = [column for column in known.held_as(VENDOR, *SKY) if _trust(forecast, source_of(column))]
    return {column: (forecast.made_on or {}).get(column, nothing) for column in columns}


def _trust(forecast: DayForecast, source: str) -> float:
    return forecast.trust.get(source, 0.0) if forecast.trust else 1.0


def _source_changes(site: Site, forecast: DayForecast, known: AsOf) -> list[_Change]:
    """A change for each vendor's forecast and each source's weather that is no longer what the plan had."""
    inputs = _sky_inputs(forecast, known)
    changes = []
    for source in dict.fromkeys(map(source_of, inputs)):
        then = {plain_of(column): values for column, values in inputs.items() if source_of(column) == source}
        now = {column: known.values(from_source(column, source), forecast.starts) for column in then}
        changed = {column: _differs(values, then[column]) for column, values in now.items()}
        trust = _trust(forecast, source)
        if VENDOR in changed and changed[VENDOR].any():
            changes.append(_Change(then[VENDOR], np.where(changed[VENDOR], now[VENDOR], np.nan), trust))
        new_weather = np.any([changed[column] for column in SKY if column in changed], axis=0)
        if new_weather.any() and not (site.forecast.use and VENDOR in then):
            latest = {column: np.where(np.isnan(values), then[column], values) for column, values in now.items()}
            before, after = (output_under(site, forecast.starts, forecast.minutes, sky) for sky in (then, latest))
            changes.append(_Change(before, np.where(new_weather, after, np.nan), trust))
    return changes


def _mean_change(changes: list[_Change], point: Floats) -> tuple[Floats, Floats]:
    """The mean of then and of now, over the sources that have changed in each period, weighted by the trust in them.

    Where their trust adds up to less than 1, `point` makes up the rest. A source that the plan lacked is compared
    with the plan's own forecast, and so takes its place.
    """
    then = np.array([change.then for change in changes])
    now = np.array([change.now for change in changes])
    weights = ~np.isnan(now) * np.array([[change.trust] for change in changes])
    total = weights.sum(axis=0)

    def mean(rows: Floats) -> Floats:
        weighted = (weights * np.nan_to_num(rows)).sum(axis=0) + (1 - total).clip(min=0) * point
        return (weighted / np.maximum(total, 1)).clip(min=0)

    return mean(np.where(np.isnan(then), point, then)), mean(now)


def _moved(pv: EnergyForecast, before: Floats, after: Floats, full_mwh: float) -> EnergyForecast:
    """The forecast, after its sources went from `before` to `after`.

    A fall scales it, so that no output is left if a source expects none. A rise is added to it, since a ratio to a
    dull day's forecast would magnify the plan's own corrections.
    """
    kept = np.divide(after, before, out=np.ones(len(after)), where=before > after)
    ceiling = pv.nowcast.ceiling_mwh if pv.nowcast else full_mwh

    def move(mwh: Floats) -> Floats:
        return np.clip(after + (mwh - before) * kept, 0.0, np.maximum(ceiling, mwh))

    return replace(pv, point=move(pv.point), quantiles=move(pv.quantiles), scenarios=move(pv.scenarios), tails=None)


def _without_superseded_errors(pv: EnergyForecast, forecast: DayForecast, known: AsOf) -> EnergyForecast:
    """The forecast, set to the reading in each period whose own forecast is far older than the newest update.

    An update often covers only the hours ahead, and allows for the morning that its maker has seen. Were the
    morning's errors against the old forecast to revise it too, a dull day would be counted twice.
    """
    starts = forecast.starts
    columns = [name for name in _sky_inputs(forecast, known) if _trust(forecast, source_of(name)) >= _DECISIVE_TRUST]
    issued = np.fmax.reduce([known.known_at(column, starts) for column in columns], initial=-np.inf)
    newest = issued.max()
    readings = known.values("pv_mwh", starts)
    is_old = np.isfinite(issued) & (issued < newest - _SUPERSEDED_SECONDS)
    superseded = (to_seconds(starts) < newest) & is_old & ~np.isnan(readings)
    errors = np.where(superseded, readings - pv.quantiles[MEDIAN], 0.0)
    return replace(pv, quantiles=pv.quantiles + errors)


def _less_orders(pv: EnergyForecast, forecast: DayForecast, known: AsOf) -> EnergyForecast:
    """The forecast without the energy that the grid operator has ordered to be curtailed in periods still to end."""
    to_end = to_seconds(forecast.starts) + 60 * forecast.minutes > known.seconds
    ordered_mwh = np.nan_to_num(known.values(_ORDER, forecast.starts)) * to_end
    if not ordered_mwh.any():
        return pv
    return pv.scaled(1 - np.minimum(ordered_mwh / np.maximum(pv.point, 1e-9), 1.0))
