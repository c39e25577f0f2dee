"""A month's report, from the days as they were last settled, or as they stood when the month was closed."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path

from pydantic import TypeAdapter

from sunbid.common.errors import StoreError
from sunbid.common.members import ALONE, unbroken_runs
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, month_before, month_end, months_of
from sunbid.common.progress import Progress
from sunbid.engine.settle import Settled
from sunbid.reports.index import write_index
from sunbid.reports.month import MonthBooks, write_month_report
from sunbid.reports.parts.accountant import DayCorrection
from sunbid.reports.parts.budget import BudgetReview, SettledDay
from sunbid.screening.measured_battery import MeasuredBattery, doubt_battery, measure_battery
from sunbid.screening.wiring import BATTERY_READINGS
from sunbid.services.bidding.pages import with_euro_rate
from sunbid.services.books.closed_months import closed_months, corrections_carried, corrections_since, last_counted
from sunbid.services.books.settled_record import load_settled
from sunbid.services.books.snapshot import CLOSING_KEYS, with_snapshot
from sunbid.services.data.history import stored_history
from sunbid.services.data.sources import market_period
from sunbid.services.ingest import import_inbox
from sunbid.services.running import midnights, shown
from sunbid.services.settle import DayMoney, day_money, settle_due
from sunbid.settlement.counterparties import MonthAccount, cents
from sunbid.site import Site
from sunbid.site.company import require_party
from sunbid.site.load import load_site, member_key
from sunbid.store.closings import Closing
from sunbid.store.database import NewerStoreError, Store, peek_store, store_path
from sunbid.store.encoding import moment_at, number
from sunbid.store.plans import settings_content
from sunbid.store.settlements import SettlementHead, day_nets, day_outputs, latest_settlements
from sunbid.strategies.registry import BASELINE, DAILY_CHOICE
from sunbid.studies.results import Results, collect


@dataclass(frozen=True)
class MonthReport:
    month: str
    page: str
    currency: str
    stage: str
    """`final` if every day of the month is final; `partial` if the settled days are final but others are missing."""
    days_in_month: int
    days_planned: int
    days_settled: int
    net: float | None
    gain: float | None
    days: tuple[DayMoney, ...]
    battery: MeasuredBattery | None
    """None where the month has too few readings of it."""
    settled_at: str | None
    """When a day of the month was last settled."""
    closed_at: str | None
    closed_by: str | None
    account: MonthAccount | None
    budget: BudgetReview | None
    corrections: tuple[DayCorrection, ...]
    """To earlier months, which are closed. They are no part of `net`."""
    notes: tuple[Note, ...]


def report_month(site: Site, month: date, out: Path, lang: str | None = None) -> MonthReport:
    """Writes the page for the month that begins on that day. The store is only read."""
    books, days, notes = month_books(site, month)
    page = write_month_report(books, out, lang or site.report.language)
    write_index(site, out, lang)
    counted = [day for day in days if day.net is not None]
    if not counted:
        stage = "unsettled"
    elif any(day.stage != "final" for day in days):
        stage = "provisional"
    else:
        stage = "final" if len(counted) == month_end(month).day else "partial"
    return MonthReport(
        month=f"{month:%Y-%m}",
        page=str(page),
        currency=site.currency,
        stage=stage,
        days_in_month=month_end(month).day,
        days_planned=sum(day.planned for day in days),
        days_settled=len(counted),
        net=round(sum(day.net or 0 for day in counted), 2) if counted else None,
        gain=round(sum(day.gain or 0 for day in counted), 2) if counted else None,
        days=days,
        battery=books.battery,
        settled_at=shown(site, books.settled_at) if books.settled_at else None,
        closed_at=shown(site, books.closed_at) if books.closed_at else None,
        closed_by=books.closed_by if books.closed_at else None,
        account=books.account,
        budget=books.budget,
        corrections=tuple(books.corrections),
        notes=notes + changed_since_closing(site, month),
    )


def bring_up_to_date(site: Site, now: datetime, month: date, progress: Progress) -> tuple[Note, ...]:
    """Read the inbox and settle what is due, ahead of a report. A store that cannot be written only gives a warning."""
    party, _ = books_of(site, month)
    if not store_path(party).exists():
        return ()
    try:
        notes = import_inbox(party, now, progress=progress).notes
        settle_due(party, now, progress=progress)
    except NewerStoreError:
        raise
    except StoreError as error:
        return (Note("{cause} The report shows the days as they were last settled.", {"cause": str(error)}),)
    return notes


def books_between(site: Site, first: date, last: date) -> Results | None:
    """The days as their months' reports have them. None if there are none."""
    require_party(site)
    days = []
    with peek_store(site) as store:
        closings = closed_months(store, site)
        for month in months_of(latest_settlements(store, first, last)):
            closing = closings.get(month)
            heads = [head for head in _heads(store, month, closing) if first <= head.day <= last]
            days += _loaded(store, site, heads, closing)
    return _tables(site, days)


