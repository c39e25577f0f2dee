"""What the workbook's sheets hold."""

from collections.abc import Iterable, Iterator

import pandas as pd

from sunbid.reports.kit import message
from sunbid.reports.parts.account import Account
from sunbid.reports.parts.amounts import imbalance_cost
from sunbid.reports.parts.battery import losses_mwh
from sunbid.reports.parts.words import LEDGER_LINES, STAGES, line_name, result_name, with_unit
from sunbid.reports.workbook.sheet import ENERGY, MONEY, Formula, Ranges, SheetColumn
from sunbid.settlement.counterparties import line_sign, vat_shares
from sunbid.settlement.ledger import AGREED
from sunbid.strategies.registry import BASELINE

GAIN_ROW, CUMULATIVE_COLUMN = 1, 6
"""Where the charts find their numbers, in `summary_rows` and `days_columns`."""

_ENERGY = {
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


def summary_rows(account: Account, days: Ranges, periods: Ranges) -> Iterator[SummaryRow]:
    """Each measure's name, its number format, and its value for every strategy.

    A sum is a formula wherever the other sheets have its terms.
    """
    lang = account.lang
    site = account.site
    names = account.strategies
    totals = account.totals.loc[names]
    result = totals["net"] * account.sign
    gain = totals["gain"]

    def money(name: str, values: Iterable[float | Formula], currency: str = lang.currency) -> SummaryRow:
        return with_unit(name, currency), MONEY, values

    def summed_for_main(values: pd.Series, terms: str) -> list[float | Formula]:
        return [Formula(f"SUM({terms})", values[name]) if name == account.main else values[name] for name in names]

    yield money(result_name(site, lang), [Formula(f"SUM({days[f'net:{name}']})", result[name]) for name in names])
    yield money(account.gains_name, summed_for_main(gain, days["gain"]))
    if totals["gain_low"].notna().any():
        yield money(lang.say("95% interval from"), totals["gain_low"])
        yield money(lang.say("95% interval to"), totals["gain_high"])
    if account.splits_gain:
        yield money(lang.say("From the bid"), totals["bid_gain"])
        yield money(lang.say("From the battery"), totals["battery_gain"])
    if lang.eur_rate:
        yield money(result_name(site, lang), result / lang.eur_rate, "EUR")
        yield money(account.gains_name, gain / lang.eur_rate, "EUR")
    if not account.consumer:
        costs = pd.Series([imbalance_cost(account.periods(name)) for name in names])
        yield money(lang.say("Cost of imbalances"), costs)
    for kind in _ledger_lines(account):
        yield money(
            line_name(site, lang, kind), summed_for_main(totals[kind] * _line_sign(account, kind), periods[kind])
        )
    for column in ("charge_mwh", "discharge_mwh", "curtailed_mwh", "over_limit_mwh"):
        if column not in _lacking(account):
            yield with_unit(lang.say(_ENERGY[column]), lang.say("MWh")), ENERGY, list(totals[column])
    if not _lacking(account):
        yield with_unit(lang.say("Energy lost"), lang.say("MWh")), ENERGY, [losses_mwh(account, name) for name in names]
        yield lang.say("Full cycles"), "#,##0.0", list(totals["cycles"])
        yield with_unit(lang.say("Health at the end"), "%"), "0.00", list(100 * totals["health"])
    yield lang.say("Settled days"), "0", [len(account.settled_days)] * len(names)


def days_columns(account: Account, periods: Ranges) -> list[SheetColumn]:
    """A row for each day, so that a column's sum is a total. The other strategies stand at the right."""
    lang = account.lang
    site = account.site
    days = account.days
    result = result_name(site, lang)
    expected = lang.say("Expected bill") if account.consumer else lang.say("Expected net income")
    lengths = account.all_periods().groupby("day").size()
    nets = [
        Formula(f"SUM({periods.part('net', end - length, length)})", net)
        for net, length, end in zip(days["net"] * account.sign, lengths, lengths.cumsum(), strict=True)
    ]
    sums: dict[str, tuple[str, Iterable[float | Formula]]] = {
        "expected": (expected, days["expected_net"] * account.sign),
        f"net:{account.main}": (result, nets),
        "gain": (account.gain_name, days["gain"]),
        "running": (lang.say("Running total of the gain"), days["gain"].cumsum().ffill()),
    }
    for name in account.strategies:
        if name != account.main:
            sums[f"net:{name}"] = f"{result}: {lang.strategy(name)}", account.nets[name] * account.sign
    return [
        SheetColumn(lang.say("Date"), days.index, lang.say("dd/mm/yyyy"), 12),
        SheetColumn(lang.say("Settlement"), [lang.say(STAGES[stage]) for stage in days["stage"]]),
        SheetColumn(lang.say("Strategy"), map(lang.strategy, days["choice"]), width=22),
        *(SheetColumn(with_unit(name, lang.currency), values, MONEY, 17, key) for key, (name, values) in sums.items()),
    ]


def periods_columns(account: Account, with_vat: bool) -> list[SheetColumn]:
    """A row for each period of the main strategy. Excel knows no time zones, so the offset has its own column."""
    lang = account.lang
    site = account.site
    periods = account.all_periods()
    utc = pd.DatetimeIndex(periods.index)
    local = utc.tz_convert(site.timezone).tz_localize(None)
    absent = _lacking(account) | (_OF_TRADERS if account.consumer else set())
    if periods["cleared_mwh"].equals(periods["bid_mwh"]):
        absent.add("cleared_mwh")
    if site.pv is None:
        absent |= {"pv_mwh", "pv_forecast_mwh", "curtailed_mwh"}
    absent |= {name for name in ("load_mwh", "over_limit_mwh") if not (account.consumer or periods[name].any())}
    absent |= {name for name in AGREED if not periods[name].any()}
    columns = [
        SheetColumn(lang.say("Start, local time"), local.to_pydatetime(), f"{lang.say('dd/mm/yyyy')} hh:mm", 18),
        SheetColumn(lang.say("Offset from UTC, h"), (local - utc.tz_localize(None)).total_seconds() / 3600, "0.00", 10),
        SheetColumn(lang.say("Period"), periods.groupby("day").cumcount() + 1, "0", 10),
    ]
    for names, unit, number_format in ((_ENERGY, lang.say("MWh"), ENERGY), (_PRICES, lang.price_unit, MONEY)):
        shown = [name for name in names if name not in absent]
        columns += [SheetColumn(with_unit(lang.say(names[name]), unit), periods[name], number_format) for name in shown]
    sums = {
        kind: (line_name(site, lang, kind), periods[kind] * _line_sign(account, kind))
        for kind in _ledger_lines(account)
    }
    result = result_name(site, lang)
    sums["net"] = result, periods["net"] * account.sign
    if account.has_gain:
        sums["baseline"] = f"{result}: {lang.strategy(BASELINE)}", account.all_periods(BASELINE)["net"] * account.sign
    for key, (name, values) in sums.items():
        columns.append(SheetColumn(with_unit(name, lang.currency), values + 0.0, MONEY, key=key))
    if with_vat:
        columns.append(SheetColumn(lang.say("VAT"), vat_shares(site, periods["day"]), "0.0%", 10, "vat_share"))
    return columns


def _lacking(account: Account) -> set[str]:
    """The columns that are a battery's, if the site has none."""
    return (
        set()
        if account.site.has_battery or account.has_battery
        else {"charge_mwh", "discharge_mwh", "stored_mwh", "wear"}
    )


def _ledger_lines(account: Account) -> list[str]:
    periods = account.results.periods
    unused = _lacking(account) | {kind for kind in AGREED if not periods[kind].fillna(0).any()}
    if account.consumer:
        unused |= _OF_TRADERS
    return [kind for kind in LEDGER_LINES if kind not in unused]


def _line_sign(account: Account, kind: str) -> int:
    """The sign that makes a ledger line add up to the net, or to a consumer's bill."""
    return account.sign * line_sign(kind)
