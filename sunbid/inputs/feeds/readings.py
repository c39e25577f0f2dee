"""From a feed's queries to readings, by the same path that files take."""

import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime

from sunbid.errors import InputError, SettingsError
from sunbid.inputs.feeds import entsoe, market_operator, open_meteo
from sunbid.inputs.feeds.query import Query
from sunbid.inputs.feeds.web import Limits, ServiceError, ask, without
from sunbid.inputs.read import NotPublishedError, Reading, read_bytes
from sunbid.periods import DAY, local_moment
from sunbid.progress import Progress, silent
from sunbid.site import Site

# Where two price feeds disagree the later wins, so the market's own comes last.
FEEDS = {"open_meteo": open_meteo.queries, "entsoe": entsoe.queries, "market_operator": market_operator.queries}
PAUSE_SECONDS = 0.2
"""Between the many requests for a long history, to stay far below the services' limits."""


def enabled(site: Site) -> list[str]:
    """The feeds of readings that the site has turned on."""
    return [name for name in FEEDS if getattr(site.feeds, name).enabled]


def fetch(
    site: Site, name: str, now: datetime, since: date | None = None, progress: Progress = silent
) -> Iterator[Reading]:
    """A reading for each reply with values, the newest first. Keep each as it comes: a later request may fail.

    Without `since`, what the daily run needs, all within `feeds.timeout_seconds`. With it, the history from that day
    as it was known at each gate closure, to be stored as a backfill; each request then has that time to itself.
    Raises `NotPublishedError` if no reply had values, and another `SunbidError` on any failure.
    """
    if name not in FEEDS:
        raise SettingsError(f"{name!r} is not a feed of readings. They are: {', '.join(FEEDS)}.")
    if name not in enabled(site):
        raise SettingsError(f"{site.path}: the feed is off. Set enabled = true under [feeds.{name}].")
    queries, limits, found = list(FEEDS[name](site, now, since)), limits_of(site), False
    if not queries:
        raise SettingsError(f"{name}: there is no history from {since}, which lies ahead.")
    deadline = None if since else time.monotonic() + limits.seconds
    for done, query in enumerate(queries):
        progress(query.call.service, done, len(queries))
        if since and done:
            time.sleep(PAUSE_SECONDS)
        if reading := _read(site, query, ask(query.call, limits, query.judge, deadline)):
            found = True
            yield reading
    progress(query.call.service, len(queries), len(queries))
    if not found:
        first, last = min(query.first for query in queries), max(query.last for query in queries)
        raise NotPublishedError(f"{query.call.service}: nothing is published for {first} to {last}.")


def limits_of(site: Site) -> Limits:
    return Limits(site.feeds.timeout_seconds, site.feeds.retries, round(site.feeds.max_reply_mb * 1e6))


def _read(site: Site, query: Query, content: bytes) -> Reading | None:
    name = f"{query.call.service} {query.first}" + (f" to {query.last}" if query.last > query.first else "")
    try:
        reading = read_bytes(content.replace(query.suffix, b""), name, query.hints, site)
    except NotPublishedError:
        return None
    except InputError as error:
        raise ServiceError(without(query.call.secret, str(error))) from None
    if reading.currency not in (None, site.currency):
        raise ServiceError(f"{name}: its prices are in {reading.currency}, and the site's are in {site.currency}.")
    begin, end = (local_moment(day, datetime.min.time(), site.timezone) for day in (query.first, query.last + DAY))
    wanted = (reading.starts >= begin) & (reading.starts < end)
    frame = reading.frame[wanted].dropna(axis="columns", how="all")
    issued_at = None if reading.issued_at is None else reading.issued_at[wanted]
    return None if frame.empty else replace(reading, frame=frame, issued_at=issued_at)
