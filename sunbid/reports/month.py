"""The month's report."""

from datetime import date
from pathlib import Path

from sunbid.reports.kit import Block, Language, Page, Sentence, write_page
from sunbid.reports.parts.account import Account
from sunbid.reports.parts.battery import measured_battery_table
from sunbid.reports.parts.report import report_blocks
from sunbid.reports.workbook.book import write_workbook
from sunbid.screening.measured_battery import MeasuredBattery
from sunbid.site import Site
from sunbid.studies.results import Results


def write_month_report(
    site: Site,
    month: date,
    results: Results | None,
    previous: Results | None,
    out: Path,
    lang: str | None = None,
    battery: MeasuredBattery | None = None,
) -> Path:
    """Writes out/YYYY-MM/report.html and report.xlsx, and returns the page. None stands for a month with no days."""
    language = Language.of(site, lang)
    folder = out / f"{month:%Y-%m}"
    account, before = (Account(days, language) if days else None for days in (results, previous))
    subtitle = language.say("Monthly report")
    blocks = list[Block]()
    if account is None:
        blocks.append(Sentence(language.say("There is no record of any day in this month."), lead=True))
        blocks += [measured_battery_table(language, battery)] if battery else []
    else:
        subtitle += f" · {language.span(account.days.index[0], account.days.index[-1], year=False)}"
        blocks += report_blocks(account, before, battery=battery)
    links = [(language.say("All days"), "../index.html"), ("Excel", "report.xlsx")]
    page = Page(site, language, language.month(month), subtitle, blocks, links=links)
    write_workbook(folder / "report.xlsx", page, account)
    return write_page(folder / "report.html", page, shared=out)
