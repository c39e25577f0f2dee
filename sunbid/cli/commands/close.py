"""`sunbid close` and `sunbid reopen`."""

from typing import TYPE_CHECKING, Annotated

import typer

from sunbid.cli.daily_text import print_result, user_name
from sunbid.cli.options import FILES, By, Json, Lang, Month, Now, PagesFolder, SitePath, check_options
from sunbid.cli.statements import money_cells, print_corrections
from sunbid.cli.terminal import print_table
from sunbid.common.parsing import parse_moment, parse_month
from sunbid.system.progress_bar import progress_bar

if TYPE_CHECKING:
    from sunbid.services.closing import ClosedMonth

PANEL = FILES


def close(
    site_path: SitePath,
    month: Month,
    by: By = None,
    out: PagesFolder = None,
    now: Now = None,
    lang: Lang = None,
    as_json: Json = False,
) -> None:
    """Freeze a month with its report. Run it again to see the corrections that have come since."""
    from sunbid.services.closing import close_month
    from sunbid.site import load_site

    check_options(lang, out)
    first = parse_month(month, "--month")
    site = load_site(site_path)
    moment = parse_moment(now, "--now", site.timezone)
    with progress_bar() as progress:
        closed = close_month(site, moment, first, by or user_name(), out, lang, progress)
    print_result(site, closed, as_json, lambda: _print(closed))


def reopen(
    site_path: SitePath,
    month: Month,
    reason: Annotated[str, typer.Option("--reason", metavar="TEXT", help="Why, for the record.")],
    by: By = None,
    out: PagesFolder = None,
    now: Now = None,
    as_json: Json = False,
) -> None:
    """Reopen a closed month, so that it takes in its corrections."""
    from sunbid.services.closing import reopen_month
    from sunbid.site import load_site

    first = parse_month(month, "--month")
    site = load_site(site_path)
    moment = parse_moment(now, "--now", site.timezone)
    reopening = reopen_month(site, moment, first, by or user_name(), reason, out)
    print_result(site, reopening, as_json, lambda: print(f"{month} is open again, and its report is written anew."))


COMMANDS = {"close": close, "reopen": reopen}


def _print(closed: "ClosedMonth") -> None:
    for reopening in closed.reopenings:
        print(f"Reopened by {reopening.by} at {reopening.at}: {reopening.reason}")
    print(f"{closed.month} was closed by {closed.closed_by} at {closed.closed_at}.")
    if account := closed.account:
        rows = [[one.name, *money_cells(one.amount, one.vat, one.with_vat)] for one in account.counterparties]
        rows.append(["cash", *money_cells(account.cash, account.vat, account.cash_with_vat)])
        rows += [[name, *money_cells(getattr(account, name))] for name in ("wear", "rounding", "net")]
        print_table([closed.currency, "Without VAT", "VAT", "With VAT"], rows)
    print_corrections(closed.carried)
    print_corrections(closed.corrections, "Corrections since:")
    print(f"Report: {closed.page}")
