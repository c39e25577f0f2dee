"""When a site's flows run."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

from sunbid.services.bidding.bid_files import bids
from sunbid.services.running import tomorrow
from sunbid.site import Site

_AFTER_FORECASTS, _BEFORE_GATE, _AFTER_RESULTS = (timedelta(minutes=minutes) for minutes in (15, 45, 30))


@dataclass(frozen=True)
class Timetable:
    """One site's cron lines, in its own zone."""

    name: str
    """The name of its Prefect deployments."""
    site: str
    timezone: str
    bid: tuple[str, ...]
    settle: tuple[str, ...]
    train: tuple[str, ...]
    watch: tuple[str, ...]


def timetable(site: Site, name: str) -> Timetable:
    market = site.market
    own = site.schedule
    if site.retired:
        return Timetable(name, str(site.path.absolute()), site.timezone, (), (), (), ())

    def at(clock: time) -> datetime:
        return datetime.combine(date(2000, 1, 2), clock)

    def cron(*moments: datetime) -> tuple[str, ...]:
        return tuple(f"{moment.minute} {moment.hour} * * *" for moment in sorted(set(moments)))

    # Both runs must fall on the day of gate closure, or they would bid for another delivery day.
    last = max(at(market.gate_closure) - _BEFORE_GATE, at(time()))
    bid = cron(min(at(market.forecast_time) + _AFTER_FORECASTS, last), last) if own.bid is None else own.bid
    afternoon = [at(market.results_time) + _AFTER_RESULTS]
    if "intraday" in (site.strategy.candidates or ()):
        afternoon.append(max(at(market.intraday_opens), afternoon[0]))
    settle = cron(*afternoon) if own.settle is None else own.settle
    return Timetable(
        name, str(site.path.absolute()), site.timezone, bid, settle, own.train, own.watch if bids(site) else ()
    )


def day_before_gate(site: Site, now: datetime, minutes: int) -> date | None:
    """Tomorrow, in the last `minutes` before its gate closes."""
    day = tomorrow(site, now)
    return day if timedelta(0) < site.gate_closure(day) - now <= timedelta(minutes=minutes) else None


def day_to_rescue(site: Site, now: datetime) -> date | None:
    """Tomorrow, once it is time for `serve` to make a bid that is missing."""
    return day_before_gate(site, now, site.schedule.rescue_minutes)
