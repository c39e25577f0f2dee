"""What the days earned, as they were last settled, and their sums by month. It reads none of their periods."""

from dataclasses import dataclass
from datetime import date, datetime
from itertools import groupby

from sunbid.common.notes import Note
from sunbid.common.periods import month_end
from sunbid.services.books.closed_months import closed_months, last_counted
from sunbid.services.books.open_days import unsettled_changes_warning
from sunbid.services.running import shown
from sunbid.settlement.counterparties import cents
from sunbid.site import Site
from sunbid.store.closings import Closing
from sunbid.store.database import peek_store
from sunbid.store.encoding import moment_at
from sunbid.store.settlements import day_nets


@dataclass(frozen=True)
class DayNet:
    day: str
    stage: str
    net: float | None
    gain: float | None
    settled_at: str


@dataclass(frozen=True)
class MonthSum:
    month: str
    net: float | None
    """Of the settled days. None if there is none."""
    gain: float | None
    days_settled: int
    days_provisional: int
    days_unsettled: int
    settled_at: str
    """When one of its days was last settled."""
    closed_at: str | None
    closed_by: str | None


@dataclass(frozen=True)
class SiteMoney:
    """A consumer's `net` is its bill with the sign turned, and `gain` its saving."""

    currency: str
    simulated: bool
    days: tuple[DayNet, ...]
    months: tuple[MonthSum, ...]


def site_money(site: Site, first: date | None = None, last: date | None = None) -> SiteMoney:
    """The days of a closed month are as they were closed."""
    first = first or date.min
    last = last or date.max
    with peek_store(site) as store:
        closings = {f"{month:%Y-%m}": closing for month, closing in closed_months(store, site).items()}
        rows = [row for row in day_nets(store, first, last) if row[0][:7] not in closings]
        for closing in closings.values():
            rows += day_nets(
                store, max(first, closing.month), min(last, month_end(closing.month)), last_counted(closing)
            )
    days = tuple(
        DayNet(
            day=day,
            stage=stage,
            net=_cents(net),
            gain=None if net is None or plain is None else _cents(net - plain),
            settled_at=shown(site, moment_at(settled_at)),
        )
        for day, stage, net, plain, settled_at in sorted(rows)
    )
    by_month = groupby(days, lambda day: day.day[:7])
    months = tuple(_summed(site, month, list(own), closings.get(month)) for month, own in by_month)
    return SiteMoney(site.currency, site.simulated, days, months)


def unsettled_changes(site: Site, month: date) -> tuple[Note, ...]:
    """A warning if the month's sums were settled before something that has been entered or withdrawn since."""
    with peek_store(site) as store:
        return unsettled_changes_warning(store, site, month, month_end(month))


def _summed(site: Site, month: str, days: list[DayNet], closing: Closing | None) -> MonthSum:
    nets = [day.net for day in days if day.net is not None]
    gains = [day.gain for day in days if day.gain is not None]
    return MonthSum(
        month=month,
        net=_cents(sum(nets)) if nets else None,
        gain=_cents(sum(gains)) if gains else None,
        days_settled=len(nets),
        days_provisional=sum(day.stage == "provisional" for day in days),
        days_unsettled=len(days) - len(nets),
        settled_at=max((day.settled_at for day in days), key=datetime.fromisoformat),
        closed_at=shown(site, moment_at(closing.closed_at)) if closing else None,
        closed_by=closing.closed_by if closing else None,
    )


def _cents(value: float | None) -> float | None:
    return None if value is None else cents(value)
