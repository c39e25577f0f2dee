"""Names and phrases that several parts use."""

import math
from collections.abc import Mapping

from sunbid.reports.kit import Language, message
from sunbid.site import Site

LEDGER_LINES = {
    "dam_sales": message("Day-ahead sales"),
    "intraday_sales": message("Intraday sales"),
    "surplus_revenue": message("Paid for surpluses"),
    "contract_sales": message("Sales by contract"),
    "green_tariff_revenue": message("Green tariff"),
    "reserve_fee": message("Reserve fee"),
    "reserve_energy": message("Activated reserve energy"),
    "dam_purchases": message("Day-ahead purchases"),
    "contract_purchases": message("Purchases by contract"),
    "intraday_purchases": message("Intraday purchases"),
    "intraday_spread": message("Intraday spread"),
    "deficit_cost": message("Charged for deficits"),
    "green_tariff_charge": message("Guaranteed Buyer's imbalance charge"),
    "reserve_penalty": message("Penalty for reserve not held"),
    "fees": message("Market fees"),
    "monthly_fee": message("Monthly fee"),
    "tariff": message("Network tariff"),
    "peak_charge": message("Charge on peak demand"),
    "revenue_levy": message("Levy on revenue"),
    "wear": message("Battery wear"),
}
_CONSUMER_LINES = {"dam_sales": message("Energy sold"), "dam_purchases": message("Energy bought")}

STAGES = {"final": message("final"), "provisional": message("provisional"), "unsettled": message("not settled")}

_COLUMNS = {
    "pv_mwh": message("PV meter readings"),
    "load_mwh": message("load meter readings"),
    "dam_price": message("day-ahead prices"),
    "bid_mwh": message("a plan or fills"),
    "sent_forecast_mwh": message("the forecast that was sent"),
    "discharge_mwh": message("the battery's readings"),
}


def is_consumer(site: Site) -> bool:
    return site.market.role == "consumer"


def result_name(site: Site, lang: Language) -> str:
    return lang.say("Bill") if is_consumer(site) else lang.say("Net income")


def gain_name(site: Site, lang: Language, bid_gain: float = 0.0) -> str:
    """The gain's name. It is called the battery's only if none of it came from the way that the PV was bid."""
    if is_consumer(site):
        return lang.say("Saving")
    return lang.say("Gain") if round(bid_gain) or not site.has_battery else lang.say("Battery's gain")


def result_sign(site: Site) -> int:
    """The sign that turns a net into what this site's reader expects: -1 for a consumer, who thinks of a bill."""
    return -1 if is_consumer(site) else 1


def line_name(site: Site, lang: Language, kind: str) -> str:
    return lang.say((LEDGER_LINES | _CONSUMER_LINES if is_consumer(site) else LEDGER_LINES)[kind])


def lacking(lang: Language, gaps: Mapping[str, str]) -> str:
    """What `blocking_gaps` gives, in plain words. All the other columns that settlement needs are imbalance prices."""
    names = []
    for column, times in gaps.items():
        name = lang.say(_COLUMNS[column]) if column in _COLUMNS else lang.say("imbalance prices")
        names.append(f"{name} ({times})" if times else name)
    return ", ".join(dict.fromkeys(names))


def signs_caption(site: Site, lang: Language) -> str:
    if site.has_battery:
        return lang.say("A plus sells or discharges, and a minus buys or charges.")
    return "" if is_consumer(site) else lang.say("Above zero is sold, and below zero bought.")


def with_unit(name: str, unit: str) -> str:
    return f"{name}, {unit}"


def digits_for(value: float) -> int:
    """The decimals that show about three digits, so that a rooftop and a solar farm both read well."""
    return min(max(2 - math.floor(math.log10(abs(value))), 0), 3) if math.isfinite(value) and abs(value) > 1e-6 else 0


def energy(lang: Language, mwh: float) -> str:
    return lang.quantity(mwh, lang.say("MWh"), digits_for(mwh))


def price(lang: Language, per_mwh: float) -> str:
    return lang.quantity(per_mwh, lang.price_unit, digits_for(per_mwh))


def trade_words(lang: Language, mwh: float, limit_price: float) -> str:
    """An intraday trade, as an instruction."""
    said = {"energy": energy(lang, abs(mwh)), "price": f"{lang.number(limit_price, 2)} {lang.price_unit}"}
    if mwh > 0:
        return lang.say("Sell {energy} intraday, at {price} or more", **said)
    return lang.say("Buy {energy} intraday, at {price} or less", **said)
