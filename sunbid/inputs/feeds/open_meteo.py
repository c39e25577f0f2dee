"""Open-Meteo: the coming days' weather, and past forecasts to train on."""

import os
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime

from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, local_day
from sunbid.inputs.feeds.query import Query, spans
from sunbid.inputs.feeds.web import Call, Reply, json_fault
from sunbid.inputs.layouts.open_meteo import VARIABLES
from sunbid.site import Site
from sunbid.site.hints import Hints

_DAYS_AHEAD = 3
"""The further days are a reserve for a morning on which the service is down."""
_BEFORE_GATE_CLOSURE = "_previous_day2"
"""`_previous_day1` holds runs that came after the bid was due."""
_ARCHIVE_BEGINS = date(2024, 1, 1)
_DAYS_A_REQUEST = 92
_DAYS_A_CALL = 14
"""A request for more days is taken to count as several of the 600 calls that the service allows in a minute."""


def queries(site: Site, now: datetime, since: date | None, until: date) -> Iterator[Query]:
    today = local_day(now, site.timezone)
    feed = site.feeds.open_meteo
    if since is None:
        # Not today: its newer forecast would replace the day-ahead one, and the model would learn to trust too much.
        yield from _each_model(site, feed.base_url, "api", "", today + DAY, today + DAY * _DAYS_AHEAD)
        return
    for first, last in spans(max(since, _ARCHIVE_BEGINS), min(today, until), _DAYS_A_REQUEST):
        url = feed.history_url or feed.base_url
        yield from _each_model(site, url, "previous-runs-api", _BEFORE_GATE_CLOSURE, first, last)


def _each_model(site: Site, url: str | None, host: str, suffix: str, first: date, last: date) -> Iterator[Query]:
    """Each model has a request of its own, so that one which fails or lacks these days does not hold up the others."""
    feed = site.feeds.open_meteo
    if not feed.models:
        yield _query(site, feed.model, url, host, suffix, first, last)
    for model in dict.fromkeys(feed.models):
        yield replace(_query(site, model, url, host, suffix, first, last), hints=Hints(source=model), subject=model)


def _query(site: Site, model: str, url: str | None, host: str, suffix: str, first: date, last: date) -> Query:
    if site.pv is None:
        raise SettingsError(Note("feeds.open_meteo needs a [pv] table, which says where the plant is."), file=site.path)
    key = os.environ.get("OPEN_METEO_API_KEY", "").strip()
    url = url or f"https://{'customer-' if key else ''}{host}.open-meteo.com"
    params = {
        "latitude": str(site.pv.latitude),
        "longitude": str(site.pv.longitude),
        "hourly": ",".join(name + suffix for name in VARIABLES),
        # Left to choose, it takes one model for the forecast and another for past runs in places.
        "models": model,
        # In any other zone one offset is applied to the whole reply, even across a clock change.
        "timezone": "GMT",
        "start_date": str(first - DAY),
        "end_date": str(last + DAY),
        **({"apikey": key} if key else {}),
    }
    call = Call("Open-Meteo", f"{url}/v1/forecast", params, secret=key)
    judge = _past_runs_fault if key and suffix else json_fault
    counted_as = max(((last - first).days + 3) / _DAYS_A_CALL, 1)
    return Query(call, judge, first, last, suffix=suffix.encode(), counted_as=counted_as)


def _past_runs_fault(reply: Reply) -> str | None:
    fault = json_fault(reply)
    return f"with a key, past forecasts need its Professional plan; {fault}" if reply.status == 403 else fault
