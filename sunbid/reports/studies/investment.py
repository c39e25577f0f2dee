"""What `lifetime` and `size` show a bank: the owner's yearly cash in each scenario, on the page and in a workbook."""

from collections.abc import Sequence
from datetime import datetime
from io import BytesIO
from pathlib import Path

import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.utility import xl_range, xl_rowcol_to_cell

from sunbid.reports.csv_text import write_table
from sunbid.reports.kit import Block, Language, PageSection, Sentence, Table, Warnings, message, or_nan
from sunbid.reports.workbook.settings import settings_columns
from sunbid.reports.workbook.sheet import MONEY, WorkbookSheet
from sunbid.site import Site
from sunbid.site.economics import BASE_SCENARIO, Economics
from sunbid.studies.economics import OwnersCase, economics_of
from sunbid.system.files import write_whole

_LINES = {
    "gain": message("Gain"),
    "upkeep": message("Upkeep"),
    "depreciation": message("Depreciation"),
    "interest": message("Interest"),
    "principal": message("Principal"),
    "tax": message("Tax"),
    "equity_cash": message("The owner's cash"),
}
_TITLE_ROWS = 2


def cashflow_table(cases: Sequence[OwnersCase]) -> pd.DataFrame:
    """The rows of `cashflows.csv`."""
    return pd.concat([case.cashflows for case in cases], ignore_index=True)


def write_investment(site: Site, cases: Sequence[OwnersCase], lang: Language, folder: Path) -> None:
    """Write `cashflows.csv` and `report.xlsx`."""
    write_table(folder / "cashflows.csv", cashflow_table(cases).round(4), site)
    content = BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"created": datetime(2000, 1, 1)})  # The clock would make each copy differ.
        _cash_sheet(WorkbookSheet(book, book.add_worksheet(lang.say("Cash flows"))), site, cases, lang)
        WorkbookSheet(book, book.add_worksheet(lang.say("Settings"))).table(settings_columns(site, lang))
    write_whole(folder / "report.xlsx", content.getvalue())


def investment_section(economics: Economics, cases: Sequence[OwnersCase], lang: Language) -> PageSection:
    header = [
        lang.say("Scenario"),
        f"{lang.say('NPV')}, {lang.currency}",
        lang.say("IRR"),
        lang.say("Lowest debt cover"),
    ]
    rows = [
        [
            _name(case, lang),
            lang.number(case.equity_npv, signed=True),
            lang.percent(or_nan(case.irr_pct)),
            lang.number(or_nan(case.min_dscr), 2),
        ]
        for case in cases
    ]
    caption = lang.say("Debt cover is a year's gain less upkeep and tax, over that year's payment on the loan.")
    blocks: list[Block] = [Sentence(_terms(economics, lang)), Table(lang.say("Returns"), header, rows, caption)]
    if short := [_name(case, lang) for case in cases if case.min_dscr is not None and case.min_dscr < 1]:
        text = lang.say("In some year the battery does not cover its loan. Scenarios: {names}.", names=", ".join(short))
        blocks.append(Warnings([text]))
    blocks.append(_yearly_table(cases[0], lang))
    return PageSection(lang.say("For the owner, after the loan and tax"), blocks)


def assumptions_on_cash(economics: Economics, lang: Language) -> list[str]:
    items = [
        lang.say(
            "Cash is discounted at {rate} a year. The battery is retired at {health} of its capacity.",
            rate=lang.percent(100 * economics.discount_rate),
            health=lang.percent(100 * economics.end_of_life_soh, 0),
        )
    ]
    if economics.horizon_years:
        items.append(lang.say("No cash is counted after year {year}.", year=economics.horizon_years))
    if economics.gain_trend_per_year:
        trend = lang.percent(100 * economics.gain_trend_per_year, signed=True)
        items.append(lang.say("The gain is assumed to change by {trend} each year.", trend=trend))
    return items


def _name(case: OwnersCase, lang: Language) -> str:
    return lang.say("Base case") if case.scenario == BASE_SCENARIO else case.scenario


