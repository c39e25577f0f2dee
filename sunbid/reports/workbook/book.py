"""The workbook: a summary with charts, the days, the periods, the settings and the caveats."""

from collections.abc import Sequence
from datetime import datetime, time
from io import BytesIO
from typing import Any, NamedTuple

from xlsxwriter import Workbook

from sunbid.reports.kit import BLUE, MIST, NAVY, Page
from sunbid.reports.parts.accountant import DayCorrection
from sunbid.reports.parts.budget import BudgetReview
from sunbid.reports.parts.caveats import assumptions, warnings
from sunbid.reports.parts.data import ReportData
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


def workbook_content(page: Page, report: ReportData | None, month: MonthSheets | None = None) -> bytes:
    """The workbook of the report on `page`, which gives it its title. `report` is None if there are no days."""
    lang = page.lang
    content = BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        # The clock would make each copy differ.
        created = datetime.combine(report.days.index[-1], time()) if report else datetime(2000, 1, 1)
        book.set_properties({"created": created})

        def sheet(name: str) -> WorkbookSheet:
            cells = book.add_worksheet(name)
            cells.set_paper(_A4)
            cells.set_landscape()
            cells.fit_to_pages(1, 0)
            cells.set_footer("&L" + " · ".join([page.title, *page.all_labels]) + "&R&P / &N")
            return WorkbookSheet(book, cells)

        summary = sheet(lang.say("Summary"))
        _title(summary, page, report)
        if report:
            by_period = periods_columns(report, with_vat=month is not None)
            periods = Ranges(lang.say("Periods"), by_period, len(report.results.inputs))
            by_day = days_columns(report, periods)
            if month and month.account:
                account_sheet(sheet(lang.say("By counterparty")), report, month.account, periods)
            if month and month.budget:
                budget_sheet(sheet(lang.say("Budget")), page.site, lang, month.budget)
            sheet(lang.say("Days")).table(by_day)
            sheet(lang.say("Periods")).table(by_period)
        if report and report.settled_days:
            _summary(summary, report, Ranges(lang.say("Days"), by_day, len(report.days)), periods)
        else:
            summary.put(_HEADER_ROW, 0, lang.say("No day is settled yet, so there is no money to report."))
        if month and month.corrections:
            sheet(lang.say("Corrections")).table(corrections_columns(page.site, lang, month.corrections))
        sheet(lang.say("Settings")).table(settings_columns(page.site, lang))
        if report and (caveats := [*warnings(report), *assumptions(report, simulated_run=month is None)]):
            sheet(lang.say("Notes")).table([SheetColumn(lang.say("Missing or assumed"), caveats, width=120)])
    return content.getvalue()


def _title(sheet: WorkbookSheet, page: Page, report: ReportData | None) -> None:
    sheet.cells.hide_gridlines(2)
    sheet.cells.set_column(0, 0, 46)
    sheet.put(0, 0, page.site.name, sheet.book.add_format({"bold": True, "font_size": 15, "font_color": NAVY}))
    sheet.put(1, 0, f"{page.title} · {page.subtitle}")
    if labels := [*page.all_labels, *([report.mark] if report and report.mark else [])]:
        sheet.put(2, 0, " · ".join(labels), sheet.book.add_format({"bold": True, "font_color": "#674500"}))


def _summary(sheet: WorkbookSheet, report: ReportData, days: Ranges, periods: Ranges) -> None:
    lang = report.lang
    count = len(report.strategies)
    gain_row = _HEADER_ROW + 1 + GAIN_ROW
    sheet.header(_HEADER_ROW, [lang.say("Measure"), *map(lang.strategy, report.strategies)])
    sheet.cells.set_column(1, count, 19)
    for row, (name, number_format, values) in enumerate(summary_rows(report, days, periods), _HEADER_ROW + 1):
        look = {"bold": row <= gain_row, "bottom": 1, "bottom_color": MIST}
        style = sheet.book.add_format(look | {"num_format": number_format})
        sheet.put(row, 0, name, style)
        for column, value in enumerate(values, 1):
            sheet.put(row, column, value if isinstance(value, Formula) else value + 0.0, style)
    last_day = len(report.days)
    name = sheet.cells.name
    running = {
        "categories": [lang.say("Days"), 1, 0, last_day, 0],
        "values": [lang.say("Days"), 1, CUMULATIVE_COLUMN, last_day, CUMULATIVE_COLUMN],
        "line": {"color": NAVY, "width": 2},
    }
    chart = _chart(sheet, report, "line", lang.say("Running total of the gain"), running)
    chart.set_x_axis({"date_axis": True, "num_format": lang.say("dd/mm/yyyy"), "label_position": "low"})
    sheet.cells.insert_chart(row + 2, 0, chart)
    first_rival = 2 if BASELINE in report.strategies else 1
    if count > first_rival:
        gains = {
            "categories": [name, _HEADER_ROW, first_rival, _HEADER_ROW, count],
            "values": [name, gain_row, first_rival, gain_row, count],
            "fill": {"color": BLUE},
            "gap": 60,
        }
        sheet.cells.insert_chart(row + 2, 3, _chart(sheet, report, "column", report.gains_name, gains))


def _chart(sheet: WorkbookSheet, report: ReportData, kind: str, title: str, series: dict[str, Any]) -> Any:
    chart = sheet.book.add_chart({"type": kind})
    chart.add_series(series)
    chart.set_title({"name": title, "name_font": {"size": 12, "color": NAVY}})
    grid = {"visible": True, "line": {"color": MIST}}
    chart.set_y_axis({"name": report.lang.currency, "num_format": "#,##0", "major_gridlines": grid})
    chart.set_legend({"none": True})
    chart.set_size({"width": 590, "height": 320})
    return chart
