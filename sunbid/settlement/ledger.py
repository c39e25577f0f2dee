"""The one place where money is counted."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sunbid.battery.reserve import HeldReserve
from sunbid.common.members import by_member
from sunbid.common.periods import Floats
from sunbid.market.fills import PricedFills
from sunbid.settlement.actuals import Actuals
from sunbid.settlement.meters import RevenueMeter
from sunbid.settlement.terms import Terms
from sunbid.site.market import Market

_AGREED_IN = ("contract_sales", "green_tariff_revenue", "reserve_fee", "reserve_energy")
_AGREED_OUT = (
    "contract_purchases",
    "green_tariff_charge",
    "reserve_penalty",
    "monthly_fee",
    "peak_charge",
    "revenue_levy",
)
AGREED_MWH = ("contract_mwh", "activated_mwh", "deviation_mwh", "peak_mwh")
"""In turn: the energy sold by contract or at the green tariff, the energy called from a reserve, the deviation that the
Guaranteed Buyer charges for, and the month's highest import so far."""
AGREED = _AGREED_IN + _AGREED_OUT + AGREED_MWH
"""The columns that are 0 unless the site has the agreement or the rate that they stand for."""

MONEY_IN = ("dam_sales", "intraday_sales", "surplus_revenue", *_AGREED_IN)
MONEY_OUT = (
    "dam_purchases",
    "intraday_purchases",
    "intraday_spread",
    "deficit_cost",
    "fees",
    "tariff",
    "wear",
    *_AGREED_OUT,
)
"""`net` is the sum of the first less the sum of the second. A consumer's bill is in `dam_purchases` and `tariff`."""

_ROUNDING_MWH = 1e-9
_NO_TERMS = Terms()


@dataclass(frozen=True)
class Volumes:
    """What was sold and done in each period, in MWh. Arrays may have a leading axis of scenarios."""

    bid_mwh: Floats
    intraday_mwh: Floats
    charge_mwh: Floats
    discharge_mwh: Floats
    curtailed_mwh: Floats
    day_ahead_priced: PricedFills | None = None
    """The part of `bid_mwh` that was filled at prices of its own."""
    intraday_priced: PricedFills | None = None
    meter: RevenueMeter | None = None
    """Given only for what really happened. Where it has a reading, that is the energy that is settled."""
    planned_flow_mwh: Floats | None = None
    """The battery's discharge less its charge, as planned. Without it, every call of a reserve counts as met."""


@dataclass(frozen=True)
class SiteDay:
    """All that a site's or a company's periods are settled on. The fields are the arguments of `settle`."""

    market: Market
    volumes: Volumes
    actuals: Actuals
    wear_per_mwh: float
    month_intake_mwh: float = 0.0
    terms: Terms = _NO_TERMS
    members: Mapping[str, "SiteDay"] = field(default_factory=dict)
    """Of a company. The energy, tariffs, wear and reserves are then theirs, and the trades and contracts its own."""


class Ledger(NamedTuple):
    total: dict[str, Floats]
    """As `settle` gives it."""
    sites: dict[str, dict[str, Floats]]
    """For each member, the columns that arise at its own meter."""


def settle(
    market: Market,
    volumes: Volumes,
    actuals: Actuals,
    wear_per_mwh: float,
    month_intake_mwh: float = 0.0,
    terms: Terms = _NO_TERMS,
) -> dict[str, Floats]:
    """Count each period's money (Kulyk et al., equations 1 to 3, with fees, tariffs and agreements added).

    The imbalance is the delivered energy less all that was sold. A surplus is paid the surplus price, and a deficit
    costs the deficit price. The periods must lie in one month.

    Args:
        market: The market's rules, with the rates of the day.
        volumes: What was traded, and what the battery and the plant did, in MWh for each period.
        actuals: The metered energy in MWh, and the published prices per MWh.
        wear_per_mwh: The cost of the battery's wear for each MWh discharged.
        month_intake_mwh: The month's `intake_mwh` before these periods, for the `monthly-net` tariff.
        terms: The contracts, reserves and green tariff that hold in these periods.

    Returns:
        An array for each of `MONEY_IN` and `MONEY_OUT` and for `net`, in the site's currency, and for `export_mwh`,
        `imbalance_mwh`, `intake_mwh` and `AGREED_MWH`. A period that lacks a reading or a price has NaN for `net`.
    """
    return settle_party(SiteDay(market, volumes, actuals, wear_per_mwh, month_intake_mwh, terms)).total


