"""The workbook: a summary with charts, the days, the periods, the settings and the caveats."""

from datetime import datetime, time
from io import BytesIO
from pathlib import Path
from typing import Any

from xlsxwriter import Workbook

from sunbid.reports.kit import BLUE, MIST, NAVY, Page
from sunbid.reports.parts.account import Account
from sunbid.reports.parts.caveats import assumptions, warnings
from sunbid.reports.workbook.settings import settings_columns
from sunbid.reports.workbook.sheet import SheetColumn, WorkbookSheet
from sunbid.reports.workbook.tables import CUMULATIVE_COLUMN, GAIN_ROW, days_columns, periods_columns, summary_rows
from sunbid.strategies.registry import BASELINE
from sunbid.system.files import write_whole

_HEADER_ROW = 3
_A4 = 9


def write_workbook(path: Path, page: Page, account: Account | None, simulated_run: bool = False) -> Path:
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
            days = sheet(lang.say("Days"))
            days.table(days_columns(account))
            sheet(lang.say("Periods")).table(periods_columns(account))
        if account and account.settled_days:
            _summary(summary, days, account)
        else:
            summary.put(_HEADER_ROW, 0, lang.say("No day is settled yet, so there is no money to report."))
        sheet(lang.say("Settings")).table(settings_columns(page.site, lang))
        if account and (caveats := [*warnings(account), *assumptions(account, simulated_run)]):
            sheet(lang.say("Notes")).table([SheetColumn(lang.say("Missing or assumed"), caveats, width=120)])
    return write_whole(path, content.getvalue())


def _title(sheet: WorkbookSheet, page: Page, account: Account | None) -> None:
    sheet.cells.hide_gridlines(2)
    sheet.cells.set_column(0, 0, 46)
    sheet.put(0, 0, page.site.name, sheet.book.add_format({"bold": True, "font_size": 15, "font_color": NAVY}))
    sheet.put(1, 0, f"{page.title} · {page.subtitle}")
    if labels := [*page.all_labels, *([account.mark] if account and account.mark else [])]:
        sheet.put(2, 0, " · ".join(labels), sheet.book.add_format({"bold": True, "font_color": "#674500"}))


def _summary(sheet: WorkbookSheet, days: WorkbookSheet, account: Account) -> None:
    lang = account.lang
    count = len(account.strategies)
    sheet.header(_HEADER_ROW, [lang.say("Measure"), *map(lang.strategy, account.strategies)])
    sheet.cells.set_column(1, count, 19)
    for row, (name, number_format, values) in enumerate(summary_rows(account), _HEADER_ROW + 1):
        look = {"bold": row <= _HEADER_ROW + 1 + GAIN_ROW, "bottom": 1, "bottom_color": MIST}
        style = sheet.book.add_format(look | {"num_format": number_format})
        for column, value in enumerate([name, *(value + 0.0 for value in values)]):
            sheet.put(row, column, value, style)
    gain_row = _HEADER_ROW + 1 + GAIN_ROW
    last_day = len(account.days)
    name = sheet.cells.name
    running = {
        "categories": [days.cells.name, 1, 0, last_day, 0],
        "values": [days.cells.name, 1, CUMULATIVE_COLUMN, last_day, CUMULATIVE_COLUMN],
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
