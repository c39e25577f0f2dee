"""Forecasts with one part replaced by what happened. They measure what an error costs; no bid is made from them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sunbid.common.periods import DAY, Floats, span_periods
from sunbid.models.forecasts import DayForecast, certain
from sunbid.models.joint import with_members
from sunbid.models.prices.expected import imbalance_given
from sunbid.settlement.actuals import actuals_for, metered
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.strategies.single_price import has_single_price

Oracle = Callable[[Site, DayForecast, AsOf], DayForecast]


def _actual_or(actual: Floats, forecast: Floats) -> Floats:
    return np.where(np.isnan(actual), forecast, actual)


def knowing_dam(site: Site, forecast: DayForecast, hindsight: AsOf) -> DayForecast:
    prices = forecast.prices
    dam = _actual_or(actuals_for(site, hindsight, forecast.starts).dam_price, prices.dam)
    surplus, deficit = imbalance_given(prices, dam)
    return replace(forecast, prices=replace(prices, dam=dam, surplus=surplus, deficit=deficit))


def knowing_imbalance(site: Site, forecast: DayForecast, hindsight: AsOf) -> DayForecast:
    prices = forecast.prices
    actuals = actuals_for(site, hindsight, forecast.starts)
    surplus = _actual_or(actuals.surplus_price, prices.surplus)
    deficit = _actual_or(actuals.deficit_price, prices.deficit)
    return replace(forecast, prices=replace(prices, surplus=surplus, deficit=deficit, imbalance=None))


def knowing_pv(site: Site, forecast: DayForecast, hindsight: AsOf) -> DayForecast:
    if forecast.members:
        members = {
            key: knowing_pv(site.member(key), own, hindsight.member(key)) for key, own in forecast.members.items()
        }
        return with_members(forecast, members)
    pv = certain(_actual_or(metered(site, hindsight, forecast.starts)[0], forecast.pv.point))
    return replace(forecast, pv=pv, final=True)


def knowing_load(site: Site, forecast: DayForecast, hindsight: AsOf) -> DayForecast:
    starts = span_periods(forecast.day, forecast.day + DAY, site.timezone, forecast.minutes)
    loss = forecast.load.loss_mwh
    actual = metered(site, hindsight, starts)[1] + (0.0 if loss is None else loss)
    return replace(forecast, load=replace(certain(_actual_or(actual, forecast.load.point)), loss_mwh=loss))


def error_causes(site: Site) -> dict[str, Oracle]:
    """The forecast errors that keep a site from `perfect`, in the order in which they are removed.

    Imbalance prices come before PV, since without PV errors there would be no imbalance to price. Under a single price,
    no strategy would act on them.
    """
    oracles: dict[str, Oracle] = {}
    if site.market.time_of_use_prices is None:
        oracles["dam_price_error"] = knowing_dam
    if site.market.role == "producer" and not has_single_price(site):
        oracles["imbalance_price_error"] = knowing_imbalance
    if site.pv:
        oracles["pv_error"] = knowing_pv
    if site.market.role == "consumer":
        oracles["load_error"] = knowing_load
    return oracles
