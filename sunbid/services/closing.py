"""Closing a month, so that its figures never change, and reopening it."""

from dataclasses import asdict, dataclass
from datetime import date, datetime
from pathlib import Path

from sunbid.common.errors import MissingDataError, SettingsError
from sunbid.common.members import ALONE
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, month_end
from sunbid.common.progress import Progress, silent
from sunbid.reports.parts.accountant import DayCorrection
from sunbid.services.bidding.pages import with_euro_rate
from sunbid.services.books.closed_months import closed_months, corrections_since
from sunbid.services.books.snapshot import CLOSING_KEYS, snapshot_of
from sunbid.services.ingest import import_inbox
from sunbid.services.month import battery_in_month, report_month
from sunbid.services.running import midnight, shown, site_lock, stamp
from sunbid.services.settle import settle_due
from sunbid.settlement.counterparties import MonthAccount
from sunbid.site import Site
from sunbid.store.closings import Closing, add_closing, add_reopening, stored_closings
from sunbid.store.database import Store, last_row, open_store, peek_store, transaction
from sunbid.store.encoding import moment_at
from sunbid.store.facts import Withdrawal
from sunbid.store.settlements import latest_settlements


@dataclass(frozen=True)
class Reopening:
    at: str
    by: str
    reason: str


@dataclass(frozen=True)
class ClosedMonth:
    """A month as it was closed. A consumer's `net` is its bill with the sign turned."""

    month: str
    currency: str
    stage: str
    """As in the month's report."""
    net: float | None
    gain: float | None
    account: MonthAccount | None
    closed_at: str | None
    closed_by: str | None
    corrections: tuple[DayCorrection, ...]
    """All that has changed since."""
    carried: tuple[DayCorrection, ...]
    """The corrections to earlier months that were frozen with this one. They are no part of `net`."""
    reopenings: tuple[Reopening, ...]
    page: str
    notes: tuple[Note, ...]


def close_month(
    site: Site,
    now: datetime,
    month: date,
    by: str,
    out: Path | None = None,
    lang: str | None = None,
    progress: Progress = silent,
) -> ClosedMonth:
    """Read the inbox, settle what is due, freeze the month unless it is closed already, and write its report."""
    _check_closable(site, now, month)
    with site_lock(site):
        inbox = import_inbox(site, now, progress=progress).notes
        settle_due(site, now, progress=progress)
        freeze_month(site, now, month, by)
    report = report_month(site, month, out or site.folder / "out", lang)
    return ClosedMonth(
        month=report.month,
        currency=report.currency,
        stage=report.stage,
        net=report.net,
        gain=report.gain,
        account=report.account,
        closed_at=report.closed_at,
        closed_by=report.closed_by,
        corrections=corrections_since(site, month),
        carried=report.corrections,
        reopenings=reopenings(site, month),
        page=report.page,
        notes=inbox + report.notes,
    )


def freeze_month(site: Site, now: datetime, month: date, by: str) -> None:
    """Close the month on its days as they were last settled. A month that is closed stays as it is."""
    _check_closable(site, now, month)
    with site_lock(site), open_store(site) as store, transaction(store):
        if month not in closed_months(store, site):
            add_closing(store, _closing(store, site, now, month, by))


def reopen_month(site: Site, now: datetime, month: date, by: str, reason: str, out: Path | None = None) -> Reopening:
    """Let the month follow its days again, with all their corrections. Its closing stays on the record."""
    _refuse_a_member(site)
    if not reason.strip():
        raise SettingsError(Note("Give a reason for reopening the month."), field="reason")
    reopening = Withdrawal(stamp(now), by, reason.strip())
    with site_lock(site), open_store(site) as store, transaction(store):
        add_reopening(store, _to_reopen(store, site, month), reopening)
    report_month(site, month, out or site.folder / "out")
    return _shown(site, reopening)


def reopenings(site: Site, month: date) -> tuple[Reopening, ...]:
    with peek_store(site) as store:
        closings = stored_closings(store)
    return tuple(_shown(site, one.reopened) for one in closings if one.month == month and one.reopened)


def _check_closable(site: Site, now: datetime, month: date) -> None:
    _refuse_a_member(site)
    if now < midnight(site, month_end(month) + DAY):
        raise MissingDataError(Note("{month} cannot be closed before it is over.", {"month": f"{month:%Y-%m}"}))


def _refuse_a_member(site: Site) -> None:
    if site.company:
        note = Note("A member's months are closed with those of its company.")
        raise SettingsError(note, file=site.path, shell_advice=f"Name the company's folder, {site.company.parent}.")


def _closing(store: Store, site: Site, now: datetime, month: date, by: str) -> Closing:
    last = month_end(month)
    if all(head.net is None for head in latest_settlements(store, month, last).values()):
        note = Note("No day of {month} is settled, so there is nothing to close.", {"month": f"{month:%Y-%m}"})
        raise MissingDataError(note, file=site.folder)
    battery = battery_in_month(store, site, month)
    return Closing(
        month=month,
        closed_at=stamp(now),
        closed_by=by,
        last_settlements=_last_rows(store, site, "settlements"),
        last_inputs=_last_rows(store, site, "inputs"),
        settings=snapshot_of(with_euro_rate(store, site, last), CLOSING_KEYS),
        battery=asdict(battery) if battery else None,
    )


def _last_rows(store: Store, site: Site, table: str) -> dict[str, int]:
    rows = {ALONE: last_row(store, table)}
    for key, member in site.members.items():
        with peek_store(member) as own:
            rows[key] = last_row(own, table)
    return rows


def _to_reopen(store: Store, site: Site, month: date) -> Closing:
    """Months are reopened from the last one back, since the next may have booked this one's corrections."""
    closings = closed_months(store, site)
    following = month_end(month) + DAY
    names: dict[str, str | int | float] = {"month": f"{month:%Y-%m}"}
    if month not in closings:
        raise SettingsError(Note("{month} is not closed.", names))
    if following in closings:
        note = Note(
            "Reopen {next} first. It is closed too, and its report carries the corrections to {month}.",
            names | {"next": f"{following:%Y-%m}"},
        )
        raise SettingsError(note)
    return closings[month]


def _shown(site: Site, reopening: Withdrawal) -> Reopening:
    return Reopening(shown(site, moment_at(reopening.at)), reopening.by, reopening.reason)