def settle_party(party: SiteDay) -> Ledger:
    """`settle` for a site or a company. Each member has its own meter, and all have one position and one imbalance.

    Args:
        party: The trades, contracts and prices of the whole. A company has each member's energy under `members`.

    Returns:
        The columns that `settle` describes, and for each member those that arise at its own meter.
    """
    market = party.market
    volumes = party.volumes
    actuals = party.actuals
    sites = {key: _at_meter(site) for key, site in by_member(party).items()}
    metered = _summed(sites.values())
    export = metered["export_mwh"]
    agreed = _with_contracts(party, {name: metered[name] for name in AGREED})
    in_market = export - agreed["contract_mwh"] - agreed["activated_mwh"]
    if party.terms.green:
        # The Buyer takes all that is delivered, and only what the plant draws is bought.
        volumes = replace(volumes, intraday_mwh=0 * volumes.intraday_mwh, day_ahead_priced=None, intraday_priced=None)
    sold = in_market if market.role == "consumer" or party.terms.green else volumes.bid_mwh
    imbalance = in_market - sold - volumes.intraday_mwh
    imbalance = np.where(np.abs(imbalance) < _ROUNDING_MWH, 0.0, imbalance)
    for key, site in by_member(party).items():
        if site.terms.reserve:
            penalty = np.zeros(export.shape) + _reserve_penalty(site, site.terms.reserve, imbalance)
            sites[key]["reserve_penalty"] = penalty
            agreed["reserve_penalty"] = agreed["reserve_penalty"] + penalty
    day_ahead = _turnover(sold, actuals.dam_price, volumes.day_ahead_priced)
    intraday = _turnover(volumes.intraday_mwh, actuals.idm_price, volumes.intraday_priced)
    money = {
        "dam_sales": day_ahead.sales,
        "dam_purchases": day_ahead.purchases,
        "intraday_sales": intraday.sales,
        "intraday_purchases": intraday.purchases,
        # A real price has the spread in it already.
        "intraday_spread": intraday.unpriced_mwh * market.intraday_spread_per_mwh,
        "surplus_revenue": np.where(imbalance <= 0, 0.0, imbalance * actuals.surplus_price),
        "deficit_cost": np.where(imbalance >= 0, 0.0, -imbalance * actuals.deficit_price),
        "fees": (day_ahead.traded_mwh + intraday.traded_mwh) * market.trading_fee_per_mwh,
        "tariff": metered["tariff"],
        "wear": metered["wear"],
        **agreed,
    }
    revenue = sum(money[kind] for kind in MONEY_IN)
    if market.revenue_levy_share:
        money["revenue_levy"] = np.asarray(revenue * market.revenue_levy_share)
    net = revenue - sum(money[kind] for kind in MONEY_OUT)
    energy = {"export_mwh": export, "imbalance_mwh": imbalance, "intake_mwh": metered["intake_mwh"]}
    return Ledger({**energy, **money, "net": np.asarray(net)}, sites)


def _summed(sites: Iterable[dict[str, Floats]]) -> dict[str, Floats]:
    total, *others = sites
    for other in others:
        total = {name: column + other[name] for name, column in total.items()}
    return total


def _at_meter(site: SiteDay) -> dict[str, Floats]:
    """One site's energy through its grid meter, and the money that does not depend on the position."""
    market = site.market
    volumes = site.volumes
    actuals = site.actuals
    produced = actuals.pv_mwh - volumes.curtailed_mwh - actuals.load_mwh - actuals.loss_mwh
    export = produced + volumes.discharge_mwh - volumes.charge_mwh
    taken = _positive(-export)
    given = _positive(export)
    if meter := volumes.meter:
        export = np.where(meter.has_reading, meter.net_mwh, export)
        taken = np.where(meter.has_reading, meter.import_mwh, taken)
        given = np.where(meter.has_reading, meter.export_mwh, given)
    agreed = _agreement_lines(site, taken, given)
    if market.tariff_at_battery:
        taken = volumes.charge_mwh
        given = volumes.discharge_mwh
    return {
        "export_mwh": export,
        "intake_mwh": taken - given,
        "tariff": _tariff(site, taken, given),
        "wear": volumes.discharge_mwh * site.wear_per_mwh,
        **agreed,
    }


