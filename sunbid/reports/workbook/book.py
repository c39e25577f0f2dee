"""The workbook: a summary with charts, the days, the periods, the settings and the caveats."""

from collections.abc import Sequence
from datetime import datetime, time
from io import BytesIO
from typing import Any, NamedTuple

from xlsxwriter import Workbook

from sunbid.reports.kit import BLUE, MIST, NAVY, Page
from sunbid.reports.parts.account import Account
from sunbid.reports.parts.accountant import DayCorrection
from sunbid.reports.parts.budget import BudgetReview
from sunbid.reports.parts.caveats import assumptions, warnings
from sunbid.reports.workbook.accountant import account_sheet, budget_sheet, corrections_columns
from sunbid.reports.workbook.settings import settings_columns
from sunbid.reports.workbook.sheet import Formula, Ranges, SheetColumn, WorkbookSheet
from sunbid.reports.workbook.tables import CUMULATIVE_COLUMN, GAIN_ROW, days_columns, periods_columns, summary_rows
from sunbid.settlement.counterparties import MonthAccount
from sunbid.strategies.registry import BASELINE

_HEADER_ROW = 3
_A4 = 9


class MonthSheets(NamedTuple):
    """What a month's workbook has, and a backtest's has not."""

    account: MonthAccount | None
    budget: BudgetReview | None
    corrections: Sequence[DayCorrection]


def workbook_content(page: Page, account: Account | None, month: MonthSheets | None = None) -> bytes:
    """The workbook of the report on `page`, which gives it its title. `account` is None if there are no days."""
    lang = page.lang
    content = BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        # The clock would make each copy differ.
        created = datetime.combine(account.days.index[-1], time()) if account else datetime(2000, 1, 1)
        book.set_properties({"created": created})

        def sheet(name: str) -> WorkbookSheet:
            cells = book.add_worksheet(name)
            cells.set_paper(_A4)
            cells.set_landscape()
            cells.fit_to_pages(1, 0)
            cells.set_footer("&L" + " · ".join([page.title, *page.all_labels]) + "&R&P / &N")
            return WorkbookSheet(book, cells)

        summary = sheet(lang.say("Summary"))
        _title(summary, page, account)
        if account:
            by_period = periods_columns(account, with_vat=month is not None)
            periods = Ranges(lang.say("Periods"), by_period, len(account.results.inputs))
            by_day = days_columns(account, periods)
            if month and month.account:
                account_sheet(sheet(lang.say("By counterparty")), account, month.account, periods)
            if month and month.budget:
                budget_sheet(sheet(lang.say("Budget")), page.site, lang, month.budget)
            sheet(lang.say("Days")).table(by_day)
            sheet(lang.say("Periods")).table(by_period)
        if account and account.settled_days:
            _summary(summary, account, Ranges(lang.say("Days"), by_day, len(account.days)), periods)
        else:
            summary.put(_HEADER_ROW, 0, lang.say("No day is settled yet, so there is no money to report."))
        if month and month.corrections:
            sheet(lang.say("Corrections")).table(corrections_columns(page.site, lang, month.corrections))
        sheet(lang.say("Settings")).table(settings_columns(page.site, lang))
        if account and (caveats := [*warnings(account), *assumptions(account, simulated_run=month is None)]):
            sheet(lang.say("Notes")).table([SheetColumn(lang.say("Missing or assumed"), caveats, width=120)])
    return content.getvalue()


def _title(sheet: WorkbookSheet, page: Page, account: Account | None) -> None:
    sheet.cells.hide_gridlines(2)
    sheet.cells.set_column(0, 0, 46)
    sheet.put(0, 0, page.site.name, sheet.book.add_format({"bold": True, "font_size": 15, "font_color": NAVY}))
    sheet.put(1, 0, f"{page.title} · {page.subtitle}")
    if labels := [*page.all_labels, *([account.mark] if account and account.mark else [])]:
        sheet.put(2, 0, " · ".join(labels), sheet.book.add_format({"bold": True, "font_color": "#674500"}))


def _summary(sheet: WorkbookSheet, account: Account, days: Ranges, periods: Ranges) -> None:
    lang = account.lang
    count = len(account.strategies)
    sheet.header(_HEADER_ROW, [lang.say("Measure"), *map(lang.strategy, account.strategies)])
    sheet.cells.set_column(1, count, 19)
    for row, (name, number_format, values) in enumerate(summary_rows(account, days, periods), _HEADER_ROW + 1):
        look = {"bold": row <= _HEADER_ROW + 1 + GAIN_ROW, "bottom": 1, "bottom_color": MIST}
        style = sheet.book.add_format(look | {"num_format": number_format})
        for column, value in enumerate(
            [name, *(value if isinstance(value, Formula) else value + 0.0 for value in values)]
        ):
            sheet.put(row, column, value, style)
    gain_row = _HEADER_ROW + 1 + GAIN_ROW
    last_day = len(account.days)
    name = sheet.cells.name
    running = {
        "categories": [lang.say("Days"), 1, 0, last_day, 0],
        "values": [lang.say("Days"), 1, CUMULATIVE_COLUMN, last_day, CUMULATIVE_COLUMN],
        "line": {"color": NAVY, "width": 2},
    }
    chart = _chart(sheet, account, "line", lang.say("Running total of the gain"), running)
    chart.set_x_axis({"date_axis": True, "num_format": lang.say("dd/mm/yyyy"), "label_position": "low"})
    sheet.cells.insert_chart(row + 2, 0, chart)
    first_rival = 2 if BASELINE in account.strategies else 1
    if count > first_rival:
        gains = {
            "categories": [name, _HEADER_ROW, first_rival, _HEADER_ROW, count],
            "values": [name, gain_row, first_rival, gain_row, count],
            "fill": {"color": BLUE},
            "gap": 60,
        }
        sheet.cells.insert_chart(row + 2, 3, _chart(sheet, account, "column", account.gains_name, gains))


def _chart(sheet: WorkbookSheet, account: Account, kind: str, title: str, series: dict[str, Any]) -> Any:
    chart = sheet.book.add_chart({"type": kind})
    chart.add_series(series)
    chart.set_title({"name": title, "name_font": {"size": 12, "color": NAVY}})
    grid = {"visible": True, "line": {"color": MIST}}
    chart.set_y_axis({"name": account.lang.currency, "num_format": "#,##0", "major_gridlines": grid})
    chart.set_legend({"none": True})
    chart.set_size({"width": 590, "height": 320})
    return chart