def _terms(economics: Economics, lang: Language) -> str:
    loan = lang.say("Nothing is borrowed.")
    if economics.debt_share:
        share = lang.percent(100 * economics.debt_share, 0)
        rate = lang.percent(100 * economics.debt_rate)
        loan = lang.say("The loan is {share} of the price, at {rate} a year.", share=share, rate=rate)
    tax = lang.say("No tax is counted.")
    if economics.tax_rate:
        rate = lang.percent(100 * economics.tax_rate, 0)
        tax = lang.say("Profit is taxed at {rate}, after depreciation, interest and earlier losses.", rate=rate)
    return f"{loan} {tax}"


def _yearly_table(case: OwnersCase, lang: Language) -> Table:
    flows = case.cashflows
    scale = 1.0 if flows["equity_cash"].abs().max() < 1e5 else 1e3
    unit = lang.currency if scale == 1 else lang.say("thousand {currency}", currency=lang.currency)
    rows = [[str(year), *map(lang.number, flows.loc[year, list(_LINES)] / scale)] for year in flows["year"]]
    caption = lang.say(
        "In {unit}. Year 0 holds the purchase. Depreciation is no cash: it only lowers the tax.", unit=unit
    )
    header = [lang.say("Year"), *(lang.say(name) for name in _LINES.values())]
    return Table(lang.say("The base case, year by year"), header, rows, caption)


def _cash_sheet(sheet: WorkbookSheet, site: Site, cases: Sequence[OwnersCase], lang: Language) -> None:
    """One table for each scenario. The owner's cash and the returns are formulas, so that a reader can try changes."""
    bold = sheet.book.add_format({"bold": True})
    sheet.cells.set_landscape()
    sheet.cells.fit_to_pages(1, 0)
    sheet.cells.set_column(0, 0, 24)
    sheet.cells.set_column(1, len(_LINES), 17, sheet.book.add_format({"num_format": MONEY}))
    labels = [site.name, lang.currency, *([lang.say("Simulated data")] if site.simulated else [])]
    sheet.put(0, 0, " · ".join(labels), bold)
    sheet.put(1, 0, lang.say("Discount rate"))
    sheet.put(1, 1, economics_of(site).discount_rate, sheet.book.add_format({"num_format": "0.0%"}))
    sheet.header(_TITLE_ROWS, [lang.say("Year"), *(lang.say(name) for name in _LINES.values())])
    row = _TITLE_ROWS + 1
    for case in cases:
        sheet.put(row, 0, _name(case, lang), bold)
        row = _scenario_rows(sheet, row + 1, case, lang) + 1


def _scenario_rows(sheet: WorkbookSheet, first: int, case: OwnersCase, lang: Language) -> int:
    """Write the years from row `first` on, and then the returns. Return the next free row."""
    place = {line: column for column, line in enumerate(_LINES, 1)}
    cash = place["equity_cash"]
    for year, flows in enumerate(case.cashflows.to_dict("records")):
        row = first + year
        sheet.put(row, 0, year)
        for line, column in place.items():
            sheet.put(row, column, flows[line])
        if year:
            cells = [xl_rowcol_to_cell(row, place[line]) for line in ("gain", "upkeep", "interest", "principal", "tax")]
            sheet.cells.write_formula(row, cash, "=" + "-".join(cells), None, flows["equity_cash"])
    last = first + len(case.cashflows) - 1
    npv = f"={xl_rowcol_to_cell(first, cash)}+NPV($B$2,{xl_range(first + 1, cash, last, cash)})"
    sheet.put(last + 1, 0, lang.say("NPV"))
    sheet.cells.write_formula(last + 1, cash, npv, None, case.equity_npv)
    if case.irr_pct is not None:
        rate = case.irr_pct / 100
        irr = f"=IRR({xl_range(first, cash, last, cash)},{rate:.4f})"
        sheet.put(last + 2, 0, lang.say("IRR"))
        sheet.cells.write_formula(last + 2, cash, irr, sheet.book.add_format({"num_format": "0.0%"}), rate)
    if case.min_dscr is not None:
        sheet.put(last + 3, 0, lang.say("Lowest debt cover"))
        sheet.put(last + 3, cash, case.min_dscr)
    return last + 4