def _with_contracts(party: SiteDay, lines: dict[str, Floats]) -> dict[str, Floats]:
    """The sites' `AGREED` columns, with the contracts and the monthly fee of the party."""
    for delivery in party.terms.deliveries:
        indexed = delivery.index_share * party.actuals.dam_price if delivery.index_share else 0.0
        price = delivery.price_per_mwh + indexed
        lines["contract_mwh"] = lines["contract_mwh"] + delivery.mwh
        lines["contract_sales"] = lines["contract_sales"] + _positive(delivery.mwh) * price
        lines["contract_purchases"] = lines["contract_purchases"] + _positive(-delivery.mwh) * price
    if party.market.monthly_fee:
        lines["monthly_fee"] = lines["monthly_fee"] + party.market.monthly_fee * party.terms.month_share
    return lines


def _agreement_lines(site: SiteDay, taken: Floats, given: Floats) -> dict[str, Floats]:
    """One site's `AGREED` columns, from the energy `taken` and `given` at its grid meter."""
    terms = site.terms
    nothing = np.zeros(taken.shape)
    lines = dict.fromkeys(AGREED, nothing)
    if terms.reserve:
        lines["reserve_fee"] = nothing + terms.reserve.fee
    if called := terms.activation:
        lines["activated_mwh"] = nothing + called.mwh
        balancing_price = np.where(np.isnan(called.price), site.actuals.dam_price, called.price)
        lines["reserve_energy"] = nothing + called.mwh * balancing_price
    if terms.green:
        invoice = terms.green.invoice(given, site.volumes.bid_mwh, site.actuals)
        lines["contract_mwh"] = given
        lines["deviation_mwh"] = invoice.deviation_mwh
        lines["green_tariff_revenue"] = invoice.revenue
        lines["green_tariff_charge"] = invoice.charge
    if site.market.charges_peak:
        # Each period bears what it adds to the month's peak, so the periods add up to the month's charge.
        peak = np.fmax.accumulate(np.fmax(taken, terms.peak_mwh), axis=-1)
        lines["peak_mwh"] = peak
        lines["peak_charge"] = np.diff(peak, prepend=terms.peak_mwh) / terms.hours * site.market.peak_charge_per_mw
    return lines


def _reserve_penalty(site: SiteDay, reserve: HeldReserve, imbalance_mwh: Floats) -> Floats:
    """The penalty of each period in which the reserve could not be held, or a call was not met."""
    called = site.terms.activation
    planned = site.volumes.planned_flow_mwh
    if called is None or planned is None:
        return reserve.penalty
    flow = site.volumes.discharge_mwh - site.volumes.charge_mwh
    shortfall = called.shortfall_mwh(flow, planned, None if site.market.role == "consumer" else imbalance_mwh)
    return reserve.penalty + reserve.call_penalty * called.is_unmet(shortfall)


class _Turnover(NamedTuple):
    sales: Floats
    purchases: Floats
    traded_mwh: Floats
    """Sold plus bought."""
    unpriced_mwh: Floats
    """The part of that which took the published price."""


def _turnover(net_mwh: Floats, published: Floats, priced: PricedFills | None) -> _Turnover:
    """One venue's trades. Fills with a price of their own keep it, and the rest take the published one."""
    if priced is None:
        size = np.abs(net_mwh)
        return _Turnover(_positive(net_mwh) * published, _positive(-net_mwh) * published, size, size)
    rest = _turnover(net_mwh - priced.sold_mwh + priced.bought_mwh, published, None)
    traded = rest.traded_mwh + priced.sold_mwh + priced.bought_mwh
    return _Turnover(rest.sales + priced.sales, rest.purchases + priced.purchases, traded, rest.unpriced_mwh)


def _positive(amount: Floats) -> Floats:
    return np.maximum(amount, 0.0)


def _tariff(site: SiteDay, taken: Floats, given: Floats) -> Floats:
    """The network tariff of each period, on the energy `taken` from the grid and `given` to it."""
    market = site.market
    if market.network_tariff_basis != "monthly-net":
        flat = taken * market.network_tariff_per_mwh + given * market.tariff_out_per_mwh
        hourly = site.terms.hourly_tariff
        return flat + taken * hourly.taken + given * hourly.given if hourly else flat
    # Each period bears the change in the month's bill so far, so the periods add up to the month's bill.
    intake = site.month_intake_mwh + np.nancumsum(taken - given, axis=-1)
    return (np.abs(intake) - np.abs(intake - (taken - given))) * market.network_tariff_per_mwh
