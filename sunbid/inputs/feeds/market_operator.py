"""Ukraine's Market Operator: day-ahead and intraday prices, a day a request."""

from collections.abc import Iterator
from datetime import date, datetime

from sunbid.errors import SettingsError
from sunbid.inputs.feeds.query import RECENT_DAYS, Query, last_priced_day, spans
from sunbid.inputs.feeds.web import Call, json_fault
from sunbid.periods import DAY, local_day
from sunbid.site import Site
from sunbid.site.hints import Hints


def queries(site: Site, now: datetime, since: date | None) -> Iterator[Query]:
    if site.currency != "UAH":
        raise SettingsError(f"{site.path}: feeds.market_operator gives prices in UAH, not in {site.currency}.")
    today = local_day(now, site.timezone)
    for day, _ in spans(since or today - DAY * RECENT_DAYS, last_priced_day(site, now), 1):
        yield _query(site, day, "DAM", "dam_price")
        # Until a day is over, its intraday prices are averages of trading that still goes on.
        if site.feeds.market_operator.intraday and day < today:
            yield _query(site, day, "IDM", "idm_price")


def _query(site: Site, day: date, market: str, column: str) -> Query:
    url = f"{site.feeds.market_operator.base_url}/index.php/PXS/get_pxs_hdata/{day:%d.%m.%Y}/{market}/2"
    call = Call("Market Operator", url, headers={"X-Requested-With": "XMLHttpRequest"})
    return Query(call, json_fault, day, day, Hints(as_=(column,), day=day, timezone="Europe/Kyiv"))
