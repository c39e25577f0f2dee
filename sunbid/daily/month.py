"""A month's report, from the days as they were settled."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

from sunbid.daily.settled_record import load_settled
from sunbid.daily.settling import DayMoney, day_money
from sunbid.errors import MissingDataError
from sunbid.periods import DAY
from sunbid.site import Site
from sunbid.store.database import Store, read_store
from sunbid.store.outcomes import SettlementHead, latest_settlements
from sunbid.store.rates import stored_rates
from sunbid.strategies.registry import BASELINE, DAILY_CHOICE
from sunbid.studies.results import Results, collect


@dataclass(frozen=True)
class MonthReport:
    month: str
    page: str
    currency: str
    stage: str
    """`final` only if all of its planned days are."""
    net: float
    gain: float
    net_eur: float | None
    """At each day's official rate, where all are known."""
    days: tuple[DayMoney, ...]


def report_month(site: Site, month: date, out: Path, lang: str | None = None) -> MonthReport:
    """Writes the page for the month that begins on that day. The store is only read."""
    from sunbid.reports.index import write_index  # The charts are slow to load.
    from sunbid.reports.month import write_month_report

    with read_store(site) as store:
        heads, rates = _heads(store, month), stored_rates(store)
        if not (results := _results(store, site, heads)):
            raise MissingDataError(
                f"{site.folder}: no day of {month:%Y-%m} has been planned and settled. "
                "For days before the site ran daily, use `sunbid backtest`."
            )
        previous = _results(store, site, _heads(store, (month - DAY).replace(day=1)))
        days = tuple(day_money(store, head) for head in heads)
    page = write_month_report(site, month, results, previous, out, lang)
    write_index(site, out, lang)
    nets = {head.day: head.net for head in heads if head.net is not None}
    return MonthReport(
        month=f"{month:%Y-%m}",
        page=str(page),
        currency=site.currency,
        stage="final" if all(head.stage == "final" for head in heads) else "provisional",
        net=round(sum(nets.values()), 2),
        gain=round(sum(head.net - (head.baseline_net or 0.0) for head in heads if head.net is not None), 2),
        net_eur=round(sum(net / rates[day] for day, net in nets.items()), 2) if set(nets) <= set(rates) else None,
        days=days,
    )


def _heads(store: Store, month: date) -> list[SettlementHead]:
    return list(latest_settlements(store, month, (month + 31 * DAY).replace(day=1) - DAY).values())


def _results(store: Store, site: Site, heads: list[SettlementHead]) -> Results | None:
    if all(head.net is None for head in heads):
        return None
    days = [load_settled(store, site, head) for head in heads]
    return collect(site, {name: [day[name] for day in days] for name in (BASELINE, DAILY_CHOICE)})
