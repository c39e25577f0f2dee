"""Setting a counterparty's statement beside a month's books. Nothing is written to them."""

from dataclasses import replace
from datetime import date
from pathlib import Path

import pandas as pd

from sunbid.common.errors import MissingDataError, SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import month_end, span_periods
from sunbid.reports.csv_text import write_table
from sunbid.reports.kit import Language, Page, write_page
from sunbid.reports.parts.data import ReportData
from sunbid.reports.reconciliation import STATEMENT_LINES, reconciliation_blocks
from sunbid.services.books.closed_months import corrections_since
from sunbid.services.books.open_days import unsettled_changes_warning
from sunbid.services.data.statement_file import read_statement
from sunbid.services.month import settled_results
from sunbid.settlement.counterparties import month_totals, with_totals
from sunbid.settlement.reconciliation import Reconciliation, reconcile
from sunbid.site import Site
from sunbid.site.hints import Hints
from sunbid.store.database import peek_store
from sunbid.store.settlements import latest_settlements


def reconcile_month(site: Site, month: date, name: str, content: bytes, hints: Hints) -> Reconciliation:
    """Compare the file with the month's days as they were last settled, and so with any corrections since a closing."""
    if site.company and not site.green_tariff:
        note = Note("A member has no counterparties of its own: its company has.")
        raise SettingsError(note, file=site.path, shell_advice=f"Name the company's folder, {site.company.parent}.")
    last = month_end(month)
    with peek_store(site) as store:
        heads = [head for head in latest_settlements(store, month, last).values() if head.net is not None]
        results = settled_results(store, site, heads)
        notes = list(unsettled_changes_warning(store, site, month, last))
    if corrections_since(site, month):
        notes.append(Note("The month is closed. Our figures include the corrections that have come since."))
    if results is None:
        note = Note("No day of {month} is settled, so there is nothing to compare.", {"month": f"{month:%Y-%m}"})
        raise MissingDataError(note, file=site.folder, shell_advice="`sunbid settle` settles what is due.")
    if count := last.day - sum(head.stage == "final" for head in heads):
        notes.append(Note("Days of the month that are missing or not final in our books: {count}.", {"count": count}))
    ours = with_totals(site, ReportData(results, Language.of(site)).periods())
    statement = read_statement(site, name, content, hints, [line for line in STATEMENT_LINES if line in ours])
    if statement.totals:
        ours = month_totals(site, ours)
    result = reconcile(site, ours, span_periods(month, last, site.timezone, results.period_minutes), statement)
    return replace(result, notes=(*notes, *result.notes))


def write_reconciliation(site: Site, month: date, result: Reconciliation, folder: Path, code: str | None) -> Path:
    """Write `reconciliation.html` and every period that differs in `differences.csv`. Return the page's path."""
    lang = Language.of(site, code)
    columns = ["start", "name", "ours", "theirs", "difference", "cause"]
    table = pd.DataFrame(map(vars, result.periods), columns=columns)
    write_table(folder / "differences.csv", table, site)
    subtitle = f"{lang.month(month)} · {result.statement}"
    page = Page(site, lang, lang.say("Reconciliation"), subtitle, reconciliation_blocks(lang, result))
    return write_page(folder / "reconciliation.html", page)
