"""What the days earned, as they were last settled, and their sums by month. It reads none of their periods."""

from dataclasses import dataclass
from datetime import date, datetime
from itertools import groupby

from sunbid.services.running import shown
from sunbid.site import Site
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


@dataclass(frozen=True)
class SiteMoney:
    """A consumer's `net` is its bill with the sign turned, and `gain` its saving."""

    currency: str
    simulated: bool
    days: tuple[DayNet, ...]
    months: tuple[MonthSum, ...]


def site_money(site: Site, first: date | None = None, last: date | None = None) -> SiteMoney:
    with peek_store(site) as store:
        rows = day_nets(store, first or date.min, last or date.max)
    days = tuple(
        DayNet(
            day=day,
            stage=stage,
            net=_cents(net),
            gain=None if net is None or plain is None else _cents(net - plain),
            settled_at=shown(site, moment_at(settled_at)),
        )
        for day, stage, net, plain, settled_at in rows
    )
    months = tuple(_summed(month, list(own)) for month, own in groupby(days, lambda day: day.day[:7]))
    return SiteMoney(site.currency, site.simulated, days, months)


def _summed(month: str, days: list[DayNet]) -> MonthSum:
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
    )


def _cents(value: float | None) -> float | None:
    return None if value is None else round(value, 2) + 0.0
