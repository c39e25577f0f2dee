"""The month's report."""

from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from sunbid.reports.kit import Block, Language, Page, Sentence, write_page
from sunbid.reports.parts.account import Account
from sunbid.reports.parts.battery import measured_battery_table
from sunbid.reports.parts.members import member_blocks
from sunbid.reports.parts.report import report_blocks
from sunbid.reports.workbook.book import write_workbook
from sunbid.screening.measured_battery import MeasuredBattery
from sunbid.site import Site
from sunbid.studies.results import Results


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


def write_month_report(books: MonthBooks, out: Path, lang: str | None = None) -> Path:
    """Writes out/YYYY-MM/report.html and report.xlsx, and returns the page."""
    page, account = month_page(books, Language.of(books.site, lang))
    folder = out / f"{books.month:%Y-%m}"
    write_workbook(folder / "report.xlsx", page, account)
    return write_page(folder / "report.html", page, shared=out)


def write_member_report(books: MonthBooks, key: str, out: Path, lang: str | None = None) -> Path:
    """Writes out/YYYY-MM/report.html for one member, from its company's books."""
    member = books.site.member(key)
    language = Language.of(member, lang)
    blocks = member_blocks(Account(books.results, language), key) if books.results else []
    blocks = blocks or [Sentence(language.say("There is no record of any day in this month."), lead=True)]
    subtitle = f"{language.say('Monthly report')} · {books.site.name}"
    page = Page(member, language, language.month(books.month), subtitle, blocks)
    return write_page(out / f"{books.month:%Y-%m}" / "report.html", page, shared=out)


def month_page(books: MonthBooks, lang: Language) -> tuple[Page, Account | None]:
    """The report, and the account behind it if the month has any day."""
    account, before = (Account(days, lang) if days else None for days in (books.results, books.previous))
    subtitle = lang.say("Monthly report")
    blocks = list[Block]()
    if account is None:
        blocks.append(Sentence(lang.say("There is no record of any day in this month."), lead=True))
        blocks += [measured_battery_table(lang, books.battery)] if books.battery else []
    else:
        subtitle += f" · {lang.span(account.days.index[0], account.days.index[-1], year=False)}"
        blocks += report_blocks(account, before, battery=books.battery)
    if books.settled_at:
        subtitle += f" · {as_settled(books.site, lang, books.settled_at)}"
    links = [(lang.say("All days"), "../index.html"), ("Excel", "report.xlsx")]
    return Page(books.site, lang, lang.month(books.month), subtitle, blocks, links=links), account


def as_settled(site: Site, lang: Language, moment: datetime) -> str:
    """Dates a month's sums, so that an export can be told from the books as they are now."""
    local = moment.astimezone(ZoneInfo(site.timezone))
    return lang.say("As last settled on {day} at {time}", day=lang.day(local.date(), "d MMMM y"), time=f"{local:%H:%M}")
