"""What the workbook's sheets hold."""

from collections.abc import Iterable, Iterator

import pandas as pd

from sunbid.reports.kit import message
from sunbid.reports.parts.amounts import imbalance_cost
from sunbid.reports.parts.battery import losses_mwh
from sunbid.reports.parts.data import ReportData
from sunbid.reports.parts.words import (
    ENERGY_COLUMNS,
    LEDGER_LINES,
    STAGES,
    expected_name,
    line_name,
    result_name,
    with_unit,
)
from sunbid.reports.workbook.sheet import ENERGY, MONEY, Formula, Ranges, SheetColumn
from sunbid.settlement.counterparties import line_sign, vat_shares
from sunbid.settlement.ledger import AGREED
from sunbid.strategies.registry import BASELINE

GAIN_ROW = 1
"""Where the chart of gains finds them among `summary_rows`."""
CUMULATIVE_COLUMN = 6
"""Where the chart of the running total finds it among `days_columns`."""

_PRICES = {
    "dam_price": message("Day-ahead price"),
    "surplus_price": message("Surplus is paid"),
    "deficit_price": message("Deficit costs"),
}
_OF_TRADERS = {
    *("bid_mwh", "intraday_mwh", "imbalance_mwh", "surplus_price", "deficit_price"),
    *("intraday_sales", "intraday_purchases", "intraday_spread", "surplus_revenue", "deficit_cost", "fees"),
}


SummaryRow = tuple[str, str, Iterable[float | Formula]]


def summary_rows(report: ReportData, days: Ranges, periods: Ranges) -> Iterator[SummaryRow]:
    """Each measure's name, its number format, and its value for every strategy.

    A sum is a formula wherever the other sheets have its terms.
    """
    lang = report.lang
    site = report.site
    names = report.strategies
    totals = report.totals.loc[names]
    result = totals["net"] * report.sign
    gain = totals["gain"]

    def money(name: str, values: Iterable[float | Formula], currency: str = lang.currency) -> SummaryRow:
        return with_unit(name, currency), MONEY, values

    def summed_for_main(values: pd.Series, terms: str) -> list[float | Formula]:
        return [Formula(f"SUM({terms})", values[name]) if name == report.main else values[name] for name in names]

    yield money(result_name(site, lang), [Formula(f"SUM({days[f'net:{name}']})", result[name]) for name in names])
    yield money(report.gains_name, summed_for_main(gain, days["gain"]))
    if totals["gain_low"].notna().any():
        yield money(lang.say("95% interval from"), totals["gain_low"])
        yield money(lang.say("95% interval to"), totals["gain_high"])
    if report.splits_gain:
        yield money(lang.say("From the bid"), totals["bid_gain"])
        yield money(lang.say("From the battery"), totals["battery_gain"])
    if lang.eur_rate:
        yield money(result_name(site, lang), result / lang.eur_rate, "EUR")
        yield money(report.gains_name, gain / lang.eur_rate, "EUR")
    if not report.consumer:
        costs = pd.Series([imbalance_cost(report.periods(name)) for name in names])
        yield money(lang.say("Cost of imbalances"), costs)
    for kind in _ledger_lines(report):
        yield money(
            line_name(site, lang, kind), summed_for_main(totals[kind] * _line_sign(report, kind), periods[kind])
        )
    for column in ("charge_mwh", "discharge_mwh", "curtailed_mwh", "over_limit_mwh"):
        if column not in _unused_battery_columns(report):
            yield with_unit(lang.say(ENERGY_COLUMNS[column]), lang.say("MWh")), ENERGY, list(totals[column])
    if not _unused_battery_columns(report):
        yield with_unit(lang.say("Energy lost"), lang.say("MWh")), ENERGY, [losses_mwh(report, name) for name in names]
        yield lang.say("Full cycles"), "#,##0.0", list(totals["cycles"])
        yield with_unit(lang.say("Health at the end"), "%"), "0.00", list(100 * totals["health"])
    yield lang.say("Settled days"), "0", [len(report.settled_days)] * len(names)


