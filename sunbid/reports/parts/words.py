"""Names and phrases that several parts use."""

import math
from collections.abc import Mapping

import pandas as pd

from sunbid.reports.kit import Language, message
from sunbid.reports.kit.charts import clock_labels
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
ENERGY_COLUMNS = {
    "pv_forecast_mwh": message("PV forecast"),
    "pv_mwh": message("PV output"),
    "load_mwh": message("Load"),
    "bid_mwh": message("Bid"),
    "cleared_mwh": message("Cleared"),
    "intraday_mwh": message("Intraday trading"),
    "charge_mwh": message("Charged"),
    "discharge_mwh": message("Discharged"),
    "curtailed_mwh": message("PV curtailed"),
    "stored_mwh": message("Stored at the end"),
    "export_mwh": message("To the grid"),
    "imbalance_mwh": message("Imbalance"),
    "contract_mwh": message("Sold by contract or tariff"),
    "activated_mwh": message("Reserve activated"),
    "deviation_mwh": message("Deviation beyond the tolerance"),
    "over_limit_mwh": message("Load past the import limit"),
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


def expected_name(site: Site, lang: Language) -> str:
    return lang.say("Expected bill") if is_consumer(site) else lang.say("Expected net income")


def gain_name(site: Site, lang: Language, bid_gain: float = 0.0) -> str:
    """The gain's name. It is called the battery's only if none of it came from the way that the PV was bid."""
    if is_consumer(site):
        return lang.say("Saving")
    return lang.say("Gain") if round(bid_gain) or not site.has_battery else lang.say("Battery's gain")


def result_sign(site: Site) -> int:
    """-1 for a consumer, whose pages show the net as a bill, and otherwise 1."""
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


def energy_cell(lang: Language, mwh: float) -> str:
    """A period's energy in a table: to the kWh, but a plain 0 where there is none."""
    return lang.number(mwh, 3 if round(mwh, 3) else 0)


def period_names(starts: pd.DatetimeIndex, timezone: str) -> list[str]:
    """Each period's local start and its number in the day, as in "13:00 (14)"."""
    return [f"{time} ({number})" for number, time in enumerate(clock_labels(starts, timezone), 1)]


def price(lang: Language, per_mwh: float) -> str:
    return lang.quantity(per_mwh, lang.price_unit, digits_for(per_mwh))


def trade_words(lang: Language, mwh: float, limit_price: float) -> str:
    """An intraday trade, as an instruction."""
    blanks = {"energy": energy(lang, abs(mwh)), "price": f"{lang.number(limit_price, 2)} {lang.price_unit}"}
    if mwh > 0:
        return lang.say("Sell {energy} intraday, at {price} or more", **blanks)
    return lang.say("Buy {energy} intraday, at {price} or less", **blanks)