def books_of(site: Site, month: date) -> tuple[Site, str]:
    """Whose books have the site's month, and the site's key in them. A green member's whole months are in its own."""
    if site.company is None or (site.green_tariff_on(month) and site.green_tariff_on(month_end(month))):
        return site, ALONE
    return load_site(site.company), member_key(site.path)


def month_books(site: Site, month: date) -> tuple[MonthBooks, tuple[DayMoney, ...], tuple[Note, ...]]:
    """What the report of the month that begins on that day is drawn from, with its days and its notes."""
    site, member = books_of(site, month)
    last = month_end(month)
    with peek_store(site, frozen=False) as store:
        closing = closed_months(store, site).get(month)
        if closing:
            site = with_snapshot(site, closing.settings, CLOSING_KEYS)
            battery = TypeAdapter(MeasuredBattery).validate_python(closing.battery) if closing.battery else None
        else:
            site = with_euro_rate(store, site, last)
            battery = battery_in_month(store, site, month)
        heads = _heads(store, month, closing)
        days = tuple(day_money(store, head) for head in heads)
        coverage = _coverage(month, days, closing)
        notes = _under_another_levy(store, site, heads)
        notes += tuple(doubt.note for doubt in doubt_battery(site, battery))
        books = MonthBooks(
            site=site,
            month=month,
            results=settled_results(store, site, heads, closing, coverage + notes),
            previous=settled_results(store, site, _heads(store, month_before(month), closing), closing),
            battery=battery,
            settled_at=moment_at(max(head.settled_at for head in heads)) if heads else None,
            closed_at=moment_at(closing.closed_at) if closing else None,
            closed_by=closing.closed_by if closing else "",
            corrections=corrections_carried(store, site, month, member),
            year=_year_up_to(store, site, last, closing) if site.budget_for(month) else (),
            member=member,
        )
    if member == ALONE:
        return books, days, coverage + notes
    days = _member_days(books.results, member, days)
    return books, days, _coverage(month, days, closing) + notes


def changed_since_closing(site: Site, month: date) -> tuple[Note, ...]:
    """A warning if the month is closed and has corrections. It stays off the report itself, which never changes."""
    site, member = books_of(site, month)
    corrections = corrections_since(site, month, member)
    note = Note(
        "{month} is closed, and is shown as it was then. Days corrected since: {count}, by {sum:+,.2f} {currency}.",
        {
            "month": f"{month:%Y-%m}",
            "count": len(corrections),
            "sum": cents(sum(one.difference for one in corrections)),
            "currency": site.currency,
        },
    )
    return (note,) if corrections else ()


def battery_in_month(store: Store, site: Site, month: date) -> MeasuredBattery | None:
    if site.members:
        return None
    last = month_end(month)
    span = midnights(site, month - DAY, last)
    history = stored_history(store, site, market_period(site, store), span, BATTERY_READINGS)
    return measure_battery(site, history.hindsight(), month, last)


