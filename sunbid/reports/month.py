"""The month's report."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

from sunbid.common.members import ALONE
from sunbid.reports.kit import Block, Language, Page, Sentence, write_page
from sunbid.reports.parts.accountant import DayCorrection, account_section, corrections_section
from sunbid.reports.parts.battery import measured_battery_table
from sunbid.reports.parts.budget import BudgetReview, SettledDay, budget_section, review_budget
from sunbid.reports.parts.data import ReportData
from sunbid.reports.parts.members import member_blocks
from sunbid.reports.parts.report import report_blocks
from sunbid.reports.workbook.book import MonthSheets, workbook_content
from sunbid.screening.measured_battery import MeasuredBattery
from sunbid.settlement.counterparties import MonthAccount, month_account
from sunbid.site import Site
from sunbid.studies.results import Results
from sunbid.system.files import write_whole


@dataclass(frozen=True)
class MonthBooks:
    """What a month's report is drawn from."""

    site: Site
    month: date
    """Its first day."""
    results: Results | None
    previous: Results | None
    """Those of the month before. None stands for a month with no days."""
    battery: MeasuredBattery | None = None
    settled_at: datetime | None = None
    """When a day of the month was last settled."""
    closed_at: datetime | None = None
    closed_by: str = ""
    corrections: Sequence[DayCorrection] = ()
    """To earlier months, which are closed."""
    year: Sequence[SettledDay] = ()
    """The year's days up to the month's end. They are needed only if the month has a budget."""
    member: str = ALONE
    """In a company's books, the member whose share is reported."""

    @cached_property
    def account(self) -> MonthAccount | None:
        """None if no day is settled. A member has none either, since only its company has counterparties."""
        if self.results is None or self.member != ALONE:
            return None
        periods = ReportData(self.results, Language.of(self.site)).periods()
        return None if periods.empty else month_account(self.site, periods)

    @cached_property
    def budget(self) -> BudgetReview | None:
        if self.results is None or self.member != ALONE:
            return None
        return review_budget(ReportData(self.results, Language.of(self.site)), self.year)


def write_month_report(books: MonthBooks, out: Path, lang: str | None = None) -> Path:
    """Writes out/YYYY-MM/report.html, which needs no other file, and returns it. Only a member gets no report.xlsx."""
    page = month_page(books, lang)
    folder = out / f"{books.month:%Y-%m}"
    links = [(page.lang.say("All days"), "../index.html")]
    if books.member == ALONE:
        write_whole(folder / "report.xlsx", month_workbook(books, lang))
        links.append(("Excel", "report.xlsx"))
    return write_page(folder / "report.html", replace(page, links=links))


def month_page(books: MonthBooks, code: str | None) -> Page:
    page = _empty_page(books, code)
    lang = page.lang
    report, before = (ReportData(days, lang) if days else None for days in (books.results, books.previous))
    nothing: list[Block] = [Sentence(lang.say("There is no record of any day in this month."), lead=True)]
    sections: list[Block] = []
    if books.budget:
        sections.append(budget_section(books.site, lang, books.budget))
    if books.account:
        sections.append(account_section(books.site, lang, books.account))
    if books.corrections:
        sections.append(corrections_section(books.site, lang, books.corrections))
    if books.member != ALONE:
        share = member_blocks(report, books.member) if report else []
        return replace(page, blocks=[*(share or nothing), *sections])
    if report is None:
        battery = [measured_battery_table(lang, books.battery)] if books.battery else []
        return replace(page, blocks=[*nothing, *sections, *battery])
    return replace(page, blocks=report_blocks(report, before, battery=books.battery, of_a_month=sections))


def month_workbook(books: MonthBooks, code: str | None) -> bytes:
    page = _empty_page(books, code)
    report = ReportData(books.results, page.lang) if books.results else None
    return workbook_content(page, report, month=MonthSheets(books.account, books.budget, books.corrections))


def as_settled(site: Site, lang: Language, moment: datetime) -> str:
    """Dates a month's sums, so that an export can be told from the books as they are now."""
    return lang.say("As last settled on {day} at {time}", **_local(site, lang, moment))


def as_closed(site: Site, lang: Language, moment: datetime, by: str) -> str:
    text = lang.say("Closed on {day} at {time}", **_local(site, lang, moment))
    return f"{text} ({by})" if by else text


def _local(site: Site, lang: Language, moment: datetime) -> dict[str, str]:
    local = moment.astimezone(ZoneInfo(site.timezone))
    return {"day": lang.day(local.date(), "d MMMM y"), "time": f"{local:%H:%M}"}


def _empty_page(books: MonthBooks, code: str | None) -> Page:
    """The report's heading, which the page and the workbook share."""
    site = books.site.member(books.member)
    lang = Language.of(site, code)
    parts = [lang.say("Monthly report")]
    if books.member != ALONE:
        parts.append(books.site.name)
    elif books.results:
        days = books.results.days["day"]
        parts.append(lang.span(days.min(), days.max(), year=False))
    if books.closed_at:
        parts.append(as_closed(site, lang, books.closed_at, books.closed_by))
    elif books.settled_at:
        parts.append(as_settled(site, lang, books.settled_at))
    return Page(site, lang, lang.month(books.month), " · ".join(parts), [])