def days_columns(report: ReportData, periods: Ranges) -> list[SheetColumn]:
    """A row for each day, so that a column's sum is a total. The other strategies stand at the right."""
    lang = report.lang
    site = report.site
    days = report.days
    result = result_name(site, lang)
    lengths = report.all_periods().groupby("day").size()
    nets = [
        Formula(f"SUM({periods.part('net', end - length, length)})", net)
        for net, length, end in zip(days["net"] * report.sign, lengths, lengths.cumsum(), strict=True)
    ]
    sums: dict[str, tuple[str, Iterable[float | Formula]]] = {
        "expected": (expected_name(site, lang), days["expected_net"] * report.sign),
        f"net:{report.main}": (result, nets),
        "gain": (report.gain_name, days["gain"]),
        "running": (lang.say("Running total of the gain"), days["gain"].cumsum().ffill()),
    }
    for name in report.strategies:
        if name != report.main:
            sums[f"net:{name}"] = f"{result}: {lang.strategy(name)}", report.nets[name] * report.sign
    return [
        SheetColumn(lang.say("Date"), days.index, lang.say("dd/mm/yyyy"), 12),
        SheetColumn(lang.say("Settlement"), [lang.say(STAGES[stage]) for stage in days["stage"]]),
        SheetColumn(lang.say("Strategy"), map(lang.strategy, days["choice"]), width=22),
        *(SheetColumn(with_unit(name, lang.currency), values, MONEY, 17, key) for key, (name, values) in sums.items()),
    ]


def periods_columns(report: ReportData, with_vat: bool) -> list[SheetColumn]:
    """A row for each period of the main strategy. Excel knows no time zones, so the offset has its own column."""
    lang = report.lang
    site = report.site
    periods = report.all_periods()
    utc = pd.DatetimeIndex(periods.index)
    local = utc.tz_convert(site.timezone).tz_localize(None)
    absent = _unused_battery_columns(report) | (_OF_TRADERS if report.consumer else set())
    if periods["cleared_mwh"].equals(periods["bid_mwh"]):
        absent.add("cleared_mwh")
    if site.pv is None:
        absent |= {"pv_mwh", "pv_forecast_mwh", "curtailed_mwh"}
    absent |= {name for name in ("load_mwh", "over_limit_mwh") if not (report.consumer or periods[name].any())}
    absent |= {name for name in AGREED if not periods[name].any()}
    columns = [
        SheetColumn(lang.say("Start, local time"), local.to_pydatetime(), f"{lang.say('dd/mm/yyyy')} hh:mm", 18),
        SheetColumn(lang.say("Offset from UTC, h"), (local - utc.tz_localize(None)).total_seconds() / 3600, "0.00", 10),
        SheetColumn(lang.say("Period"), periods.groupby("day").cumcount() + 1, "0", 10),
    ]
    for names, unit, number_format in ((ENERGY_COLUMNS, lang.say("MWh"), ENERGY), (_PRICES, lang.price_unit, MONEY)):
        shown = [name for name in names if name not in absent]
        columns += [SheetColumn(with_unit(lang.say(names[name]), unit), periods[name], number_format) for name in shown]
    sums = {
        kind: (line_name(site, lang, kind), periods[kind] * _line_sign(report, kind)) for kind in _ledger_lines(report)
    }
    result = result_name(site, lang)
    sums["net"] = result, periods["net"] * report.sign
    if report.has_gain:
        sums["baseline"] = f"{result}: {lang.strategy(BASELINE)}", report.all_periods(BASELINE)["net"] * report.sign
    for key, (name, values) in sums.items():
        columns.append(SheetColumn(with_unit(name, lang.currency), values + 0.0, MONEY, key=key))
    if with_vat:
        columns.append(SheetColumn(lang.say("VAT"), vat_shares(site, periods["day"]), "0.0%", 10, "vat_share"))
    return columns


def _unused_battery_columns(report: ReportData) -> set[str]:
    """The battery's columns if the site has no battery, and otherwise none."""
    if report.site.has_battery or report.has_battery:
        return set()
    return {"charge_mwh", "discharge_mwh", "stored_mwh", "wear"}


def _ledger_lines(report: ReportData) -> list[str]:
    periods = report.results.periods
    unused = _unused_battery_columns(report) | {kind for kind in AGREED if not periods[kind].fillna(0).any()}
    if report.consumer:
        unused |= _OF_TRADERS
    return [kind for kind in LEDGER_LINES if kind not in unused]


def _line_sign(report: ReportData, kind: str) -> int:
    """The sign that makes a ledger line add up to the net, or to a consumer's bill."""
    return report.sign * line_sign(kind)
