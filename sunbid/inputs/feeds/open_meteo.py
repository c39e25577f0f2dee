"""Open-Meteo: the coming days' weather, and past forecasts to train on."""

import os
from collections.abc import Iterator
from datetime import date, datetime

from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, local_day
from sunbid.inputs.feeds.query import Query, spans
from sunbid.inputs.feeds.web import Call, Reply, json_fault
from sunbid.site import Site

_VARIABLES = (
    "shortwave_radiation",
    "direct_radiation",
    "diffuse_radiation",
    "temperature_2m",
    "cloud_cover",
    "relative_humidity_2m",
    "wind_speed_10m",
    "surface_pressure",
)
_DAYS_AHEAD = 3
"""The further days are a reserve for a morning on which the service is down."""
_BEFORE_GATE_CLOSURE = "_previous_day2"
"""`_previous_day1` holds runs that came after the bid was due."""
_ARCHIVE_BEGINS = date(2024, 1, 1)
_DAYS_A_REQUEST = 92


def queries(site: Site, now: datetime, since: date | None, until: date) -> Iterator[Query]:
    today = local_day(now, site.timezone)
    feed = site.feeds.open_meteo
    if since is None:
        # Not today: its newer forecast would replace the day-ahead one, and the model would learn to trust too much.
        yield _query(site, feed.base_url, "api", "", today + DAY, today + DAY * _DAYS_AHEAD)
        return
    for first, last in spans(max(since, _ARCHIVE_BEGINS), min(today, until), _DAYS_A_REQUEST):
        yield _query(site, feed.history_url or feed.base_url, "previous-runs-api", _BEFORE_GATE_CLOSURE, first, last)


def _query(site: Site, url: str | None, host: str, suffix: str, first: date, last: date) -> Query:
    if site.pv is None:
        raise SettingsError(Note("feeds.open_meteo needs a [pv] table, which says where the plant is."), file=site.path)
    key = os.environ.get("OPEN_METEO_API_KEY", "").strip()
    url = url or f"https://{'customer-' if key else ''}{host}.open-meteo.com"
    params = {
        "latitude": str(site.pv.latitude),
        "longitude": str(site.pv.longitude),
        "hourly": ",".join(name + suffix for name in _VARIABLES),
        # Left to choose_columns, it takes one model for the forecast and another for past runs in places.
        "models": site.feeds.open_meteo.model,
        # In any other zone one offset is applied to the whole reply, even across a clock change.
        "timezone": "GMT",
        "start_date": str(first - DAY),
        "end_date": str(last + DAY),
        **({"apikey": key} if key else {}),
    }
    call = Call("Open-Meteo", f"{url}/v1/forecast", params, secret=key)
    return Query(call, _past_runs_fault if key and suffix else json_fault, first, last, suffix=suffix.encode())


def _past_runs_fault(reply: Reply) -> str | None:
    fault = json_fault(reply)
    return f"with a key, past forecasts need its Professional plan; {fault}" if reply.status == 403 else fault
