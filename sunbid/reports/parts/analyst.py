"""Tables 1 to 6 of Kulyk et al., on this site's results."""

import math
from dataclasses import dataclass

import numpy as np

from sunbid.models.accuracy import SAMPLE_SHARES
from sunbid.reports.kit import Block, PageSection, Row, Sentence, Table, message
from sunbid.reports.parts.amounts import imbalance_cost, mean_price, ratio
from sunbid.reports.parts.battery import losses_mwh
from sunbid.reports.parts.data import ReportData
from sunbid.reports.parts.words import with_unit
from sunbid.strategies.registry import BASELINE
from sunbid.studies.summary import pv_accuracy

_MEASURES = {
    "sold": (message("Sold day-ahead"), "energy"),
    "sold_at": (message("Mean price of those sales"), "price"),
    "charge": (message("Charged"), "energy"),
    "discharge": (message("Discharged"), "energy"),
    "losses": (message("Energy lost"), "energy"),
    "cycles": (message("Full cycles"), "number"),
    "charge_price": (message("Mean charging price"), "price"),
    "discharge_price": (message("Mean discharging price"), "price"),
    "battery_gain": (message("Battery's gain"), "money"),
    "surplus_price": (message("Mean price of surpluses"), "price"),
    "deficit_price": (message("Mean price of deficits"), "price"),
    "price_ratio": (message("Deficit price over surplus price"), "number"),
    "surplus": (message("Surpluses"), "energy"),
    "deficit": (message("Deficits"), "energy"),
    "surplus_revenue": (message("Paid for surpluses"), "money"),
    "deficit_cost": (message("Charged for deficits"), "money"),
    "charge_cost": (message("Cost of charging"), "money"),
    "covered": (message("Discharged to cover the PV's shortfalls"), "energy"),
    "released": (message("Discharged beyond that"), "energy"),
    "covered_share": (message("Share that covered shortfalls"), "share"),
    "daily_discharge": (message("Discharged in a mean day"), "energy"),
    "dam_income": (message("Day-ahead sales less purchases"), "money"),
    "other": (message("Intraday trades, agreements, fees, tariff and wear"), "money"),
    "net": (message("Net income"), "money"),
    "imbalance_share": (message("Cost of imbalances over net income"), "share"),
}


@dataclass(frozen=True)
class _Layout:
    title: str
    scenarios: tuple[str, ...]
    measures: str
    change: bool = False


_TABLES = (
    _Layout(
        message("Table 2. Trading on the day-ahead market"),
        ("arbitrage",),
        "sold sold_at charge discharge losses cycles charge_price discharge_price battery_gain",
    ),
    _Layout(
        message("Table 3. Prices of imbalances, weighted by energy"),
        ("arbitrage", "balancing"),
        "surplus_price deficit_price price_ratio",
    ),
    _Layout(
        message("Table 4. The battery's effect on imbalances"),
        (BASELINE, "balancing"),
        "surplus deficit surplus_revenue deficit_cost charge_cost net",
        change=True,
    ),
    _Layout(
        message("Table 5. The battery's work in balancing"),
        ("balancing",),
        "charge covered released covered_share cycles daily_discharge",
    ),
    _Layout(
        message("Table 6. The results side by side"),
        ("arbitrage", "balancing"),
        "surplus deficit charge_cost dam_income surplus_revenue deficit_cost other net imbalance_share",
    ),
)


def analyst_section(report: ReportData) -> PageSection | None:
    """The paper's tables.

    A consumer has only the first, and storage only the second. Where a strategy of the paper was not run, the report's
    own strategy takes its place.
    """
    lang = report.lang
    role = report.site.market.role
    layouts = {"producer": _TABLES, "storage": _TABLES[:1], "consumer": ()}[role] if report.has_battery else ()
    measures = {
        name: measures_of(report, name)
        for name in (BASELINE, "arbitrage", "balancing", report.main)
        if name in report.results.strategies and layouts
    }
    blocks: list[Block] = [_accuracy(report)] if report.site.pv else []
    tables = [_table(report, layout, measures) for layout in layouts]
    blocks += [Row(tables[:2]), *tables[2:3], Row(tables[3:])] if len(tables) > 1 else tables
    if not blocks:
        return None
    about = lang.say("The tables follow those of Kulyk et al., and are numbered as there.")
    return PageSection(lang.say("For the analyst"), [Sentence(about), *blocks])


