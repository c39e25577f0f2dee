"""Outlooks with one forecast replaced by what happened. They measure what an error costs; no bid is made from them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sunbid.history import AsOf
from sunbid.models.prices.given import imbalance_given
from sunbid.periods import DAY, Floats, span_periods
from sunbid.settlement.facts import facts_for, metered
from sunbid.site import Site
from sunbid.strategies.outlook import Outlook, certain

Oracle = Callable[[Site, Outlook, AsOf], Outlook]


def _or(actual: Floats, forecast: Floats) -> Floats:
    return np.where(np.isnan(actual), forecast, actual)


def knowing_dam(site: Site, outlook: Outlook, hindsight: AsOf) -> Outlook:
    prices = outlook.prices
    dam = _or(facts_for(site, hindsight, outlook.starts).dam_price, prices.dam)
    surplus, deficit = imbalance_given(prices, dam)
    return replace(outlook, prices=replace(prices, dam=dam, surplus=surplus, deficit=deficit))


def knowing_imbalance(site: Site, outlook: Outlook, hindsight: AsOf) -> Outlook:
    prices, facts = outlook.prices, facts_for(site, hindsight, outlook.starts)
    surplus, deficit = _or(facts.surplus_price, prices.surplus), _or(facts.deficit_price, prices.deficit)
    return replace(outlook, prices=replace(prices, surplus=surplus, deficit=deficit, learning={}))


def knowing_pv(site: Site, outlook: Outlook, hindsight: AsOf) -> Outlook:
    return replace(outlook, pv=certain(_or(metered(site, hindsight, outlook.starts)[0], outlook.pv.point)))


def knowing_load(site: Site, outlook: Outlook, hindsight: AsOf) -> Outlook:
    starts = span_periods(outlook.day, outlook.day + DAY, site.timezone, outlook.minutes)
    return replace(outlook, load=certain(_or(metered(site, hindsight, starts)[1], outlook.load.point)))


def causes(site: Site) -> dict[str, Oracle]:
    """The errors that part a site from `perfect`, in the order in which they are taken away.

    Imbalance prices come before PV, since without PV errors there would be no imbalance to price.
    """
    oracles: dict[str, Oracle] = {}
    if site.market.time_of_use_prices is None:
        oracles["dam_price_error"] = knowing_dam
    if site.market.role == "producer":
        oracles["imbalance_price_error"] = knowing_imbalance
    if site.pv:
        oracles["pv_error"] = knowing_pv
    if site.market.role == "consumer":
        oracles["load_error"] = knowing_load
    return oracles
