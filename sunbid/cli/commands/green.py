"""`sunbid green`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sunbid.cli.options import STUDIES, FirstDay, Json, Lang, LastDay, SitePath, Workers, check_options
from sunbid.cli.terminal import print_json, print_notes, print_table, print_warnings
from sunbid.common.parsing import parse_day
from sunbid.system.progress_bar import progress_bar

if TYPE_CHECKING:
    from sunbid.studies.green_tariff import GreenTariffStudy

PANEL = STUDIES


def command(
    site: SitePath,
    first: FirstDay,
    last: LastDay,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder for invoice.csv and the page.")] = None,
    workers: Workers = None,
    lang: Lang = None,
    as_json: Json = False,
) -> None:
    """Check the Guaranteed Buyer's invoice, and compare staying on the green tariff with leaving it."""
    from sunbid.services.data.history import load_history
    from sunbid.site import load_site
    from sunbid.site.company import require_single
    from sunbid.store.outages import site_on_record
    from sunbid.studies.backtest import Request, checked_days
    from sunbid.studies.day_forecasts import forecast_days
    from sunbid.studies.green_tariff import check_span, study_green_tariff
    from sunbid.studies.pool import ProcessPool

    check_options(lang, out)
    settings = site_on_record(require_single(load_site(site), "A study of the green tariff"))
    request = Request(parse_day(first, "--from"), parse_day(last, "--to"))
    check_span(settings, request.first, request.last)
    history, file_notes = load_history(settings)
    days = checked_days(settings, history, request)
    with progress_bar() as progress, ProcessPool(workers, progress) as pool:
        study = study_green_tariff(settings, history, forecast_days(settings, history, days, pool), progress)
    page = None
    if out:
        from sunbid.reports.studies.green_tariff import write_green_tariff

        page = write_green_tariff(study, out, lang)
    print_warnings(file_notes)
    if as_json:
        _print_json(study, page)
    else:
        _print(study, page)


def _print_json(study: "GreenTariffStudy", page: Path | None) -> None:
    site = study.site
    print_json(
        {
            "site": site.name,
            "simulated": site.simulated,
            "currency": site.currency,
            "from": study.first,
            "to": study.last,
            "days_settled": study.days_settled,
            "invoice": {column: round(study.total(column), 4) for column in ("delivered_mwh", "revenue", "charge")},
            "staying": {name: round(net, 4) for name, net in study.staying.items()},
            "leaving": {name: round(net, 4) for name, net in study.leaving.items()},
            "notes": [str(note) for note in study.notes],
            "report": page,
        }
    )


def _print(study: "GreenTariffStudy", page: Path | None) -> None:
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
    if page:
        print(f"Report: {page}")
