"""The backtest's report."""

from collections.abc import Sequence
from pathlib import Path

from sunbid.reports.kit import Block, Language, Page, write_page
from sunbid.reports.parts.account import Account
from sunbid.reports.parts.report import report_blocks
from sunbid.reports.workbook.book import write_workbook
from sunbid.studies.results import Results


def write_backtest_page(results: Results, folder: Path, lang: str | None = None) -> Path:
    """Writes report.html, which needs no other file."""
    account = Account(results, Language.of(results.site, lang))
    return write_page(folder / "report.html", _page(account, report_blocks(account, simulated_run=True)))


def write_backtest_workbook(results: Results, folder: Path, lang: str | None = None) -> Path:
    account = Account(results, Language.of(results.site, lang))
    return write_workbook(folder / "report.xlsx", _page(account, []), account, simulated_run=True)


def _page(account: Account, blocks: Sequence[Block]) -> Page:
    results, language = account.results, account.lang
    first, last = account.days.index[[0, -1]]
    subtitle = f"{language.span(first, last)} · {language.strategy(account.main)}"
    labels = [language.say("Prices known in advance")] if results.prices_known else []
    return Page(results.site, language, language.say("Backtest"), subtitle, blocks, labels=labels)