def _accuracy(report: ReportData) -> Table:
    lang = report.lang
    pv = report.site.pv
    rows = []
    assert pv is not None
    for above_mw in (-math.inf, *(share * pv.capacity_mw for share in SAMPLE_SHARES)):
        score = pv_accuracy(report.results, above_mw)["forecast"]
        name = (
            lang.say("Output above {power} MW", power=round(above_mw, 3)) if above_mw > 0 else lang.say("All periods")
        )
        errors_kw = (lang.number(1000 * error, 1) for error in (score.mae_mw, score.rmse_mw, score.mbe_mw))
        shares = (lang.number(share, 2) for share in (score.nmae_pct, score.nrmse_pct))
        rows.append([name, lang.number(score.periods), *errors_kw, *shares])
    in_kw = (with_unit(name, lang.say("kW")) for name in ("MAE", "RMSE", "MBE"))
    header = [lang.say("Sample"), lang.say("Periods"), *in_kw, "nMAE, %", "nRMSE, %"]
    return Table(lang.say("Table 1. Quality of the PV forecast"), header, rows)


def _table(report: ReportData, layout: _Layout, measures: dict[str, dict[str, float]]) -> Table:
    lang = report.lang
    names = list(dict.fromkeys(name if name in measures else report.main for name in layout.scenarios))
    if len(names) < len(layout.scenarios):
        names.insert(0, BASELINE)
    # The paper's sums are in euros, so a stated rate makes these comparable.
    rate, currency = (lang.eur_rate, "EUR") if lang.eur_rate else (1, lang.currency)
    formats = {
        "energy": (lang.say("MWh"), 1, 2),
        "price": (f"{currency}/{lang.say('MWh')}", rate, 2),
        "money": (currency, rate, 0),
        "share": ("%", 0.01, 1),
        "number": ("", 1, 2),
    }
    rows = []
    for key in layout.measures.split():
        label, kind = _MEASURES[key]
        unit, divisor, digits = formats[kind]
        values = [measures[name][key] / divisor for name in names]
        cells = [lang.number(value, digits) for value in values]
        if layout.change:
            cells.append(lang.number(values[-1] - values[0], digits, signed=True))
        rows.append([with_unit(lang.say(label), unit) if unit else lang.say(label), *cells])
    header = [lang.say("Measure"), *map(lang.strategy, names)]
    if layout.change:
        header.append(lang.say("Change"))
    return Table(lang.say(layout.title), header, rows)


def measures_of(report: ReportData, strategy: str) -> dict[str, float]:
    periods = report.periods(strategy)
    total = {name: float(value) for name, value in report.totals.to_dict("index")[strategy].items()}
    dam = periods["dam_price"]
    discharge = total["discharge_mwh"]
    # On the green tariff the bid is a forecast, and sells nothing.
    sold = periods["cleared_mwh"].clip(lower=0).where(periods["green_tariff_revenue"] == 0, 0.0)
    surplus = periods["imbalance_mwh"].clip(lower=0).sum()
    deficit = -periods["imbalance_mwh"].clip(upper=0).sum()
    shortfall = (periods["pv_forecast_mwh"] - periods["pv_mwh"]).clip(lower=0)
    covered = float(np.minimum(periods["discharge_mwh"], shortfall).sum())
    surplus_price = ratio(total["surplus_revenue"], surplus)
    deficit_price = ratio(total["deficit_cost"], deficit)
    dam_income = total["dam_sales"] - total["dam_purchases"]
    return {
        **{str(name): value for name, value in total.items()},
        "sold": sold.sum(),
        "sold_at": mean_price(dam, sold),
        "charge": total["charge_mwh"],
        "discharge": discharge,
        "losses": losses_mwh(report, strategy),
        "charge_price": mean_price(dam, periods["charge_mwh"]),
        "discharge_price": mean_price(dam, periods["discharge_mwh"]),
        "surplus_price": surplus_price,
        "deficit_price": deficit_price,
        "price_ratio": ratio(deficit_price, surplus_price),
        "surplus": surplus,
        "deficit": deficit,
        "charge_cost": (dam * periods["charge_mwh"]).sum(),
        "covered": covered,
        "released": discharge - covered,
        "covered_share": ratio(covered, discharge),
        "daily_discharge": discharge / len(report.settled_days),
        "dam_income": dam_income,
        "other": total["net"] - dam_income - total["surplus_revenue"] + total["deficit_cost"],
        "imbalance_share": ratio(imbalance_cost(periods), total["net"]),
    }
