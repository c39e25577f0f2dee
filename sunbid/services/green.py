"""The study of the green tariff, as the command and the Python API run it."""

from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from sunbid.common.notes import Note, to_plain
from sunbid.common.periods import span_periods
from sunbid.common.progress import Progress
from sunbid.inputs.read import content_of
from sunbid.reports.studies.green_tariff import write_green_tariff
from sunbid.services.data.history import load_history
from sunbid.services.data.statement_file import read_statement, statement_hints
from sunbid.settlement.reconciliation import reconcile
from sunbid.site import Site
from sunbid.site.company import require_single
from sunbid.site.hints import Hints
from sunbid.store.outages import site_on_record
from sunbid.studies.backtest import Request, checked_days
from sunbid.studies.day_forecasts import forecast_days
from sunbid.studies.green_tariff import GreenTariffStudy, check_span, study_green_tariff
from sunbid.studies.pool import ProcessPool

_IN_THE_LEDGER = {
    "revenue": "green_tariff_revenue",
    "charge": "green_tariff_charge",
    "delivered_mwh": "export_mwh",
    "deviation_mwh": "deviation_mwh",
}
"""The steps of our invoice that the Buyer's is compared on. It may call them by either name."""


@dataclass(frozen=True)
class Green:
    """What `green` found."""

    summary: dict[str, Any]
    """What the command prints with `--json`."""
    invoice: pd.DataFrame
    """The rows of `invoice.csv`."""


def study_green(
    site: Site,
    first: date,
    last: date,
    invoice: Path | None,
    hints: Hints | None,
    workers: int | None,
    progress: Progress,
) -> tuple[GreenTariffStudy, tuple[Note, ...]]:
    """The study, beside the Buyer's `invoice` if that is given, and the notes on the site's files."""
    site = site_on_record(require_single(site, "A study of the green tariff"))
    check_span(site, first, last)
    statement = None
    if invoice:
        hints = hints or statement_hints(site, invoice)
        statement = read_statement(
            site, invoice.name, content_of(invoice), hints, _IN_THE_LEDGER.values(), _IN_THE_LEDGER
        )
    history, file_notes = load_history(site)
    days = checked_days(site, history, Request(first, last))
    with ProcessPool(workers, progress) as pool:
        study = study_green_tariff(site, history, forecast_days(site, history, days, pool), progress)
    if statement:
        starts = pd.DatetimeIndex(pd.to_datetime(study.invoice["start"], utc=True))
        ours = study.invoice.rename(columns=_IN_THE_LEDGER).set_axis(starts)
        span = span_periods(first, last, site.timezone, history.period_minutes)
        study = replace(study, reconciliation=reconcile(site, ours, span, statement))
    return study, file_notes


def green_result(study: GreenTariffStudy, out: Path | None, lang: str | None) -> Green:
    """Sum up the study, and write its files if there is a folder for them."""
    site = study.site
    compared = study.reconciliation
    summary = {
        **(to_plain(compared) if compared else {}),
        "site": site.name,
        "simulated": site.simulated,
        "currency": site.currency,
        "from": str(study.first),
        "to": str(study.last),
        "days_settled": study.days_settled,
        "invoice": {column: round(study.total(column), 4) for column in ("delivered_mwh", "revenue", "charge")},
        "staying": {name: round(net, 4) for name, net in study.staying.items()},
        "leaving": {name: round(net, 4) for name, net in study.leaving.items()},
        "notes": [str(note) for note in (*study.notes, *(compared.notes if compared else ()))],
        "report": str(write_green_tariff(study, out, lang)) if out else None,
    }
    return Green(summary, study.invoice)