def settled_results(
    store: Store, site: Site, heads: list[SettlementHead], closing: Closing | None = None, notes: tuple[Note, ...] = ()
) -> Results | None:
    """Those days as tables, with any green members' days as they stood at the `closing`. None if there are none."""
    return _tables(site, _loaded(store, site, heads, closing), notes)


def _loaded(store: Store, site: Site, heads: list[SettlementHead], closing: Closing | None) -> list[dict[str, Settled]]:
    return [load_settled(store, site, head, closing.last_settlements if closing else None) for head in heads]


def _tables(site: Site, days: list[dict[str, Settled]], notes: tuple[Note, ...] = ()) -> Results | None:
    runs = {name: [day[name] for day in days] for name in (BASELINE, DAILY_CHOICE)}
    return collect(site, runs, notes) if days else None


def _member_days(results: Results | None, key: str, days: tuple[DayMoney, ...]) -> tuple[DayMoney, ...]:
    """The company's days with one member's share as their money."""
    if results is None or results.members.empty:
        return ()
    rows = results.members[results.members["member"] == key]
    nets = rows.groupby(["strategy", "day"])["net"].sum(min_count=1).round(2)
    own = []
    for day in days:
        if (DAILY_CHOICE, when := date.fromisoformat(day.day)) in nets:
            net = nets[DAILY_CHOICE, when]
            own.append(replace(day, net=number(net), gain=number(round(net - nets[BASELINE, when], 2))))
    return tuple(own)


def _coverage(month: date, days: tuple[DayMoney, ...], closing: Closing | None) -> tuple[Note, ...]:
    length = month_end(month).day
    settled = sum(day.net is not None for day in days)
    planned = sum(day.planned for day in days)
    notes = []
    if closing and (count := length - sum(day.stage == "final" for day in days)):
        notes.append(Note("The month was closed with days that are missing or not final: {count}.", {"count": count}))
    if not settled:
        note = Note(
            "No day of {month} has been planned and settled. A backtest can report on it.", {"month": f"{month:%Y-%m}"}
        )
        notes.append(note)
    elif not settled == planned == length:
        note = Note(
            "The sums cover {settled} of the month's {days} days. Days with a plan: {planned}.",
            {"settled": settled, "days": length, "planned": planned},
        )
        notes.append(note)
    if runs := unbroken_runs(["bid_mwh" in day.missing for day in days]):
        elsewhere = [" – ".join(sorted({days[run[0]].day, days[run[-1]].day})) for run in runs]
        note = Note(
            "Days with no plan and no fills were probably traded elsewhere, and are left out: {days}.",
            {"days": ", ".join(elsewhere)},
        )
        notes.append(note)
    return tuple(notes)


def _under_another_levy(store: Store, site: Site, heads: list[SettlementHead]) -> tuple[Note, ...]:
    """A warning if some days have another levy than the settings give now. A day keeps the one it was planned with."""
    markets = {
        each: with_snapshot(site, settings_content(store, each)).market for each in {head.settings_id for head in heads}
    }
    count = sum(
        markets[head.settings_id].on(head.day).revenue_levy_share != site.market.on(head.day).revenue_levy_share
        for head in heads
    )
    note = Note("Days that were planned under another levy on revenue, and keep it: {count}.", {"count": count})
    return (note,) if count else ()


def _heads(store: Store, month: date, closing: Closing | None) -> list[SettlementHead]:
    return list(latest_settlements(store, month, month_end(month), last_counted(closing)).values())


def _year_up_to(store: Store, site: Site, last: date, closing: Closing | None) -> list[SettledDay]:
    first = last.replace(month=1, day=1)
    outputs = Counter(day_outputs(store, first, last, last_counted(closing)))
    for key, member in site.members.items():
        if member.green_tariff:
            with peek_store(member) as own:
                outputs.update(day_outputs(own, first, last, last_counted(closing, key)))
    nets = day_nets(store, first, last, last_counted(closing))
    return [SettledDay(date.fromisoformat(day), net, outputs[day]) for day, _, net, *_ in nets if net is not None]
