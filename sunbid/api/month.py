"""The books from a program: as tables, and a month's report, closing and reconciliation."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import date, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from sunbid.api.arguments import (
    as_day,
    as_json,
    as_moment,
    as_month,
    check_workers,
    checked_folder,
    in_local_time,
    loaded_site,
)
from sunbid.common.errors import MissingDataError
from sunbid.common.notes import to_plain
from sunbid.common.periods import months_of
from sunbid.inputs.read import content_of
from sunbid.reports.kit import Language
from sunbid.reports.parts.accountant import DayCorrection
from sunbid.reports.parts.data import ReportData
from sunbid.services.books.closed_months import corrections_since
from sunbid.services.closing import close_month, reopen_month
from sunbid.services.data.statement_file import checked_hints, statement_hints
from sunbid.services.green import Green, green_result, study_green
from sunbid.services.month import books_between, bring_up_to_date, report_month
from sunbid.services.reconcile import reconcile_month
from sunbid.site import Site
from sunbid.system.progress_bar import progress_bar

_READINGS = ("pv_mwh", "load_mwh", "dam_price", "idm_price", "surplus_price", "deficit_price")


@dataclass(frozen=True)
class Books:
    """What a live site's days earned. A closed month is as it was closed, and money is NaN on an unsettled day."""

    periods: pd.DataFrame
    """The columns of a backtest's `periods.csv`, with the readings and prices that they were settled on."""
    days: pd.DataFrame
    """The columns of `days.csv`, and `gain`."""
    members: pd.DataFrame
    """Of a company, the columns of `members.csv`. A single site has none."""
    corrections: pd.DataFrame
    """How the days of closed months have changed since: `day`, `cause`, `before`, `after` and `difference`."""


def books(site: Site | str | Path, first: date | str | None = None, last: date | str | None = None) -> Books:
    """The days from `first` to `last` as their months' reports have them. Unset: all. It changes nothing.

    Raises:
        SunbidError: None of those days is in the books.
    """
    settings = loaded_site(site)
    span = date.min if first is None else as_day(first, "first"), date.max if last is None else as_day(last, "last")
    if (results := books_between(settings, *span)) is None:
        raise MissingDataError(f"{settings.folder}: the books have none of those days. `settle` settles what is due.")
    data = ReportData(results, Language.of(settings))
    days = data.days.reset_index()
    periods = results.periods.join(results.inputs[list(_READINGS)], on="start")

    def own(table: pd.DataFrame) -> pd.DataFrame:
        return table[table["strategy"] == data.main].drop(columns="strategy").reset_index(drop=True)

    since = [one for month in months_of(days["day"]) for one in corrections_since(settings, month)]
    corrections = pd.DataFrame(map(to_plain, since), columns=[field.name for field in fields(DayCorrection)])
    corrections["day"] = corrections["day"].map(date.fromisoformat)
    return Books(
        periods=own(in_local_time(periods, settings)),
        days=own(days),
        members=results.members if results.members.empty else own(in_local_time(results.members, settings)),
        corrections=corrections[corrections["day"].isin(days["day"])].reset_index(drop=True),
    )


def report(
    site: Site | str | Path,
    month: date | str,
    *,
    now: datetime | str | None = None,
    out: str | Path | None = None,
    lang: str | None = None,
) -> dict[str, Any]:
    """Settles what is due and writes a month's report, as `sunbid report` does. Returns what that prints with `--json`.

    Args:
        site: A site folder, or what `load_site` gave.
        month: Such as `2025-03`, or any of its days.
        now: A time in place of the clock, for replays. Without an offset it is the site's.
        out: The pages' folder. Unset: the site's `out`.
        lang: The report's language. Unset: the site's.
    """
    settings = loaded_site(site)
    first = as_month(month)
    folder = checked_folder(settings, out, lang) or settings.folder / "out"
    with progress_bar() as progress:
        notes = bring_up_to_date(settings, as_moment(settings, now), first, progress)
    result = report_month(settings, first, folder, lang)
    return as_json(settings, replace(result, notes=notes + result.notes))


def close(
    site: Site | str | Path, month: date | str, *, by: str = "", now: datetime | str | None = None
) -> dict[str, Any]:
    """Settles what is due and freezes a month, as `sunbid close` does. Returns what that prints with `--json`.

    Called again, it gives the same `net`, and under `corrections` what has changed since. `by` goes on the record.
    """
    settings = loaded_site(site)
    with progress_bar() as progress:
        closed = close_month(settings, as_moment(settings, now), as_month(month), by, progress=progress)
    return as_json(settings, closed)


def reopen(
    site: Site | str | Path, month: date | str, reason: str, *, by: str = "", now: datetime | str | None = None
) -> dict[str, Any]:
    """Reopens a closed month, as `sunbid reopen` does. `reason` and `by` go on the record."""
    settings = loaded_site(site)
    return as_json(settings, reopen_month(settings, as_moment(settings, now), as_month(month), by, reason))


def reconcile(
    site: Site | str | Path, statement: str | Path, month: date | str, *, hints: Mapping[str, object] | None = None
) -> dict[str, Any]:
    """Sets a counterparty's statement beside a month's books, as `sunbid reconcile` does. It changes nothing.

    Args:
        site: A site folder, or what `load_site` gave.
        statement: The file.
        month: Such as `2025-03`, or any of its days.
        hints: The keys of a `[[files]]` table, such as `{"decimal": "comma"}`.

    Returns:
        What the command prints with `--json`. `pandas.DataFrame(result["lines"])` is the comparison.
    """
    settings = loaded_site(site)
    file = Path(statement)
    how = checked_hints(hints) if hints else statement_hints(settings, file)
    return as_json(settings, reconcile_month(settings, as_month(month), file.name, content_of(file), how))


def green(
    site: Site | str | Path,
    first: date | str,
    last: date | str,
    *,
    invoice: str | Path | None = None,
    hints: Mapping[str, object] | None = None,
    out: str | Path | None = None,
    lang: str | None = None,
    workers: int | None = None,
) -> Green:
    """Works out the Guaranteed Buyer's invoice, and what leaving the tariff would bring, as `sunbid green` does.

    Args:
        site: A site folder, or what `load_site` gave.
        first: The first delivery day.
        last: The last one, which is included.
        invoice: The Buyer's own, to compare with.
        hints: How to read that file, as for `reconcile`.
        out: A folder for the table and the report. Unset: nothing is written.
        lang: The report's language. Unset: the site's.
        workers: Processes to use. Unset: one for each core. The results do not depend on it.
    """
    settings = loaded_site(site)
    check_workers(workers)
    folder = checked_folder(settings, out, lang)
    days = as_day(first, "first"), as_day(last, "last")
    file = None if invoice is None else Path(invoice)
    with progress_bar() as progress:
        study, _ = study_green(settings, *days, file, checked_hints(hints) if hints else None, workers, progress)
    return green_result(study, folder, lang)
