"""`sunbid green`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sunbid.cli.hints import with_statement_hints
from sunbid.cli.options import STUDIES, FirstDay, Json, Lang, LastDay, SitePath, Workers, check_options
from sunbid.cli.statements import print_reconciliation
from sunbid.cli.terminal import print_json, print_notes, print_table, print_warnings
from sunbid.common.parsing import parse_day
from sunbid.system.progress_bar import progress_bar

if TYPE_CHECKING:
    from sunbid.site.hints import Hints
    from sunbid.studies.green_tariff import GreenTariffStudy

PANEL = STUDIES


@with_statement_hints
def command(
    site: SitePath,
    first: FirstDay,
    last: LastDay,
    invoice: Annotated[Path | None, typer.Option(metavar="FILE", help="The Buyer's invoice, to compare with.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder for invoice.csv and the page.")] = None,
    workers: Workers = None,
    lang: Lang = None,
    as_json: Json = False,
    hints: "Hints | None" = None,
) -> None:
    """Check the Guaranteed Buyer's invoice, and compare staying on the green tariff with leaving it."""
    from sunbid.services.green import green_result, study_green
    from sunbid.site import load_site

    check_options(lang, out)
    days = parse_day(first, "--from"), parse_day(last, "--to")
    with progress_bar() as progress:
        study, file_notes = study_green(load_site(site), *days, invoice, hints, workers, progress)
    summary = green_result(study, out, lang).summary
    print_warnings(file_notes)
    if as_json:
        print_json(summary)
    else:
        _print(study, summary["report"])


def _print(study: "GreenTariffStudy", page: str | None) -> None:
    site = study.site
    title = f"{site.name}, {study.first} to {study.last}"
    if site.simulated:
        title += ". SIMULATED DATA"
    rows = [
        [name, *(f"{amount:,.0f}" for amount in (net, study.leaving[name], study.leaving[name] - net))]
        for name, net in study.staying.items()
    ]
    print_table([f"Net, {site.currency}", "Staying", "Leaving", "Leaving adds"], rows, title)
    owed, charged = (f"{study.total(column):,.2f} {site.currency}" for column in ("revenue", "charge"))
    print(f"The Guaranteed Buyer owes {owed}, and charges {charged} for imbalances.")
    print_notes(study.notes)
    if study.reconciliation:
        print_reconciliation(study.reconciliation)
        print_notes(study.reconciliation.notes)
    if page:
        print(f"Report: {page}")
