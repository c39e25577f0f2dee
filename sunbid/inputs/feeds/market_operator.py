"""Ukraine's Market Operator: day-ahead and intraday prices, a day a request."""

import json
from collections.abc import Iterator
from datetime import date, datetime

from sunbid.common.errors import InputError, SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, local_day
from sunbid.inputs.feeds.query import RECENT_DAYS, Query, Send, last_priced_day, spans
from sunbid.inputs.feeds.web import Call, json_fault
from sunbid.site import Site
from sunbid.site.hints import Hints


def queries(site: Site, now: datetime, since: date | None, until: date) -> Iterator[Query]:
    if site.currency != "UAH":
        raise SettingsError(
            Note("feeds.market_operator gives prices in UAH, not in {currency}.", {"currency": site.currency}),
            file=site.path,
        )
    today = local_day(now, site.timezone)
    for day, _ in spans(since or today - DAY * RECENT_DAYS, min(last_priced_day(site, now), until), 1):
        yield _query(site, day, "DAM", "dam_price")
        # Until a day is over, its intraday prices are averages of trading that still goes on.
        if site.feeds.market_operator.intraday and day < today:
            yield _query(site, day, "IDM", "idm_price")


def _query(site: Site, day: date, market: str, column: str) -> Query:
    url = f"{site.feeds.market_operator.base_url}/index.php/PXS/get_pxs_hdata/{day:%d.%m.%Y}/{market}/2"
    call = Call("Market Operator", url, headers={"X-Requested-With": "XMLHttpRequest"})
    hints = Hints(as_=(column,), day=day, timezone="Europe/Kyiv")
    return Query(call, json_fault, day, day, hints, download=_prices, subject="intraday" if market == "IDM" else "")


def _prices(call: Call, send: Send) -> bytes:
    """An empty reply says that nothing is published. For some days it sends `null` or a piece of its page instead."""
    content = send(call)
    reply = json.loads(content.strip() or b"{}")
    if reply not in ({}, []) and not (isinstance(reply, dict) and {"pricesData", "labels"} & set(reply)):
        raise InputError(Note("its reply has no list of prices"))
    return content
