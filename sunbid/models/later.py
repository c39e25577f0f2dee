"""The PV forecast of a day's plan, brought up to date by what became known after the plan was made.

That is a vendor's update, newer weather, an outage that was declared or ended, or an order to curtail. The plan's
forecast is moved by the change in its inputs. So it keeps what the models have learnt of the plant, and control needs
no model. The day's readings then revise it further (`nowcast`).
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.periods import Floats, to_seconds
from sunbid.models.forecasts import DayForecast, EnergyForecast
from sunbid.models.joint import with_members
from sunbid.models.nowcast import MEDIAN
from sunbid.site import Site
from sunbid.site.history import AsOf

_VENDOR = "pv_forecast_mwh"
_SKY = ("ghi_wm2", "direct_wm2", "diffuse_wm2", "cloud_pct")
_ORDER = "curtailment_order_mwh"
_SUPERSEDED_SECONDS = 3 * 3600
"""About as long as the errors of the readings go on revising a forecast."""


def forecast_inputs(known: AsOf, starts: pd.DatetimeIndex) -> dict[str, Floats]:
    """The vendor's and the sky's forecasts for a day, by column, as a plan keeps them to recognise later ones."""
    return {column: known.values(column, starts) for column in (_VENDOR, *_SKY)}


def latest_forecast(site: Site, forecast: DayForecast, known: AsOf) -> DayForecast:
    """The day's forecasts as of the moment of `known`. If nothing is new, that is the plan's own `forecast`."""
    if forecast.members:
        latest = {
            key: latest_forecast(site.member(key), own, known.member(key)) for key, own in forecast.members.items()
        }
        is_new = any(own.updated for own in latest.values())
        return replace(with_members(forecast, latest), updated=True) if is_new else forecast
    if site.pv is None or forecast.made_on is None:
        return forecast
    starts = forecast.starts
    whole_plant = forecast.pv.whole_plant or forecast.pv
    pv = whole_plant
    full_mwh = site.pv.capacity_mw * forecast.minutes / 60
    for_each_source = _source_changes(site, forecast, known)
    if for_each_source:
        before, after = _mean_change(for_each_source, whole_plant.point)
        pv = _moved(pv, before, after, full_mwh)
    available = site.declared_by(known.seconds).availability("pv", starts, forecast.minutes)
    if (available < 1).any():
        pv = pv.scaled(available)
    if known.holds(_ORDER):
        pv = _less_orders(pv, forecast, known)
    if pv is forecast.pv or np.allclose(pv.point, forecast.pv.point, rtol=0, atol=1e-9):
        return forecast
    if for_each_source:
        pv = _without_superseded_errors(pv, forecast, known)
    return replace(forecast, pv=pv, updated=True)


def may_change(site: Site, forecast: DayForecast, known: AsOf) -> bool:
    """Whether `latest_forecast` can differ from the plan's at any moment up to that of `known`.

    It lets a backtest skip the question in each period of a day on which nothing came in after the gate.
    """
    if forecast.members:
        return any(may_change(site.member(key), own, known.member(key)) for key, own in forecast.members.items())
    if site.pv is None or forecast.made_on is None:
        return False
    starts = forecast.starts
    gate = site.gate_closure(forecast.day).timestamp()
    for column, then in forecast.made_on.items():
        if known.holds(column):
            came_late = (known.known_at(column, starts) > gate).any()
            if came_late or _differs(known.values(column, starts), then).any():
                return True
    has_outage = forecast.pv.whole_plant or (site.availability("pv", starts, forecast.minutes) < 1).any()
    return bool(has_outage) or known.holds(_ORDER)


def _differs(now: Floats, then: Floats) -> NDArray[np.bool_]:
    """The periods that have a value now, and had none or another one then."""
    return ~np.isnan(now) & (now != then)


def _source_changes(site: Site, forecast: DayForecast, known: AsOf) -> list[tuple[Floats, Floats]]:
    """For the vendor and for the weather, if it has changed: the output in MWh that it implied then, and now.

    Now is NaN in the periods that have not changed. Then is NaN in those that the plan had no value for.
    """
    then = forecast.made_on or {}
    now = {column: known.values(column, forecast.starts) for column in then if known.holds(column)}
    changed = {column: _differs(values, then[column]) for column, values in now.items()}
    changes = []
    if _VENDOR in changed and changed[_VENDOR].any():
        changes.append((then[_VENDOR], np.where(changed[_VENDOR], now[_VENDOR], np.nan)))
    new_weather = np.any([changed[column] for column in _SKY if column in changed], axis=0)
    if new_weather.any():
        latest = {column: np.where(np.isnan(values), then[column], values) for column, values in now.items()}
        output_now = np.where(new_weather, _output_under(site, forecast, latest), np.nan)
        changes.append((_output_under(site, forecast, then), output_now))
    return changes


def _output_under(site: Site, forecast: DayForecast, inputs: Mapping[str, Floats]) -> Floats:
    """The physical model's output in MWh under the sky that `inputs` forecast. NaN where they say nothing of it."""
    from sunbid.models.pv.physical import weather_output  # pvlib is slow to load, and most set-points do without it.
    from sunbid.models.pv.sun import plant_of, sun_in

    plant = plant_of(site)
    sky = {column: inputs[column] for column in _SKY if column in inputs and not np.isnan(inputs[column]).all()}
    share = weather_output(plant, sun_in(plant, forecast.starts, forecast.minutes), sky)
    if share is None:
        return np.full(len(forecast.starts), np.nan)
    return share * plant.capacity_mw * forecast.minutes / 60


def _mean_change(changes: list[tuple[Floats, Floats]], point: Floats) -> tuple[Floats, Floats]:
    """The mean of then and of now, over the sources that have changed in each period. Elsewhere both are `point`.

    A source that the plan lacked is compared with the plan's own forecast, and so takes its place.
    """
    then, now = np.array(changes).transpose(1, 0, 2)
    has_changed = ~np.isnan(now)
    count = has_changed.sum(axis=0)

    def mean(rows: Floats) -> Floats:
        total = np.where(has_changed, rows, 0.0).sum(axis=0)
        return np.where(count > 0, total / np.maximum(count, 1), point).clip(min=0)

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
    issued = np.fmax.reduce([known.known_at(column, starts) for column in forecast.made_on or ()])
    newest = np.nanmax(issued)
    readings = known.values("pv_mwh", starts)
    superseded = (to_seconds(starts) < newest) & (issued < newest - _SUPERSEDED_SECONDS) & ~np.isnan(readings)
    errors = np.where(superseded, readings - pv.quantiles[MEDIAN], 0.0)
    return replace(pv, quantiles=pv.quantiles + errors)


def _less_orders(pv: EnergyForecast, forecast: DayForecast, known: AsOf) -> EnergyForecast:
    """The forecast without the energy that the grid operator has ordered to be curtailed in periods still to end."""
    to_end = to_seconds(forecast.starts) + 60 * forecast.minutes > known.seconds
    ordered_mwh = np.nan_to_num(known.values(_ORDER, forecast.starts)) * to_end
    if not ordered_mwh.any():
        return pv
    return pv.scaled(1 - np.minimum(ordered_mwh / np.maximum(pv.point, 1e-9), 1.0))
