"""A month's report, from the days as they were settled."""

from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from sunbid.common.members import ALONE
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, month_end
from sunbid.reports.index import write_index
from sunbid.reports.month import MonthBooks, write_member_report, write_month_report
from sunbid.screening.measured_battery import MeasuredBattery, doubt_battery, measure_battery
from sunbid.screening.wiring import BATTERY_READINGS
from sunbid.services.bidding.pages import with_euro_rate
from sunbid.services.books.settled_record import load_settled
from sunbid.services.data.history import stored_history
from sunbid.services.data.sources import market_period
from sunbid.services.running import midnight, shown
from sunbid.services.settle import DayMoney, day_money
from sunbid.site import Site
from sunbid.site.load import load_site, member_key
from sunbid.store.database import Store, peek_store
from sunbid.store.encoding import moment_at, number, seconds
from sunbid.store.settlements import SettlementHead, latest_settlements
from sunbid.strategies.registry import BASELINE, DAILY_CHOICE
from sunbid.studies.results import Results, collect


@dataclass(frozen=True)
class MonthReport:
    month: str
    page: str
    currency: str
    stage: str
    """`final` only if every day of the month is; `partial` if all that are in the books are, but days are missing."""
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
    notes: tuple[Note, ...]


def report_month(site: Site, month: date, out: Path, lang: str | None = None) -> MonthReport:
    """Writes the page for the month that begins on that day. The store is only read."""
    name = f"{month:%Y-%m}"
    last = month_end(month)
    party, key = books_of(site, month)
    books, days, notes = month_books(party, month)
    if key == ALONE:
        page = write_month_report(books, out, lang)
    else:
        days = _member_days(books.results, key, days)
        page = write_member_report(books, key, out, lang)
    counted = [day for day in days if day.net is not None]
    write_index(site, out, lang)
    if not counted:
        stage = "unsettled"
    elif any(day.stage != "final" for day in days):
        stage = "provisional"
    else:
        stage = "final" if len(counted) == last.day else "partial"
    return MonthReport(
        month=name,
        page=str(page),
        currency=site.currency,
        stage=stage,
        days_in_month=last.day,
        days_planned=sum(day.planned for day in days),
        days_settled=len(counted),
        net=round(sum(day.net or 0 for day in counted), 2) if counted else None,
        gain=round(sum(day.gain or 0 for day in counted), 2) if counted else None,
        days=days,
        battery=books.battery,
        settled_at=shown(site, books.settled_at) if books.settled_at else None,
        notes=notes,
    )


def books_of(site: Site, month: date) -> tuple[Site, str]:
    """Whose books have the site's month, and the site's key in them. A green member's whole months are in its own."""
    if site.company is None or (site.green_tariff_on(month) and site.green_tariff_on(month_end(month))):
        return site, ALONE
    return load_site(site.company), member_key(site.path)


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


def month_books(site: Site, month: date) -> tuple[MonthBooks, tuple[DayMoney, ...], tuple[Note, ...]]:
    """What the report of the month that begins on that day is drawn from, with its days and its notes."""
    last = month_end(month)
    with peek_store(site, frozen=False) as store:
        heads = _heads(store, month)
        days = tuple(day_money(store, head) for head in heads)
        settled = sum(day.net is not None for day in days)
        notes = _coverage(f"{month:%Y-%m}", last.day, settled, sum(day.planned for day in days))
        if elsewhere := [day.day for day in days if "bid_mwh" in day.missing]:
            apart = Note("Days with no plan and no fills were probably traded elsewhere, and are left out: {days}.")
            notes += (replace(apart, values={"days": ", ".join(elsewhere)}),)
        battery = _measured_battery(store, site, month)
        notes += tuple(doubt.note for doubt in doubt_battery(site, battery))
        books = MonthBooks(
            site=with_euro_rate(store, site, last),
            month=month,
            results=_results(store, site, heads, notes),
            previous=_results(store, site, _heads(store, (month - DAY).replace(day=1))),
            battery=battery,
            settled_at=moment_at(max(head.settled_at for head in heads)) if heads else None,
        )
    return books, days, notes


def _coverage(month: str, days: int, settled: int, planned: int) -> tuple[Note, ...]:
    if not settled:
        return (Note("No day of {month} has been planned and settled. A backtest can report on it.", {"month": month}),)
    if settled == planned == days:
        return ()
    counts: dict[str, str | int | float] = {"settled": settled, "days": days, "planned": planned}
    return (Note("The sums cover {settled} of the month's {days} days. Days with a plan: {planned}.", counts),)


def _measured_battery(store: Store, site: Site, month: date) -> MeasuredBattery | None:
    if site.members:
        return None
    last = month_end(month)
    span = seconds(midnight(site, month - DAY)), seconds(midnight(site, last + DAY))
    history = stored_history(store, site, market_period(site, store), span, BATTERY_READINGS)
    return measure_battery(site, history.hindsight(), month, last)


def _heads(store: Store, month: date) -> list[SettlementHead]:
    return list(latest_settlements(store, month, month_end(month)).values())


def _results(store: Store, site: Site, heads: list[SettlementHead], notes: tuple[Note, ...] = ()) -> Results | None:
    if not heads:
        return None
    days = [load_settled(store, site, head) for head in heads]
    return collect(site, {name: [day[name] for day in days] for name in (BASELINE, DAILY_CHOICE)}, notes)
